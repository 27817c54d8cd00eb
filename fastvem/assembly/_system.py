"""Imposes constraints on the stiffness matrix, in a form that every solver takes."""

import copy
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from fastvem._types import Floats, Ints
from fastvem.assembly._constraints import Constraints, block_array
from fastvem.assembly._matrix import BlockMatrix, times_differences, with_rows
from fastvem.assembly._terms import Operator
from fastvem.runtime._arrays import row_of_entries, take_rows
from fastvem.runtime._rows import by_rows, copied
from fastvem.runtime._tiles import Tiles


def _rows_of(matrix: BlockMatrix, nodes: Ints) -> BlockMatrix:
    offsets, entries = take_rows(matrix.indptr, nodes)
    return BlockMatrix(offsets, matrix.indices[entries], Tiles(matrix.blocks.array[entries]))


def _congruence(K: Any, T: Any) -> Any:
    """Tᵀ K T, with its blocks of zero. SciPy drops those if they are 1 × 1."""

    def with_blocks(array: Any, blocks: Floats) -> Any:
        return scipy.sparse.bsr_array(
            (blocks, array.indices, array.indptr), ((len(array.indptr) - 1) * blocks.shape[1],) * 2
        )

    if K.blocksize == (1, 1):
        product = _congruence(*(with_blocks(each, each.data * np.eye(2)) for each in (K, T)))
        return with_blocks(product, product.data[:, :1, :1].copy())
    product = T.T @ (K @ T)
    product.sort_indices()
    return product


def own_stiffness(diagonals: Floats) -> Floats:
    """(k, 1, 1). It is positive, or the unused unknowns would add negative eigenvalues to those of a tangent."""
    return np.abs(diagonals).mean(axis=1)[:, None, None]


def on_unused(diagonal_blocks: Floats) -> Floats:
    """Blocks that hold the unknowns which T does not use."""
    unused = np.eye(diagonal_blocks.shape[1]) - diagonal_blocks
    return unused.swapaxes(1, 2) @ unused


class _Projection(NamedTuple):
    """Tᵀ K T if T is block diagonal. Each block then changes on its own, and the pattern stays."""

    T: Floats  # the block of each constrained node
    on_unused: Floats
    diagonal: Ints  # the entry of each such node
    in_rows: Ints  # the entries in their rows
    of_rows: Ints  # for each of those, its block of T
    in_columns: Ints
    of_columns: Ints

    @classmethod
    def of(cls, matrix: BlockMatrix, constraints: Constraints, entries: Ints) -> "_Projection":
        """`entries` include all in the constrained columns."""
        nodes, T = constraints.nodes, constraints.T.data
        offsets, in_rows = take_rows(matrix.indptr, nodes)
        of_rows = row_of_entries(offsets)
        diagonal = in_rows[matrix.indices[in_rows] == nodes[of_rows]]
        in_columns = entries[np.isin(matrix.indices[entries], nodes)]
        of_columns = np.searchsorted(nodes, matrix.indices[in_columns])
        return cls(T, on_unused(T), diagonal, in_rows, of_rows, in_columns, of_columns)

    def apply(self, blocks: Floats) -> None:
        stiffness = own_stiffness(blocks[self.diagonal].diagonal(axis1=1, axis2=2))
        blocks[self.in_columns] = blocks.take(self.in_columns, axis=0) @ self.T.take(self.of_columns, axis=0)
        blocks[self.in_rows] = self.T.swapaxes(1, 2).take(self.of_rows, axis=0) @ blocks.take(self.in_rows, axis=0)
        blocks[self.diagonal] += stiffness * self.on_unused


class _Plan(NamedTuple):
    """What depends only on the pattern and the constraints."""

    changed: Ints  # the constrained nodes and their neighbours
    offsets: Ints  # of their rows
    entries: Ints
    columns: Ints
    projection: _Projection | None  # None if there are multipoint constraints

    @classmethod
    def of(cls, matrix: BlockMatrix, constraints: Constraints) -> "_Plan":
        beside = matrix.indices[take_rows(matrix.indptr, constraints.nodes)[1]]
        changed = np.union1d(constraints.nodes, beside).astype(np.int64)
        offsets, entries = take_rows(matrix.indptr, changed)
        is_block_diagonal = len(constraints.T.indices) == len(constraints.nodes)
        projection = _Projection.of(matrix, constraints, entries) if is_block_diagonal else None
        return cls(changed, offsets, entries, matrix.indices[entries], projection)


