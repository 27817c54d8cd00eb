"""Inertia relief: the rigid-body acceleration of a free body balances its loads."""

from dataclasses import replace

import numpy as np

from fastvem._errors import ModelError, ModelWarning, warn
from fastvem._types import Floats
from fastvem.assembly._constraints import DirichletConditions, independent_dofs
from fastvem.assembly._elastic_body import times_density
from fastvem.assembly._model import DiscreteModel
from fastvem.assembly._motions import FreeMotions
from fastvem.assembly.contact._term import Contacts
from fastvem.element._kinematics import rigid_modes
from fastvem.element._space import Approximation
from fastvem.solvers._static import SolveResult

# Without a density. Each is a share of the loads that act along a free motion.
_WARNED_IMBALANCE = 1e-4
_REFUSED_IMBALANCE = 0.01  # straight edges on a curve may leave nearly so much over
_ROUNDING = 1e-11  # of all forces


def _sum(load: Floats, inertia: Floats) -> Floats:
    """In free fall they cancel, and what rounding leaves would be taken for a load."""
    total = load + inertia
    return total * (np.abs(total).max() > _ROUNDING * np.abs(load).max())


def _free_motions(model: DiscreteModel) -> FreeMotions:
    """With contact, those of the whole assembly."""
    if not model.supports.contacts:
        return model.supports.free_motions
    contacts = Contacts(model)
    if contacts.free.size:
        raise ModelError("inertia_relief is not supported with an obstacle under a force: prescribe its displacement")
    return contacts.floating.unheld


def with_pins(models: list[DiscreteModel]) -> tuple[list[DiscreteModel], dict[int, "InertiaRelief"]]:
    """The models that the solver gets; and by their numbers, the reliefs of those that need one."""
    motions = {index: _free_motions(model) for index, model in enumerate(models) if model.supports.has_inertia_relief}
    reliefs = {index: InertiaRelief(models[index], free) for index, free in motions.items() if free.description()}
    return [reliefs[index].pinned if index in reliefs else model for index, model in enumerate(models)], reliefs


class InertiaRelief:
    """The solver gets a `pinned` model, whose pins carry no force. The result is then moved to its mean position."""

    def __init__(self, model: DiscreteModel, free: FreeMotions) -> None:
        if model.materials.has_large_strain:
            raise ModelError(
                "inertia_relief is not supported with large strain: hold the body on its lines of symmetry"
            )
        self._loaded = model
        self._materials = model.element_materials
        self._motions = free.displacements()
        shapes = (each.reshape(-1, 2) for each in self._motions.T)
        self._inertia = np.column_stack([self._nodal_forces(self._per_volume(each)).ravel() for each in shapes])
        self._mass = self._motions.T @ self._inertia
        if np.linalg.matrix_rank(self._mass, 1e-13 * np.abs(self._mass).max()) < len(self._mass):
            raise ModelError("inertia_relief at order 1 needs more than one cell in each free part")
        unbalanced = self._motions.T @ model.loading.forces.ravel()
        if not self._materials.have_densities:
            self._check_balance(unbalanced)
        accelerations = np.linalg.solve(self._mass, unbalanced)

        loading = model.loading
        inertia = -self._per_volume((self._motions @ accelerations).reshape(-1, 2))
        polynomials, errors = loading.body_force or (np.zeros(1), None)
        inertia_forces = -(self._inertia @ accelerations).reshape(-1, 2)
        loading = loading._replace(
            forces=_sum(loading.forces, inertia_forces),
            body_force=Approximation(_sum(polynomials, inertia), errors),
            relieved=np.einsum("kij,ki->j", rigid_modes(model.space.positions), -inertia_forces),
        )
        self.model = replace(model, loading=loading)
        supports = model.supports
        self.pinned = replace(
            self.model, supports=replace(supports, dirichlet=(*supports.dirichlet, ("", self._pins())))
        )

    def _per_volume(self, acceleration: Floats) -> Floats:
        """Balanced loads need no density, so any will do."""
        space = self._loaded.space
        polynomials = space.projected_displacement(np.ascontiguousarray(acceleration))
        return times_density(space, self._materials, polynomials) if self._materials.have_densities else polynomials

    def _nodal_forces(self, per_volume: Floats) -> Floats:
        forces = np.zeros(self._loaded.space.positions.shape)
        self._loaded.space.add_body_forces(forces, self._materials, per_volume)
        return forces

    def _check_balance(self, unbalanced: Floats) -> None:
        """Against the applied loads alone, since those of a temperature change may be far greater."""
        loading = self._loaded.loading
        sizes = np.zeros(loading.forces.shape)
        if loading.body_force:
            sizes += np.abs(self._nodal_forces(loading.body_force.polynomials))
        for nodes, forces in (*((each.nodes, each.forces) for each in loading.edge_loads), *loading.point_loads):
            np.add.at(sizes, nodes, np.abs(forces))
        along_motions = sizes.ravel() @ np.abs(self._motions)
        excess = np.abs(unbalanced) - _ROUNDING * np.hypot(*loading.forces.T).repeat(2) @ np.abs(self._motions)
        advice = "If they are meant to balance, look for a missing load: `fastvem check` gives their total"
        if (excess > _REFUSED_IMBALANCE * along_motions).any():
            raise ModelError(
                f"the loads do not balance, so inertia_relief needs the density of every material. {advice}"
            )
        if (excess > _WARNED_IMBALANCE * along_motions).any():
            warn(
                ModelWarning,
                f"the loads do not quite balance, and inertia_relief spreads the rest evenly over the volume. {advice}",
            )

    def _pins(self) -> DirichletConditions:
        """As many DOFs as there are free motions: far apart, and in stiff cells."""
        space, materials = self._loaded.space, self._loaded.materials
        edges, cells = space.layout.boundary
        nodes = space.at_points(space.layout.point_order[edges[:, 0]])
        count = self._motions.shape[1]
        stiffness = materials.stiffnesses(cells) * (1 if materials.radii is None else materials.radii[cells])
        rows = self._motions.reshape(-1, 2, count)[nodes] * ((stiffness / stiffness.max()) ** 0.25)[:, None, None]
        chosen, axes = independent_dofs(rows)
        return DirichletConditions(nodes[chosen], np.eye(2)[axes], np.zeros(count))

    def unpinned(self, result: SolveResult) -> SolveResult:
        """Its displacement has no mean rigid-body motion, weighted by the mass."""
        motion = np.linalg.solve(self._mass.T, self._inertia.T @ result.displacement.ravel())
        displacement = result.displacement - (self._motions @ motion).reshape(-1, 2)
        rows = np.searchsorted(self.pinned.supports.constraints.nodes, self.model.supports.constraints.nodes)
        return result._replace(displacement=displacement, constraint_forces=result.constraint_forces[rows])
