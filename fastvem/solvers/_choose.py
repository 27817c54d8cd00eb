"""Chooses which back ends to try, and in what order."""

from collections.abc import Iterator
from contextlib import closing

from fastvem._errors import ModelError, SolverError, unknown
from fastvem.assembly._model import DiscreteModel
from fastvem.solvers._costs import compared
from fastvem.solvers._interface import LinearSystem
from fastvem.solvers._linear_solver import Candidate, MultigridTrial
from fastvem.solvers.direct._mkl import library
from fastvem.solvers.direct._pardiso import LARGE_ROWS, Pardiso
from fastvem.solvers.direct._superlu import SuperLU

SOLVERS = ("auto", "pardiso", "cholesky", "multigrid", "scipy", "petsc")
_CONTACT_SOLVERS = ("auto", "cholesky", "scipy")

# Rows are block rows: one for each node.
_MOST_DIRECT_ROWS = 50_000  # up to here "auto" always factorises
_MOST_SCIPY_ROWS = 15_000  # without MKL, it takes SuperLU up to here
_LOBPCG_BELOW = 2  # the ratio of the static costs. For modes, a factor is used far more often, and a second one is made


def check_solver(name: str, *, has_contact: bool = False) -> None:
    if not isinstance(name, str) or name not in SOLVERS:
        raise ModelError(unknown("solver", name, SOLVERS))
    if has_contact and name not in _CONTACT_SOLVERS:
        raise ModelError(f'solver "{name}" is not supported with contact; use "auto", "cholesky" or "scipy"')
    if name == "pardiso" and library() is None:
        raise SolverError(
            'solver "pardiso" needs pypardiso and MKL, which exist for Linux and Windows on x86-64 and were not '
            'found; use "auto", "cholesky", "multigrid" or "scipy"'
        )


def negative_eigenvalues(name: str, system: LinearSystem) -> int:
    """Counts them for a symmetric matrix from its LDLᵀ factor, by Sylvester's law of inertia."""
    by_mkl = name != "scipy" and library() is not None
    factor = Pardiso(system, {}, single=False, definite=False) if by_mkl else SuperLU(system, {})
    with closing(factor):
        return factor.negative_eigenvalues()


def direct_first(name: str, system: LinearSystem) -> list[str]:
    """The back ends to try in turn when a factorization pays, as it does for many right sides."""
    if name != "auto":
        return [name]
    external, least_cholesky_rows = ("pardiso", LARGE_ROWS) if library() else ("scipy", _MOST_SCIPY_ROWS)
    if system.matrix.block_size == 1 and library():  # our Cholesky works on pairs of DOFs, and would waste most of that
        return [external, "multigrid"]
    if system.matrix.n_rows >= least_cholesky_rows and system.short_dissection():
        # PARDISO's factor in single precision may still fit in memory.
        return ["cholesky", *(["pardiso"] if library() else []), "multigrid"]
    return [external, "multigrid"]


def tangent_first(name: str, system: LinearSystem) -> list[str]:
    """The back ends to try in turn for Newton's method. Ours refactorises sooner than the others at every size."""
    candidates = direct_first(name, system)
    if name == "auto" and "cholesky" not in candidates and system.matrix.block_size == 2 and system.short_dissection():
        return ["cholesky", *candidates]
    return candidates


def suits_lobpcg(system: LinearSystem, model: DiscreteModel) -> bool:
    is_large = system.matrix.n_rows > _MOST_DIRECT_ROWS
    return is_large and model.space.order == 1 and compared(system, model, 1, _LOBPCG_BELOW).ratio < _LOBPCG_BELOW


def fastest_first(name: str, system: LinearSystem, model: DiscreteModel, load_cases: int) -> Iterator[Candidate]:
    """The back ends to try in turn for a static solve."""
    if name == "auto" and system.matrix.n_rows > _MOST_DIRECT_ROWS:
        ratio, affordable_iterations = compared(system, model, load_cases)
        if ratio < 1:
            yield MultigridTrial(affordable_iterations)
    yield from direct_first(name, system)
