"""Products and transposes of sparse block matrices. Rows come out unsorted."""

import numpy as np

from fastvem._types import Ints
from fastvem.assembly._matrix import BlockMatrix
from fastvem.runtime._jit import kernel
from fastvem.runtime._threads import in_parallel
from fastvem.runtime._tiles import Tiles, transposed


def empty_matrix(counts: Ints, height: int, width: int, real: type) -> BlockMatrix:
    """`counts` holds 0 and then the length of each row, and becomes the row pointer."""
    indptr = np.cumsum(counts, out=counts)
    indices = np.empty(indptr[-1], np.uint32)
    return BlockMatrix(indptr, indices, Tiles(np.empty((indptr[-1], height, width), real)))


@kernel
def _count_product(
    start: int,
    stop: int,
    indptr: Ints,
    indices: Ints,
    right_indptr: Ints,
    right_indices: Ints,
    seen: Ints,
    counts: Ints,
) -> None:
    for row in range(start, stop):
        count = 0
        for entry in range(indptr[row], indptr[row + 1]):
            middle = indices[np.uint64(entry)]
            for other in range(right_indptr[middle], right_indptr[middle + 1]):
                column = right_indices[np.uint64(other)]
                count += seen[column] != row + 1
                seen[column] = row + 1
        counts[row + 1] = count


@kernel
def _fill_product(start: int, stop: int, left: BlockMatrix, right: BlockMatrix, places: Ints, out: BlockMatrix) -> None:
    for row in range(start, stop):
        first = end = out.indptr[row]
        for place in range(first, out.indptr[row + 1]):
            out.blocks[place] = 0.0
        for entry in range(left.indptr[row], left.indptr[row + 1]):
            middle, block = left.indices[np.uint64(entry)], left.blocks[entry]
            for other in range(right.indptr[middle], right.indptr[middle + 1]):
                column = right.indices[np.uint64(other)]
                is_new = places[column] <= first
                end += is_new
                after = places[column] = end if is_new else places[column]
                out.indices[np.uint64(after - 1)] = column
                out.blocks[after - 1] += block @ right.blocks[other]


def product(left: BlockMatrix, right: BlockMatrix, n_columns: int) -> BlockMatrix:
    counts = np.zeros(left.n_rows + 1, np.int64)

    def count(start: int, stop: int) -> None:
        seen = np.zeros(n_columns, np.int32)
        _count_product(start, stop, left.indptr, left.indices, right.indptr, right.indices, seen, counts)

    def fill(start: int, stop: int) -> None:
        _fill_product(start, stop, left, right, np.zeros(n_columns, np.int64), out)

    in_parallel(count, left.n_rows, grain=512)
    out = empty_matrix(counts, left.blocks.array.shape[1], right.blocks.array.shape[2], np.float64)
    in_parallel(fill, left.n_rows, grain=512)
    return out


@kernel
def _fill_transpose(matrix: BlockMatrix, cursors: Ints, out: BlockMatrix) -> None:
    for row in range(len(matrix.indptr) - 1):
        for entry in range(matrix.indptr[row], matrix.indptr[row + 1]):
            column = matrix.indices[entry]
            out.indices[cursors[column]] = row
            out.blocks[cursors[column]] = transposed(matrix.blocks[entry])
            cursors[column] += 1


def transpose(matrix: BlockMatrix, n_columns: int) -> BlockMatrix:
    _, height, width = matrix.blocks.array.shape
    counts = np.append(0, np.bincount(matrix.indices, minlength=n_columns))
    out = empty_matrix(counts, width, height, matrix.blocks.array.dtype.type)
    _fill_transpose(matrix, out.indptr.copy(), out)
    return out
