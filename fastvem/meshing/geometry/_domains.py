"""Domains: their unions, differences and intersections, and what is marked on them."""

from __future__ import annotations

import copy
import functools
import operator
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fastvem._checks import check_name
from fastvem._errors import MeshError
from fastvem._types import Floats
from fastvem.mesh._arrays import checked_points
from fastvem.meshing.geometry._strokes import Stroke

Value = TypeVar("Value")
_MOST_SHOWN = 6
_DEEPEST = 1000  # combinations inside combinations. The time to list their shapes grows as its square


class Mark(NamedTuple):
    """What a with_ call adds."""

    kind: str  # "regions", "cracks", "curves" or "points"
    name: str
    value: Any  # a Domain for a region; else a list of polylines (n, 2) and shapes, or the points (n, 2)
    is_default: bool = False  # a region that the user has not named: other regions may cover it without an error


class Leaf(NamedTuple):
    """A shape as a leaf of the tree of combinations."""

    strokes: list[Stroke]
    is_cut_out: bool


def plane_points(what: str, argument: Any) -> Floats:
    try:
        points = checked_points(argument)
    except MeshError as error:
        raise MeshError(f"{what}: {error}") from None
    if points.shape[1] != 2:
        raise MeshError(f"{what} must have the shape (n, 2), not {points.shape}")
    return points


def _nesting_depth(nested: Any) -> int:
    has_items = isinstance(nested, list | tuple) or (isinstance(nested, np.ndarray) and nested.ndim > 0)
    return 1 + _nesting_depth(nested[0]) if has_items and len(nested) else 0


def _lines(what: str, argument: Any) -> list[Floats | Domain | OpenCurve]:
    """One polyline or shape, or a list of them."""
    shapes = Domain | OpenCurve
    is_list = _nesting_depth(argument) == 3 or (
        isinstance(argument, list | tuple) and any(isinstance(e, shapes) for e in argument)
    )
    lines: list[Floats | Domain | OpenCurve] = []
    for each in argument if is_list else [argument]:
        if isinstance(each, _Combination):
            raise MeshError(f"{what} must be one shape or a polyline, not a combination of shapes")
        if is_list and _nesting_depth(each) == 1:
            raise MeshError(
                f"{what} lists the single point {each!r:.40} beside a curve. Give each straight part as a polyline of "
                "its own that ends on the curve's end, as in [[(5, 1), (4, 1)], Spline([(4, 1), ...])]"
            )
        line = each if isinstance(each, shapes) else plane_points(what, each)
        if isinstance(line, np.ndarray) and not np.ptp(line, axis=0).any():
            raise MeshError(f"{what} needs two different points")
        lines.append(line)
    return lines


class OpenCurve:
    """A line that encloses nothing."""

    _strokes: list[Stroke]


