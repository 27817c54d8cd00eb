"""Removes the kinks between the curved sides of higher-order cells, where their nodes lie on a smooth curve.

Each side by itself gives an arc or a polynomial, and those of neighbouring sides meet at a small angle. At such a joint
the conic through the five nearest nodes gives one tangent for both, which is exact for an ellipse.

Places and directions are complex numbers. End 2i of the sides is the first of side i, and end 2i + 1 its last.
"""

import numpy as np

from fastvem._types import Flags, Floats, Ints
from fastvem.mesh.curves._curves import as_complex, unit
from fastvem.runtime._arrays import least_of_groups, ranges

_NO_KINK = np.radians(0.02)  # a smaller angle between two sides is left as it is
_FIT_ERROR = np.radians(1.5)  # so small a deviation from a right angle is taken for an error of the fit
_SMOOTH = 0.5  # a kink above this fraction of the angles between the sides' chords and tangents is a real corner


def _at_same_node(nodes: Ints, others: Ints) -> tuple[Ints, Ints]:
    """All pairs of rows that hold the same node."""
    order = np.argsort(others)
    starts, stops = np.searchsorted(others[order], nodes), np.searchsorted(others[order], nodes, "right")
    return np.arange(len(nodes)).repeat(stops - starts), order[ranges(starts, stops - starts)]


def _partners(nodes: Ints, tangents: np.ndarray) -> Ints:
    """For each end, the end that continues it most nearly straight, if that choice is mutual; otherwise itself."""
    end, other = _at_same_node(nodes, nodes)
    partners = other[least_of_groups(end, np.abs(np.angle(-tangents[end] / tangents[other])))]
    return np.where(partners[partners] == np.arange(len(nodes)), partners, np.arange(len(nodes)))


def _conic_tangents(near: np.ndarray, other: np.ndarray, guesses: np.ndarray) -> np.ndarray:
    """The tangents at the three nodes (k, 3) nearest a joint, of the conic through them and two on the other side.

    The guesses give the tangents' direction, and replace them where the five nodes do not lie on one convex arc.
    """
    scale = near[:, 2:] - other[:, 2:]
    arms = (np.column_stack([near, other[:, 1:]]) - near[:, :1]) / scale
    x, y = arms.real, arms.imag
    xx, xy, yy, of_x, of_y = np.linalg.svd(np.stack([x * x, x * y, y * y, x, y], axis=2)[:, 1:])[2][:, -1].T[..., None]
    tangents = 1j * (2 * xx * x + xy * y + of_x + 1j * (xy * x + 2 * yy * y + of_y))[:, :3] * scale
    tangents *= np.sign((tangents / guesses).real)
    turns = np.angle(np.diff(np.column_stack([other[:, ::-1], near[:, 1:]])))
    turns = np.angle(np.exp(1j * np.diff(turns)))
    is_convex = (turns * turns[:, :1] > 0).all(axis=1)
    is_near = (np.abs(np.angle(tangents / guesses)) < np.abs(turns).max(axis=1, keepdims=True) / 2).all(axis=1)
    return unit(np.where((is_convex & is_near & tangents.all(axis=1))[:, None], tangents, guesses))


