"""The curves that the side nodes of higher-order cells define."""

import numpy as np

from fastvem._types import Floats, Ints
from fastvem.mesh._curved_edges import CurvedEdges
from fastvem.mesh._curves import Curves, as_complex, bezier_through
from fastvem.mesh._normals import last_digit
from fastvem.runtime._arrays import offsets_of, places_in_rows

_MOST_TURN = np.radians(80)  # at a side node; a sharper one is a vertex, and no sample of a curve


def _sides(offsets: Ints, connectivity: Ints, cells: Ints, corners: Ints, n_edges: int) -> Ints:
    """(k, n_edges + 1): the nodes along each side, once."""
    rows, side = places_in_rows(corners)
    steps = (n_edges * side[:, None] + np.arange(n_edges + 1)) % (n_edges * corners[rows, None])
    sides = connectivity[offsets[cells[rows], None] + steps]
    return sides[np.unique(sides[:, 1:-1].min(axis=1), return_index=True)[1]]


def _bent(sides: Ints, points: Floats) -> Ints:
    """Those whose nodes are further off the chord than rounded coordinates explain."""
    places = as_complex(points[sides])
    chords, legs = places[:, -1] - places[:, 0], np.diff(places, axis=1)
    is_sound = (chords != 0) & (legs != 0).all(axis=1)
    sides, places, chords, legs = sides[is_sound], places[is_sound], chords[is_sound], legs[is_sound]
    if not len(sides):
        return sides
    heights = np.abs(((places - places[:, :1]) / chords[:, None]).imag).max(axis=1)
    rounding = 2 * last_digit(points[sides[:1000]]) + 8 * np.spacing(np.abs(places).max(axis=1))
    is_bent = heights > np.minimum(rounding / np.abs(chords), 1e-3) + 1e-9
    return sides[is_bent & (np.abs(np.angle(legs[:, 1:] / legs[:, :-1])) < _MOST_TURN).all(axis=1)]


def _circular_arcs(nodes: Floats) -> tuple[Floats, Floats]:
    """Through three nodes: control points (k, 3, 3), and each node's t. Most curved sides are parts of circles."""
    first, middle, last = as_complex(nodes).T
    half_angle = np.angle((last - middle) / (middle - first))
    apex = first + (last - first) * np.exp(-1j * half_angle) / (2 * np.cos(half_angle))
    rows = np.concatenate([nodes, np.ones((len(nodes), 3, 1))], axis=2)
    rows[:, 1] = np.column_stack([apex.real, apex.imag, np.cos(half_angle)])
    from_arc_middle = half_angle + 2 * np.angle((middle - first) / (last - first))
    t = (1 + np.tan(from_arc_middle / 2) / np.tan(half_angle / 2)) / 2
    return rows, np.column_stack([np.zeros(len(t)), t, np.ones(len(t))])


def _polynomials(nodes: Floats) -> tuple[Floats, Floats]:
    rows = np.concatenate([bezier_through(nodes), np.ones((*nodes.shape[:2], 1))], axis=2)
    return rows, np.tile(np.linspace(0, 1, nodes.shape[1]), (len(nodes), 1))


def curves_of_side_nodes(points: Floats, offsets: Ints, connectivity: Ints, corners: Ints) -> CurvedEdges:
    """Each cell begins at one of its `corners`, and has equally many nodes on every side."""
    edges_a_side = np.diff(offsets) // corners
    rows, degrees, edges, reach = [], [], [], []
    for degree in np.unique(edges_a_side[edges_a_side > 1]).tolist():
        cells = np.flatnonzero(edges_a_side == degree)
        sides = _bent(_sides(offsets, connectivity, cells, corners[cells], degree), points)
        own_rows, t = (_circular_arcs if degree == 2 else _polynomials)(points[sides])
        rows.append(own_rows.reshape(-1, 3))
        degrees.append(np.full(len(sides), degree))
        edges.append(np.stack([sides[:, :-1], sides[:, 1:]], axis=2).reshape(-1, 2))
        reach.append(np.stack([t[:, :-1], t[:, 1:]], axis=2).reshape(-1, 2))
    if not sum(map(len, degrees)):
        return CurvedEdges()
    all_degrees = np.concatenate(degrees)
    curves = Curves(all_degrees, offsets_of(all_degrees + 1), np.concatenate(rows))
    which = np.repeat(np.arange(len(all_degrees)), all_degrees)
    return CurvedEdges(curves, np.concatenate(edges), which, np.concatenate(reach), are_fitted=True)
