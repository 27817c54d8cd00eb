"""The Problem class."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from functools import partial
from typing import Any, Self

import scipy.sparse
from numpy.typing import ArrayLike

from fastvem._checks import check_name, checked_array
from fastvem._errors import FileWarning, ModelError, counted, listed, unknown, warn
from fastvem._types import FilePath, Floats, Place, Value, Where
from fastvem.analysis._modal import solve_modes
from fastvem.analysis._static import solution_of
from fastvem.analysis.adaptivity._loop import Target, checked_target
from fastvem.analysis.adaptivity._warnings import warn_of_straight_edges
from fastvem.analysis.adaptivity._watch import Watch
from fastvem.analysis.nonlinear._analysis import PATH_TOLERANCE, Path, Waypoint, through
from fastvem.analysis.nonlinear._limit_load import LimitLoad, check_can_collapse, to_collapse
from fastvem.assembly._assembler import Assembler
from fastvem.assembly._matrix import renumbered
from fastvem.assembly._model import DiscreteModel
from fastvem.assembly._supports import Supports
from fastvem.materials._elastic import described_plane
from fastvem.materials._sections import Thickness
from fastvem.materials._user import StatedMaterial
from fastvem.mesh._mesh import Mesh, extras_of
from fastvem.model._advice import (
    warn_of_cracks,
    warn_of_locking,
    warn_of_stress_stiffening,
)
from fastvem.model._builder import space_and_materials
from fastvem.model._definition import Case
from fastvem.model._edges import refuse_steps
from fastvem.model._grading import scaled
from fastvem.model._load_case import LoadCase
from fastvem.model._load_combinations import combination_factors, warn_of_lone_factors
from fastvem.model._load_path import (
    as_increments,
    checked_factors,
    checked_path_tolerance,
    linear_increments,
    preloaded,
    refuse_reversed_bearings,
    warn_of_coarse_limit,
    warn_of_lost_initial_state,
    warn_of_scaled_weight,
    warn_of_undone_assembly,
    without_initial_state,
)
from fastvem.model._loads import loading_of
from fastvem.model._solving import Solving, actions_of
from fastvem.model._support_arguments import roller_on, stored_fixes, with_about_from
from fastvem.model._supports import FreeBody, Support, has_contact, is_moving, supports_of
from fastvem.model._watch_arguments import watch_on
from fastvem.plotting._model_plot import plot_model
from fastvem.plotting._notebook import model_html
from fastvem.results._modes import Modes
from fastvem.results._solution import Solution
from fastvem.results._sums import record_loads
from fastvem.results.peaks._peak import Extreme
from fastvem.solvers._choose import check_solver


class Problem(LoadCase):
    """A stress analysis on a mesh. Add supports and loads, and then call `solve`. Use any consistent units.

    A `where` is a selection: a name in the mesh, a function (x, y) -> bool array, a boolean mask, or indices. A value
    is a number, a tuple of numbers, or a function of the arrays (x, y) that returns either. The function is evaluated
    when you make the call, so changing its variables later has no effect. The examples of all methods continue from the
    example below.

    Args:
        mesh: a mesh from `read_mesh`, `fastvem.meshing` or `Mesh`.
        material: one material, or a dict with a material for each region.
        plane: "stress" for a thin plate, "strain" for a long body, or "axisymmetric" for a body of revolution. In
            axisymmetry, x is the radius, y is the axis, zz is the hoop direction, and forces are for the whole ring.
        thickness: a number, a function of (x, y), or a dict with a thickness for each region. It multiplies the
            stiffness, and all loads per area or per volume. An axisymmetric body has no thickness.
        formulation: "stabilization-free" (the default), "locking-free" for nearly incompressible materials, or
            "stabilized" for the standard virtual element.
        allow_cracks: True says that coincident points and unlisted hanging nodes are intended.
        order: the polynomial degree of the displacement along each edge, from 1 to 4. From order 2, edges follow the
            mesh's curves, and an accurate stress needs far fewer cells.
        large_strain: True allows large rotations and strains. A rubber material turns this on automatically. Linear
            materials then follow the St Venant-Kirchhoff law, and `pressure` follows the deformed surface. Other loads
            keep their direction.

    >>> import fastvem as fv
    >>> mesh = fv.meshing.quads(fv.meshing.Rectangle(0, 0, 4, 1), 8, 2)
    >>> steel = fv.Isotropic(200e3, 0.3, density=7.85e-9, expansion=12e-6)
    >>> problem = fv.Problem(mesh, steel, plane="stress", thickness=0.5)
    >>> problem.fix("left", ux=0)
    >>> problem.fix("bottom", uy=0)
    >>> problem.traction("right", (100, 0))
    >>> problem
    <Problem in plane stress on 16 cells, with 2 supports and 1 load>
    >>> solution = problem.solve()
    >>> round(solution.peak("ux").value, 9)
    0.002
    """

    def __init__(
        self,
        mesh: Mesh,
        material: StatedMaterial,
        *,
        plane: str,
        thickness: Thickness = 1,
        formulation: str = "stabilization-free",
        allow_cracks: bool = False,
        order: int = 1,
        large_strain: bool | None = None,
    ) -> None:
        if not isinstance(mesh, Mesh):
            raise ModelError(f"a Problem needs a Mesh, such as read_mesh returns, not {mesh!r:.60}")
        space, materials = space_and_materials(mesh, material, plane, thickness, formulation, order, large_strain)
        super().__init__(mesh, space, materials)
        self._assembler = Assembler.of(space, self._materials)
        self._discrete_supports: tuple[int, Supports] | None = None  # with the number of records behind them
        self._watches: tuple[Watch, ...] = ()
        self._cases: dict[str, LoadCase] = {}
        self._increments: list[Solution] = []
        self._stored_unused = not extras_of(mesh).stored.is_empty
        if not allow_cracks:
            warn_of_cracks(mesh)
        warn_of_locking(mesh, materials, space.order)

    @property
    def mesh(self) -> Mesh:
        """The mesh that the problem was created with."""
        return self._mesh

    @property
    def increments(self) -> list[Solution]:
        """The solutions that converged before an error or Ctrl-C stopped the last nonlinear solve.

        They are the same as `ConvergenceError.increments`.
        """
        return list(self._increments)

    @property
    def nodes(self) -> Floats:
        """(n, 2): the coordinates of the nodes that carry the DOFs of `stiffness()` and `load_vector()`.

        The points of the mesh come first.
        """
        nodes = self._space.in_user_order(self._space.positions)
        nodes[: self._mesh.n_points] = self._mesh.points
        return nodes

    def roller(self, where: Where, normal: Value | None = None) -> None:
        """Let boundary edges slide along themselves. At a corner, the normals of both sides are constrained.

        Args:
            where: a boundary's name, or a selection of points, as in `traction`.
            normal: the direction to constrain at each selected point, instead of the normal of the edges. Give
                (nx, ny), or a function of the arrays (x, y).

        >>> problem.roller("bottom")
        >>> problem.roller([mesh.nearest_point(4, 1)], normal=(1, 2))
        """
        self._add_supports(roller_on(self._space, where, normal))

    def foundation(self, where: Where, normal: Value, tangential: Value = 0, *, partial: bool | None = None) -> None:
        """Support edges on springs (an elastic foundation).

        Args:
            where: a boundary's name, or a selection of points, as in `traction`.
            normal, tangential: the stiffness across and along the edge, as a traction per displacement. Each is a
                number, or a function of the arrays (x, y). At order 1, a function is evaluated at the middle of each
                edge.
            partial: whether to act on parts of edges, as in `traction`.

        >>> problem.foundation("bottom", normal=50, tangential=5)
        """
        spans = self._spans(where, partial)
        refuse_steps(self._mesh, self._materials, spans, where, "a foundation")
        self._add_supports(self._foundation_on(where, spans, "a foundation's modulus", normal, tangential))

    def inertia_relief(self) -> None:
        """Let inertia balance the loads, so that a free or partly free body needs no artificial supports.

        If the loads are in equilibrium, the materials need no `density`. fastvem removes the free rigid-body motions
        from the displacement, so that their mean is zero.

        >>> ring = fv.Problem(mesh, steel, plane="stress")
        >>> ring.pressure("boundary", 5)
        >>> ring.inertia_relief()
        >>> round(ring.solve().peak().value, 6)
        5.0
        """
        self._add_supports(FreeBody())

    def apply_stored(self) -> None:
        """Apply the supports and point loads that are stored in a Veamy or PolyMesher file."""
        stored = extras_of(self._mesh).stored
        if stored.is_empty:
            raise ModelError("the mesh holds no supports or loads")
        if not self._stored_unused:
            raise ModelError("the mesh's supports and loads are applied already")
        self._load_points(stored.loads[:, 0].astype(int), stored.loads[:, 1:], are_separate=False)
        self._add_supports(*stored_fixes(self._space))
        self._stored_unused = False

    def scale_stiffness(self, factors: Value) -> None:
        """Multiply the stiffness of each cell by a factor. The factors replace those of any earlier call.

        Later solves reuse the element matrices, the sparsity pattern and the ordering. The exception is a function that
        varies inside the cells, at order 2 or higher.

        Args:
            factors: a positive number for each cell, one number for all cells, or a function of the arrays (x, y). A
                function is evaluated at the quadrature points, which are the centroids at order 1. It is evaluated
                again on each refined mesh.

        >>> problem.scale_stiffness(1 + mesh.centroids[:, 0])
        >>> problem.scale_stiffness(lambda x, y: 1 + x)
        """
        former, self._materials = self._materials, scaled(self._space, self._materials, factors)
        if self._materials.at_points is not former.at_points:
            self._assembler = Assembler.of(self._space, self._materials)
        self._assembler.expects_reuse = True
        if has_contact(self._support_records):  # the contact points hold the body's stiffness
            self._discrete_supports = None

    def watch(
        self,
        field: str = "von_mises",
        where: Where | None = None,
        *,
        least: bool | None = None,
        about: Place = None,
    ) -> None:
        """Add another peak that must meet the `tolerance` of a solve, in every load case.

        The tolerance always covers the peaks of the von Mises stress and of both principal stresses in the whole body.

        Args:
            field, where, least, about: as in `Solution.peak`.

        >>> problem.watch("stress_xx", where="top")
        """
        self._watches += (
            watch_on(self._mesh, Extreme.on(self._mesh, self._materials, field, where, least, about), where),
        )

    def load_case(self, name: str) -> LoadCase:
        """Return the load case called `name`, and create it on first use.

        The problem's own loads and supports act in every load case.
        """
        check_name(name, ModelError)
        if name not in self._cases:
            self._cases[name] = LoadCase(self._mesh, self._space, self._materials)
        return self._cases[name]

    def _discretised(self, case: Case) -> DiscreteModel:
        records = self._support_records
        # Only a contact depends on the other load cases. Without one, many cases must not cost quadratic time.
        of_model = self._all_support_records if has_contact((*records, *case.supports)) else records
        count = len(of_model if has_contact(records) else records)
        if self._discrete_supports is None or self._discrete_supports[0] != count:
            self._discrete_supports = count, supports_of(records, self._space, self._materials, of_model)
        return case.discretised(self._materials, self._discrete_supports[1], records, of_model)

    @property
    def _all_support_records(self) -> tuple[Support, ...]:
        return tuple(record for each in (self, *self._cases.values()) for record in each._support_records)

    def _case(self, load_case: LoadCase | None = None) -> Case:
        if load_case is None:
            return Case(tuple(self._loads))
        placed = partial(with_about_from, self._reference_points)
        return Case((*self._loads, *map(placed, load_case._loads)), tuple(map(placed, load_case._support_records)))  # type: ignore[arg-type]

    def stiffness(self) -> scipy.sparse.csr_array:
        """Return the symmetric stiffness matrix. It includes foundations, but not constraints or contact.

        The DOFs are in the order u₀, v₀, u₁, v₁, …
        """
        warn_of_straight_edges(self._mesh, self._space.straightened_cells)
        model = self._discretised(Case(()))
        operator = self._assembler.stiffness(model.element_materials.factors, model.supports.springs, {}, csr_copies=2)
        return renumbered(operator.matrix, model.space.user_numbers, model.space.user_count)

    def load_vector(self) -> Floats:
        """Return the vector of the problem's own loads, including thermal loads, without constraints.

        The DOFs are in the same order as in `stiffness()`.
        """
        forces = loading_of(self._loads, self._space, self._materials).forces
        return self._space.in_user_order(forces).ravel()

    def mass(self) -> scipy.sparse.csr_array:
        """Return the mass matrix that `modes` uses. Every material needs a `density`.

        The DOFs are in the same order as in `stiffness()`. At order 1 the matrix is diagonal. At higher orders it is
        consistent, and only positive semidefinite.

        >>> round(float(problem.mass().sum()) / 2 / 7.85e-9, 9)
        2.0
        """
        space = self._space
        root = self._discretised(Case(())).mass_root("the mass needs").tocoo()
        root = scipy.sparse.csr_array(
            (root.data, (space.user_numbers[root.row], root.col)), (space.user_count, root.shape[1])
        )
        return scipy.sparse.kron(root @ root.T, scipy.sparse.eye_array(2), format="csr")

    def solution_from(self, displacement: ArrayLike, case: str | None = None) -> Solution:
        """Return a `Solution` for a displacement that you computed, for example from `stiffness()` and `mass()`.

        The stress includes the problem's temperature, initial stress and initial strain. The reactions and the error
        estimates assume a static solution under the problem's loads, so they leave out any inertia forces.

        Args:
            displacement: an array (n, 2) with a row for each of the `nodes`, or the vector u₀, v₀, u₁, v₁, …
            case: the name of a load case whose loads and supports also apply.

        >>> round(problem.solution_from(problem.nodes * (5e-4, -1.5e-4)).peak().value, 6)
        100.0
        """
        self._refuse_nonlinear("solution_from", "its stress does not follow from the linear matrices")
        count = self._space.user_count
        at_nodes = checked_array("the displacement at problem.nodes", displacement, (count, 2), (2 * count,))
        model = model_of(self, case)
        solution = solution_of(model, self._assembler, at_nodes.reshape(-1, 2)[self._space.user_numbers])
        record_loads(
            solution, actions_of(self._support_records, self._case() if case is None else self._named_case(case))
        )
        return solution

    @property
    def _has_contact(self) -> bool:
        return has_contact(self._all_support_records)

    @property
    def _is_nonlinear(self) -> bool:
        return self._materials.is_nonlinear or self._has_contact

    def _refuse_nonlinear(self, what: str, reason: str) -> None:
        if self._is_nonlinear:
            cause = self._materials.nonlinearity if self._materials.is_nonlinear else "contact"
            raise ModelError(f"{what} is not supported with {cause}: {reason}")

    def solve(
        self,
        solver: str = "auto",
        tolerance: float | None = None,
        max_unknowns: int | None = None,
        *,
        factors: ArrayLike | None = None,
        path_tolerance: float | None = PATH_TOLERANCE,
    ) -> Solution:
        """Solve for the displacement, and return a `Solution`.

        If the body is not fully constrained, a `ModelError` names its free motion. A nonlinear solve that cannot
        continue raises a `ConvergenceError`.

        Args:
            solver: "auto" chooses a solver from the model's size and material. The others are "pardiso", "cholesky",
                "multigrid", "scipy" and "petsc". "petsc" also runs under mpiexec.
            tolerance: the allowed relative error, as a fraction. For example, 0.01 means 1 %. fastvem refines the mesh
                until the estimated errors of the energy, the peak stresses and the stress intensity factors are below
                it. `watch` adds other peaks. The results are then on `solution.mesh`. If fastvem cannot meet the
                tolerance, a warning says why.
            max_unknowns: the largest number of DOFs that a refined mesh may have. By default, memory is the limit.
            factors: the load factors to apply in order, such as [1, 0] to load and unload. They multiply the loads,
                temperatures and prescribed motions, but not an initial stress or strain. The call returns the last
                solution, whose `increments` has a solution for each factor.
            path_tolerance: the relative error that the load steps may cause in a plastic zone. fastvem chooses the
                steps automatically. With None, each step is as long as Newton's method allows.

        >>> problem.solve("scipy")
        <Solution of 54 unknowns by scipy>
        >>> problem.pressure("top", lambda x, y: x**2)
        >>> problem.solve(tolerance=0.02).relative_error < 0.02
        True
        """
        if self._cases:
            raise ModelError(
                f"the problem has {listed('load case', list(self._cases))}: call solve_cases() or solve_sequence()"
            )
        case, target, levels = self._case(), checked_target(tolerance, max_unknowns), checked_factors(factors)
        path_tolerance = checked_path_tolerance(path_tolerance, tolerance)
        refuse_reversed_bearings(case, levels)
        warn_of_scaled_weight(case, levels)
        if self._is_nonlinear:
            path = Path([through([Waypoint(0, each) for each in levels])], path_tolerance)
            return self._solve([case], solver, target, path=path)[-1]
        if factors is None:
            return self._solve([case], solver, target)[0]
        scalable = without_initial_state(case)
        cases = [case, scalable] if len(scalable.loads) < len(case.loads) else [case]
        return linear_increments(levels, len(cases) > 1, partial(self._solve, cases, solver, target))

    def solve_cases(
        self,
        solver: str = "auto",
        tolerance: float | None = None,
        max_unknowns: int | None = None,
        *,
        combinations: Mapping[str, Mapping[str, float]] | None = None,
        path_tolerance: float | None = PATH_TOLERANCE,
    ) -> dict[str, Solution]:
        """Solve every load case, and return a dict of the solutions by name.

        Each case starts from the unloaded body. To apply the cases one after another, use `solve_sequence`. Cases that
        constrain the same DOFs share one set-up of the solver.

        Args:
            solver, tolerance, max_unknowns, path_tolerance: as in `solve`. All cases share one refined mesh.
            combinations: for each combination's name, a dict of factors by load case. Each combination also gets a
                solution, which must meet the tolerance. The problem's own loads act in every case, so a combination
                multiplies them by the sum of its factors.

        >>> problem.load_case("snow").pressure("top", 2)
        >>> problem.load_case("sun").temperature(30)
        >>> list(problem.solve_cases())
        ['snow', 'sun']
        """
        cases, target = self._all_cases(), checked_target(tolerance, max_unknowns)
        if combinations:
            self._refuse_nonlinear("a combination of load cases", "solutions cannot be added. Make it a load case")
        factors = combination_factors(combinations, list(self._cases))
        if actions_of(self._support_records, self._case()):
            warn_of_lone_factors(factors)
        courses = [through([Waypoint(index, name=name)]) for index, name in enumerate(self._cases)]
        path = Path(courses, checked_path_tolerance(path_tolerance, tolerance))
        solutions = self._solve(cases, solver, target, factors, path)
        return dict(zip([*self._cases, *factors], solutions, strict=True))

    def _all_cases(self) -> list[Case]:
        if not self._cases:
            raise ModelError("the problem has no load cases: make them with load_case(name), or call solve()")
        return [self._case(each) for each in self._cases.values()]

    def solve_sequence(
        self,
        solver: str = "auto",
        tolerance: float | None = None,
        max_unknowns: int | None = None,
        *,
        path_tolerance: float | None = PATH_TOLERANCE,
    ) -> dict[str, Solution]:
        """Solve the load cases in order, and return a dict of the solutions by name.

        Each case starts where the previous case ended, and gives the total loads at its own end. The previous loads
        decrease as the new loads grow, so a case without loads unloads the body. The problem's own loads act in every
        case.

        Args:
            solver, tolerance, max_unknowns, path_tolerance: as in `solve`.

        >>> problem.load_case("pressed").pressure("top", 2)
        >>> released = problem.load_case("released")
        >>> len(problem.solve_sequence()["released"].increments)
        2
        """
        cases, target = self._all_cases(), checked_target(tolerance, max_unknowns)
        warn_of_lost_initial_state(cases, list(self._cases))
        warn_of_undone_assembly(cases, list(self._cases), len(self._loads))
        waypoints = [Waypoint(index, name=name) for index, name in enumerate(self._cases)]
        solutions = self._solve(
            cases, solver, target, path=Path([through(waypoints)], checked_path_tolerance(path_tolerance, tolerance))
        )
        if not self._is_nonlinear:
            as_increments(solutions, [1.0] * len(cases), range(1, len(cases) + 1))
        return dict(zip(self._cases, solutions, strict=True))

    def limit_load(
        self,
        solver: str = "auto",
        tolerance: float | None = None,
        max_unknowns: int | None = None,
        *,
        case: str | None = None,
    ) -> LimitLoad:
        """Raise the loads until the body collapses, and return a `LimitLoad`.

        At large strain, the limit load is the load at which the body first becomes unstable. Temperatures and
        prescribed motions are applied first, and are not raised.

        Args:
            solver, max_unknowns: as in `solve`.
            tolerance: the allowed relative error of the factor. fastvem refines the mesh until the estimate is below
                it.
            case: the name of a load case. fastvem then applies the problem's own loads first, and raises only the loads
                of that case.

        >>> bar = fv.Problem(mesh, fv.ElastoPlastic(200e3, 0.3, 250), plane="stress")
        >>> bar.roller("left")
        >>> bar.roller("bottom")
        >>> bar.traction("right", (100, 0))
        >>> round(bar.limit_load().factor, 3)
        2.5
        """
        if case is None and self._cases:
            raise ModelError(f"the problem has {listed('load case', list(self._cases))}: give limit_load one as `case`")
        check_can_collapse(self._materials)
        cases = [self._case()] if case is None else preloaded(self._case(), self._named_case(case))
        target = checked_target(tolerance, max_unknowns)
        target = target and target._replace(is_for_limit_load=True)
        solution = self._solve(cases, solver, target, path=Path([to_collapse], None))[-1]
        if target is None:
            warn_of_coarse_limit(solution)
        return LimitLoad(solution.factor, solution)

    def _named_case(self, name: str) -> Case:
        if not (isinstance(name, str) and name in self._cases):
            raise ModelError(unknown("load case", name, self._cases))
        return self._case(self._cases[name])

    def _solve(
        self,
        cases: list[Case],
        solver: str,
        target: Target | None,
        combinations: Mapping[Any, Floats] | None = None,
        path: Path | None = None,
    ) -> list[Solution]:
        """As Solving.solve. A linear model needs no path."""
        check_solver(solver, has_contact=self._has_contact)
        self._warn_of_stored()
        stated = self._mesh, self._materials, self._support_records, self._watches
        solving = Solving(*stated, self._assembler, self._discretised)
        self._increments = []
        try:
            return solving.solve(cases, solver, target, combinations or {}, path if self._is_nonlinear else None)
        except BaseException as error:
            self._increments = getattr(error, "increments", [])
            raise

    def _warn_of_stored(self) -> None:
        if self._stored_unused:
            warn(FileWarning, "the mesh file holds supports or loads that are not used; apply_stored applies them")

    def modes(self, count: int, solver: str = "auto") -> Modes:
        """Compute the lowest natural modes. Every material needs a `density`.

        The rigid-body motions of a free body come first, with a frequency of 0. At order 1 the mass is lumped.

        Args:
            count: the number of modes.
            solver: as in `solve`, but not "petsc".

        >>> problem.modes(3).shapes.shape
        (3, 27, 2)
        """
        check_solver(solver)
        if solver == "petsc":
            raise ModelError('solver "petsc" is not supported for modes')
        if has_contact(self._support_records):
            raise ModelError(
                "modes are not supported with contact, which may open: mesh the parts as one, or use rollers"
            )
        self._assembler.check_fits()
        model = self._discretised(Case(()))
        self._warn_of_stored()
        warn_of_stress_stiffening(self._loads, self._materials, any(map(is_moving, self._support_records)))
        warn_of_straight_edges(self._mesh, self._space.straightened_cells)
        return solve_modes(model, self._assembler, count, solver)

    def plot(self, case: str | None = None, *, ax: Any = None, path: FilePath | None = None) -> Any:
        """Draw the supports and loads as the solver receives them, and return the matplotlib Axes.

        The title gives the total load, and any unconstrained motion.

        Args:
            case: the name of a load case whose supports and loads are also drawn.
            ax, path: as in `Solution.plot`.

        >>> ax = problem.plot(path="model.png")
        """
        note = f"without {listed('load case', list(self._cases))}" if self._cases else ""
        return plot_model(model_of(self, case), note if case is None else f"load case {case}", ax, path)

    def _repr_html_(self) -> str:
        return model_html(model_of(self, None), list(self._cases))

    def __copy__(self) -> Self:
        duplicate = super().__copy__()
        duplicate._cases = {name: copy.copy(case) for name, case in self._cases.items()}
        return duplicate

    def __repr__(self) -> str:
        supports = counted(sum(call != (FreeBody(),) for call in self._supports), "support")
        cases = f", in {counted(len(self._cases), 'load case')}" if self._cases else ""
        loads = counted(len(self._loads) + sum(len(case._loads) for case in self._cases.values()), "load")
        cells = counted(self._mesh.n_cells, "cell")
        order = f" of order {self._space.order}" if self._space.order > 1 else ""
        plane = described_plane(self._materials.plane)
        return f"<Problem{order} in {plane} on {cells}, with {supports} and {loads}{cases}>"


def model_of(problem: Problem, case: str | None) -> DiscreteModel:
    return problem._discretised(problem._case() if case is None else problem._named_case(case))


def watches_of(problem: Problem) -> tuple[Watch, ...]:
    return problem._watches
