"""Boundary edges that face each other: across a crack, or across a periodic cell."""

from typing import NamedTuple

import numpy as np

from fastvem._types import Flags, Floats, Ints
from fastvem.mesh._boxtree import boxes_round, overlapping
from fastvem.mesh._hilbert import bounds
from fastvem.mesh._mesh import Mesh, layout_of
from fastvem.mesh._select import boundary_edges
from fastvem.mesh._topology import edge_keys

_MATCH = 1e-3  # of an edge's length


class Twins(NamedTuple):
    """In the user's numbering. Each pair stands both ways round, by rising key of the first."""

    edges: Ints
    opposite: Ints

    def of(self, edges: Ints) -> tuple[Flags, Ints]:
        """Which of the edges have a twin, and those twins."""
        own_keys, keys = edge_keys(self.edges), edge_keys(edges)
        has_twin = np.isin(keys, own_keys)
        return has_twin, self.opposite[np.searchsorted(own_keys, keys[has_twin])]


def _on_sides(mesh: Mesh, ends: Floats) -> tuple[Flags, Flags, Floats]:
    """(k, 2): whether edges lie on the low, and on the high side of the mesh's box in x and y. Also the box's size."""
    low, high = bounds(layout_of(mesh).cells.points)
    reach = np.minimum(1e-8 * (high - low), _MATCH * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)[:, None, None])
    return (np.abs(ends - low) <= reach).all(axis=1), (np.abs(ends - high) <= reach).all(axis=1), high - low


def twins_of(mesh: Mesh, is_periodic: bool) -> Twins:
    edges = boundary_edges(mesh).astype(np.int64)
    ends = mesh.points[edges]
    if is_periodic:
        _, is_high, periods = _on_sides(mesh, ends)
        ends = ends - (is_high * periods)[:, None]
    middles, reach = ends.mean(axis=1), _MATCH * np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    first, second = overlapping(boxes_round(middles, middles, reach), boxes_round(middles, middles))
    is_twin = np.abs(ends[first] - ends[second, ::-1]).max(axis=(1, 2)) < reach[first]
    first, second = first[is_twin], second[is_twin]
    order = np.argsort(edge_keys(edges[first]))
    return Twins(edges[first[order]], edges[second[order]])


def matching_sides(mesh: Mesh) -> tuple[Flags, bool]:
    """For x and y, whether the sides of the mesh's box have the same points; and whether any is unevenly spaced."""
    edges = boundary_edges(mesh)
    ends = mesh.points[edges]
    is_low, is_high, _ = _on_sides(mesh, ends)
    has_twin, is_on_side = twins_of(mesh, True).of(edges)[0], (is_low | is_high).T
    lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    match = np.array([own.any() and has_twin[own].all() for own in is_on_side])
    return match, any(own.any() and lengths[own].max() > 1.01 * lengths[own].min() for own in is_on_side)


def looks_periodic(mesh: Mesh) -> bool:
    """Evenly spaced sides match in any plain grid. Uneven ones do not by chance."""
    match, is_uneven = matching_sides(mesh)
    return bool(match.all()) and is_uneven
