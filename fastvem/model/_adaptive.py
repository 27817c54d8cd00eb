"""Solves, estimates and refines until the error is below a tolerance, or says why it is not."""

import functools
import math
import numbers
import time
from typing import NamedTuple

import numpy as np

from fastvem._checks import checked_number
from fastvem._errors import MeshError, ModelError, SolverError, place, warn
from fastvem._types import Floats, Ints
from fastvem.assembly._unknowns import Unknowns
from fastvem.element._higher_workspace import inner_count
from fastvem.model._advice import warn_of_facets, warn_of_point_forces
from fastvem.model._appraisal import Appraisal
from fastvem.model._forecast import Forecast, can_be_cut
from fastvem.model._statement import Statement, solutions_of
from fastvem.results._history import Adapted, Step
from fastvem.results._solution import Solution, record_adaptation, state_of
from fastvem.runtime._limits import available_memory
from fastvem.runtime._orders import is_leading
from fastvem.runtime._progress import notice
from fastvem.runtime._ranks import world

_AIM = 0.9  # of the tolerance, to the power of the order: a near miss would cost a whole solve
_MOST_GROWTH = 6  # of the unknowns in a step. Beyond it a cell's error says too little about its parts
_LEAST_GROWTH = 1.1  # that is worth a last step at a limit
_GRADING = 1.4  # the unknowns of a refined mesh, over those of its forecast cells as plain quadrilaterals
_BYTES = {1: 1300, 2: 1700, 3: 1900, 4: 2100}  # for an unknown under multigrid, with the meshes and results
_PATIENCE, _LEAST_FALL, _MOST_STEPS = 3, 0.9, 40  # so many steps must leave at most this share of the error
_MOST_PEAK_STEPS = 4  # once the tolerance is met
_SETTLED = 2  # tolerances, by which such a step may move a peak
_CAUSES = "Look there for a jump in a prescribed displacement, parts joined at one point, or a material that locks"


class Target(NamedTuple):
    tolerance: float
    max_unknowns: float


class _Limit(NamedTuple):
    unknowns: float
    cause: str


class _Stop(Exception):
    """With the cause."""


def checked_target(tolerance: float | None, max_unknowns: int | None) -> Target | None:
    if tolerance is None:
        if max_unknowns is not None:
            raise ModelError("max_unknowns limits a solve to a tolerance: give a tolerance too")
        return None
    if not checked_number("tolerance", tolerance, positive=True) < 1:
        raise ModelError(f"tolerance is a share, such as 0.01 for 1 %, and must be under 1, not {tolerance}")
    if max_unknowns is None:
        return Target(float(tolerance), math.inf)
    is_number = isinstance(max_unknowns, numbers.Real) and not isinstance(max_unknowns, bool)
    if not (is_number and float(max_unknowns).is_integer() and max_unknowns > 0):
        raise ModelError(f"max_unknowns must be a positive whole number, not {max_unknowns!r:.40}")
    return Target(float(tolerance), int(max_unknowns))


def _percent(share: float) -> str:
    return f"{100 * share:.3g} %"


def _peaks(history: list[Step]) -> list[float]:
    return [step.peak.value for step in history if step.peak]


def _start(earlier: Solution, unknowns: Unknowns, origins: Ints) -> Floats:
    """An earlier displacement at the new nodes."""
    state = state_of(earlier)
    cells = unknowns.layout.cell_order[unknowns.cells_at(np.arange(len(unknowns.positions)))]
    return state.displacement_in(state.layout.cell_rank[origins[cells]], unknowns.positions)


