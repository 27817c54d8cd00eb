"""The mass matrix M = R Rᵀ, which is the same for both components."""

import numpy as np
import scipy.sparse

from fastvem._errors import ModelError
from fastvem._types import Floats
from fastvem.assembly._loads import LoadSum
from fastvem.assembly._unknowns import Unknowns
from fastvem.element._cell_materials import CellMaterials
from fastvem.element._higher_loads import mass_root


def densities_of(materials: CellMaterials) -> Floats:
    given = [material.density for material in materials.materials]
    if None in given:
        raise ModelError("modes need the density of every material")
    return materials.per_cell(given)


def root_of_mass(unknowns: Unknowns, materials: CellMaterials) -> scipy.sparse.csr_array:
    """At order 1 a node's mass is its weight under a gravity of 1. At higher orders M is singular."""
    densities = densities_of(materials)[unknowns.parents]
    if unknowns.higher is not None:
        return mass_root(unknowns.higher, materials.thickness[unknowns.parents] * densities)
    weight = LoadSum(unknowns, materials)
    weight.add_body_force(slice(None), np.outer(densities, [1.0, 0.0]), None)
    return scipy.sparse.diags_array(np.sqrt(weight.total().forces[:, 0]), format="csr")
