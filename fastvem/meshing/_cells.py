"""Each seed's Voronoi cell, cut from a box by its neighbours' bisectors, and its centroid inside the domain.

Cells are found one by one, relative to their own seed, so threads share nothing.
"""

import math
from typing import NamedTuple

import numpy as np

from fastvem._types import Flags, Floats, Ints
from fastvem.mesh._boxtree import LEAF, next_leaf
from fastvem.mesh._polygon import area_moments, segment_distance_squared
from fastvem.runtime._jit import kernel, step

HINTS = 8
ROOM = 4096  # vertices of one cell while it is cut
BOX = -1  # in place of a neighbour


class Seeds(NamedTuple):
    points: Floats
    tree: Floats
    hints: Ints  # (n, HINTS): the neighbours at the step before, which are likely to be so again
    slopes: Floats  # of the log density; empty for a uniform mesh
    box: Floats


class Segments(NamedTuple):
    starts: Floats
    ends: Floats
    tree: Floats


class Scratch(NamedTuple):
    """Four polygons: the cell and its next state, then a shadow and its next state."""

    x: Floats  # (4, ROOM)
    y: Floats
    across: Ints  # the seed beyond the edge that starts at each vertex
    tried: Ints  # for each seed, one more than the last cell it was tried on
    stack: Ints


class Diagram(NamedTuple):
    """Vertices and neighbours of consecutive cells; with no room, only the counts."""

    counts: Ints
    vertices: Floats
    across: Ints


@step
def _cut(work: Scratch, source: int, target: int, count: int, nx: float, ny: float, limit: float, label: int) -> int:
    """Keep the part of a convex polygon where n·p ≤ limit; returns its vertex count."""
    x, y, across = work.x, work.y, work.across
    kept, last = 0, count - 1
    ax, ay, edge = x[source, last], y[source, last], across[source, last]
    before = nx * ax + ny * ay - limit
    for i in range(min(count, ROOM - 8)):
        bx, by = x[source, i], y[source, i]
        now = nx * bx + ny * by - limit
        if (before > 0) != (now > 0):
            t = before / (before - now)
            x[target, kept], y[target, kept] = ax + t * (bx - ax), ay + t * (by - ay)
            across[target, kept] = label if now > 0 else edge
            kept += 1
        ax, ay, edge, before = bx, by, across[source, i], now
        x[target, kept], y[target, kept], across[target, kept] = bx, by, edge
        kept += now <= 0
    return kept


@step
def _box_distance_squared(tree: Floats, node: int, x: float, y: float) -> float:
    dx = max(tree[node, 0] - x, x - tree[node, 2], 0.0)
    dy = max(tree[node, 1] - y, y - tree[node, 3], 0.0)
    return dx * dx + dy * dy


@step
def _voronoi_cell(seeds: Seeds, own: int, work: Scratch) -> tuple[int, int, float]:
    """Returns which polygon of the scratch holds the cell, its vertex count and its squared radius.

    It tries the hints, then climbs the tree from its own leaf, entering only the boxes that are
    nearer to some vertex than the seed is.
    """
    points, tree, x, y, stack = seeds.points, seeds.tree, work.x, work.y, work.stack
    sx, sy, leaves = points[own, 0], points[own, 1], len(tree) // 2
    for i in range(4):
        x[0, i], y[0, i], work.across[0, i] = seeds.box[(i + 1) & 2] - sx, seeds.box[(i & 2) + 1] - sy, BOX
    current, count, radius = 0, 4, np.inf
    work.tried[own] = own + 1
    climbed = stack[0] = leaves + own // LEAF
    top, first = 1, -1
    while True:
        for slot in range(HINTS if first < 0 else min(LEAF, len(points) - first)):
            other = np.uint32(seeds.hints[own, slot] if first < 0 else first + slot)
            qx, qy = points[other, 0] - sx, points[other, 1] - sy
            squared = qx * qx + qy * qy
            if squared < 4 * radius and work.tried[other] != own + 1:
                work.tried[other] = own + 1
                farthest = 0.0
                for i in range(count):
                    farthest = max(farthest, qx * x[current, i] + qy * y[current, i])
                if farthest > squared / 2:
                    count = _cut(work, current, 1 - current, count, qx, qy, squared / 2, np.int64(other))
                    current = 1 - current
        radius = 0.0
        for i in range(count):
            radius = max(radius, x[current, i] * x[current, i] + y[current, i] * y[current, i])
        first = -1
        while first < 0:
            if top:
                top -= 1
                node = stack[top]
            elif climbed > 1:
                node, climbed = climbed ^ 1, climbed >> 1
            else:
                return current, count, radius
            if _box_distance_squared(tree, node, sx, sy) >= 4 * radius:
                continue
            reaches = False
            for i in range(count):
                vx, vy = x[current, i], y[current, i]
                reaches |= _box_distance_squared(tree, node, sx + vx, sy + vy) < vx * vx + vy * vy
            if reaches and node >= leaves:
                first = (node - leaves) * LEAF
            elif reaches:
                nearer = _box_distance_squared(tree, 2 * node + 1, sx, sy) < _box_distance_squared(
                    tree, 2 * node, sx, sy
                )
                stack[top], stack[top + 1], top = 2 * node + 1 - nearer, 2 * node + nearer, top + 2


