"""Compresses the cells' triplets to sparse rows.

Each row gathers its own triplets, from the cells round its node in rising order. So threads need
no locks, and the sums are the same to the last bit on any number of them. `cells` lists each
cell's nodes, in the order of its triplets.
"""

from typing import NamedTuple

import numpy as np

from fastvem._types import Flags, Floats, Ints
from fastvem.assembly._matrix import BlockMatrix
from fastvem.assembly._terms import ElementTangent, Operator, RowSums
from fastvem.mesh._topology import Cells, Stars
from fastvem.runtime._arrays import sort_range
from fastvem.runtime._jit import inlined, kernel, step
from fastvem.runtime._pages import paged_zeros
from fastvem.runtime._threads import in_parallel
from fastvem.runtime._tiles import Tiles, transposed, zero_of

_SHORT_ROW = 32


class Pattern(NamedTuple):
    indptr: Ints
    indices: Ints  # sorted in each row


class _TiledTangent(NamedTuple):
    cells: Cells
    stars: Stars
    offsets: Ints
    triplets: Tiles
    row_sums: Tiles
    factors: Floats
    has_row_sums: bool
    rows: Flags  # those to sum, or all if it is empty


@inlined
def _sort_by_counting(columns: Ints, first: int, length: int, width: int) -> None:
    """Counting the smaller columns has no branch to mispredict, and beats sorting on short rows."""
    unsorted = columns[len(columns) - _SHORT_ROW :]
    for i in range(width):
        unsorted[i] = columns[np.uint64(first + i)] if i < length else 0xFFFFFFFF
    for i in range(length):
        smaller = np.uint32(0)
        for j in range(width):
            smaller = np.uint32(smaller + (unsorted[j] < unsorted[i]))
        columns[np.uint64(first + smaller)] = unsorted[i]


@step
def _repeats_star(stars: Stars, row: int) -> bool:
    """Whether a row has the same cells as the row before. The nodes of one edge do."""
    first, count = stars.offsets[row], stars.offsets[row + 1] - stars.offsets[row]
    if not 0 < count <= 2 or first - stars.offsets[row - 1] != count:
        return False
    return stars.cells[first] == stars.cells[first - count] and stars.cells[first + count - 1] == stars.cells[first - 1]


@kernel
def _list_columns(start: int, stop: int, cells: Cells, stars: Stars, seen: Ints, lengths: Ints, columns: Ints) -> int:
    """Write the sorted columns of each row after those of the row before; returns their number."""
    total = 0
    for row in range(start, stop):
        first = total
        if row > start and _repeats_star(stars, row):
            length = lengths[row + 1] = lengths[row]
            for place in range(first, first + length):
                columns[np.uint64(place)] = columns[np.uint64(place - length)]
            total += length
            continue
        for entry in range(stars.offsets[row], stars.offsets[row + 1]):
            cell = stars.cells[entry]
            for corner in range(cells.offsets[cell], cells.offsets[cell + 1]):
                column = columns[np.uint64(total)] = cells.connectivity[np.uint64(corner)]
                total += seen[column] != row + 1
                seen[column] = row + 1
        length = lengths[row + 1] = total - first
        if length <= 8:
            _sort_by_counting(columns, first, length, 8)
        elif length <= _SHORT_ROW:
            _sort_by_counting(columns, first, length, _SHORT_ROW)
        else:
            sort_range(columns, first, total)
    return total


@kernel
def _most_columns(start: int, stop: int, cells: Cells, stars: Stars) -> int:
    total = 0
    for entry in range(stars.offsets[start], stars.offsets[stop]):
        total += cells.offsets[stars.cells[entry] + 1] - cells.offsets[stars.cells[entry]]
    return total


def pattern_of(cells: Cells, stars: Stars) -> Pattern:
    n_rows = len(cells.points)
    indptr = paged_zeros(n_rows + 1, dtype=np.int64)

    def list_columns(start: int, stop: int) -> tuple[int, Ints]:
        # Only a part of each is touched, so the generous sizes are free.
        columns = paged_zeros(_most_columns(start, stop, cells, stars) + 2 * _SHORT_ROW, dtype=np.uint32)
        seen = paged_zeros(n_rows, dtype=np.int32)
        return start, columns[: _list_columns(start, stop, cells, stars, seen, indptr, columns)]

    pieces = in_parallel(list_columns, n_rows)
    np.cumsum(indptr, out=indptr)
    indices = paged_zeros(indptr[-1], dtype=np.uint32)

    def join(start: int, stop: int) -> None:
        for row, piece in pieces[start:stop]:
            indices[indptr[row] : indptr[row] + len(piece)] = piece

    in_parallel(join, len(pieces), grain=1)
    return Pattern(indptr, indices)


@kernel
def _sum_rows(start: int, stop: int, tangent: _TiledTangent, places: Ints, matrix: BlockMatrix, sums: Tiles) -> None:
    """`places` is scratch: where each column stands in the present row."""
    cells, stars, offsets, triplets, row_sums, factors, _, rows = tangent
    for row in range(start, stop):
        if len(rows) and not rows[row]:
            continue
        if tangent.has_row_sums:
            sums[row] = 0.0
        first = matrix.indptr[row]
        for place in range(matrix.indptr[row + 1] - first):
            places[matrix.indices[np.uint64(first + place)]] = place
            matrix.blocks[first + place] = 0.0  # a fresh page that is read before it is written faults twice
        total = zero_of(triplets)
        for entry in range(stars.offsets[row], stars.offsets[row + 1]):
            cell = stars.cells[entry]
            i = np.int64(stars.places[entry])
            corner, base, factor = cells.offsets[cell], offsets[cell], factors[cell]
            for turn in range(cells.offsets[cell + 1] - corner - 1):
                j = turn + (turn >= i)
                high, low = max(i, j), min(i, j)
                stored = factor * triplets[base + (high * (high - 1) >> 1) + low]
                block = stored if i < j else transposed(stored)
                matrix.blocks[first + places[cells.connectivity[np.uint64(corner + j)]]] += block
                total += block
            if tangent.has_row_sums:
                of_element = factor * row_sums[corner + i]
                sums[row] += of_element
                total -= of_element
        if first < matrix.indptr[row + 1]:  # a rank may have a node only for a multipoint constraint
            matrix.blocks[first + places[row]] = -0.5 * (total + transposed(total))


class FormerSum(NamedTuple):
    """A former sum on the same pattern, which is overwritten."""

    operator: Operator
    rows: Flags  # those that differ


def compress(pattern: Pattern, tangent: ElementTangent, reuse: FormerSum | None = None) -> Operator:
    cells, stars, (offsets, blocks, row_sums), factors, _ = tangent
    rows = reuse.rows if reuse else np.empty(0, bool)
    tiled = _TiledTangent(cells, stars, offsets, Tiles(blocks), Tiles(row_sums), factors, len(row_sums) > 0, rows)
    count = (len(pattern.indptr) - 1) * tiled.has_row_sums
    if reuse:
        matrix, sums = reuse.operator.matrix, reuse.operator.row_sums.blocks[:count]
    else:
        matrix = BlockMatrix(*pattern, Tiles(paged_zeros(len(pattern.indices), *blocks.shape[1:])))
        sums = np.zeros((count, *blocks.shape[1:]))

    def sum_rows(start: int, stop: int) -> None:
        _sum_rows(start, stop, tiled, paged_zeros(matrix.n_rows, dtype=np.uint32), matrix, Tiles(sums))

    in_parallel(sum_rows, matrix.n_rows)
    return Operator(matrix, RowSums(np.arange(len(sums)), sums))
