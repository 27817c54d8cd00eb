"""Cuts the cells that the outline crosses, and gives each curved stretch one or two edges."""

from typing import NamedTuple

import numpy as np
import shapely

from fastvem._errors import MeshError
from fastvem._types import Flags, Floats, Ints
from fastvem.mesh._topology import Cells
from fastvem.meshing._outline import Outline, Shapes, as_complex, ring_points
from fastvem.runtime._arrays import following, offsets_of, row_of_entries, take_rows

INTERIOR, ON_CURVE, CORNER = range(3)
_ONE_EDGE_TURN, _GREATEST_TURN = np.radians(30), np.radians(179)


class Unresolved(MeshError):
    """The cells near a place are too large for the outline there."""

    def __init__(self, outline: Outline, what: str, place: Floats) -> None:
        x, y = place + outline.origin
        super().__init__(f"{what} near ({x:.8g}, {y:.8g})")


class Clipped(NamedTuple):
    cells: Cells  # in true coordinates
    pieces: Ints  # of the edge that starts at each corner, or -1 inside
    kinds: Ints  # of each point
    radii: Floats  # of the boundary's curvature at each point


def _faces(outline: Outline, points: Floats, offsets: Ints, connectivity: Ints) -> Shapes:
    """One Shapely polygon for each cell: its part inside the domain.

    All edges are cut at once, so that neighbours agree on every crossing to the last bit.
    """
    edges = np.unique(np.sort(np.column_stack([connectivity, connectivity[following(offsets)]]), axis=1), axis=0)
    lines = shapely.multilinestrings(shapely.linestrings(points[edges[edges[:, 0] != edges[:, 1]]]))
    faces = shapely.get_parts(shapely.polygonize([shapely.union(lines, outline.geometry.boundary)]))
    inner_points = shapely.point_on_surface(faces)
    whole_cells = shapely.polygons(shapely.linearrings(points[connectivity], indices=row_of_entries(offsets)))
    face, owners = shapely.STRtree(whole_cells).query(inner_points, "intersects")
    face, first = np.unique(face, return_index=True)
    inside = shapely.contains(outline.geometry, inner_points[face])
    faces, owners = faces[face[inside]], owners[first[inside]]
    order = np.lexsort((-shapely.area(faces), owners))
    is_largest = np.diff(owners[order], prepend=-1) > 0
    faces = _with_fragments(outline, faces[order[is_largest]], faces[order[~is_largest]])
    if (holed := shapely.get_num_interior_rings(faces) > 0).any():
        raise Unresolved(outline, "the hole", np.array(faces[holed][0].interiors[0].centroid.coords[0]))
    return shapely.orient_polygons(faces)


def _with_fragments(outline: Outline, faces: Shapes, fragments: Shapes) -> Shapes:
    """A cell that reaches across a slit leaves a fragment, which joins its longest neighbour."""
    while len(fragments):
        fragment, face = shapely.STRtree(faces).query(fragments, "intersects")
        shared = shapely.length(shapely.intersection(fragments[fragment], faces[face]))
        order = np.argsort(-shared, kind="stable")[: np.count_nonzero(shared)]
        if not len(order):
            raise Unresolved(outline, "the outline", np.array(fragments[0].centroid.coords[0]))
        best = order[np.sort(np.unique(fragment[order], return_index=True)[1])]
        best = best[np.unique(face[best], return_index=True)[1]]
        faces[face[best]] = shapely.union(faces[face[best]], fragments[fragment[best]])
        fragments = np.delete(fragments, fragment[best])
    return faces


def _kept_vertices(outline: Outline, points: Floats, offsets: Ints, pieces: Ints, is_corner: Flags) -> Flags:
    """Drop the outline's own points from each stretch, but for the middle one where it turns much."""
    after, owner = following(offsets), row_of_entries(offsets)
    kept = (pieces < 0) | is_corner
    kept[after] |= pieces != pieces[after]
    counts = np.bincount(owner, kept)
    if not counts.all():
        raise Unresolved(outline, "the curve", points[offsets[counts.argmin()]])

    # Begin each cell at a vertex that stays, so that no stretch wraps round.
    lead = np.flatnonzero(kept)[offsets_of(counts.astype(int))[:-1]]
    order = offsets[owner] + (np.arange(len(kept)) + (lead - 2 * offsets[:-1])[owner]) % np.diff(offsets)[owner]
    on_curve, turns = np.flatnonzero(pieces >= 0), np.zeros(len(kept))
    normals = [
        as_complex(outline.local_shape(points[at] + outline.origin, pieces[on_curve])[1])
        for at in (on_curve, after[on_curve])
    ]
    turns[on_curve] = np.abs(np.angle(normals[1] / normals[0]))
    starts, turned = np.flatnonzero(kept[order]), np.append(0, np.cumsum(turns[order]))
    stops = np.append(starts[1:], len(kept))
    total = turned[stops] - turned[starts]
    if total.max() > _GREATEST_TURN:
        raise Unresolved(outline, "the curve", points[order[starts[total.argmax()]]])
    middles = np.minimum(np.searchsorted(turned, turned[starts] + total / 2), stops - 1)
    kept[order[middles[total > _ONE_EDGE_TURN]]] = True
    return kept


def clip(outline: Outline, diagram: Cells, near: Flags) -> Clipped:
    band_offsets, band_corners = take_rows(diagram.offsets, np.flatnonzero(near))
    band = diagram.connectivity[band_corners]
    faces = _faces(outline, diagram.points, band_offsets, band)
    points, offsets = ring_points(shapely.get_exterior_ring(faces))

    # Number the faces' points: a vertex of the diagram keeps its number, and the others follow.
    known = np.concatenate([diagram.points[band], outline.corners])
    distinct, place = np.unique(as_complex(np.concatenate([points, known])), return_inverse=True)
    place, band_places, corner_places = np.split(place, [len(points), len(points) + len(band)])
    numbers = len(diagram.points) + np.arange(len(distinct))
    numbers[band_places] = band

    after = following(offsets)
    is_shared = np.isin(place * len(distinct) + place[after], place[after] * len(distinct) + place)
    pieces = np.full(len(points), -1)
    pieces[~is_shared] = outline.pieces_at((points + points[after])[~is_shared] / 2)
    kept = _kept_vertices(outline, points, offsets, pieces, np.isin(place, corner_places))
    offsets, pieces, connectivity = offsets_of(kept)[offsets], pieces[kept], numbers[place[kept]]

    all_points = np.concatenate([diagram.points, np.column_stack([distinct.real, distinct.imag])])
    all_points += outline.origin
    kinds, radii = np.full(len(all_points), INTERIOR, np.uint8), np.full(len(all_points), np.inf)
    rim, rim_pieces = connectivity[pieces >= 0], pieces[pieces >= 0]
    all_points[rim], kinds[rim] = outline.projected(all_points[rim], rim_pieces), ON_CURVE
    radii[rim] = outline.local_shape(all_points[rim], rim_pieces)[2]
    all_points[numbers[corner_places]], kinds[numbers[corner_places]] = outline.exact_corners, CORNER

    counts = np.diff(diagram.offsets)
    inner = diagram.connectivity[np.repeat(~near, counts)]
    cells = Cells(
        all_points,
        offsets_of(np.concatenate([counts[~near], np.diff(offsets)])),
        np.concatenate([inner, connectivity.astype(np.uint32)]),
    )
    return Clipped(cells, np.concatenate([np.full(len(inner), -1, np.int32), pieces.astype(np.int32)]), kinds, radii)
