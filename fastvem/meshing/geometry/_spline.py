"""A smooth curve through given points: a cubic spline, with the chord length as its parameter."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from fastvem._checks import check_name
from fastvem._errors import MeshError, MeshWarning, place, warn
from fastvem._types import Floats
from fastvem.mesh.curves._curves import as_complex
from fastvem.meshing.geometry._domains import Domain, Leaf, plane_points
from fastvem.meshing.geometry._rounding import last_digit_units, rounding_of_vertices
from fastvem.meshing.geometry._strokes import Point, Stroke, line, spline

_SAME_PLACE = 1e-9  # of the spline's or the outline's size
_WIDEST_SWING = 0.35  # of the distance between two points. A closed spline through three points has 0.22
# A ripple is a zigzag that rounding makes. Its height is the share by which it raises the stress.
_RIPPLE_POINTS = 4  # in a row
_SMOOTHED_RIPPLE = 0.003
_WARNED_RIPPLE = 0.015
_FARTHEST_SMOOTHING = 1.5  # units of the last digit, by which a point may move
_FEWEST_FOR_RIPPLES = 20  # a few points with short numbers are a sketch, and are exact
_SAMPLES = np.linspace(0, 1, 9)


class SplineSide:
    """A spline as a side of an outline. Places are complex numbers, and a share runs from 0 to 1 along it."""

    def __init__(self, places: np.ndarray, is_periodic: bool = False) -> None:
        from scipy.interpolate import CubicSpline

        lengths = np.append(0, np.abs(np.diff(places)).cumsum())
        self.places = places
        self.first = complex(places[0])
        self.second = complex(places[-1])
        self._knots = lengths / lengths[-1]
        self._curve = CubicSpline(self._knots, places, bc_type="periodic" if is_periodic else "not-a-knot")

    def _sampled_shares(self) -> Floats:
        """A row for each piece."""
        return self._knots[:-1, None] + np.outer(np.diff(self._knots), _SAMPLES)

    def swings(self) -> Floats:
        """How far each piece strays from its chord, in lengths of that chord."""
        relative = (self._curve(self._sampled_shares()) - self.places[:-1, None]) / np.diff(self.places)[:, None]
        return np.abs(relative - relative.real.clip(0, 1)).max(axis=1)

    def ripples(self) -> Floats:
        """At each inner point, the signed height of a zigzag through the points that would bend the curve so much.

        A zigzag of height ±a between points that are h apart makes the third derivative jump by 48 a / h³.
        """
        steps = np.diff(self._knots)
        jumps = 6 * np.diff(self._curve.c[0]) * (steps[:-1] * steps[1:]) ** 1.5
        return (jumps / np.exp(1j * np.angle(self.places[2:] - self.places[:-2]))).imag / 48

    def self_crossing(self) -> Floats | None:
        places = np.append(self._curve(self._sampled_shares()[:, :-1]), self.second)
        line = shapely.linestrings(places.real, places.imag)
        if line.is_simple:
            return None
        return shapely.get_coordinates(shapely.get_parts(shapely.node(line))[0])[-1]

    def direction(self, share: float) -> complex:
        tangent = complex(self._curve(share, 1))
        return tangent / abs(tangent)

    def share_at(self, z: complex) -> float:
        """The share at the nearest place, by Newton's method."""
        shares = self._sampled_shares().ravel()
        share = float(shares[np.abs(self._curve(shares) - z).argmin()])
        for _ in range(20):
            offset = self._curve(share) - z
            tangent = self._curve(share, 1)
            second_derivative = self._curve(share, 2)
            share -= (offset / tangent).real / max(
                1 + (offset * second_derivative.conj()).real / abs(tangent) ** 2, 0.1
            )
        return share

    def foot(self, z: complex) -> tuple[complex, complex]:
        """The nearest place on the curve, and the unit normal to the left there."""
        share = self.share_at(z)
        return complex(self._curve(share)), 1j * self.direction(share)

    def stroke(self, begins: float, ends: float, first: Point, second: Point) -> Stroke:
        """The part between two shares, which are at these two points."""
        if len(self.places) == 2:
            return line(first, second)
        is_inner = (self._knots > begins + _SAME_PLACE) & (self._knots < ends - _SAME_PLACE)
        knots = np.concatenate([[begins], self._knots[is_inner], [ends]])
        places = np.concatenate([[complex(*first)], self.places[is_inner], [complex(*second)]])
        tangents = self._curve(knots, 1)
        thirds = np.diff(knots) / 3
        pieces = np.column_stack(
            [places[:-1], places[:-1] + thirds * tangents[:-1], places[1:] - thirds * tangents[1:]]
        )
        controls = np.append(pieces, places[-1])
        return spline(3, np.column_stack([controls.real, controls.imag, np.ones(len(controls))]))


