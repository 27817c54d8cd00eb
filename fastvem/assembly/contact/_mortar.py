"""Contact between two surfaces that slide little, by the dual mortar method. They are paired once, undeformed."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
import scipy.sparse

from fastvem._errors import ModelError
from fastvem._types import Complexes, Flags, Floats, Ints
from fastvem.assembly._rigid import key_of
from fastvem.assembly.contact._faces import Face
from fastvem.assembly.contact._pairs import ContactPair, ContactState, Gaps, later_or_earlier
from fastvem.assembly.contact._points import DualBasis, FacingIntervals, Side, without_rounding
from fastvem.element._space import Space
from fastvem.materials._cell_materials import CellMaterials, thickness_beside
from fastvem.mesh.curves._curves import as_complex, as_vectors
from fastvem.mesh.curves._surface import Places, Surface
from fastvem.mesh.selection._spans import Spans
from fastvem.runtime._arrays import least_of_groups, ranges

_FACING = -0.2  # the greatest cosine between the normals of two places that may touch
_SAME_PLACE = 1e-9  # of an edge
_NO_GAP = 2e-14  # of the coordinates: rounding
_OWN_OVERLAP = 0.25  # of an edge. A deeper one within one body is that body's own material


class Pairing(NamedTuple):
    """Pairs places along the normal of one of the two surfaces."""

    slave: Surface
    master: Surface
    uses_masters_normal: bool

    def swapped(self) -> "Pairing":
        return Pairing(self.master, self.slave, not self.uses_masters_normal)

    def gaps(self, places: Places, start: Places | None = None, *, keeps_segments: bool = False) -> Gaps:
        positions, normals = self.slave.with_normals(places)
        start = self.master.near(positions) if start is None else start
        rays = None if self.uses_masters_normal else normals
        feet, is_found = self.master.projected(positions, start, rays, keeps_segments=keeps_segments)
        feet = Places(*(np.where(is_found, *each) for each in zip(feet, start, strict=True)))
        opposite, masters_normals = self.master.with_normals(feet)
        common = masters_normals if self.uses_masters_normal else -normals
        sizes = ((positions - opposite) * common.conj()).real
        sizes[np.abs(sizes) < _NO_GAP * np.abs(self.slave.ends).max()] = 0
        is_facing = is_found & ((normals * masters_normals.conj()).real < _FACING)
        is_facing &= np.abs(feet.shares - 0.5) < 0.5 + _SAME_PLACE
        return Gaps(sizes, common, np.zeros(len(sizes)), *feet, is_facing)


def _pairing(slave: Surface, master: Surface) -> Pairing:
    """The flatter surface gives the normal. But a pin in its hole does, so that the pin is free to turn."""
    middles = slave.on_each([0.5])
    gaps = Pairing(slave, master, True).gaps(middles)
    nearest = np.where(gaps.is_facing, np.abs(gaps.sizes), np.inf).argmin()
    of_slave, of_master = slave.curvatures[nearest], master.curvatures[gaps.segments[nearest]]
    if abs(of_slave + of_master) < 0.3 * abs(of_slave - of_master) - 1e-6 / slave.lengths.sum():
        return Pairing(slave, master, of_master > 0)
    overall = [np.abs(each.turns).sum() / each.lengths.sum() for each in (slave, master)]
    excess = abs(of_master) - abs(of_slave) + 1e-3 * (overall[1] - overall[0])
    return Pairing(slave, master, excess < 1e-9 / slave.lengths.sum())


def _cut_at_masters_points(pairing: Pairing) -> FacingIntervals:
    slave, master, _ = pairing
    start = slave.near(master.at(master.on_each([1e-3, 1 - 1e-3]))[0])
    feet = pairing.swapped().gaps(master.on_each([0, 1]), start).feet
    feet = feet.rows(np.abs(feet.shares - 0.5) < 0.5 - 2 * _SAME_PLACE)
    segments, shares = slave.on_each([0, 1]).followed_by(feet)
    order = np.lexsort((shares, segments))
    segments, shares = segments[order], shares[order]
    is_distinct = np.append(True, np.abs(np.diff(shares)) > _SAME_PLACE)
    segments, shares = segments[is_distinct], shares[is_distinct]
    is_interval = np.diff(segments) == 0
    return FacingIntervals(segments[1:][is_interval], np.column_stack([shares[:-1], shares[1:]])[is_interval])


def mean_widths(space: Space) -> Floats:
    """For each cell, twice the area of its body over the perimeter."""
    layout = space.layout
    edges, cells = layout.boundary
    parts = layout.parts[1]
    lengths = np.abs(np.diff(as_complex(layout.cells.points[edges]))[:, 0])
    return (2 * np.bincount(parts, layout.areas) / np.bincount(parts[cells], lengths))[parts]


def _are_back_to_back(space: Space, faces: tuple[Face, Face], segments: Ints, gaps: Gaps) -> Flags:
    """Surfaces that look away from each other seem to overlap by all the material between them."""
    if not (gaps.sizes < 0).any():
        return np.zeros(len(segments), bool)
    pairs = zip(faces, (segments, gaps.segments), strict=True)
    cells = np.array([space.layout.sides_of(face.edges[rows])[:, 0] for face, rows in pairs])
    parts = space.layout.parts[1][cells]
    widths = mean_widths(space)[cells].min(axis=0)
    of_one_body = _OWN_OVERLAP * np.minimum(faces[0].surface.lengths[segments], widths)
    return -gaps.sizes > np.where(parts[0] == parts[1], of_one_body, widths)


def _on_line_of_action(space: Space, slave: Side, master: Side, tangents: Complexes) -> Side:
    """Shifts the master's weights along the surface, until both forces of each point act on one line.

    Moments then balance, and a round body turns freely on any mesh. On a straight surface nothing changes.
    """
    size = master.nodes.shape[1]
    weights = master.weights.tocoo()
    keys = np.unique(weights.row.astype(np.int64) * len(master.nodes) + weights.col // size)
    rows, edges = np.divmod(keys, len(master.nodes))
    columns = ranges(size * edges, np.full(len(edges), size))
    rows = rows.repeat(size)
    spread = np.abs(master.weights[rows, columns]) + 0.02
    arms = as_complex(space.positions[master.nodes.ravel()[columns]]) - master.mean(space.positions)[rows]
    along = (arms * tangents[rows].conj()).real
    along -= (np.bincount(rows, spread * along) / np.bincount(rows, spread))[rows]
    misses = ((slave.mean(space.positions) - master.mean(space.positions)) * tangents.conj()).real
    misses[np.abs(misses) < _NO_GAP * np.abs(space.positions[slave.nodes]).max()] = 0
    changes = spread * along * (misses / np.bincount(rows, spread * along**2))[rows]
    shifted = master.weights + scipy.sparse.csr_array((changes, (rows, columns)), master.weights.shape)
    return master._replace(weights=without_rounding(shifted))


class _GaussPoints(NamedTuple):
    """In each interval."""

    segments: Ints  # (2, q): of the slave and of the master
    shapes: Floats  # (2, q, n, g)
    gaps: Gaps


@dataclass(frozen=True)
class BodyPair(ContactPair):
    pairing: Pairing
    at_rest: Gaps
    stated_interference: float
    gauss_points: _GaussPoints

    @classmethod
    def of(
        cls, space: Space, materials: CellMaterials, faces: tuple[Face, Face], friction: float, interference: float
    ) -> Self:
        """`faces` are the slave and the master."""
        pairing = _pairing(faces[0].surface, faces[1].surface)
        segments, reach = _cut_at_masters_points(pairing)
        middles = pairing.gaps(Places(segments, reach.mean(axis=1)))
        is_paired = middles.is_facing & ~_are_back_to_back(space, faces, segments, middles)
        if not is_paired.any():
            raise ModelError(
                f"{faces[0].label!r} and {faces[1].label!r} do not face each other anywhere, so they cannot touch. "
                "Each must be the side of its body that looks at the other"
            )
        segments, reach, feet = segments[is_paired], reach[is_paired], middles.feet.rows(is_paired)
        shares = Spans(segments, reach).places(space.edge_rule.gauss_places)
        each_interval = np.arange(len(segments)).repeat(shares.shape[1])
        places = Places(segments[each_interval], shares.ravel())
        gaps = pairing.gaps(places, feet.rows(each_interval), keeps_segments=True)
        shapes = np.array([space.edge_rule.shapes(each.reshape(shares.shape)) for each in (shares, gaps.shares)])
        gauss_points = _GaussPoints(np.array([segments, feet.segments]), shapes, gaps)

        positions = as_vectors(pairing.slave.at(places)[0]).reshape(*shares.shape, 2)
        thickness = np.minimum(
            *(
                thickness_beside(space.mesh, materials, face.edges[rows], positions)[..., 0]
                for face, rows in zip(faces, gauss_points.segments, strict=True)
            )
        )
        basis = DualBasis(space, materials, faces[0], FacingIntervals(segments, reach), thickness)
        slave, points = basis.slave()
        numbers = points.of_edges[segments].ravel()
        intervals = np.arange(len(segments)).repeat(space.order + 1)
        distances = np.abs(points.positions[numbers] - as_complex(positions.mean(axis=1))[intervals])
        at_rest = pairing.gaps(points.places, feet.rows(intervals[least_of_groups(numbers, distances)]))
        at_rest = at_rest._replace(is_facing=np.ones(len(points.lengths), bool))
        master = _on_line_of_action(space, slave, basis.side(faces[1], feet.segments, shapes[1]), at_rest.tangents)
        return cls((slave, master), points, friction, pairing, at_rest, interference, gauss_points)

    @property
    def closure(self) -> float:
        return float(np.nan_to_num(self.stated_interference))

    @property
    def key(self) -> Hashable:
        return frozenset(key_of(np.unique(side.face.edges)) for side in self.sides)

    @property
    def described(self) -> str:
        first, second = (side.face.label for side in self.sides)
        return f"the faces of {first!r}" if first == second else f"{first!r} and {second!r}"

    def overridden_by(self, other: "BodyPair") -> Self:
        return replace(
            self,
            stated_friction=float(later_or_earlier(self.stated_friction, other.stated_friction)),
            stated_interference=float(later_or_earlier(self.stated_interference, other.stated_interference)),
        )

    def search(self, relative: Complexes, normals: Complexes, before: ContactState | None) -> Gaps:
        return self.gaps_at(relative, self.at_rest)

    def gaps_at(self, relative: Complexes, former: Gaps) -> Gaps:
        gaps = self.at_rest
        return gaps._replace(sizes=gaps.sizes - self.closure + (relative * gaps.normals.conj()).real)

    @property
    def unused_normals(self) -> Complexes:
        """Of the surface that does not give the common one."""
        if self.pairing.uses_masters_normal:
            return -self.points.normals
        return self.pairing.master.with_normals(self.at_rest.feet)[1]

    def penetrations(self, space: Space, displacement: Floats, state: ContactState, is_large: bool) -> Floats:
        segments, shapes, gaps = self.gauss_points
        slave, master = (
            np.einsum("kn,kng->kg", as_complex(displacement[side.nodes[rows]]), of_side)
            for side, rows, of_side in zip(self.sides, segments, shapes, strict=True)
        )
        sizes = gaps.sizes - self.closure + ((slave - master).ravel() * gaps.normals.conj()).real
        depths = np.zeros(len(self.sides[0].nodes))
        np.maximum.at(depths, segments[0], -sizes.reshape(slave.shape).min(axis=1))
        return depths
