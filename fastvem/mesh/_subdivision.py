"""Cuts cells into smaller ones. A neighbour gains a vertex, or is cut too if it would gain too many."""

from typing import NamedTuple

import numpy as np

from fastvem._errors import MeshError, listed, place, warn
from fastvem._types import Floats, Ints
from fastvem.mesh._curved_edges import CurvedEdges
from fastvem.mesh._cuts import AT_MIDDLE, AT_VERTEX, are_sound, cuts_of
from fastvem.mesh._mesh import Mesh, extras_of, layout_of
from fastvem.mesh._refinement import Refinement, middles_of
from fastvem.mesh._split import halves
from fastvem.mesh._topology import (
    Cells,
    cells_of_corners,
    edge_keys,
    edges_of_keys,
    joined_cells,
    outline_edges,
    taken_cells,
    turns_after,
)
from fastvem.mesh._twins import Twins
from fastvem.runtime._arrays import following, offsets_of, places_in_rows

_COARSER = 2.5  # times the area. A cut makes three parts or more
_STRAIGHT = np.radians(20)  # a hanging node on a curve turns a little


class _Plan(NamedTuple):
    """Cells, or parts of them that are fit to be cut."""

    polygons: Cells
    parents: Ints
    marks: Ints
    centres: Floats

    def split_edges(self) -> tuple[Ints, Ints]:
        """With the cell that splits each."""
        corners = np.flatnonzero(self.marks == AT_MIDDLE)
        return outline_edges(self.polygons)[corners], self.parents[cells_of_corners(self.polygons.offsets, corners)]


def _joined(plans: list[_Plan]) -> _Plan:
    polygons, *others = zip(*plans, strict=True)
    return _Plan(joined_cells(polygons), *map(np.concatenate, others))


def _middles(points: Floats, edges: Ints, curved: CurvedEdges) -> Floats:
    """A straight edge gives the same bits from either end, and so on both faces of a crack."""
    middles = (points[edges[:, 0]] + points[edges[:, 1]]) / 2
    is_curved = curved.has(edges)
    middles[is_curved] = curved.positions_along(points, np.sort(edges[is_curved]), np.array([0.5]))[0][:, 0]
    return middles


def _cells_of(mesh: Mesh, chosen: Ints) -> Cells:
    points, offsets, connectivity = taken_cells(Cells(mesh.points, mesh.offsets, mesh.connectivity), chosen)
    return Cells(np.array(points), offsets, connectivity.astype(np.uint32))


def _too_small(cells: Ints) -> MeshError:
    return MeshError(f"{listed('cell', np.unique(cells))}: too small or too thin to be cut in double precision")


def _planned(mesh: Mesh, chosen: Ints, curved: CurvedEdges) -> _Plan:
    polygons, parents, plans = _cells_of(mesh, chosen), chosen, []
    while len(parents):
        marks, centres, is_fit = cuts_of(polygons, _middles(mesh.points, outline_edges(polygons), curved))
        fit, marks = taken_cells(polygons, np.flatnonzero(is_fit)), marks[is_fit.repeat(np.diff(polygons.offsets))]
        plans.append(_Plan(fit, parents[is_fit], marks, centres[is_fit]))
        if is_fit.all():
            break
        polygons, parents = taken_cells(polygons, np.flatnonzero(~is_fit)), parents[~is_fit]
        offsets, corners, stuck = halves(polygons, curved)
        if len(stuck):
            raise _too_small(parents[stuck])
        polygons, parents = Cells(polygons.points, offsets, polygons.connectivity[corners]), parents.repeat(2)
    return _joined(plans)


def _cells_beside(mesh: Mesh, edges: Ints) -> tuple[Ints, Ints]:
    """Pairs of the row of an edge, and a cell that has it."""
    layout = layout_of(mesh)
    sides = layout.sides_of(edges)
    rows, side = np.nonzero(sides >= 0)
    return rows, layout.cell_order[sides[rows, side]]


def _with_hanging_ends(mesh: Mesh, cells: Ints, edges: Ints) -> Ints:
    """Those of the cells that run straight on at an end of their edge."""
    polygons = _cells_of(mesh, cells)
    is_straight = np.abs(turns_after(polygons)) < _STRAIGHT
    is_straight[following(polygons.offsets)] |= is_straight.copy()
    is_meant = edge_keys(outline_edges(polygons)) == edge_keys(edges).repeat(np.diff(polygons.offsets))
    return np.unique(cells[cells_of_corners(polygons.offsets, np.flatnonzero(is_straight & is_meant))])


