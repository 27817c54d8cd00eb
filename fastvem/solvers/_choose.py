"""Picks a solver, and goes over to another when the first cannot finish."""

from contextlib import closing

from fastvem._errors import ModelError, SolverError, unknown
from fastvem._types import Floats
from fastvem.solvers._interface import Solver, Stalled, System, TooLarge
from fastvem.solvers._mkl import library
from fastvem.solvers._multigrid import Multigrid
from fastvem.solvers._pardiso import Pardiso
from fastvem.solvers._scipy import SuperLU

SOLVERS = ("auto", "pardiso", "multigrid", "scipy", "petsc")

_MOST_DIRECT_ROWS = {"pardiso": 50_000, "scipy": 15_000}
_MOST_ITERATIVE_CONTRAST = 40  # between a material's stiffest and softest strain; ν = 0.475 in plane strain
_MOST_ITERATIVE_SOLVES = 4
_AUTO_ITERATIONS = 200


def check_solver(name: str) -> None:
    if not isinstance(name, str) or name not in SOLVERS:
        raise ModelError(unknown("solver", name, SOLVERS))
    if name == "pardiso" and library() is None:
        raise SolverError(
            'solver "pardiso" needs pypardiso and MKL, which exist for Linux and Windows on x86-64 and were not '
            'found; use "auto", "multigrid" or "scipy"'
        )


def negative_eigenvalues(name: str, system: System) -> int:
    """Of a symmetric matrix, by the inertia of its factor."""
    by_mkl = name != "scipy" and library() is not None
    factor = Pardiso(system, {}, single=False, definite=False) if by_mkl else SuperLU(system, {})
    with closing(factor):
        return factor.negative_eigenvalues()


def _direct() -> str:
    return "pardiso" if library() else "scipy"


def direct_first(name: str) -> list[str]:
    """The solvers to try in turn, where a factor is worth its set-up."""
    return [_direct(), "multigrid"] if name == "auto" else [name]


def fastest_first(name: str, n_rows: int, load_cases: int, material_contrast: float) -> list[str]:
    """The solvers to try in turn."""
    suits_multigrid = (
        n_rows > _MOST_DIRECT_ROWS[_direct()]
        and material_contrast <= _MOST_ITERATIVE_CONTRAST
        and load_cases <= _MOST_ITERATIVE_SOLVES
    )
    return ["impatient multigrid", *direct_first(name)] if name == "auto" and suits_multigrid else direct_first(name)


class ChosenSolver:
    """Solves with the first of the candidates that can finish."""

    def __init__(self, candidates: list[str], system: System, timings: dict[str, float], *, solves_once: bool) -> None:
        self._candidates, self._system, self._solves_once = list(candidates), system, solves_once
        self.timings = timings
        self._active: Solver | None = None

    def _start(self, name: str) -> Solver:
        if name == "pardiso":
            # A factor in single precision is quicker to make, and slower to use.
            return Pardiso(self._system, self.timings, single=self._solves_once)
        if name == "scipy":
            return SuperLU(self._system, self.timings)
        if name == "multigrid":
            return Multigrid(self._system, self.timings)
        return Multigrid(self._system, self.timings, _AUTO_ITERATIONS)

    def solve(self, right_side: Floats) -> tuple[Floats, Solver]:
        """The solution, and the solver that found it."""
        failures: list[str] = []
        while self._candidates:
            try:
                self._active = self._active or self._start(self._candidates[0])
                self._active.timings = self.timings
                return self._active.solve(right_side), self._active
            except Stalled as error:
                failures.append(f"multigrid did not converge ({error}); a direct solver does not depend on convergence")
            except TooLarge as error:
                failures.append(str(error))
            self.close()
            del self._candidates[0]
        raise SolverError("; and ".join(failures[-2:]))

    def close(self) -> None:
        if self._active is not None:
            self._active.close()
            self._active = None
