"""The lowest natural modes, by shift-invert Lanczos on our factorisation."""

from contextlib import closing

import numpy as np

from fastvem._errors import SolverError
from fastvem._runtime.progress import timed
from fastvem._types import Floats
from fastvem.assembly._constraints import ConstrainedSystem
from fastvem.assembly._matrix import positions
from fastvem.assembly._supports import Supports
from fastvem.solvers._choose import ChosenSolver
from fastvem.solvers._interface import System
from fastvem.solvers._rounding import check_rounding, energies

_SPARE_MODES = 2  # so that the last mode asked for is not one half of a pair that Lanczos has yet to find


def lowest_modes(
    name: str,
    system: System,
    supports: Supports,
    masses: Floats,
    free_motions: Floats,
    count: int,
    available: int,
    timings: dict[str, float],
) -> tuple[Floats, Floats]:
    """ω² and mass-normalised shapes (count, n, 2), with the free rigid motions first, at exactly 0."""
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    matrix, roots = system.matrix, np.sqrt(np.repeat(masses, 2))
    rigid = np.linalg.qr(roots[:, None] * free_motions)[0]
    rows = np.arange(matrix.n_rows)
    diagonal = positions(matrix, rows, rows)
    typical = np.median(matrix.blocks.array[diagonal, 0, 0]) / np.median(masses)
    # Just enough to make a free body's matrix definite; its rigid motions are projected out.
    shift = 1e-9 * typical if rigid.size else 0.0
    matrix.blocks.array[diagonal] += shift * masses[:, None, None] * np.eye(2)
    constrained = ConstrainedSystem(matrix, supports.constraints, supports.springs)

    def elastic(vector: Floats) -> Floats:
        return constrained.project((vector - rigid @ (vector @ rigid)).reshape(-1, 2)).ravel()

    squares, vectors = np.zeros(rigid.shape[1]), rigid
    if count > len(squares):
        with closing(ChosenSolver(name, system, timings, 100, 1)) as chosen, timed(timings, "solve"):

            def inverse(vector: Floats) -> Floats:
                solved, _ = chosen.solve((roots * elastic(vector.ravel())).reshape(-1, 2))
                return typical * elastic(roots * solved.ravel())

            operator = LinearOperator((len(roots), len(roots)), inverse, dtype=float)
            start = elastic(np.random.default_rng(0).normal(size=len(roots)))
            wanted = min(count + _SPARE_MODES, available) - len(squares)
            try:
                inverses, found = eigsh(operator, wanted, which="LA", v0=start, tol=1e-12)
            except ArpackError as error:
                raise SolverError(f"the eigenvalue iteration did not converge: {error}") from None
        squares, vectors = np.append(squares, typical / inverses[::-1] - shift), np.hstack([rigid, found[:, ::-1]])
        lowest = (found[:, -1] / roots).reshape(-1, 2)
        check_rounding(*energies(matrix, lowest, squares[rigid.shape[1]] * masses[:, None] * lowest))
    shapes = vectors[:, :count].T / roots
    shapes *= np.sign(shapes[np.arange(count), np.abs(shapes).argmax(axis=1)])[:, None]
    return squares[:count], np.array([constrained.project(shape.reshape(-1, 2)) for shape in shapes])
