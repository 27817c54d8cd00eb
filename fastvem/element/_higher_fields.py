"""The projected fields of a known displacement, on elements of a higher order."""

from typing import NamedTuple

import numpy as np

from fastvem._types import Floats
from fastvem.element._cell_materials import CellMaterials
from fastvem.element._higher_elements import HigherElements, Projections
from fastvem.element._workspace import basis_size


class StressFields(NamedTuple):
    """For each element."""

    areas: Floats
    energies: Floats
    mean_strain: Floats
    mean_stress: Floats  # xx, yy, xy and zz
    stress: Floats  # the same four, as polynomials


def _relative(displacement: Floats, batch: Projections) -> Floats:
    """Less that of the first node, so that a translation costs no digits."""
    return displacement[batch.nodes] - displacement[batch.nodes[:, :1]]


def projected_displacement(elements: HigherElements, displacement: Floats) -> Floats:
    """The polynomials Πu."""
    found = np.empty((len(elements.parents), basis_size(elements.order), 2))

    def of_batch(batch: Projections) -> None:
        found[batch.members] = batch.to_monomials(batch.Pi.swapaxes(1, 2) @ _relative(displacement, batch))
        found[batch.members, 0] += displacement[batch.nodes[:, 0]]

    elements.projected(of_batch, -1)
    return found


def stress_fields(
    elements: HigherElements, materials: CellMaterials, displacement: Floats, temperature: Floats | None
) -> StressFields:
    """`materials` are those of the elements, and `temperature` is a polynomial of degree k − 1."""
    count, low, laws = len(elements.parents), basis_size(elements.order - 1), materials.laws
    polynomials = np.zeros((count, basis_size(elements.degrees.max()), 4))
    found = StressFields(np.empty(count), np.empty(count), np.empty((count, 3)), np.empty((count, 4)), polynomials)

    def of_batch(batch: Projections) -> None:
        own, (size, n, _, m) = batch.members, batch.W.shape
        gradient = batch.W.reshape(size, n, 2 * m).swapaxes(1, 2) @ _relative(displacement, batch)
        by_x, by_y = gradient[:, :m], gradient[:, m:]
        strain = np.stack([by_x[..., 0], by_y[..., 1], by_y[..., 0] + by_x[..., 1]], axis=2)
        root_area, factors = batch.L[:, 0, :1], materials.factors[own, None, None]
        found.areas[own], found.mean_strain[own] = root_area[:, 0] ** 2, strain[:, 0] / root_area

        heat = np.zeros((size, low, 1)) if temperature is None else batch.from_monomials(temperature[own])
        strain[:, :low] -= heat * materials.per_cell([law.expansion for law in laws], own)[:, None]
        C = factors[..., None] * materials.table[materials.index[own]]
        stress = np.concatenate([strain[:, :low] @ C[:, 0], strain[:, low:] @ C[:, 1]], axis=1)
        zz = stress @ materials.per_cell([law.zz_by_stress for law in laws], own)[..., None]
        zz[:, :low] += factors * heat * materials.per_cell([law.zz_by_heat for law in laws], own)[:, None, None]
        held_along_z = materials.per_cell([law.zz_energy for law in laws], own) * (factors * heat**2).sum(axis=(1, 2))
        found.energies[own] = materials.thickness * ((stress * strain).sum(axis=(1, 2)) / 2 + held_along_z)
        stress = np.concatenate([stress, zz], axis=2)
        found.mean_stress[own], found.stress[own, :m] = stress[:, 0] / root_area, batch.to_monomials(stress)

    elements.projected(of_batch)
    return found
