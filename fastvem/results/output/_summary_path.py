"""The part of a summary that tells of the load path: its increments, the plastic zone, and how far the body deforms."""

from typing import Any

import numpy as np

from fastvem._types import Floats
from fastvem.element._mean_strain import mean_curls, mean_strains
from fastvem.results._solution import Solution, unwarned_peak
from fastvem.results.fields._measures import strain_sizes
from fastvem.results.fields._state import State
from fastvem.results.peaks._peak import PLASTIC_STRAIN, Extreme
from fastvem.runtime._arrays import upper_quantile

_LARGE_STRAIN, _LARGE_ROTATION = 0.05, 0.1  # linear theory then errs by about 5 % in strain, and in displacement
_NEGLIGIBLE_AREA = 1e-4  # of the body
_LEAST_PLASTIC_STRAIN = 1e-12  # a cell that only touches the yield surface has rounding
_LIMIT_LOAD = "is_at_limit"  # among a solution's statistics


def record_limit(solution: Solution) -> None:
    """Says that this is the last state of a search for the limit load."""
    solution.statistics[_LIMIT_LOAD] = True


def is_at_limit(solution: Solution) -> bool:
    return _LIMIT_LOAD in solution.statistics


def _has_collapsed(solution: Solution) -> bool:
    """Its displacement may have any size. At large strain the limit is the last stable state, which has a true one."""
    return is_at_limit(solution) and not solution._state.materials.has_large_strain


def _upper_quantile(values: Floats, areas: Floats) -> float:
    """The greatest value outside a negligible area. Round a singular point, any limit would be exceeded."""
    return upper_quantile(values, areas, 1 - _NEGLIGIBLE_AREA)


def _strain_and_rotation(state: State) -> tuple[float, float]:
    cells, areas, is_large = state.layout.cells, state.layout.areas, state.materials.has_large_strain
    strain = _upper_quantile(strain_sizes(state.strain), areas)
    if state.materials.is_axisymmetric:
        points, offsets, connectivity = cells
        radial, radii = (np.add.reduceat(each[connectivity, 0], offsets[:-1]) for each in (state.displacement, points))
        strain = max(strain, _upper_quantile(np.abs(np.log1p(radial / radii) if is_large else radial / radii), areas))
    turn = mean_curls(cells, state.displacement)
    angles = np.arctan2(turn, 2 + mean_strains(cells, state.displacement)[:, :2].sum(axis=1)) if is_large else turn / 2
    return strain, _upper_quantile(np.abs(angles), areas)


def deformation_summary(solution: Solution) -> dict[str, Any]:
    """The cells' mean strain and rotation, in the increment that has the most. Small-strain theory needs both small."""
    strain, rotation = np.max([_strain_and_rotation(each._state) for each in solution.increments], axis=0).tolist()
    is_exempt = solution._state.materials.has_large_strain or _has_collapsed(solution)
    is_too_large = not is_exempt and (strain > _LARGE_STRAIN or rotation > _LARGE_ROTATION)
    return {"max_strain": strain, "max_rotation": rotation, "is_deformation_too_large": is_too_large}


def _of_plasticity(solution: Solution) -> dict[str, Any]:
    state = solution._state
    if not state.is_plastic:
        return {}
    volumes = state.areas * state.materials.thickness
    share = volumes[state.plastic_strain > _LEAST_PLASTIC_STRAIN].sum() / volumes.sum()
    peak = unwarned_peak(solution, Extreme.of(PLASTIC_STRAIN))
    return {"peak_plastic_strain": peak._asdict(), "yielded_share": float(share)}


def _of_increment(solution: Solution) -> dict[str, Any]:
    state = solution._state
    counts = ("steps", "newton_iterations", "cut_backs") if "steps" in solution.statistics else ()
    return {
        "factor": solution.factor,
        **{key: solution.statistics[key] for key in counts},
        "max_displacement": float(np.hypot(*solution.displacement.T).max()),
        "peak": unwarned_peak(solution, Extreme.of("von_mises"))._asdict() if state.materials.knows_zz else None,
    } | _of_plasticity(solution)


def path_summary(solution: Solution, lists_increments: bool = True) -> dict[str, Any]:
    """It is empty for a linear model under its plain loads."""
    nonlinearity = solution._state.model.nonlinearity
    increments = solution.increments if lists_increments and not is_at_limit(solution) else [solution]
    if not nonlinearity and solution.factor == 1 and len(increments) == 1:
        return {}
    rows = [_of_increment(each) for each in increments]
    summary = {key: value for key, value in rows[-1].items() if key not in ("max_displacement", "peak")}
    if nonlinearity:
        summary["nonlinearity"] = nonlinearity
    if is_at_limit(solution):
        summary |= {"limit_load": solution.factor, "has_collapsed": _has_collapsed(solution)}
    return summary | ({"increments": rows} if len(rows) > 1 else {})
