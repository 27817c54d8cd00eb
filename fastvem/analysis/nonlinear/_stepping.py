"""Chooses the load steps along a leg: it cuts back after a failure, and controls the error of the path."""

import math
from collections.abc import Callable
from typing import NamedTuple

from fastvem._types import Floats
from fastvem.analysis.nonlinear._equilibrium import Equilibrium, norm
from fastvem.analysis.nonlinear._newton import Cause, Converged, Newton, StepFailed
from fastvem.analysis.nonlinear._path import Leg
from fastvem.analysis.nonlinear._step_limits import MOST_DEVIATION, StepChange, StepLimits
from fastvem.analysis.nonlinear._touchdown import TouchdownSearch

_LEAST_STEP = 1e-3, 1e-5  # of the way so far, at small and at large strain. A column may buckle within the second
_LEAST_FIRST_STEP = 1e-9, 1e-5  # of the first leg, whose loads may be far too great; and of any other
_SAFETY = 0.85
_GROWTHS = (4, 3.0), (8, 1.5), (math.inf, 1.0)  # of the next step, after at most so many iterations
_UNSTABLE_WITHIN = 1e-2, 1e-4  # of the way so far: without a potential, and with one


class _Trial(NamedTuple):
    """A step to try, in fractions of the leg."""

    start: float
    end: float
    length: float
    least: float  # no step from this start is cut back to less
    is_to_touchdown: bool  # an extra step, which does not change the length of the next

    @property
    def is_shortest(self) -> bool:
        return self.length <= 1.5 * self.least


