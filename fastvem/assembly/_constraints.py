"""Prescribed displacements, imposed without changing the matrix's pattern or its 2 × 2 blocks."""

from typing import NamedTuple

import numpy as np

from fastvem._errors import ModelError, listed
from fastvem._types import Floats, Ints
from fastvem.assembly._matrix import BlockMatrix, positions, times_differences
from fastvem.assembly._springs import Springs
from fastvem.runtime._arrays import row_of_entries, take_rows
from fastvem.runtime._tiles import Tiles

_PARALLEL = 1e-6  # directions within this angle are one direction


class Holds(NamedTuple):
    """Rows of direction · u(node) = value, with unit directions."""

    nodes: Ints
    directions: Floats
    values: Floats


class Constraints(NamedTuple):
    """u = values + free · (anything), at distinct nodes in rising order."""

    nodes: Ints
    free: Floats  # (k, 2, 2): the projector on the directions that are not held
    values: Floats  # (k, 2)

    @property
    def held_count(self) -> int:
        """Of unknowns."""
        return round(np.trace(np.eye(2) - self.free, axis1=1, axis2=2).sum())


def joined(holds: list[Holds]) -> Holds:
    empty = Holds(np.empty(0, np.int64), np.empty((0, 2)), np.empty(0))
    return Holds(*(np.concatenate(column) for column in zip(empty, *holds, strict=True)))


def outer(directions: Floats) -> Floats:
    return directions[:, :, None] * directions[:, None, :]


def resolve(holds: Holds, names: Ints) -> Constraints:
    """Combine the holds on each node, and refuse those that contradict each other."""
    nodes, first, slot = np.unique(holds.nodes, return_index=True, return_inverse=True)
    leading = holds.directions[first]
    across = np.column_stack([-leading[:, 1], leading[:, 0]])
    sines = (holds.directions * across[slot]).sum(axis=1)
    order = np.lexsort((-np.abs(sines), slot))
    second = order[np.searchsorted(slot[order], np.arange(len(nodes)))]
    both = np.abs(sines[second]) > _PARALLEL

    values = leading * holds.values[first, None]
    missing = holds.values[second] - (holds.directions[second] * values).sum(axis=1)
    values[both] += across[both] * (missing[both] / sines[second[both]])[:, None]

    achieved = (holds.directions * values[slot]).sum(axis=1)
    clashes = np.flatnonzero(np.abs(achieved - holds.values) > 1e-9 * np.abs(holds.values).max(initial=0))
    if len(clashes):
        x, y = holds.directions[clashes[0]]
        what = "ux" if x == 1 else "uy" if y == 1 else f"the displacement along ({x:.3g}, {y:.3g})"
        raise ModelError(
            f"conflicting supports at {listed('point', np.unique(names[holds.nodes[clashes]]))}: {what} is "
            f"prescribed as both {achieved[clashes[0]]:.10g} and {holds.values[clashes[0]]:.10g}"
        )
    return Constraints(nodes, outer(across) * ~both[:, None, None], values)


class ConstrainedSystem:
    """Turns K in place into P K P + d (I − P), where P projects on the free directions.

    d is each node's own stiffness, which keeps the matrix well scaled.
    """

    def __init__(self, matrix: BlockMatrix, constraints: Constraints, springs: Springs) -> None:
        self.matrix, self._constraints, self._springs = matrix, constraints, springs
        nodes, free, _ = constraints
        blocks = matrix.blocks.array
        offsets, entries = take_rows(matrix.indptr, nodes)
        owners, columns = row_of_entries(offsets), matrix.indices[entries]

        self._changed = np.unique(columns).astype(np.int64)
        kept_offsets, kept = take_rows(matrix.indptr, self._changed)
        self._rows_before = BlockMatrix(kept_offsets, matrix.indices[kept], Tiles(blocks[kept]))

        diagonal, mirrored = positions(matrix, nodes, nodes), positions(matrix, columns, nodes[owners])
        own_stiffness = (blocks[diagonal, 0, 0] + blocks[diagonal, 1, 1]) / 2
        blocks[entries] = free[owners] @ blocks[entries]
        blocks[mirrored] = blocks[mirrored] @ free[owners]
        blocks[diagonal] += own_stiffness[:, None, None] * (np.eye(2) - free)

    def project(self, vectors: Floats) -> Floats:
        """Remove the held components in place."""
        nodes, free, _ = self._constraints
        vectors[nodes] = (free @ vectors[nodes, :, None])[..., 0]
        return vectors

    def prescribe(self, displacement: Floats) -> Floats:
        """Put the prescribed values in place."""
        self.project(displacement)[self._constraints.nodes] += self._constraints.values
        return displacement

    def right_side(self, forces: Floats) -> Floats:
        if not self._constraints.values.any():
            return self.project(forces.copy())
        return self.project(self.imbalance(self.prescribe(np.zeros(forces.shape)), forces))

    def imbalance(self, displacement: Floats, forces: Floats) -> Floats:
        """f − K u, with K as it was before the constraints."""
        internal = times_differences(self.matrix, displacement)
        internal[self._changed] = times_differences(self._rows_before, displacement, self._changed)
        np.add.at(internal, self._springs.nodes, self._springs.row_sums_times(displacement))
        return np.subtract(forces, internal, out=internal)

    def take_reactions(self, imbalance: Floats) -> Floats:
        """The forces of the supports at the held nodes. What they leave of the imbalance is the residual."""
        nodes, free, _ = self._constraints
        reactions = ((free - np.eye(2)) @ imbalance[nodes, :, None])[..., 0]
        self.project(imbalance)
        return reactions
