"""Solves K u = f under constraints, in this process."""

from contextlib import closing
from typing import NamedTuple

import numpy as np

from fastvem._types import Floats
from fastvem.assembly._constraints import ConstrainedSystem
from fastvem.assembly._loads import Loading
from fastvem.assembly._supports import Supports
from fastvem.element._cell_materials import CellMaterials
from fastvem.runtime._progress import timed
from fastvem.solvers._choose import ChosenSolver
from fastvem.solvers._interface import System
from fastvem.solvers._refinement import balance


class Outcome(NamedTuple):
    """In the inner numbering."""

    displacement: Floats
    held_reactions: Floats  # at the constraints' points
    solver: str
    statistics: dict[str, int]
    timings: dict[str, float]
    is_uncertain: bool  # rounding hides stresses
    cell_energies: Floats | None = None  # where the ranks have computed them, before the stiffness factors


class _OneProcess:
    def __init__(self, chosen: ChosenSolver) -> None:
        self._chosen, self.name = chosen, ""
        self.statistics: dict[str, int] = {}

    def solve(self, forces: Floats, *, is_correction: bool) -> Floats:
        solved, solver = self._chosen.solve(forces)
        if solver.name != self.name:
            self.name, self.statistics = solver.name, dict(solver.statistics)
        return solved

    def summed(self, forces: Floats) -> Floats:
        return forces

    def gathered(self, *numbers: float) -> Floats:
        return np.array([numbers], float)


def solve_static(
    name: str,
    system: System,
    supports: Supports,
    materials: CellMaterials,
    loadings: list[Loading],
    timings: dict[str, float],
) -> list[Outcome]:
    """All loadings share one set-up, whose time the first outcome carries. The matrix is overwritten."""
    outcomes = []
    with timed(timings, "constraints"):
        constrained = ConstrainedSystem(system.matrix, supports.constraints, supports.springs)
    with closing(ChosenSolver(name, system, timings, len(loadings), materials.contrast)) as chosen:
        for loading in loadings:
            equations = _OneProcess(chosen)
            with timed(timings, "solve"):
                found = balance(equations, constrained, supports.layout.cells, materials, loading)
            statistics = equations.statistics | {"corrections": found.corrections}
            outcomes.append(
                Outcome(
                    found.displacement, found.held_reactions, equations.name, statistics, timings, found.is_uncertain
                )
            )
            timings = chosen.timings = {"assembly": 0.0}
    return outcomes
