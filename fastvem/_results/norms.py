"""Errors against an exact solution, and their estimate without one."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fastvem._types import Floats, Value
from fastvem._values import evaluated
from fastvem.element._cell_materials import CellMaterials
from fastvem.element._fields import Samples
from fastvem.element._means import mean_strains
from fastvem.mesh._layout import Layout
from fastvem.mesh._topology import Cells


class Errors(NamedTuple):
    """The paper's error measures, per unit thickness."""

    linf: float
    l2: float
    energy: float


def _energy_density(materials: CellMaterials, strain: Floats, chunk: Samples) -> Floats:
    return np.einsum("ki,ki->k", materials.stress(strain, chunk.cells), strain)


def error_norms(
    layout: Layout,
    materials: CellMaterials,
    solved: Floats,
    samples: Iterable[Samples],
    displacement: Value,
    strain: Value,
) -> Errors:
    at_points = evaluated("the exact displacement", displacement, layout.cells.points, 2) - solved
    l2 = energy = 0.0
    for chunk in samples:
        points = np.column_stack([chunk.x, chunk.y])
        gap = evaluated("the exact displacement", displacement, points, 2) - chunk.displacement.T
        l2 += np.einsum("k,ki,ki->", chunk.weights, gap, gap)
        gap = evaluated("the exact strain", strain, points, 3) - chunk.strain.T
        energy += (chunk.weights * _energy_density(materials, gap, chunk)).sum()
    # Weights are negative where a cell is not star-shaped, so a vanishing sum may be too.
    return Errors(float(np.hypot(*at_points.T).max()), float(np.sqrt(abs(l2))), float(np.sqrt(abs(energy))))


def estimated_errors(
    layout: Layout,
    materials: CellMaterials,
    at_corners: Floats,
    thermal_strain: Floats | None,
    samples: Iterable[Samples],
) -> Floats:
    """For each cell, the energy norm of the recovered stress, projected to linear, less the solution's own."""
    cells, counts = layout.cells, np.diff(layout.cells.offsets)
    corners = Cells(cells.points[cells.connectivity], cells.offsets, np.arange(len(at_corners), dtype=np.uint32))
    centres = np.add.reduceat(corners.points, cells.offsets[:-1]) / counts[:, None]
    means = np.add.reduceat(at_corners, cells.offsets[:-1]) / counts[:, None]
    # The strain of the displacement (s, 0) is (∂s/∂x, 0, ∂s/∂y).
    slopes = np.stack([mean_strains(corners, np.column_stack([s, 0 * s])) for s in at_corners.T], axis=1)
    constant, by_x, by_y = (materials.stress(each, inverse=True) for each in (means, slopes[..., 0], slopes[..., 2]))
    if thermal_strain is not None:
        constant += thermal_strain
    squares = np.zeros(len(counts))
    for chunk in samples:
        own = chunk.cells
        gap = constant[own] - chunk.strain.T
        gap += by_x[own] * (chunk.x - centres[own, 0])[:, None] + by_y[own] * (chunk.y - centres[own, 1])[:, None]
        np.add.at(squares, own, chunk.weights * _energy_density(materials, gap, chunk))
    return np.sqrt(np.abs(squares))
