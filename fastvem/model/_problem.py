"""The Problem class."""

import numbers
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from fastvem._checks import check_name, checked_array, checked_number
from fastvem._errors import ModelError, listed, warn
from fastvem._materials import Material
from fastvem._types import Floats, Ints, Value, Where
from fastvem._values import evaluated
from fastvem.assembly._assembler import Assembler
from fastvem.assembly._constraints import Holds
from fastvem.assembly._loads import Loading, add_cell_forces, add_stress_forces
from fastvem.assembly._matrix import as_scipy
from fastvem.assembly._springs import edge_springs
from fastvem.assembly._supports import Supports
from fastvem.element._cell_materials import CellMaterials
from fastvem.element._elements import ElementPlan
from fastvem.mesh._dissection import dissection_order
from fastvem.mesh._mesh import Mesh, extras_of, layout_of
from fastvem.mesh._normals import edge_normals
from fastvem.mesh._select import described, select_points
from fastvem.mesh._spans import positions_on
from fastvem.model._advice import warn_of_cracks, warn_of_kinks, warn_of_locking
from fastvem.model._edges import loaded_spans, whole_edges
from fastvem.model._loads import LoadCase
from fastvem.results._modes import Modes
from fastvem.results._solution import Solution
from fastvem.runtime._arrays import unknowns_of
from fastvem.runtime._progress import timed
from fastvem.solvers._choose import check_solver
from fastvem.solvers._eigen import lowest_modes
from fastvem.solvers._interface import System
from fastvem.solvers._static import Outcome, solve_static


def _total(arrays: list[Floats | None]) -> Floats | None:
    given = [each for each in arrays if each is not None]
    return reduce(np.add, given) if given else None


