"""Point location in the slivers between straight edges and their curves. The curve decides which cell holds a point."""

import numpy as np

from fastvem._types import Floats, Ints
from fastvem.mesh._boxtree import boxes_round, overlapping
from fastvem.mesh._mesh import Mesh, chain_of, extras_of, layout_of
from fastvem.mesh._thresholds import STRAIGHT_HALF_ANGLE
from fastvem.mesh.curves._curves import as_complex
from fastvem.mesh.selection._select import boundary_edges

# A point lies on a curve if it misses it by no more than the rounding of its coordinates.
_SIX_DIGITS = 1e-5  # of a coordinate: the rounding of a probe that is typed with six digits
_LEAST_ROUNDING, _MOST_ROUNDING = 1e-6, 1e-2  # of an edge's length: the limits of that tolerance
# A curve that is not the true one gets a further margin, in multiples of its height over the edge.
_GUESSED = 2.0  # for an arc that is guessed from the neighbouring edges
_FITTED = 0.2  # for a curve that is fitted to mid-side nodes


class Slivers:
    def __init__(self, mesh: Mesh) -> None:
        self._points = mesh.points
        self._layout = layout_of(mesh)
        self._curved = extras_of(mesh).curved
        boundary = boundary_edges(mesh)
        half_angles = chain_of(mesh, boundary).half_angles(across_kinks=False)
        is_guessed = (half_angles > STRAIGHT_HALF_ANGLE) & np.isnan(self._curved.tilts(mesh.points, boundary)[:, 0])
        self._guessed, self._half_angles = boundary[is_guessed], half_angles[is_guessed]

    def _near(self, edges: Ints, tilts: Floats, queries: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        """Pairs of a query and an edge, with the query's place along the edge and to its left, in edge lengths."""
        first, second = self._points[edges.T]
        margins = np.hypot(*(second - first).T) * (np.tan(tilts) + _MOST_ROUNDING)
        query, edge = overlapping(boxes_round(queries, queries), boxes_round(first, second, margins))
        places = as_complex(queries[query] - first[edge]) / as_complex(second - first)[edge]
        is_beside = (places.real >= 0) & (places.real <= 1)
        return query[is_beside], edge[is_beside], places.real[is_beside], places.imag[is_beside]

    def correct(self, queries: Floats, cells: Ints) -> None:
        """Correct `cells` in place. It holds the inner number of the straight polygon round each query, or -1."""
        if len(self._curved.edges):
            self._correct_by_curves(queries, cells)
        outside = np.flatnonzero(cells < 0)
        query, edge, along, left = self._near(self._guessed, self._half_angles, queries[outside])
        heights = along * (1 - along) * np.tan(self._half_angles[edge])
        is_within = (left <= 0) & (-left <= _GUESSED * heights + _LEAST_ROUNDING)
        cells[outside[query[is_within]]] = self._layout.sides_of(self._guessed[edge[is_within]])[:, 0]

    def _correct_by_curves(self, queries: Floats, cells: Ints) -> None:
        curves, edges, which, reach, are_fitted = self._curved
        tilts = np.abs(self._curved.tilts(self._points, edges)).max(axis=1)
        query, edge, _, left_of_edge = self._near(edges, tilts, queries)
        feet, tangents = curves.at(which[edge], curves.nearest(which[edge], np.sort(reach[edge]), queries[query]))
        chords = as_complex(self._points[edges[edge, 1]] - self._points[edges[edge, 0]])
        directions = as_complex(tangents) * np.sign(reach[edge, 1] - reach[edge, 0])
        left_of_curve = (as_complex(queries[query] - feet) / directions).imag * np.abs(directions / chords)
        left, right = self._layout.sides_of(edges[edge]).T

        rounding = np.clip(_SIX_DIGITS * np.abs(as_complex(queries[query]) / chords), _LEAST_ROUNDING, _MOST_ROUNDING)
        is_on_curve = np.abs(left_of_curve) <= rounding + are_fitted * _FITTED * np.abs(left_of_edge)
        is_on_boundary = is_on_curve & (cells[query] < 0)
        cells[query[is_on_boundary]] = np.maximum(left, right)[is_on_boundary]
        true_cells = np.where(left_of_curve > 0, left, right)
        may_move = (true_cells >= 0) | ~is_on_curve
        # A polygon also holds the points that rounding may have put just outside it.
        is_between = (left_of_curve * left_of_edge <= 0) | (np.abs(left_of_edge) <= _LEAST_ROUNDING)
        is_in_sliver = is_between & may_move & (np.abs(left_of_curve) > 1e-12)
        cells[query[is_in_sliver]] = true_cells[is_in_sliver]
