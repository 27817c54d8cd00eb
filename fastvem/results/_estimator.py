"""The error estimate of a solution, by the method that suits its order."""

import math
from functools import cached_property

import numpy as np

from fastvem.results._estimate import Estimate, recovery_estimate, relative_to_energy
from fastvem.results._higher_estimate import residual_estimate
from fastvem.results._higher_state import HigherState
from fastvem.results._state import State


class Estimator:
    def __init__(self, state: State) -> None:
        self._state = state

    @cached_property
    def estimate(self) -> Estimate:
        state = self._state
        return residual_estimate(state) if isinstance(state, HigherState) else recovery_estimate(state)

    @cached_property
    def relative_error(self) -> float:
        return relative_to_energy(self._state, math.sqrt(self.estimate.squares.sum()))

    @property
    def above_rounding(self) -> Estimate:
        """The estimate, or zeros if rounding could have made it."""
        return self.estimate if self.relative_error else Estimate(*np.zeros((2, len(self.estimate.squares))))
