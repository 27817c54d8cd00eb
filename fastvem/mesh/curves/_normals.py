"""The normals of the smooth curves that boundary edges stand for, and the corners between them."""

import numpy as np

from fastvem._types import Flags, Floats, Ints
from fastvem.mesh._edge_table import EdgeTable
from fastvem.mesh._thresholds import CORNER_ANGLE, KINK_ANGLE
from fastvem.mesh.curves._curves import as_vectors
from fastvem.runtime._arrays import offsets_of

_SHORTEST_EDGE = 1e-7  # of the mean length: the direction of a shorter edge is only rounding error
_NO_TURN = 1e-4  # radians: a joint that turns less lies on a straight side
_LIKE_CURVATURE = 0.6  # two joints lie on one curve if their curvatures differ by less than this share of their sum
_STRAIGHT_BESIDE = 0.01  # a turn is a kink between straight sides if the joints beside it turn by less than this share


def edge_normals(points: Floats, edges: Ints) -> Floats:
    """(k, 2): to the right of each edge, and as long as it."""
    along = points[edges[:, 1]] - points[edges[:, 0]]
    return np.column_stack([along[:, 1], -along[:, 0]])


def last_digit(coordinates: Floats) -> float:
    """The size of the last digit to which a text file or single precision may have rounded these coordinates."""
    sizes = np.abs(coordinates[coordinates != 0])
    powers = 10 ** np.floor(np.log10(sizes))
    for decimals in range(10):
        if (np.abs(np.round(sizes / powers, decimals) - sizes / powers) < 1e-14).all():
            return powers.max() / 10**decimals
    is_single = sizes.max() < 1e38 and (sizes.astype(np.float32) == sizes).all()
    return sizes.max() * 2.0**-23 if is_single else 0.0


