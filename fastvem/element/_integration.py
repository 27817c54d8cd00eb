"""The general path over all elements: strains at quadrature points, and the nodal forces and tangents of stresses."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastvem._types import Floats, Ints
from fastvem.element._batches import Result
from fastvem.element._cell_values import CellValues
from fastvem.element._elements import Elements
from fastvem.element._kinematics import Kinematics
from fastvem.element._polygons import Polygons
from fastvem.element._projections import Projections
from fastvem.element._tangents import store_tangents
from fastvem.element._triplets import Triplets, empty_triplets
from fastvem.runtime._jit import kernel
from fastvem.runtime._lanewise import tiled
from fastvem.runtime._pages import paged_zeros
from fastvem.runtime._tiles import LANES, Tiles


@kernel
def _strains(
    B: Tiles,
    shape: tuple[int, int],
    nodes: Ints,
    displacement: Floats,
    is_whole: tuple[bool, bool],
    dofs: Floats,
    tiles: Tiles,
    out: Tiles,
) -> None:
    """`tiles` is the memory of `dofs`. Those are relative to the first node, unless a component `is_whole`.

    The groups run innermost, so that B is read in the order of its memory.
    """
    dofs_per_node, rows = shape
    n, e = nodes.shape
    for i in range(n):
        for c in range(dofs_per_node):
            for place in range(e):
                origin = 0.0 if is_whole[c] else displacement[nodes[0, place], c]
                dofs[i, c, place] = displacement[nodes[i, place], c] - origin
    for row in range(rows):
        for group in range(e // LANES):
            out[row, group] = 0.0
    for i in range(n):
        for c in range(dofs_per_node):
            for row in range(rows):
                for group in range(e // LANES):
                    out[row, group] += B[i, c, row, group] * tiles[i, c, group]


@kernel
def _forces(B: Tiles, shape: tuple[int, int], moments: Tiles, corners: Ints, sums: Tiles, at_corners: Floats) -> None:
    dofs_per_node, rows = shape
    n, e = corners.shape
    for i in range(n):
        for c in range(dofs_per_node):
            for group in range(e // LANES):
                sums[group] = 0.0
            for row in range(rows):
                for group in range(e // LANES):
                    sums[group] += B[i, c, row, group] * moments[row, group]
            for place in range(e):
                at_corners[corners[i, place], c] = sums[place // LANES, place % LANES]


class StrainOperator(NamedTuple):
    """Of a batch. The arrays are those of Kinematics."""

    values: CellValues
    B: Floats
    volume: Floats
    strained_by_translation: tuple[bool, bool]

    def strain(self, displacement: Floats) -> Floats:
        """The polynomials (s, m, e)."""
        n, dofs_per_node, s, m, e = self.B.shape
        strain = np.empty((s, m, e))
        B, dofs = tiled(self.B.reshape(n, dofs_per_node, s * m, e)), np.empty((n, 2, e))
        arguments = self.values.projections.nodes, np.ascontiguousarray(displacement), self.strained_by_translation
        _strains(B, (dofs_per_node, s * m), *arguments, dofs, tiled(dofs), tiled(strain.reshape(s * m, e)))
        return strain

    def store_forces(self, stress: Floats, at_corners: Floats) -> None:
        """∫ volume Bᵀ σ, of a stress (s, g or 1, e)."""
        n, dofs_per_node, s, m, e = self.B.shape
        if len(self.volume) == 1:
            moments: Floats = self.volume * self.values.moments(stress, m)
        else:
            moments = self.values.moments(self.volume * stress, m)
        B, corners = tiled(self.B.reshape(n, dofs_per_node, s * m, e)), self.values.projections.corners
        _forces(B, (dofs_per_node, s * m), tiled(moments.reshape(s * m, e)), corners, tiled(np.empty(e)), at_corners)

    def store_tangents(self, tangent: Floats, out: Triplets, groups: Ints | None = None) -> None:
        """`groups` picks tiles of elements, by default all."""
        groups = np.arange(len(self.values.cells) // LANES) if groups is None else groups
        store_tangents(self.values, self.B, tangent, self.volume, self.strained_by_translation, groups, out)


class Integration:
    """Its arrays are over the polygons, until the elements have `collected` them."""

    def __init__(self, elements: Elements, kinematics: Kinematics) -> None:
        self.kinematics = kinematics
        self.polygons = kinematics.polygons_of(elements)

    def run(
        self,
        use: Callable[[StrainOperator], Result],
        polygons: Polygons | None = None,
        *,
        on_quadrilaterals: bool = False,
    ) -> list[Result]:
        """Calls `use` on each batch, from several threads. `polygons` may leave some out."""
        kinematics, chosen = self.kinematics, polygons or self.polygons

        def of_batch(batch: Projections) -> Result:
            values = CellValues.of(chosen, batch, on_quadrilaterals=on_quadrilaterals)
            B, volume = kinematics.strain_operator(values), kinematics.volume_per_area(values)
            return use(StrainOperator(values, B, volume, kinematics.strained_by_translation))

        return chosen.projected(of_batch)

    def new_forces(self) -> Floats:
        return paged_zeros(len(self.polygons.nodes.connectivity), 2)

    def new_triplets(self, buffer: Floats | None = None, dofs_per_node: int = 2) -> Triplets:
        triplets = empty_triplets(self.polygons.nodes, buffer, dofs_per_node)
        if not any(self.kinematics.strained_by_translation):
            return triplets
        return triplets._replace(row_sums=paged_zeros(len(self.polygons.nodes.connectivity), 2, 2))
