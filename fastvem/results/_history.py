"""The steps that led to a solution, and what they say about its peak."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastvem._types import Floats
from fastvem.results._peak import Peak
from fastvem.results._singular import Singularities
from fastvem.results._state import State

_STRONG = 0.8  # an exponent. Weaker corners, as of a polygon that stands for a curve, show only on refined meshes
_EXCITED = 1e-3  # relative error of the cells at a point. Under it the load leaves the corner alone
_SETTLED = 0.005  # the change of a peak whose cells were cut


class Step(NamedTuple):
    """One solve: its `cells` and `unknowns`, its estimated `relative_error`, its von Mises `peak`, and its `seconds`.

    In a solve to a tolerance, the error leaves out the cells round point loads and point supports.
    """

    cells: int
    unknowns: int
    relative_error: float
    peak: Peak | None
    seconds: float


def grows_without_limit(
    state: State, singularities: Singularities, peak: Peak, error_squares: Floats, steps: Sequence[Step]
) -> bool:
    if (point := singularities.point_beside(peak.x, peak.y)) is None:
        return False
    cells, exponent = singularities.cells_round(np.array([point])), singularities.exponents[point]
    if error_squares[cells].sum() < _EXCITED**2 * 2 * state.energies[cells].sum() / state.materials.thickness:
        return False
    before, last = [None, None, *(step.peak for step in steps)][-2:]
    if exponent == 0 or before is None or last is None:
        return bool(exponent < _STRONG)
    is_watched = singularities.point_beside(last.x, last.y) == point
    return not (is_watched and math.isclose(before.value, last.value, rel_tol=_SETTLED))
