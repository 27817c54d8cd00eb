"""Block Gauss-Seidel within fixed chunks of rows and Jacobi between them, with single-precision entries."""

import math

import numpy as np

from fastvem._types import Floats, Ints
from fastvem.assembly._matrix import BlockMatrix
from fastvem.runtime._jit import kernel, step
from fastvem.runtime._threads import in_parallel
from fastvem.runtime._tiles import Tiles, columns, shape_of, zero_of
from fastvem.solvers._cg import CHUNK, chunks_of, row_product
from fastvem.solvers._products import empty_matrix


@step
def block_norm(blocks: Tiles, entry: int) -> float:
    squares, total = blocks[entry] * blocks[entry], 0.0
    height, width = shape_of(blocks)
    for k in range(height * width):
        total += squares[k]
    return math.sqrt(total)


@step
def invert(blocks: Tiles, index: int) -> None:
    """Gauss-Jordan in place, for a positive semidefinite block. A direction without stiffness maps to 0."""
    size, _ = shape_of(blocks)
    floor = 1e-14 * block_norm(blocks, index)
    for k in range(size):
        pivot = blocks[index, k * size + k]
        inverse = 1 / pivot if pivot > floor else 0.0
        blocks[index, k * size + k] = 1.0
        for c in range(size):
            blocks[index, k * size + c] *= inverse
        for r in range(size):
            if r != k:
                factor = blocks[index, r * size + k]
                blocks[index, r * size + k] = 0.0
                for c in range(size):
                    blocks[index, r * size + c] -= factor * blocks[index, k * size + c]


@kernel
def _count_split(start: int, stop: int, indptr: Ints, indices: Ints, earlier: Ints, rest: Ints) -> None:
    for row in range(start, stop):
        first, before, across = row - row % CHUNK, 0, False
        for entry in range(indptr[row], indptr[row + 1]):
            column = indices[np.uint64(entry)]
            before += (first <= column) & (column < row)
            across |= (column < first) | (column >= first + CHUNK)
        earlier[row + 1], rest[row + 1] = before, indptr[row + 1] - indptr[row] - before - 1 + across


@kernel
def _fill_split(
    start: int, stop: int, matrix: BlockMatrix, scale: float, earlier: BlockMatrix, rest: BlockMatrix, inverse: Tiles
) -> None:
    """scale × A = earlier + D + rest. Rows at a chunk's edge get a heavier D, which keeps the sweep convergent."""
    size, _ = shape_of(matrix.blocks)
    for row in range(start, stop):
        first, low, high, extra = row - row % CHUNK, earlier.indptr[row], rest.indptr[row], 0.0
        for entry in range(matrix.indptr[row], matrix.indptr[row + 1]):
            column, block = matrix.indices[np.uint64(entry)], scale * matrix.blocks[entry]
            if first <= column < row:
                earlier.indices[low], earlier.blocks[low] = column, block
                low += 1
            elif column == row:
                inverse[row] = block
            else:
                rest.indices[high], rest.blocks[high] = column, block
                high += 1
                if not first <= column < first + CHUNK:
                    extra += scale * block_norm(matrix.blocks, entry) / 2
        if high < rest.indptr[row + 1]:
            rest.indices[high], rest.blocks[high] = row, 0.0
            for k in range(size):
                rest.blocks[high, k * size + k] = -extra
                inverse[row, k * size + k] += extra
        invert(inverse, row)


@kernel
def _sweep_from_zero(start: int, stop: int, earlier: BlockMatrix, inverse: Tiles, right_side: Tiles, x: Tiles) -> None:
    for row in range(start * CHUNK, min(stop * CHUNK, len(earlier.indptr) - 1)):
        x[row] = inverse[row] @ (right_side[row] - row_product(earlier, row, x, zero_of(x)))


@kernel
def _residual_of_sweep(start: int, stop: int, rest: BlockMatrix, x: Tiles, residual: Tiles) -> None:
    for row in range(start, stop):
        residual[row] = 0.0 - row_product(rest, row, x, zero_of(x))


@kernel
def _sweep_back(
    start: int, stop: int, earlier: BlockMatrix, rest: BlockMatrix, inverse: Tiles, right_side: Tiles, both: Tiles
) -> None:
    """From the first half of `both` to its second, so that no thread reads what another writes."""
    n = len(earlier.indptr) - 1
    for row in range(min(stop * CHUNK, n) - 1, start * CHUNK - 1, -1):
        total, end = row_product(earlier, row, both, zero_of(both)), row - row % CHUNK + CHUNK
        for entry in range(rest.indptr[np.uint64(row + 1)] - 1, rest.indptr[np.uint64(row)] - 1, -1):
            column = rest.indices[np.uint64(entry)]
            is_swept = (row < column) & (column < end)
            total += rest.blocks[entry] @ both[column + n * is_swept]
        both[n + row] = inverse[row] @ (right_side[row] - total)


class Smoother:
    """A forward sweep before the coarse correction of `x` and a backward one after it, on scale × A.

    The two triangles are stored apart, since the first sweep and its residual each read only one.
    """

    def __init__(self, matrix: BlockMatrix, scale: float) -> None:
        n, size = matrix.n_rows, matrix.blocks.array.shape[1]
        counts = np.zeros((2, n + 1), np.int64)
        in_parallel(_count_split, n, matrix.indptr, matrix.indices, *counts)
        self._earlier, self._rest = (empty_matrix(each, size, size, np.float32) for each in counts)
        self._inverse = Tiles(np.empty((n, size, size)))
        in_parallel(_fill_split, n, matrix, scale, self._earlier, self._rest, self._inverse)
        both: Floats = np.zeros((2 * n, size))
        self.n_rows, self._both, self.x, self._result = n, columns(both), columns(both[:n]), columns(both[n:])

    def before(self, right_side: Tiles) -> Tiles:
        """Sets x, and returns its residual."""
        in_parallel(_sweep_from_zero, chunks_of(self.n_rows), self._earlier, self._inverse, right_side, self.x, grain=1)
        in_parallel(_residual_of_sweep, self.n_rows, self._rest, self.x, self._result)
        return self._result

    def after(self, right_side: Tiles) -> Tiles:
        """The smoothed x, valid until the next call."""
        arguments = self._earlier, self._rest, self._inverse, right_side, self._both
        in_parallel(_sweep_back, chunks_of(self.n_rows), *arguments, grain=1)
        return self._result