class Spline(Domain):
    """A smooth curve through points. Use it as a closed shape, a side of a `Polygon`, a crack or a named curve.

    Args:
        points: the coordinates (n, 2), in order along the curve. The curve has no corner at any of them.
        closed: whether the curve returns smoothly to the first point. You may repeat that point at the end.
        name: the name of the closed shape's outline, or of the polygon's side.

    >>> from fastvem.meshing import Polygon, Spline
    >>> Spline([(0, 0), (4, 0), (5, 2), (1, 3)], closed=True, name="cam")
    <closed Spline through 4 points from (0, 0), name='cam'>
    >>> Polygon([(0, 0), (4, 0), Spline([(4, 1), (2, 1.5), (1.2, 2.2), (1, 3)], name="root"), (0, 3)])
    <Polygon of 5 sides, names ['root']>
    """

    def __init__(self, points: ArrayLike, closed: bool = False, *, name: str | None = None) -> None:
        if not isinstance(closed, bool | np.bool_):
            raise MeshError(f"closed must be true or false, not {closed!r:.60}")
        if name is not None:
            check_name(name)
        places = as_complex(plane_points("a spline's points", points))
        tolerance = _SAME_PLACE * np.abs(places - places[0]).max()
        places = places[np.append(True, np.abs(np.diff(places)) > tolerance)]
        if closed and abs(places[-1] - places[0]) <= tolerance:
            places = places[:-1]
        if len(places) < 2 + closed:
            raise MeshError("a spline needs two different points, or three if it is closed")
        self._is_closed = bool(closed)
        self._name = name
        self._count = len(places)
        side = SplineSide(np.append(places, places[0]) if closed else places, closed)
        self._side = side = _without_ripples(side, closed)
        ends = [(end.real, end.imag) for end in (side.first, side.second)]
        self._strokes = [side.stroke(0, 1, *ends)._replace(name=name)]
        _warn_of_swings(side)
        if (crossing := side.self_crossing()) is not None:
            raise MeshError(
                f"the spline crosses itself near {place(crossing.round(6) + 0.0)}; check the order of its points"
            )

    def _shape(self) -> Leaf:
        if not self._is_closed:
            raise MeshError(
                f"{self!r} encloses no area. Give it closed=True, or list it among the vertices of a Polygon"
            )
        return super()._shape()

    def _as_text(self) -> str:
        start = place(self._strokes[0].rows[0])
        name = "" if self._name is None else f", name={self._name!r}"
        return f"<{'closed' if self._is_closed else 'open'} Spline through {self._count:,} points from {start}{name}>"


def _warn_of_swings(side: SplineSide) -> None:
    swings = side.swings()
    if swings[worst := swings.argmax()] > _WIDEST_SWING:
        first, second = side.places[worst : worst + 2]
        warn(
            MeshWarning,
            f"the spline swings {swings[worst] * abs(second - first):.3g} away from the straight line between its "
            f"points {place((first.real, first.imag))} and {place((second.real, second.imag))}. Give more points "
            "there. If a corner or a straight side is meant, end the spline at it, and use it as a side of a Polygon",
        )


def _worst_ripple(side: SplineSide, units: Floats) -> tuple[float, int]:
    """The greatest share by which rounding to these units raises the stress, and the point at which it does.

    A wavy surface of height ±a and wavelength 2h raises the stress by the share 2π a / h.
    """
    heights = side.ripples()
    rises = 2 * np.pi * heights / (np.abs(side.places[2:] - side.places[:-2]) / 2)
    rises[np.abs(heights) > units / 2] = 0  # more than rounding explains
    zigzags = sliding_window_view(rises, _RIPPLE_POINTS) * (-1) ** np.arange(_RIPPLE_POINTS)
    least_rises = np.maximum(zigzags.min(axis=1), -zigzags.max(axis=1))
    return float(least_rises.max()), int(least_rises.argmax()) + 1 + _RIPPLE_POINTS // 2