def _transformed(before: BlockMatrix, nodes: Ints, constraints: Constraints) -> BlockMatrix:
    """The rows of these nodes, which must be the constrained ones and their neighbours."""
    reached = np.union1d(nodes, before.indices)
    count = len(reached)
    wanted = np.searchsorted(reached, nodes)
    local = constraints.among(reached)
    rows, columns = wanted[row_of_entries(before.indptr)], np.searchsorted(reached, before.indices)
    K = block_array(rows, columns, before.blocks.array, count)
    T = local.whole_T(count)
    product = _congruence(K, T)

    stiffness = own_stiffness(K.diagonal().reshape(count, -1)[local.nodes])
    diagonal = np.flatnonzero(product.indices == row_of_entries(product.indptr))
    diagonal = diagonal[np.isin(product.indices[diagonal], local.nodes)]
    product.data[diagonal] += stiffness * on_unused(local.diagonal_blocks)
    indices = reached[product.indices].astype(np.uint32)
    return _rows_of(BlockMatrix(product.indptr, indices, Tiles(product.data)), wanted)


class ConstrainedSystem:
    """Turns K into Tᵀ K T, with each node's own stiffness on the diagonal of the unknowns that T does not use.

    That keeps the matrix well scaled, and its blocks. With only Dirichlet conditions, it works in place.
    """

    def __init__(self, operator: Operator, constraints: Constraints) -> None:
        self._constraints = constraints
        self._plan: _Plan | None = None  # kept only for updates, since a linear solve has no memory to spare
        self._impose(_Plan.of(operator.matrix, constraints), operator)

    def updated(self, operator: Operator) -> "ConstrainedSystem":
        """The same constraints on new values, which must have the same pattern. This system stays as it is."""
        self._plan = self._plan or _Plan.of(operator.matrix, self._constraints)
        system = copy.copy(self)
        system._impose(self._plan, operator)
        return system

    def _impose(self, plan: _Plan, operator: Operator) -> None:
        matrix, self._row_sums = operator
        blocks = matrix.blocks.array
        self._changed = plan.changed
        self._rows_before = BlockMatrix(plan.offsets, plan.columns, Tiles(blocks.take(plan.entries, axis=0)))
        if plan.projection:
            plan.projection.apply(blocks)
        else:
            matrix = with_rows(matrix, self._changed, _transformed(self._rows_before, self._changed, self._constraints))
        self.matrix = matrix

    def reduced(self, forces: Floats) -> Floats:
        """Tᵀ f, in place."""
        return self._constraints.reduced(forces)

    def expanded(self, solved: Floats, values: Floats | float = 0.0) -> Floats:
        """values + T q, in place."""
        nodes = self._constraints.nodes
        solved[nodes] = values + self._constraints.times(solved[nodes])
        return solved

    def guess_from(self, displacement: Floats) -> Floats:
        """The q of a displacement that meets the constraints, in place."""
        nodes = self._constraints.nodes
        displacement[nodes] = (self._constraints.diagonal_blocks @ displacement[nodes, :, None])[..., 0]
        return displacement

    def right_side(self, forces: Floats, values: Floats) -> Floats:
        if not values.any():
            return self.reduced(copied(forces))
        return self.reduced(self.imbalance(self.expanded(np.zeros(forces.shape), values), forces))

    def imbalance(self, displacement: Floats, forces: Floats) -> Floats:
        """f − K u, with K as it was before the constraints."""
        internal = times_differences(self.matrix, displacement)
        internal[self._changed] = times_differences(self._rows_before, displacement, self._changed)
        self._row_sums.add_product(displacement, internal)
        return by_rows(np.subtract, forces, internal, out=internal)

    def take_reactions(self, imbalance: Floats) -> Floats:
        """The forces of the constraints at their nodes. What they leave of the imbalance is the residual."""
        before = imbalance[self._constraints.nodes]
        return self.reduced(imbalance)[self._constraints.nodes] - before