def _graded_plan(mesh: Mesh, chosen: Ints, curved: CurvedEdges, twins: Twins) -> tuple[_Plan, Ints]:
    """With the keys of the edges that get a middle."""
    is_cut, plans, keys = np.zeros(mesh.n_cells, bool), [], []
    while len(chosen):
        is_cut[chosen] = True
        plans.append(_planned(mesh, chosen, curved))
        edges, cutters = plans[-1].split_edges()
        has_twin, opposite = twins.of(edges)
        edges, cutters = np.concatenate([edges, opposite]), np.append(cutters, cutters[has_twin])
        keys.append(edge_keys(edges))
        rows, beside = _cells_beside(mesh, edges)
        is_coarse = ~is_cut[beside] & (mesh.areas[beside] > _COARSER * mesh.areas[cutters[rows]])
        chosen = _with_hanging_ends(mesh, beside[is_coarse], edges[rows[is_coarse]])
    return _joined(plans), np.unique(np.concatenate(keys))


def _with_middles(polygons: Cells, split_keys: Ints, points: Floats) -> tuple[Cells, np.ndarray]:
    """Also tells which places are filled, of each corner and the middle after it."""
    middles = middles_of(outline_edges(polygons), split_keys, len(polygons.points))
    places = np.column_stack([polygons.connectivity, middles]).ravel()
    is_filled = places >= 0
    return Cells(points, offsets_of(is_filled)[2 * polygons.offsets], places[is_filled].astype(np.uint32)), is_filled


def _parts(rims: Cells, cuts: Ints, first_centre: int) -> tuple[Cells, Cells, Ints]:
    """Each runs along the rim from one of the corners `cuts` to the next, and back by the centre.

    Also gives the points that each centre is joined to, and the rim of each part.
    """
    owners = cells_of_corners(rims.offsets, cuts)
    spokes = Cells(rims.points, offsets_of(np.bincount(owners)), rims.connectivity[cuts])
    firsts, counts = rims.offsets[owners], np.diff(rims.offsets)[owners]
    on_rim = (cuts[following(spokes.offsets)] - cuts) % counts + 1
    part, steps = places_in_rows(on_rim + 1)
    connectivity = rims.connectivity[firsts[part] + ((cuts - firsts)[part] + steps) % counts[part]]
    offsets = offsets_of(on_rim + 1)
    connectivity[offsets[1:] - 1] = first_centre + owners
    return Cells(rims.points, offsets, connectivity), spokes, owners


def _attempt(mesh: Mesh, chosen: Ints, curved: CurvedEdges, twins: Twins) -> tuple[Refinement, Ints]:
    """With the old cells of which a part is not sound."""
    plan, split_keys = _graded_plan(mesh, chosen, curved, twins)
    split = edges_of_keys(split_keys)
    points = np.concatenate([mesh.points, _middles(mesh.points, split, curved), plan.centres])
    rims, is_filled = _with_middles(plan.polygons, split_keys, points)
    is_cut_here = np.column_stack([plan.marks == AT_VERTEX, plan.marks == AT_MIDDLE]).ravel()[is_filled]
    parts, spokes, owners = _parts(rims, np.flatnonzero(is_cut_here), len(points) - len(plan.centres))

    is_neighbour = np.zeros(mesh.n_cells, bool)
    is_neighbour[_cells_beside(mesh, split)[1]] = True
    is_neighbour[plan.parents] = False
    neighbours = np.flatnonzero(is_neighbour)
    changed = joined_cells([parts, _with_middles(_cells_of(mesh, neighbours), split_keys, points)[0]])
    parents = np.append(plan.parents[owners], neighbours)

    # A cell's first part takes its number, and the others follow the old cells.
    replaced, firsts = np.unique(parents, return_index=True)
    further = np.delete(np.arange(len(parents)), firsts)
    rows = np.append(np.arange(mesh.n_cells), mesh.n_cells + further)
    rows[replaced] = mesh.n_cells + firsts
    cells = taken_cells(joined_cells([Cells(points, mesh.offsets, mesh.connectivity), changed]), rows)
    all_parents = np.append(np.arange(mesh.n_cells), parents[further])
    return Refinement(cells, all_parents, mesh.n_points, split_keys, spokes), parents[~are_sound(changed)]


def subdivided(mesh: Mesh, chosen: Ints, twins: Twins) -> tuple[Refinement, CurvedEdges]:
    """With the old curved edges that could be followed."""
    curved = extras_of(mesh).curved
    straightened: Ints = np.empty(0, np.int64)
    while True:
        refinement, unsound = _attempt(mesh, chosen, curved, twins)
        if not len(unsound):
            break
        edges = outline_edges(_cells_of(mesh, unsound))
        folding = edges[curved.has(edges) & (refinement.middles(edges) >= 0)]
        if not len(folding):
            raise _too_small(unsound)
        straightened = np.union1d(straightened, unsound)
        curved = curved.rows(~np.isin(edge_keys(curved.edges), edge_keys(folding)))
    if len(straightened):
        warn(
            f"{listed('cell', straightened)}, as at {place(mesh.centroids[straightened[0]])}: a point on its curved "
            "edge would fold it, so that edge stays straight. Begin with smaller cells along the curve"
        )
    return refinement, curved
