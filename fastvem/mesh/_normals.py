"""The normals of the smooth curves that boundary edges stand for, and the corners between them."""

import math

import numpy as np

from fastvem._types import Flags, Floats, Ints

_CORNER = math.radians(40)
_VISIBLE_KINK = math.radians(1)


def edge_normals(points: Floats, edges: Ints) -> Floats:
    """(k, 2): to the right of each edge, and as long as it."""
    along = points[edges[:, 1]] - points[edges[:, 0]]
    return np.column_stack([along[:, 1], -along[:, 0]])


def _last_digit(coordinates: Floats) -> float:
    """The unit to which a text file or single precision may have rounded these."""
    sizes = np.abs(coordinates[coordinates != 0])
    powers = 10 ** np.floor(np.log10(sizes))
    for decimals in range(10):
        if (np.abs(np.round(sizes / powers, decimals) - sizes / powers) < 1e-14).all():
            return powers.max() / 10**decimals
    is_single = sizes.max() < 1e38 and (sizes.astype(np.float32) == sizes).all()
    return sizes.max() * 2.0**-23 if is_single else 0.0


class Chain:
    """Boundary edges, and the joints at which one leads on to the next with a turn of under 40°.

    A tilt is the angle from an edge's normal to the curve's, at one end of the edge.
    """

    def __init__(self, points: Floats, edges: Ints) -> None:
        distinct, first, given = np.unique(edges, axis=0, return_index=True, return_inverse=True)
        normals = edge_normals(points, distinct) @ np.array([1, 1j])
        sound = np.abs(normals) > 1e-7 * np.abs(normals).mean()  # a shorter edge's direction is rounding
        self._points, self._edges, self._first = points, distinct[sound], first[sound]
        self._place = np.where(sound, np.cumsum(sound) - 1, -1)[given.ravel()]
        self._lengths = np.abs(normals[sound])
        self._normals = normals[sound] / self._lengths

        starts, ends = self._edges.T
        following = np.minimum(np.searchsorted(starts, ends), len(starts) - 1)
        turns = np.angle(self._normals[following] / self._normals)
        self._before = np.flatnonzero((starts[following] == ends) & (np.abs(turns) < _CORNER))
        self._after, self._turns = following[self._before], turns[self._before]

    def _at_ends(self, at_joints: Floats, joints: Flags | slice = slice(None)) -> Floats:
        """(edges, 2): the value of the joint at each end, or NaN."""
        values = np.full((len(self._edges), 2), np.nan)
        values[self._before[joints], 1] = values[self._after[joints], 0] = at_joints[joints]
        return values

    def _as_given(self, values: Floats) -> Floats:
        return np.where((self._place >= 0)[:, None], values[self._place], 0)

    def _fitted_tilts(self, smooth: Flags | slice) -> Floats:
        """Those of the circle through each smooth joint and its two neighbours; NaN at other ends."""
        weighted = self._normals / self._lengths
        at_joints = np.angle(weighted[self._before] + weighted[self._after])
        return np.angle(np.exp(1j * self._at_ends(at_joints, smooth)) * self._normals.conj()[:, None])

    def _smooth_joints(self, groups: Ints) -> Flags:
        """Where two groups meet, each is continued as a circle. It is a corner unless both give one normal."""
        before, after, group = self._before, self._after, groups[self._first]
        within = group[before] == group[after]
        fitted = self._fitted_tilts(within)
        tilts = _completed(fitted)
        gaps = np.abs(self._turns + tilts[after, 0] - tilts[before, 1])

        # On a line or a circle an edge's tilts cancel. What is left shows how far continuing can be trusted.
        misfits = np.abs(fitted.sum(axis=1))
        doubts = np.fmax(*self._at_ends(np.fmax(misfits[before], misfits[after]), within).T)
        doubts = np.where(np.isnan(doubts), np.abs(tilts[:, 0]) / 2, doubts)
        for each in np.unique(group[~np.isnan(misfits)]):
            doubts[group == each] += 2 * np.nanmedian(misfits[group == each])
        is_lone = np.isnan(fitted[:, 0]) & np.isnan(fitted[:, 1])
        lone_doubts = is_lone[before] * np.abs(tilts[after, 0]) + is_lone[after] * np.abs(tilts[before, 1])
        # Too few edges show no unevenness, and a false corner would pin a straight side.
        by_rounding = (
            3 * _last_digit(self._points[self._edges]) * (1 / self._lengths[before] + 1 / self._lengths[after])
        )
        unevenness = 3 * (doubts[before] + doubts[after] + lone_doubts)
        return within | (gaps < 1e-6 + unevenness + np.minimum(by_rounding, _VISIBLE_KINK))

    def normals(self, groups: Ints | None = None) -> Floats:
        """(k, 2, 2): the curve's unit normal at each end of each edge; zero for an edge of no length.

        At a corner each side keeps its own. With averaged normals a shaft could not turn in its bearing.
        """
        tilts = _completed(self._fitted_tilts(slice(None) if groups is None else self._smooth_joints(groups)))
        normals = self._as_given(self._normals[:, None] * np.exp(1j * tilts))
        return np.stack([normals.real, normals.imag], axis=-1)

    def half_angles(self) -> Floats:
        """(k,): half the angle of the arc that each edge stands for, positive where the body is convex."""
        tilts = self._as_given(_completed(self._fitted_tilts(slice(None))))
        return (tilts[:, 1] - tilts[:, 0]) / 2

    def corners(self) -> Flags:
        """(k, 2): the ends at which an edge does not lead on smoothly."""
        return self._as_given(np.isnan(self._at_ends(self._turns))).astype(bool)

    def kinks(self) -> Ints:
        """The points at which two straight runs of edges meet at too small an angle to be a corner."""
        turns, at_ends = np.abs(self._turns), np.abs(self._at_ends(self._turns))
        beside = np.maximum(at_ends[self._before, 0], at_ends[self._after, 1])
        return self._edges[self._before[(turns > _VISIBLE_KINK) & (beside < 0.01 * turns)], 1]


def _completed(tilts: Floats) -> Floats:
    """The last edge of an arc follows the circle at its other end. A lone edge is straight."""
    return np.nan_to_num(np.where(np.isnan(tilts), -tilts[:, ::-1], tilts))
