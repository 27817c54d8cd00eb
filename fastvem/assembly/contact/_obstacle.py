"""Contact with a rigid obstacle. Each point is projected on to it anew, so the sliding may be large."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fastvem._errors import ModelError
from fastvem._types import Complexes, Flags, Floats, Ints
from fastvem.assembly._rigid import key_of
from fastvem.assembly.contact._faces import Face
from fastvem.assembly.contact._mortar import mean_widths
from fastvem.assembly.contact._pairs import ContactPair, ContactState, Gaps, later_or_earlier
from fastvem.assembly.contact._points import DualBasis, FacingIntervals, Side
from fastvem.element._space import Space
from fastvem.materials._cell_materials import CellMaterials, thickness_beside
from fastvem.mesh.curves._curves import as_complex
from fastvem.mesh.curves._surface import Places, Surface
from fastvem.mesh.selection._spans import Spans

_FACING = -0.1  # the greatest cosine between the normals of a point and of a side that it may touch
# A point inside the obstacle may be behind several sides. One counts if it is not far deeper behind it than the least.
_MOST_BEHIND = 10
_SLACK = 0.3  # of a point's length, besides
_DEEP = 0.5  # of a body's width
_GRAZING = 1e-3  # of a point's length: a penetration that does not cut a step
_MOST_SAMPLES = 64  # of an obstacle's way in a step
_PAIRS_AT_ONCE = 2**20
_AT_CORNER = 1e-6  # of a point's length
# A point changes sides at a corner only when it is so far past it. Otherwise it would chatter.
_PAST_CORNER = 0.5, 0.01  # of its length, and of that of the contact zone


def _nearest_facing(
    outline: Surface, positions: Complexes, normals: Complexes, slack: Floats
) -> tuple[Ints, Floats, Flags]:
    """The segment and the share on the nearest chord that looks at each point, and whether there is one."""
    starts, chords = outline.ends[:, 0], np.diff(outline.ends)[:, 0]
    lengths = np.abs(chords)
    arms = (positions[:, None] - starts) / chords  # the imaginary part points into the obstacle
    shares = arms.real.clip(0, 1)
    distances = np.abs(arms - shares) * lengths
    behind = (arms.imag - np.abs(outline.turns) / 4 - 1e-9) * lengths  # for certain, though the curve bulges
    rows, nearest = np.arange(len(positions)), distances.argmin(axis=1)
    is_inside = arms.imag[rows, nearest] > -np.abs(outline.turns[nearest]) / 4 - 1e-9
    depths = is_inside * distances[rows, nearest]
    rays = normals[:, None] * lengths / chords
    is_facing = (-rays.imag < _FACING) & (behind < (is_inside * (_MOST_BEHIND * depths + slack))[:, None])
    # Two sides are equally near at their corner. The one that the point's own normal hits is taken.
    hits = arms.real - arms.imag * rays.real / rays.imag.clip(-_FACING)
    best = np.where(is_facing, distances + 1e-3 * lengths * np.abs(hits - hits.clip(0, 1)), np.inf).argmin(axis=1)
    has_any = is_facing[rows, best]
    best = np.where(has_any, best, nearest)
    return best, shares[rows, best], has_any


def slave_normals(space: Space, side: Side, displacement: Floats, at_rest: Complexes) -> Complexes:
    """They turn as the edges do."""
    rule = space.edge_rule
    before = space.positions[side.nodes]
    slopes = (
        as_complex(rule.along(each, rule.node_places[None])[1]) for each in (before, before + displacement[side.nodes])
    )
    turns = side.weights @ np.divide(*list(slopes)[::-1]).ravel()
    return at_rest * turns / np.abs(turns).clip(1e-300)


@dataclass(frozen=True)
class ObstaclePair(ContactPair):
    outline: Surface
    motion: Floats  # ux and uy
    force: Floats

    @classmethod
    def of(
        cls,
        space: Space,
        materials: CellMaterials,
        face: Face,
        outline: Surface,
        friction: float,
        motion: Floats,
        force: Floats,
    ) -> Self:
        spans = Spans.whole(face.edges)
        thickness = thickness_beside(space.mesh, materials, face.edges, space.samples_on(spans).positions)[..., 0]
        side, points = DualBasis(
            space, materials, face, FacingIntervals(np.arange(len(face.edges)), spans.reach), thickness
        ).slave()
        return cls((side,), points, friction, outline, motion, force)

    @property
    def key(self) -> Hashable:
        return key_of(np.unique(self.sides[0].face.edges)), self.outline.ends.tobytes()

    @property
    def described(self) -> str:
        return f"{self.label!r} and its obstacle"

    def overridden_by(self, other: "ObstaclePair") -> Self:
        """Forces add. Along each axis a later motion replaces a force, and a later force a motion."""
        return replace(
            self,
            stated_friction=float(later_or_earlier(self.stated_friction, other.stated_friction)),
            motion=np.where(other.force != 0, np.nan, later_or_earlier(self.motion, other.motion)),
            force=np.where(np.isnan(other.motion), self.force + other.force, 0),
        )

    def refuse_deep_overlap(self, space: Space, relative: Complexes) -> None:
        points = self.points
        widths = mean_widths(space)[space.layout.sides_of(self.sides[0].face.edges[points.places.segments])[:, 0]]
        within = points.positions + relative - _DEEP * widths * points.normals
        is_buried = -self._gaps(within, self.outline.near(within), widths > 0).sizes > 0.1 * widths
        if points.lengths @ is_buried > 0.9 * points.lengths.sum():
            raise ModelError(
                f"the body at {self.label!r} starts deep inside its obstacle. The shape is the solid obstacle: for a "
                "groove or a bore, subtract that from a block"
            )

    def _gaps(self, positions: Complexes, start: Places, is_facing: Flags) -> Gaps:
        feet = self.outline.projected(positions, start)[0]
        opposite, normals = self.outline.with_normals(feet)
        sizes = ((positions - opposite) * normals.conj()).real
        curvatures = self.outline.curvatures[feet.segments] * (np.abs(feet.shares - 0.5) <= 0.5)
        return Gaps(sizes, normals, curvatures / np.maximum(1 + curvatures * sizes, 0.2), *feet, is_facing)

    def _searched(self, positions: Complexes, normals: Complexes, lengths: Floats | None = None) -> Gaps:
        """By default for the contact points."""
        slack = _SLACK * (self.points.lengths if lengths is None else lengths)
        count = -(-len(positions) * len(self.outline.which) // _PAIRS_AT_ONCE)
        chunks = zip(*(np.array_split(each, count) for each in (positions, normals, slack)), strict=True)
        nearest = [_nearest_facing(self.outline, *each) for each in chunks]
        segments, shares, has_any = map(np.concatenate, zip(*nearest, strict=True))
        return self._gaps(positions, Places(segments, shares), has_any)

    def beyond(self, gaps: Gaps, normals: Complexes, slide: Floats | float = 0.0) -> Floats:
        """How far each point is past the end of its side, along the obstacle's normal or along its own."""
        rays = normals * gaps.normals.conj()
        by_ray = gaps.sizes.clip(0) * rays.imag / (-rays.real).clip(-_FACING)
        return np.minimum(*(self.outline.beyond(gaps.feet, each - slide) for each in (0.0, by_ray)))

    def margins(self, state: ContactState) -> Floats:
        lengths = self.points.lengths
        return np.maximum(_PAST_CORNER[0] * lengths, _PAST_CORNER[1] * lengths[state.normal_forces > 0].sum())

    def search(self, relative: Complexes, normals: Complexes, before: ContactState | None) -> Gaps:
        """`before` is the state at the start of the step. The obstacle has moved since then, and the body has not."""
        positions = self.points.positions
        gaps = self._searched(positions + (relative if before is None else before.relative), normals)
        limits = _AT_CORNER * self.points.lengths
        slide: Floats | float = 0.0
        if before is not None:
            slide = ((relative - before.relative) * gaps.tangents.conj()).real
            has_slid_under = ~before.gaps.is_facing & (gaps.sizes < -limits)
            limits = np.where(before.is_closed, 1, -1 * has_slid_under) * self.margins(before) + limits
        return gaps._replace(is_facing=gaps.is_facing & (self.beyond(gaps, normals, slide) <= limits))

    def gaps_at(self, relative: Complexes, former: Gaps) -> Gaps:
        return self._gaps(self.points.positions + relative, former.feet, former.is_facing)

    def passing(self, before: ContactState, now: ContactState, normals: Complexes) -> float:
        """If the obstacle has passed through the body in a step: the step's length over that to the middle of it."""
        lengths, moved = self.points.lengths, now.relative - before.relative
        count = min(int(np.abs(moved).max() / lengths.min()), _MOST_SAMPLES)
        inside = []
        for share in (np.arange(count) + 0.5) / max(count, 1):
            gaps = self._searched(self.points.positions + before.relative + share * moved, normals)
            is_inside = gaps.is_facing & (gaps.sizes < -_GRAZING * lengths) & (self.beyond(gaps, normals) < 0)
            inside += [share] * bool((is_inside & ~before.is_closed).any())
        return 1 / inside[len(inside) // 2] if inside else 0.0

    def overrun(self, state: ContactState, normals: Complexes) -> float:
        """Over 1 if a step has taken points too far past a corner, or into a side that they did not face."""
        margins = self.margins(state)
        past = self.beyond(state.gaps, normals).clip(0) * state.is_closed / (2 * margins)
        gaps = self._searched(self.points.positions + state.relative, normals)
        is_other = ~state.gaps.is_facing | (
            self.outline.run_of[gaps.segments] != self.outline.run_of[state.gaps.segments]
        )
        within = np.minimum(-gaps.sizes / (_GRAZING * self.points.lengths), -self.beyond(gaps, normals) / (2 * margins))
        return float(max(past.max(), within[is_other & gaps.is_facing].max(initial=0)))

    def penetrations(self, space: Space, displacement: Floats, state: ContactState, is_large: bool) -> Floats:
        """At Gauss points, and under the obstacle's own points, which may pass between those."""
        (side,), rule = self.sides, space.edge_rule
        surface, offset = side.face.surface, state.offsets[0]

        def moved(places: Places) -> tuple[Complexes, Complexes]:
            positions, slopes = surface.at(places)
            change = rule.along(displacement[side.nodes[places.segments]], places.shares[:, None])
            moves, turns = (as_complex(each[:, 0]) for each in change)
            slopes = slopes + is_large * turns
            return positions + moves - offset, -1j * slopes / np.abs(slopes)

        places = surface.on_each(rule.gauss_places)
        corners = moved(surface.on_each(rule.node_places))[0].reshape(-1, space.order + 1)
        chords = Surface.of_chords(np.stack([corners[:, :-1], corners[:, 1:]], axis=2).reshape(-1, 2))
        near = chords.near(self.outline.at(self.outline.on_each([1e-3, 0.5, 1 - 1e-3]))[0])
        edges, steps = np.divmod(near.segments, space.order)
        under = Places(edges, rule.node_places[steps] + near.shares * np.diff(rule.node_places)[steps])
        places = places.followed_by(under)
        positions, normals = moved(places)
        gaps = self._searched(positions, normals, surface.lengths[places.segments])
        depths = np.zeros(len(side.nodes))
        np.maximum.at(depths, places.segments, -gaps.sizes * (gaps.is_facing & (self.outline.beyond(gaps.feet) < 0)))
        # Points that have only just slid under a corner are left there.
        is_left = ~state.gaps.is_facing & (state.gaps.sizes < 0) & (self.outline.beyond(state.gaps.feet) < 0)
        of_edges = self.points.of_edges
        return depths * (state.gaps.is_facing[of_edges].any(axis=1) | ~is_left[of_edges].any(axis=1))
