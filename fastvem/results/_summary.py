"""The headline figures of a result, as the command prints them in JSON."""

from typing import Any

import numpy as np

from fastvem._types import Floats
from fastvem.mesh._mesh import layout_of
from fastvem.results._modes import Modes
from fastvem.results._solution import Solution

Summary = dict[str, Any]


def _numbers(values: Floats) -> list[float] | None:
    return values.tolist() if np.isfinite(values).all() else None


def static_summary(solution: Solution, probes: Floats, estimate: bool) -> Summary:
    state = solution._state
    reactions = {label: solution.reaction(label) for label in solution._support_forces.by_label}
    summary = {
        "dofs": state.outcome.displacement.size,
        "solver": solution.solver,
        "max_displacement": float(np.hypot(*solution.displacement.T).max()),
        "max_von_mises": float(solution.von_mises.max()) if state.knows_zz else None,
        "peak": solution.peak()._asdict() if state.knows_zz else None,
        "strain_energy": solution.strain_energy,
        "reactions": {label: [each.fx, each.fy] for label, each in reactions.items()},
        "reaction_moments": {label: each.moment for label, each in reactions.items()},
        "statistics": solution.statistics,
        "timings": solution.timings,
    }
    if estimate:
        summary["error_estimate"] = float(np.linalg.norm(solution.error_estimate))
        summary["relative_error"] = solution.relative_error if np.isfinite(solution.relative_error) else None
    if len(probes):
        found = zip(probes, solution.displacement_at(probes), solution.stress_at(probes), strict=True)
        summary["probes"] = [
            {"at": at.tolist(), "displacement": _numbers(u), "stress": _numbers(s)} for at, u, s in found
        ]
    return summary


def modal_summary(modes: Modes) -> Summary:
    return {
        "dofs": layout_of(modes.mesh).cells.points.size if modes._at_nodes is None else modes._at_nodes[1][0].size,
        "frequencies": modes.frequencies.tolist(),
        "timings": modes.timings,
    }
