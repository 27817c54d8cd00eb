"""A periodic cell of fibres that are shifted at random from a square array. It needs only NumPy."""

import numpy as np

RADIUS = 0.36
MATERIALS = {"fibre": (10, 0.25), "rest": (1, 0.3)}  # E and ν, in plane strain


def centres_of(columns: int, rows: int) -> list[list[float]]:
    grid = np.mgrid[:columns, :rows].reshape(2, -1).T + 0.5
    return (grid + np.random.default_rng(0).uniform(-0.11, 0.11, grid.shape)).tolist()
