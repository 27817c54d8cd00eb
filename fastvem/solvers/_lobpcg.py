"""The lowest modes of A x = λ M x without a factor, by Knyazev's LOBPCG under the multigrid cycle.

A whole block of vectors is improved at once, from a random start in which every mode has a like share. So a repeated
frequency keeps all its copies. M may be singular: the basis is orthonormal in A, and the greatest 1 / λ are sought.
"""

import math
from collections.abc import Callable

import numpy as np

from fastvem._types import Floats
from fastvem.assembly._matrix import BlockMatrix
from fastvem.runtime._jit import kernel
from fastvem.runtime._pages import paged_zeros
from fastvem.runtime._progress import progress
from fastvem.runtime._rows import by_rows, largest_of
from fastvem.runtime._threads import in_parallel
from fastvem.runtime._tiles import Tiles, zero_of
from fastvem.solvers._cg import chunks_of, row_product
from fastvem.solvers._interface import Stalled, require_memory
from fastvem.solvers._multigrid import Multigrid
from fastvem.solvers._panels import WIDTH, combine, empty_panel, overlaps

_SPARE = 2
_TOLERANCE = 1e-5  # of a shape, in energy. A frequency has its square
_SPARE_TOLERANCE = 0.1
_DEPENDENT = 1e-9  # of a direction's energy: what must remain of it beside the others


def block_size(wanted: int) -> int:
    return WIDTH * math.ceil((wanted + _SPARE) / WIDTH)


@kernel
def _multiply(start: int, stop: int, matrix: BlockMatrix, x: Tiles, out: Tiles) -> None:
    for row in range(start, stop):
        out[row] = row_product(matrix, row, x, zero_of(x))


@kernel
def _residuals(start: int, stop: int, A: BlockMatrix, M: BlockMatrix, x: Tiles, factors: Tiles, out: Tiles) -> None:
    for row in range(start, stop):
        out[row] = factors[0] * row_product(A, row, x, zero_of(x)) - factors[1] * row_product(M, row, x, zero_of(x))


@kernel
def _keep_response(
    start: int, stop: int, size: int, n: int, forces: Tiles, response: Tiles, out: Tiles, work: Tiles
) -> None:
    for chunk in range(start, stop):
        total = zero_of(out)
        for row in range(chunk * size, min(chunk * size + size, n)):
            out[row] = response[row]
            total += response[row] * forces[row]
        work[chunk] = total


def _orthonormal(gram: Floats, known: int) -> Floats:
    """Weights of a basis that begins with the `known` orthonormal vectors, and leaves out dependent directions."""
    across, scales = gram[:known, known:], 1 / np.sqrt(np.maximum(gram.diagonal()[known:], 1e-300))
    energies, vectors = np.linalg.eigh((gram[known:, known:] - across.T @ across) * scales * scales[:, None])
    own = scales[:, None] * vectors[:, energies > _DEPENDENT] / np.sqrt(energies[energies > _DEPENDENT])
    return np.block([[np.eye(known), -across @ own], [np.zeros((len(own), known)), own]])


