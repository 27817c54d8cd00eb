"""True curves: ellipses, and rational Bézier splines, of which a line is the simplest."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastvem._types import Flags, Floats, Ints
from fastvem.runtime._arrays import offsets_of, take_rows
from fastvem.runtime._jit import kernel, step

ELLIPSE = 0  # in place of a degree
LINE = 1
_MOST_STEPS = 30  # of the projection on a curve
_CONVERGED = 1e-13  # of the range of t: a shorter step ends the projection


class Curves(NamedTuple):
    """Curve i has the rows offsets[i]:offsets[i + 1].

    An ellipse has the three rows c, a and b, and is c + a cos t + b sin t. A spline of degree d has control
    points (x, y, weight). For t from j to j + 1 it is the Bézier curve of those from j d to (j + 1) d.
    """

    degrees: Ints
    offsets: Ints
    rows: Floats  # (n, 3)

    def at(self, which: Ints, t: Floats) -> tuple[Floats, Floats]:
        """Positions (k, 2), and their derivatives by t."""
        out = np.empty((2, len(t), 2))
        _evaluate(self, np.array(which, np.int64), np.array(t, np.float64), out)
        return out[0], out[1]

    def nearest(self, which: Ints, reach: Floats, points: Floats) -> Floats:
        """The t of each point's projection on its curve, within a range `reach` (k, 2) that is nearly straight."""
        t = np.empty(len(points))
        _project(self, np.array(which, np.int64), np.array(reach, order="C"), np.array(points, order="C"), t)
        return t

    def extremes(self, ellipses: Ints, axis: int) -> Floats:
        """The point of each ellipse that has the greatest x (axis 0) or y (axis 1)."""
        a, b = (self.rows[self.offsets[ellipses] + row, axis] for row in (1, 2))
        return self.at(ellipses, np.arctan2(b, a))[0]

    def are_bent(self, which: Ints) -> Flags:
        return self.degrees[which] != LINE

    def taken(self, which: Ints) -> "Curves":
        offsets, rows = take_rows(self.offsets, which)
        return Curves(self.degrees[which], offsets, self.rows[rows])


def as_complex(vectors: Floats) -> np.ndarray:
    """Vectors as x + iy. The angle of a quotient is then the angle between two directions."""
    return vectors[..., 0] + 1j * vectors[..., 1]


def unit(numbers: np.ndarray | complex) -> np.ndarray:
    """The directions of vectors that are given as x + iy."""
    return numbers / np.abs(numbers)


def as_vectors(numbers: np.ndarray) -> Floats:
    """The inverse of as_complex."""
    return np.stack([numbers.real, numbers.imag], axis=-1)


def joined_curves(several: Sequence[Curves]) -> Curves:
    degrees, _, rows = map(np.concatenate, zip(*several, strict=True))
    return Curves(degrees, offsets_of(np.concatenate([np.diff(each.offsets) for each in several])), rows)


def bezier_through(values: Floats) -> Floats:
    """The control values (…, d + 1, m) of the polynomials that take these values at evenly spaced t from 0 to 1."""
    degree = values.shape[-2] - 1
    t = np.linspace(0, 1, degree + 1)[:, None]
    i = np.arange(degree + 1)
    bernstein = np.array([math.comb(degree, each) for each in i]) * t**i * (1 - t) ** (degree - i)
    return values[..., :1, :] + np.linalg.solve(bernstein, values - values[..., :1, :])


@step
def _on_bezier(rows: Floats, first: int, degree: int, t: float) -> tuple[float, float, float, float]:
    """x, y and their derivatives. Sums start at the first control point, so a shared coordinate stays exact."""
    x = y = weight = dx = dy = d_weight = 0.0
    binomial = 1.0
    for i in range(degree):
        # De Casteljau's last step: each Bernstein polynomial of degree d − 1 weighs a pair of control points.
        share = binomial * t**i * (1 - t) ** (degree - 1 - i)
        binomial *= (degree - 1 - i) / (i + 1)
        w0, w1 = share * rows[first + i, 2], share * rows[first + i + 1, 2]
        x0, x1 = w0 * (rows[first + i, 0] - rows[first, 0]), w1 * (rows[first + i + 1, 0] - rows[first, 0])
        y0, y1 = w0 * (rows[first + i, 1] - rows[first, 1]), w1 * (rows[first + i + 1, 1] - rows[first, 1])
        x, y, weight = x + x0 + t * (x1 - x0), y + y0 + t * (y1 - y0), weight + w0 + t * (w1 - w0)
        dx, dy, d_weight = dx + degree * (x1 - x0), dy + degree * (y1 - y0), d_weight + degree * (w1 - w0)
    x, y = x / weight, y / weight
    return rows[first, 0] + x, rows[first, 1] + y, (dx - x * d_weight) / weight, (dy - y * d_weight) / weight


@step
def curve_at(curves: Curves, curve: int, t: float) -> tuple[float, float, float, float]:
    """x, y and their derivatives. Beyond its ends a spline goes on as its end piece."""
    rows = curves.rows
    first = curves.offsets[curve]
    degree = curves.degrees[curve]
    if degree != ELLIPSE:
        pieces = (curves.offsets[curve + 1] - first - 1) // degree
        piece = int(min(max(t, 0.0), pieces - 1.0))
        return _on_bezier(rows, first + piece * degree, degree, t - piece)
    cos, sin = math.cos(t), math.sin(t)
    ax, ay, bx, by = rows[first + 1, 0], rows[first + 1, 1], rows[first + 2, 0], rows[first + 2, 1]
    x, y = rows[first, 0] + (ax * cos + bx * sin), rows[first, 1] + (ay * cos + by * sin)
    return x, y, bx * cos - ax * sin, by * cos - ay * sin


@step
def nearest_on(curves: Curves, curve: int, low: float, high: float, x: float, y: float) -> float:
    """The t of the nearest point, by Gauss–Newton steps. They converge at once for a point near the curve."""
    t = (low + high) / 2
    for _ in range(_MOST_STEPS):
        px, py, dx, dy = curve_at(curves, curve, t)
        before = t
        t = min(max(t + ((x - px) * dx + (y - py) * dy) / (dx * dx + dy * dy + 1e-300), low), high)
        if abs(t - before) <= _CONVERGED * (high - low):
            break
    return t


@kernel
def _evaluate(curves: Curves, which: Ints, t: Floats, out: Floats) -> None:
    for i in range(len(t)):
        out[0, i, 0], out[0, i, 1], out[1, i, 0], out[1, i, 1] = curve_at(curves, which[i], t[i])


@kernel
def _project(curves: Curves, which: Ints, reach: Floats, points: Floats, t: Floats) -> None:
    for i in range(len(t)):
        t[i] = nearest_on(curves, which[i], reach[i, 0], reach[i, 1], points[i, 0], points[i, 1])
