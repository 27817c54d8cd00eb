"""Chooses the polygons and degrees on which the elements of a higher order are accurate."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from fastvem._types import Flags, Floats, Ints
from fastvem.element._batches import SPLIT, Batch, in_batches
from fastvem.element._edge_rule import edge_rule
from fastvem.element._frames import HEIGHT, MEAN_X, MEAN_Y, SHEAR, WIDTH
from fastvem.element._monomials import LEAST_PIVOT
from fastvem.element._polygons import inner_count
from fastvem.element._splitting import SLENDER, SubElements, split_until_accepted, too_degenerate
from fastvem.element.higher_order._elements import BATCHING
from fastvem.element.higher_order._kernels import ShapeCheck, check_kernel
from fastvem.element.higher_order._short_edges import are_short
from fastvem.mesh._edge_table import are_among
from fastvem.mesh._layout import Layout
from fastvem.mesh._slenderness import are_slender
from fastvem.mesh._topology import Cells, joined_cells, outline_edges, taken_cells, turns_after
from fastvem.mesh.curves._curved_edges import CurvedEdges
from fastvem.runtime._arrays import following

_MOST_VERTICES = 8
_MOST_ON_A_CURVE = 4  # stress peaks there, and parts halve its error for few more DOFs
# Rubber's volume is exact, but its shear is projected. At a free surface, a mode of which the projection sees little
# would then have a negative energy. So a polygon there is a triangle, or a quadrilateral of a higher degree that is not
# narrow at the surface. These values, by order, let a compressed surface stay stable nearly to Biot's limit.
_FURTHER_DEGREES_ON_RUBBER = {2: 2, 3: 3, 4: 3}
_LEAST_EDGE_ON_RUBBER = {2: 0.0, 3: 0.0, 4: 0.65}  # of the longest. Below order 4, more triangles would lock
_FLAT = np.radians(20)  # a vertex at which the outline turns by less
# Energies are those in an element's frame. With these least ones, by order, a point load moves a vertex at most about
# four times as far as on triangles.
_LEAST_ENERGY = {2: 2e-2, 3: 3e-3, 4: 1e-3}
_PARTS_MARGIN = 5  # on the least energy of a sub-element. They are few, so this costs little
_GREATEST_ENERGY = 15  # of a basis function. Above it the polygon is badly shaped, and is split
_NEARLY_INVERTED = 1000  # the same, above which a curved polygon cannot be used


class _Fallback(IntEnum):
    """If a sub-element of a cell inverts, the cell is split again under looser rules."""

    NONE = 0
    NO_EXTRA_SPLITTING = 1  # at curved edges, where it only serves the accuracy of the stress
    KEEP_STABLE_PARTS = 2  # however badly shaped: in a thin gap, no triangle may have room for the curve


class CheckedPolygons(NamedTuple):
    """On the layout's points."""

    cells: Cells
    parents: Ints
    degrees: Ints
    is_curved: Flags
    frames: Floats
    inner: Floats  # (e, r, 2): where the inner nodes are
    is_usable: Flags
    is_kept: Flags  # it is accurate, or it is a triangle, which cannot be split


def _have_flat_vertices(cells: Cells, is_short: Flags) -> Flags:
    """Two edges that nearly line up have more nodes than the strain has terms along them: nearly a mechanism."""
    is_flat = np.abs(turns_after(cells)) < _FLAT
    return np.logical_or.reduceat(is_flat & ~is_short & ~is_short[following(cells.offsets)], cells.offsets[:-1])


