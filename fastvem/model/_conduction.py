"""The Conduction class."""

from __future__ import annotations

import time
from collections.abc import Mapping
from typing import Any

from fastvem._errors import ModelError, ModelWarning, counted, warn
from fastvem._types import Value, Where
from fastvem.analysis._conduction import warn_of_point_flows
from fastvem.analysis._static import solve_static
from fastvem.analysis.adaptivity._loop import checked_target, solve_to_tolerance
from fastvem.analysis.adaptivity._warnings import warn_of_straight_edges
from fastvem.assembly._assembler import Assembler
from fastvem.assembly._model import DiscreteModel
from fastvem.materials._conductor import Conductor
from fastvem.materials._elastic import check_plane
from fastvem.materials._sections import Thickness
from fastvem.mesh._edge_table import are_among
from fastvem.mesh._mesh import Mesh
from fastvem.mesh.selection._covered import edges_within
from fastvem.model._advice import warn_of_cracks, warn_of_inherited_supports, warn_of_insulated_bodies
from fastvem.model._builder import ModelBuilder, space_and_materials
from fastvem.model._cut_cells import REMEDY, area_mismatch
from fastvem.model._definition import Case, ModelDefinition
from fastvem.model._edges import refuse_steps
from fastvem.model._fixed_temperatures import refuse_overlap
from fastvem.model._grading import warn_of_narrow_function
from fastvem.model._loads import HeatFlux, HeatSource
from fastvem.model._steps import cut_at_steps
from fastvem.model._support_arguments import fixed_temperature_on
from fastvem.model._supports import Fix, supports_of
from fastvem.results._conduction_solution import ConductionSolution
from fastvem.solvers._choose import check_solver


