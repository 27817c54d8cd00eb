"""The Solution class."""

import math
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastvem._checks import checked_array
from fastvem._errors import ModelError, unknown
from fastvem._types import FilePath, Floats, Ints, Value, Where
from fastvem.assembly._loads import EdgeForces, Loading
from fastvem.assembly._supports import Supports
from fastvem.element._cell_materials import CellMaterials
from fastvem.element._elements import ElementPlan
from fastvem.element._fields import Samples, cell_energies, sample_fields
from fastvem.element._means import mean_strains
from fastvem.element._slopes import strain_slopes
from fastvem.io._write import write_mesh
from fastvem.mesh._locate import Locator
from fastvem.mesh._mesh import Mesh, layout_of
from fastvem.mesh._select import select_cells, select_points, spans_if_known
from fastvem.mesh._spans import Spans
from fastvem.results._checkerboard import remove_checkerboard
from fastvem.results._estimate import imbalances, recovery_gaps, thermal_gaps
from fastvem.results._measures import measures, point_measures, point_stresses
from fastvem.results._norms import Errors, error_norms
from fastvem.results._recovery import Recovered, recover
from fastvem.runtime._arrays import read_only
from fastvem.solvers._static import Outcome

POINT_FIELDS = ("displacement", "reactions", "nodal_stress", "nodal_von_mises", "nodal_principal_stress")
CELL_FIELDS = ("strain", "stress", "von_mises", "principal_stress", "principal_angle", "cell_energy", "error_estimate")
_WRITTEN_BY_DEFAULT = (*POINT_FIELDS, *CELL_FIELDS[:4])
_MEASURES, _STRESSES = ("von_mises", "principal_1", "principal_2"), ("stress_xx", "stress_yy", "stress_xy")
_PEAK_FIELDS = (*_MEASURES, *_STRESSES, "displacement", "ux", "uy")


class Reaction(NamedTuple):
    """What a support exerts on the body. The moment is anticlockwise."""

    fx: float
    fy: float
    moment: float

    @property
    def force(self) -> Floats:
        return np.array([self.fx, self.fy])


