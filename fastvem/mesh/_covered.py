"""What a selection of points covers between them, where higher orders have nodes too."""

from typing import NamedTuple

import numpy as np

from fastvem._errors import ModelError
from fastvem._types import Flags, Floats, Ints, Where
from fastvem.mesh._mesh import Mesh, chain_of, extras_of, layout_of
from fastvem.mesh._select import boundary_edges, select_edges, tested
from fastvem.mesh._topology import cells_of_corners, edge_keys
from fastvem.runtime._arrays import following

_NO_EDGES, _NO_CELLS = np.empty((0, 2), np.int64), np.empty(0, np.int64)


class Covered(NamedTuple):
    """In the user's numbering."""

    points: Ints
    edges: Ints = _NO_EDGES
    cells: Ints = _NO_CELLS


def _verdicts(where: Where, points: Floats, is_chosen: Flags, positions: Floats) -> Flags | None:
    """None unless it is a function that works away from the mesh's points."""
    if not callable(where) or not len(positions):
        return None
    try:
        # With the points in the arrays, a test such as x == x.max() keeps its meaning.
        verdicts = tested(where, np.concatenate([points, positions]), ModelError)
    except Exception:
        return None
    return verdicts[len(points) :] if np.array_equal(verdicts[: len(points)], is_chosen) else None


def covered_by(mesh: Mesh, where: Where, points: Ints) -> Covered:
    """`points` are those of the selection that cells use.

    An edge between two of them is covered, unless a function says otherwise, or it is a short cut through the
    body from one place on the outline to another.
    """
    if isinstance(where, str) and (where in mesh.boundaries or where not in mesh.point_sets):
        is_region = where in mesh.regions and where not in mesh.boundaries
        return Covered(points, cells=mesh.regions[where]) if is_region else Covered(points, select_edges(mesh, where))
    layout = layout_of(mesh)
    offsets, connectivity = layout.cells.offsets, layout.cells.connectivity
    is_chosen, is_on_outline = np.zeros((2, len(layout.cells.points)), bool)
    is_chosen[layout.point_rank[points]] = is_on_outline[layout.boundary[0]] = True
    at_corners, after = is_chosen[connectivity], following(offsets)
    corners = np.flatnonzero(at_corners & at_corners[after])
    ends = connectivity[np.column_stack([corners, after[corners]])]
    edges, is_inner = layout.point_order[ends].astype(np.int64), layout.neighbours[corners] >= 0

    is_covered = ~(is_inner & is_on_outline[ends].all(axis=1))
    middles = extras_of(mesh).curved.positions_along(mesh.points, edges, np.array([0.5]))[0][:, 0]
    if (at_middles := _verdicts(where, layout.cells.points, is_chosen, middles)) is not None:
        # A test for a curve that the mesh does not know fails on every chord.
        is_covered = at_middles | (is_covered & ~(is_inner & at_middles[is_inner].any()))
        if (is_doubtful := ~is_inner & ~at_middles).any():
            outline = boundary_edges(mesh)
            whole_sides = outline[chain_of(mesh, outline).corners().all(axis=1)]
            is_covered[is_doubtful] = ~np.isin(edge_keys(edges[is_doubtful]), edge_keys(whole_sides))
    elif is_chosen.all():
        is_covered[:] = True

    covered_sides = np.bincount(cells_of_corners(offsets, corners[is_covered]), minlength=len(offsets) - 1)
    enclosed = np.flatnonzero(covered_sides == np.diff(offsets))
    if (at_centroids := _verdicts(where, layout.cells.points, is_chosen, layout.centroids[enclosed])) is not None:
        enclosed = enclosed[at_centroids]
    return Covered(points, edges[is_covered], layout.cell_order[enclosed])
