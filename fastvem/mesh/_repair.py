"""`Mesh.repaired`: merges coincident points, and inserts hanging nodes into the edges on which they lie."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastvem._errors import MeshError, MeshWarning, counted, place, warn
from fastvem._types import Floats, Ints
from fastvem.mesh._cracks import distances_along, find_cracks
from fastvem.mesh._edge_table import EdgeTable
from fastvem.mesh._extras import Stored
from fastvem.mesh._mesh import Mesh, cells_beside, cracks_of, extras_of, layout_of, with_extras
from fastvem.mesh._topology import Cells, outline_edges
from fastvem.mesh.selection._spans import Spans
from fastvem.runtime._arrays import lowest_linked, offsets_of, places_in_rows, row_of_entries


class _HangingNodes(NamedTuple):
    edges: EdgeTable  # has one row for each node
    points: Ints


def _with_hanging_nodes(points: Floats, edges: Ints, hanging: _HangingNodes) -> tuple[Ints, Ints]:
    """A ragged array: for each edge its first point, then the nodes that hang on it, in order."""
    if not len(hanging.points):
        return np.arange(len(edges) + 1), edges[:, 0]
    starts, rows = hanging.edges.find_rows(edges)
    counts = np.diff(starts) + 1
    edge, position = places_in_rows(counts)
    chain = edges[edge, 0]
    chain[position > 0] = hanging.points[rows]
    along = distances_along(points[edges[edge]], points[chain])
    return offsets_of(counts), chain[np.lexsort((along, position > 0, edge))]


def _split_spans(points: Floats, spans: Spans, hanging: _HangingNodes) -> Spans:
    """The same spans, on the shorter edges into which the hanging nodes divide their edges."""
    edges, reach = spans.rows(spans.edges[:, 0] != spans.edges[:, 1])
    starts, chain = _with_hanging_nodes(points, edges, hanging)
    after = np.roll(chain, -1)
    after[starts[1:] - 1] = edges[:, 1]
    parents = row_of_entries(starts)
    ends = points[edges[parents]]
    first, last, whole = (distances_along(ends, at)[:, None] for at in (points[chain], points[after], ends[:, 1]))
    with np.errstate(all="ignore"):
        new_reach = np.where(last > first, (reach[parents] * whole - first) / (last - first), reach[parents])
    pieces = Spans(np.column_stack([chain, after]), np.clip(new_reach, 0, 1))
    return pieces.rows(pieces.shares > 0)


def _warn_of_point_joints(mesh: Mesh, joined: Ints) -> None:
    """The boundary passes twice through a point at which two parts meet without a common edge."""
    layout = layout_of(mesh)
    passes = np.bincount(layout.point_order[layout.boundary[0][:, 0]], minlength=mesh.n_points)
    if len(joints := np.unique(joined[passes[joined] > 1])):
        warn(
            MeshWarning,
            f"after the repair, parts are joined at {counted(len(joints), 'single point')}, such as "
            f"{place(mesh.points[joints[0]])}, and not along the edges there. This happens where two meshes do not "
            "match on a curve. Mesh the parts with the same nodes there, or give a tolerance that spans the gaps",
        )


def repaired_mesh(mesh: Mesh, tolerance: float | None) -> Mesh:
    if tolerance is not None and not 0 <= tolerance < np.inf:
        raise MeshError(f"tolerance must be a distance of 0 or more, not {tolerance!r}")
    points = mesh.points
    old = extras_of(mesh)
    cracks = cracks_of(mesh) if tolerance is None else find_cracks(layout_of(mesh), tolerance).without(old.crack_points)
    cracks = cracks.within_bodies(layout_of(mesh), old.bodies)
    merged = lowest_linked(cracks.coincident, mesh.n_points)  # the point that takes the place of each point
    rows = merged[cracks.hanging]
    rows = np.unique(np.column_stack([rows[:, 0], np.sort(rows[:, 1:])]), axis=0)
    hanging = _HangingNodes(EdgeTable(rows[:, 1:]), rows[:, 0])

    def moved(spans: Spans) -> Spans:
        return _split_spans(points, Spans(merged[spans.edges], spans.reach), hanging)

    cells = Cells(points, mesh.offsets, merged[mesh.connectivity])
    starts, connectivity = _with_hanging_nodes(points, outline_edges(cells), hanging)
    repaired = Mesh.from_offsets(
        points,
        starts[mesh.offsets],
        connectivity,
        boundaries={name: moved(Spans.whole(edges)).edges for name, edges in mesh.boundaries.items()},
        point_sets={name: merged[members] for name, members in mesh.point_sets.items()},
        regions=mesh.regions,
    )
    curved = old.curved._replace(edges=merged[old.curved.edges])
    extras = replace(
        old,
        spans={name: moved(spans) for name, spans in old.spans.items()},
        stored=Stored(*(np.column_stack([merged[each[:, 0].astype(int)], each[:, 1:]]) for each in old.stored)),
        curved=curved.rows(cells_beside(repaired, curved.edges).max(axis=1) >= 0),
        crack_points=np.unique(merged[old.crack_points]),
    )
    _warn_of_point_joints(repaired, np.append(merged[cracks.coincident[:, 0]], hanging.points))
    return with_extras(repaired, extras)
