"""The edges and cells that a selection of points covers. Higher orders and refinement put nodes there too."""

from typing import NamedTuple

import numpy as np

from fastvem._errors import ModelError, place
from fastvem._types import Flags, Floats, Ints, Where
from fastvem.mesh._edge_table import are_among
from fastvem.mesh._mesh import Mesh, chain_of, edges_of_cells, extras_of, layout_of
from fastvem.mesh._topology import cells_of_corners
from fastvem.mesh.selection._select import boundary_edges, select_edges, tested
from fastvem.runtime._arrays import lowest_linked

_NO_EDGES, _NO_CELLS = np.empty((0, 2), np.int64), np.empty(0, np.int64)
_FEWEST_SURE_POINTS = 5  # in a row: fewer may be separate pins that happen to be neighbours
_BENT = 1e-6  # radians: an edge whose arc has a greater half-angle is the chord of a curve


class Covered(NamedTuple):
    """The selected points, and the edges and cells between them that count as selected."""

    points: Ints
    edges: Ints = _NO_EDGES
    cells: Ints = _NO_CELLS
    ambiguity: str = ""  # for a warning: an edge about which the points alone do not tell what was meant


class _JoiningEdges(NamedTuple):
    """The edges whose two ends are selected. An inner one is listed by both its cells."""

    corners: Ints  # of the `Layout`
    edges: Ints
    is_inner: Flags


def joining(mesh: Mesh, points: Ints) -> _JoiningEdges:
    layout = layout_of(mesh)
    corners, edges = layout.edges_between(points)
    return _JoiningEdges(corners, edges, layout.neighbours[corners] >= 0)


def edges_within(mesh: Mesh, covered: Covered) -> Ints:
    """The covered edges, and the edges of the covered cells. Some appear twice."""
    return np.concatenate([covered.edges, edges_of_cells(mesh, covered.cells)]).astype(np.int64)


def are_places(mesh: Mesh, where: Where) -> bool:
    """Whether `where` names isolated points, which a domain's `with_points` defined."""
    return isinstance(where, str) and where in extras_of(mesh).places


def verdicts(where: Where, points: Floats, is_chosen: Flags, positions: Floats) -> Flags | None:
    """Which positions `where` selects. None unless it is a function that also works between the mesh's points."""
    if not callable(where) or not len(positions):
        return None
    try:
        # With the points in the arrays, a test such as x == x.max() keeps its meaning.
        answers = tested(where, np.concatenate([points, positions]), ModelError)
    except Exception:
        return None
    return answers[len(points) :] if np.array_equal(answers[: len(points)], is_chosen) else None


def _test_on_mesh(mesh: Mesh, where: Where, chosen_points: Ints, positions: Floats) -> Flags | None:
    """Which positions `where` selects, or None. Only for a function does the cost grow with the mesh."""
    if not callable(where):
        return None
    layout = layout_of(mesh)
    is_chosen = np.zeros(len(layout.point_order), bool)
    is_chosen[layout.point_rank[chosen_points]] = True
    return verdicts(where, layout.cells.points, is_chosen, positions)


def _run_lengths(edges: Ints) -> Ints:
    """For each edge, the number of points in its connected component of these edges."""
    points, ends = np.unique(edges, return_inverse=True)
    ends = ends.reshape(-1, 2)
    groups = lowest_linked(ends, len(points))
    return np.bincount(groups)[groups[ends[:, 0]]]


def _are_shortcuts(joined: _JoiningEdges) -> Flags:
    """Which are inner edges between two selected parts of the boundary, as across a corner."""
    return joined.is_inner & np.isin(joined.edges, joined.edges[~joined.is_inner]).all(axis=1)


def _covered_by_function(mesh: Mesh, joined: _JoiningEdges, at_middles: Flags) -> Flags:
    """Which edges a function covers. A test for a curve fails at the middles of its chords, but still means them."""
    curved = extras_of(mesh).curved
    boundary = boundary_edges(mesh)
    is_bent = np.abs(chain_of(mesh, boundary).half_angles(across_kinks=False)) > _BENT
    is_bent &= np.isnan(curved.tilts(mesh.points, boundary)[:, 0]) | curved.are_fitted
    is_chord = are_among(joined.edges, boundary[is_bent])
    if not at_middles[joined.is_inner].any():
        is_inner_run = joined.is_inner & ~_are_shortcuts(joined)
        is_chord[is_inner_run] = _run_lengths(joined.edges[is_inner_run]) >= _FEWEST_SURE_POINTS
    return at_middles | is_chord


def _covered_by_points(mesh: Mesh, joined: _JoiningEdges, has_all_points: bool, is_listed: bool) -> tuple[Flags, str]:
    """Which edges the points cover, and the words for a warning if that is ambiguous."""
    is_covered = ~_are_shortcuts(joined) | has_all_points
    may_be_pins = (_run_lengths(joined.edges) < _FEWEST_SURE_POINTS) | (is_listed and not has_all_points)
    for is_ambiguous, effect in (~is_covered, "leaves free"), (may_be_pins, "also holds"):
        if is_ambiguous.any():
            first, second = map(place, mesh.points[joined.edges[is_ambiguous.argmax()]])
            return is_covered, f"{effect} the edge from {first} to {second}, whose two ends it selects"
    return is_covered, ""


def _is_list_of_points(where: Where) -> bool:
    """Indices may name pins one by one, however many there are. A mask or an array of edges does not."""
    if isinstance(where, str) or callable(where):
        return False
    return isinstance(where, set | frozenset) or (np.ndim(where) == 1 and np.asarray(where).dtype != bool)


def covered_by(mesh: Mesh, where: Where, points: Ints) -> Covered:
    """What `where` covers. `points` are its selected points, without those that no cell uses."""
    if are_places(mesh, where):
        return Covered(points)
    if isinstance(where, str) and (where in mesh.boundaries or where not in mesh.point_sets):
        is_region = where in mesh.regions and where not in mesh.boundaries
        return Covered(points, cells=mesh.regions[where]) if is_region else Covered(points, select_edges(mesh, where))
    layout = layout_of(mesh)
    joined = joining(mesh, points)
    ambiguity = ""
    if not len(joined.edges):
        return Covered(points)
    middles = extras_of(mesh).curved.positions_along(mesh.points, joined.edges, np.array([0.5]))[0][:, 0]
    if (at_middles := _test_on_mesh(mesh, where, points, middles)) is not None:
        is_covered = _covered_by_function(mesh, joined, at_middles)
    else:
        has_all_points = len(np.unique(points)) == len(layout.point_order)
        is_covered, ambiguity = _covered_by_points(mesh, joined, has_all_points, _is_list_of_points(where))

    offsets = layout.cells.offsets
    cells, covered_sides = np.unique(cells_of_corners(offsets, joined.corners[is_covered]), return_counts=True)
    enclosed = cells[covered_sides == offsets[cells + 1] - offsets[cells]]
    if (at_centroids := _test_on_mesh(mesh, where, points, layout.centroids[enclosed])) is not None:
        enclosed = enclosed[at_centroids]
    return Covered(points, joined.edges[is_covered], layout.cell_order[enclosed], ambiguity)
