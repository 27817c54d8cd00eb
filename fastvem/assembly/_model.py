"""The discrete model: what the user stated, as arrays on one numbering of unknowns."""

import zlib
from dataclasses import dataclass, replace

import numpy as np

from fastvem.assembly._assembler import Plan
from fastvem.assembly._loads import Loading
from fastvem.assembly._supports import Supports
from fastvem.assembly._unknowns import Unknowns
from fastvem.element._cell_materials import CellMaterials
from fastvem.element._elements import ElementPlan
from fastvem.element._higher_elements import HigherPlan
from fastvem.mesh._mesh import Mesh


def plan_of(unknowns: Unknowns, materials: CellMaterials) -> Plan:
    if unknowns.higher is not None:
        return HigherPlan(unknowns.higher, materials.of_cells(unknowns.parents).moduli)
    layout = unknowns.layout
    return ElementPlan(layout.cells, materials.moduli, materials.formulation == "stabilized", layout.cell_order)


@dataclass(frozen=True)
class DiscreteModel:
    """Solvers and results take it, and none changes it. Later calls on the Problem do not reach it."""

    mesh: Mesh
    unknowns: Unknowns
    plan: Plan
    materials: CellMaterials
    supports: Supports
    loadings: tuple[Loading, ...]  # one for each load case

    @property
    def free_count(self) -> int:
        """The number of unknowns that no support holds."""
        return self.unknowns.positions.size - self.supports.constraints.held_count

    @property
    def element_materials(self) -> CellMaterials:
        return self.materials.of_cells(self.unknowns.parents)

    def of_case(self, case: int) -> "DiscreteModel":
        return replace(self, loadings=(self.loadings[case],))

    def fingerprints(self) -> list[int]:
        """Checksums of all that decides the solution."""
        arrays = [*self.unknowns.of_elements, *self.plan.moduli, self.materials.factors]
        arrays += [*self.supports.constraints, *self.supports.springs]
        arrays += [loading.forces for loading in self.loadings]
        return [zlib.crc32(np.ascontiguousarray(each).ravel().data) for each in arrays]
