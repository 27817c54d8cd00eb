"""The one numbering of the unknowns.

A node is a place with two unknowns, u and v, and is one block row of the matrix. At order k each
edge has k − 1 nodes between its ends. They follow the edge's lower point, so that nodes keep the
order of the space-filling curve. At order 1 the nodes are the layout's points.
"""

from typing import NamedTuple

import numpy as np

from fastvem._types import Floats, Ints
from fastvem.assembly._edge_rule import EdgeRule
from fastvem.mesh._mesh import Mesh, layout_of
from fastvem.mesh._normals import edge_normals
from fastvem.mesh._spans import Spans, positions_on
from fastvem.mesh._topology import Cells, edge_keys, edges_of_keys, stars_of
from fastvem.runtime._arrays import following


class EdgeSamples(NamedTuple):
    """Gauss points on stretches of edges."""

    nodes: Ints  # (k, n): from each edge's first end to its second
    positions: Floats  # (k, g, 2)
    normals: Floats  # (k, 1, 2): to the right, and as long as the whole edge
    weights: Floats  # (k, g): they sum to the stretch's share of its edge
    shapes: Floats  # (k, n, g)


class Unknowns:
    """Methods take points and edges in the user's numbering, and return nodes."""

    def __init__(self, mesh: Mesh, order: int = 1) -> None:
        layout = layout_of(mesh)
        self.mesh, self.layout, self.order, self.edge_rule = mesh, layout, order, EdgeRule(order)
        self.of_cells, self.stars = layout.cells, layout.stars  # each cell's nodes, round its outline
        self.user_numbers = layout.point_order  # of each node. Those of edges come after all the user's points
        self.user_count = len(layout.point_rank)
        if order > 1:
            self._number_edge_nodes()

    def _number_edge_nodes(self) -> None:
        points, offsets, connectivity = self.layout.cells
        per_edge = self.order - 1
        outlines = np.column_stack([connectivity, connectivity[following(offsets)]]).astype(np.int64)
        self._edge_keys = np.unique(edge_keys(outlines))
        edges = edges_of_keys(self._edge_keys)
        edges_before = np.searchsorted(edges[:, 0], np.arange(len(points)))
        self._of_points = np.arange(len(points)) + per_edge * edges_before
        first_of_edges = edges[:, 0] + 1 + per_edge * np.arange(len(edges))
        self._of_edges = first_of_edges[:, None] + np.arange(per_edge)

        positions = np.empty((len(points) + self._of_edges.size, 2))
        positions[self._of_points] = points
        positions[self._of_edges] = positions_on(points, edges, self.edge_rule.node_places[None, 1:-1])
        round_cells = self._along(outlines)[:, :-1].ravel().astype(np.uint32)
        self.of_cells = Cells(positions, self.order * offsets, round_cells)
        self.stars = stars_of(self.of_cells)

        self.user_numbers = np.empty(len(positions), np.int64)
        self.user_numbers[self._of_points] = self.layout.point_order
        self.user_numbers[self._of_edges.ravel()] = self.user_count + np.arange(self._of_edges.size)
        self.user_count += self._of_edges.size

    def _along(self, layout_edges: Ints) -> Ints:
        if self.order == 1:
            return layout_edges
        between = self._of_edges[np.searchsorted(self._edge_keys, edge_keys(layout_edges))]
        runs_upward = layout_edges[:, :1] < layout_edges[:, 1:]
        first, second = self._of_points[layout_edges].T
        return np.column_stack([first, np.where(runs_upward, between, between[:, ::-1]), second])

    @property
    def positions(self) -> Floats:
        return self.of_cells.points

    def at_points(self, points: Ints) -> Ints:
        """The node at each point. Cells must use them all."""
        ranks = self.layout.point_rank[points].astype(np.int64)
        return ranks if self.order == 1 else self._of_points[ranks]

    def on_edges(self, edges: Ints) -> Ints:
        """(k, order + 1): from each edge's first end to its second."""
        return self._along(self.layout.point_rank[edges].astype(np.int64))

    def spanned_by(self, points: Ints, edges: Ints | None) -> Ints:
        """The nodes at the points, and then those inside the edges: by default, all edges between two of the points."""
        nodes = self.at_points(points)
        if self.order == 1:
            return nodes
        if edges is not None:
            return np.append(nodes, self.on_edges(edges)[:, 1:-1])
        is_between = np.isin(edges_of_keys(self._edge_keys), self.layout.point_rank[points]).all(axis=1)
        return np.append(nodes, self._of_edges[is_between])

    def samples_on(self, spans: Spans) -> EdgeSamples:
        nodes, rule = self.on_edges(spans.edges), self.edge_rule
        ends, places = nodes[:, [0, -1]], spans.places(rule.gauss_places)
        return EdgeSamples(
            nodes,
            positions_on(self.positions, ends, places),
            edge_normals(self.positions, ends)[:, None],
            spans.shares[:, None] * rule.gauss_weights,
            rule.shapes(places),
        )

    def values_at_points(self, values: Floats) -> Floats:
        """Of values at the nodes, those at the layout's points."""
        return values if self.order == 1 else values[self._of_points]

    def at_user_points(self, values: Floats) -> Floats:
        """Of values at the nodes, one for each of the user's points. A point that no cell uses gets 0."""
        return self.layout.user_points(self.values_at_points(values))

    def in_user_order(self, values: Floats) -> Floats:
        """Values at the nodes, by their user numbers. A point that no cell uses gets 0."""
        ordered = np.zeros((self.user_count, *values.shape[1:]))
        ordered[self.user_numbers] = values
        return ordered
