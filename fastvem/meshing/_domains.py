"""Shapes, and their unions, differences and intersections."""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely
from numpy.typing import ArrayLike

from fastvem._checks import check_name
from fastvem._errors import MeshError
from fastvem.mesh._arrays import checked_points

_OPERATIONS = {"-": shapely.difference, "&": shapely.intersection, "|": shapely.union}
_MOST_SHOWN = 6


class Curve(NamedTuple):
    """A straight side from `first` to `second`, or an ellipse with that centre and those semi-axes."""

    is_ellipse: bool
    first: tuple[float, float]
    second: tuple[float, float]
    name: str | None = None
    side: str | None = None  # of a polygon
    side_is_default: bool = False  # a rectangle's left, right, bottom or top


def _finite(shape: str, **values: Any) -> list[float]:
    for name, value in values.items():
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(float(value)) < 1e60:
            raise MeshError(f"{name} of {shape} must be a finite number, not {value!r}")
    return [float(value) for value in values.values()]


def _as_call(shape: str, numbers: Sequence[float], name: str | None) -> str:
    return f"{shape}({', '.join(f'{number:.12g}' for number in numbers)}{'' if name is None else f', name={name!r}'})"


class Domain:
    """A region of the plane. Combine domains with `-`, `&` and `|`.

    >>> from fastvem.meshing import Circle, Rectangle
    >>> Rectangle(0, 0, 4, 2) - Circle(2, 1, 0.4, name="hole")
    Rectangle(0, 0, 4, 2) - Circle(2, 1, 0.4, name='hole')
    """

    _curves: list[Curve]

    def __sub__(self, other: Domain) -> Domain:
        return _Combination(self, "-", other) if isinstance(other, Domain) else NotImplemented

    def __and__(self, other: Domain) -> Domain:
        return _Combination(self, "&", other) if isinstance(other, Domain) else NotImplemented

    def __or__(self, other: Domain) -> Domain:
        return _Combination(self, "|", other) if isinstance(other, Domain) else NotImplemented

    def _geometry(self, sampled: Callable[[Curve], Any], grid: float) -> Any:
        """A Shapely geometry, from a function that gives the points of a curve."""
        return shapely.Polygon(np.concatenate([sampled(curve)[:-1] for curve in self._curves]))


class _Combination(Domain):
    def __init__(self, left: Domain, operation: str, right: Domain) -> None:
        # A flat list of steps, so that a thousand holes do not recurse a thousand deep.
        self._start: Domain = left._start if isinstance(left, _Combination) else left
        self._steps: list[tuple[str, Domain]] = [
            *(left._steps if isinstance(left, _Combination) else ()),
            (operation, right),
        ]
        added = right._curves
        if operation == "-":
            # Otherwise a support on "left" would also hold the left side of a rectangular hole.
            taken = {curve.side for curve in left._curves}
            added = [
                curve._replace(side=None if curve.name else f"cut_{curve.side}", side_is_default=False)
                if curve.side_is_default and curve.side in taken
                else curve
                for curve in added
            ]
        self._curves = left._curves + added

    def _geometry(self, sampled: Callable[[Curve], Any], grid: float) -> Any:
        geometry = self._start._geometry(sampled, grid)
        for operation, steps in itertools.groupby(self._steps, key=lambda step: step[0]):
            operands = [domain._geometry(sampled, grid) for _, domain in steps]
            for operand in operands if operation == "&" else [shapely.union_all(operands, grid_size=grid)]:
                parts = shapely.get_parts(_OPERATIONS[operation](geometry, operand, grid_size=grid))
                geometry = shapely.MultiPolygon([part for part in parts if part.area > 0])
        return geometry

    def __repr__(self) -> str:
        text, before = repr(self._start), None
        for operation, operand in self._steps[:_MOST_SHOWN]:
            text = text if before in (None, operation) else f"({text})"
            text += f" {operation} ({operand!r})" if isinstance(operand, _Combination) else f" {operation} {operand!r}"
            before = operation
        return text if len(self._steps) <= _MOST_SHOWN else f"<{text} ... and {len(self._steps) - _MOST_SHOWN:,} more>"


