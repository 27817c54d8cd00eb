"""A domain's boundary as short segments, each of which knows the true curve it follows."""

import math
from typing import Any, TypeAlias

import numpy as np
import shapely
from numpy.typing import NDArray

from fastvem._errors import MeshError
from fastvem._types import Floats, Ints
from fastvem.meshing._domains import Curve, Domain
from fastvem.runtime._arrays import following, offsets_of

Shapes: TypeAlias = NDArray[np.object_]  # Shapely's geometries
_FEWEST_SEGMENTS, _MOST_SEGMENTS = 64, 8192  # of one ellipse


def ring_points(rings: Shapes) -> tuple[Floats, Ints]:
    """The points of Shapely rings, without the closing ones, and each ring's offset."""
    points, counts = shapely.get_coordinates(rings), shapely.get_num_coordinates(rings)
    return np.delete(points, np.cumsum(counts) - 1, axis=0), offsets_of(counts - 1)


def as_complex(points: Floats) -> NDArray[np.complexfloating[Any, Any]]:
    """One number a point, for sorting and matching."""
    return points[:, 0] + 1j * points[:, 1]


class Outline:
    """Coordinates are relative to `origin`, unless said otherwise, and the body is left of each segment.

    A piece is a stretch of the boundary that follows the same curves. Corners lie between pieces.
    """

    def __init__(self, domain: Domain, sagitta: float | None) -> None:
        """`sagitta` is how far a segment may stray from its curve; None makes a rough outline."""
        self._curves, self._sagitta = domain._curves, sagitta
        self._is_ellipse = np.array([curve.is_ellipse for curve in self._curves])
        self._first = np.array([curve.first for curve in self._curves])
        self._second = np.array([curve.second for curve in self._curves])
        self.origin = self._first[0]
        reach = np.abs(np.where(self._is_ellipse[:, None], self._second, self._second - self._first)).max()
        # Snapping removes the slivers that rounding leaves where two shapes are meant to coincide.
        grid = 2.0 ** math.ceil(math.log2(max(1e-13 * reach, 4 * np.spacing(np.abs(self._first).max()))))
        self.geometry = shapely.orient_polygons(domain._geometry(self._sampled, grid))
        if self.geometry.is_empty:
            raise MeshError("the domain is empty: its shapes leave no area")
        shapely.prepare(self.geometry)
        self.bounds = np.array(self.geometry.bounds)
        self.size, self.tolerance = float((self.bounds[2:] - self.bounds[:2]).max()), 8 * grid

        self.starts, offsets = ring_points(shapely.get_rings(shapely.get_parts(self.geometry)))
        after = following(offsets)
        self.ends = self.starts[after]
        self._tree = shapely.STRtree(shapely.linestrings(np.stack([self.starts, self.ends], axis=1)))
        self._find_pieces()
        _, place, visits = np.unique(as_complex(self.starts), return_inverse=True, return_counts=True)
        turning = np.flatnonzero((self.pieces != self.pieces[after]) | (visits[place[after]] > 1))
        self.corners = self.ends[turning]
        self.exact_corners = self._meeting(
            self.corners + self.origin, self.pieces[turning], self.pieces[after[turning]]
        )

    def _sampled(self, curve: Curve) -> Floats:
        if not curve.is_ellipse:
            return np.array([curve.first, curve.second]) - self.origin
        wanted = math.pi * math.sqrt(max(curve.second) / (2 * self._sagitta)) if self._sagitta else 256
        quarter = int(np.clip(wanted, _FEWEST_SEGMENTS, _MOST_SEGMENTS)) // 4
        # Built from one quarter, so that the four extreme points are exact.
        turns = np.outer([1, 1j, -1, -1j], np.exp(0.5j * np.pi * np.arange(quarter) / quarter)).ravel()
        turns = np.append(turns, 1)
        return (curve.first - self.origin) + np.column_stack([turns.real, turns.imag]) * curve.second

    def _find_pieces(self) -> None:
        samples = [self._sampled(curve) for curve in self._curves]
        chords = np.concatenate([np.stack([each[:-1], each[1:]], axis=1) for each in samples])
        owners = np.repeat(np.arange(len(samples)), [len(each) - 1 for each in samples])
        middles = shapely.points((self.starts + self.ends) / 2)
        segment, chord = shapely.STRtree(shapely.linestrings(chords)).query(middles, "dwithin", distance=self.tolerance)
        segment, curve = np.unique([segment, owners[chord]], axis=1)
        place = np.arange(len(segment)) - np.searchsorted(segment, segment)
        followed = np.full((len(middles), place.max() + 1), -1)
        followed[segment, place] = curve
        self._followed, pieces = np.unique(followed, axis=0, return_inverse=True)
        self.pieces = pieces.ravel()

    def named_pieces(self) -> dict[str, list[int]]:
        names: dict[str, list[int]] = {}
        for piece, column in np.argwhere(self._followed >= 0):
            curve = self._curves[self._followed[piece, column]]
            for name in filter(None, (curve.side, curve.name)):
                names.setdefault(name, []).append(piece)
        return names

    def stepped_sides(self) -> dict[str, list[float]]:
        """Default names that cover the sides of several rectangles on different lines, with those lines."""
        lines: dict[str, list[float]] = {}
        for index in np.unique(self._followed[self._followed >= 0]):
            curve = self._curves[index]
            if curve.side and curve.side_is_default:
                x, y = curve.first
                lines.setdefault(curve.side, []).append(y if curve.side in ("bottom", "top") else x)
        return {side: sorted(set(each)) for side, each in lines.items() if np.ptp(each) > self.tolerance}

    def pieces_at(self, points: Floats) -> Ints:
        """The piece on which each point lies, or -1."""
        pieces = np.full(len(points), -1)
        point, segment = self._tree.query(shapely.points(points), "dwithin", distance=self.tolerance)
        pieces[point] = self.pieces[segment]
        return pieces

    def local_shape(self, points: Floats, pieces: Ints) -> tuple[Floats, Floats, Floats]:
        """Near points in true coordinates: the distance from the curve, its unit normal and its radius."""
        curves = self._followed[pieces, 0]
        round_, offset, second = self._is_ellipse[curves], points - self._first[curves], self._second[curves]
        along = second - self._first[curves]
        gradient = np.column_stack([along[:, 1], -along[:, 0]])
        level, radius = (gradient * offset).sum(axis=1), np.full(len(points), np.inf)
        scaled = offset[round_] / second[round_]
        gradient[round_], level[round_] = scaled / second[round_], ((scaled**2).sum(axis=1) - 1) / 2
        steepness = np.hypot(*gradient.T)
        radius[round_] = second[round_].prod(axis=1) ** 2 * steepness[round_] ** 3
        return level / steepness, gradient / steepness[:, None], radius

    def projected(self, points: Floats, pieces: Ints) -> Floats:
        """Points in true coordinates, moved on to the true curves."""
        for _ in range(4):
            distance, normal, _ = self.local_shape(points, pieces)
            points = points - distance[:, None] * normal
        return points

    def _meeting(self, points: Floats, before: Ints, after: Ints) -> Floats:
        """Where two true curves meet, by Newton's method; a vertex of a polygon keeps the user's own digits."""
        for _ in range(6):
            (d0, n0, _), (d1, n1, _) = self.local_shape(points, before), self.local_shape(points, after)
            normals = np.stack([n0, n1], axis=1)
            crossing = np.abs(np.linalg.det(normals)) > 1e-3
            points[crossing] -= np.linalg.solve(normals[crossing], np.column_stack([d0, d1])[crossing, :, None])[..., 0]
        # A side along an axis has the last word, so that x == 0 selects all of it.
        straight = (self.local_shape(points, before)[1] == 0).any(axis=1) & ~self._is_ellipse[self._followed[before, 0]]
        for pieces in (np.where(straight, after, before), np.where(straight, before, after)):
            points = self.projected(points, pieces)
            curves = self._followed[pieces, 0]
            for vertices in (self._first[curves], self._second[curves]):
                same = ~self._is_ellipse[curves] & (np.abs(vertices - points).max(axis=1) <= self.tolerance)
                points[same] = vertices[same]
        return points
