"""Geometric nested dissection: an order of the points that keeps a Cholesky factor sparse.

Cells are halved again and again by straight cuts. The points that both halves share come last.
"""

import numpy as np

from fastvem._types import Floats, Ints
from fastvem.mesh._topology import Cells, Stars
from fastvem.runtime._arrays import stable_order
from fastvem.runtime._jit import kernel, step
from fastvem.runtime._threads import in_parallel
from fastvem.runtime._tiles import Tiles, columns

_DEPTH = 26  # bits of the path to a leaf
_LEAF = 2
_SAMPLE = 127
_TOP_LEVELS = 4  # halved level by level, to make enough independent work for the threads
# Factorising costs the cube of each cut's length. Beyond this it outweighs the time that METIS takes to order.
_MOST_WORK_PER_POINT = 20_000
_DIRECTIONS = np.array([[1.0, 0.0], [0.0, 1.0], [1.0, 1.0], [1.0, -1.0]])
# A row of `spans` is a cell: its middle along each direction, its half-width along each, and its number.
_WIDTHS, _NUMBER = 4, 8


@kernel
def _measure_spans(start: int, stop: int, cells: Cells, directions: Floats, spans: Tiles) -> None:
    points = cells.points
    for cell in range(start, stop):
        for axis in range(_WIDTHS):
            low, high = np.inf, -np.inf
            for corner in range(cells.offsets[cell], cells.offsets[cell + 1]):
                point = cells.connectivity[corner]
                along = directions[axis, 0] * points[point, 0] + directions[axis, 1] * points[point, 1]
                low, high = min(low, along), max(high, along)
            spans[cell, axis], spans[cell, _WIDTHS + axis] = (low + high) / 2, (high - low) / 2
        spans[cell, _NUMBER] = cell


@step
def _sample_median(spans: Tiles, first: int, last: int, axis: int, sample: Floats) -> float:
    count = min(last - first, _SAMPLE if last - first > 2048 else 15)
    for i in range(count):
        value = spans[first + (2 * i + 1) * (last - first) // (2 * count), axis]
        j = i
        while j > 0 and sample[j - 1] > value:
            sample[j] = sample[j - 1]
            j -= 1
        sample[j] = value
    return sample[count // 2]


@step
def _halve(spans: Tiles, first: int, last: int, sample: Floats) -> int:
    """Partition along the direction whose cut passes through fewest cells; returns the second half's start."""
    best_axis, best_cut, least = 0, 0.0, np.inf
    for axis in range(_WIDTHS):
        cut = _sample_median(spans, first, last, axis, sample)
        crossed = below = 0
        for row in range(first, last):
            crossed += abs(spans[row, axis] - cut) < spans[row, _WIDTHS + axis]
            below += spans[row, axis] < cut
        cost = (crossed + 1) / (below * (last - first - below) + 1e-9)
        if cost < least:
            best_axis, best_cut, least = axis, cut, cost
    middle = first
    for row in range(first, last):
        moved = spans[row]
        spans[row] = spans[middle]
        spans[middle] = moved
        middle += moved[best_axis] < best_cut
    return middle if middle > first else (first + last) // 2


@kernel
def _dissect(spans: Tiles, stack: Ints, depth_limit: int, sample: Floats, paths: Ints) -> None:
    """Halve the range in stack[0] = (first, last, depth, path), and give each row its path."""
    top = 0
    while top >= 0:
        first, last, depth, path = stack[top, 0], stack[top, 1], stack[top, 2], stack[top, 3]
        if last - first <= _LEAF or depth == depth_limit:
            for row in range(first, last):
                paths[row] = path
            top -= 1
            continue
        middle = _halve(spans, first, last, sample)
        stack[top, 1], stack[top, 2] = middle, depth + 1
        top += 1
        stack[top, 0], stack[top, 1], stack[top, 2] = middle, last, depth + 1
        stack[top, 3] = path | 1 << (_DEPTH - 1 - depth)


@kernel
def _elimination_keys(start: int, stop: int, stars: Stars, paths: Ints, keys: Ints) -> None:
    """A point belongs to the lowest cut that has all its cells, and cuts follow their two halves."""
    for point in range(start, stop):
        path, differing = paths[stars.cells[stars.offsets[point]]], 0
        for entry in range(stars.offsets[point], stars.offsets[point + 1]):
            differing |= path ^ paths[stars.cells[entry]]
        height = 0
        while differing >> height:
            height += 1
        keys[point] = (path | ((1 << height) - 1)) << 5 | height


def dissection_order(cells: Cells, stars: Stars) -> Ints | None:
    """None where straight cuts are too long, as across thin cells that follow a curve."""
    n_cells = len(cells.offsets) - 1
    spans, paths = columns(np.empty((n_cells, _NUMBER + 1))), np.zeros(n_cells, np.int64)
    in_parallel(_measure_spans, n_cells, cells, _DIRECTIONS, spans)

    def dissect(start: int, stop: int, cuts: Ints, depth: int, depth_limit: int) -> None:
        for first, last in zip(cuts[start:stop], cuts[start + 1 :], strict=False):
            stack = np.tile([first, last, depth, paths[first]], (_DEPTH + 2, 1))
            _dissect(spans, stack, depth_limit, np.empty(_SAMPLE), paths)

    for depth in range(_TOP_LEVELS + 1):
        cuts = np.array([0, *np.flatnonzero(paths[1:] != paths[:-1]) + 1, n_cells])
        in_parallel(dissect, len(cuts) - 1, cuts, depth, depth + 1 if depth < _TOP_LEVELS else _DEPTH, grain=1)

    cell_paths, keys = np.empty_like(paths), np.empty(len(cells.points), np.int64)
    cell_paths[spans.array[:, _NUMBER, 0].astype(np.int64)] = paths
    in_parallel(_elimination_keys, len(keys), stars, cell_paths, keys)
    order = stable_order(keys)
    cut_lengths = np.diff(np.flatnonzero(np.diff(keys[order], prepend=-1, append=-1))).astype(float)
    return order if (cut_lengths**3).sum() <= _MOST_WORK_PER_POINT * len(order) else None
