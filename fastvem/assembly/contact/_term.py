"""All contacts of a model along a load path: their state, their forces, and their geometry in each step."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from fastvem._types import Complexes, Flags, Floats, Ints
from fastvem.assembly._model import DiscreteModel
from fastvem.assembly.contact._floating import FloatingMotions, free_directions
from fastvem.assembly.contact._mortar import BodyPair
from fastvem.assembly.contact._obstacle import ObstaclePair, slave_normals
from fastvem.assembly.contact._pairs import ContactPair, ContactState, Gaps, PairResult, joined_gaps, joined_states
from fastvem.assembly.contact._points import without_rounding
from fastvem.mesh.curves._curves import as_complex, as_vectors
from fastvem.runtime._arrays import lowest_linked, offsets_of

_TOUCHING = 1e-9  # of a point's length
_LEAST_FRICTION = 0.01  # of the greatest pair's. A pair with less is measured against that
_MOST_SLIDE = 0.25  # of the contact zone, in one step


def _coupling(pair: ContactPair, nodes: Ints) -> Any:
    """From the displacement of the nodes to the relative one of the points."""
    terms = []
    for sign, side in zip((1, -1), pair.sides, strict=False):
        weights = side.weights.tocoo()
        columns = np.searchsorted(nodes, side.nodes.ravel()[weights.col])
        terms.append(
            scipy.sparse.csr_array((sign * weights.data, (weights.row, columns)), (weights.shape[0], len(nodes)))
        )
    return without_rounding(sum(terms[1:], terms[0]))


class Contacts:
    """Arrays have the points of each pair in turn. `trial` is the state of the last iteration."""

    def __init__(self, model: DiscreteModel) -> None:
        supports = model.supports
        self.space, self.pairs = model.space, supports.contacts
        self.has_large_strain = model.materials.has_large_strain
        counts = np.array([len(pair.points.lengths) for pair in self.pairs])
        self._rows = list(itertools.starmap(slice, itertools.pairwise(offsets_of(counts).tolist())))
        self.nodes = np.unique(
            np.concatenate([side.nodes.ravel()[side.weights.indices] for pair in self.pairs for side in pair.sides])
        )
        self.coupling = scipy.sparse.vstack([_coupling(pair, self.nodes) for pair in self.pairs], format="csr")
        self.pair_numbers = np.arange(len(counts)).repeat(counts)
        self.friction = np.repeat([pair.friction for pair in self.pairs], counts)
        self.lengths = np.concatenate([pair.points.lengths for pair in self.pairs])
        self.stiffness = np.concatenate([pair.points.stiffness for pair in self.pairs])
        self._obstacles = [
            (pair, rows) for pair, rows in zip(self.pairs, self._rows, strict=True) if isinstance(pair, ObstaclePair)
        ]
        self._links = np.concatenate([pair.points.links + rows.start for pair, rows in self._each()])
        self.has_obstacles = bool(self._obstacles)
        # For each direction in which an obstacle follows its force: that direction at the obstacle's points.
        columns = []
        self._motions, self._forces = np.zeros((2, len(self.lengths)), complex)
        for pair, rows in self._obstacles:
            self._motions[rows] = complex(*np.nan_to_num(pair.motion))
            self._forces[rows.start] = complex(*pair.force)
            for direction in free_directions(pair, supports)[0]:
                columns.append(np.zeros(len(self.lengths), complex))
                columns[-1][rows] = direction
        self.free = np.reshape(columns, (len(columns), len(self.lengths))).T.astype(complex)
        self.floating = FloatingMotions(supports, self.nodes, self.coupling, -self.free, self.lengths)
        self._is_held = np.zeros(len(self.lengths), bool)
        self._greatest_friction = np.zeros(len(self.pairs))
        self._greatest_motion = self.greatest_force = 0.0

    def refuse_unheld(self) -> None:
        self.floating.refuse_unheld(may_be_relieved=not self.has_large_strain)

    def _each(self) -> zip:  # type: ignore[type-arg]
        return zip(self.pairs, self._rows, strict=True)

    def _by_pair(self, values: Floats) -> Floats:
        return np.add.reduceat(values, [rows.start for rows in self._rows])

    def of_body(self, displacement: Floats) -> Complexes:
        """The relative displacement without that of the obstacles."""
        return self.coupling @ as_complex(displacement[self.nodes])

    def _normals(self, pair: ContactPair, displacement: Floats) -> Complexes:
        if not self.has_large_strain:
            return pair.points.normals
        return slave_normals(self.space, pair.sides[0], displacement, pair.points.normals)

    def _along_free(self, vectors: Complexes) -> Floats:
        """The sums over each obstacle's points, along its free directions."""
        return (vectors @ self.free.conj()).real

    # Along a leg.

    def begin(
        self, displacement: Floats, former: Sequence[PairResult], force_factor: float, motion_factor: float
    ) -> None:
        """The factors are those at the leg's end. An overlap that is new is taken up along the leg."""
        known = {each.pair.key: each for each in former}
        of_body = self.of_body(displacement)
        states = []
        self._allowances = np.zeros(len(of_body))
        for pair, rows in self._each():
            before = known.get(pair.key)
            if before and np.array_equal(before.pair.sides[0].face.edges, pair.sides[0].face.edges):
                states.append(before.state)
                self._allowances[rows] = pair.closure - before.pair.closure
                continue
            gaps = pair.search(of_body[rows], self._normals(pair, displacement), None)
            if isinstance(pair, ObstaclePair):
                pair.refuse_deep_overlap(self.space, of_body[rows])
            is_closed = gaps.is_facing & (gaps.sizes <= _TOUCHING * pair.points.lengths)
            self._allowances[rows] = is_closed * -gaps.sizes.clip(max=0)
            zeros = np.zeros(len(is_closed), complex)
            states.append(
                ContactState(
                    gaps, of_body[rows], zeros, zeros, zeros, is_closed, zeros.real.astype(np.int64), zeros.real
                )
            )
        self.committed = self.trial = joined_states(states)
        self._start_offsets = self.committed.offsets
        self._start_forces = self._along_free(self.committed.total_forces)
        self._end_offsets = motion_factor * self._motions
        self._end_forces = force_factor * self._along_free(self._forces)
        self._allowed = self._allowances
        self._closing = np.zeros(len(of_body))

    @property
    def has_overlap(self) -> bool:
        return bool((self._allowances > _TOUCHING * self.lengths).any())

    @property
    def force_change(self) -> Floats:
        return self._end_forces - self._start_forces

    def move_to(self, t: float, displacement: Floats) -> None:
        """Starts a step from the committed state, which has this displacement."""
        before = self.committed
        self._allowed = max(1 - t, 0) * self._allowances
        self.obstacle_forces = self._start_forces + t * self.force_change
        prescribed = self._start_offsets + t * (self._end_offsets - self._start_offsets)
        along_free = ((before.offsets - prescribed)[:, None] * self.free.conj()).real
        offsets = prescribed + (along_free * self.free).sum(axis=1)
        relative = before.relative + before.offsets - offsets
        gaps = joined_gaps(
            pair.search(relative[rows], self._normals(pair, displacement), before.rows(rows))
            for pair, rows in self._each()
        )
        # An obstacle is first linearized where it was. A convex one can then not jump over the body.
        self.trial = before._replace(
            gaps=gaps._replace(sizes=gaps.sizes + self._allowed),
            offsets=offsets,
            forces=before.forces * gaps.is_facing,
            is_closed=before.is_closed & gaps.is_facing,
        )
        self.is_solved = False
        # Motion across a gap is no slip. The active set finds it for a pair that was wholly open, in a step of any
        # length. For a further zone of a pair, only the touchdown search can tell.
        self.approach: Floats = np.zeros(len(offsets))  # the tangential motion before a pair touches
        self.has_just_touched = np.zeros(len(offsets), bool)  # at the step's end

    def gaps_at(self, relative: Complexes, former: ContactState) -> Gaps:
        gaps = joined_gaps(pair.gaps_at(relative[rows], former.rows(rows).gaps) for pair, rows in self._each())
        return gaps._replace(sizes=gaps.sizes + self._allowed)

    @property
    def unused_normals(self) -> Complexes:
        return np.concatenate(
            [pair.unused_normals if isinstance(pair, BodyPair) else -pair.points.normals for pair in self.pairs]
        )

    def accept(self, state: ContactState, is_held: Flags, approach: Floats) -> None:
        self.approach = approach
        self.trial, self._is_held, self.is_solved = state, is_held, True

    @property
    def nodal_forces(self) -> Floats:
        """At `nodes`."""
        return as_vectors(self.coupling.T @ self.trial.total_forces)

    def _motion(self, state: ContactState) -> float:
        return max(self._greatest_motion, np.abs(state.relative).max(), (np.abs(state.forces) / self.stiffness).max())

    def violation(self, displacement: Floats) -> float:
        """How far the contact points are from where the last solve has put them, over the greatest motion so far."""
        if not self.is_solved:
            return math.inf
        miss = np.abs(self.of_body(displacement) - self.trial.offsets - self.trial.relative).max()
        return float(miss / max(self._motion(self.trial), np.abs(displacement[self.nodes]).max(), 1e-300))

    # The length of a step.

    @property
    def slides(self) -> Floats:
        """In this step."""
        moved = self.trial.relative - self.committed.relative
        return (moved * self.trial.gaps.tangents.conj()).real - self.approach

    def friction_error(self) -> float:
        """The share of a pair's friction at points that have come to stick, at some unknown time within the step."""
        before, now = self.committed, self.trial
        limits = self.friction * now.normal_forces
        has_stuck = (now.directions == 0) & ~(before.is_closed & (before.directions == 0))
        totals = np.maximum(self._greatest_friction, self._by_pair(limits))
        totals = np.maximum(totals, _LEAST_FRICTION * totals.max())
        return float((self._by_pair(limits * has_stuck) / totals.clip(1e-300)).max())

    def new_zones(self, least_share: float) -> Flags:
        """The points of the zones that were wholly open before this step, and have that share of their pair's force.

        Without friction, only the first zones of a pair count.
        """
        before, now = self.committed, self.trial
        zones = lowest_linked(self._links[now.is_closed[self._links].all(axis=1)], len(self.lengths))
        forces = np.bincount(zones, now.normal_forces)[zones]
        is_new = now.is_closed & (np.bincount(zones, before.is_closed)[zones] == 0)
        for pair, rows in self._each():
            is_new[rows] &= forces[rows] > least_share * now.normal_forces[rows].sum()
            is_new[rows] &= bool(pair.friction or not before.normal_forces[rows].any())
        return is_new

    def force_of_gap(self, points: Flags) -> float:
        """About what it takes to close the least of their gaps, as those were before this step."""
        gaps = self.committed.gaps
        return float(np.where(gaps.is_facing, self.stiffness * gaps.sizes, np.inf)[points].min())

    def steps_to_close(self, points: Flags) -> float:
        """How many more steps like the last would close the first of their gaps."""
        is_closing = points & (self._closing > 0) & self.committed.gaps.is_facing
        return float((self.committed.gaps.sizes[is_closing] / self._closing[is_closing]).min(initial=np.inf))

    def overrun(self, displacement: Floats, has_history: bool) -> float:
        """Over 1 if an obstacle has slid too far in this step. With a history it must not skip a part of the body."""
        most = 0.0
        for pair, rows in self._obstacles:
            normals = self._normals(pair, displacement)
            most = max(most, pair.overrun(self.trial.rows(rows), normals))
            if not self.trial.normal_forces[rows].any():
                most = max(most, pair.passing(self.committed.rows(rows), self.trial.rows(rows), normals))
            if has_history and (is_loaded := self.committed.normal_forces[rows] > 0).any():
                allowed = np.maximum(_MOST_SLIDE * pair.points.lengths[is_loaded].sum(), pair.points.lengths)
                most = max(most, (np.abs(self.slides[rows]) / allowed)[is_loaded].max())
        return most

    def commit(self) -> None:
        state = self.trial
        self._closing = (self.committed.gaps.sizes - state.gaps.sizes) * self.committed.gaps.is_facing
        is_sliding = state.is_closed & ~self.has_just_touched & ((state.directions != 0) | (self.friction == 0))
        self.committed = self.trial = state._replace(slips=state.slips + is_sliding * self.slides)
        self._greatest_motion = self._motion(state)
        self.greatest_force = max(self.greatest_force, np.abs(state.forces).sum())
        self._greatest_friction = np.maximum(
            self._greatest_friction, self._by_pair(self.friction * state.normal_forces)
        )

    def results(self) -> tuple[PairResult, ...]:
        return tuple(PairResult(pair, self.committed.rows(rows), self._is_held[rows]) for pair, rows in self._each())
