"""The edges of a mesh that stand for a stretch of a true curve."""

from typing import NamedTuple

import numpy as np

from fastvem._types import Flags, Floats, Ints
from fastvem.mesh._curves import Curves, as_complex
from fastvem.mesh._normals import Chain
from fastvem.mesh._topology import edge_keys

_NO_CURVES = Curves(np.empty(0, np.int64), np.zeros(1, np.int64), np.empty((0, 3)))
_INSIDE_ENDS = 1e-9  # of an edge's reach: at a knot, or where a spline pauses, the tangent is that of this side


class CurvedEdges(NamedTuple):
    """In the user's numbering. Each edge stands once."""

    curves: Curves = _NO_CURVES
    edges: Ints = np.empty((0, 2), np.int64)
    which: Ints = np.empty(0, np.int64)  # the curve of each
    reach: Floats = np.empty((0, 2))  # its t at the two ends
    are_fitted: bool = False  # to a file's mid-side nodes, and so a little off at their ends

    def rows(self, chosen: Flags | Ints) -> "CurvedEdges":
        used, which = np.unique(self.which[chosen], return_inverse=True)
        return CurvedEdges(self.curves.taken(used), self.edges[chosen], which, self.reach[chosen], self.are_fitted)

    def chain(self, points: Floats, edges: Ints) -> Chain:
        return Chain(points, edges, self.tilts(points, edges), self.are_fitted)

    def tilts(self, points: Floats, edges: Ints) -> Floats:
        """(k, 2): the angle from each edge to its curve at both ends, anticlockwise. NaN if it has no curve."""
        tilts = np.full(edges.shape, np.nan)
        if not len(self.edges):
            return tilts
        own_keys, keys = edge_keys(self.edges), edge_keys(edges)
        order = np.argsort(own_keys)
        rows = order[np.minimum(np.searchsorted(own_keys, keys, sorter=order), len(order) - 1)]
        is_curved = own_keys[rows] == keys
        rows = rows[is_curved]
        own = tilts_of(self.curves, self.which[rows], self.reach[rows], points[self.edges[rows]])
        tilts[is_curved] = np.where(edges[is_curved, :1] == self.edges[rows, :1], own, own[:, ::-1])
        return tilts


def tilts_of(curves: Curves, which: Ints, reach: Floats, ends: Floats) -> Floats:
    """(k, 2): the angles from chords with these ends (k, 2, 2) to their curves' tangents there."""
    spans = reach[:, 1:] - reach[:, :1]
    t = reach + _INSIDE_ENDS * spans * [1, -1]
    tangents = as_complex(curves.at(np.repeat(which, 2), t.ravel())[1]).reshape(-1, 2) * np.sign(spans)
    return np.angle(tangents * as_complex(ends[:, 1:] - ends[:, :1]).conj())
