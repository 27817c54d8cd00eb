"""One Newton correction with contact. The body is linearized, and the contact conditions are solved exactly on it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from fastvem._types import Complexes, Flags, Floats, Ints
from fastvem.assembly._constraints import Constraints, outer
from fastvem.assembly._model import DiscreteModel
from fastvem.assembly._terms import BlockTangent
from fastvem.assembly.contact._pairs import ContactState, Gaps
from fastvem.assembly.contact._term import Contacts
from fastvem.mesh.curves._curves import as_complex, as_vectors
from fastvem.runtime._arrays import row_of_entries, unknowns_of
from fastvem.runtime._progress import timed
from fastvem.solvers.contact._active_set import ActiveSet, Conditions, FixedRows, Loose, Scales, Status, Unsettled
from fastvem.solvers.contact._compliance import Compliance

_MOST_DRIFT = 0.01  # of the loads. Straight edges on a curve may leave nearly so much
_HELD = 1e-4  # the square of the share of a point's motion that the supports leave free, under which it is held
_FIRM = 1e3  # of a node's stiffness: the springs that stand for closed contact in a test of stability
_ROUNDING = 4e-15  # of the coordinates
_SETTLED = 1e-10  # the change of the geometry that ends its iteration
_MOST_PROJECTIONS = 30


class NotHeld(Exception):
    """The text says which body would move, and how."""


class _Springs(NamedTuple):
    """To the ground. They make the body's matrix definite, and a row for each takes its force back."""

    nodes: Ints
    directions: Complexes
    stiffness: Floats

    @property
    def tangent(self) -> BlockTangent:
        return BlockTangent(self.nodes, self.nodes, self.stiffness[:, None, None] * outer(as_vectors(self.directions)))


def _rows_along(weights: Any, directions: Complexes) -> Any:
    """Over pairs of DOFs: the component along each direction of a weighted sum of vectors."""
    values = as_vectors(weights.data * directions[row_of_entries(weights.indptr)]).ravel()
    arrays = values, unknowns_of(weights.indices), 2 * weights.indptr
    return scipy.sparse.csr_array(arrays, (weights.shape[0], 2 * weights.shape[1]))


