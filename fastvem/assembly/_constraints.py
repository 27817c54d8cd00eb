"""Dirichlet conditions and multipoint constraints, as one transformation of the DOFs: u = values + T q."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from fastvem._errors import ModelError, listed
from fastvem._types import Flags, Floats, Ints
from fastvem.runtime._arrays import offsets_of, row_of_entries, take_rows

PARALLEL = 1e-6  # directions within this angle are one direction


class DirichletConditions(NamedTuple):
    """Rows of direction · u(node) = value, with unit directions."""

    nodes: Ints
    directions: Floats
    values: Floats

    def rows(self, chosen: Flags | Ints) -> "DirichletConditions":
        return DirichletConditions(self.nodes[chosen], self.directions[chosen], self.values[chosen])


class Constraints(NamedTuple):
    """At distinct nodes in rising order. Every other node has u = q.

    T is a projector: each q that it uses is the true displacement of its own node, and a node that follows others
    uses none of its own. So the DOFs keep their numbers, and their meaning for multigrid.
    """

    nodes: Ints
    free: Floats  # (k, 2, 2): the projector on the directions that neither a support nor a rigid part holds
    values: Floats  # (k, 2)
    T: Any  # (2k, 2k), in blocks of 2 × 2 that include the diagonal

    @property
    def removed_count(self) -> int:
        """Of DOFs."""
        return self.T.shape[0] - round(self.T.diagonal().sum())

    @property
    def leaders(self) -> Ints:
        """The nodes that others follow."""
        return self.nodes[np.unique(self.T.indices[self.T.indices != row_of_entries(self.T.indptr)])]

    @property
    def diagonal_blocks(self) -> Floats:
        return self.T.data[self.T.indices == row_of_entries(self.T.indptr)]

    def of_first_dofs(self, count: int) -> "Constraints":
        """With only so many DOFs of each node."""
        if count == self.values.shape[1]:
            return self
        T = block_array(row_of_entries(self.T.indptr), self.T.indices, self.T.data[:, :count, :count], len(self.nodes))
        return Constraints(self.nodes, self.free[:, :count, :count], self.values[:, :count], T)

    def has_same_matrix(self, other: "Constraints") -> bool:
        """Whether only the values differ."""
        pairs = (self.nodes, other.nodes), (self.T.indptr, other.T.indptr), (self.T.indices, other.T.indices)
        return all(np.array_equal(*each) for each in pairs) and np.allclose(self.T.data, other.T.data, 0, 1e-14)

    def values_for(self, at_nodes: Floats) -> Floats:
        """The prescribed values with which this displacement of the `nodes` would meet the constraints."""
        return at_nodes - self.times(at_nodes)

    def times(self, vectors: Floats, *, transposed: bool = False) -> Floats:
        """Of vectors (k, 2) at its nodes."""
        if not transposed:
            return (self.T @ vectors.ravel()).reshape(vectors.shape)
        if not hasattr(self.T, "transposed"):  # SciPy takes far longer to make it than to apply it
            self.T.transposed = self.T.T
        return (self.T.transposed @ vectors.ravel()).reshape(vectors.shape)

    def reduced(self, forces: Floats) -> Floats:
        """Tᵀ f at all nodes, in place."""
        forces[self.nodes] = self.times(forces[self.nodes], transposed=True)
        return forces

    def expanded(self, solved: Floats) -> Floats:
        """T q at all nodes, in place."""
        solved[self.nodes] = self.times(solved[self.nodes])
        return solved

    def among(self, nodes: Ints) -> "Constraints":
        """In the numbering of those nodes, which rise and include the leaders of any of them."""
        is_kept = np.isin(self.nodes, nodes)
        offsets, entries = take_rows(self.T.indptr, np.flatnonzero(is_kept))
        columns = (np.cumsum(is_kept) - 1)[self.T.indices[entries]]
        T = block_array(row_of_entries(offsets), columns, self.T.data[entries], len(offsets) - 1)
        return Constraints(np.searchsorted(nodes, self.nodes[is_kept]), self.free[is_kept], self.values[is_kept], T)

    def leaders_of(self, nodes: Ints) -> Ints:
        entries = take_rows(self.T.indptr, np.flatnonzero(np.isin(self.nodes, nodes)))[1]
        return self.nodes[np.unique(self.T.indices[entries])]

    def whole_T(self, count: int) -> Any:
        """Over all of so many nodes."""
        others = np.flatnonzero(np.bincount(self.nodes, minlength=count) == 0)
        rows, columns = self.nodes[row_of_entries(self.T.indptr)], self.nodes[self.T.indices]
        blocks = np.concatenate([self.T.data, np.tile(np.eye(self.values.shape[1]), (len(others), 1, 1))])
        return block_array(np.append(rows, others), np.append(columns, others), blocks, count)


def block_array(rows: Ints, columns: Ints, blocks: Floats, count: int) -> Any:
    """Square, with the sum of the blocks at each place. Unlike SciPy's own sums, it keeps blocks of zero."""
    keys = rows.astype(np.int64) * count + columns
    order = np.argsort(keys, kind="stable")
    firsts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    sums = blocks[order] if len(firsts) == len(keys) else np.add.reduceat(blocks[order], firsts)
    offsets = offsets_of(np.bincount(rows[order[firsts]], minlength=count))
    return scipy.sparse.bsr_array((sums, columns[order[firsts]], offsets), shape=(blocks.shape[1] * count,) * 2)