class Polygon(Domain):
    """Vertices in either direction; the first may be repeated at the end.

    `name` names the whole outline, and `sides[i]` the side from vertex i to the next.
    """

    def __init__(
        self, vertices: ArrayLike, *, name: str | None = None, sides: Sequence[str | None] | None = None
    ) -> None:
        points = checked_points(vertices)
        if points.shape[1] != 2:
            raise MeshError(f"a polygon's vertices must have the shape (n, 2), not {points.shape}")
        if len(points) > 1 and np.abs(points[0] - points[-1]).max() <= 1e-14 * np.ptp(points, axis=0).max():
            points = points[:-1]
        sides = [None] * len(points) if sides is None else sides
        if isinstance(sides, str) or len(sides) != len(points):
            raise MeshError(f"sides must hold a name or None for each of the polygon's {len(points)} sides")
        for each in (name, *sides):
            if each is not None:
                check_name(each)
        ends = zip(points.tolist(), np.roll(points, -1, axis=0).tolist(), sides, strict=True)
        self._curves = [Curve(False, tuple(a), tuple(b), name, side) for a, b, side in ends if a != b]
        if len(self._curves) < 3 or not shapely.convex_hull(shapely.multipoints(points - points[0])).area:
            raise MeshError("the polygon is empty: it needs three vertices that are not on one line")
        if not (outline := shapely.Polygon(points)).is_valid:
            raise MeshError(f"the polygon is self-crossing or touches itself: {shapely.is_valid_reason(outline)}")

    def __repr__(self) -> str:
        names = dict.fromkeys(each for curve in self._curves for each in (curve.name, curve.side) if each)
        return f"<Polygon of {len(self._curves):,} sides, names {list(names)}>"


class Rectangle(Polygon):
    """From the corner (x0, y0) to (x1, y1), with sides named left, right, bottom and top."""

    def __init__(self, x0: float, y0: float, x1: float, y1: float, *, name: str | None = None) -> None:
        x0, y0, x1, y1 = _finite("a rectangle", x0=x0, y0=y0, x1=x1, y1=y1)
        if x1 <= x0 or y1 <= y0:
            raise MeshError(
                f"the rectangle from ({x0:g}, {y0:g}) to ({x1:g}, {y1:g}) is empty: it needs x0 < x1 and y0 < y1"
            )
        super().__init__([(x0, y0), (x1, y0), (x1, y1), (x0, y1)], name=name, sides=["bottom", "right", "top", "left"])
        self._curves = [curve._replace(side_is_default=True) for curve in self._curves]

    def __repr__(self) -> str:
        bottom, _, top, _ = self._curves
        return _as_call("Rectangle", [*bottom.first, *top.first], bottom.name)


class Ellipse(Domain):
    """Centred at (x, y), with the semi-axis a along x and b along y."""

    def __init__(self, x: float, y: float, a: float, b: float, *, name: str | None = None) -> None:
        x, y, a, b = _finite("a circle or ellipse", x=x, y=y, a=a, b=b)
        if min(a, b) <= 0:
            raise MeshError(f"the shape is empty: a radius or semi-axis must be positive, not {min(a, b):g}")
        if name is not None:
            check_name(name)
        self._curves = [Curve(True, (x, y), (a, b), name)]

    def __repr__(self) -> str:
        (curve,) = self._curves
        return _as_call("Ellipse", [*curve.first, *curve.second], curve.name)


class Circle(Ellipse):
    """Centred at (x, y), of radius r."""

    def __init__(self, x: float, y: float, r: float, *, name: str | None = None) -> None:
        super().__init__(x, y, r, r, name=name)

    def __repr__(self) -> str:
        (curve,) = self._curves
        return _as_call("Circle", [*curve.first, curve.second[0]], curve.name)
