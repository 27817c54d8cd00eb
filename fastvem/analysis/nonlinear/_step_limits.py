"""How long a converged step might have been. Each limit is a factor on its length, so under 1 it was too long."""

import math
from typing import NamedTuple

from fastvem._types import Floats
from fastvem.analysis.nonlinear._equilibrium import Equilibrium, norm
from fastvem.analysis.nonlinear._newton import Converged

# A step whose result is far from its prediction may have passed a turn of the path, or jumped to another branch.
MOST_DEVIATION = 0.6
_MOST_FORCE_DEVIATION = 0.1  # of the greatest forces, so that a curve shows where the body yields
_ROUNDING = 1e-10  # of the stiffness times the displacement. A motion without stress has only such forces
_LEAST_STEP_FOR_DEVIATION = 0.05  # of a leg, at small strain, where a yield plateau makes any step deviate
_LEAST_STEP_FOR_OVERRUN = 2e-3  # of a leg. A loose body crosses its gap in any step
_LEAST_STEP_FOR_FRICTION = 5  # of a leg, in path tolerances. A node comes to stick in one step, however short
_FIRST_OF_FRICTION = 0.02  # from rest or a touchdown it is a share of the way so far, and at least of this


class StepChange(NamedTuple):
    displacement: Floats
    forces: Floats  # the internal ones
    length: float  # as a fraction of the present leg


class StepLimits:
    def __init__(self, equilibrium: Equilibrium, path_tolerance: float | None) -> None:
        self._equilibrium = equilibrium
        self.path_tolerance = path_tolerance
        self.most_deviation = MOST_DEVIATION
        self.greatest_forces = 0.0  # of the committed steps

    def of_body(self, result: Converged, step: StepChange, last: StepChange | None) -> float:
        """From the deviation from the predictor, and from the error of the plastic flow."""
        equilibrium = self._equilibrium
        if equilibrium.is_linear:
            return math.inf
        noise = 1e-6 * norm(result.state.displacement) + 1e-12 * equilibrium.size * len(step.displacement) ** 0.5
        deviation = norm(step.displacement - result.predicted) / (norm(result.predicted) + noise)
        by_deviation = self.most_deviation / deviation if deviation else math.inf
        if equilibrium.has_large_strain:
            return by_deviation
        if self.path_tolerance is None:
            return math.inf
        square, volume = equilibrium.structure.body.path_error()
        by_error = math.sqrt(self.path_tolerance / math.sqrt(square / volume)) if square else math.inf
        by_forces = self._by_forces(result, step, last)
        if equilibrium.contact:  # no step is short enough to predict that a gap closes
            by_deviation = min(by_deviation, by_forces)
            by_forces = math.inf
        return min(by_error, by_forces, max(by_deviation, _LEAST_STEP_FOR_DEVIATION / step.length))

    def _by_forces(self, result: Converged, step: StepChange, last: StepChange | None) -> float:
        predicted = result.predicted_forces
        if predicted is None:
            assert last is not None
            predicted = step.length / last.length * last.forces
        size = max(
            self.greatest_forces,
            norm(self._equilibrium.resistance(result.state)),
            1e-3 * result.state.scale,
            1e-3 * self._equilibrium.committed.scale,
            _ROUNDING * self._equilibrium.stiffness * norm(result.state.displacement),
        )
        miss = norm(step.forces - predicted)
        return _MOST_FORCE_DEVIATION * size / miss if miss and size else math.inf

    def of_contact(self, result: Converged, length: float, touched_at: float | None) -> float:
        """From the slide of obstacles, and from the error of friction. `touched_at` is None for an older contact."""
        equilibrium, tolerance = self._equilibrium, self.path_tolerance
        if equilibrium.contact is None:
            return math.inf
        contacts = equilibrium.contact.contacts
        has_history = tolerance is not None and (bool(contacts.friction.any()) or not equilibrium.is_linear)
        overrun = contacts.overrun(result.state.displacement, has_history)
        by_overrun = max(1 / overrun, _LEAST_STEP_FOR_OVERRUN / length) if overrun else math.inf
        if tolerance is None or not (error := contacts.friction_error()):
            return by_overrun
        start = equilibrium.committed.t
        way = 1 if touched_at is None else max(start - touched_at, _FIRST_OF_FRICTION * (1 - touched_at))
        by_error = tolerance**0.5 / error
        if by_error < 1 and start == touched_at:
            by_error = 0  # a zone that grows from a point has the same error in a first step of any length
        return min(by_overrun, max(by_error, _LEAST_STEP_FOR_FRICTION * tolerance * way / length))
