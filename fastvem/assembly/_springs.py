"""Elastic foundations: springs spread along edges."""

from typing import NamedTuple

import numpy as np

from fastvem._types import Flags, Floats, Ints
from fastvem.assembly._loads import shapes_at_gauss_points, weighted_shapes
from fastvem.assembly._matrix import BlockMatrix, add_blocks
from fastvem.mesh._spans import Spans
from fastvem.mesh._topology import edge_keys


class Springs(NamedTuple):
    edges: Ints
    stiffness: Floats  # (k, 2, 2, 2, 2): [edge, end, end] is a block
    directions: Floats  # (k, 2, 2): the projector on the directions that have any
    reach: Floats  # as in Spans

    def add_to(self, matrix: BlockMatrix) -> None:
        rows, columns = np.repeat(self.edges, 2, axis=1), np.tile(self.edges, 2)
        add_blocks(matrix, rows.ravel(), columns.ravel(), self.stiffness.reshape(-1, 2, 2))

    def row_sums_times(self, displacement: Floats) -> Floats:
        """(k, 2, 2): the part of the springs' K u that differences of displacement do not give."""
        return np.einsum("kabij,kaj->kai", self.stiffness, displacement[self.edges])

    def are_parts_within(self, spans: Spans) -> Flags:
        """The springs on part of an edge whose middle lies in one of the spans."""
        found, own = np.zeros(len(self.edges), bool), Spans(self.edges, self.reach)
        parts = np.flatnonzero(own.shares < 1)
        middles = own.rows(parts).places(np.array([0.5]))
        spans = spans.rows(np.isin(edge_keys(spans.edges), edge_keys(self.edges[parts])))
        is_same_edge = (self.edges[parts, None] == spans.edges).all(axis=2)
        found[parts] = (is_same_edge & (spans.reach[:, 0] <= middles) & (middles <= spans.reach[:, 1])).any(axis=1)
        return found

    def forces(self, displacement: Floats) -> Floats:
        """(k, 2, 2): what the springs exert on each end of each edge."""
        return -np.einsum("kabij,kbj->kai", self.stiffness, displacement[self.edges])


def joined_springs(springs: list[Springs]) -> Springs:
    empty = Springs(np.empty((0, 2), np.int64), np.empty((0, 2, 2, 2, 2)), np.empty((0, 2, 2)), np.empty((0, 2)))
    return Springs(*(np.concatenate(column) for column in zip(empty, *springs, strict=True)))


def edge_springs(spans: Spans, normals: Floats, normal: Floats, tangential: Floats) -> Springs:
    """`normals` are as long as the edges, and the moduli are constant on each."""
    lengths = np.hypot(*normals.T)
    # A far shorter edge's direction is rounding, and would seem to hold the body sideways.
    sound = lengths > 1e-7 * lengths.mean()
    unit = normals[sound] / lengths[sound, None]
    across = unit[:, :, None] * unit[:, None, :]
    along = np.eye(2) - across
    normal, tangential = normal[sound, None, None], tangential[sound, None, None]
    blocks = lengths[sound, None, None] * (normal * across + tangential * along)
    overlap = (weighted_shapes(spans) @ shapes_at_gauss_points(spans).transpose(0, 2, 1))[sound]
    overlap[:, 1, 0] = overlap[:, 0, 1]  # to the last bit
    directions = (normal > 0) * across + (tangential > 0) * along
    return Springs(spans.edges[sound], overlap[..., None, None] * blocks[:, None, None], directions, spans.reach[sound])