def _smoothed(points: Floats, units: Floats, is_closed: bool) -> np.ndarray | None:
    """Places on Dierckx's smoothing spline, which misses the points by about as much as their rounding does."""
    from scipy.interpolate import splev, splprep

    weights = np.sqrt(12) / units  # one over the standard deviation of a rounding error
    if not is_closed:
        weights[[0, -1]] *= 100  # the ends stay, since other sides meet them
    # The squared misses add up to about the count of points. The margin is for chance.
    allowed = 1.1 * len(points) + 3 * np.sqrt(len(points))
    offsets = (points - points[0]).T
    (fit, knots), *_ = splprep(offsets, weights, k=5, s=allowed, per=is_closed, full_output=True, quiet=2)
    places = np.array([1, 1j]) @ splev(knots, fit) + complex(*points[0])
    places[[0, -1]] = places[0] if is_closed else as_complex(points[[0, -1]])
    return places if (np.abs(places - as_complex(points)) <= _FARTHEST_SMOOTHING * units).all() else None


def _without_ripples(side: SplineSide, is_closed: bool) -> SplineSide:
    """Close points with rounded digits make the curvature wiggle. That is smoothed away, or else warned of."""
    points = np.column_stack([side.places.real, side.places.imag])
    one_shape = np.zeros(len(points), np.int64)
    unit = last_digit_units(points, one_shape)[0]
    if len(points) < _FEWEST_FOR_RIPPLES or unit == np.inf:
        return side
    rounding = rounding_of_vertices(points, one_shape, np.ptp(points, axis=0).max()).max(axis=1)
    units = np.maximum(2 * rounding, unit)
    rise, worst = _worst_ripple(side, units[1:-1])
    if rise > _SMOOTHED_RIPPLE and rounding.any() and (places := _smoothed(points, units, is_closed)) is not None:
        side = SplineSide(places, is_closed)
        rise, worst = _worst_ripple(side, units[1:-1])
    if rise > _WARNED_RIPPLE:
        warn(
            MeshWarning,
            f"the spline's points are rounded to {units[worst]:g}, and are so close that this makes its curvature "
            f"wiggle, as at {place(points[worst])}. The stress on it will be too high. Give more digits, or fewer "
            "points",
        )
    return side


class SplinedOutline(NamedTuple):
    vertices: Floats
    sides: dict[int, SplineSide]  # by the vertex at which each starts
    names: dict[int, str]


def _ends_of(item: Any) -> np.ndarray:
    """The first and the last place of a spline; or a vertex twice."""
    if not isinstance(item, Spline):
        return as_complex(plane_points("a polygon's vertices", [item, item]))
    if item._is_closed:
        raise MeshError(f"{item!r} is a shape of its own. A side of a polygon is a spline that is not closed")
    return item._side.places[[0, -1]]


def splined_outline(items: Sequence[Any]) -> SplinedOutline:
    """The outline of a list of vertices and splines. A spline's end is a vertex, which the list need not repeat."""
    ends = np.array([_ends_of(item) for item in items])
    tolerance = _SAME_PLACE * np.abs(ends - ends[0, 0]).max()
    vertices: list[complex] = []
    sides = {}
    names = {}
    for i, item in enumerate(items):
        if not isinstance(item, Spline):
            if i and isinstance(items[i - 1], Spline) and abs(ends[i, 0] - vertices[-1]) <= tolerance:
                vertices.pop()
            vertices.append(ends[i, 0])
            continue
        # A spline whose ends meet its neighbours the other way round is listed backwards.
        meets_before = np.abs(ends[i, :, None] - (vertices[-1:] or ends[-1])).min(axis=1) <= tolerance
        meets_after = np.abs(ends[i, :, None] - ends[(i + 1) % len(items)]).min(axis=1) <= tolerance
        is_backwards = (meets_before[1] or meets_after[0]) and not (meets_before[0] or meets_after[1])
        side = SplineSide(item._side.places[::-1]) if is_backwards else item._side
        if not vertices or abs(side.first - vertices[-1]) > tolerance:
            vertices.append(side.first)
        sides[len(vertices) - 1] = side
        if item._name is not None:
            names[len(vertices) - 1] = item._name
        vertices.append(side.second)
    if abs(vertices[-1] - vertices[0]) <= tolerance:
        vertices[-1] = vertices[0]
    return SplinedOutline(np.column_stack([np.real(vertices), np.imag(vertices)]), sides, names)