def _snapped(nodes: Ints, tangents: np.ndarray, tolerances: Floats, straight: Ints, points: Floats) -> np.ndarray:
    """A curve that nearly runs along a straight side, or nearly meets it at right angles, is taken to do so."""
    end, row = _at_same_node(nodes, straight.ravel())
    along = as_complex(np.diff(points[straight[row // 2]], axis=1)[:, 0])
    misses = (np.angle(tangents[end] * along.conj()) + np.pi / 4) % (np.pi / 2) - np.pi / 4
    best = least_of_groups(end, np.abs(misses))
    best = best[np.abs(misses[best]) < tolerances[end[best]]]
    tangents = tangents.copy()
    tangents[end[best]] *= np.exp(-1j * misses[best])
    return tangents


def smoothed_tangents(
    points: Floats, sides: Ints, tangents: np.ndarray, straight: Ints, rounding: Floats
) -> tuple[Flags, np.ndarray]:
    """Which sides change, and the forward unit tangents at all their nodes.

    `tangents` are those of each side by itself, `straight` has the ends of the other sides, and `rounding` is the angle
    that the coordinates' last digit can make in each side.
    """
    nodes = np.stack([sides[:, :3], sides[:, :-4:-1]], axis=1).reshape(-1, 3)
    away = np.stack([tangents[:, :3], -tangents[:, :-4:-1]], axis=1).reshape(-1, 3)
    places = as_complex(points[nodes])
    chords = places[:, 2] - places[:, 0]
    partners = _partners(nodes[:, 0], away[:, 0])
    noise = 8 * rounding.repeat(2)
    noise = noise + noise[partners]
    kinks, tilts = np.angle(-away[partners, 0] / away[:, 0]), np.angle(chords / away[:, 0])
    curvatures = np.sin(tilts) / np.abs(chords)

    # Two sides on one circle are known to be arcs, and so is their tangent where they end.
    is_one_circle = (np.abs(kinks) < noise) & (np.abs((curvatures + curvatures[partners]) * chords) < noise)
    is_arc = is_one_circle.reshape(-1, 2).any(axis=1).repeat(2)
    is_smooth = (np.abs(kinks) < _SMOOTH * (np.abs(tilts) + np.abs(tilts[partners]))) & ~(is_arc & is_arc[partners])
    is_joint = (is_smooth | (np.abs(kinks) < noise)) & (np.abs(kinks) > _NO_KINK)
    ends = np.flatnonzero(is_joint)
    others = partners[ends]
    fitted = away.copy()
    fitted[ends, 0] *= np.exp(1j * kinks[ends] * np.where(is_arc[ends] == is_arc[others], 0.5, is_arc[others]))
    is_free = ~is_arc[ends] & ~is_arc[others]
    fitted[ends[is_free]] = _conic_tangents(places[ends[is_free]], places[others[is_free]], fitted[ends[is_free]])
    fitted[ends, 0] = unit(fitted[ends, 0] - fitted[others, 0])

    # A side's middle node, and an end that is no joint, follow the conics at its joints.
    smoothed = tangents.copy()
    is_changed = (is_joint & (np.abs(fitted[:, 0] - away[:, 0]) > 1e-12)).reshape(-1, 2).any(axis=1)
    if sides.shape[1] == 3:
        from_first, from_last = is_joint[::2, None] * fitted[::2], -(is_joint[1::2, None] * fitted[1::2, ::-1])
        smoothed[is_changed] = unit((from_first + from_last)[is_changed])
    at_ends = np.column_stack([smoothed[:, 0], -smoothed[:, -1]]).ravel()
    is_continued = (np.abs(kinks) <= _NO_KINK) | is_joint
    changes = np.abs(np.angle(at_ends / away[:, 0]))
    tolerances = np.maximum(changes / 2, np.minimum(3 * changes, _FIT_ERROR))
    at_ends = np.where(is_continued, fitted[:, 0], _snapped(nodes[:, 0], at_ends, tolerances, straight, points))
    smoothed[:, 0], smoothed[:, -1] = at_ends[::2], -at_ends[1::2]
    return is_changed, smoothed


def hermite_pieces(places: np.ndarray, tangents: np.ndarray) -> Floats:
    """The control points (x, y, weight) of one rational cubic between each two nodes (k, n) of some sides.

    Where it can be, a piece is part of the conic that also passes through the side's next node.
    """
    first = places[:, :-1]
    chords = np.diff(places)
    leaving, arriving = np.angle(tangents[:, :-1] / chords), np.angle(chords / tangents[:, 1:])
    is_convex = (leaving * arriving > 0) & (np.maximum(leaving**2, arriving**2) < 9 * np.abs(leaving * arriving))
    with np.errstate(all="ignore"):
        apexes = np.exp(1j * leaving) * np.sin(arriving) / np.sin(leaving + arriving)
        beyond = (np.column_stack([places[:, 2:], places[:, -3]]) - first) / chords
        of_apex = beyond.imag / apexes.imag
        of_last = beyond.real - of_apex * apexes.real
        weights = np.abs(of_apex) / (2 * np.sqrt((1 - of_apex - of_last) * of_last))
    of_circle = np.cos((leaving + arriving) / 2)
    weights = np.where(np.abs(weights / of_circle - 1) < 0.3, weights, of_circle)

    # Degree elevation of the conic to a cubic.
    inner = np.where(is_convex, (1 + 2 * weights) / 3, 1)
    second = np.where(is_convex, 2 * weights * apexes / (3 * inner), np.exp(1j * leaving) / 3)
    third = np.where(is_convex, (2 * weights * apexes + 1) / (3 * inner), 1 - np.exp(-1j * arriving) / 3)
    controls = np.stack([first, first + chords * second, first + chords * third], axis=2).reshape(len(places), -1)
    all_weights = np.stack([np.ones(inner.shape), inner, inner], axis=2).reshape(len(places), -1)
    controls = np.column_stack([controls, places[:, -1]])
    return np.stack([controls.real, controls.imag, np.column_stack([all_weights, np.ones(len(places))])], axis=2)
