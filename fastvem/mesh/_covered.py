"""What a selection of points covers between them, where higher orders have nodes too."""

from typing import NamedTuple

import numpy as np

from fastvem._errors import ModelError, place
from fastvem._types import Flags, Floats, Ints, Where
from fastvem.mesh._mesh import Mesh, chain_of, extras_of, layout_of
from fastvem.mesh._select import boundary_edges, select_edges, tested
from fastvem.mesh._topology import cells_of_corners, edge_keys, edges_from
from fastvem.runtime._arrays import lowest_linked, take_rows
from fastvem.runtime._rows import taken

_NO_EDGES, _NO_CELLS = np.empty((0, 2), np.int64), np.empty(0, np.int64)
_FEWEST_SURE_POINTS = 5  # in a row: fewer may be separate pins that happen to be neighbours


class Covered(NamedTuple):
    """In the user's numbering."""

    points: Ints
    edges: Ints = _NO_EDGES
    cells: Ints = _NO_CELLS
    doubt: str = ""  # where points alone do not say what was meant


class _Joining(NamedTuple):
    """The edges whose two ends are selected. An inner one is listed by both its cells."""

    corners: Ints
    edges: Ints  # in the user's numbering
    is_inner: Flags


def joining(mesh: Mesh, points: Ints) -> _Joining:
    layout = layout_of(mesh)
    _, offsets, connectivity = layout.cells
    is_chosen = np.zeros(len(layout.cells.points), bool)
    is_chosen[layout.point_rank[points]] = True
    corners = np.flatnonzero(taken(is_chosen, connectivity))
    ends = edges_from(offsets, connectivity, corners)
    corners, ends = corners[is_chosen[ends[:, 1]]], ends[is_chosen[ends[:, 1]]]
    return _Joining(corners, layout.point_order[ends].astype(np.int64), layout.neighbours[corners] >= 0)


def edges_within(mesh: Mesh, covered: Covered) -> Ints:
    """Its own edges, and those of its cells. Some stand twice."""
    of_cells = edges_from(mesh.offsets, mesh.connectivity, take_rows(mesh.offsets, covered.cells)[1])
    return np.concatenate([covered.edges, of_cells]).astype(np.int64)


def are_places(mesh: Mesh, where: Where) -> bool:
    """Whether it names points that a domain gave one by one."""
    return isinstance(where, str) and where in extras_of(mesh).places


def verdicts(where: Where, points: Floats, is_chosen: Flags, positions: Floats) -> Flags | None:
    """None unless it is a function that works away from the mesh's points."""
    if not callable(where) or not len(positions):
        return None
    try:
        # With the points in the arrays, a test such as x == x.max() keeps its meaning.
        answers = tested(where, np.concatenate([points, positions]), ModelError)
    except Exception:
        return None
    return answers[len(points) :] if np.array_equal(answers[: len(points)], is_chosen) else None


def _run_lengths(mesh: Mesh, edges: Ints) -> Ints:
    """For each edge, the number of points that these edges join it to."""
    groups = lowest_linked(edges, mesh.n_points)
    return np.bincount(groups)[groups[edges[:, 0]]]


def _are_short_cuts(found: _Joining) -> Flags:
    """Inner edges between two selected stretches of the outline, as across a corner."""
    return found.is_inner & np.isin(found.edges, found.edges[~found.is_inner]).all(axis=1)


def _by_a_function(mesh: Mesh, found: _Joining, at_middles: Flags) -> Flags:
    """A test for a curve that the mesh does not know exactly fails on every chord, and still means them."""
    curved, outline = extras_of(mesh).curved, boundary_edges(mesh)
    is_bent = np.abs(chain_of(mesh, outline).half_angles(across_kinks=False)) > 1e-6
    is_bent &= np.isnan(curved.tilts(mesh.points, outline)[:, 0]) | curved.are_fitted
    is_chord = np.isin(edge_keys(found.edges), edge_keys(outline[is_bent]))
    if not at_middles[found.is_inner].any():
        is_inner_run = found.is_inner & ~_are_short_cuts(found)
        is_chord[is_inner_run] = _run_lengths(mesh, found.edges[is_inner_run]) >= _FEWEST_SURE_POINTS
    return at_middles | is_chord


def _by_points_alone(mesh: Mesh, found: _Joining, has_all_points: bool, is_listed: bool) -> tuple[Flags, str]:
    is_covered = ~_are_short_cuts(found) | has_all_points
    may_be_pins = (_run_lengths(mesh, found.edges) < _FEWEST_SURE_POINTS) | (is_listed and not has_all_points)
    for is_doubtful, verdict in (~is_covered, "leaves free"), (may_be_pins, "also holds"):
        if is_doubtful.any():
            first, second = map(place, mesh.points[found.edges[is_doubtful.argmax()]])
            return is_covered, f"{verdict} the edge from {first} to {second}, whose two ends it selects"
    return is_covered, ""


def _is_list_of_points(where: Where) -> bool:
    """Indices may name pins one by one, however many there are. A mask or an array of edges does not."""
    if isinstance(where, str) or callable(where):
        return False
    return isinstance(where, set | frozenset) or (np.ndim(where) == 1 and np.asarray(where).dtype != bool)


def covered_by(mesh: Mesh, where: Where, points: Ints) -> Covered:
    """`points` are those of the selection that cells use."""
    if are_places(mesh, where):
        return Covered(points)
    if isinstance(where, str) and (where in mesh.boundaries or where not in mesh.point_sets):
        is_region = where in mesh.regions and where not in mesh.boundaries
        return Covered(points, cells=mesh.regions[where]) if is_region else Covered(points, select_edges(mesh, where))
    layout, found, doubt = layout_of(mesh), joining(mesh, points), ""
    if not len(found.edges):
        return Covered(points)
    offsets, is_chosen = layout.cells.offsets, np.zeros(len(layout.point_order), bool)
    is_chosen[layout.point_rank[points]] = True
    middles = extras_of(mesh).curved.positions_along(mesh.points, found.edges, np.array([0.5]))[0][:, 0]
    if (at_middles := verdicts(where, layout.cells.points, is_chosen, middles)) is not None:
        is_covered = _by_a_function(mesh, found, at_middles)
    else:
        is_covered, doubt = _by_points_alone(mesh, found, bool(is_chosen.all()), _is_list_of_points(where))

    covered_sides = np.bincount(cells_of_corners(offsets, found.corners[is_covered]), minlength=len(offsets) - 1)
    enclosed = np.flatnonzero(covered_sides == np.diff(offsets))
    if (at_centroids := verdicts(where, layout.cells.points, is_chosen, layout.centroids[enclosed])) is not None:
        enclosed = enclosed[at_centroids]
    return Covered(points, found.edges[is_covered], layout.cell_order[enclosed], doubt)
