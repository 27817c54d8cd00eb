"""The steps that led to a solution, and what they say about its peak."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastvem._types import Floats
from fastvem.mesh._origin import Origin
from fastvem.results._peak import Peak
from fastvem.results._singular import Singularities
from fastvem.results._state import State

_STRONG = 0.8  # an exponent. The weaker corners of a polygon that stands for a curve show only on refined meshes
_FELT = 0.1  # a force on a point, over what the cells round it carry. A pin that stops a rigid motion has less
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


class Adapted(NamedTuple):
    """What a solve to a tolerance adds to its last solution."""

    steps: tuple[Step, ...]
    origin: Origin
    peak_kept_growing: bool  # as the cells there were cut, whether or not the place is known to be singular


def excited_point(state: State, singularities: Singularities, peak: Peak, error_squares: Floats) -> int | None:
    """The singular point beside a peak, unless the loads leave it alone."""
    if (point := singularities.point_beside(peak.x, peak.y)) is None:
        return None
    cells, forces = singularities.cells_round(np.array([point])), singularities.forces
    twice_energy = 2 * state.energies[cells].sum()
    if singularities.exponents[point] == 0 and forces.energies[forces.points == point].sum() < _FELT**2 * twice_energy:
        return None
    twice_error_energy = error_squares[cells].sum() * state.materials.greatest_thickness
    return point if twice_error_energy >= _EXCITED**2 * twice_energy else None


def grows_without_limit(singularities: Singularities, point: int, steps: Sequence[Step]) -> bool:
    exponent = singularities.exponents[point]
    before, last = [None, None, *(step.peak for step in steps)][-2:]
    if exponent == 0 or before is None or last is None:
        return bool(exponent < _STRONG or point not in singularities.facets())
    is_watched = singularities.point_beside(last.x, last.y) == point
    return not (is_watched and math.isclose(before.value, last.value, rel_tol=_SETTLED))
