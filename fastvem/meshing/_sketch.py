"""All strokes of a domain in one list, with the part that each plays."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fastvem._errors import MeshError, place, warn
from fastvem._types import Floats, Ints
from fastvem.mesh._curves import ELLIPSE, LINE
from fastvem.meshing._domains import Domain, Mark
from fastvem.meshing._snapping import snapped
from fastvem.meshing._strokes import Stroke, curves_of, line

BODY, REGION, CRACK, CURVE = range(4)
_SAME_PLACE = 1e-9  # of the body's size
_WIDEST_REPEATED = 3  # periods


class Figure(NamedTuple):
    """Strokes that belong together: a shape, or a polyline."""

    strokes: list[Stroke]
    role: int
    leaf: int = -1  # of a shape, among those of the body and then of the regions
    may_repeat: bool = True  # in a periodic cell; of a body's shapes, those that are cut out


def _bounds(strokes: list[Stroke]) -> Floats:
    """x0, y0, x1, y1. They are exact for lines and whole ellipses, and rough for other curves."""
    if len(strokes) == 1 and strokes[0].ends is None:
        (x, y, _), (ax, ay, _), (bx, by, _) = strokes[0].rows
        width, height = math.hypot(ax, bx), math.hypot(ay, by)
        return np.array([x - width, y - height, x + width, y + height])
    corners = [row[:2] for stroke in strokes if stroke.degree != ELLIPSE for row in stroke.rows]
    if arcs := [stroke for stroke in strokes if stroke.degree == ELLIPSE]:
        spans = np.array([stroke.span for stroke in arcs])
        t = np.outer(spans, np.linspace(0, 1, 17)).ravel()
        corners += curves_of(arcs).at(np.repeat(np.arange(len(arcs)), 17), t)[0].tolist()
    return np.concatenate([np.min(corners, axis=0), np.max(corners, axis=0)])


def _combined_bounds(left: Floats, operation: str, right: Floats) -> Floats:
    if operation == "-":
        return left
    low, high = (np.minimum, np.maximum) if operation == "|" else (np.maximum, np.minimum)
    return np.concatenate([low(left[:2], right[:2]), high(left[2:], right[2:])])


def _without_default_sides(strokes: list[Stroke]) -> list[Stroke]:
    """A name such as "left" is the body's side, and never a region's."""
    is_default = [stroke.side_is_default or (stroke.side or "").startswith("cut_") for stroke in strokes]
    return [
        stroke._replace(side=None, side_is_default=False) if own else stroke
        for stroke, own in zip(strokes, is_default, strict=True)
    ]


class Sketch:
    def __init__(self, domain: Domain, periodic: bool) -> None:
        self.domain, self.regions = domain, [mark for mark in domain._marks if mark.kind == "regions"]
        leaves = list(domain._leaves())
        nothing = np.zeros(4)  # what is cut out does not widen the bounds
        of_leaves = (nothing if leaf.is_cut_out else _bounds(leaf.strokes) for leaf in leaves)
        self.bounds = domain._measured(of_leaves, _combined_bounds)
        if (self.bounds[2:] <= self.bounds[:2]).any():
            raise MeshError("the domain is empty: its shapes leave no area")
        self.size = float((self.bounds[2:] - self.bounds[:2]).max())

        figures = [Figure(leaf.strokes, BODY, i, leaf.is_cut_out) for i, leaf in enumerate(leaves)]
        for region in self.regions:
            for leaf in region.value._leaves():
                figures.append(Figure(_without_default_sides(leaf.strokes), REGION, len(figures)))
        self.n_leaves = len(figures)
        self.figures = list(self._with_images(figures)) if periodic else figures
        for mark in domain._marks:
            if mark.kind in ("cracks", "curves"):
                own = list(self._figures_of(mark))
                self.figures += self._with_images(own) if periodic else own
        self.points = [(mark.name, self._snapped(mark.value, 0.0)) for mark in domain._marks if mark.kind == "points"]

        self.strokes = [stroke for figure in self.figures for stroke in figure.strokes]
        self.figure_of: Ints = np.repeat(np.arange(len(self.figures)), [len(each.strokes) for each in self.figures])
        self.roles: Ints = np.array([figure.role for figure in self.figures])[self.figure_of]
        self.curves = curves_of(self.strokes)
        self.tolerance = max(_SAME_PLACE * self.size, 8 * float(np.spacing(np.abs(self.curves.rows[:, :2]).max())))

    def _figures_of(self, mark: Mark) -> Iterator[Figure]:
        role = CRACK if mark.kind == "cracks" else CURVE
        polylines = [each for each in mark.value if isinstance(each, np.ndarray)]
        shapes = [_without_default_sides(each._strokes) for each in mark.value if not isinstance(each, np.ndarray)]
        if polylines:
            lengths = np.repeat([np.ptp(each, axis=0).max() for each in polylines], [len(each) for each in polylines])
            moved = self._snapped(np.concatenate(polylines), lengths if role == CRACK else 0.0)
            remaining = iter(map(tuple, moved.tolist()))
            for polyline in polylines:
                points = itertools.islice(remaining, len(polyline))
                shapes.append([line(a, b) for a, b in itertools.pairwise(points) if a != b])
        for strokes in shapes:
            if not strokes:
                raise MeshError(f"{mark.name!r} is too short for a body of size {self.size:g}")
            yield Figure([stroke._replace(name=mark.name) for stroke in strokes], role)

    def _snapped(self, points: Floats, crack_lengths: Floats | float) -> Floats:
        strokes = [stroke for figure in self.figures for stroke in figure.strokes]
        return snapped(points, strokes, self.size, crack_lengths)

    def _with_images(self, figures: list[Figure]) -> Iterator[Figure]:
        """A figure that crosses a side of the cell comes in again at the opposite one."""
        low, high, slack = self.bounds[:2], self.bounds[2:], _SAME_PLACE * self.size
        period = high - low
        for figure in figures:
            yield figure
            own = _bounds(figure.strokes)
            reaches_in = (own[:2] < high - slack).all() and (own[2:] > low + slack).all()
            periods = ((own[2:] - own[:2] - slack) / period).max()
            if not figure.may_repeat or not reaches_in or (periods > 1 and _is_layer(figure.strokes)):
                continue
            if periods > _WIDEST_REPEATED:
                warn(
                    f"the shape at {place(figure.strokes[0].rows[0])} is over {_WIDEST_REPEATED} times as wide as the "
                    "periodic cell, so it is cut off at the sides and does not come in again. Make it smaller"
                )
                continue
            firsts, lasts = np.ceil((low + slack - own[2:]) / period), np.floor((high - slack - own[:2]) / period)
            shifts = [(np.arange(firsts[axis], lasts[axis] + 1) * period[axis]).tolist() for axis in range(2)]
            for dx, dy in itertools.product(*shifts):
                if dx or dy:
                    yield figure._replace(strokes=[stroke.shifted(dx, dy) for stroke in figure.strokes])


def _is_layer(strokes: list[Stroke]) -> bool:
    """Whether it is a box or a line along the axes, which may be drawn beyond the cell just to cover it."""
    return len(strokes) in (1, 4) and all(
        stroke.degree == LINE and 0 in np.subtract(stroke.rows[0], stroke.rows[1])[:2] for stroke in strokes
    )