class Conduction(ModelBuilder):
    """A model of steady heat conduction. Add boundary conditions and heat sources, and then call `solve`.

    A side without a condition is insulated. Selections (`where`) and values are as in `Problem`. The examples of all
    methods continue from the example below.

    Args:
        mesh: a mesh from `read_mesh`, `fastvem.meshing` or `Mesh`.
        conductivity: a number, (k_xx, k_yy), (k_xx, k_yy, k_xy) or a 2 × 2 matrix. It may also be a function of the
            arrays (x, y) that returns one, two or three values, or a dict with a conductivity for each region.
        plane: as in `Problem`. "stress" and "strain" give the same result, because no heat flows along z.
        thickness, allow_cracks, order: as in `Problem`. No heat crosses a crack.

    >>> import fastvem as fv
    >>> wall = fv.Conduction(fv.meshing.quads(fv.meshing.Rectangle(0, 0, 0.2, 1), 4, 2), 1.5, order=2)
    >>> wall.fix("left", 80)
    >>> wall.convection("right", h=30, ambient=20)
    >>> heat = wall.solve()
    >>> round(heat.heat_flow("left"), 6), heat.temperature_at([(0.2, 0.5)]).round(6).tolist()
    (360.0, [32.0])
    """

    def __init__(
        self,
        mesh: Mesh,
        conductivity: Value | Mapping[str, Value],
        *,
        plane: str = "stress",
        thickness: Thickness = 1,
        allow_cracks: bool = False,
        order: int = 1,
    ) -> None:
        if not isinstance(mesh, Mesh):
            raise ModelError(f"a Conduction needs a Mesh, such as read_mesh returns, not {mesh!r:.60}")
        check_plane(plane)
        conductors: Any
        if isinstance(conductivity, Mapping):
            conductors = {name: Conductor(each) for name, each in conductivity.items()}
        else:
            conductors = Conductor(conductivity)
        plane = "stress" if plane == "strain" else plane
        super().__init__(mesh, *space_and_materials(mesh, conductors, plane, thickness, "stabilization-free", order))
        self._assembler = Assembler.of(self._space, self._materials)
        if not allow_cracks:
            warn_of_cracks(mesh)
            warn_of_insulated_bodies(mesh)

    @property
    def mesh(self) -> Mesh:
        """The mesh that the model was created with."""
        return self._mesh

    def fix(self, where: Where, T: Value) -> None:
        """Prescribe the temperature. Where two sides with different temperatures meet, the point gets their mean.

        Args:
            where: the name of a boundary, a curve or a region, a function (x, y) -> bool array, a mask or point
                indices. In axisymmetry, sides on the axis are left out.
            T: a number, or a function of the arrays (x, y).

        >>> wall.fix("top", lambda x, y: 80 - 240 * x)
        """
        fix = fixed_temperature_on(self._space, where, T, self._materials.is_axisymmetric)
        earlier = [each for each in self._support_records if isinstance(each, Fix)]
        edges = edges_within(self._mesh, fix.covered)
        for other in earlier:
            if len(shared := edges[are_among(edges, edges_within(self._mesh, other.covered))]):
                conditions = [(each.label, each.conditions(self._space)) for each in (other, fix)]
                refuse_overlap(self._space, conditions, shared)
        self._add_supports(fix)

    def flux(self, where: Where, q: Value, *, partial: bool | None = None) -> None:
        """Add a heat flow per area into the body, through edges or along a named curve inside the body.

        Args:
            where: a boundary's name, or a selection of points, as in `LoadCase.traction`.
            q: a number, or a function of the arrays (x, y). A positive flux heats the body.
            partial: whether to act on parts of edges, as in `LoadCase.traction`.

        >>> wall.flux("bottom", 500)
        """
        spans = self._spans(where, partial)
        refuse_steps(self._mesh, self._materials, spans, where, "a heat flux")
        self._loads.append(HeatFlux(*self._coefficient_on(spans, "the heat flux", q, 0)))

    def convection(self, where: Where, h: Value, ambient: Value, *, partial: bool | None = None) -> None:
        """Add convection on edges. A fluid removes the heat flux h (T − ambient) there.

        Args:
            where: a boundary's name, or a selection of points, as in `LoadCase.traction`.
            h: the film coefficient, as a number or a function of the arrays (x, y).
            ambient: the temperature of the fluid, as a number or a function of the arrays (x, y).
            partial: whether to act on parts of edges, as in `LoadCase.traction`.

        >>> wall.convection("bottom", h=8, ambient=lambda x, y: 20 + 10 * x)
        """
        spans = self._spans(where, partial)
        refuse_steps(self._mesh, self._materials, spans, where, "convection")
        film = self._foundation_on(where, cut_at_steps(self._space, spans, ambient, 0), "the film coefficient h", h, h)
        _, temperature = self._coefficient_on(film.spans, "the ambient temperature", ambient, 0)
        self._add_supports(film)
        self._loads.append(HeatFlux(film.spans, temperature, film.normal))

    def source(self, value: Value, where: Where | None = None) -> None:
        """Add a heat source, as the heat generated per volume.

        Args:
            value: a number, or a function of the arrays (x, y). At order 1, a function is evaluated at the centroids.
            where: a region's name, a function of the centroids, a mask or cell indices. By default all cells.

        >>> wall.source(2e3, where=lambda x, y: x < 0.1)
        """
        cells = self._cells(where)
        load = HeatSource.checked(self._space, cells, "the heat source", value, 0)
        if mismatch := area_mismatch(self._mesh, where, cells):
            warn(ModelWarning, f"for a heat source, {mismatch}. {REMEDY}")
        if callable(value) and where is None:
            warn_of_narrow_function("the heat source", load.value, self._space.layout)
        self._loads.append(load)

    def _discretised(self) -> DiscreteModel:
        supports = supports_of(self._support_records, self._space, self._materials)
        return Case(tuple(self._loads)).discretised(self._materials, supports, self._support_records)

    def solve(
        self, solver: str = "auto", tolerance: float | None = None, max_unknowns: int | None = None
    ) -> ConductionSolution:
        """Solve for the temperature. Each separate part of the body needs a fixed temperature or convection.

        Args:
            solver, max_unknowns: as in `Problem.solve`.
            tolerance: the allowed relative error, as a fraction. fastvem refines the mesh until the estimated errors
                are below it. The error of the heat flux is averaged over the body. The error of the temperature is
                checked everywhere, relative to the temperature range. The results are then on the solution's `mesh`.

        >>> wall.source(1e3)
        >>> wall.solve(tolerance=0.01).relative_error < 0.01
        True
        """
        target = checked_target(tolerance, max_unknowns)
        check_solver(solver)
        if solver != "petsc":
            self._assembler.check_fits()
        began = time.perf_counter()
        solutions = solve_static(lambda: [self._discretised()], solver, self._assembler)
        if target is None:
            warn_of_straight_edges(self._mesh, self._space.straightened_cells)
        else:
            supports = self._support_records
            warn_of_inherited_supports(supports, self._space.order)
            definition = ModelDefinition.first(self._mesh, self._materials, supports, [Case(tuple(self._loads))])
            solutions = solve_to_tolerance(definition, solutions, solver, target, began)
        warn_of_point_flows(solutions[0])
        return ConductionSolution(solutions[0])

    def __repr__(self) -> str:
        order = f" of order {self._space.order}" if self._space.order > 1 else ""
        kind = " in axisymmetry" * self._materials.is_axisymmetric
        count = len(self._loads) + sum(isinstance(each, Fix) for each in self._support_records)
        cells = counted(self._mesh.n_cells, "cell")
        return f"<Conduction{order}{kind} on {cells}, with {counted(count, 'condition')}>"


def conduction_model_of(conduction: Conduction) -> DiscreteModel:
    return conduction._discretised()