class Domain:
    """A shape in the plane. Combine domains with `-` (difference), `&` (intersection) and `|` (union).

    >>> from fastvem.meshing import Circle, Rectangle
    >>> Rectangle(0, 0, 4, 2) - Circle(2, 1, 0.4, name="hole")
    Rectangle(0, 0, 4, 2) - Circle(2, 1, 0.4, name='hole')
    """

    _strokes: list[Stroke]  # closed loops; a place is inside if an odd number of them go round it
    _marks: tuple[Mark, ...] = ()
    _nesting = 0  # how many combinations stand inside each other

    def __sub__(self, other: Domain) -> Domain:
        return _Combination(self, "-", other) if isinstance(other, Domain) else NotImplemented

    def __and__(self, other: Domain) -> Domain:
        return _Combination(self, "&", other) if isinstance(other, Domain) else NotImplemented

    def __or__(self, other: Domain) -> Domain:
        return _Combination(self, "|", other) if isinstance(other, Domain) else NotImplemented

    def with_regions(self, /, **domains: Domain | Sequence[Domain]) -> Domain:
        """Return a new domain with named regions. Its mesh has cell edges along every interface.

        Where regions overlap, the later region covers the earlier one. The cells in no region form the region "rest".
        If a region's shape has a `name`, the interface gets that name.

        Args:
            domains: for each name, a domain or a list of domains. They may reach beyond the body.

        >>> from fastvem.meshing import Circle, Rectangle, voronoi
        >>> list(voronoi(Rectangle(0, 0, 4, 2).with_regions(fibre=Circle(2, 1, 0.4))).regions)
        ['fibre', 'rest']
        """
        united = {}
        for name, argument in domains.items():
            parts: list[Any] = list(argument) if isinstance(argument, list | tuple) else [argument]
            if not parts or not all(isinstance(part, Domain) for part in parts):
                raise MeshError(f"the region {name!r} must be a domain such as Circle, or a list, not {argument!r:.60}")
            if inner := [mark for part in parts for mark in part._marks if not mark.is_default]:
                raise MeshError(
                    f"the region {name!r} has {inner[0].kind} of its own, such as {inner[0].name!r}. "
                    f"Call with_{inner[0].kind} on the whole body instead"
                )
            united[name] = functools.reduce(operator.or_, parts)
        return self._marked("regions", united)

    def with_cracks(self, /, **polylines: Lines) -> Domain:
        """Return a new domain with cracks of zero width. A crack's name is a boundary that has both its faces.

        Args:
            polylines: for each name, the points (n, 2) of a polyline, an `Arc`, a shape, or a list of these.

        >>> from fastvem.meshing import Rectangle, voronoi
        >>> "notch" in voronoi(Rectangle(0, 0, 4, 2).with_cracks(notch=[(2, 0), (2, 0.7)])).boundaries
        True
        """
        return self._marked("cracks", {n: _lines(f"the crack {n!r}", each) for n, each in polylines.items()})

    def with_curves(self, /, **polylines: Lines) -> Domain:
        """Return a new domain with named curves, on its outline or inside. Its mesh has edges along these curves.

        Args:
            polylines: for each name, the points (n, 2) of a polyline, an `Arc`, a shape, or a list of these.

        >>> from fastvem.meshing import Rectangle, voronoi
        >>> "seat" in voronoi(Rectangle(0, 0, 4, 2).with_curves(seat=[(0.3, 0), (1.1, 0)])).boundaries
        True
        """
        return self._marked("curves", {n: _lines(f"the curve {n!r}", each) for n, each in polylines.items()})

    def with_points(self, /, **xy: ArrayLike) -> Domain:
        """Return a new domain with named points, on its outline or inside. Its mesh has points exactly there.

        Args:
            xy: for each name, one location (x, y) or several locations (n, 2).

        >>> from fastvem.meshing import Rectangle, voronoi
        >>> mesh = voronoi(Rectangle(0, 0, 4, 2).with_points(hook=(3.3, 1.2)))
        >>> mesh.points[mesh.point_sets["hook"]].tolist()
        [[3.3, 1.2]]
        """
        points = {
            n: plane_points(f"the point {n!r}", [each] if _nesting_depth(each) == 1 else each) for n, each in xy.items()
        }
        return self._marked("points", points)

    def _marked(self, kind: str, values: dict[str, Any]) -> Domain:
        for name in values:
            check_name(name)
        marked = copy.copy(self)
        marked._marks = (*self._marks, *(Mark(kind, name, value) for name, value in values.items()))
        return marked

    def _shape(self) -> Leaf:
        """The leaf that a simple shape makes."""
        return Leaf(self._strokes, False)

    def _leaves(self) -> list[Leaf]:
        return self._traversed(lambda shape: _Leaves.of(shape._shape()), _Leaves.combined).leaves

    def _reduced(self, of_leaves: Iterator[Value], combine: Callable[[Value, str, Value], Value]) -> Value:
        """Combines a value of each leaf, such as its bounds, in the way that the shapes are combined."""
        return self._traversed(lambda _: next(of_leaves), combine)

    def _traversed(self, of_shape: Callable[[Domain], Value], combine: Callable[[Value, str, Value], Value]) -> Value:
        """Post-order traversal with an explicit stack, since deep nesting would reach Python's limit on recursion."""
        pending: list[Domain | str] = [self]
        stack: list[Value] = []
        while pending:
            item = pending.pop()
            if isinstance(item, str):
                right = stack.pop()
                stack.append(combine(stack.pop(), item, right))
            elif isinstance(item, _Combination):
                pending += [each for step in reversed(item._steps) for each in step]
                pending.append(item._start)
            else:
                stack.append(of_shape(item))
        return stack[0]

    def _as_text(self) -> str:
        return "Domain()"

    def __repr__(self) -> str:
        marks = "".join(f".with_{mark.kind}({mark.name}=...)" for mark in self._marks[:_MOST_SHOWN])
        return f"({self._as_text()}){marks}" if marks and isinstance(self, _Combination) else self._as_text() + marks


Lines = ArrayLike | Domain | OpenCurve | Sequence[Any]


class _Combination(Domain):
    def __init__(self, left: Domain, operation: str, right: Domain) -> None:
        self._marks = left._marks + tuple(mark for mark in right._marks if operation != "-" or not mark.is_default)
        # A flat list of steps, so that a thousand holes do not recurse a thousand deep.
        is_long = isinstance(right, _Combination) and len(right._steps) > 1 and not isinstance(left, _Combination)
        if is_long and operation != "-":
            left, right = right, left
        self._start: Domain = left._start if isinstance(left, _Combination) else left
        earlier = left._steps if isinstance(left, _Combination) else []
        self._steps: list[tuple[str, Domain]] = [*earlier, (operation, right)]
        self._nesting = max(left._nesting, right._nesting + 1)
        if self._nesting > _DEEPEST:
            raise MeshError(
                f"shapes are nested over {_DEEPEST:,} deep, as in a - (b - (c - ...)). "
                "Combine them one after another instead, as in (a - b) | (c - d) | ..."
            )

    def _as_text(self) -> str:
        text = self._start._as_text()
        before = None
        for operation, operand in self._steps[:_MOST_SHOWN]:
            text = text if before in (None, operation) else f"({text})"
            written = "..." if operand._nesting > _MOST_SHOWN else operand._as_text()
            text = f"{text} {operation} {f'({written})' if isinstance(operand, _Combination) else written}"
            before = operation
        return text if len(self._steps) <= _MOST_SHOWN else f"<{text} ... and {len(self._steps) - _MOST_SHOWN:,} more>"


class _Leaves(NamedTuple):
    leaves: list[Leaf]
    sides: set[str | None]  # the names of their sides

    @classmethod
    def of(cls, *leaves: Leaf) -> _Leaves:
        return cls(list(leaves), {stroke.side for leaf in leaves for stroke in leaf.strokes})

    def combined(self, operation: str, other: _Leaves) -> _Leaves:
        """Changes these leaves, and returns them."""
        if operation == "-":
            cuts = ([_as_subtracted(stroke, self.sides) for stroke in leaf.strokes] for leaf in other.leaves)
            other = _Leaves.of(*(Leaf(strokes, True) for strokes in cuts))
        self.leaves.extend(other.leaves)
        self.sides.update(other.sides)
        return self


def _as_subtracted(stroke: Stroke, taken_sides: set[str | None]) -> Stroke:
    """Renames a subtracted side. Otherwise a support on "left" would also hold the left side of a hole."""
    if not stroke.side_is_default or stroke.side not in taken_sides:
        return stroke
    return stroke._replace(side=None if stroke.name else f"cut_{stroke.side}", side_is_default=False)
