"""Preconditioned conjugate gradients.

Sums run over fixed chunks of rows, so the result does not depend on the number of threads.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np

from fastvem._types import Floats
from fastvem.assembly._matrix import BlockMatrix
from fastvem.runtime._jit import kernel, step
from fastvem.runtime._progress import progress
from fastvem.runtime._threads import in_parallel
from fastvem.runtime._tiles import Tile, Tiles, columns, transposed, zero_of
from fastvem.solvers._interface import Stalled

CHUNK = 8192
_PATIENCE = 25  # iterations over which progress is judged


def chunks_of(n_rows: int) -> int:
    return -(-n_rows // CHUNK)


@step
def row_product(matrix: BlockMatrix, row: int, vector: Tiles, total: Tile) -> Tile:
    """total + (row of matrix) · vector."""
    for entry in range(matrix.indptr[np.uint64(row)], matrix.indptr[np.uint64(row + 1)]):
        total += matrix.blocks[entry] @ vector[matrix.indices[np.uint64(entry)]]
    return total


@kernel
def multiply(start: int, stop: int, matrix: BlockMatrix, vector: Tiles, product: Tiles, sums: Floats) -> None:
    """product = A · vector on chunks start to stop, and each chunk's share of vector · product."""
    for chunk in range(start, stop):
        total = 0.0
        for row in range(chunk * CHUNK, min(chunk * CHUNK + CHUNK, len(matrix.indptr) - 1)):
            value = product[row] = row_product(matrix, row, vector, zero_of(product))
            total += (transposed(value) @ vector[row])[0]
        sums[chunk] = total


@kernel
def _advance(
    start: int,
    stop: int,
    n: int,
    length: float,
    direction: Tiles,
    product: Tiles,
    x: Tiles,
    residual: Tiles,
    sums: Floats,
) -> None:
    """Take a step; sums = the greatest squares of the direction and of x."""
    for chunk in range(start, stop):
        longest = largest = 0.0
        for row in range(chunk * CHUNK, min(chunk * CHUNK + CHUNK, n)):
            moved = x[row] = x[row] + length * direction[row]
            residual[row] -= length * product[row]
            longest = max(longest, (transposed(direction[row]) @ direction[row])[0])
            largest = max(largest, (transposed(moved) @ moved)[0])
        sums[0, chunk], sums[1, chunk] = longest, largest


@kernel
def _overlaps(start: int, stop: int, n: int, guess: Tiles, residual: Tiles, product: Tiles, sums: Floats) -> None:
    for chunk in range(start, stop):
        with_residual = with_product = zero_of(guess)
        for row in range(chunk * CHUNK, min(chunk * CHUNK + CHUNK, n)):
            with_residual += guess[row] * residual[row]
            with_product += guess[row] * product[row]
        sums[0, chunk], sums[1, chunk] = with_residual[0] + with_residual[1], with_product[0] + with_product[1]


@kernel
def _redirect(start: int, stop: int, guess: Tiles, share: float, direction: Tiles) -> None:
    for row in range(start, stop):
        direction[row] = guess[row] + share * direction[row]


def conjugate_gradients(
    matrix: BlockMatrix,
    precondition: Callable[[Tiles], Tiles],
    right_side: Floats,
    tolerance: float,
    most_iterations: int,
    start: Floats | None = None,
) -> tuple[Floats, int]:
    """The solution and the iteration count. Raises Stalled rather than return an unconverged one.

    It stops on the estimated error, both in the largest displacement and in energy. The residual
    alone says little: it is tiny long before a slender or soft part has settled.
    """
    n, chunks, scale = matrix.n_rows, chunks_of(matrix.n_rows), max(right_side.max(), -right_side.min())
    if scale == 0:
        return np.zeros((n, 2)), 0
    x, direction, product = (columns(np.zeros((n, 2))) for _ in range(3))
    residual, sums = columns(right_side / scale), np.empty((2, chunks))
    curvature, energy, steps = 1.0, 0.0, []
    if start is not None:
        x.array[..., 0] = start / scale
        in_parallel(multiply, chunks, matrix, x, product, sums[0], grain=1)
        residual.array[:] -= product.array
        energy = sums[0].sum()
    with progress("iterating") as report:
        for iteration in range(1, most_iterations + 1):
            guess = precondition(residual)
            in_parallel(_overlaps, chunks, n, guess, residual, product, sums, grain=4)
            descent, overlap = sums.sum(axis=1)
            if descent == 0 and not residual.array.any():
                return x.array[..., 0] * scale, iteration
            # The flexible form, since a single-precision preconditioner is not exactly linear.
            in_parallel(_redirect, n, guess, -overlap / curvature, direction, grain=4 * CHUNK)
            in_parallel(multiply, chunks, matrix, direction, product, sums[0], grain=1)
            curvature = sums[0].sum()
            if not (0 < descent < math.inf and 0 < curvature < math.inf):
                raise Stalled(f"the iteration broke down at step {iteration}")
            length = descent / curvature
            in_parallel(_advance, chunks, n, length, direction, product, x, residual, sums, grain=4)
            energy += length * descent
            longest, largest = sums.max(axis=1)
            steps.append(max(length * math.sqrt(longest / largest), 0.1 * math.sqrt(length * descent / energy)))
            if _remaining_error(steps) < tolerance or steps[-1] < 1e-15:
                return x.array[..., 0] * scale, iteration
            report(math.log(max(min(steps), tolerance)) / math.log(tolerance))
            if _hopeless(steps, tolerance, most_iterations):
                break
    raise Stalled(f"the iteration stalled: after {len(steps)} steps the solution still moves by {steps[-1]:.1e}")


def _remaining_error(steps: list[float]) -> float:
    """The sum of the steps to come, if they shrink no faster than the slowest of the last three."""
    rate = max((later / earlier for earlier, later in itertools.pairwise(steps[-4:])), default=1)
    return steps[-1] * min(rate / (1 - rate) if rate < 1 else math.inf, 100)


def _hopeless(steps: list[float], tolerance: float, most_iterations: int) -> bool:
    if len(steps) < 2 * _PATIENCE:
        return False
    gain_per_step = -math.log(min(steps[-_PATIENCE:])) / len(steps)
    return gain_per_step * most_iterations < -math.log(tolerance)
