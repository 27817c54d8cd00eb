"""Which cells meet at a point, across an edge, and in one connected part."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastvem._errors import MeshError, listed
from fastvem._types import Flags, Floats, Ints
from fastvem.runtime._arrays import following, number_sets, offsets_of, take_rows, unite
from fastvem.runtime._jit import kernel, step
from fastvem.runtime._threads import in_parallel

_SHARED_TWICE = -2
_SLICES, _RUN = 62, 64  # of the points, one for each bit of a mark; and the rows that share a mark


class Cells(NamedTuple):
    """Anticlockwise polygons. Unsigned indices spare compiled code the test for negative ones."""

    points: Floats
    offsets: Ints  # int64
    connectivity: Ints  # uint32


class Stars(NamedTuple):
    """For each point, the cells round it in rising order, and its place among their vertices."""

    offsets: Ints
    cells: Ints
    places: Ints


@kernel
def _mark_slices(start: int, stop: int, offsets: Ints, indices: Ints, shift: int, marks: Ints) -> None:
    for run in range(start, stop):
        mark = 0
        for entry in range(offsets[run * _RUN], offsets[min(run * _RUN + _RUN, len(offsets) - 1)]):
            mark |= 1 << (indices[np.uint64(entry)] >> shift)
        marks[run] = mark


@kernel
def _fill_stars(
    start: int, stop: int, offsets: Ints, indices: Ints, shift: int, marks: Ints, firsts: Ints, stars: Stars
) -> None:
    """Of the points in some slices. Without `stars.cells` it counts, into their offsets and `firsts`."""
    low, high, counts = start << shift, min(stop << shift, len(stars.offsets) - 1), len(stars.cells) == 0
    total = firsts[start]
    for point in range(low, high):
        total, stars.offsets[point + 1] = (total, 0) if counts else (total + stars.offsets[point + 1], total)
    for run in range(len(marks)):
        is_near = marks[run] >> start & (1 << stop - start) - 1
        for row in range(run * _RUN, min(run * _RUN + _RUN, len(offsets) - 1) if is_near else 0):
            for entry in range(offsets[row], offsets[row + 1]):
                own = np.int64(indices[np.uint64(entry)])
                if low <= own < high:
                    place = stars.offsets[np.uint64(own + 1)]
                    stars.offsets[np.uint64(own + 1)] = place + 1
                    if not counts:
                        stars.cells[place], stars.places[place] = row, entry - offsets[row]
    for point in range(low, high if counts else 0):
        firsts[(point >> shift) + 1] += stars.offsets[point + 1]


def stars_of_rows(offsets: Ints, indices: Ints, n_points: int) -> Stars:
    """The transpose of a ragged array. Each thread takes slices of the points, and the runs of rows that reach them."""
    shift = max((n_points // _SLICES).bit_length(), 4)
    slices, marks = -(-n_points >> shift), np.empty(-(-(len(offsets) - 1) // _RUN), np.int64)
    in_parallel(_mark_slices, len(marks), offsets, indices, shift, marks, grain=64)
    cells, places = np.empty(len(indices), np.uint32), np.empty(len(indices), np.uint16)
    stars = Stars(np.zeros(n_points + 1, np.uint32), cells, places)
    firsts, rows = np.zeros(slices + 1, np.int64), (offsets, indices, shift, marks)
    grain = 1 + 8192 * slices // (len(indices) + 1)
    in_parallel(_fill_stars, slices, *rows, firsts, stars._replace(cells=cells[:0]), grain=grain)
    in_parallel(_fill_stars, slices, *rows, np.cumsum(firsts), stars, grain=grain)
    return stars


def stars_of(cells: Cells) -> Stars:
    return stars_of_rows(cells.offsets, cells.connectivity, len(cells.points))


@step
def cells_beside(cells: Cells, stars: Stars, a: int, b: int) -> tuple[int, int]:
    """The cells to the left and to the right of the edge a → b: -1 for none, -2 for several."""
    # Search round the end with fewer cells, so that the hub of a fan costs nothing.
    swapped = stars.offsets[a + 1] - stars.offsets[a] > stars.offsets[b + 1] - stars.offsets[b]
    hub, other = (b, a) if swapped else (a, b)
    leaving = arriving = -1
    for entry in range(stars.offsets[hub], stars.offsets[hub + 1]):
        cell = stars.cells[entry]
        first, last = cells.offsets[cell], cells.offsets[cell + 1] - 1
        corner = first + stars.places[entry]
        if cells.connectivity[corner + 1 if corner < last else first] == other:
            leaving = cell if leaving == -1 else _SHARED_TWICE
        if cells.connectivity[corner - 1 if corner > first else last] == other:
            arriving = cell if arriving == -1 else _SHARED_TWICE
    return (arriving, leaving) if swapped else (leaving, arriving)


@kernel
def _find_neighbours(start: int, stop: int, cells: Cells, stars: Stars, neighbours: Ints) -> None:
    for cell in range(start, stop):
        corner = cells.offsets[cell + 1] - 1
        for after in range(cells.offsets[cell], cells.offsets[cell + 1]):
            left, right = cells_beside(cells, stars, cells.connectivity[corner], cells.connectivity[after])
            neighbours[corner] = _SHARED_TWICE if left == _SHARED_TWICE else right
            corner = after


def neighbours_of(cells: Cells, stars: Stars, point_order: Ints, cell_order: Ints) -> Ints:
    neighbours = np.empty(len(cells.connectivity), np.int32)
    in_parallel(_find_neighbours, len(cell_order), cells, stars, neighbours)
    if neighbours.min() == _SHARED_TWICE:
        raise MeshError(_describe_overlap(cells, np.flatnonzero(neighbours == _SHARED_TWICE), point_order, cell_order))
    return neighbours


def cells_of_corners(offsets: Ints, corners: Ints) -> Ints:
    return np.searchsorted(offsets, corners, side="right") - 1


def outline_edges(cells: Cells) -> Ints:
    """(corners, 2): the edge that leaves each corner."""
    return np.column_stack([cells.connectivity, cells.connectivity[following(cells.offsets)]]).astype(np.int64)


def taken_cells(cells: Cells, rows: Ints) -> Cells:
    offsets, corners = take_rows(cells.offsets, rows)
    return Cells(cells.points, offsets, cells.connectivity[corners])


def joined_cells(parts: Sequence[Cells]) -> Cells:
    """They are all on the points of the first."""
    counts = np.concatenate([np.diff(each.offsets) for each in parts])
    return Cells(parts[0].points, offsets_of(counts), np.concatenate([each.connectivity for each in parts]))


def turns_after(cells: Cells) -> Floats:
    """The angle by which the outline turns left at the end of the edge that leaves each corner."""
    after, corners = following(cells.offsets), np.take(cells.points, cells.connectivity, axis=0) @ np.array([1, 1j])
    edges = corners[after] - corners
    return np.angle(edges[after] * edges.conj())


def edges_from(offsets: Ints, connectivity: Ints, corners: Ints) -> Ints:
    """(k, 2): the edge that starts at each corner."""
    cells = cells_of_corners(offsets, corners)
    after = np.where(corners + 1 < offsets[cells + 1], corners + 1, offsets[cells])
    return connectivity[np.column_stack([corners, after])]


def directed_keys(starts: Ints, ends: Ints) -> Ints:
    """One number for each edge, in the order of the starts."""
    return starts.astype(np.int64) << 32 | ends


def edge_keys(edges: Ints) -> Ints:
    """One number for each edge (k, 2), whichever way it runs."""
    return directed_keys(edges.min(axis=1), edges.max(axis=1))


def edges_of_keys(keys: Ints) -> Ints:
    """(k, 2), with the lower point first."""
    return np.column_stack([keys >> 32, keys & 0xFFFFFFFF])


def _describe_overlap(cells: Cells, corners: Ints, point_order: Ints, cell_order: Ints) -> str:
    owners = cells_of_corners(cells.offsets, corners)
    ends = np.sort(point_order[edges_from(cells.offsets, cells.connectivity, corners)], axis=1)
    sharing = owners[(ends == ends[0]).all(axis=1)]
    alike: dict[frozenset[int], list[int]] = {}
    for cell in sharing:
        vertices = cells.connectivity[cells.offsets[cell] : cells.offsets[cell + 1]]
        alike.setdefault(frozenset(vertices.tolist()), []).append(cell_order[cell])
    repeated = max(alike.values(), key=len)
    if len(repeated) > 1:
        return f"{listed('cell', sorted(repeated))}: the same cell is repeated"
    named, edge = listed("cell", np.sort(cell_order[sharing])), f"points {ends[0, 0]} and {ends[0, 1]}"
    if len(sharing) > 2:
        return f"{named} all share the edge between {edge}, but an edge has two cells at most"
    return f"{named} overlap: the mesh is folded at the edge between {edge}"


@kernel
def _find_sides(start: int, stop: int, cells: Cells, stars: Stars, edges: Ints, sides: Ints) -> None:
    for edge in range(start, stop):
        sides[edge, 0], sides[edge, 1] = cells_beside(cells, stars, edges[edge, 0], edges[edge, 1])


def sides_of(cells: Cells, stars: Stars, edges: Ints) -> Ints:
    """(k, 2): the cell to the left and to the right of each edge, or -1."""
    sides = np.empty((len(edges), 2), np.int64)
    in_parallel(_find_sides, len(edges), cells, stars, np.ascontiguousarray(edges, np.uint32), sides)
    return sides


@kernel
def _unite_cells(start: int, stop: int, offsets: Ints, neighbours: Ints, labels: Ints, on_seam: Flags) -> None:
    for cell in range(start, stop):
        labels[cell] = cell
        for corner in range(offsets[cell], offsets[cell + 1]):
            if start <= neighbours[corner] < cell:
                unite(labels, cell, np.int64(neighbours[corner]))
            on_seam[cell] |= 0 <= neighbours[corner] < start


@kernel
def _label_parts(seams: Ints, offsets: Ints, neighbours: Ints, labels: Ints) -> int:
    for cell in seams:
        for corner in range(offsets[cell], offsets[cell + 1]):
            if neighbours[corner] >= 0:
                unite(labels, cell, np.int64(neighbours[corner]))
    return number_sets(labels)


def parts_of(cells: Cells, neighbours: Ints) -> tuple[int, Ints]:
    """The number of parts whose cells are joined by edges, and the part of each cell."""
    labels, on_seam = np.empty(len(cells.offsets) - 1, np.int32), np.zeros(len(cells.offsets) - 1, bool)
    in_parallel(_unite_cells, len(labels), cells.offsets, neighbours, labels, on_seam)
    return _label_parts(np.flatnonzero(on_seam), cells.offsets, neighbours, labels), labels
