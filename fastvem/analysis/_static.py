"""Linear statics: solves load cases, with one factorisation for all that have the same matrix."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext

import numpy as np

from fastvem._errors import ModelWarning, place, warn
from fastvem._types import Floats
from fastvem.analysis._conduction import refuse_floating_temperature
from fastvem.analysis._inertia_relief import with_pins
from fastvem.assembly._assembler import Assembler
from fastvem.assembly._model import DiscreteModel
from fastvem.assembly._subdomain import undivided
from fastvem.assembly.contact._term import Contacts
from fastvem.results._solution import Solution
from fastvem.runtime._mpi_dispatch import in_step
from fastvem.runtime._progress import timed
from fastvem.solvers._static import SolveResult, constrained_system, solve_here
from fastvem.solvers.distributed._subdomains import check_same_on_all_ranks, solve_on_ranks

_MOST_VIOLATION = 1e-6  # of a support, relative to the greatest displacement


def _grouped_by_matrix(models: list[DiscreteModel]) -> list[list[int]]:
    groups: list[list[int]] = []
    for index, model in enumerate(models):
        constraints = model.supports.constraints
        for group in groups:
            if constraints.has_same_matrix(models[group[0]].supports.constraints):
                group.append(index)
                break
        else:
            groups.append([index])
    return groups


def without_axis_reactions(model: DiscreteModel, result: SolveResult) -> SolveResult:
    """A radial force on the axis is only the elements' error. It is removed in place."""
    if (axis := model.supports.axis) is not None:
        result.constraint_forces[np.searchsorted(model.supports.constraints.nodes, axis), 0] = 0
    return result


def solution_from(model: DiscreteModel, result: SolveResult) -> Solution:
    return Solution(model, without_axis_reactions(model, result))


def solution_of(model: DiscreteModel, assembler: Assembler, displacement: Floats) -> Solution:
    """For a displacement that was computed elsewhere. The reactions are what it leaves out of balance there."""
    timings: dict[str, float] = {}
    constraints = model.supports.constraints
    differences = constraints.values_for(displacement[constraints.nodes] - constraints.values)
    violations = np.abs(differences).max(axis=1, initial=0)
    if violations.max(initial=0) > _MOST_VIOLATION * np.abs(displacement).max():
        where = place(model.space.positions[constraints.nodes[violations.argmax()]])
        warn(
            ModelWarning,
            f"the displacement differs by {violations.max():.3g} from what the supports prescribe at {where}. Its "
            "order must be u₀, v₀, u₁, v₁, … at problem.nodes",
        )
    system = constrained_system(undivided([model]), assembler, timings)
    reactions = system.take_reactions(system.imbalance(displacement, model.loading.forces))
    return solution_from(model, SolveResult(displacement, reactions, "none", {}, timings, is_uncertain=False))


def refuse_unsupported(model: DiscreteModel) -> None:
    if model.materials.is_thermal:
        refuse_floating_temperature(model)
    elif model.supports.contacts:
        Contacts(model).refuse_unheld()
    else:
        model.supports.free_motions.refuse(may_be_relieved=not model.materials.has_large_strain)


def solve_static(
    discretise: Callable[[], list[DiscreteModel]],
    solver: str,
    assembler: Assembler | None = None,
    guesses: Sequence[Callable[[], Floats]] = (),
) -> list[Solution]:
    """`discretise` gives a model for each load case, and `guesses` an initial guess for an iterative solver."""
    timings: dict[str, float] = {}
    with in_step() if solver == "petsc" else nullcontext(), timed(timings, "checks"):
        models, reliefs = with_pins(discretise())
        groups = _grouped_by_matrix(models)
        for group in groups:
            refuse_unsupported(models[group[0]])
    assembler = assembler or Assembler.of(models[0].space, models[0].materials)
    if solver == "petsc":
        check_same_on_all_ranks(models)
    results: dict[int, SolveResult] = {}
    for group in groups:
        cases = [models[index] for index in group]
        if solver == "petsc":
            of_cases = solve_on_ranks(cases, timings)
        else:
            of_cases = solve_here(cases, assembler, solver, timings, [guesses[index] for index in group if guesses])
        results |= dict(zip(group, of_cases, strict=True))
        timings = {}
    for index, relief in reliefs.items():
        models[index], results[index] = relief.model, relief.unpinned(results[index])
    return [solution_from(model, results[index]) for index, model in enumerate(models)]
