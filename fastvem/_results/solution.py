"""The Solution class."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastvem._errors import ModelError, unknown
from fastvem._materials import checked_array
from fastvem._results.norms import Errors, error_norms, estimated_errors
from fastvem._results.recovery import corner_stresses, point_stresses
from fastvem._runtime.arrays import read_only
from fastvem._types import FilePath, Floats, Ints, Value, Where
from fastvem.assembly._supports import Supports
from fastvem.element._cell_materials import CellMaterials
from fastvem.element._elements import ElementPlan
from fastvem.element._fields import Samples, cell_energies, sample_fields
from fastvem.element._means import mean_strains
from fastvem.io._write import write_mesh
from fastvem.mesh._locate import Locator
from fastvem.mesh._mesh import Mesh
from fastvem.mesh._select import select_cells, select_points
from fastvem.solvers._static import Outcome

POINT_FIELDS = ("displacement", "reactions", "nodal_stress")
CELL_FIELDS = ("strain", "stress", "von_mises", "principal_stress", "principal_angle", "cell_energy", "error_estimate")
_WRITTEN_BY_DEFAULT = (*POINT_FIELDS, *CELL_FIELDS[:4])


class Reaction(NamedTuple):
    """What a support exerts on the body. The moment is anticlockwise."""

    fx: float
    fy: float
    moment: float

    @property
    def force(self) -> Floats:
        return np.array([self.fx, self.fy])


class Solution:
    """Results in the user's numbering. Arrays are read-only, and computed when first asked for.

    `solver` names the solver that ran, `statistics` holds its counts, and `timings` the seconds of
    each phase, where "a.b" is a part of "a".
    """

    def __init__(
        self,
        mesh: Mesh,
        materials: CellMaterials,
        supports: Supports,
        plan: ElementPlan,
        outcome: Outcome,
        temperature: Floats | None,
    ) -> None:
        self.mesh = mesh
        self.solver, self.statistics, self.timings = outcome.solver, outcome.statistics, outcome.timings
        self._layout, self._materials, self._supports, self._plan = mesh._layout, materials, supports, plan
        self._outcome, self._temperature = outcome, temperature
        self._write: Callable[..., None] = write_mesh

    def _on_points(self, values: Floats, unused: float = 0.0) -> Floats:
        return read_only(self._layout.user_points(values, unused))

    def _on_cells(self, values: Floats) -> Floats:
        return read_only(self._layout.user_cells(values))

    @cached_property
    def displacement(self) -> Floats:
        """(n_points, 2); 0 at points that no cell uses."""
        return self._on_points(self._outcome.displacement)

    @cached_property
    def _reactions(self) -> Floats:
        reactions, springs = np.zeros(self._outcome.displacement.shape), self._supports.springs
        reactions[self._supports.constraints.points] = self._outcome.held_reactions
        np.add.at(reactions, springs.edges, springs.forces(self._outcome.displacement))
        return reactions

    @cached_property
    def reactions(self) -> Floats:
        """(n_points, 2): the forces of all supports and foundations on the body."""
        return self._on_points(self._reactions)

    @cached_property
    def _support_forces(self) -> dict[str, list[tuple[Ints, Floats]]]:
        return self._supports.forces_by_label(self._outcome.held_reactions, self._outcome.displacement)

    def reaction(self, where: Where, about: ArrayLike = (0, 0)) -> Reaction:
        """The resultant (fx, fy, moment) of a named support, or of `reactions` at any selected points."""
        if isinstance(where, str) and where in self._support_forces:
            points, forces = (np.concatenate(each) for each in zip(*self._support_forces[where], strict=True))
            positions = self._layout.cells.points[points]
        else:
            points = select_points(self.mesh, where)
            positions, forces = self.mesh.points[points], self.reactions[points]
        arms = positions - checked_array("about", about, (2,))
        moment = (arms[:, 0] * forces[:, 1] - arms[:, 1] * forces[:, 0]).sum()
        return Reaction(float(forces[:, 0].sum()), float(forces[:, 1].sum()), float(moment))

    @cached_property
    def _strain(self) -> Floats:
        return mean_strains(self._layout.cells, self._outcome.displacement)

    @cached_property
    def _thermal_strain(self) -> Floats | None:
        return None if self._temperature is None else self._materials.thermal_strain(self._temperature)

    @cached_property
    def _stress(self) -> Floats:
        return self._materials.stress(
            self._strain if self._thermal_strain is None else self._strain - self._thermal_strain
        )

    @cached_property
    def strain(self) -> Floats:
        """(n_cells, 3): cell means of xx, yy and engineering xy, thermal strain included."""
        return self._on_cells(self._strain)

    @cached_property
    def stress(self) -> Floats:
        """(n_cells, 3): cell means of xx, yy and xy."""
        return self._on_cells(self._stress)

    @property
    def _knows_zz(self) -> bool:
        return not any(np.isnan(law.zz_by_stress).any() for law in self._materials.laws)

    @cached_property
    def von_mises(self) -> Floats:
        """(n_cells,), with σ_zz in plane strain."""
        if not self._knows_zz:
            raise ModelError("von Mises stress in plane strain needs the row zz of an Anisotropic material")
        xx, yy, xy = self._stress.T
        zz = np.einsum("ki,ki->k", self._materials.of("zz_by_stress"), self._stress)
        if self._temperature is not None:
            zz += np.nan_to_num(self._materials.of("zz_by_heat")) * self._materials.factors * self._temperature
        return self._on_cells(np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * xy**2))

    @cached_property
    def principal_stress(self) -> Floats:
        """(n_cells, 2): the greater and the lesser principal stress in the plane."""
        xx, yy, xy = self.stress.T
        centre, radius = (xx + yy) / 2, np.hypot((xx - yy) / 2, xy)
        return read_only(np.column_stack([centre + radius, centre - radius]))

    @cached_property
    def principal_angle(self) -> Floats:
        """(n_cells,): degrees from x to the direction of the greater principal stress."""
        xx, yy, xy = self.stress.T
        return read_only(np.degrees(np.arctan2(2 * xy, xx - yy)) / 2)

    @cached_property
    def strain_energy(self) -> float:
        """The elastic energy of the body, without that of its foundations."""
        return float(self._energies.sum())

    @cached_property
    def _energies(self) -> Floats:
        energies, materials = self._outcome.cell_energies, self._materials
        if energies is None:
            plan = self._plan
            energies = cell_energies(plan.elements, plan.moduli, self._outcome.displacement, self._thermal_strain)
        if self._temperature is not None:
            volumes = materials.thickness * self._layout.areas
            energies = energies + volumes * np.nan_to_num(materials.of("zz_energy")) * self._temperature**2
        return np.maximum(energies * materials.factors, 0)

    @cached_property
    def cell_energy(self) -> Floats:
        """(n_cells,): each cell's part of the strain energy."""
        return self._on_cells(self._energies)

    @cached_property
    def _corner_stress(self) -> Floats:
        return corner_stresses(self._layout, self._materials, self._stress)

    @cached_property
    def nodal_stress(self) -> Floats:
        """(n_points, 3), by patch recovery. Where materials meet, it is that of the most stressed side."""
        return self._on_points(point_stresses(self._layout, self._corner_stress, np.ones(self.mesh.n_cells, bool)))

    def nodal_stress_in(self, where: Where) -> Floats:
        """(n_points, 3): the recovered stress on the side of the selected cells; NaN away from them."""
        allowed = np.zeros(self.mesh.n_cells, bool)
        allowed[self._layout.cell_rank[select_cells(self.mesh, where)]] = True
        return self._on_points(point_stresses(self._layout, self._corner_stress, allowed), np.nan)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._layout.cells)

    def _interpolated(self, points: ArrayLike, values: Floats, rows: Ints) -> Floats:
        try:
            queries = np.asarray(points, dtype=np.float64)
        except (TypeError, ValueError):
            raise ModelError("points must be an array of real numbers, of shape (k, 2)") from None
        if queries.shape[-1:] != (2,):
            raise ModelError(f"points must have the shape (k, 2), not {queries.shape}")
        return self._locator.interpolate(queries.reshape(-1, 2), values, rows).reshape(
            *queries.shape[:-1], values.shape[1]
        )

    def displacement_at(self, points: ArrayLike) -> Floats:
        """(k, 2) at points (k, 2); NaN outside the body."""
        return self._interpolated(points, self._outcome.displacement, self._layout.cells.connectivity)

    def stress_at(self, points: ArrayLike) -> Floats:
        """(k, 3): the recovered stress at points (k, 2); NaN outside the body."""
        return self._interpolated(points, self._corner_stress, np.arange(len(self._corner_stress), dtype=np.uint32))

    def _samples(self) -> Iterator[Samples]:
        return sample_fields(self._plan.elements, self._plan.moduli, self._outcome.displacement)

    def errors(self, displacement: Value, strain: Value) -> Errors:
        """The L∞, L² and energy errors against exact fields (ux, uy) and (ε_xx, ε_yy, γ_xy)."""
        return error_norms(
            self._layout, self._materials, self._outcome.displacement, self._samples(), displacement, strain
        )

    @cached_property
    def error_estimate(self) -> Floats:
        """(n_cells,): the estimated energy error of each cell. Their 2-norm estimates `errors().energy`."""
        estimates = estimated_errors(
            self._layout, self._materials, self._corner_stress, self._thermal_strain, self._samples()
        )
        return self._on_cells(estimates)

    def write(self, path: FilePath, fields: Sequence[str] | None = None) -> None:
        """Write the mesh with the named fields: by default all but principal_angle, cell_energy and error_estimate."""
        if fields is None:
            fields = [name for name in _WRITTEN_BY_DEFAULT if name != "von_mises" or self._knows_zz]
        fields = [fields] if isinstance(fields, str) else fields
        check_fields(fields)
        data = [{name: getattr(self, name) for name in fields if name in kind} for kind in (POINT_FIELDS, CELL_FIELDS)]
        self._write(path, self.mesh, *data)

    def plot(
        self,
        field: str | ArrayLike = "von_mises",
        *,
        deformed: bool | float = False,
        ax: Any = None,
        path: FilePath | None = None,
    ) -> Any:
        """Draw a field, by name or as an array over cells or points, and save it to `path`. Returns the Axes.

        `deformed` is True for an automatic magnification of the displacement, or the factor itself.
        """
        from fastvem._plot import plot_field, scalar_field

        return plot_field(self.mesh, *scalar_field(self, field), self.displacement, deformed, ax, path)

    def __repr__(self) -> str:
        return f"<Solution of {self._outcome.displacement.size:,} unknowns by {self.solver}>"


def check_fields(names: Sequence[str]) -> None:
    for name in names:
        if name not in POINT_FIELDS + CELL_FIELDS:
            raise ModelError(unknown("field", name, POINT_FIELDS + CELL_FIELDS))
