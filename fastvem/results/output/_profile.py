"""The Profile class: values along a line or a named boundary."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastvem._errors import ModelError, ModelWarning, warn
from fastvem._types import FilePath, Floats, Place, Where
from fastvem.io._csv import write_csv
from fastvem.io._files import as_path, check_writable
from fastvem.plotting._plot import new_figure, save
from fastvem.results.fields._measures import measures, tresca, zz_of
from fastvem.results.fields._polar import (
    POLAR_FIELDS,
    checked_centre,
    is_centred_on_origin,
    origin_warning,
    polar_stress,
)
from fastvem.results.fields._state import State, probed
from fastvem.results.output._cross_section import CrossSection, Linearized, Resultant, in_path_axes
from fastvem.results.output._named_fields import check_fields
from fastvem.results.output._path_samples import BodyPath, PathSamples
from fastvem.runtime._arrays import read_only

_DIFFERENCE = 1e-4  # of a cell's width
_PLACES = ("distance", "x", "y")
_VALUES = ("ux", "uy", "stress_xx", "stress_yy", "stress_xy", "von_mises", "principal_1", "principal_2")
_IN_AXES = ("stress_along", "stress_across", "stress_shear")


def check_table(path: FilePath) -> None:
    if as_path(path).suffix.lower() != ".csv":
        raise ModelError(f"{path}: a table of values is written as .csv, not {Path(path).suffix!r}")
    check_writable(path)


def checked_columns(
    fields: str | Sequence[str],
    known: Sequence[str] = (*_VALUES, *_IN_AXES, "stress_zz", "tresca", *POLAR_FIELDS, "plastic_strain"),
) -> list[str]:
    names = list(fields) if isinstance(fields, list | tuple) and fields else [fields]
    check_fields(names, known)
    return [str(name) for name in names]


class Profile:
    """Values along a path, from `Solution.along` or `Solution.contact`. `profile["stress_xx"]` gives one column.

    Attributes:
        name: the name of the boundary, or "" for a line. It appears in the file and in the plot.
    """

    def __init__(
        self,
        where: Where,
        samples: PathSamples,
        columns: Mapping[str, Floats],
        stress_path: BodyPath | None = None,
        centre_warning: str = "",
    ) -> None:
        self.name = where if isinstance(where, str) else ""
        self._breaks = samples.breaks
        self._columns = dict(zip(_PLACES, [samples.distance, *samples.positions.T], strict=True)) | dict(columns)
        self._chief = next(iter(columns))
        self._stress_path = stress_path
        self._centre_warning = centre_warning

    @property
    def columns(self) -> Mapping[str, Floats]:
        """The columns by name. Every profile has distance, x and y.

        A stress profile has ux, uy and the recovered stresses stress_xx, stress_yy, stress_xy, stress_zz, von_mises,
        tresca, principal_1 and principal_2. It also has stress_along, stress_across and stress_shear, whose axes point
        along the path and to its left. It has stress_radial and stress_hoop if their centre is known, and
        plastic_strain in a plastic model.

        A conduction profile has the temperature and the heat flux. A contact profile has pressure, shear, gap, slip, ux
        and uy.
        """
        return MappingProxyType({name: read_only(values) for name, values in self._columns.items()})

    def _checked(self, fields: str | Sequence[str]) -> list[str]:
        names = checked_columns(fields, [*self._columns, *(POLAR_FIELDS if self._stress_path else ())])
        if set(names) - set(self._columns):
            raise ModelError("stress_radial and stress_hoop need their centre: give along() about=(x, y)")
        if self._centre_warning and set(names) & set(POLAR_FIELDS):
            warn(ModelWarning, self._centre_warning)
        return names

    def __getitem__(self, name: str) -> Floats:
        return self.columns[self._checked([name])[0]]

    def _cross_section(self, what: str) -> CrossSection:
        if self._stress_path is None:
            raise ModelError(f"{what} is for stresses, and this is a profile of {self._chief}")
        if self._stress_path.state.materials.has_large_strain:
            raise ModelError(f"{what} is not supported with large strain, where the line does not stay straight")
        return CrossSection.on(self._stress_path)

    def resultant(self) -> Resultant:
        """Return the normal force, shear force and bending moment on a straight line through the body.

        The line may pass through holes. The `count` of the profile has no effect. In axisymmetry, the results are
        totals for the whole ring.

        >>> round(problem.solve().along([(2, 0), (2, 1)]).resultant().normal, 6)
        50.0
        """
        return self._cross_section("resultant").resultant()

    def linearized(self, field: str = "von_mises", *, about: Place = None) -> Linearized:
        """Split the stress on a straight line through a wall into membrane, bending and peak stress.

        As in pressure vessel codes, only the stress across the line and σ_zz have a bending part. An equivalent stress
        is computed from the linearized components.

        Args:
            field: von_mises, tresca, principal_1, principal_2, stress_across, stress_along, stress_shear, stress_xx,
                stress_yy, stress_xy or stress_zz. In axisymmetry also stress_hoop and stress_radial.
            about: in axisymmetry, the centre (x, y) of the wall's curvature in the cross-section, as in a vessel head
                or a torus. The hoop stress is weighted by the distance from that centre. By default the wall is
                straight.

        >>> round(problem.solve().along([(2, 0), (2, 1)]).linearized("stress_across").membrane, 6)
        100.0
        """
        return self._cross_section("linearized").linearized(field, about)

    def write(self, path: FilePath) -> None:
        """Write all the columns to the .csv file `path`. Values outside the body are left empty."""
        check_table(path)
        write_csv(path, {"name": self.name} if self.name else {}, self._columns)

    def plot(self, field: str | Sequence[str] = "von_mises", *, ax: Any = None, path: FilePath | None = None) -> Any:
        """Draw columns against the distance, and return the matplotlib Axes.

        Args:
            field: the name of a column, or a list of names.
            ax, path: as in `Solution.plot`.
        """
        names = self._checked(self._chief if field == "von_mises" and self._stress_path is None else field)
        ax = ax or new_figure(None, path, figsize=(7, 3.6)).add_subplot()
        for name in names:
            ax.plot(*(np.insert(self._columns[each], self._breaks, np.nan) for each in ("distance", name)), label=name)
        start = "({:.4g}, {:.4g})".format(*np.round([self["x"][0], self["y"][0]], 12) + 0.0)
        ax.set_xlabel(f"distance from {start}" + f" along {self.name}" * bool(self.name), parse_math=False)
        ax.grid(alpha=0.3)
        ax.legend()
        save(ax.figure, path)
        return ax

    def __repr__(self) -> str:
        return f"<Profile of {len(self['x']):,} points over a length of {self['distance'][-1]:.6g}>"


def _deformed(state: State, samples: PathSamples) -> tuple[Floats, Floats]:
    """The positions and directions of the path on the body in which the stress acts."""
    if not state.materials.has_large_strain:
        return samples.positions, samples.directions
    inside = np.flatnonzero(samples.cells >= 0)
    steps = _DIFFERENCE * np.sqrt(state.layout.areas[samples.cells, None]) * samples.directions
    ahead, behind = (
        probed(state.deformed, samples.positions + each, inside, samples.cells[inside]) for each in (steps, -steps)
    )
    chords = ahead - behind
    return samples.positions + samples.displacement, chords / np.linalg.norm(chords, axis=1, keepdims=True).clip(1e-300)


def stress_profile(path: BodyPath, where: Where, count: int, about: ArrayLike | None) -> Profile:
    materials, mesh = path.state.materials, path.state.model.mesh
    samples = path.samples(count)
    stress = samples.stress
    positions, directions = _deformed(path.state, samples)
    along, across, shear = in_path_axes(stress[:, :3].T, directions.T)
    values = [*samples.displacement.T, *stress[:, :3].T, *measures(stress, materials.is_axisymmetric).T]
    columns = dict(zip((*_VALUES, *_IN_AXES), [*values, along, across, shear], strict=True))
    if materials.knows_zz:
        columns |= {"stress_zz": zz_of(stress) + 0 * along, "tresca": tresca(stress)}  # NaN outside the body
    else:
        del columns["von_mises"]
    if about is not None or materials.is_axisymmetric or is_centred_on_origin(mesh):
        centre = checked_centre(mesh, materials.is_axisymmetric, about)
        columns |= dict(zip(POLAR_FIELDS, polar_stress(stress, positions, centre).T, strict=True))
    if path.state.is_plastic:
        inside = np.flatnonzero(samples.cells >= 0)
        columns["plastic_strain"] = probed(
            path.state.plastic_strain_in, samples.positions, inside, samples.cells[inside]
        )[:, 0]
    warning = "" if about is not None or materials.is_axisymmetric else origin_warning(mesh, where)
    return Profile(where, samples, columns, path, warning)