class Chain:
    """Boundary edges, and the joints at which one leads on to the next.

    A tilt is the angle from an edge's normal to the curve's, at one end of the edge. Beside a true
    curve the tilts and corners are known. Elsewhere a turn of under 40° is taken for a smooth curve.
    """

    def __init__(self, points: Floats, edges: Ints, true_tilts: Floats, are_fitted: bool) -> None:
        """`true_tilts` (k, 2) are NaN for an edge with no true curve."""
        table = EdgeTable(edges, directed=True)
        first = table.first_rows
        distinct = edges[first]
        normals = edge_normals(points, distinct) @ np.array([1, 1j])
        is_long = np.abs(normals) > _SHORTEST_EDGE * np.abs(normals).mean()
        self._points = points
        self._edges = distinct[is_long]
        self._first = first[is_long]
        self._place = np.where(is_long, np.cumsum(is_long) - 1, -1)[table.numbers]
        self._lengths = np.abs(normals[is_long])
        self._normals = normals[is_long] / self._lengths

        starts, ends = self._edges.T
        following = np.minimum(np.searchsorted(starts, ends), len(starts) - 1)
        turns = np.angle(self._normals[following] / self._normals)
        leads_on = starts[following] == ends
        self._true_tilts = true_tilts[self._first]
        is_curved = ~np.isnan(self._true_tilts[:, 0])
        is_known = is_curved | is_curved[following]
        known = np.flatnonzero(leads_on & is_known)
        self._is_truly_smooth = np.zeros(self._edges.shape, bool)
        self._join_true_curves(known, following[known], turns[known], are_fitted)
        self._before = np.flatnonzero(leads_on & ~is_known & (np.abs(turns) < CORNER_ANGLE))
        self._after = following[self._before]
        self._turns = turns[self._before]

    def _join_true_curves(self, before: Ints, after: Ints, turns: Floats, are_fitted: bool) -> None:
        """Share a kink that is too small to be intended between the two curves, so that they have one normal."""
        arriving, leaving = self._true_tilts[before, 1], self._true_tilts[after, 0]
        share_before = np.where(np.isnan(arriving), 0.0, np.where(np.isnan(leaving), 1.0, 0.5))
        arriving, leaving = np.nan_to_num(arriving), np.nan_to_num(leaving)
        kinks = turns + leaving - arriving
        is_smooth = np.abs(kinks) < KINK_ANGLE + are_fitted * (np.abs(arriving) + np.abs(leaving))
        self._true_tilts[before, 1] = arriving + is_smooth * kinks * share_before
        self._true_tilts[after, 0] = leaving - is_smooth * kinks * (1 - share_before)
        self._is_truly_smooth[before, 1] = self._is_truly_smooth[after, 0] = is_smooth

    def _at_ends(self, at_joints: Floats, joints: Flags | slice = slice(None)) -> Floats:
        """(edges, 2): the value of the joint at each end, or NaN."""
        values = np.full((len(self._edges), 2), np.nan)
        values[self._before[joints], 1] = values[self._after[joints], 0] = at_joints[joints]
        return values

    def _as_given(self, values: Floats) -> Floats:
        """Values of the distinct edges, in the order in which the edges were given. Very short edges get 0."""
        return np.where((self._place >= 0)[:, None], values[self._place], 0)

    def _fitted_tilts(self, smooth: Flags | slice) -> Floats:
        """The tilts of the circle through each smooth joint and its two neighbours; NaN at other ends."""
        weighted = self._normals / self._lengths
        at_joints = np.angle(weighted[self._before] + weighted[self._after])
        return np.angle(np.exp(1j * self._at_ends(at_joints, smooth)) * self._normals.conj()[:, None])

    def _smooth_joints(self, groups: Ints) -> Flags:
        """Which joints are smooth. Where two groups meet, each is extended as a circle, and the normals must agree."""
        before = self._before
        after = self._after
        group = groups[self._first]
        within = group[before] == group[after]
        fitted = self._fitted_tilts(within)
        tilts = _completed(fitted)
        gaps = np.abs(self._turns + tilts[after, 0] - tilts[before, 1])

        # On a line or a circle an edge's tilts cancel. Their sum shows how uncertain the circle is.
        misfits = np.abs(fitted.sum(axis=1))
        uncertainty = np.fmax(*self._at_ends(np.fmax(misfits[before], misfits[after]), within).T)
        uncertainty = np.where(np.isnan(uncertainty), np.abs(tilts[:, 0]) / 2, uncertainty)
        has_misfit = ~np.isnan(misfits)
        uncertainty += 2 * _medians(misfits[has_misfit], group[has_misfit], groups.max() + 1)[group]
        is_lone = np.isnan(fitted[:, 0]) & np.isnan(fitted[:, 1])
        lone_uncertainty = is_lone[before] * np.abs(tilts[after, 0]) + is_lone[after] * np.abs(tilts[before, 1])
        # Too few edges show no unevenness, and a false corner would pin a straight side.
        by_rounding = 3 * last_digit(self._points[self._edges]) * (1 / self._lengths[before] + 1 / self._lengths[after])
        unevenness = 3 * (uncertainty[before] + uncertainty[after] + lone_uncertainty)
        return within | (gaps < 1e-6 + unevenness + np.minimum(by_rounding, KINK_ANGLE))

    def _curving_joints(self) -> Flags:
        """Which joints lie on a smooth curve: those that do not turn, or turn about as much as a neighbour."""
        curvatures = self._turns / (self._lengths[self._before] + self._lengths[self._after])
        at_ends = self._at_ends(curvatures)
        beside = np.stack([at_ends[self._before, 0], at_ends[self._after, 1]])
        is_like_one_beside = (np.abs(beside - curvatures) < _LIKE_CURVATURE * np.abs(beside + curvatures)).any(axis=0)
        return is_like_one_beside | (np.abs(self._turns) < _NO_TURN)

    def _tilts(self, smooth: Flags | slice) -> Floats:
        fitted = _completed(self._fitted_tilts(smooth))
        return np.where(np.isnan(self._true_tilts), fitted, self._true_tilts)

    def _tilted_normals(self, smooth: Flags | slice) -> Floats:
        normals = self._as_given(self._normals[:, None] * np.exp(1j * self._tilts(smooth)))
        return as_vectors(normals)

    def sliding_normals(self, groups: Ints) -> Floats:
        """(k, 2, 2): the curve's unit normal at each end of each edge; zero for an edge of no length.

        At a corner each side keeps its own. With averaged normals a shaft could not turn in its bearing.
        """
        return self._tilted_normals(self._smooth_joints(groups))

    def normals(self) -> Floats:
        """As sliding_normals, but every kink between straight runs is a corner."""
        return self._tilted_normals(self._curving_joints())

    def half_angles(self, across_kinks: bool = True) -> Floats:
        """(k,): half the angle of the arc that each edge stands for, positive where the body is convex."""
        tilts = self._as_given(self._tilts(slice(None) if across_kinks else self._curving_joints()))
        return (tilts[:, 1] - tilts[:, 0]) / 2

    def corners(self) -> Flags:
        """(k, 2): the ends at which an edge does not lead on smoothly."""
        return self._as_given(np.isnan(self._at_ends(self._turns)) & ~self._is_truly_smooth).astype(bool)

    def kinks(self) -> Ints:
        """The points at which two straight runs of edges meet at too small an angle to be a corner."""
        turns = np.abs(self._turns)
        at_ends = np.abs(self._at_ends(self._turns))
        beside = np.maximum(at_ends[self._before, 0], at_ends[self._after, 1])
        return self._edges[self._before[(turns > KINK_ANGLE) & (beside < _STRAIGHT_BESIDE * turns)], 1]


def _medians(values: Floats, groups: Ints, group_count: int) -> Floats:
    """The median of each group, or 0 for a group without values."""
    counts = np.bincount(groups, minlength=group_count)
    ordered = values[np.lexsort((values, groups))]
    firsts = offsets_of(counts)[:-1][counts > 0]
    sizes = counts[counts > 0]
    medians = np.zeros(group_count)
    medians[counts > 0] = (ordered[firsts + (sizes - 1) // 2] + ordered[firsts + sizes // 2]) / 2
    return medians


def _completed(tilts: Floats) -> Floats:
    """Fill in missing tilts. The last edge of an arc follows the circle at its other end. A lone edge is straight."""
    return np.nan_to_num(np.where(np.isnan(tilts), -tilts[:, ::-1], tilts))
