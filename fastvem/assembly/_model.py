"""The discrete model: what the user stated, as arrays on one numbering of unknowns."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from fastvem.assembly._loads import Loading
from fastvem.assembly._supports import Supports
from fastvem.assembly._unknowns import Unknowns
from fastvem.element._cell_materials import CellMaterials
from fastvem.element._elements import ElementPlan
from fastvem.mesh._mesh import Mesh


@dataclass(frozen=True)
class DiscreteModel:
    """Solvers and results take it, and none changes it. Later calls on the Problem do not reach it."""

    mesh: Mesh
    unknowns: Unknowns
    plan: ElementPlan
    materials: CellMaterials
    supports: Supports
    loadings: tuple[Loading, ...]  # one for each load case

    @property
    def free_count(self) -> int:
        """The number of unknowns that no support holds."""
        return self.unknowns.positions.size - self.supports.constraints.held_count

    def of_case(self, case: int) -> "DiscreteModel":
        return replace(self, loadings=(self.loadings[case],))

    def fingerprints(self) -> list[int]:
        """Checksums of all that decides the solution."""
        arrays = [*self.unknowns.of_cells, *self.plan.moduli, self.materials.factors]
        arrays += [*self.supports.constraints, *self.supports.springs]
        arrays += [loading.forces for loading in self.loadings]
        return [zlib.crc32(np.ascontiguousarray(each).ravel().data) for each in arrays]
