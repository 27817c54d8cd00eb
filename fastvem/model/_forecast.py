"""Predicts how far to cut each cell, so that few solves reach a tolerance.

Errors are squares. A cut makes about four parts, and divides a smooth error by 4ᵏ at order k. The part at a singular
point keeps 4^−exponent of it. Cells are cut until none is predicted to have more than one threshold, which gives the
least error for their number.
"""

import math
from typing import NamedTuple

import numpy as np

from fastvem._types import Flags, Floats, Ints
from fastvem.mesh._mesh import Mesh
from fastvem.model._statement import Statement
from fastvem.runtime._arrays import places_in_rows

_WEAKEST_GAIN = 0.5  # an exponent; it also stands in for that of a force too small to matter
_SMALLEST = 1e-10  # width of a cell, over the size of its coordinates
_BISECTIONS = 24


class Prediction(NamedTuple):
    error: float
    added_cells: float


def _of_cells(mesh: Mesh, exponents: Floats) -> Floats:
    """The least of each cell's points. New points are smooth."""
    at_points = np.append(exponents, np.full(mesh.n_points - len(exponents), np.inf))
    return np.minimum.reduceat(at_points[mesh.connectivity], mesh.offsets[:-1])


def can_be_cut(mesh: Mesh) -> Flags:
    return np.sqrt(mesh.areas) > _SMALLEST * np.abs(mesh.centroids).max()


class Forecast:
    """In the user's numbering. A cell whose error is 0 is not cut for its own sake."""

    def __init__(self, mesh: Mesh, order: int, errors: Floats, exponents: Floats) -> None:
        self._order, self._errors = order, errors
        self._exponents = np.where(exponents < order, np.maximum(exponents, _WEAKEST_GAIN), np.inf)
        rates, has_error = _of_cells(mesh, self._exponents), errors > 0
        is_singular = has_error & np.isfinite(rates)
        self._smooth = np.log(errors[has_error & ~is_singular]) / math.log(4)
        self._singular, self._rates = np.log(errors[is_singular]) / math.log(4), rates[is_singular]

    def _of_smooth(self, powers: Floats, threshold: float) -> Prediction:
        depths = np.maximum(np.ceil((powers - threshold) / (self._order + 1)), 0)
        return Prediction(np.exp2(2 * (powers - self._order * depths)).sum(), (np.exp2(2 * depths) - 1).sum())

    def at(self, threshold: float) -> Prediction:
        """`threshold` is a power of 4."""
        depths = np.maximum(np.ceil((self._singular - threshold) / self._rates), 0).astype(np.int64)
        cells, rings = places_in_rows(depths)
        in_rings = self._of_smooth(self._singular[cells] - self._rates[cells] * rings - self._order - 1, threshold)
        smooth, at_tips = self._of_smooth(self._smooth, threshold), (4 ** (self._singular - self._rates * depths)).sum()
        return Prediction(
            smooth.error + 3 * in_rings.error + at_tips, smooth.added_cells + 3 * (in_rings.added_cells + len(rings))
        )

    def threshold(self, error: float, most_added: float) -> float:
        """The highest that reaches the error, or the lowest that adds no more cells than that."""
        high = float(np.append(self._smooth, self._singular).max())
        low = high - 40
        for _ in range(_BISECTIONS):
            middle = (low + high) / 2
            found = self.at(middle)
            low, high = (middle, high) if found.error <= error or found.added_cells > most_added else (low, middle)
        return low if self.at(low).added_cells <= most_added else high

    def refined(self, statement: Statement, threshold: float, depths: Ints) -> tuple[Statement, Ints]:
        """With the cell that each new one lies in. Each cell is also cut at least as often as `depths` says."""
        errors, origins = self._errors, np.arange(statement.mesh.n_cells)
        chosen = np.flatnonzero((errors > 4**threshold) | (depths > 0))
        while len(chosen := chosen[can_be_cut(statement.mesh)[chosen]]):
            old = statement.mesh
            statement, parents = statement.refined(chosen)
            rates = _of_cells(statement.mesh, self._exponents)
            is_singular = np.isfinite(rates)
            shares = statement.mesh.areas / old.areas[parents]
            kept = shares * 4.0**-self._order
            kept[is_singular] = 4 ** -rates[is_singular] / np.bincount(parents, is_singular)[parents[is_singular]]
            is_cut = np.bincount(parents)[parents] > 1
            errors, origins = errors[parents] * np.where(is_cut, kept, 1), origins[parents]
            depths = depths[parents] - is_cut
            chosen = np.flatnonzero((errors > 4**threshold) | (depths > 0))
        return statement, origins
