"""The lowest natural modes, by shift-invert Lanczos on our factorisation.

Lanczos can skip copies of a repeated frequency. So the inertia of K − ω²M counts the modes below
the last one, and the search goes on beside those that are known until it has them all.
"""

from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import numpy as np

from fastvem._errors import SolverError
from fastvem._types import Floats
from fastvem.assembly._assembler import Assembler
from fastvem.assembly._constraints import ConstrainedSystem
from fastvem.assembly._matrix import positions
from fastvem.assembly._model import DiscreteModel
from fastvem.assembly._supports import Supports
from fastvem.runtime._progress import timed
from fastvem.solvers._choose import ChosenSolver, direct_first, negative_eigenvalues
from fastvem.solvers._interface import System, TooLarge
from fastvem.solvers._rounding import ROUNDING, check_rounding, energies

_SPARE_MODES = 2  # so that a pair seldom needs a second search
_LEAST_GAP = 1e-7  # between an ω² and the limit of a count, relative


class _Pairs(NamedTuple):
    squares: Floats  # ω², rising
    vectors: Floats  # orthonormal columns √M u

    def joined(self, other: "_Pairs") -> "_Pairs":
        squares = np.append(self.squares, other.squares)
        order = np.argsort(squares, kind="stable")
        return _Pairs(squares[order], np.hstack([self.vectors, other.vectors])[:, order])


class _Pencil:
    """The constrained K + shift M, with the lumped M. The system's matrix is overwritten."""

    def __init__(self, system: System, supports: Supports, masses: Floats, is_free: bool) -> None:
        self._system, self._masses, self.roots = system, masses, np.sqrt(np.repeat(masses, 2))
        self._blocks, rows = system.matrix.blocks.array, np.arange(len(masses))
        self._diagonal, self._held = positions(system.matrix, rows, rows), supports.constraints
        self._typical = np.median(self._blocks[self._diagonal, 0, 0]) / np.median(masses)
        # Just enough to make a free body's matrix definite; its rigid motions are projected out.
        self._shift = 1e-9 * self._typical if is_free else 0.0
        self._blocks[self._diagonal] += self._shift * masses[:, None, None] * np.eye(2)
        self.project = ConstrainedSystem(system.matrix, supports.constraints, supports.springs).project

    def search(self, chosen: ChosenSolver, known: Floats, wanted: int) -> _Pairs:
        """Modes beside the known ones. The lowest of all that remain is among them."""

        def beside_known(vector: Floats) -> Floats:
            return self.project((vector - known @ (vector @ known)).reshape(-1, 2)).ravel()

        def inverse(vector: Floats) -> Floats:
            solved, _ = chosen.solve((self.roots * beside_known(vector.ravel())).reshape(-1, 2))
            return self._typical * beside_known(self.roots * solved.ravel())

        start = beside_known(np.random.default_rng(known.shape[1]).normal(size=len(self.roots)))
        inverses, vectors = _greatest_eigenpairs(inverse, start, wanted)
        return _Pairs(self._typical / inverses[::-1] - self._shift, vectors[:, ::-1])

    def count_below(self, square: float, solver: str) -> int:
        mass_blocks = self._masses[:, None, None] * np.eye(2)
        mass_blocks[self._held.nodes] = mass_blocks[self._held.nodes] @ self._held.free
        before = self._blocks[self._diagonal]
        self._blocks[self._diagonal] = before - (square + self._shift) * mass_blocks
        try:
            return negative_eigenvalues(solver, self._system)
        finally:
            self._blocks[self._diagonal] = before

    def energies(self, pairs: _Pairs, index: int) -> Floats:
        shape = (pairs.vectors[:, index] / self.roots).reshape(-1, 2)
        return energies(self._system.matrix, shape, pairs.squares[index] * self._masses[:, None] * shape)


def _greatest_eigenpairs(apply: Callable[[Floats], Floats], start: Floats, wanted: int) -> tuple[Floats, Floats]:
    from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

    operator = LinearOperator((len(start), len(start)), apply, dtype=float)
    if 2 * wanted >= len(start):  # Lanczos would need the whole space
        values, vectors = np.linalg.eigh(operator @ np.eye(len(start)))
        return values[-wanted:], vectors[:, -wanted:]
    try:
        return eigsh(operator, wanted, which="LA", v0=start, tol=1e-12)
    except ArpackError as error:
        raise SolverError(f"the eigenvalue iteration did not converge: {error}") from None


def _limit_below(pencil: _Pencil, found: _Pairs, count: int) -> float:
    """Just under the last ω² that is asked for, and further from every known one than rounding can move it."""
    diagonal_energy, energy = pencil.energies(found, count - 1)
    keep = 1 - min(max(_LEAST_GAP, 10 * ROUNDING * diagonal_energy / energy), 0.1)
    limit = keep * found.squares[count - 1]
    for square in found.squares[:count][::-1]:
        if square > keep * limit:
            limit = keep * square
    return limit


def _completed(pencil: _Pencil, chosen: ChosenSolver, name: str, found: _Pairs, count: int, available: int) -> _Pairs:
    while (unknown := available - len(found.squares)) > 0:
        limit = _limit_below(pencil, found, count)
        try:
            missing = pencil.count_below(limit, name) - np.count_nonzero(found.squares < limit)
        except TooLarge:
            missing = None  # a search that finds nothing below the limit is proof too
        if missing is not None and missing <= 0:
            break
        more = pencil.search(chosen, found.vectors, int(min(missing or 1, count, unknown)))
        if more.squares[0] >= limit:
            break
        found = found.joined(more)
    return found


def lowest_modes(
    model: DiscreteModel, assembler: Assembler, masses: Floats, count: int, name: str, timings: dict[str, float]
) -> tuple[Floats, Floats]:
    """ω² and mass-normalised shapes (count, nodes, 2), with the free rigid motions first, at exactly 0."""
    supports, available = model.supports, model.free_count
    matrix = assembler.matrix(model.materials.factors, supports.springs, timings)
    system = System(matrix, model.unknowns.positions, lambda: assembler.ordering)
    motions = supports.free_motions.displacements()
    n_rigid = motions.shape[1]
    pencil = _Pencil(system, supports, masses, is_free=n_rigid > 0)
    found = _Pairs(np.zeros(n_rigid), np.linalg.qr(pencil.roots[:, None] * motions)[0])
    if count > n_rigid:
        chosen = ChosenSolver(direct_first(name), system, timings, solves_once=False)
        with closing(chosen), timed(timings, "solve"):
            elastic = pencil.search(chosen, found.vectors, min(count + _SPARE_MODES, available) - n_rigid)
            check_rounding(*pencil.energies(elastic, 0))
            found = _completed(pencil, chosen, name, found.joined(elastic), count, available)
    shapes = found.vectors[:, :count].T / pencil.roots
    shapes *= np.sign(shapes[np.arange(count), np.abs(shapes).argmax(axis=1)])[:, None]
    return found.squares[:count], np.array([pencil.project(shape.reshape(-1, 2)) for shape in shapes])
