"""The perforated plate, for any code: plane stress, E = 1, ν = 0.3, rollers at x = 0 and y = 0, and a unit pull."""

from typing import Any

import numpy as np

LAME = 0.3 / 0.91, 1 / 2.6


def holes_of(side: int) -> list[list[float]]:
    """x, y and r of a hole in each unit square of a square plate, no two alike."""
    random = np.random.default_rng(0)
    centres = np.indices((side, side)).reshape(2, -1).T + 0.5 + random.uniform(-0.1, 0.1, (side**2, 2))
    return np.column_stack([centres, random.uniform(0.2, 0.3, side**2)]).tolist()


def probes_of(holes: list[list[float]]) -> np.ndarray:
    x, y, r = np.transpose(holes)
    return np.column_stack([x, y + 1.002 * r])


def stress_error(found: np.ndarray, job: dict[str, Any], side: int) -> float:
    """The worst of σ_xx at the probes, over its greatest value. A warm-up has no reference."""
    if side != job["mesh"]:
        return 0.0
    reference = np.load(job["reference"])
    return float(np.abs(found - reference).max() / np.abs(reference).max())
