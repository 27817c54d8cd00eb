"""The contact points on the slave side, and their dual basis. Each point has one force and one gap.

The points are the Gauss–Lobatto points of the part of each edge that faces the other side. So on a whole edge they
are its nodes. The traction is Σ p_i ψ_i, where ψ_i is biorthogonal to the Lagrange polynomials of those points.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from fastvem._types import Complexes, Flags, Floats, Ints
from fastvem.assembly.contact._faces import Face
from fastvem.element._space import Space
from fastvem.materials._cell_materials import CellMaterials
from fastvem.mesh.curves._curves import as_complex
from fastvem.mesh.curves._surface import Places
from fastvem.mesh.selection._spans import Spans
from fastvem.runtime._arrays import least_of_groups, lowest_linked

# A shorter part of an edge has a constant traction. Points of its own would be nearly dependent.
_LEAST_STRETCH = 0.5
_LEAST_COVER = 0.9  # likewise, of a part that has holes
_ROUNDING = 1e-13  # of a weight


class FacingIntervals(NamedTuple):
    """Parts of the slave's edges, in their order."""

    segments: Ints
    reach: Floats


class Side(NamedTuple):
    """One of the surfaces of a contact."""

    face: Face
    nodes: Ints  # (k, n): along each edge
    weights: Any  # (points, k n): the shares in which a point's force goes to these. Each row sums to 1

    def mean(self, at_nodes: Floats) -> Complexes:
        """Of a vector at all nodes, for each point."""
        return self.weights @ as_complex(at_nodes[self.nodes.ravel()])


class ContactPoints(NamedTuple):
    places: Places
    positions: Complexes  # on the true curve
    normals: Complexes  # outward
    lengths: Floats  # that each stands for
    areas: Floats  # its force over its traction. It is 0 on the axis from order 2
    stiffness: Floats  # roughly that of a node there
    of_edges: Ints  # (k, n): the points along each edge, or -1 if it faces nothing
    stretches: Floats  # (k, 2): the part of each edge that they lie on

    @property
    def links(self) -> Ints:
        """(l, 2): the pairs of neighbours."""
        pairs = np.stack([self.of_edges[:, :-1], self.of_edges[:, 1:]], axis=2).reshape(-1, 2)
        return pairs[pairs[:, 0] != pairs[:, 1]]


class DualBasis:
    def __init__(
        self, space: Space, materials: CellMaterials, face: Face, intervals: FacingIntervals, thickness: Floats
    ) -> None:
        """`thickness` (q, g or 1) is that at the Gauss points of the intervals."""
        self._space, self._materials, self._face = space, materials, face
        self._segments = segments = intervals.segments
        rule, count = space.edge_rule, len(face.edges)
        spans = Spans(face.edges[segments], intervals.reach)
        self._samples = samples = space.samples_on(spans)
        self._stretches = np.tile([1.0, 0.0], (count, 1))
        np.minimum.at(self._stretches[:, 0], segments, intervals.reach[:, 0])
        np.maximum.at(self._stretches[:, 1], segments, intervals.reach[:, 1])
        first, last = self._stretches.T
        cover = np.bincount(segments, spans.shares, count)
        self._is_constant = (last - first < _LEAST_STRETCH) | (cover < _LEAST_COVER * (last - first))
        self._of_edges = self._numbered(cover > 0)

        lengths = samples.weights * np.linalg.norm(samples.normals, axis=2)
        # With the weight r a node on the axis would have no mass. From order 2 the basis holds r times a constant.
        weights = lengths if materials.is_axisymmetric and space.order > 1 else lengths * thickness
        shapes = rule.shapes((spans.places(rule.gauss_places) - first[segments, None]) / (last - first)[segments, None])
        gram = np.zeros((count, space.order + 1, space.order + 1))
        np.add.at(gram, segments, (shapes * weights[:, None]) @ shapes.swapaxes(1, 2))
        gram[self._is_constant] = np.eye(space.order + 1)
        dual = (gram.sum(axis=2)[..., None] * np.linalg.inv(gram))[segments] @ shapes
        dual[self._is_constant[segments]] = 1 / (space.order + 1)
        self._areas = self._summed((dual * (lengths * thickness)[:, None]).sum(axis=2))
        self._weighted = dual * weights[:, None]
        self._masses = self._summed(self._weighted.sum(axis=2))

    def _numbered(self, is_used: Flags) -> Ints:
        """Two edges share a point, unless they meet at a corner."""
        size = self._space.order + 1
        slots = np.arange(size * len(is_used)).reshape(-1, size)
        following = self._face.surface.following
        first, last = self._stretches.T
        is_joined = (following >= 0) & (last == 1) & (first[following] == 0) & ~(self._is_constant & (first == 0))
        within = np.stack([slots[:, :-1], slots[:, 1:]], axis=2)[self._is_constant].reshape(-1, 2)
        between = np.column_stack([slots[is_joined, -1], slots[following[is_joined], 0]])
        lowest = lowest_linked(np.concatenate([within, between]), slots.size).reshape(slots.shape)
        numbers = np.full(slots.shape, -1)
        numbers[is_used] = np.unique(lowest[is_used].ravel(), return_inverse=True)[1].reshape(-1, size)
        return numbers

    def _summed(self, of_intervals: Floats) -> Floats:
        return np.bincount(self._of_edges[self._segments].ravel(), of_intervals.ravel()).astype(float)

    def side(self, face: Face, segments: Ints, shapes: Floats) -> Side:
        """The mortar integrals with the shape functions (q, n, g) of an edge of the face in each interval."""
        size = shapes.shape[1]
        rows = self._of_edges[self._segments][..., None]
        integrals = self._weighted @ shapes.swapaxes(1, 2) / self._masses[rows]
        columns = (size * segments[:, None] + np.arange(size))[:, None]
        rows, columns = (np.broadcast_to(each, integrals.shape).ravel() for each in (rows, columns))
        weights = scipy.sparse.csr_array(
            (integrals.ravel(), (rows, columns)), (len(self._masses), size * len(face.edges))
        )
        return Side(face, self._space.on_edges(face.edges), without_rounding(weights))

    def slave(self) -> tuple[Side, ContactPoints]:
        space, face, rule = self._space, self._face, self._space.edge_rule
        side = self.side(face, self._segments, self._samples.shapes)
        segments, slots = np.nonzero(self._of_edges >= 0)
        numbers = self._of_edges[segments, slots]
        first, last = self._stretches[segments].T
        is_constant = self._is_constant[segments]
        shares = first + (last - first) * np.where(is_constant, 0.5, rule.node_places[slots])
        lobatto_weights = rule.shapes(rule.gauss_places[None])[0] @ rule.gauss_weights
        lengths = np.bincount(numbers, lobatto_weights[slots] * (last - first) * face.surface.lengths[segments]).astype(
            float
        )
        chosen = least_of_groups(numbers, is_constant)
        start = Places(segments[chosen], shares[chosen])
        places = face.surface.projected(side.mean(space.positions), start, keeps_segments=True)[0]
        positions, normals = face.surface.with_normals(places)
        areas = self._areas
        if self._materials.is_axisymmetric and space.order > 1:
            areas = np.where(positions.real > 1e-6 * lengths, areas, 0)
        stiffness = self._materials.node_stiffness(space.layout.sides_of(face.edges[places.segments])[:, 0])
        return side, ContactPoints(
            places, positions, normals, lengths, areas, stiffness, self._of_edges, self._stretches
        )


def without_rounding(weights: Any) -> Any:
    weights.data[np.abs(weights.data) < _ROUNDING] = 0
    weights.eliminate_zeros()
    return weights
