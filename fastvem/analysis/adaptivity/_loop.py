"""The adaptive loop: solves, estimates, marks and refines until a tolerance is met, or says why it is not."""

import functools
import math
import numbers
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastvem._checks import checked_number
from fastvem._errors import (
    AccuracyWarning,
    ConvergenceError,
    MeshError,
    ModelError,
    SolverError,
    is_collapse,
    reworded,
    warn,
)
from fastvem._types import Floats, Ints
from fastvem.analysis._static import solve_static
from fastvem.analysis._thin_walls import warn_of_locking_layers
from fastvem.analysis.adaptivity._case_history import CaseHistory, LimitLoads
from fastvem.analysis.adaptivity._contact_requests import requests_for_contacts
from fastvem.analysis.adaptivity._folds import Folds
from fastvem.analysis.adaptivity._indicators import ErrorIndicators, percent
from fastvem.analysis.adaptivity._marks import Marks, are_refinable
from fastvem.analysis.adaptivity._predictor import RefinementPredictor
from fastvem.analysis.adaptivity._refinable import RefinableModel
from fastvem.analysis.adaptivity._requests import (
    RefinementRequest,
    request_for_crack_tips,
    request_for_curves,
    straightened_cells,
)
from fastvem.analysis.adaptivity._thresholds import (
    BYTES_PER_DOF,
    ENERGY_AIM,
    GRADING,
    LEAST_GROWTH,
    MOST_GROWTH,
    MOST_LOCAL_STEPS,
    MOST_LOCAL_STEPS_IN_CONTACT,
    MOST_STEPS,
    NONLINEAR_BYTES_PER_DOF,
    STALL_STEPS,
    STALLED_AREA,
    STALLED_ERROR,
    STALLED_GROWTH,
    STALLED_PEAK_GROWTH,
    VANISHING_ENERGY,
)
from fastvem.analysis.adaptivity._warnings import (
    warn_of_facets,
    warn_of_fitted_kinks,
    warn_of_point_forces,
    warn_of_singular_watches,
    warn_of_straight_edges,
)
from fastvem.analysis.adaptivity._watch import Watch
from fastvem.assembly._model import DiscreteModel
from fastvem.element._polygons import inner_count
from fastvem.element._space import Space
from fastvem.element._spaces import space_on
from fastvem.results._history import AdaptiveRun
from fastvem.results._solution import Solution, record_adaptation, state_of
from fastvem.results._sums import with_combinations
from fastvem.results.singularities._singular import SMOOTH
from fastvem.runtime._limits import available_memory
from fastvem.runtime._mpi_dispatch import is_leading
from fastvem.runtime._progress import notice
from fastvem.runtime._ranks import world

_CAUSES = "Look there for a jump in a prescribed displacement, parts joined at one point, or a material that locks"
_THERMAL_CAUSES = "Look there for a jump in a fixed temperature, or parts joined at one point"


class Target(NamedTuple):
    tolerance: float
    max_unknowns: float
    watches: tuple[Watch, ...] = ()
    # Gives those sums of the load cases' solutions whose moduli must meet the tolerance.
    moduli: Callable[[list[Solution]], list[Solution]] | None = None
    combinations: tuple[Floats, ...] = ()  # the factors on the load cases. Their solutions follow those of the cases
    # Solves the models of a finer mesh, unless they are linear load cases.
    solve: Callable[[Callable[[], list[DiscreteModel]]], list[Solution]] | None = None
    is_for_limit_load: bool = False


class _Limit(NamedTuple):
    unknowns: float
    cause: str


class _Stop(Exception):
    """Refinement cannot go on. The text is the cause, for the warning."""


def checked_target(tolerance: float | None, max_unknowns: int | None) -> Target | None:
    if tolerance is None:
        if max_unknowns is not None:
            raise ModelError("max_unknowns limits a solve to a tolerance: give a tolerance too")
        return None
    if not checked_number("tolerance", tolerance, positive=True) < 1:
        raise ModelError(f"tolerance is a fraction, such as 0.01 for 1 %, and must be under 1, not {tolerance}")
    if max_unknowns is None:
        return Target(float(tolerance), math.inf)
    is_number = isinstance(max_unknowns, numbers.Real) and not isinstance(max_unknowns, bool)
    if not (is_number and float(max_unknowns).is_integer() and max_unknowns > 0):
        raise ModelError(f"max_unknowns must be a positive whole number, not {max_unknowns!r:.40}")
    return Target(float(tolerance), int(max_unknowns))


