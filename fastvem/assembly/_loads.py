"""Nodal forces of distributed loads, per unit thickness."""

from typing import NamedTuple

import numpy as np

from fastvem._types import Floats, Ints
from fastvem.element._workspace import gauss_rule
from fastvem.mesh._spans import Spans, positions_on
from fastvem.mesh._topology import Cells
from fastvem.runtime._jit import kernel

_NODES, _WEIGHTS = gauss_rule(4)


class EdgeForces(NamedTuple):
    edges: Ints
    forces: Floats  # (k, 2, 2): on each end
    unresolved: Floats  # (k,): the mean square of the load beyond its linear part, as a force on the whole edge


class Loading(NamedTuple):
    """All that acts in one load case."""

    forces: Floats  # the thermal ones included
    temperature: Floats | None
    # Parts of the forces, as the error estimate needs them.
    edge_loads: tuple[EdgeForces, ...] = ()
    body_forces: Floats | None = None  # the resultant on each cell
    # How far functions stray inside each cell from their value at its centroid, as a root mean square.
    temperature_spread: Floats | None = None
    body_force_spread: Floats | None = None


def gauss_points(points: Floats, spans: Spans) -> Floats:
    """(k, 4, 2)."""
    return positions_on(points, spans.edges, spans.places(_NODES))


def edge_forces(spans: Spans, per_edge: Floats) -> EdgeForces:
    """`per_edge` (k, 4, 2) is the traction at the Gauss points times the whole edge's length."""
    forces = weighted_shapes(spans) @ per_edge
    first, second = forces[:, 0], forces[:, 1]
    of_linear_part = 4 * (first**2 - first * second + second**2).sum(axis=1)
    of_all = spans.shares * ((per_edge**2).sum(axis=2) @ _WEIGHTS)
    return EdgeForces(spans.edges, forces, np.where(of_all > (1 + 1e-10) * of_linear_part, of_all - of_linear_part, 0))


def shapes_at_gauss_points(spans: Spans) -> Floats:
    """(k, 2, 4): the shape function of each end of the edge."""
    places = spans.places(_NODES)
    return np.stack([1 - places, places], axis=1)


def weighted_shapes(spans: Spans) -> Floats:
    return shapes_at_gauss_points(spans) * _WEIGHTS * spans.shares[:, None, None]


@kernel
def add_cell_forces(forces: Floats, cells: Cells, resultants: Floats) -> None:
    """The paper's rule: each cell's resultant is shared equally among its vertices."""
    for cell in range(len(resultants)):
        share = 1.0 / (cells.offsets[cell + 1] - cells.offsets[cell])
        for corner in range(cells.offsets[cell], cells.offsets[cell + 1]):
            forces[cells.connectivity[corner], 0] += share * resultants[cell, 0]
            forces[cells.connectivity[corner], 1] += share * resultants[cell, 1]


@kernel
def add_stress_forces(forces: Floats, cells: Cells, stress: Floats) -> None:
    """∫ σ : ε(φ_i) for a stress that is constant in each cell."""
    points, offsets, connectivity = cells
    for cell in range(len(stress)):
        a = connectivity[offsets[cell + 1] - 1]
        for corner in range(offsets[cell], offsets[cell + 1]):
            b = connectivity[corner]
            normal_x, normal_y = (points[b, 1] - points[a, 1]) / 2, (points[a, 0] - points[b, 0]) / 2
            along_x = stress[cell, 0] * normal_x + stress[cell, 2] * normal_y
            along_y = stress[cell, 2] * normal_x + stress[cell, 1] * normal_y
            forces[a, 0] += along_x
            forces[a, 1] += along_y
            forces[b, 0] += along_x
            forces[b, 1] += along_y
            a = b
