"""What the supports exert on the body."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastvem._errors import ModelError
from fastvem._types import Floats, Ints, Where
from fastvem.assembly._model import DiscreteModel
from fastvem.assembly._rigid import RigidPart, fitted_motion
from fastvem.mesh._covered import covered_by
from fastvem.mesh._select import described, select_points, spans_if_known
from fastvem.mesh._spans import Spans
from fastvem.solvers._static import Outcome


class Reaction(NamedTuple):
    """What a support exerts on the body: the force (`fx`, `fy`), and the anticlockwise `moment`."""

    fx: float
    fy: float
    moment: float

    @property
    def force(self) -> Floats:
        """The array (fx, fy)."""
        return np.array([self.fx, self.fy])


class Motion(NamedTuple):
    """Of a rigid part: the displacement (`ux`, `uy`) of its point (`x`, `y`), and its `rotation` in radians."""

    ux: float
    uy: float
    rotation: float
    x: float
    y: float


class SupportForces:
    def __init__(self, model: DiscreteModel, outcome: Outcome) -> None:
        self._model, self._outcome = model, outcome

    @cached_property
    def at_nodes(self) -> Floats:
        supports, displacement = self._model.supports, self._outcome.displacement
        forces = np.zeros(displacement.shape)
        forces[supports.constraints.nodes] = supports.ties.external(self._outcome.held_reactions)
        np.add.at(forces, supports.springs.nodes, supports.springs.forces(displacement))
        return forces

    @cached_property
    def by_label(self) -> dict[str, list[tuple[Ints, Floats]]]:
        return self._model.supports.forces_by_label(self._outcome.held_reactions, self._outcome.displacement)

    def resultant(self, where: Where, about: Floats) -> Reaction:
        if isinstance(where, str) and where in self.by_label:
            nodes, forces = (np.concatenate(each) for each in zip(*self.by_label[where], strict=True))
        else:
            nodes, forces = self._within(where)
        arms = self._model.unknowns.positions[nodes] - about
        moment = (arms[:, 0] * forces[:, 1] - arms[:, 1] * forces[:, 0]).sum()
        return Reaction(float(forces[:, 0].sum()), float(forces[:, 1].sum()), float(moment))

    def motion(self, where: Where) -> Motion:
        mesh, unknowns, parts = self._model.mesh, self._model.unknowns, self._model.supports.rigid_parts
        found = [part for part in parts if isinstance(where, str) and part.label == where]
        if not found:
            nodes = unknowns.at_points(np.intersect1d(select_points(mesh, where), unknowns.layout.point_order))
            found = [part for part in parts if len(nodes) and np.isin(nodes, part.nodes).all()]
        if not found:
            raise ModelError(f"{described(where)} is not within one rigid part; for a point use displacement_at")
        return self.motion_of(found[0])

    def motion_of(self, part: RigidPart) -> Motion:
        positions, displacement = self._model.unknowns.positions[part.nodes], self._outcome.displacement[part.nodes]
        motion = np.where(np.isnan(part.motion), fitted_motion(positions, part.about, displacement), part.motion)
        return Motion(*motion.tolist(), *part.about.tolist())

    def _within(self, where: Where) -> tuple[Ints, Floats]:
        """Springs on a selected part of an edge count whole, though they push on its other end too."""
        mesh, unknowns, springs = self._model.mesh, self._model.unknowns, self._model.supports.springs
        is_chosen = np.zeros(len(springs.nodes), bool)
        if (springs.reach != [0, 1]).any() and (spans := spans_if_known(mesh, where)) is not None:
            is_chosen = springs.are_parts_within(Spans(unknowns.at_points(spans.edges), spans.reach))
        spring_nodes, spring_forces = springs.nodes[is_chosen], springs.forces(self._outcome.displacement)[is_chosen]
        points = select_points(mesh, where, may_be_empty=bool(is_chosen.any()))
        nodes = unknowns.within(covered_by(mesh, where, points[unknowns.layout.point_rank[points] >= 0]))
        is_outside = ~np.isin(spring_nodes, nodes)
        forces = np.concatenate([self.at_nodes[nodes], spring_forces[is_outside]])
        return np.append(nodes, spring_nodes[is_outside]), forces