def independent_dofs(modes: Floats) -> tuple[Ints, Ints]:
    """The rows and axes of m DOFs that fix the modes (k, 2, m). QR with pivoting picks them far apart."""
    from scipy.linalg import qr

    count = modes.shape[2]
    return np.divmod(qr(modes.reshape(-1, count).T, mode="r", pivoting=True)[1][:count], 2)


def joined(conditions: list[DirichletConditions]) -> DirichletConditions:
    empty = DirichletConditions(np.empty(0, np.int64), np.empty((0, 2)), np.empty(0))
    return DirichletConditions(*(np.concatenate(column) for column in zip(empty, *conditions, strict=True)))


def outer(directions: Floats) -> Floats:
    return directions[:, :, None] * directions[:, None, :]


def resolve(conditions: DirichletConditions, names: Ints, noise: float) -> tuple[Ints, Floats, Floats]:
    """The held nodes, their free directions and their values. Conflicts beyond the noise are refused."""
    nodes, first, slot = np.unique(conditions.nodes, return_index=True, return_inverse=True)
    leading = conditions.directions[first]
    across = np.column_stack([-leading[:, 1], leading[:, 0]])
    sines = (conditions.directions * across[slot]).sum(axis=1)
    order = np.lexsort((-np.abs(sines), slot))
    second = order[np.searchsorted(slot[order], np.arange(len(nodes)))]
    both = np.abs(sines[second]) > PARALLEL

    values = leading * conditions.values[first, None]
    missing = conditions.values[second] - (conditions.directions[second] * values).sum(axis=1)
    values[both] += across[both] * (missing[both] / sines[second[both]])[:, None]

    achieved = (conditions.directions * values[slot]).sum(axis=1)
    clashes = np.flatnonzero(np.abs(achieved - conditions.values) > noise)
    if len(clashes):
        x, y = conditions.directions[clashes[0]]
        what = "ux" if x == 1 else "uy" if y == 1 else f"the displacement along ({x:.3g}, {y:.3g})"
        raise ModelError(
            f"conflicting supports at {listed('point', np.unique(names[conditions.nodes[clashes]]))}: {what} is "
            f"prescribed as both {achieved[clashes[0]]:.10g} and {conditions.values[clashes[0]]:.10g}"
        )
    return nodes, outer(across) * ~both[:, None, None], values
