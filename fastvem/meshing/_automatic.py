"""Cell sizes from the geometry alone: from curvature, narrow places and corners, graded in between.

A size is the root of a cell's area.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from fastvem._errors import place, warn
from fastvem._types import Floats, Ints
from fastvem.mesh._boxtree import LEAF, box_tree
from fastvem.mesh._curves import as_complex
from fastvem.mesh._hilbert import hilbert_order
from fastvem.meshing._chords import Chords
from fastvem.meshing._outline import Outline
from fastvem.meshing._pieces import feet_within
from fastvem.meshing._spacing import sampled
from fastvem.meshing._walls import VOID
from fastvem.meshing._widths import Widths
from fastvem.runtime._jit import kernel, step
from fastvem.runtime._threads import in_parallel

_TURN = math.tau / 24  # of a curve, along one cell
_CELLS_ACROSS = 4  # a narrow place
_GROWTH = 0.25  # of the size, with distance
_SHARP = math.radians(40)  # a lesser turn of a polygon stands for a curve
# Cells between a joint and the nearest other feature. Stress is singular at tips and inner corners.
_CELLS_AT_TIP, _CELLS_AT_INNER_CORNER, _CELLS_AT_CORNER = 24, 10, 2
# Where a gap closes, sizes stop at these shares of the size by curvature, and of the body's size.
_LEAST_OF_CURVED, _LEAST_OF_BODY = 0.002, 1e-5
_HAIRLINE, _MANY_SAMPLES = 1e-4, 2000  # a layer this thin, of the body's size, and this long is probably a slip


class _Sources(NamedTuple):
    points: Floats
    sizes: Floats
    tree: Floats
    least: Floats  # the least size under each node of the tree


@step
def _bound(sources: _Sources, node: int, x: float, y: float) -> float:
    dx = max(sources.tree[node, 0] - x, x - sources.tree[node, 2], 0.0)
    dy = max(sources.tree[node, 1] - y, y - sources.tree[node, 3], 0.0)
    return sources.least[node] + _GROWTH * math.sqrt(dx * dx + dy * dy)


@kernel
def _graded(start: int, stop: int, sources: _Sources, points: Floats, stack: Ints, sizes: Floats) -> None:
    """Lowers each size to the least of size + growth × distance over the sources."""
    leaves, best = len(sources.tree) // 2, 0
    for point in range(start, stop):
        x, y, top = points[point, 0], points[point, 1], 1
        # The source that was best for the last point prunes most of the tree.
        distance = math.sqrt((sources.points[best, 0] - x) ** 2 + (sources.points[best, 1] - y) ** 2)
        size, stack[0] = min(sizes[point], (1 + 1e-9) * (sources.sizes[best] + _GROWTH * distance)), 1
        while top:
            top -= 1
            node = stack[top]
            if not _bound(sources, node, x, y) < size:
                continue
            if node < leaves:
                is_second_better = _bound(sources, 2 * node + 1, x, y) < _bound(sources, 2 * node, x, y)
                stack[top], stack[top + 1], top = 2 * node + 1 - is_second_better, 2 * node + is_second_better, top + 2
                continue
            for i in range((node - leaves) * LEAF, min((node - leaves + 1) * LEAF, len(sources.sizes))):
                distance = math.sqrt((sources.points[i, 0] - x) ** 2 + (sources.points[i, 1] - y) ** 2)
                if sources.sizes[i] + _GROWTH * distance < size:
                    size, best = sources.sizes[i] + _GROWTH * distance, i
        sizes[point] = size


def _sorted_sources(points: Floats, sizes: Floats) -> _Sources:
    order = hilbert_order(points)
    points, sizes = points[order], sizes[order]
    tree = box_tree(points, points)
    as_boxes = np.column_stack([sizes, sizes])
    return _Sources(points, sizes, tree, box_tree(as_boxes, as_boxes)[:, 0].copy())


def _along_curves(outline: Outline, chords: Chords, widths: Widths, largest: float) -> tuple[Floats, Floats, Floats]:
    """Points, the sizes at them, and those of the points that lie on a hairline layer."""
    with np.errstate(divide="ignore"):
        by_curvature = np.minimum(chords.lengths * _TURN / chords.turns, largest)
    by_curvature = np.maximum(by_curvature, 1e-3 * _LEAST_OF_BODY * outline.size)
    stretches, joints = np.arange(len(outline.beside)), outline.network.ends[chords.stretches]
    middles = (np.searchsorted(chords.stretches, stretches) + np.searchsorted(chords.stretches, stretches, "right")) / 2
    middle_chords = middles.astype(np.int64)
    at_middles = widths.beside(middle_chords, middles % 1 + 1e-3, _CELLS_ACROSS * by_curvature[middle_chords])[0]

    def size_at(rows: Ints, shares: Floats) -> Floats:
        across, met = widths.beside(rows, shares, _CELLS_ACROSS * by_curvature[rows])
        # Towards its tip every wedge gets narrow, and that needs no small cells.
        is_wedge = (joints[rows, None, :, None] == joints[met][:, :, None]).any(axis=(2, 3))
        across = np.where(is_wedge, np.maximum(across, at_middles[chords.stretches[rows]] / 2), across)
        bent = np.where(chords.turns > 0, by_curvature, 0)
        least = np.maximum(_LEAST_OF_CURVED * np.maximum(bent[rows, None], bent[met]), _LEAST_OF_BODY * outline.size)
        return np.minimum(by_curvature[rows], np.nanmin(np.maximum(across / _CELLS_ACROSS, least), axis=1))

    samples = sampled(chords, size_at, 1.6, 2 * largest)
    points = chords.on_curves(samples.chords, samples.shares.mean(axis=1))
    is_hairline = (chords.turns[samples.chords] == 0) & (_CELLS_ACROSS * samples.spacings < _HAIRLINE * outline.size)
    return points, samples.spacings, points[is_hairline & (samples.spacings < largest / 10)]


def _at_joints(outline: Outline, chords: Chords, largest: float) -> Floats:
    network, count = outline.network, len(outline.network.joints)
    rows, ends = np.nonzero(chords.ends < count)
    joints, stretches = chords.ends[rows, ends], chords.stretches[rows]
    away = as_complex(chords.vectors[rows]) * np.exp(1j * chords.tilts[rows, ends]) * (1 - 2 * ends)
    degrees, lengths = np.bincount(joints, minlength=count), np.bincount(chords.stretches, chords.lengths)[stretches]
    shortest, is_on_crack = np.full(count, np.inf), np.bincount(joints, outline.is_crack[stretches], count) > 0
    np.minimum.at(shortest, joints, lengths)

    # Where two stretches meet, the turn is positive if the body, or the first's left side, is convex.
    order = np.argsort(joints, kind="stable")
    first, second = order[degrees[joints[order]] == 2].reshape(-1, 2).T
    has_void_left = outline.beside[stretches[first], ends[first]] == VOID
    turns = np.zeros(count)
    turns[joints[first]] = np.angle(-away[first] / away[second]) * np.where(has_void_left, -1, 1)
    is_interface = np.bincount(joints, (outline.beside[stretches] != VOID).all(axis=1), count) > 0
    is_smooth = (degrees == 2) & (np.abs(turns) < _SHARP)

    cells = np.where(((turns < 0) | is_interface) & (degrees == 2), _CELLS_AT_INNER_CORNER, _CELLS_AT_CORNER)
    cells[is_on_crack & (degrees == 1)] = _CELLS_AT_TIP
    clear = np.minimum(shortest, 8 * largest)
    sharp = np.flatnonzero(~is_smooth)
    feet = feet_within(network.curves, network.pieces(), network.joints[sharp], clear[sharp])
    is_other = (network.ends[feet.sources] != sharp[feet.points, None]).all(axis=1)
    np.minimum.at(clear, sharp[feet.points[is_other]], feet.distances[is_other])
    as_curve = np.bincount(joints, lengths, count) / 2 * _TURN / np.maximum(np.abs(turns), 1e-9)
    return np.maximum(np.where(is_smooth, as_curve, clear / cells), 0.1 * _LEAST_OF_BODY * outline.size)


class AutomaticSizes:
    def __init__(self, outline: Outline, chords: Chords, widths: Widths, largest: float, periodic: bool) -> None:
        points, sizes, self._on_hairlines = _along_curves(outline, chords, widths, largest)
        points = np.concatenate([points, outline.network.joints])
        sizes = np.append(sizes, _at_joints(outline, chords, largest))
        if periodic:
            low, high = outline.bounds[:2], outline.bounds[2:]
            shifts = np.array(list(itertools.product((0, -1, 1), repeat=2))) * (high - low)
            points, sizes = (points + shifts[:, None]).reshape(-1, 2), np.tile(sizes, len(shifts))
            reaches_in = sizes + _GROWTH * np.maximum(low - points, points - high).max(axis=1) <= largest
            points, sizes = points[reaches_in], sizes[reaches_in]
        self._largest, self._sources = largest, _sorted_sources(points, sizes)

    def warn_of_hairlines(self) -> None:
        if len(self._on_hairlines) > _MANY_SAMPLES:
            warn(
                f"a layer near {place(self._on_hairlines[len(self._on_hairlines) // 2])} is thinner than {_HAIRLINE:g} "
                "of the body, and takes a great many cells. If its two sides are meant to be one line, give them the "
                "same digits; if not, give a count of cells"
            )

    def __call__(self, points: Floats) -> Floats:
        sizes, points = np.full(len(points), self._largest), np.ascontiguousarray(points)

        def task(start: int, stop: int) -> None:
            _graded(start, stop, self._sources, points, np.empty(128, np.int64), sizes)

        in_parallel(task, len(points), grain=1024)
        return sizes