def _checked(
    cells: Cells, parents: Ints, curved: CurvedEdges, order: int, are_parts: bool, fallbacks: Ints, surface: Ints
) -> CheckedPolygons:
    """Each polygon gets its usual degree, or one more if that makes it stable."""
    vertices = np.diff(cells.offsets)
    count = len(parents)
    nodes, is_bent = curved.positions_along(cells.points, outline_edges(cells), edge_rule(order).node_places[:-1])
    outlines = Cells(nodes.reshape(-1, 2), order * cells.offsets, np.arange(order * len(nodes), dtype=np.uint32))
    is_curved = np.logical_or.reduceat(is_bent, cells.offsets[:-1])
    degrees = np.maximum(vertices // 2 - 2, 0) + order
    is_short = are_short(cells)
    most = np.where(is_curved & (fallbacks[parents] == _Fallback.NONE), _MOST_ON_A_CURVE, _MOST_VERTICES)
    if len(surface):
        edges = outline_edges(cells)
        lengths = np.hypot(*np.diff(cells.points[edges], axis=1)[:, 0].T)
        shortest = np.minimum.reduceat(np.where(are_among(edges, surface), lengths, np.inf), cells.offsets[:-1])
        is_wide = shortest >= _LEAST_EDGE_ON_RUBBER[order] * np.maximum.reduceat(lengths, cells.offsets[:-1])
        most = np.where(shortest < np.inf, 3 + is_wide, most)
        degrees += _FURTHER_DEGREES_ON_RUBBER[order] * ((shortest < np.inf) & (vertices > 3))
    is_last_resort = is_curved & (fallbacks[parents] == _Fallback.KEEP_STABLE_PARTS) & (vertices <= 5)
    is_pending = (vertices == 3) | is_last_resort | ((vertices <= most) & ~_have_flat_vertices(cells, is_short))
    inner = np.zeros((count, inner_count(order), 2))
    check = ShapeCheck(np.zeros(count, bool), np.zeros(count), np.zeros(count), np.zeros((count, 5)), inner)

    def run(batch: Batch) -> None:
        margin = _PARTS_MARGIN if are_parts and batch.kind.n_outline > 3 * order else 1
        check_kernel(batch, is_short, _LEAST_ENERGY[order] * margin, check)

    for is_retry in (False, True):
        degrees[is_pending] += is_retry
        in_batches(outlines, (vertices, np.where(is_pending, degrees, SPLIT), is_curved), BATCHING[order], run)
        is_pending &= ~check.is_stable & (check.stiffest < _GREATEST_ENERGY)

    width, shear, height, mean_x, mean_y = check.frames.T[[WIDTH, SHEAR, HEIGHT, MEAN_X, MEAN_Y], :, None]
    # The frame hides how soft a slender polygon is along its length.
    is_slender = (vertices > 4) & are_slender(width**2, width * shear, shear**2 + height**2, SLENDER)[:, 0]
    is_usable = check.is_stable & (check.cancellation * LEAST_PIVOT < 1)
    is_accurate = is_usable & (check.stiffest < _GREATEST_ENERGY) & ~is_slender
    is_usable &= ~is_curved | (check.stiffest < _NEARLY_INVERTED)
    is_kept = is_accurate | (is_usable & is_last_resort) | (vertices == 3)

    xi, eta = np.moveaxis(inner, 2, 0)
    arms = np.stack([mean_x + width * xi, mean_y + shear * xi + height * eta], axis=2)
    inner = nodes[cells.offsets[:-1], :1] + arms
    return CheckedPolygons(cells, parents, degrees, is_curved, check.frames, inner, is_usable, is_kept)


def _split_until_accurate(
    layout: Layout, curved: CurvedEdges, order: int, fallbacks: Ints, surface: Ints, known: CheckedPolygons | None
) -> CheckedPolygons:
    """The polygons that are kept, in the order of their cells."""
    new = np.arange(len(layout.areas))
    if known:
        new = np.delete(new, known.parents)
    generations = [
        _checked(
            taken_cells(layout.cells, new) if known else layout.cells, new, curved, order, False, fallbacks, surface
        )
    ]

    def accept(parts: SubElements) -> Flags:
        generations.append(_checked(parts.polygons, parts.parents, curved, order, True, fallbacks, surface))
        return generations[-1].is_kept

    split_until_accepted(layout.cells, new[~generations[0].is_kept], accept, layout.cell_order, curved)
    cells, *columns = zip(*generations, *([known] if known else []), strict=True)
    joined = CheckedPolygons(joined_cells(cells), *map(np.concatenate, columns))
    rows = np.flatnonzero(joined.is_kept)
    return _taken(joined, rows[np.argsort(joined.parents[rows], kind="stable")])


def _taken(polygons: CheckedPolygons, rows: Ints) -> CheckedPolygons:
    return CheckedPolygons._make([taken_cells(polygons.cells, rows), *(column[rows] for column in polygons[1:])])


def carried_over(polygons: CheckedPolygons, before: Layout, after: Layout, origins: Ints) -> CheckedPolygons | None:
    """The polygons of the cells that a refinement left unchanged, on its layout. `origins` has users' numbers."""
    old_cells = before.cell_rank[origins[after.cell_order]]
    alike = np.flatnonzero(np.diff(after.cells.offsets) == np.diff(before.cells.offsets)[old_cells])
    old, new = taken_cells(before.cells, old_cells[alike]), taken_cells(after.cells, alike)
    stays = (old.points[old.connectivity] == new.points[new.connectivity]).all(axis=1)
    unchanged = alike[np.logical_and.reduceat(stays, new.offsets[:-1])]
    if not 0 < len(unchanged) < len(old_cells):
        return None
    new_cells = np.full(len(before.areas), -1)
    new_cells[old_cells[unchanged]] = unchanged
    new_points = np.zeros(len(old.points), new.connectivity.dtype)
    new_points[old.connectivity[stays]] = new.connectivity[stays]
    kept = _taken(polygons, np.flatnonzero(new_cells[polygons.parents] >= 0))
    cells = Cells(new.points, kept.cells.offsets, new_points[kept.cells.connectivity])
    return kept._replace(cells=cells, parents=new_cells[kept.parents])


def accurate_polygons(
    layout: Layout, curved: CurvedEdges, order: int, surface: Ints, known: CheckedPolygons | None = None
) -> tuple[CheckedPolygons, CurvedEdges, Ints]:
    """Also returns `curved` without the edges whose curves would invert a cell, and the user's numbers of those cells.

    The points of `curved` have the layout's numbers. The cells of `known` keep those polygons. `surface` has
    the edges on the surface of rubber.
    """
    straightened: Ints = np.empty(0, np.int64)
    fallbacks = np.zeros(len(layout.areas), np.int8)
    while not (polygons := _split_until_accurate(layout, curved, order, fallbacks, surface, known)).is_usable.all():
        unusable = np.flatnonzero(~polygons.is_usable)
        cells = polygons.parents[unusable]
        if (fallbacks[cells] < max(_Fallback)).any():
            fallbacks[cells] = np.minimum(fallbacks[cells] + 1, max(_Fallback))
        elif (is_degenerate := ~polygons.is_curved[unusable]).any():
            raise too_degenerate(layout.cell_order[cells[is_degenerate]])
        else:
            straightened = np.union1d(straightened, cells)
            known = None  # a neighbour shares the curve
            curved = curved.rows(~are_among(curved.edges, outline_edges(taken_cells(polygons.cells, unusable))))
    return polygons, curved, np.sort(layout.cell_order[straightened])
