"""The equations of equilibrium along a leg of a load path: their residual, and the solve with their tangent."""

from typing import NamedTuple

import numpy as np
import scipy.sparse.linalg

from fastvem._types import Floats
from fastvem.analysis.nonlinear._path import Leg, applied_forces
from fastvem.assembly._body import InternalForces
from fastvem.assembly._constraints import Constraints
from fastvem.assembly._follower_pressure import FollowerPressure, PressureTerm
from fastvem.assembly._loads import RigidForce
from fastvem.assembly._model import DiscreteModel
from fastvem.assembly._supports import Supports
from fastvem.assembly._turning import TurningParts, can_turn
from fastvem.runtime._blas import blas_threads
from fastvem.runtime._interrupts import uninterrupted
from fastvem.runtime._progress import timed
from fastvem.solvers._tangent import LocalStructure, OtherTerms, Structure
from fastvem.solvers.contact._solver import ContactSolver

_GMRES_TOLERANCE = 1e-9
_GMRES_ITERATIONS = 40
_SKEW_PASSES = 4
_SYMMETRIC = 1e-6
_RELAXED = 1e-6  # of the forces of an initial stress


def inner(first: Floats, second: Floats) -> float:
    """BLAS would start its own threads for this."""
    return float(np.einsum("ki,ki->", first, second))


def norm(vector: Floats) -> float:
    return inner(vector, vector) ** 0.5


class Iterate(NamedTuple):
    """A displacement at a share of a leg, with all the forces there."""

    displacement: Floats
    t: float
    internal: InternalForces
    imbalance: Floats  # the external forces less the internal ones. The supports have yet to take theirs
    residual: Floats  # Tᵀ times that
    scale: float  # the size of the forces
    supports: Supports  # on the deformed body, if rigid parts turn
    pressure: PressureTerm | None

    @property
    def reactions(self) -> Floats:
        """At the constraints' nodes."""
        nodes = self.supports.constraints.nodes
        return self.residual[nodes] - self.imbalance[nodes]