class _Search:
    """The basis is the best vectors so far, then their last steps, and then new directions."""

    def __init__(self, A: BlockMatrix, M: BlockMatrix, multigrid: Multigrid, rigid: Floats, size: int) -> None:
        self._A, self._M, self._multigrid, self._size = A, M, multigrid, size
        n, count = A.n_rows, size // WIDTH
        require_memory(f"the search for {size} modes", 16 * WIDTH * n * (3 * count + 4))
        self.best, self._steps, self._new = ([empty_panel(n) for _ in range(count)] for _ in range(3))
        self._forces, self._inertia = empty_panel(n), empty_panel(n)
        # The cycle needs only single precision, and the forces are not in use meanwhile.
        self._residual = Tiles(self._forces.view(np.float32).reshape(-1, 2, WIDTH)[:n])
        self._rigid = [empty_panel(n) for _ in range(0, rigid.shape[2], WIDTH)]
        for index in range(rigid.shape[2]):
            self._rigid[index // WIDTH][:n, :, index % WIDTH] = rigid[..., index]
        self._known: list[Floats] = []
        self._masses = np.empty((0, 0))  # M, in the known part of the basis

    def _times(self, matrix: BlockMatrix, panel: Floats, out: Floats) -> Floats:
        in_parallel(_multiply, matrix.n_rows, matrix, Tiles(panel), Tiles(out))
        return out

    def _direct(self, panel: Floats) -> Floats:
        """Sets it to the response to the residual, beside the rigid motions. Returns the work of each column."""
        n, (chunks, size) = self._A.n_rows, chunks_of(self._A.n_rows)
        both, work = (self._residual, self._multigrid.cycle(self._residual)), np.empty((chunks, 2, WIDTH))
        in_parallel(_keep_response, chunks, size, n, *both, Tiles(panel), Tiles(work), grain=1)
        if self._rigid:
            shares = overlaps(self._rigid, [self._times(self._M, panel, self._inertia)])
            combine([panel, *self._rigid], np.vstack([np.eye(WIDTH), -shares]), [panel])
        return work.sum(axis=(0, 1))

    def begin(self, random_forces: Callable[[], Floats]) -> None:
        for panel in self._new:
            forces = random_forces()
            by_rows(np.divide, forces, largest_of(forces), out=self._residual.array)
            self._direct(panel)

    @property
    def squares(self) -> Floats:
        return 1 / np.maximum(self._masses.diagonal()[: self._size], 1e-300)

    def find_directions(self) -> Floats:
        """Returns the relative error of each best vector."""
        works = []
        for best, new, squares in zip(self.best, self._new, self.squares.reshape(-1, WIDTH), strict=True):
            factors = math.sqrt(self._multigrid.scale) * np.array([np.ones((2, WIDTH)), [squares, squares]])
            in_parallel(_residuals, self._A.n_rows, self._A, self._M, Tiles(best), Tiles(factors), self._residual)
            works.append(self._direct(new))
        return np.sqrt(abs(np.concatenate(works)))

    def improve(self) -> None:
        """Rayleigh and Ritz."""
        basis, known, size = [*self._known, *self._new], len(self._masses), self._size
        grams = np.zeros((2, known + size, known + size))
        grams[:, :known, :known] = np.eye(known), self._masses
        for first, panel in zip(range(known, known + size, WIDTH), self._new, strict=True):
            products = [self._times(self._A, panel, self._forces), self._times(self._M, panel, self._inertia)]
            grams[:, :, first : first + WIDTH] = np.split(overlaps(basis, products), 2, axis=1)
        stiffness, masses = np.triu(grams) + np.triu(grams, 1).swapaxes(1, 2)
        if not np.isfinite(grams).all() or (weights := _orthonormal(stiffness, known)).shape[1] < size:
            raise Stalled("the search for modes broke down")
        inverses, vectors = (each[..., ::-1] for each in np.linalg.eigh(weights.T @ masses @ weights))
        kept, self._known = vectors[:, :size], [*self.best]
        if len(inverses) >= 2 * size:
            # The steps span what the former best vectors add to the present ones.
            kept = np.hstack([kept, vectors[:, size:] @ np.linalg.qr(vectors[:size, size:].T)[0]])
            self._known += self._steps
        self._masses = (kept.T @ vectors * inverses) @ (vectors.T @ kept)
        combine(basis, weights @ kept, self._known)


def lowest_pairs(
    A: BlockMatrix,
    M: BlockMatrix,
    multigrid: Multigrid,
    rigid: Floats,
    random_forces: Callable[[], Floats],
    wanted: int,
    most_iterations: int,
) -> tuple[Floats, Floats]:
    """λ, and shapes (wanted, nodes, 2) of unit mass, beside the orthonormal `rigid` ones (nodes, 2, k)."""
    search = _Search(A, M, multigrid, rigid, block_size(wanted))
    search.begin(random_forces)
    with progress("iterating") as report:
        for iteration in range(most_iterations):
            search.improve()
            errors = search.find_directions()
            if errors[:wanted].max() < _TOLERANCE and errors[wanted] < _SPARE_TOLERANCE:
                multigrid.statistics["iterations"] = iteration + 1
                break
            report(math.log(min(max(errors[:wanted].max(), _TOLERANCE), 1)) / math.log(_TOLERANCE))
        else:
            raise Stalled(f"after {most_iterations} steps the modes are still off by {errors[:wanted].max():.1e}")
    squares, best = search.squares[:wanted], search.best
    del search
    shapes = paged_zeros(wanted, A.n_rows, 2)

    def gather(start: int, stop: int) -> None:
        for mode in range(wanted):
            shapes[mode, start:stop] = math.sqrt(squares[mode]) * best[mode // WIDTH][start:stop, :, mode % WIDTH]

    in_parallel(gather, A.n_rows)
    return squares, shapes
