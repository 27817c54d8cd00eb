"""Solves a stated problem: chooses the analysis, refines to any tolerance, and gives the warnings."""

import time
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

from fastvem._errors import at
from fastvem._types import Floats
from fastvem.analysis._static import solve_static
from fastvem.analysis._thin_walls import warn_of_thin_walls
from fastvem.analysis.adaptivity._loop import Target, solve_to_tolerance
from fastvem.analysis.adaptivity._warnings import warn_of_straight_edges
from fastvem.analysis.adaptivity._watch import Watch
from fastvem.analysis.nonlinear._analysis import Path, solve_path
from fastvem.analysis.nonlinear._diagnosis import warn_of_solutions
from fastvem.assembly._assembler import Assembler
from fastvem.assembly._model import DiscreteModel
from fastvem.materials._cell_materials import CellMaterials
from fastvem.mesh._mesh import Mesh
from fastvem.model._advice import (
    warn_of_cut_cells,
    warn_of_inherited_supports,
    warn_of_steps,
    warn_of_untied_bodies,
)
from fastvem.model._combinations import warn_of_combinations
from fastvem.model._definition import Case, ModelDefinition, all_supports
from fastvem.model._load_path import (
    most_loaded,
    warn_of_dead_loads,
)
from fastvem.model._supports import Support, is_moving
from fastvem.model._temperature import warn_of_coarse_temperature
from fastvem.results._solution import Solution, state_of
from fastvem.results._sums import check_sum, record_loads, record_terms, with_combinations


def actions_of(supports: tuple[Support, ...], case: Case) -> list[object]:
    """The records that load the body or move it."""
    return [*case.loads, *filter(is_moving, (*supports, *case.supports))]


class Solving(NamedTuple):
    """What a Problem has besides its load cases."""

    mesh: Mesh
    materials: CellMaterials
    supports: tuple[Support, ...]
    watches: tuple[Watch, ...]
    assembler: Assembler
    discretised: Callable[[Case], DiscreteModel]

    def solve(
        self,
        cases: list[Case],
        solver: str,
        target: Target | None,
        combinations: Mapping[Any, Floats],
        path: Path | None,
    ) -> list[Solution]:
        """The solutions of the combinations follow those of the cases. With a path they are its increments.

        A combination that has a number in place of a name is not the user's, and is not checked.
        """
        if solver != "petsc":  # each rank assembles only its share
            self.assembler.check_fits()
        warn_of_combinations(self.mesh, [((*self.supports, *case.supports), case.loads) for case in cases])
        warn_of_untied_bodies(self.mesh, all_supports(self.supports, cases))
        began = time.perf_counter()
        solve = partial(solve_path, solver=solver, path=path) if path else partial(solve_static, solver=solver)
        solutions = solve(lambda: [self.discretised(case) for case in cases], assembler=self.assembler)
        self._record_loads(solutions, cases)
        for name, factors in combinations.items():
            if isinstance(name, str):
                with at(f"the combination {name!r}"):
                    check_sum(factors, solutions, f"the combination {name!r}")
        warn_of_dead_loads(solutions, cases)
        sums = tuple(combinations.values())
        if target is not None:
            target = target._replace(watches=self.watches, combinations=sums, solve=solve if path else None)
            return self._refined(cases, solutions, solver, target, began)
        warn_of_solutions(solutions)
        warn_of_straight_edges(self.mesh, state_of(solutions[0]).space.straightened_cells)
        for solution in [most_loaded(solutions)] if path else solutions:
            warn_of_thin_walls(solution)
        return with_combinations(solutions, sums)

    def _record_loads(self, solutions: list[Solution], cases: list[Case]) -> None:
        """For the warnings of sums. Solutions that can be added are always in the order of their load cases."""
        for solution, case in zip(solutions, cases, strict=False):
            record_loads(solution, actions_of(self.supports, case))

    def _refined(
        self, cases: list[Case], first: list[Solution], solver: str, target: Target, began: float
    ) -> list[Solution]:
        supports = all_supports(self.supports, cases)
        loads = [load for case in cases for load in case.loads]
        warn_of_inherited_supports(supports, state_of(first[0]).space.order)
        warn_of_steps(loads, self.materials)
        warn_of_cut_cells(loads)
        definition = ModelDefinition.first(self.mesh, self.materials, self.supports, cases)
        refined = solve_to_tolerance(definition, first, solver, target, began)
        warn_of_solutions(refined)
        self._record_loads(refined, cases)
        of_cases = [most_loaded(refined)] * len(cases) if target.solve else refined
        for solution, case in zip(of_cases, cases, strict=False):
            warn_of_coarse_temperature(solution, case.loads, target.tolerance)
        for solution, factors in zip(refined[len(cases) :], target.combinations, strict=False):
            record_terms(solution, factors, refined[: len(cases)])
        return refined
