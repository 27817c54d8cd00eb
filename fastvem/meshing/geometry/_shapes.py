"""The shapes from which domains are built."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from numpy.typing import ArrayLike

from fastvem._checks import check_name, checked_array
from fastvem._errors import MeshError, ModelError, place
from fastvem._types import Floats, Ints
from fastvem.meshing.geometry._domains import Domain, OpenCurve, plane_points
from fastvem.meshing.geometry._fillets import rounded_outline
from fastvem.meshing.geometry._spline import Spline, SplinedOutline, splined_outline
from fastvem.meshing.geometry._strokes import Stroke, arc, line, whole_ellipse


def _finite(shape: str, **values: Any) -> list[float]:
    for name, value in values.items():
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(float(value)) < 1e60:
            raise MeshError(f"{name} of {shape} must be a finite number below 1e60, not {value!r}")
    return [float(value) for value in values.values()]


def _as_call(shape: str, numbers: Sequence[float], name: str | None) -> str:
    return f"{shape}({', '.join(f'{number:.12g}' for number in numbers)}{'' if name is None else f', name={name!r}'})"


def _for_each_vertex(what: str, argument: ArrayLike | None, count: int, listed_count: int) -> Floats:
    """Where the first vertex is repeated at the end, its value may be too."""
    try:
        values = checked_array(
            what, 0 if argument is None else argument, *dict.fromkeys([(count,), (listed_count,), ()])
        )
    except ModelError as error:
        raise MeshError(str(error)) from None
    return values if values.ndim else np.full(count, values)


def _radii_at(kept: Ints, points: Floats, radii: Floats) -> Floats:
    """A vertex that is listed twice in a row may have its radius at either place."""
    if radii.min() < 0:
        raise MeshError(f"the fillet at {place(points[radii.argmin()])} has a negative radius")
    owners = np.searchsorted(kept, np.arange(len(radii))) % len(kept)
    merged = np.zeros(len(kept))
    np.maximum.at(merged, owners, radii)
    if (differs := (radii > 0) & (radii != merged[owners])).any():
        raise MeshError(f"the vertex {place(points[differs.argmax()])} is repeated with two different fillets")
    return merged


def _names_of(strokes: list[Stroke]) -> list[str]:
    return list(dict.fromkeys(each for stroke in strokes for each in (stroke.name, stroke.side) if each))


class Polygon(Domain):
    """A shape whose outline consists of straight sides, circular arcs and splines.

    Args:
        vertices: the coordinates (n, 2), clockwise or anticlockwise. You may repeat the first vertex at the end. A
            `Spline` in the list counts as one side. Its two ends are vertices, whether or not you also list them.
        name: the name of the whole outline.
        sides: a name or None for each side. Side i runs from vertex i to the next vertex. If the two sides of a fillet
            have the same name, the fillet gets that name.
        fillets: the radius that rounds each vertex, or 0 for a sharp corner. A single number applies to all vertices.
        bulges: turns sides into arcs. As in DXF, a side's bulge is the tangent of a quarter of the arc's angle, so 0 is
            straight and 1 is a half circle. An arc with a positive bulge turns anticlockwise. A single number applies
            to all sides.

    >>> from fastvem.meshing import Polygon
    >>> Polygon([(0, 0), (4, 0), (4, 1), (1, 1), (1, 3), (0, 3)], fillets=[0, 0, 0, 0.5, 0, 0], name="rim")
    <Polygon of 7 sides, names ['rim']>
    """

    def __init__(
        self,
        vertices: ArrayLike | Sequence[Any],
        *,
        name: str | None = None,
        sides: Sequence[str | None] | None = None,
        fillets: ArrayLike | None = None,
        bulges: ArrayLike | None = None,
    ) -> None:
        if isinstance(vertices, list | tuple) and any(isinstance(item, Spline) for item in vertices):
            outline = splined_outline(vertices)
        else:
            outline = SplinedOutline(plane_points("a polygon's vertices", vertices), {}, {})
        points = listed_points = outline.vertices
        if len(points) > 1 and np.abs(points[0] - points[-1]).max() <= 1e-14 * np.ptp(points, axis=0).max():
            points = points[:-1]
        sides = [None] * len(points) if sides is None else sides
        if isinstance(sides, str) or len(sides) != len(points):
            raise MeshError(f"sides must hold a name or None for each of the polygon's {len(points)} sides")
        for each in (name, *sides):
            if each is not None:
                check_name(each)
        radii = _for_each_vertex("fillets", fillets, len(points), len(listed_points))
        has_one_bulge = isinstance(bulges, numbers.Real)
        bulges = _for_each_vertex("bulges", bulges, len(points), len(listed_points))
        if not has_one_bulge and (bulging := [i for i in outline.sides if bulges[i]]):
            raise MeshError(f"the side from {place(points[bulging[0]])} is a spline, so its bulge must be 0")
        has_length = (points != np.roll(points, -1, axis=0)).any(axis=1)
        has_length[list(outline.sides)] = True
        kept = np.flatnonzero(has_length)
        if not bulges[kept].any() and not outline.sides:
            _check_straight_outline(points, len(kept))
        radii = _radii_at(kept, listed_points, radii)
        names = [sides[i] or outline.names.get(i) for i in kept.tolist()]
        splines = {int(np.searchsorted(kept, i)): side for i, side in outline.sides.items()}
        strokes = rounded_outline(points[kept], bulges[kept], radii, names, splines)
        self._strokes = [stroke._replace(name=name) for stroke in strokes] if name else strokes

    def _as_text(self) -> str:
        return f"<Polygon of {len(self._strokes):,} sides, names {_names_of(self._strokes)}>"


def _check_straight_outline(points: Floats, n_sides: int) -> None:
    if n_sides < 3 or not shapely.convex_hull(shapely.multipoints(points - points[0])).area:
        raise MeshError("the polygon is empty: it needs three vertices that are not on one line")
    if not (outline := shapely.Polygon(points)).is_valid:
        raise MeshError(f"the polygon is self-crossing or touches itself: {shapely.is_valid_reason(outline)}")


class Rectangle(Polygon):
    """A rectangle with sides named "left", "right", "bottom" and "top".

    Args:
        x0, y0: the bottom left corner.
        x1, y1: the top right corner.
        name: the name of the whole outline.
    """

    def __init__(self, x0: float, y0: float, x1: float, y1: float, *, name: str | None = None) -> None:
        x0, y0, x1, y1 = self._bounds = _finite("a rectangle", x0=x0, y0=y0, x1=x1, y1=y1)
        if x1 <= x0 or y1 <= y0:
            raise MeshError(
                f"the rectangle from ({x0:g}, {y0:g}) to ({x1:g}, {y1:g}) is empty: it needs x0 < x1 and y0 < y1"
            )
        super().__init__([(x0, y0), (x1, y0), (x1, y1), (x0, y1)], name=name, sides=["bottom", "right", "top", "left"])
        self._strokes = [stroke._replace(side_is_default=True) for stroke in self._strokes]

    def _as_text(self) -> str:
        return _as_call("Rectangle", self._bounds, self._strokes[0].name)


class Ellipse(Domain):
    """An ellipse with the centre (x, y) and the semi-axes `a` along x and `b` along y. `name` names its outline."""

    def __init__(self, x: float, y: float, a: float, b: float, *, name: str | None = None) -> None:
        x, y, a, b = self._numbers = _finite("a circle or ellipse", x=x, y=y, a=a, b=b)
        if min(a, b) <= 0:
            raise MeshError(f"the shape is empty: a radius or semi-axis must be positive, not {min(a, b):g}")
        if name is not None:
            check_name(name)
        self._strokes = [whole_ellipse((x, y), (a, 0.0), (0.0, b))._replace(name=name)]

    def _as_text(self) -> str:
        return _as_call("Ellipse", self._numbers, self._strokes[0].name)


class Circle(Ellipse):
    """A circle with the centre (x, y) and the radius `r`. `name` names its outline."""

    def __init__(self, x: float, y: float, r: float, *, name: str | None = None) -> None:
        super().__init__(x, y, r, r, name=name)

    def _as_text(self) -> str:
        return _as_call("Circle", self._numbers[:3], self._strokes[0].name)


class Arc(OpenCurve):
    """A circular arc, for use as a crack or a named curve.

    Args:
        x, y, r: the centre and the radius of the circle.
        start, end: the angles of the two ends, in degrees. The arc runs anticlockwise from `start` to `end`.

    >>> from fastvem.meshing import Arc, Circle, Rectangle
    >>> Rectangle(0, 0, 4, 2).with_regions(fibre=Circle(2, 1, 0.4)).with_cracks(debond=Arc(2, 1, 0.4, -30, 30))
    Rectangle(0, 0, 4, 2).with_regions(fibre=...).with_cracks(debond=...)
    """

    def __init__(self, x: float, y: float, r: float, start: float, end: float) -> None:
        x, y, r, start, end = self._numbers = _finite("an arc", x=x, y=y, r=r, start=start, end=end)
        if r <= 0 or not 0 < abs(end - start) < 360:
            raise MeshError(
                f"{self!r} needs a positive radius and ends that differ by under 360; a whole turn is a Circle"
            )
        first, second = ((x + r * math.cos(t), y + r * math.sin(t)) for t in map(math.radians, (start, end)))
        self._strokes = [arc((x, y), first, second, math.radians((end - start) % 360))]

    def __repr__(self) -> str:
        return _as_call("Arc", self._numbers, None)


class Loops(Domain):
    """Any closed loops, of which the inner ones are holes."""

    def __init__(self, strokes: list[Stroke]) -> None:
        self._strokes = strokes

    def _as_text(self) -> str:
        return f"<Domain of {len(self._strokes):,} lines and curves, names {_names_of(self._strokes)}>"


def from_shapely(geometry: Any, *, name: str | None = None) -> Domain:
    """Convert a Shapely geometry to a domain. All its sides are straight, even where a buffer approximates an arc.

    Args:
        geometry: a Shapely Polygon, which may have holes, a MultiPolygon, or a collection of these.
        name: the name of the whole outline.

    >>> import shapely
    >>> from fastvem.meshing import from_shapely
    >>> from_shapely(shapely.box(0, 0, 4, 2) - shapely.box(1, 0.5, 2, 1.5))
    <Domain of 8 lines and curves, names []>
    """
    if not isinstance(geometry, shapely.Geometry):
        raise MeshError(f"from_shapely needs a Shapely geometry, not {geometry!r:.60}")
    if name is not None:
        check_name(name)
    parts = shapely.get_parts(shapely.get_parts(geometry))
    parts = parts[~shapely.is_empty(parts)]
    if not len(parts):
        raise MeshError("the geometry is empty")
    if others := [part.geom_type for part in parts if not isinstance(part, shapely.Polygon)]:
        raise MeshError(f"the geometry must hold polygons alone, but has a {others[0]}")
    if shapely.has_z(geometry) and np.ptp(shapely.get_coordinates(geometry, include_z=True)[:, 2]) > 0:
        raise MeshError("the geometry is 3-D: it does not lie in a plane z = constant")
    plane_points("the geometry", shapely.get_coordinates(geometry))
    if not geometry.is_valid:
        raise MeshError(f"the geometry is not valid: {shapely.is_valid_reason(geometry)}")
    polygons = parts if isinstance(geometry, shapely.MultiPolygon) else shapely.get_parts(shapely.union_all(parts))
    points, rings = shapely.get_coordinates(shapely.get_rings(polygons), return_index=True)
    is_side = (rings[:-1] == rings[1:]) & (points[:-1] != points[1:]).any(axis=1)
    ends = zip(points[:-1][is_side].tolist(), points[1:][is_side].tolist(), strict=True)
    return Loops([line(tuple(a), tuple(b))._replace(name=name) for a, b in ends])
