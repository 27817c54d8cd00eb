"""Solves K u = f under constraints: the loop over load cases that all solvers share, and its run in one process."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from typing import NamedTuple

import numpy as np

from fastvem._errors import FastVEMWarning
from fastvem._types import Floats
from fastvem.assembly._assembler import Assembler
from fastvem.assembly._condensation import Condensation, Superelements
from fastvem.assembly._model import DiscreteModel
from fastvem.assembly._point_results import BodyResults
from fastvem.assembly._subdomain import Subdomain, undivided
from fastvem.assembly._supports import Supports
from fastvem.assembly._system import ConstrainedSystem
from fastvem.assembly.contact._pairs import PairResult
from fastvem.runtime._arrays import as_pairs
from fastvem.runtime._progress import timed
from fastvem.solvers._choose import fastest_first
from fastvem.solvers._interface import Equations, system_of
from fastvem.solvers._iterative_refinement import solve_refined
from fastvem.solvers._linear_solver import LinearSolver


class Turned(NamedTuple):
    """Rigid parts at large strain."""

    supports: Supports  # on the deformed body
    motions: Floats  # (parts, 3): ux, uy and the rotation


class SolveResult(NamedTuple):
    """The result of one load case, on a subdomain or on the whole model."""

    displacement: Floats  # at the nodes
    constraint_forces: Floats  # at the constraints' nodes
    solver: str
    statistics: dict[str, int]
    timings: dict[str, float]
    is_uncertain: bool  # rounding hides stresses
    cell_energies: Floats | None = None  # where the ranks have computed them, before the stiffness factors
    # Only a nonlinear solve has these.
    body: BodyResults | None = None
    turned: Turned | None = None
    contacts: tuple[PairResult, ...] = ()
    greatest_work: float = 0.0  # of the internal forces, along the path so far
    warnings: tuple[tuple[type[FastVEMWarning], str], ...] = ()  # warnings about that path, for the last mesh to give


def constrained_system(subdomain: Subdomain, assembler: Assembler, timings: dict[str, float]) -> ConstrainedSystem:
    operator = assembler.stiffness(subdomain.materials.factors, subdomain.springs, timings)
    with timed(timings, "constraints"):
        return ConstrainedSystem(operator, assembler.renumbered(subdomain.constraints))


def solve_loadings(
    subdomain: Subdomain,
    system: ConstrainedSystem,
    equations: Equations,
    timings: dict[str, float],
    superelements: Superelements | None = None,
) -> list[SolveResult]:
    """All load cases share one set-up, whose time is in the first result."""
    results = []
    for loads in subdomain.cases:
        equations.begin_case(timings)
        with timed(timings, "solve"):
            size = subdomain.materials.dofs_per_node
            loads = loads._replace(forces=np.ascontiguousarray(loads.forces[:, :size]), values=loads.values[:, :size])
            condensation = Condensation(superelements, subdomain.materials.factors, loads.forces)
            displacement, reactions, corrections, is_uncertain = solve_refined(
                equations, system, subdomain, loads, condensation
            )
        statistics = equations.statistics | {"corrections": corrections}
        results.append(
            SolveResult(as_pairs(displacement), as_pairs(reactions), equations.name, statistics, timings, is_uncertain)
        )
        timings = {"assembly": 0.0}
    return results


class _OneProcess:
    """The Equations of a single rank. A load case reports the statistics of its first solve by its last back end."""

    def __init__(self, solver: LinearSolver, starts: Iterable[Callable[[], Floats]]) -> None:
        self._solver = solver
        self._starts = iter(starts)
        self.name = ""
        self.statistics: dict[str, int] = {}

    def begin_case(self, timings: dict[str, float]) -> None:
        self._solver.timings = timings
        self.name = ""

    def solve(self, forces: Floats, *, is_correction: bool) -> Floats:
        solution = self._solver.solve(forces, None if is_correction else next(self._starts, None))
        if self._solver.name != self.name:
            self.name, self.statistics = self._solver.name, self._solver.statistics
        return solution

    def summed(self, forces: Floats) -> Floats:
        return forces

    def gathered(self, *numbers: float) -> Floats:
        return np.array([numbers], float)


def solve_here(
    models: Sequence[DiscreteModel],
    assembler: Assembler,
    solver: str,
    timings: dict[str, float],
    starts: Sequence[Callable[[], Floats]],
) -> list[SolveResult]:
    """Solves load cases that have one matrix, in this process."""
    subdomain = undivided(models)
    with timed(timings, "assembly"):
        assembler = assembler.condensed(subdomain.constraints.nodes)
    constrained = constrained_system(subdomain, assembler, timings)
    system = system_of(constrained.matrix, models[0], assembler)
    candidates = fastest_first(solver, system, models[0], len(models))
    free_starts = [
        lambda start=start: constrained.guess_from(start()[system.nodes, : system.matrix.block_size])
        for start in starts
    ]
    with closing(LinearSolver(candidates, system, timings, solves_once=len(models) == 1)) as linear_solver:
        return solve_loadings(
            subdomain, constrained, _OneProcess(linear_solver, free_starts), timings, assembler.superelements
        )
