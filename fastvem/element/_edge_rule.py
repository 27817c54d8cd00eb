"""Polynomials along an edge that runs from 0 to 1."""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from fastvem._types import Floats


def gauss_rule(count: int) -> tuple[Floats, Floats]:
    """Gauss-Legendre points and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return (nodes + 1) / 2, weights / 2


class EdgeQuadrature(NamedTuple):
    """A Gauss rule with an edge's shape functions, for compiled code."""

    shapes: Floats  # [Gauss point, node of the edge]
    slopes: Floats
    weights: Floats


class EdgeRule:
    """The Lagrange shape functions of an order at the Gauss-Lobatto nodes, and a Gauss rule for loads on them."""

    def __init__(self, order: int) -> None:
        inner_lobatto_points = np.sort(np.polynomial.Legendre.basis(order).deriv().roots().real)
        self.node_places = np.concatenate([[0.0], (inner_lobatto_points + 1) / 2, [1.0]])
        self.gauss_places, self.gauss_weights = gauss_rule(order + 3)
        self._products_at_nodes = products = self._products(self.node_places[None])[0].diagonal()
        gaps = self.node_places[:, None] - self.node_places + np.eye(order + 1)
        slopes = products[:, None] / (products * gaps)
        self._slopes_at_nodes = slopes - np.diag(slopes.sum(axis=1))

    def shapes(self, places: Floats) -> Floats:
        """(k, nodes, m) at places (k, m)."""
        return self._products(places) / self._products_at_nodes[:, None]

    def _products(self, places: Floats) -> Floats:
        """For each node, the product of the distances to all other nodes."""
        distances = places[:, None] - self.node_places[:, None]
        products = np.ones(distances.shape)
        for other in range(len(self.node_places)):
            products[:, :other] *= distances[:, other, None]
            products[:, other + 1 :] *= distances[:, other, None]
        return products

    def slopes(self, places: Floats) -> Floats:
        """The derivatives of the shapes."""
        return self._slopes_at_nodes.T @ self.shapes(places)

    def quadrature(self, count: int) -> EdgeQuadrature:
        places, weights = gauss_rule(count)
        shapes, slopes = (np.array(each(places[None])[0].T, order="C") for each in (self.shapes, self.slopes))
        return EdgeQuadrature(shapes, slopes, weights)

    def along(self, at_nodes: Floats, places: Floats) -> tuple[Floats, Floats]:
        """Positions and tangents (k, m, 2) on the edges through nodes (k, nodes, 2), at places (k or 1, m).

        A coordinate that all the nodes share is kept to the last bit.
        """
        arms = at_nodes - at_nodes[:, :1]
        shapes = self.shapes(places).swapaxes(1, 2)
        return at_nodes[:, :1] + shapes @ arms, shapes @ (self._slopes_at_nodes @ arms)

    def directions_at_nodes(self, at_ends: Floats) -> Floats:
        """(k, nodes, 2), from unit vectors (k, 2, 2) at the ends. Zero vectors stay zero."""
        places = self.node_places[:, None]
        directions = (1 - places) * at_ends[:, :1] + places * at_ends[:, 1:]
        directions[:, 1:-1] /= np.maximum(np.linalg.norm(directions[:, 1:-1], axis=2, keepdims=True), 1e-300)
        return directions

    @cached_property
    def inverse_mass(self) -> Floats:
        shapes = self.shapes(self.gauss_places[None])[0]
        return np.linalg.inv((shapes * self.gauss_weights) @ shapes.T)

    @cached_property
    def uniform_forces(self) -> Floats:
        """(nodes,): the nodal forces of a uniform load whose total is 1."""
        return np.linalg.solve(self.inverse_mass, np.ones(len(self.inverse_mass)))

    def mean_squares(self, forces: Floats) -> Floats:
        """(k,): ∫ t·t of the polynomial load t that has these nodal forces (k, nodes, 2)."""
        return np.einsum("kai,ab,kbi->k", forces, self.inverse_mass, forces)


edge_rule = cache(EdgeRule)