class Stepper:
    def __init__(
        self, equilibrium: Equilibrium, path_tolerance: float | None, record: Callable[[Converged], None]
    ) -> None:
        """`record` is called after each step is committed."""
        self.newton = Newton(equilibrium)
        self.limits = StepLimits(equilibrium, path_tolerance)
        self._equilibrium = equilibrium
        self._record = record
        self._leg: Leg | None = None
        self._last: StepChange | None = None
        self._length = 1.0
        self._touchdowns: TouchdownSearch | None = None
        self._is_first = True
        self._has_stepped = False
        self._has_initial_ramp = False
        self.cut_backs = 0
        self.drift = 0.0  # the greatest of the committed steps
        self.is_stable = True
        self.unstable_from: tuple[Leg, float] | None = None  # the first such state
        self.is_conservative = True  # at that state. If not, the tangent's symmetric part has only suggested it
        self._compliances: list[float] = []

    @property
    def softening(self) -> float:
        """The compliance of the last step, over the least one along this direction of loading."""
        least = min(self._compliances, default=0.0)
        return self._compliances[-1] / least if least else 1.0

    def begin(self, leg: Leg) -> None:
        """The first leg may be begun again, until a step is taken."""
        former = self._leg if self._has_stepped else None
        self._leg = leg
        self._is_first = former is None
        self._equilibrium.begin(leg, is_first=self._is_first)
        self._touchdowns = None
        if (contact := self._equilibrium.contact) and (tolerance := self.limits.path_tolerance) is not None:
            self._touchdowns = TouchdownSearch(contact.contacts, tolerance, is_from_rest=not leg.start.forces)
        ratio = 0.0
        if former and former.is_within_a_case and leg.is_within_a_case and (span := leg.end.forces - leg.start.forces):
            ratio = (former.end.forces - former.start.forces) / span
        else:
            self.newton.forget_tangent()
        is_straight_on = ratio > 0 and former is not None and not self._has_initial_ramp
        self._last = self._last._replace(length=ratio * self._last.length) if is_straight_on and self._last else None
        self._compliances = [each / ratio for each in self._compliances] if is_straight_on else []
        self._length = ratio * self._length if is_straight_on else 1.0
        _, strain, stress = leg.end.model.loading.initial
        self._has_initial_ramp = (self._is_first and bool(strain or stress)) or leg.end.imposed != leg.end.forces

    def follow(self, end: float = 1.0, *, stops_if_unstable: bool = False) -> None:
        """Goes on to that fraction of the leg. Raises the StepFailed of the shortest step."""
        equilibrium = self._equilibrium
        assert self._leg is not None
        self._unstable_at = math.inf  # where a longer step found an unstable state
        self._to_touchdown: float | None = None
        self._may_grow = True
        while equilibrium.committed.t < end:
            trial = self._next_trial(end)
            try:
                result = self.newton.step(trial.end, self._guess(trial.length))
            except StepFailed:
                if not self._can_retry(trial):
                    raise
                self.cut_backs += 1
                continue
            step = StepChange(
                result.state.displacement - equilibrium.committed.displacement,
                equilibrium.resistance(result.state) - equilibrium.resistance(equilibrium.committed),
                trial.length,
            )
            if (limit := self._limit_if_accepted(trial, result, step)) is None:
                self.cut_backs += 1
                continue
            if not (result.is_stable or self.unstable_from):
                self.unstable_from = self._leg, trial.end
                self.is_conservative = equilibrium.is_conservative
            if stops_if_unstable and not result.is_stable:
                return
            self._commit(result, step)
            self._plan_next(trial, result, limit)

    def _next_trial(self, end: float) -> _Trial:
        equilibrium = self._equilibrium
        start = equilibrium.committed.t
        least = max(_LEAST_STEP[equilibrium.has_large_strain] * start, _LEAST_FIRST_STEP[not self._is_first])
        length = max(self._length, least)
        if self._unstable_at < math.inf:  # bisect
            gap = self._unstable_at - start
            length = min(length, gap if gap <= _UNSTABLE_WITHIN[equilibrium.is_conservative] * start else gap / 2)
        length = (end - start) / math.ceil((end - start) / length - 0.1) if length < end - start else end - start
        is_to_touchdown = self._to_touchdown is not None
        length = self._to_touchdown or length
        self._to_touchdown = None
        return _Trial(start, end if start + length > end - 1e-12 else start + length, length, least, is_to_touchdown)

    def _guess(self, length: float) -> Floats | None:
        """At small strain the last step goes on. That needs no solve, and tells which points will yield."""
        if self._last is None or self._equilibrium.has_large_strain or self._equilibrium.is_linear:
            return None
        return length / self._last.length * self._last.displacement

    def _can_retry(self, trial: _Trial) -> bool:
        """After Newton's method has failed. If so, this prepares the next trial."""
        if trial.is_to_touchdown:
            assert self._touchdowns is not None
            self._touchdowns.give_up()
            return True
        if trial.is_shortest:
            if self._guess(trial.length) is None:
                return False
            self._last = None  # a last try, with the elastic predictor
        self._length = trial.length / (2 if trial.start else 4)
        self._may_grow = False
        return True

    def _limit_if_accepted(self, trial: _Trial, result: Converged, step: StepChange) -> float | None:
        """The factor by which a converged step might have been longer. To reject it, this prepares the next trial."""
        equilibrium, touchdowns = self._equilibrium, self._touchdowns
        of_body = self.limits.of_body(result, step, self._last)
        if touchdowns and trial.is_to_touchdown and of_body < 1:
            touchdowns.give_up()
            return None
        if touchdowns and (of_body >= 1 or trial.is_shortest):
            last_length = self._last.length if self._last and trial.start else None
            self._to_touchdown = touchdowns.shorter_step(trial.start, trial.length, last_length)
            if self._to_touchdown:
                return None
        touched_at = touchdowns.touched_at if touchdowns else None
        limit = min(of_body, self.limits.of_contact(result, trial.length, touched_at))
        if limit < 1 - 1e-9 and not trial.is_shortest:
            self._length = trial.length * max(_SAFETY * limit, 0.1)
            return None
        # With an unsymmetric tangent there may be no critical point, and GMRES needs a regular symmetric part.
        within = _UNSTABLE_WITHIN[result.is_stable or equilibrium.is_conservative]
        if self.is_stable and not result.is_stable and trial.length > 1.5 * max(within * trial.start, trial.least):
            self._unstable_at = trial.end
            return None
        if equilibrium.has_large_strain and of_body < MOST_DEVIATION / 4 and trial.start > 0:
            raise StepFailed(Cause.MECHANISM)  # it has jumped to another branch
        return limit

    def _commit(self, result: Converged, step: StepChange) -> None:
        self.is_stable = result.is_stable
        self.drift = max(self.drift, self._equilibrium.drift)
        self.newton.accept(result.state)
        self._has_stepped = True
        self._last = step
        self.limits.greatest_forces = max(self.limits.greatest_forces, norm(self._equilibrium.resistance(result.state)))
        self._compliances.append(norm(step.displacement) / step.length)
        self._record(result)

    def _plan_next(self, trial: _Trial, result: Converged, limit: float) -> None:
        if trial.end >= self._unstable_at - trial.least or not result.is_stable:
            self._unstable_at = math.inf
        if trial.is_to_touchdown:
            return
        growth = next(growth for most, growth in _GROWTHS if result.iterations <= most) if self._may_grow else 1.0
        wanted = min(_SAFETY * limit, growth) * trial.length
        # A step that the leg's end has shortened need not shorten the next.
        self._length = max(wanted, min(self._length, _SAFETY * limit * trial.length)) if self._may_grow else wanted
        self._may_grow = True
