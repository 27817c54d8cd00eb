"""Divides a model among ranks, along the space-filling curve."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastvem._types import Floats, Ints
from fastvem.assembly._constraints import Constraints
from fastvem.assembly._loads import Loading
from fastvem.assembly._springs import Springs
from fastvem.assembly._supports import Supports
from fastvem.element._cell_materials import CellMaterials
from fastvem.element._elements import ElementPlan
from fastvem.element._stiffness import Moduli
from fastvem.mesh._topology import Cells, sides_of


class Share(NamedTuple):
    """One rank's cells, with its own numbering of their points, and the rows that it owns."""

    plan: ElementPlan
    materials: CellMaterials
    numbers: Ints  # of its points in the whole mesh
    constraints: Constraints
    springs: Springs
    owned_points: Floats
    loadings: list[Loading]  # the force on a point is on one rank only


def cell_range(n_cells: int, rank: int, ranks: int) -> slice:
    return slice(n_cells * rank // ranks, n_cells * (rank + 1) // ranks)


def share_of(
    supports: Supports, plan: ElementPlan, materials: CellMaterials, loadings: list[Loading], rank: int, ranks: int
) -> Share:
    layout, held, springs = supports.layout, supports.constraints, supports.springs
    points, offsets, connectivity = layout.cells
    own = cell_range(len(offsets) - 1, rank, ranks)
    corners = connectivity[offsets[own.start] : offsets[own.stop]]
    used = np.zeros(len(points), bool)
    used[corners] = True
    numbers, local = np.flatnonzero(used), np.cumsum(used, dtype=np.int32) - 1
    cells = Cells(
        points[numbers], offsets[own.start : own.stop + 1] - offsets[own.start], local[corners].view(np.uint32)
    )

    # Cells are sorted by their lowest point, so those points also divide the rows.
    first, last = (
        int(connectivity[offsets[cell] : offsets[cell + 1]].min()) if cell < len(offsets) - 1 else len(points)
        for cell in (own.start, own.stop)
    )
    first_cells = layout.stars.cells[layout.stars.offsets[numbers]]
    loaded_here = ((own.start <= first_cells) & (first_cells < own.stop))[:, None]

    here = used[held.points]
    carrier = sides_of(layout.cells, layout.stars, springs.edges).max(axis=1)
    carried = (own.start <= carrier) & (carrier < own.stop)
    return Share(
        ElementPlan(cells, Moduli(plan.moduli.table, plan.moduli.of_cell[own]), plan.stabilized, plan.names[own]),
        replace(materials, index=materials.index[own], factors=materials.factors[own]),
        numbers,
        Constraints(local[held.points[here]].astype(np.int64), held.free[here], held.values[here]),
        Springs(local[springs.edges[carried]].astype(np.int64), *(each[carried] for each in springs[1:])),
        points[first:last].copy(),
        [Loading(forces[numbers] * loaded_here, None if heat is None else heat[own]) for forces, heat, *_ in loadings],
    )
