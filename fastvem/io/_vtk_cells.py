"""VTK's cell types, which its legacy and XML formats share."""

import numpy as np

from fastvem._errors import MeshError
from fastvem._types import Ints
from fastvem.io._contents import outline_order, solid_error
from fastvem.mesh._arrays import whole_numbers
from fastvem.runtime._arrays import offsets_of, ranges, take_rows

VERTICES, LINES, STRIP, POLYGON = 2, 4, 6, 7
_POINTS_AND_LINES = (0, 1, VERTICES, 3, LINES, 21, 35, 68, 75)
_QUADRATIC_POLYGON = 36


def _lagrange_quad(between: int) -> list[int]:
    """Its third and fourth sides run along the axes, and so against the way round."""
    bottom, right, top, left = ([*range(4 + side * between, 4 + (side + 1) * between)] for side in range(4))
    return [0, *bottom, 1, *right, 2, *top[::-1], 3, *left[::-1]]


# Type → node count → the way round.
_ORDERS = {
    5: {3: [0, 1, 2]},
    8: {4: [0, 1, 3, 2]},
    9: {4: [0, 1, 2, 3]},
    22: {6: outline_order(3, 1)},
    23: {8: outline_order(4, 1)},
    28: {9: outline_order(4, 1)},
    30: {6: [0, 4, 1, 2, 5, 3]},
    34: {7: outline_order(3, 1)},
    69: {(k + 1) * (k + 2) // 2: outline_order(3, k - 1) for k in range(1, 11)} | {7: outline_order(3, 1)},
    70: {(k + 1) ** 2: _lagrange_quad(k - 1) for k in range(1, 11)},
}
GHOSTS, _NOT_OWN = "vtkGhostType", 1 | 32  # the bits of another piece's cell, and of a hidden one
_SOLIDS = (*range(10, 17), 24, 25, 26, 27, 29, 31, 32, 33, 37, 41, 42, *range(71, 75), *range(78, 82))


def plane_cells(offsets: Ints, connectivity: Ints, types: Ints, ghosts: Ints | None) -> tuple[Ints, Ints, Ints]:
    """Polygons in the file's order: offsets, connectivity, and the file's cell that each comes from."""
    offsets, connectivity, sources = _polygons(offsets, connectivity, types)
    if ghosts is None:
        return offsets, connectivity, sources
    if ghosts.size != np.size(types):
        raise MeshError(f"{GHOSTS} does not have one mark for each cell")
    own = np.flatnonzero((whole_numbers(ghosts, "ghost marks").ravel()[sources] & _NOT_OWN) == 0)
    offsets, corners = take_rows(offsets, own)
    return offsets, connectivity[corners], sources[own]


def _polygons(offsets: Ints, connectivity: Ints, types: Ints) -> tuple[Ints, Ints, Ints]:
    offsets, connectivity, types = (whole_numbers(each, "the cells").ravel() for each in (offsets, connectivity, types))
    in_range = len(offsets) == len(types) + 1 and offsets[0] == offsets.min() == 0 and offsets[-1] == len(connectivity)
    if not in_range or (np.diff(offsets) < 0).any():
        raise MeshError("the cells' offsets, connectivity and types do not match")
    if (types == POLYGON).all():
        return offsets, connectivity, np.arange(len(types))
    counts, blocks = np.diff(offsets), []
    for kind in np.setdiff1d(types, _POINTS_AND_LINES).tolist():
        if kind in _SOLIDS:
            raise solid_error(f"cells of VTK type {kind}")
        for count in np.unique(counts[types == kind]).tolist():
            cells = np.flatnonzero((types == kind) & (counts == count))
            orders = np.array(_orders(kind, count), int)
            corners = (offsets[cells, None, None] + orders).reshape(-1, orders.shape[1])
            blocks.append((np.repeat(cells, len(orders)), corners))
    if not blocks:
        return np.zeros(1, int), np.empty(0, int), np.empty(0, int)
    sources = np.concatenate([cells for cells, _ in blocks])
    sizes = np.concatenate([np.full(len(corners), corners.shape[1]) for _, corners in blocks])
    order = np.argsort(sources, kind="stable")
    new_offsets, taken = take_rows(offsets_of(sizes), order)
    all_corners = np.concatenate([corners.ravel() for _, corners in blocks])
    return new_offsets, connectivity[all_corners[taken]], sources[order]


def corner_counts(offsets: Ints, types: Ints) -> Ints:
    """Of polygons that come from cells of these types."""
    counts = np.diff(offsets)
    is_triangle, is_quadrilateral = np.isin(types, (22, 34, 69)), np.isin(types, (23, 28, 70))
    return np.select([is_triangle, is_quadrilateral, types == _QUADRATIC_POLYGON], [3, 4, counts // 2], counts)


def _orders(kind: int, count: int) -> list[list[int]]:
    if kind == POLYGON and count:
        return [list(range(count))]
    if kind == STRIP and count > 2:
        return [[i, i + 1, i + 2] for i in range(count - 2)]
    if kind == _QUADRATIC_POLYGON and count and count % 2 == 0:
        return [outline_order(count // 2, 1)]
    if count not in _ORDERS.get(kind, {}):
        raise MeshError(f"cells of VTK type {kind} with {count} points are not supported")
    return [_ORDERS[kind][count]]


def joined_lists(lists: list[tuple[Ints, Ints, int]]) -> tuple[Ints, Ints, Ints]:
    """Polygonal data keeps one list for each type: (offsets, connectivity, type)."""
    counts = [np.diff(whole_numbers(offsets, "offsets")) for offsets, _, _ in lists]
    for own, (_, nodes, _) in zip(counts, lists, strict=True):
        if (own < 0).any() or own.max(initial=0) > len(nodes) or own.sum() != len(nodes):
            raise MeshError("the cells' offsets and connectivity do not match")
    empty = [np.empty(0, int)]
    types = np.repeat(np.array([kind for _, _, kind in lists], int), [len(each) for each in counts])
    return offsets_of(np.concatenate(empty + counts)), np.concatenate(empty + [nodes for _, nodes, _ in lists]), types


def split_counted(values: Ints, count: int) -> tuple[Ints, Ints]:
    """Offsets and connectivity of `count` cells stored as k v1 … vk, one after another."""
    starts: list[int] = []
    position, numbers = 0, values.tolist()
    while len(starts) < count and position < len(numbers) and numbers[position] >= 0:
        starts.append(position)
        position += numbers[position] + 1
    if len(starts) < count or position != len(numbers):
        raise MeshError(f"the list of {count} cells does not match its length")
    counts = values[starts]
    return offsets_of(counts), values[ranges(np.array(starts, int) + 1, counts)]
