"""The mass that each node carries."""

import numpy as np

from fastvem._errors import ModelError
from fastvem._types import Floats
from fastvem.assembly._loads import LoadSum
from fastvem.assembly._unknowns import Unknowns
from fastvem.element._cell_materials import CellMaterials


def lumped_masses(unknowns: Unknowns, materials: CellMaterials) -> Floats:
    """(nodes,): the weight of the body under a gravity of 1."""
    densities = [material.density for material in materials.materials]
    if None in densities:
        raise ModelError("modes need the density of every material")
    weight = LoadSum(unknowns, materials)
    weight.add_body_force(slice(None), np.outer(materials.per_cell(densities), [1.0, 0.0]), None)
    return weight.total().forces[:, 0]