class Peak(NamedTuple):
    """An extreme value of a field, and its place."""

    value: float
    x: float
    y: float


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
        loading: Loading,
    ) -> None:
        self.mesh = mesh
        self.solver, self.statistics, self.timings = outcome.solver, outcome.statistics, outcome.timings
        self._layout, self._materials, self._supports, self._plan = layout_of(mesh), materials, supports, plan
        self._outcome, self._loading, self._temperature = outcome, loading, loading.temperature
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
        else:
            points, forces = self._reactions_within(where)
        arms = self._layout.cells.points[points] - checked_array("about", about, (2,))
        moment = (arms[:, 0] * forces[:, 1] - arms[:, 1] * forces[:, 0]).sum()
        return Reaction(float(forces[:, 0].sum()), float(forces[:, 1].sum()), float(moment))

    def _reactions_within(self, where: Where) -> tuple[Ints, Floats]:
        """Springs on a selected part of an edge count whole, though they push on its other end too."""
        springs, rank = self._supports.springs, self._layout.point_rank
        edges = springs.edges[:0]
        at_ends: Floats = np.empty((0, 2, 2))
        if (springs.reach != [0, 1]).any() and (spans := spans_if_known(self.mesh, where)) is not None:
            chosen = springs.are_parts_within(Spans(rank[spans.edges], spans.reach))
            edges, at_ends = springs.edges[chosen], springs.forces(self._outcome.displacement)[chosen]
        points = rank[select_points(self.mesh, where, may_be_empty=len(edges) > 0)]
        points = points[points >= 0]
        is_outside = ~np.isin(edges, points)
        return np.append(points, edges[is_outside]), np.concatenate([self._reactions[points], at_ends[is_outside]])

    @cached_property
    def _strain(self) -> Floats:
        return mean_strains(self._layout.cells, self._outcome.displacement)

    @cached_property
    def _thermal_strain(self) -> Floats | None:
        return None if self._temperature is None else self._materials.thermal_strain(self._temperature)

    @cached_property
    def _stress(self) -> Floats:
        elastic = self._strain if self._thermal_strain is None else self._strain - self._thermal_strain
        stress = self._materials.stress(elastic)
        remove_checkerboard(self._layout, self._materials, self._temperature, stress)
        return stress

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

    def _require_zz(self) -> None:
        if not self._knows_zz:
            raise ModelError("von Mises stress in plane strain needs the row zz of an Anisotropic material")

    def _with_zz(self, stress: Floats, temperature: Floats | None, cells: Ints | None = None) -> Floats:
        """With σ_zz as a fourth column, unless it is 0 or not known."""
        materials = self._materials
        if not self._knows_zz or not any(law.zz_by_stress.any() or law.zz_by_heat for law in materials.laws):
            return stress
        zz = np.einsum("ki,ki->k", materials.per_cell([law.zz_by_stress for law in materials.laws], cells), stress)
        if temperature is not None:
            zz += materials.per_cell([law.zz_by_heat for law in materials.laws]) * materials.factors * temperature
        return np.column_stack([stress, zz])

    @cached_property
    def _measures(self) -> Floats:
        return measures(self._with_zz(self._stress, self._temperature))

    @cached_property
    def von_mises(self) -> Floats:
        """(n_cells,), with σ_zz in plane strain."""
        self._require_zz()
        return self._on_cells(self._measures[:, 0])

    @cached_property
    def principal_stress(self) -> Floats:
        """(n_cells, 2): the greater and the lesser principal stress in the plane."""
        return self._on_cells(self._measures[:, 1:])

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
        if self._temperature is None:
            return self._plane_energies
        materials = self._materials
        zz_density = (
            materials.per_cell([law.zz_energy for law in materials.laws]) * materials.factors * self._temperature**2
        )
        return self._plane_energies + materials.thickness * self._layout.areas * zz_density

    @cached_property
    def _plane_energies(self) -> Floats:
        energies, plan = self._outcome.cell_energies, self._plan
        if energies is None:
            energies = cell_energies(plan.elements, plan.moduli, self._outcome.displacement, self._thermal_strain)
        return np.maximum(energies * self._materials.factors, 0)

    @cached_property
    def cell_energy(self) -> Floats:
        """(n_cells,): each cell's part of the strain energy."""
        return self._on_cells(self._energies)

    def _stress_slopes(self, cells: Ints) -> Floats:
        slopes = strain_slopes(self._plan, cells, self._layout.centroids, self._outcome.displacement)
        by_axis = [self._with_zz(self._materials.stress(slopes[..., axis], cells), None, cells) for axis in range(2)]
        return np.stack(by_axis, axis=2)

    @cached_property
    def _recovered(self) -> Recovered:
        stress = self._with_zz(self._stress, self._temperature)
        return recover(self._layout, self._materials, stress, self._stress_slopes)

    @property
    def _corner_stress(self) -> Floats:
        return self._recovered.at_corners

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
    def _point_measures(self) -> Floats:
        return point_measures(self._layout, self._corner_stress)

    @cached_property
    def nodal_von_mises(self) -> Floats:
        """(n_points,), of the recovered stress, with σ_zz in plane strain. Where materials meet, the greater."""
        self._require_zz()
        return self._on_points(self._point_measures[:, 0])

    @cached_property
    def nodal_principal_stress(self) -> Floats:
        """(n_points, 2), of the recovered stress. Where materials meet, the greatest and the least of all sides."""
        return self._on_points(self._point_measures[:, 1:])

    def peak(self, field: str = "von_mises", *, least: bool | None = None) -> Peak:
        """The greatest recovered value of a field, and its place. With `least`, the least.

        For "principal_2" the default is the least, which is the greatest compression.
        """
        name = field.removeprefix("nodal_") if isinstance(field, str) else field
        if name not in _PEAK_FIELDS:
            raise ModelError(unknown("field", field, _PEAK_FIELDS))
        least = name == "principal_2" if least is None else least
        if name == "von_mises":
            self._require_zz()
        cells, displacement = self._layout.cells, self._outcome.displacement
        if name in _MEASURES:
            values = self._point_measures[:, _MEASURES.index(name)]
        elif name in _STRESSES:
            values = self._corner_stress[:, _STRESSES.index(name)]
        else:
            values = np.hypot(*displacement.T) if name == "displacement" else displacement[:, ("ux", "uy").index(name)]
        row = values.argmin() if least else values.argmax()
        x, y = cells.points[cells.connectivity[row] if name in _STRESSES else row]
        return Peak(float(values[row]), float(x), float(y))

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
        corners = np.arange(len(self._corner_stress), dtype=np.uint32)
        return self._interpolated(points, self._corner_stress, corners)[..., :3]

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
        layout, materials, loading, thin = self._layout, self._materials, self._loading, self._recovered.thin_cells
        squares = recovery_gaps(layout, materials, self._recovered, self._thermal_strain, self._samples())
        if self._plan.stabilized:
            # What the stabilization stores is no stress of the solution's, and it is most where cells lock.
            of_means = layout.areas * (materials.stress(self._stress, inverse=True) * self._stress).sum(axis=1)
            squares = np.maximum(squares, 2 * self._plane_energies / materials.thickness - of_means)
        if loading.temperature_spread is not None:
            squares = np.maximum(squares, thermal_gaps(layout, materials, loading.temperature_spread))
        if len(thin):
            springs = self._supports.springs
            bedding = EdgeForces(
                springs.edges, springs.forces(self._outcome.displacement), np.zeros(len(springs.edges))
            )
            squares[thin] += imbalances(
                layout, materials, thin, self._stress, self._supports.constraints, loading, bedding
            )
        return self._on_cells(np.sqrt(squares))

    @cached_property
    def relative_error(self) -> float:
        """The estimated energy error over the solution's energy norm. It is 0 for a motion without stress."""
        materials, estimate = self._materials, float(np.linalg.norm(self.error_estimate))
        moduli = materials.factors * materials.table[:, 0].max(axis=(1, 2))[materials.index]
        rounding = np.finfo(float).eps * np.abs(self._outcome.displacement).max() * np.sqrt(moduli.sum())
        if self._outcome.is_uncertain:
            estimate = max(estimate, rounding)
        elif estimate <= 10 * rounding:
            return 0.0
        norm = math.sqrt(2 * self.strain_energy / materials.thickness)
        return estimate / norm if norm else math.inf

    def write(self, path: FilePath, fields: Sequence[str] | None = None) -> None:
        """Write the mesh with the named fields: by default all but principal_angle, cell_energy and error_estimate."""
        if fields is None:
            fields = [name for name in _WRITTEN_BY_DEFAULT if not name.endswith("von_mises") or self._knows_zz]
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
        from fastvem.results._plot import plot_field, scalar_field

        return plot_field(self.mesh, *scalar_field(self, field), self.displacement, deformed, ax, path)

    def __repr__(self) -> str:
        return f"<Solution of {self._outcome.displacement.size:,} unknowns by {self.solver}>"


def check_fields(names: Sequence[str]) -> None:
    for name in names:
        if name not in POINT_FIELDS + CELL_FIELDS:
            raise ModelError(unknown("field", name, POINT_FIELDS + CELL_FIELDS))