class _Adaptation:
    def __init__(self, statement: Statement, first: list[Solution], solver: str, target: Target, began: float) -> None:
        self._statement, self._solver, self._target = statement, solver, target
        self._order, self._clock = state_of(first[0]).model.unknowns.order, began
        self._errors: list[float] = []
        self._energies: list[float] = []
        self._peak_steps = 0
        self._histories: list[list[Step]] = [[] for _ in first]
        self._take(first)

    def _take(self, solutions: list[Solution]) -> None:
        appraisals = [Appraisal(each, self._statement.mesh.parents, self._target.tolerance) for each in solutions]
        self._solutions, self._appraisals = solutions, appraisals
        self._count, cells = state_of(solutions[0]).outcome.displacement.size, solutions[0].mesh.n_cells
        self._errors.append(max(each.error for each in appraisals))
        self._energies.append(solutions[int(np.argmax([each.error for each in appraisals]))].strain_energy)
        seconds, self._clock = time.perf_counter() - self._clock, time.perf_counter()
        for history, each in zip(self._histories, appraisals, strict=True):
            history.append(Step(cells, self._count, each.reported_error, each.peak, seconds))
        self._reported_error = max(each.reported_error for each in appraisals)
        notice(
            f"step {len(self._errors)}: {cells:,} cells, {self._count:,} unknowns, "
            f"error {_percent(self._reported_error)}, {seconds:.2f} s"
        )

    def _limit(self) -> _Limit:
        free = available_memory()
        if self._solver == "petsc" and not is_leading():
            free = min(world().allgather(free)) // world().size  # each rank holds the model, and all must agree
        by_memory = _Limit(
            free / _BYTES[self._order], f"a finer mesh would not fit in {free / 2**30:.1f} GiB of memory"
        )
        most = self._target.max_unknowns
        return min(by_memory, _Limit(most, f"a finer mesh would have more than max_unknowns = {most:,}"))

    def _check_progress(self, unmet: list[Appraisal]) -> None:
        errors, tolerance, is_small = self._errors, self._target.tolerance, ~can_be_cut(self._statement.mesh)
        worst = max(unmet, key=lambda each: each.error)
        if worst.error**2 * worst.shares[is_small].sum() > tolerance**2:
            raise _Stop(f"the cells at {worst.worst_place} are as small as rounding allows. {_CAUSES}")
        is_level = len(errors) > _PATIENCE and _LEAST_FALL * errors[-_PATIENCE - 1] <= errors[-1]
        if is_level and self._energies[-1] < 0.05 * self._energies[-_PATIENCE - 1]:
            raise _Stop(
                "the error has stopped falling, since the stress falls as fast. The loads may cause no stress at all, "
                "or the cells are too stiff: use a higher order"
            )
        if (is_level and errors[-1] < 1) or len(errors) >= _MOST_STEPS:
            raise _Stop(f"the error has stopped falling, and is greatest at {worst.worst_place}. {_CAUSES}")

    def _finer(self, unmet: list[Appraisal]) -> tuple[Statement, Unknowns, Ints]:
        order, count, limit = self._order, self._count, self._limit()
        aim = _AIM**order * self._target.tolerance
        errors = np.max([each.shares * min(each.error, 10) ** 2 for each in unmet], axis=0)
        goal = errors.sum() * (aim / min(self._errors[-1], 10)) ** 2
        exponents = np.min([each.exponents for each in unmet], axis=0)
        forecast = Forecast(self._statement.mesh, order, errors, exponents)
        for_a_cell = _GRADING * 2 * (2 * order - 1 + inner_count(order))

        # Steps of equal growth lead to the size that is needed, or to the limit.
        room = limit.unknowns - count
        needed = 1 + for_a_cell * forecast.at(forecast.threshold(goal, max(room, 0) / for_a_cell)).added_cells / count
        steps = math.ceil(math.log(needed) / math.log(_MOST_GROWTH))
        allowed = room if steps < 2 else count * (needed ** (1 / steps) - 1)
        at_peaks = np.max([each.peak_cuts.depths for each in self._appraisals], axis=0) * (steps < 2)
        while room > 0 and allowed > 0:
            threshold = forecast.threshold(goal, allowed / for_a_cell)
            forecast_error, added_cells = forecast.at(threshold)
            if steps < 2 and forecast_error > goal and allowed < (_LEAST_GROWTH - 1) * count:
                break
            statement, origins = forecast.refined(self._statement, threshold, at_peaks)
            unknowns = Unknowns(statement.mesh, order)
            if count < unknowns.positions.size <= limit.unknowns:
                return statement, unknowns, origins
            added = max(unknowns.positions.size - count, room)
            allowed, steps, at_peaks = 0.95 * for_a_cell * added_cells * room / added, 1, 0 * at_peaks
        raise _Stop(limit.cause)

    def _finer_at_peaks(self, unsettled: list[Appraisal]) -> tuple[Statement, Unknowns, Ints]:
        mesh, limit = self._statement.mesh, self._limit()
        depths = np.max([each.peak_cuts.depths for each in unsettled], axis=0)
        forecast = Forecast(mesh, self._order, np.zeros(mesh.n_cells), np.full(mesh.n_points, np.inf))
        statement, origins = forecast.refined(self._statement, 0, depths)
        unknowns = Unknowns(statement.mesh, self._order)
        if unknowns.positions.size > limit.unknowns:
            raise _Stop(limit.cause)
        return statement, unknowns, origins

    def _is_unsettled(self, appraisal: Appraisal, history: list[Step]) -> bool:
        depths, is_at_singular_point = appraisal.peak_cuts
        if is_at_singular_point or not depths.any():
            return bool(depths.any()) and len(history) == 1
        if not self._peak_steps:
            return True
        before, last = _peaks(history)[-2:]
        return abs(last - before) > _SETTLED * self._target.tolerance * last

    @property
    def _unsettled(self) -> list[Appraisal]:
        return [
            each for each, own in zip(self._appraisals, self._histories, strict=True) if self._is_unsettled(each, own)
        ]

    def _step(self) -> None:
        if unmet := [each for each in self._appraisals if each.error > self._target.tolerance]:
            self._check_progress(unmet)
        elif self._peak_steps == _MOST_PEAK_STEPS:
            raise _Stop("smaller cells there do not settle it")
        try:
            statement, unknowns, origins = self._finer(unmet) if unmet else self._finer_at_peaks(self._unsettled)
            starts = [functools.partial(_start, each, unknowns, origins) for each in self._solutions]
            solutions = solutions_of(lambda: statement.discretised(unknowns), self._solver, starts=starts)
            self._statement = statement
            self._take(solutions)
            self._peak_steps += not unmet
        except MemoryError:
            raise _Stop("the memory ran out on a finer mesh") from None
        except (MeshError, SolverError) as error:
            raise _Stop(f"on a finer mesh, {error}") from None

    def _warn_of(self, stop: _Stop) -> None:
        if self._errors[-1] > (tolerance := self._target.tolerance):
            what, error = "the error", self._reported_error
            if error <= tolerance:
                what, error = "at a crack's tip the error of K", max(each.worst_tip for each in self._appraisals)
            warn(
                f"the tolerance of {_percent(tolerance)} is not met: {what} is {_percent(error)} "
                f"with {self._count:,} unknowns, and {stop}"
            )
        elif peaks := [each.peak for each in self._unsettled if each.peak and not each.peak_cuts.is_at_singular_point]:
            warn(
                f"the tolerance is met, but the peak stress of {peaks[0].value:.4g} at {place(peaks[0][1:])} "
                f"may be much further off, and {stop}"
            )

    def _kept_growing(self, appraisal: Appraisal, history: list[Step]) -> bool:
        """Tenfold on the way to a stall, or at every step that was to settle it."""
        peaks = _peaks(history)
        if appraisal.error > self._target.tolerance:
            return len(peaks) > _PATIENCE and peaks[-1] > 10 * peaks[-_PATIENCE - 1]
        is_exhausted = self._peak_steps == _MOST_PEAK_STEPS and self._is_unsettled(appraisal, history)
        return is_exhausted and bool((np.diff(peaks[-_MOST_PEAK_STEPS:]) > 0).all())

    def run(self) -> list[Solution]:
        warn_of_facets(self._appraisals[0])
        try:
            while self._errors[-1] > self._target.tolerance or self._unsettled:
                self._step()
        except _Stop as stop:
            self._warn_of(stop)
        warn_of_point_forces(self._appraisals)
        for each, history in zip(self._appraisals, self._histories, strict=True):
            adapted = Adapted(tuple(history), self._statement.origin, self._kept_growing(each, history))
            record_adaptation(each.solution, adapted)
        timings = self._solutions[0].timings
        spent = sum(step.seconds for step in self._histories[0])
        timings["adapting"] = spent - sum(seconds for phase, seconds in timings.items() if "." not in phase)
        return self._solutions


def adapted(statement: Statement, first: list[Solution], solver: str, target: Target, began: float) -> list[Solution]:
    """`first` are the solutions on the statement's own mesh, whose solve began at that time."""
    return _Adaptation(statement, first, solver, target, began).run()