class Equilibrium:
    """It keeps the last converged state, from which each step starts."""

    leg: Leg

    def __init__(self, model: DiscreteModel, structure: Structure, timings: dict[str, float]) -> None:
        self.structure = structure
        self.has_large_strain = model.materials.has_large_strain
        self.size = float(np.ptp(model.space.positions, axis=0).max())
        self.stiffness = float(model.materials.node_stiffness(model.space.layout.boundary[1]).max())
        self.is_linear = not model.materials.is_nonlinear
        self.turning: TurningParts | None = None
        self.contact: ContactSolver | None = None
        self.drift = 0.0  # the share of this step's loads that acts along frictionless surfaces
        self.factorizations = 0
        self.has_skew = False  # a material's tangent has been unsymmetric
        self.has_relaxed = False  # the materials have not taken the initial stress as it was given
        self._timings = timings
        self._materials = model.element_materials
        self._springs = model.supports.springs.tangent
        self._supports = model.supports
        self._pressure: FollowerPressure | None = None
        self._temperature: Floats | None = None
        self._has_initial_state = False
        self._has_tangent = False
        zeros = np.zeros(model.space.positions.shape)
        at_rest = InternalForces(zeros, 0.0, None)
        self.committed = Iterate(zeros, 0.0, at_rest, zeros, zeros, 0.0, model.supports, None)

    def begin(self, leg: Leg, *, is_first: bool) -> None:
        """What is out of balance at the start is released along the leg.

        That is the reaction of a support that the new load case lacks, and any imbalance of the initial stress.
        """
        displacement, supports = self.committed.displacement, leg.end.model.supports
        is_new = is_first or supports is not self._supports
        touching = self.contact.contacts.results() if self.contact and not is_first else ()
        if is_new:
            self._supports, self._has_tangent = supports, False
            self.contact = ContactSolver(leg.end.model, self._timings) if supports.contacts else None
            former, self.turning = self.turning, None
            if self.has_large_strain and can_turn(supports):
                self.turning = TurningParts(supports)
                self.turning.take_over(former, displacement)
        if self.contact:
            self.contact.contacts.begin(displacement, touching, leg.end.forces, leg.end.imposed)
        self.leg = leg
        loadings = [each for _, each in leg.loadings(0)]
        self._applied = list(map(applied_forces, loadings))
        self._pressure = (
            FollowerPressure(supports, self._materials, loadings) if any(each.pressures for each in loadings) else None
        )
        self._start_values = self._achieved(displacement)
        self._start_motions = self.turning.achieved(displacement) if self.turning else []
        self._released: Floats | None = None
        self._released_on_parts: list[RigidForce] = []
        internal = self.committed.internal
        if is_first and leg.start.model.loading.initial.stress:
            self._set_initial_state(0.0)
            internal = self.internal_forces(displacement)
            if not self.has_large_strain:
                lost = internal.at_nodes - self.structure.body.elastic_change()
                self.has_relaxed = inner(lost, lost) > _RELAXED**2 * internal.square
            self.structure.body.commit()
        start = self.iterate(displacement, 0.0, internal)
        if is_new and start.residual.any():
            self._released = -start.residual
            if self.turning:
                self._released_on_parts = self.turning.as_rigid_forces(self._released, displacement)
            start = self.iterate(displacement, 0.0, internal)
        self.committed = start._replace(scale=max(start.scale, self.committed.scale))

    def _achieved(self, displacement: Floats) -> Floats:
        """The values that the constraints would need for this displacement."""
        constraints = self._supports.constraints
        return constraints.values_for(displacement[constraints.nodes])

    def move_to(self, t: float) -> None:
        """Starts a step to this share."""
        self._set_initial_state(t)
        if self.contact:
            displacement = self.committed.displacement
            self.contact.contacts.move_to(t, displacement)
            self.drift = self.contact.begin_step(lambda: self._external(displacement, t)[0])

    def _set_initial_state(self, t: float) -> None:
        if (initial := self.leg.initial_polynomials(t)) is not None or self._has_initial_state:
            self._has_initial_state = initial is not None
            self._temperature = initial[0] if initial else None
            self.structure.body.set_initial_state(initial or [None] * 3)

    def internal_forces(self, displacement: Floats) -> InternalForces:
        with timed(self._timings, "assembly"), timed(self._timings, "assembly.forces"):
            return self.structure.body.forces(displacement)

    def elastic_forces(self) -> InternalForces:
        """Of the committed displacement under the new initial state, with no further yielding."""
        internal = self.committed.internal
        if not self._has_initial_state and not any(self.leg.start.model.loading.initial):
            return internal
        if self.has_large_strain:
            return self.internal_forces(self.committed.displacement)
        change = self.structure.body.elastic_change()
        return internal._replace(at_nodes=internal.at_nodes + change, square=internal.square + inner(change, change))

    def rigid_forces(self, t: float) -> list[RigidForce]:
        pairs = self.leg.loadings(t) if self.turning else []
        return [
            each._replace(resultant=factor * each.resultant)
            for factor, loading in pairs
            for each in loading.rigid_forces
        ]

    def _all_rigid_forces(self, t: float) -> list[RigidForce]:
        return self.rigid_forces(t) + [
            each._replace(resultant=(1 - t) * each.resultant) for each in self._released_on_parts
        ]

    def _external(self, displacement: Floats, t: float) -> tuple[Floats, PressureTerm | None]:
        factors = [factor for factor, _ in self.leg.loadings(t)]
        external = factors[0] * self._applied[0]
        if len(factors) > 1:
            external += factors[1] * self._applied[1]
        if self._released is not None:
            external += (1 - t) * self._released
        pressure = self._pressure.at(displacement, factors, self._temperature) if self._pressure else None
        if pressure:
            np.add.at(external, pressure.changes.nodes, pressure.changes.forces)
        if self.turning:
            for force in self._all_rigid_forces(t):
                external[force.nodes] += self.turning.force_change(force, displacement)
        return external, pressure

    def iterate(self, displacement: Floats, t: float, internal: InternalForces) -> Iterate:
        external, pressure = self._external(displacement, t)
        if self.contact:
            external[self.contact.contacts.nodes] += self.contact.contacts.nodal_forces
        supports = self.turning.supports_at(displacement) if self.turning else self._supports
        scale = max(norm(external), internal.square**0.5)
        imbalance = external - internal.at_nodes
        if len(self._springs.rows):
            imbalance -= self._springs.times(displacement)
        residual = supports.constraints.reduced(imbalance.copy())
        return Iterate(displacement, t, internal, imbalance, residual, scale, supports, pressure)

    def resistance(self, state: Iterate) -> Floats:
        """The internal forces, with those of the springs."""
        return state.internal.at_nodes + (self._springs.times(state.displacement) if len(self._springs.rows) else 0)

    def load_change(self) -> Floats:
        """Tᵀ times the forces that a unit of t adds, at small strain."""
        pairs = zip(self.leg.loadings(1), self.leg.loadings(0), self._applied, strict=True)
        change = sum((end[0] - start[0]) * forces for end, start, forces in pairs)
        return self._supports.constraints.reduced(np.array(change))

    def gaps(self, state: Iterate) -> Floats:
        """The change of the displacement that meets the constraints."""
        constraints, t, factor = self._supports.constraints, state.t, self.leg.end.imposed
        gaps = np.zeros(state.displacement.shape)
        values = (1 - t) * self._start_values + t * factor * constraints.values
        gaps[constraints.nodes] = values - self._achieved(state.displacement)
        if self.turning:
            self.turning.set_gaps(state.displacement, self._start_motions, t, factor, gaps)
        return gaps

    def advanced(self, displacement: Floats, change: Floats) -> Floats:
        return self.turning.advanced(displacement, change) if self.turning else displacement + change

    def linearize(self, state: Iterate, *, is_start: bool = False) -> None:
        """The body's last pass must have been at this state."""
        if self.is_linear and self._has_tangent:
            return
        constraints = state.supports.constraints
        tangents = [self._springs, *([state.pressure.symmetric] if state.pressure else [])]
        interface = None
        if self.contact:
            springs, interface = self.contact.terms(constraints)
            tangents.append(springs)
        of_rotations = None
        if self.turning:
            of_rotations = self.turning.stiffness(
                state.displacement, state.imbalance, self._all_rigid_forces(state.t), constraints
            )
        self.structure.linearize(OtherTerms(tangents, constraints, of_rotations, interface), is_start=is_start)
        self._linearized: tuple[Constraints, PressureTerm | None] = constraints, state.pressure
        self._has_tangent = True
        self.factorizations += 1

    def tangent_times(self, vector: Floats) -> Floats:
        """Without the constraints and the contacts."""
        return self.structure.product(vector) - (self.contact.spring_forces(vector) if self.contact else 0)

    @property
    def is_conservative(self) -> bool:
        """Whether the pressure's last tangent is symmetric, for the motions that the supports allow."""
        constraints, pressure = self._linearized
        if pressure is None:
            return True
        motion = constraints.expanded(np.random.default_rng(0).normal(size=self.committed.displacement.shape))
        skew, symmetric = (
            norm(constraints.reduced(each.times(motion))) for each in (pressure.skew, pressure.symmetric)
        )
        return skew <= _SYMMETRIC * symmetric

    def _skew_product(self, vector: Floats) -> Floats | None:
        pressure = self._linearized[1]
        of_body = None if self.has_large_strain else self.structure.body.skew_product(vector)
        self.has_skew |= of_body is not None
        return pressure.skew.times(vector) if pressure else of_body

    def _after_gaps(self, residual: Floats, gaps: Floats | None) -> Floats:
        if gaps is None or not gaps.any():
            return residual
        skew = self._skew_product(gaps)
        return residual - self._linearized[0].reduced(self.structure.product(gaps) + (0 if skew is None else skew))

    def _with_contact(self, state: Iterate, gaps: Floats | None) -> Floats:
        """A skew part of the tangent is taken from the pass before."""
        assert self.contact is not None and isinstance(self.structure, LocalStructure)
        constraints, contacts = self._linearized[0], self.contact.contacts
        residual, known = self._after_gaps(state.residual, gaps), contacts.nodal_forces
        gaps = np.zeros(residual.shape) if gaps is None else gaps
        change: Floats = np.zeros(residual.shape)
        forces = residual
        for _ in range(_SKEW_PASSES):
            former = change
            change = constraints.expanded(
                self.contact.correction(self.structure.compliance(), state.displacement, forces, known, gaps)
            )
            if (skew := self._skew_product(change)) is None or norm(change - former) <= _SYMMETRIC * norm(change):
                break
            forces = residual - constraints.reduced(skew)
        return change + gaps

    def newton_change(self, state: Iterate, gaps: Floats | None) -> tuple[Floats, Iterate]:
        """The change of the displacement; and the state with the contact forces that go with it."""
        if self.contact is None:
            return self.correction(state.residual, gaps), state
        with blas_threads():
            change = self._with_contact(state, gaps)
        return change, self.iterate(state.displacement, state.t, state.internal)

    def correction(self, residual: Floats, gaps: Floats | None = None) -> Floats:
        """Solves with the last tangent. GMRES adds its skew part, with the symmetric one as the preconditioner."""
        constraints = self._linearized[0]
        residual = self._after_gaps(residual, gaps)

        def solved(forces: Floats) -> Floats:
            return constraints.expanded(self.structure.solve(forces))

        def times_tangent(forces: Floats) -> Floats:
            skew = self._skew_product(solved(forces.reshape(-1, 2)))
            assert skew is not None
            return forces + constraints.reduced(skew).ravel()

        change = solved(residual)
        skew = self._skew_product(change)
        if skew is not None and norm(constraints.reduced(skew)) > _GMRES_TOLERANCE * norm(residual):
            operator = scipy.sparse.linalg.LinearOperator((residual.size,) * 2, times_tangent, dtype=float)
            options = {"rtol": _GMRES_TOLERANCE, "restart": _GMRES_ITERATIONS, "maxiter": 1}
            change = solved(scipy.sparse.linalg.gmres(operator, residual.ravel(), **options)[0].reshape(-1, 2))
        return change if gaps is None else change + gaps

    def commit(self, state: Iterate) -> None:
        """The body's last pass must have been at this state."""
        with timed(self._timings, "assembly"), timed(self._timings, "assembly.state"), uninterrupted():
            self.structure.body.commit()
            if self.turning:
                self.turning.commit(state.displacement)
            if self.contact:
                self.contact.contacts.commit()
            self.committed = state._replace(scale=max(state.scale, self.committed.scale))
