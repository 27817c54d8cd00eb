"""Models on the unit square that are hard for an iteration. They need only NumPy, as the peers use them too."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from benchmarks.worker import LAME

Field = Callable[[np.ndarray, np.ndarray], np.ndarray]
CARBON = {"E1": 14.0, "E2": 0.9, "nu12": 0.3, "G12": 0.45, "angle": 30.0}
RUBBER = 0.4999  # ν
_PIXELS = 512


def _pixels(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Random numbers from 0 to 1, on pixels about as large as a cell."""
    return np.random.default_rng(0).random((_PIXELS, _PIXELS))[(x * _PIXELS).astype(int), (y * _PIXELS).astype(int)]


def _truss(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    is_diagonal = np.minimum(abs(4 * (x + y) % 1 - 0.5), abs(4 * (x - y) % 1 - 0.5)) < 0.06
    return np.where(is_diagonal | (abs(y - 0.5) > 0.47) | (x > 0.95), 1.0, 1e-9)


def _fibres(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.where(np.hypot(30 * x % 1 - 0.5, 30 * y % 1 - 0.5) < 0.36, 1e3, 1.0)


class Model(NamedTuple):
    """Clamped at x = 0, under a downward body force. Fields are taken at the cells' centroids."""

    shape: str = "even"  # of the cells
    material: str = "plain"
    factors: Field | None = None  # on the stiffness
    loaded_from: float = 0.0  # in x


MODELS = {
    "plain": Model(),
    "stretched cells": Model(shape="stretched"),
    "boundary layer": Model(shape="layered"),
    "random stiffness": Model(factors=lambda x, y: 1e3 ** _pixels(x, y)),
    "two random phases": Model(factors=lambda x, y: 1e3 ** _pixels(x, y).round()),
    "truss in a void": Model(factors=_truss, loaded_from=0.96),
    "stiff fibres": Model(factors=_fibres),
    "carbon laminate": Model(material="carbon"),
    "rubber": Model(material="rubber"),
    "adapted mesh": Model(shape="adapted"),
}


def stiffness_of(material: str) -> np.ndarray:
    """C, from (ε_xx, ε_yy, γ_xy). Carbon is in plane stress."""
    if material != "carbon":
        lam, mu = LAME if material == "plain" else (RUBBER / (1 + RUBBER) / (1 - 2 * RUBBER), 0.5 / (1 + RUBBER))
        return np.array([[lam + 2 * mu, lam, 0], [lam, lam + 2 * mu, 0], [0, 0, mu]])
    E1, E2, nu12, G12, angle = CARBON.values()
    c, s = np.cos(np.radians(angle)), np.sin(np.radians(angle))
    to_axes = np.array([[c * c, s * s, c * s], [s * s, c * c, -c * s], [-2 * c * s, 2 * c * s, c * c - s * s]])
    compliance = np.array([[1 / E1, -nu12 / E1, 0], [-nu12 / E1, 1 / E2, 0], [0, 0, 1 / G12]])
    return to_axes.T @ np.linalg.inv(compliance) @ to_axes


def on_cells(model: Model, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The factor and the weight at these centroids."""
    return model.factors(x, y) if model.factors else np.ones(len(x)), (x > model.loaded_from).astype(float)