@step
def _visible_moments(
    sx: float, sy: float, outline: Segments, work: Scratch, cell: int, count: int, radius: float
) -> tuple[float, float, float, bool]:
    """∫ 1, x and y over what the seed can see of its cell, and whether the outline comes near.

    Each segment through which a ray from the seed would leave the domain casts a shadow, which is taken off.
    """
    x, y = work.x[cell], work.y[cell]
    area, moment_x, moment_y = area_moments(x, y, count)
    x0, x1, y0, y1 = sx, sx, sy, sy
    for i in range(count):
        x0, x1, y0, y1 = min(x0, sx + x[i]), max(x1, sx + x[i]), min(y0, sy + y[i]), max(y1, sy + y[i])
    near, shade = False, len(work.x) - 2
    leaf = next_leaf(outline.tree, np.int64(-1), x0, y0, x1, y1)
    while leaf >= 0:
        for segment in range(leaf, min(leaf + LEAF, len(outline.starts))):
            ax, ay = outline.starts[segment, 0] - sx, outline.starts[segment, 1] - sy
            bx, by = outline.ends[segment, 0] - sx, outline.ends[segment, 1] - sy
            if segment_distance_squared(ax, ay, bx, by) <= 1.001 * radius:
                near, facing = True, ax * by - ay * bx
                if facing > 0:
                    left = _cut(work, cell, shade, count, ay, -ax, 0.0, segment)
                    left = _cut(work, shade, shade + 1, left, -by, bx, 0.0, segment)
                    left = _cut(work, shade + 1, shade, left, ay - by, bx - ax, -facing, segment)
                    shadow = area_moments(work.x[shade], work.y[shade], left)
                    area, moment_x, moment_y = area - shadow[0], moment_x - shadow[1], moment_y - shadow[2]
        leaf = next_leaf(outline.tree, leaf, x0, y0, x1, y1)
    return area, moment_x, moment_y, near


@step
def _share_inside(sx: float, sy: float, move_x: float, move_y: float, outline: Segments) -> float:
    """How much of a move a seed may make and stay well inside the domain."""
    reach, share = 1.2 * (abs(move_x) + abs(move_y)), 1.0
    leaf = next_leaf(outline.tree, np.int64(-1), sx - reach, sy - reach, sx + reach, sy + reach)
    while leaf >= 0:
        for segment in range(leaf, min(leaf + LEAF, len(outline.starts))):
            ax, ay = outline.starts[segment, 0] - sx, outline.starts[segment, 1] - sy
            bx, by = outline.ends[segment, 0] - sx, outline.ends[segment, 1] - sy
            facing, approach = ax * by - ay * bx, move_x * (by - ay) - move_y * (bx - ax)
            if approach > 0.9 * facing >= 0 and ax * move_y >= ay * move_x and move_x * by >= move_y * bx:
                share = min(share, facing / (2 * approach))
        leaf = next_leaf(outline.tree, leaf, sx - reach, sy - reach, sx + reach, sy + reach)
    return share


@step
def _way_to_centroid(area: float, moment_x: float, moment_y: float, slopes: Floats, own: int) -> tuple[float, float]:
    if area <= 0:  # shadows that overlap, in a domain finer than the cell
        return 0.0, 0.0
    if not len(slopes):
        return moment_x / area, moment_y / area
    # A round cell has the second moment 0.08 area² about each axis.
    slope_x, slope_y = slopes[own, 0], slopes[own, 1]
    pull = min(0.08 * area, 0.25 * math.sqrt(area / (slope_x * slope_x + slope_y * slope_y)))
    return moment_x / area + pull * slope_x, moment_y / area + pull * slope_y


@kernel
def sweep(
    start: int, stop: int, seeds: Seeds, outline: Segments, work: Scratch, moved: Floats, near: Flags, out: Diagram
) -> tuple[int, int]:
    """Find cells from `start` on, until `out` is full. Returns the next cell and the vertices written."""
    written = 0
    for own in range(start, stop):
        cell, count, radius = _voronoi_cell(seeds, own, work)
        sx, sy = seeds.points[own, 0], seeds.points[own, 1]
        area, moment_x, moment_y, near[own] = _visible_moments(sx, sy, outline, work, cell, count, radius)
        move_x, move_y = _way_to_centroid(area, moment_x, moment_y, seeds.slopes, own)
        share = _share_inside(sx, sy, move_x, move_y, outline) if near[own] or len(seeds.slopes) else 1.0
        moved[own, 0], moved[own, 1], out.counts[own] = sx + share * move_x, sy + share * move_y, count
        for i in range(HINTS):
            seeds.hints[own, i] = work.across[cell, i] if i < count and work.across[cell, i] != BOX else own
        if len(out.across):
            for i in range(count):
                out.vertices[written + i, 0], out.vertices[written + i, 1] = sx + work.x[cell, i], sy + work.y[cell, i]
                out.across[written + i] = work.across[cell, i]
            written += count
            if written + ROOM > len(out.across):
                return own + 1, written
    return stop, written