def _interpolated(earlier: Solution, space: Space, origins: Ints) -> Floats:
    """An earlier displacement at the new nodes."""
    state = state_of(earlier)
    cells = space.layout.cell_order[space.cells_at(np.arange(len(space.positions)))]
    return state.displacement_in(state.layout.cell_rank[origins[cells]], space.positions)


class _AdaptiveLoop:
    def __init__(
        self, definition: RefinableModel, first: list[Solution], solver: str, target: Target, began: float
    ) -> None:
        self._definition = definition
        self._solver = solver
        self._target = target
        self._order = state_of(first[0]).space.order
        self._clock = began
        self._errors: list[float] = []
        self._energies: list[float] = []
        self._local_steps: list[tuple[float, int]] = []  # the worst error of a peak and the unknowns, before each
        self._histories = [CaseHistory(each, target.watches) for each in first]
        self._folds = Folds()
        self._limit_loads = LimitLoads(target.tolerance) if target.is_for_limit_load else None
        self._accept(first)

    def _completed(self, indicators: ErrorIndicators) -> ErrorIndicators:
        if self._limit_loads is None:
            return indicators.with_local_errors()
        return indicators.for_limit_load(self._limit_loads.error_with(indicators.solution))

    def _accept(self, solutions: list[Solution]) -> None:
        first_cells = self._definition.mesh.parents
        tolerance = self._target.tolerance
        for solution in solutions:
            record_adaptation(solution, AdaptiveRun(self._definition.origin, tolerance))
        self._solutions = solutions
        is_kept = self._folds.kept_cells(solutions)
        self._dofs = state_of(solutions[0]).model.dof_count
        self._of_cases = [self._completed(ErrorIndicators(each, first_cells, tolerance, is_kept)) for each in solutions]
        sums = self._target.moduli(solutions) if self._target.moduli else []
        of_moduli = [ErrorIndicators(each, first_cells, tolerance).for_modulus() for each in sums]
        self._indicators = self._of_cases + of_moduli
        self._worst = max(self._indicators, key=lambda each: each.error)
        self._errors.append(self._worst.error)
        self._energies.append(state_of(self._worst.solution).plane_energies.sum())
        self._known_requests: list[RefinementRequest] | None = None

        seconds = time.perf_counter() - self._clock
        self._clock += seconds
        for history, indicators in zip(self._histories, self._of_cases, strict=True):
            history.add(indicators, seconds)
        error = max(each.reported_error for each in self._of_cases)
        notice(
            f"step {len(self._errors)}: {solutions[0].mesh.n_cells:,} cells, {self._dofs:,} unknowns, "
            f"error {percent(error)}, {seconds:.2f} s"
        )

    @property
    def _requests(self) -> list[RefinementRequest]:
        """Computed on demand, since they are not needed while the energy is several steps from its tolerance."""
        if self._known_requests is None:
            requests = [request_for_curves(self._solutions[0])]
            for history, indicators in () if self._limit_loads else zip(self._histories, self._of_cases, strict=True):
                requests += [
                    request_for_crack_tips(indicators),
                    *requests_for_contacts(indicators.solution, self._target.tolerance),
                    *history.requests(indicators, self._target.tolerance, len(self._local_steps)),
                ]
            requests = [
                each._replace(marks=self._folds.without_kept(each.marks, self._definition.mesh)) for each in requests
            ]
            self._known_requests = [
                each for each in requests if each.error or each.marks.cells(self._definition.mesh).any()
            ]
        return self._known_requests

    @property
    def _local_marks(self) -> Marks:
        return Marks.joined([Marks.none(self._definition.mesh.n_cells), *(each.marks for each in self._requests)])

    def _limit(self) -> _Limit:
        free = available_memory()
        if self._solver == "petsc" and not is_leading():
            free = min(world().allgather(free)) // world().size  # each rank holds the model, and all must agree
        by_memory = _Limit(
            free / (BYTES_PER_DOF[self._order] + (self._target.solve is not None) * NONLINEAR_BYTES_PER_DOF),
            f"a finer mesh would not fit in {free / 2**30:.1f} GiB of memory",
        )
        most = self._target.max_unknowns
        return min(by_memory, _Limit(most, f"a finer mesh would have more than max_unknowns = {most:,}"))

    def _check_progress(self) -> None:
        errors, worst, mesh = self._errors, self._worst, self._definition.mesh
        causes = _THERMAL_CAUSES if self._definition.materials.is_thermal else _CAUSES
        if min(worst.error, 10) ** 2 * worst.shares[~are_refinable(mesh)].sum() > self._target.tolerance**2:
            raise _Stop(f"the cells at {worst.worst_place} are as small as rounding allows. {causes}")
        # The first estimates of a limit load's error are guesses.
        has_stalled = (
            len(errors) > STALL_STEPS * (2 if self._limit_loads else 1)
            and STALLED_ERROR * errors[-STALL_STEPS - 1] <= errors[-1]
        )
        if has_stalled and self._energies[-1] < VANISHING_ENERGY * self._energies[-STALL_STEPS - 1]:
            raise _Stop(
                "the error has stopped falling, since the stress falls as fast. The loads may cause no stress at all, "
                "or the cells are too stiff: use a higher order"
            )
        # While a coarse mesh takes on the shape of a thin part, the error may rise for a few cheap steps.
        cell = worst.shares.argmax()
        is_tiny = mesh.areas[cell] < STALLED_AREA * self._definition.origin.mesh.areas[mesh.parents[cell]]
        is_costly = has_stalled and self._dofs > STALLED_GROWTH * self._histories[0].steps[-STALL_STEPS - 1].unknowns
        if (has_stalled and errors[-1] < 1 and (is_tiny or is_costly)) or len(errors) >= MOST_STEPS:
            raise _Stop(f"the error has stopped falling, and is greatest at {worst.worst_place}. {causes}")

    def _dofs_of(self, space: Space) -> int:
        return len(space.positions) * self._definition.materials.dofs_per_node

    def _space_on(self, definition: RefinableModel, origins: Ints) -> Space:
        coarser = state_of(self._solutions[0]).space, origins
        return space_on(definition.mesh, self._order, definition.materials, coarser)

    def _finer(self, unmet: list[ErrorIndicators]) -> tuple[RefinableModel, Space, Ints]:
        """The next mesh for the error in energy, its space, and the parent of each cell."""
        order, dofs = self._order, self._dofs
        limit = self._limit()
        aim = ENERGY_AIM**order * self._target.tolerance
        errors = np.max([each.shares * min(each.error, 10) ** 2 for each in unmet], axis=0)
        goal = errors.sum() * (aim / min(self._errors[-1], 10)) ** 2
        exponents = np.min([each.exponents for each in unmet], axis=0)
        if self._definition.materials.has_large_strain:  # a corner is refined by degrees, until it is about to fold
            exponents[:] = SMOOTH
        predictor = RefinementPredictor(self._definition.mesh, order, errors, exponents)
        dofs_per_cell = GRADING * self._definition.materials.dofs_per_node * (2 * order - 1 + inner_count(order))

        # Steps of equal growth lead to the size that is needed, or to the limit.
        room = limit.unknowns - dofs
        most_cells = max(room, 0) / dofs_per_cell
        needed = 1 + dofs_per_cell * predictor.at(predictor.threshold(goal, most_cells, most_cells)).added_cells / dofs
        steps = math.ceil(math.log(needed) / math.log(MOST_GROWTH))
        allowed = room if steps < 2 else dofs * (needed ** (1 / steps) - 1)
        no_marks = Marks.none(self._definition.mesh.n_cells)
        marks = self._local_marks if steps < 2 else no_marks
        while room > 0 and allowed > 0:
            threshold = predictor.threshold(goal, allowed / dofs_per_cell, most_cells)
            predicted_error, added_cells = predictor.at(threshold)
            if steps < 2 and predicted_error > goal and allowed < (LEAST_GROWTH - 1) * dofs:
                break
            definition, origins = predictor.refined(self._definition, threshold, marks)
            space = self._space_on(definition, origins)
            if definition is not self._definition and self._dofs_of(space) <= limit.unknowns:
                return definition, space, origins
            # The mesh came out larger than predicted, so try again with fewer cells.
            added = max(self._dofs_of(space) - dofs, room)
            allowed = 0.95 * dofs_per_cell * added_cells * room / added
            most_cells = allowed / dofs_per_cell
            steps = 1
            marks = no_marks
        raise _Stop(limit.cause)

    def _finer_locally(self) -> tuple[RefinableModel, Space, Ints]:
        """The same for the peaks, crack tips and curves, once the energy has met the tolerance."""
        mesh, steps = self._definition.mesh, self._local_steps
        limit = self._limit()
        steps.append((max(each.error for each in self._requests), self._dofs))
        error_before, dofs_before = steps[max(len(steps) - 1 - STALL_STEPS, 0)]
        is_wasted = (
            len(steps) > STALL_STEPS
            and steps[-1][0] > error_before / 2
            and self._dofs > STALLED_PEAK_GROWTH * dofs_before
        )
        most_steps = MOST_LOCAL_STEPS_IN_CONTACT if state_of(self._solutions[0]).contacts else MOST_LOCAL_STEPS
        if is_wasted or len(steps) > most_steps or not self._local_marks.cells(mesh).any():
            raise _Stop("smaller cells there do not settle it")
        predictor = RefinementPredictor(mesh, self._order, np.zeros(mesh.n_cells), np.full(mesh.n_points, np.inf))
        definition, origins = predictor.refined(self._definition, 0, self._local_marks)
        space = self._space_on(definition, origins)
        if self._dofs_of(space) > limit.unknowns:
            raise _Stop(limit.cause)
        return definition, space, origins

    def _step(self) -> None:
        if unmet := [each for each in self._indicators if each.error > self._target.tolerance]:
            self._check_progress()
        try:
            definition, space, origins = self._finer(unmet) if unmet else self._finer_locally()
            guesses = [functools.partial(_interpolated, each, space, origins) for each in self._solutions]
            solve = self._target.solve or functools.partial(solve_static, solver=self._solver, guesses=guesses)
            solutions = solve(lambda: definition.discretised(space))
            self._definition = definition
            self._accept(with_combinations(solutions, self._target.combinations))
        except MemoryError:
            raise _Stop("the memory ran out on a finer mesh") from None
        except (MeshError, SolverError) as error:
            if is_collapse(error):  # the coarser mesh's result would be on the unsafe side
                raise reworded(error, f"on a finer mesh, {error}") from None
            if not (isinstance(error, ConvergenceError) and self._folds.keep_all(self._solutions)):
                raise _Stop(f"on a finer mesh, {error}") from None
            self._accept(self._solutions)

    def _refine(self) -> bool:
        """Returns whether the tolerance is met."""
        tolerance = self._target.tolerance
        try:
            while self._errors[-1] > tolerance or self._requests:
                self._step()
        except _Stop as stop:
            if self._errors[-1] > tolerance:
                shortfall = self._worst.shortfall
                warn(
                    AccuracyWarning,
                    f"the tolerance of {percent(tolerance)} is not met: {shortfall} "
                    f"with {self._dofs:,} unknowns, and {stop}",
                )
                return False
            if shortfall := max(self._requests, key=lambda each: (each.error, each.shortfall)).shortfall:
                warn(AccuracyWarning, f"the tolerance in energy is met, but {shortfall}, and {stop}")
                return False
        return True

    def run(self) -> list[Solution]:
        warn_of_facets(self._of_cases[0])
        is_met = self._refine()
        warn_of_straight_edges(self._definition.mesh, straightened_cells(self._solutions[0]))
        if not self._definition.materials.is_thermal:
            warn_of_point_forces(self._of_cases)
            is_met &= not self._folds.warn(self._solutions, self._target.tolerance)
            warn_of_fitted_kinks(self._solutions[0])
            warn_of_singular_watches(self._solutions, self._target.watches)
            for solution in self._solutions:
                warn_of_locking_layers(solution)
        self._record(is_met)
        return self._solutions

    def _record(self, is_met: bool) -> None:
        tolerance = self._target.tolerance
        # To count as unbounded, a peak must grow tenfold. If the steps were made to settle it, less is enough.
        has_refined_for_peaks = self._errors[-1] <= tolerance and len(self._local_steps) > STALL_STEPS
        least_growth = 1 + 4 * tolerance if has_refined_for_peaks else 10
        for solution, history in zip(self._solutions, self._histories, strict=True):
            last = history.steps[-1]
            steps = *history.steps[:-1], last._replace(seconds=last.seconds + time.perf_counter() - self._clock)
            growing = () if is_met else history.growing(STALL_STEPS, least_growth)
            record_adaptation(solution, AdaptiveRun(self._definition.origin, tolerance, steps, is_met, growing))
        timings = self._solutions[0].timings
        spent = sum(step.seconds for step in self._solutions[0].history)
        timings["adapting"] = spent - sum(seconds for phase, seconds in timings.items() if "." not in phase)


def solve_to_tolerance(
    definition: RefinableModel, first: list[Solution], solver: str, target: Target, began: float
) -> list[Solution]:
    """`first` are the solutions on the definition's mesh, whose solve began at that time."""
    first = with_combinations(first, target.combinations)
    return _AdaptiveLoop(definition, first, solver, target, began).run()
