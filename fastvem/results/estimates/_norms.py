"""Errors against an exact solution."""

from typing import NamedTuple

import numpy as np

from fastvem._types import Value
from fastvem._values import evaluated
from fastvem.results.fields._state import State


class Errors(NamedTuple):
    """The errors against an exact solution, from `Solution.errors`. They are the measures of the method's paper.

    The norms are per unit thickness. In axisymmetry they are taken over the whole body.

    Attributes:

    - `linf`: the greatest error of the displacement at the points of the mesh.
    - `l2`: the L² norm of the displacement error.
    - `energy`: the energy norm of the error.
    """

    linf: float
    l2: float
    energy: float


def error_norms(state: State, displacement: Value, strain: Value) -> Errors:
    materials = state.materials
    at_points = evaluated("the exact displacement", displacement, state.layout.cells.points, 2) - state.displacement
    l2 = energy = 0.0
    for chunk in state.samples(np.arange(len(state.layout.areas))):
        points = np.column_stack([chunk.x, chunk.y])
        exact = evaluated("the exact displacement", displacement, points, 2).T
        volumes = chunk.weights * materials.thickness_at(chunk.cells, points) / materials.reference_thickness
        error = exact - chunk.displacement
        l2 += np.einsum("k,ik,ik->", volumes if materials.is_axisymmetric else chunk.weights, error, error)
        exact_strain = evaluated("the exact strain", strain, points, 3).T
        if materials.is_axisymmetric:
            exact_strain = np.vstack([exact_strain, exact[0] / chunk.x])
        law = state.laws_in(chunk.cells, points)
        error = law.stress(exact_strain, state.free_strain_in(chunk.cells, points, law)) - chunk.stress
        energy += 2 * float(volumes @ np.add(*law.energy_densities(error)))
    # Weights are negative where a cell is not star-shaped, so a vanishing sum may be too.
    return Errors(float(np.hypot(*at_points.T).max()), float(np.sqrt(abs(l2))), float(np.sqrt(abs(energy))))
