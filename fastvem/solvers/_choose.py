"""Picks a solver, and goes over to another when the first cannot finish."""

from collections.abc import Callable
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

# Each takes the system, the timings, and whether there is only one right side.
_STARTERS: dict[str, Callable[[System, dict[str, float], bool], Solver]] = {
    # A factor in single precision is quicker to make, and slower to use.
    "pardiso": lambda system, timings, solves_once: Pardiso(system, timings, single=solves_once),
    "scipy": lambda system, timings, _: SuperLU(system, timings),
    "multigrid": lambda system, timings, _: Multigrid(system, timings),
    "impatient multigrid": lambda system, timings, _: Multigrid(system, timings, _AUTO_ITERATIONS),
}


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

    def solve(self, right_side: Floats, start: Callable[[], Floats] | None = None) -> tuple[Floats, Solver]:
        """The solution, and the solver that found it."""
        failures: list[str] = []
        while self._candidates:
            name = self._candidates[0]
            try:
                self._active = self._active or _STARTERS[name](self._system, self.timings, self._solves_once)
                self._active.timings = self.timings
                return self._active.solve_from(start, right_side), self._active
            except Stalled as error:
                failures.append(
                    f"{name.split()[-1]} did not converge ({error}); a direct solver does not depend on convergence"
                )
            except TooLarge as error:
                failures.append(str(error))
            self.close()
            del self._candidates[0]
        raise SolverError("; and ".join(failures[-2:]))

    def close(self) -> None:
        if self._active is not None:
            self._active.close()
            self._active = None
