"""All that a user has stated, in a form that can be put on a finer mesh."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fastvem._types import Floats, Ints
from fastvem.assembly._model import DiscreteModel
from fastvem.assembly._supports import Supports
from fastvem.element._space import Space
from fastvem.materials._cell_materials import CellMaterials
from fastvem.mesh._mesh import Mesh, extras_of, layout_of, with_extras
from fastvem.mesh._periodic_sides import matched_periods
from fastvem.mesh.refinement._origin import Origin
from fastvem.mesh.refinement._refine import refine
from fastvem.mesh.refinement._transfer import Refinement
from fastvem.model._grading import on_finer_space
from fastvem.model._loads import Load, loading_of
from fastvem.model._supports import Fix, Periodic, Support, supports_of, with_normals


class Case(NamedTuple):
    loads: tuple[Load, ...]
    supports: tuple[Support, ...] = ()  # besides those of all cases

    def refined(self, refinement: Refinement) -> "Case":
        loads = tuple(each.refined(refinement) for each in self.loads)
        return Case(loads, tuple(each.refined(refinement) for each in self.supports))

    def discretised(
        self,
        materials: CellMaterials,
        shared: Supports,
        shared_records: Sequence[Support],
        of_model: Sequence[Support] = (),
    ) -> DiscreteModel:
        """`of_model` is as in `supports_of`."""
        space, supports = shared.space, shared
        if self.supports:
            supports = shared.overridden_by(supports_of(self.supports, space, materials, of_model))
        loading = loading_of(self.loads, space, materials, supports.rigid_cells)
        errors = (
            each.interpolation_errors(space) for each in (*shared_records, *self.supports) if isinstance(each, Fix)
        )
        loading = loading._replace(interpolation_errors=tuple(each for each in errors if each is not None))
        return DiscreteModel(space, materials.with_apart(supports.rigid_cells), supports, loading)


def all_supports(shared: Sequence[Support], cases: Sequence[Case]) -> list[Support]:
    return [*shared, *(each for case in cases for each in case.supports)]


@dataclass(frozen=True)
class ModelDefinition:
    """It is the RefinableModel of the adaptive loop."""

    mesh: Mesh
    materials: CellMaterials
    supports: tuple[Support, ...]
    cases: tuple[Case, ...]
    origin: Origin
    periods: Floats  # of the sides that keep the same points

    @classmethod
    def first(
        cls,
        mesh: Mesh,
        materials: CellMaterials,
        supports: Sequence[Support],
        cases: Sequence[Case],
    ) -> "ModelDefinition":
        mesh = with_extras(mesh, replace(extras_of(mesh), parents=None))
        tied = [each.sides.period for each in all_supports(supports, cases) if isinstance(each, Periodic)]
        periods = np.unique(tied, axis=0) if tied else matched_periods(mesh)
        return cls(mesh, materials, with_normals(supports, mesh), tuple(cases), Origin.of(mesh), periods)

    def refined(self, cells: Ints, across: Ints) -> tuple["ModelDefinition", Ints]:
        mesh, refinement = refine(self.mesh, cells, self.periods, may_warn=False, across=across)
        mesh = with_extras(mesh, replace(extras_of(mesh), parents=self.mesh.parents[refinement.parents]))
        old_ranks = layout_of(self.mesh).cell_rank[refinement.parents[layout_of(mesh).cell_order]]
        supports = tuple(each.refined(refinement) for each in self.supports)
        cases = tuple(each.refined(refinement) for each in self.cases)
        materials = self.materials.of_cells(old_ranks)
        origin = self.origin.refined(refinement)
        return ModelDefinition(mesh, materials, supports, cases, origin, self.periods), refinement.parents

    def discretised(self, space: Space) -> list[DiscreteModel]:
        materials = on_finer_space(space, self.materials)
        of_model = all_supports(self.supports, self.cases)
        shared = supports_of(self.supports, space, materials, of_model)
        return [case.discretised(materials, shared, self.supports, of_model) for case in self.cases]
