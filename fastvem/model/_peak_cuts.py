"""The cuts that a solution's peak stress needs. A small part of a large body can have it, and little of the energy."""

import math
from typing import NamedTuple

import numpy as np

from fastvem._types import Flags, Floats, Ints
from fastvem.results._estimate import mean_stiffness
from fastvem.results._peak import Peak
from fastvem.results._singular import Singularities
from fastvem.results._solution import Solution, singular_point_at, singularities_of, state_of

_ALLOWED = 2  # tolerances, of the peak: a cell's stress error that needs no cut
_NEAR_PEAK = 0.6  # of the peak. A cell whose stress cannot reach this does not matter to it
_MOST_ADDED = 5  # cells, for each that there is
_MOST_ANISOTROPY = 16  # it also keeps out the bulk modulus of rubber


class PeakCuts(NamedTuple):
    depths: Ints  # how often to cut each cell
    is_at_singular_point: bool  # then they serve to see whether the peak grows


def _stress_errors(solution: Solution) -> Floats:
    """About the root mean square in each cell, in its stiffest direction."""
    materials, layout = state_of(solution).materials, state_of(solution).layout
    stiffest = np.linalg.eigvalsh(materials.C)[materials.index, -1] * materials.factors
    moduli = np.minimum(stiffest, _MOST_ANISOTROPY * mean_stiffness(materials)) / 2
    return solution.error_estimate * layout.user_cells(np.sqrt(moduli / (layout.areas * materials.relative_thickness)))


def _are_round(solution: Solution, singularities: Singularities, points: Ints) -> Flags:
    are_round = np.zeros(solution.mesh.n_cells, bool)
    are_round[state_of(solution).layout.cell_order[singularities.cells_round(points)]] = True
    return are_round


def peak_cuts(solution: Solution, peak: Peak | None, tolerance: float, is_left_out: Flags) -> PeakCuts:
    if peak is None or not peak.value or not solution.relative_error:
        return PeakCuts(np.zeros(solution.mesh.n_cells, np.int64), False)
    singularities, order = singularities_of(solution), state_of(solution).model.unknowns.order
    if (point := singular_point_at(solution, peak)) is not None:
        return PeakCuts(2 * (_are_round(solution, singularities, np.array([point])) & ~is_left_out), True)
    errors = _stress_errors(solution) / peak.value
    highest = np.maximum.reduceat(solution.nodal_von_mises[solution.mesh.connectivity], solution.mesh.offsets[:-1])
    matters = (errors > _ALLOWED * tolerance) & (highest / peak.value + 3 * errors > _NEAR_PEAK)
    exponents = singularities.exponents
    matters &= ~is_left_out & ~_are_round(solution, singularities, np.flatnonzero((exponents > 0) & (exponents < 1)))
    depths = np.zeros(len(errors), np.int64)
    depths[matters] = np.ceil(np.log2(errors[matters] / tolerance) / order).clip(1, math.ceil(3 / order) + 1)
    while (4**depths - 1).sum() > _MOST_ADDED * len(depths):
        depths = np.minimum(depths, depths.max() - 1)
    return PeakCuts(depths, False)