class Problem(LoadCase):
    """Plane elasticity on a mesh: add supports and loads, then solve.

    `material` is one material, or a dict of them by region. `plane` is "stress" or "strain".
    `formulation` is "stabilization-free", "locking-free" or "stabilized". `allow_cracks` says
    that coincident points and unlisted hanging nodes are meant.
    """

    def __init__(
        self,
        mesh: Mesh,
        material: Material | Mapping[str, Material],
        *,
        plane: str,
        thickness: float = 1,
        formulation: str = "stabilization-free",
        allow_cracks: bool = False,
    ) -> None:
        if not isinstance(mesh, Mesh):
            raise ModelError(f"a Problem needs a Mesh, such as read_mesh returns, not {mesh!r:.60}")
        thickness = checked_number("thickness", thickness, positive=True)
        super().__init__(mesh, CellMaterials.assign(mesh, material, plane, formulation, thickness))
        layout = layout_of(mesh)
        self._plan = ElementPlan(layout.cells, self._materials.moduli, formulation == "stabilized", layout.cell_order)
        self._assembler = Assembler(self._plan, layout.stars)
        self._supports = Supports(layout)
        self._cases: dict[str, LoadCase] = {}
        self._stored_unused = not extras_of(mesh).stored.is_empty
        if not allow_cracks:
            warn_of_cracks(mesh)
        warn_of_locking(mesh, self._materials)

    @property
    def mesh(self) -> Mesh:
        return self._mesh

    def fix(self, where: Where, ux: Value | None = None, uy: Value | None = None) -> None:
        """Prescribe components of the displacement. With neither given, both are 0."""
        points = self._used(select_points(self._mesh, where), where)
        positions = self._layout.cells.points[points]
        given = (0.0, 0.0) if ux is None and uy is None else (ux, uy)
        holds = [
            Holds(points, np.tile(direction, (len(points), 1)), np.array(evaluated(name, value, positions)))
            for name, direction, value in zip(("ux", "uy"), np.eye(2), given, strict=True)
            if value is not None
        ]
        self._add_support("fixes", where, *holds)

    def roller(self, where: Where, normal: Value | None = None) -> None:
        """Let edges slide along themselves. With `normal`, hold that direction at the selected points."""
        if normal is None:
            edges = whole_edges(self._mesh, where, "a roller without a given normal")
            warn_of_kinks(self._layout.cells.points, edges, where)
            self._add_support("rollers", where, edges)
            return
        points = self._used(select_points(self._mesh, where), where)
        directions = evaluated("the roller's normal", normal, self._layout.cells.points[points], 2)
        lengths = np.hypot(*directions.T)
        if not lengths.all():
            raise ModelError(
                f"the roller's normal is zero at {listed('point', self._layout.point_order[points[lengths == 0]])}"
            )
        self._add_support("fixes", where, Holds(points, directions / lengths[:, None], np.zeros(len(points))))

    def foundation(self, where: Where, normal: Value, tangential: Value = 0, *, partial: bool | None = None) -> None:
        """Rest edges on springs. The moduli are traction per displacement, taken at each edge's middle."""
        spans, points = loaded_spans(self._mesh, where, partial), self._layout.cells.points
        middles = positions_on(points, spans.edges, spans.places(np.array([0.5])))[:, 0]
        moduli = [evaluated("a foundation's modulus", each, middles) for each in (normal, tangential)]
        if np.min(moduli) < 0:
            raise ModelError(f"a foundation's modulus must not be negative, but is {np.min(moduli):g}")
        normals = self._materials.thickness * edge_normals(points, spans.edges)
        self._add_support("foundations", where, edge_springs(spans, normals, *moduli))

    def apply_stored(self) -> None:
        """Apply the supports and point loads that a Veamy or PolyMesher file holds."""
        supports, loads = extras_of(self._mesh).stored
        if not len(supports) + len(loads):
            raise ModelError("the mesh holds no supports or loads")
        if not self._stored_unused:
            raise ModelError("the mesh's supports and loads are applied already")
        self._load_points(loads[:, 0].astype(int), loads[:, 1:])
        rows, axes = np.nonzero(supports[:, 1:])
        points = self._layout.point_rank[supports[rows, 0].astype(int)].astype(np.int64)
        used = points >= 0
        self._add_support("fixes", "stored", Holds(points[used], np.eye(2)[axes[used]], np.zeros(used.sum())))
        self._stored_unused = False

    def _used(self, points: Ints, where: Where) -> Ints:
        inner = self._layout.point_rank[points].astype(np.int64)
        if (inner < 0).all():
            raise ModelError(f"{described(where)} selects only {listed('point', points)}, which no cell uses")
        return inner[inner >= 0]

    def _add_support(self, kind: str, where: Where, *items: Any) -> None:
        label = where if isinstance(where, str) else described(where)
        extended: dict[str, Any] = {kind: (*getattr(self._supports, kind), *((label, item) for item in items))}
        self._supports = replace(self._supports, **extended)

    def scale_stiffness(self, factors: ArrayLike) -> None:
        """Multiply each cell's stiffness by a positive factor, in place of any earlier factors.

        Later solves reuse the element matrices, the sparsity pattern and the ordering.
        """
        values = np.broadcast_to(
            checked_array("the stiffness factors", factors, (self._mesh.n_cells,), ()), self._mesh.n_cells
        )
        if values.min() <= 0:
            raise ModelError(f"{listed('cell', np.flatnonzero(values <= 0))}: a stiffness factor must be positive")
        self._materials = replace(self._materials, factors=values[self._layout.cell_order])
        self._assembler.expects_reuse = True

    def load_case(self, name: str) -> LoadCase:
        """The load case of that name, made on first use. The problem's own loads act in every case."""
        check_name(name, ModelError)
        if name not in self._cases:
            self._cases[name] = LoadCase(self._mesh, self._materials)
        return self._cases[name]

    def stiffness(self) -> scipy.sparse.csr_array:
        """The full symmetric matrix with any foundation, before constraints. Unknowns are u₀, v₀, u₁, v₁, …"""
        matrix, order, size = self._system({}).matrix, self._layout.point_order, 2 * self._mesh.n_points
        inner = as_scipy(matrix).tocsr()
        dofs = unknowns_of(order).astype(inner.indices.dtype if size < 2**31 else np.int64)
        # An empty last row stands for the unknowns of unused points.
        padded = scipy.sparse.csr_array(
            (inner.data, dofs[inner.indices], np.append(inner.indptr, inner.indptr[-1:])), (len(dofs) + 1, size)
        )
        rows = np.full(size, len(dofs))
        rows[dofs] = np.arange(len(dofs))
        stiffness = padded[rows]
        stiffness.sort_indices()
        return stiffness

    def load_vector(self) -> Floats:
        """The problem's own loads, thermal ones included, before constraints."""
        return self._layout.user_points(self._combined(None).forces).ravel()

    def _combined(self, case: LoadCase | None) -> Loading:
        """The problem's own loads with those of a case."""
        parts, materials = [self] if case is None else [self, case], self._materials
        forces = self._forces.copy() if case is None else self._forces + case._forces
        temperature = _total([each._temperature for each in parts])
        if temperature is not None:
            thermal_stress = materials.stress(materials.thermal_strain(temperature))
            add_stress_forces(forces, self._layout.cells, materials.thickness * thermal_stress)
        edge_loads = tuple(load for each in parts for load in each._edge_loads)
        return Loading(
            forces,
            temperature,
            edge_loads,
            _total([each._body_forces for each in parts]),
            _total([spread for each in parts for spread in each._temperature_spreads]),
            _total([spread for each in parts for spread in each._body_force_spreads]),
        )

    @cached_property
    def _order(self) -> Ints | None:
        return dissection_order(self._layout.cells, self._layout.stars)

    def _system(self, timings: dict[str, float]) -> System:
        matrix = self._assembler.matrix(self._materials.factors, timings)
        self._supports.springs.add_to(matrix)
        return System(matrix, self._layout.cells.points, lambda: self._order)

    def solve(self, solver: str = "auto") -> Solution:
        """`solver` is "auto", "pardiso", "multigrid", "scipy" or "petsc"."""
        if self._cases:
            raise ModelError(f"the problem has {listed('load case', list(self._cases))}: call solve_cases()")
        return self._solve([None], solver)[0]

    def solve_cases(self, solver: str = "auto") -> dict[str, Solution]:
        """Solve every load case on one factorisation or set-up."""
        if not self._cases:
            raise ModelError("the problem has no load cases: make them with load_case(name), or call solve()")
        return dict(zip(self._cases, self._solve(list(self._cases.values()), solver), strict=True))

    def _solve(self, cases: list[LoadCase | None], solver: str) -> list[Solution]:
        check_solver(solver)
        if solver == "petsc":
            from fastvem.model._distributed import solve_on_ranks

            return solve_on_ranks(self, cases)
        timings: dict[str, float] = {}
        loadings = self._prepare(cases, timings)
        outcomes = solve_static(solver, self._system(timings), self._supports, self._materials, loadings, timings)
        return self._solutions(outcomes, loadings)

    def _prepare(self, cases: list[LoadCase | None], timings: dict[str, float]) -> list[Loading]:
        with timed(timings, "checks"):
            self._warn_of_stored()
            self._supports.free_motions.refuse()
        return [self._combined(case) for case in cases]

    def _solutions(self, outcomes: list[Outcome], loadings: list[Loading]) -> list[Solution]:
        shared = self._mesh, self._materials, self._supports, self._plan
        return [Solution(*shared, outcome, each) for outcome, each in zip(outcomes, loadings, strict=True)]

    def _warn_of_stored(self) -> None:
        if self._stored_unused:
            warn("the mesh file holds supports or loads that are not used; apply_stored applies them")

    def modes(self, count: int, solver: str = "auto") -> Modes:
        """The lowest natural modes, with lumped mass. A free body's rigid motions come first, at frequency 0."""
        check_solver(solver)
        if solver in ("petsc", "multigrid"):
            raise ModelError(f'modes need a factorisation, so solver "{solver}" is not supported')
        densities = [material.density for material in self._materials.materials]
        if None in densities:
            raise ModelError("modes need the density of every material")
        layout, constraints = self._layout, self._supports.constraints
        masses = np.zeros(layout.cells.points.shape)
        cell_masses = self._materials.thickness * layout.areas * np.array(densities)[self._materials.index]
        add_cell_forces(masses, layout.cells, np.column_stack([cell_masses, cell_masses]))
        available = masses.size - round(np.trace(np.eye(2) - constraints.free, axis1=1, axis2=2).sum())
        if isinstance(count, bool) or not isinstance(count, numbers.Integral) or not 1 <= int(count) <= available:
            raise ModelError(f"the count of modes must be a whole number from 1 to {available}, not {count!r}")
        self._warn_of_stored()
        timings: dict[str, float] = {}
        squares, shapes = lowest_modes(
            solver, self._system(timings), self._supports, masses[:, 0], int(count), available, timings
        )
        return Modes(
            self._mesh, np.sqrt(squares) / (2 * np.pi), np.array([layout.user_points(each) for each in shapes]), timings
        )
