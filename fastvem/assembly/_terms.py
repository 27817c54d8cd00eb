"""The tangents of a model's terms: the body, springs and loads. The assembler sums them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastvem._types import Flags, Floats, Ints
from fastvem.assembly._matrix import BlockMatrix, add_blocks, times_differences
from fastvem.element._triplets import Triplets
from fastvem.mesh._topology import Cells, Stars
from fastvem.runtime._jit import kernel


class RowSums(NamedTuple):
    """R_i = Σ_j K_ij, the force at node i under a translation. A node may stand several times, or not at all."""

    nodes: Ints
    blocks: Floats  # (k, 2, 2)

    def add_product(self, displacement: Floats, forces: Floats) -> None:
        """Adds R_i u_i, which is what K u has beyond Σ_j K_ij (u_j − u_i)."""
        if len(self.nodes):
            _add_products(self.nodes, self.blocks, displacement, forces)


@kernel
def _add_products(nodes: Ints, blocks: Floats, displacement: Floats, forces: Floats) -> None:
    for row, node in enumerate(nodes):
        for i in range(blocks.shape[1]):
            product = 0.0
            for j in range(blocks.shape[1]):
                product += blocks[row, i, j] * displacement[node, j]
            forces[node, i] += product


class ElementTangent(NamedTuple):
    """The sum over the elements of their matrices, each times its factor."""

    element_nodes: Cells
    stars: Stars
    triplets: Triplets
    factors: Floats
    changed: Flags | None = None  # the elements whose matrices differ from the last tangent's, if that is known


class BlockTangent(NamedTuple):
    """A few blocks in coordinate form, both triangles. The elements' pattern must have a place for each."""

    rows: Ints
    columns: Ints
    blocks: Floats

    @property
    def row_sums(self) -> RowSums:
        return RowSums(self.rows, self.blocks)

    def times(self, vector: Floats) -> Floats:
        product = np.zeros(vector.shape)
        np.add.at(product, self.rows, (self.blocks @ vector[self.columns, :, None])[..., 0])
        return product

    @classmethod
    def on_edges(cls, nodes: Ints, blocks: Floats) -> "BlockTangent":
        """From the nodes (k, n) of edges, and their blocks (k, n, n, …)."""
        rows, columns = np.repeat(nodes, nodes.shape[1], axis=1), np.tile(nodes, nodes.shape[1])
        return cls(rows.ravel(), columns.ravel(), blocks.reshape(-1, *blocks.shape[3:]))


def joined_blocks(terms: Sequence[BlockTangent]) -> BlockTangent:
    none = BlockTangent(np.empty(0, np.int32), np.empty(0, np.int32), np.empty((0, 2, 2)))
    return BlockTangent._make(map(np.concatenate, zip(none, *terms, strict=True)))


Tangent = ElementTangent | BlockTangent


class Operator(NamedTuple):
    """A symmetric matrix with the sums of its rows, from which K u is computed without loss of digits."""

    matrix: BlockMatrix
    row_sums: RowSums

    def plus(self, terms: Sequence[BlockTangent]) -> "Operator":
        """The matrix is changed in place."""
        for term in terms:
            if len(term.rows):
                add_blocks(self.matrix, *term)
        row_sums = zip(self.row_sums, *(each.row_sums for each in terms), strict=True)
        return Operator(self.matrix, RowSums(*map(np.concatenate, row_sums)))

    def times(self, vector: Floats) -> Floats:
        product = times_differences(self.matrix, vector)
        self.row_sums.add_product(vector, product)
        return product