class ContactSolver:
    def __init__(self, model: DiscreteModel, timings: dict[str, float]) -> None:
        self.contacts = contacts = Contacts(model)
        contacts.refuse_unheld()
        self._timings = timings
        self._model = model
        self._size = float(np.ptp(model.space.positions, axis=0).max())
        self._rounding = _ROUNDING * float(np.abs(model.space.positions[contacts.nodes]).max()) * contacts.has_obstacles
        self._pins = contacts.floating.pins()
        self._constraints: Constraints | None = None
        self._force = 0.0
        self._basis: Floats = np.empty((0, 0))
        self.iterations = 0

    # The matrix.

    def _closed_springs(self) -> tuple[Ints, Complexes]:
        """At the chief node of each side of each closed point."""
        contacts = self.contacts
        state, coupling = contacts.trial, contacts.coupling.tocoo()
        is_chief = state.is_closed[coupling.row] & (np.abs(coupling.data) > 0.4)
        points, nodes = coupling.row[is_chief], contacts.nodes[coupling.col[is_chief]]
        is_rough = contacts.friction[points] > 0
        return np.append(nodes, nodes[is_rough]), np.append(
            state.gaps.normals[points], state.gaps.tangents[points[is_rough]]
        )

    def terms(self, constraints: Constraints) -> tuple[BlockTangent, Ints]:
        """What the next tangent needs: springs to add to it, and the nodes to eliminate last."""
        space, contacts = self._model.space, self.contacts
        nodes, directions = self._pins
        factors = np.ones(len(nodes))
        if self._model.materials.is_nonlinear:  # a compressed or a yielding body may be stable only through its contact
            more, along = self._closed_springs()
            nodes, directions = np.append(nodes, more), np.append(directions, along)
            factors = np.append(factors, np.full(len(more), _FIRM))
        self._springs = _Springs(
            nodes, directions, factors * self._model.materials.node_stiffness(space.cells_at(nodes))
        )
        if constraints is not self._constraints:
            self._constraints = constraints
            rising = np.union1d(contacts.nodes, constraints.leaders_of(contacts.nodes))
            by_body = np.argsort(space.layout.parts[1][space.cells_at(rising)], kind="stable")
            T = constraints.among(rising).whole_T(len(rising)).tocsr()
            self._T = T[unknowns_of(np.searchsorted(rising, contacts.nodes))][:, unknowns_of(by_body)]
            self._T.eliminate_zeros()
            self._interface = rising[by_body]
        return self._springs.tangent, self._interface

    def spring_forces(self, displacement: Floats) -> Floats:
        return self._springs.tangent.times(displacement)

    # The rigid motions.

    def begin_step(self, external: Callable[[], Floats]) -> float:
        """Holds the motions along frictionless surfaces, and returns the share of the loads that acts along them."""
        contacts, floating = self.contacts, self.contacts.floating
        gaps = contacts.trial.gaps
        self._basis, self._sliding = np.empty((0, 0)), 0
        if floating.count:
            normals = gaps.normals, contacts.unused_normals
            self._basis, self._sliding = floating.split(normals, gaps.is_facing, contacts.friction > 0)
        self._weights = floating.weights(self._basis)
        self._force = contacts.greatest_force
        if not self._sliding:
            return 0.0
        share, driven = floating.imbalance(self._basis[:, : self._sliding], external(), contacts.obstacle_forces)
        if share > _MOST_DRIFT:
            raise NotHeld(floating.described(driven))
        return share

    def _other_rows(self) -> tuple[Any, Floats]:
        """Those of the springs, and of the rigid motions."""
        contacts, springs = self.contacts, self._springs
        count = len(springs.nodes)
        arrays = np.ones(count), np.searchsorted(contacts.nodes, springs.nodes), np.arange(count + 1)
        of_springs = _rows_along(scipy.sparse.csr_array(arrays, (count, len(contacts.nodes))), springs.directions)
        of_motions = as_vectors((contacts.coupling.T @ self._weights).T).reshape(-1, 2 * len(contacts.nodes))
        of_obstacles = np.concatenate(
            [np.zeros((count, contacts.free.shape[1])), -(self._weights.T @ contacts.free.conj()).real]
        )
        return scipy.sparse.vstack([of_springs, scipy.sparse.csr_array(of_motions)], format="csr"), of_obstacles

    def _fixed_rows(self, relative: Complexes, prescribed: Floats) -> FixedRows:
        contacts, springs, sliding = self.contacts, self._springs, self._sliding
        stiffness = contacts.stiffness.mean()
        drift = ((relative - contacts.committed.relative) @ self._weights[:, :sliding].conj()).real
        stretch = (as_complex(prescribed[springs.nodes]) * springs.directions.conj()).real
        a = [-springs.stiffness, np.full(sliding, stiffness)]
        b = [np.ones(len(stretch)), np.zeros(sliding)]
        c = [springs.stiffness * stretch, -stiffness * drift]
        return FixedRows(np.concatenate(a), np.concatenate(b), np.concatenate(c))

    # The correction.

    def _conditions(self, state: ContactState, relative: Complexes, is_held: Flags) -> Conditions:
        """Linearized at the state. `is_held` is for the normal rows, and then the tangential ones."""
        contacts, gaps = self.contacts, state.gaps
        change = (relative - state.relative) * gaps.normals.conj()
        across, along = np.split(is_held, 2)
        turning = state.normal_forces * gaps.curvatures * ~along
        return Conditions(
            gaps=gaps.sizes + change.real,
            slides=((relative - contacts.committed.relative) * gaps.tangents.conj()).real,
            turning_forces=-turning * change.imag,
            turning_stiffness=turning,
            friction=contacts.friction * ~along,
            stiffness=contacts.stiffness,
            may_close=gaps.is_facing & ~across,
            first_gaps=gaps.sizes + ((contacts.committed.relative - state.relative) * gaps.normals.conj()).real,
            pairs=contacts.pair_numbers,
        )

    def _has_settled(self, state: ContactState, linear: Gaps, may_close: Flags) -> bool:
        """Whether the true geometry agrees with the linearized one."""
        contacts, gaps = self.contacts, state.gaps
        forces = np.abs(state.forces)
        motion = max(np.abs(state.relative).max(), (forces / contacts.stiffness).max())
        errors = np.where(state.is_closed, np.abs(gaps.sizes), -gaps.sizes) * may_close
        local = state.forces * gaps.normals.conj()
        excess = np.abs(local.imag) - contacts.friction * local.real
        is_turned = (np.abs(gaps.normals - linear.normals) > _SETTLED) & (forces > 0)
        is_slipping = (state.directions != 0) | (contacts.friction == 0)
        wrong_forces = (np.where(is_slipping, np.abs(excess), excess) * is_turned).max()
        return errors.max() <= _SETTLED * motion + 4 * self._rounding and wrong_forces <= _SETTLED * max(
            forces.max(), 1e-3 * self._force
        )

    def correction(
        self, compliance: Compliance, displacement: Floats, residual: Floats, known: Floats, prescribed: Floats
    ) -> Floats:
        """The change q of the independent DOFs. It sets the contacts' `trial` state, whose forces replace `known`.

        `prescribed` is the change of the displacement that the supports ask for besides.
        """
        compliance.set_loads(residual, self._T.T @ known.ravel(), self.contacts.obstacle_forces)
        with timed(self._timings, "solve"), timed(self._timings, "solve.contact"):
            forces = self._row_forces(compliance, displacement, residual, prescribed)
        return compliance.displacement(forces)

    def _row_forces(self, compliance: Compliance, displacement: Floats, residual: Floats, prescribed: Floats) -> Floats:
        contacts = self.contacts
        state, count = contacts.trial, len(contacts.lengths)
        offsets = state.offsets
        relative = contacts.of_body(displacement) + contacts.of_body(prescribed) - offsets
        overlaps = (
            -(state.gaps.sizes + ((relative - state.relative) * state.gaps.normals.conj()).real) * state.gaps.is_facing
        )
        forces = float(np.linalg.norm(residual)), np.abs(state.forces).sum(), np.abs(contacts.obstacle_forces).sum()
        self._force = max(
            self._force, *forces, (contacts.stiffness * overlaps).max(), 1e-14 * self._size * contacts.stiffness.min()
        )
        reach = max(self._size, -overlaps.min())
        scales = Scales(self._force, reach, self._rounding, contacts.stiffness.min())
        fixed, anchor_count = self._fixed_rows(relative, prescribed), len(self._basis) - self._sliding
        method = ActiveSet(compliance, fixed, anchor_count, scales, contacts.approach)
        other_rows, others_of_obstacles = self._other_rows()
        for _ in range(_MOST_PROJECTIONS):
            linear = state.gaps
            directions = np.append(linear.normals, linear.tangents)
            of_points = [_rows_along(contacts.coupling, each) for each in np.split(directions, 2)]
            J = scipy.sparse.vstack([*of_points, other_rows], format="csr") @ self._T
            of_obstacles = -(np.tile(contacts.free, (2, 1)) * directions.conj()[:, None]).real
            is_held = J[: 2 * count].power(2).sum(axis=1) + (of_obstacles**2).sum(axis=1) < _HELD
            compliance.set_rows(J, np.concatenate([of_obstacles, others_of_obstacles]))
            conditions = self._conditions(state, relative, is_held)
            is_closed = state.is_closed & conditions.may_close
            try:
                status, solution = method.solve(
                    conditions, Status(is_closed, state.directions * is_closed * (conditions.friction > 0))
                )
            except Loose as error:
                raise NotHeld(contacts.floating.described(self._basis[:, self._sliding :] @ error.motion)) from None
            motions, forces_of_points = (
                (each[: 2 * count] * directions).reshape(2, -1).sum(axis=0) for each in solution[1::-1]
            )
            holding = (
                self._weights[:, : self._sliding]
                @ solution.forces[len(solution.forces) - len(self._basis) :][: self._sliding]
            )
            moved = offsets + contacts.free @ solution.of_obstacles
            gaps = contacts.gaps_at(relative + motions, state)
            state = ContactState(gaps, relative + motions, moved, forces_of_points, holding, *status, state.slips)
            if not contacts.has_obstacles or self._has_settled(state, linear, conditions.may_close):
                self.iterations += method.iterations
                contacts.accept(state, is_held[:count], method.approach)
                return solution.forces
        raise Unsettled("the contact does not settle")
