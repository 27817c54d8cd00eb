"""All that a user has stated, in a form that can be put on a finer mesh."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, replace

from fastvem._types import Floats, Ints
from fastvem.assembly._assembler import Assembler
from fastvem.assembly._model import DiscreteModel, plan_of
from fastvem.assembly._unknowns import Unknowns
from fastvem.element._cell_materials import CellMaterials
from fastvem.mesh._mesh import Mesh, extras_of, layout_of, with_extras
from fastvem.mesh._origin import Origin
from fastvem.mesh._refine import refine
from fastvem.model._loads import Load, loading_of
from fastvem.model._supports import Support, supports_of
from fastvem.results._solution import Solution
from fastvem.runtime._orders import in_step
from fastvem.runtime._progress import timed
from fastvem.solvers._on_ranks import solve_on_ranks
from fastvem.solvers._static import solve_here


@dataclass(frozen=True)
class Statement:
    mesh: Mesh
    materials: CellMaterials
    supports: tuple[Support, ...]
    loads_by_case: tuple[tuple[Load, ...], ...]
    origin: Origin

    def refined(self, cells: Ints, is_periodic: bool) -> tuple["Statement", Ints]:
        """With each new cell's parent. The mesh's own `parents` lead back to the first mesh."""
        mesh, refinement = refine(self.mesh, cells, is_periodic, may_warn=False)
        mesh = with_extras(mesh, replace(extras_of(mesh), parents=self.mesh.parents[refinement.parents]))
        old_ranks = layout_of(self.mesh).cell_rank[refinement.parents[layout_of(mesh).cell_order]]
        supports = tuple(each.refined(refinement) for each in self.supports)
        loads = tuple(tuple(each.refined(refinement) for each in case) for case in self.loads_by_case)
        materials, origin = self.materials.of_cells(old_ranks), self.origin.refined(refinement)
        return Statement(mesh, materials, supports, loads, origin), refinement.parents

    def discretised(self, unknowns: Unknowns) -> DiscreteModel:
        materials = self.materials
        supports = supports_of(self.supports, unknowns, materials.thickness)
        loadings = tuple(loading_of(loads, unknowns, materials) for loads in self.loads_by_case)
        return DiscreteModel(self.mesh, unknowns, plan_of(unknowns, materials), materials, supports, loadings)


def solutions_of(
    discretise: Callable[[], DiscreteModel],
    solver: str,
    assembler: Assembler | None = None,
    starts: Sequence[Callable[[], Floats]] = (),
) -> list[Solution]:
    """`starts` give a first guess for each load case, if the solver can use one."""
    timings: dict[str, float] = {}
    with in_step() if solver == "petsc" else nullcontext(), timed(timings, "checks"):
        model = discretise()
        model.supports.free_motions.refuse()
    if solver == "petsc":
        outcomes = solve_on_ranks(model, timings)
    else:
        assembler = assembler or Assembler(model.plan, model.unknowns.of_elements, model.unknowns.stars)
        outcomes = solve_here(model, assembler, solver, timings, starts)
    return [Solution(model.of_case(case), outcome) for case, outcome in enumerate(outcomes)]
