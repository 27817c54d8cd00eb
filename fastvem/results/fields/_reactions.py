"""What the supports exert on the body."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastvem._errors import ModelError
from fastvem._types import Floats, Ints, Where
from fastvem.assembly._model import DiscreteModel
from fastvem.assembly._rigid import RigidPart, fitted_motion
from fastvem.assembly._springs import Springs
from fastvem.assembly.contact._obstacle import ObstaclePair
from fastvem.assembly.contact._pairs import PairResult
from fastvem.mesh._edge_table import EdgeTable
from fastvem.mesh._mesh import extras_of, used_points
from fastvem.mesh.curves._curves import as_vectors
from fastvem.mesh.selection._covered import covered_by, joining
from fastvem.mesh.selection._select import described, select_points, spans_if_known
from fastvem.mesh.selection._spans import Spans
from fastvem.results.contact._tractions import nodal_forces
from fastvem.solvers._static import SolveResult


class Reaction(NamedTuple):
    """The force and moment that a support exerts on the body, from `Solution.reaction`.

    Attributes:

    - `fx`: the force along x.
    - `fy`: the force along y.
    - `moment`: the anticlockwise moment.
    """

    fx: float
    fy: float
    moment: float

    @property
    def force(self) -> Floats:
        """The force as the array (fx, fy)."""
        return np.array([self.fx, self.fy])


class Motion(NamedTuple):
    """The motion of a rigid part or an obstacle, from `Solution.motion`.

    Attributes:

    - `ux`: the displacement of the reference point along x.
    - `uy`: the displacement of the reference point along y.
    - `rotation`: the anticlockwise rotation, in radians.
    - `x`, `y`: the location of the reference point.
    """

    ux: float
    uy: float
    rotation: float
    x: float
    y: float


def _joined(several: list[tuple[Ints, Floats]]) -> tuple[Ints, Floats]:
    nodes, forces = zip(*several, strict=True)
    return np.concatenate(nodes), np.concatenate(forces)


class SupportForces:
    def __init__(self, model: DiscreteModel, result: SolveResult) -> None:
        self._model = model
        self._result = result
        self._reacting = result.turned.supports if result.turned else model.supports

    @cached_property
    def _without_contacts(self) -> Floats:
        supports, displacement = self._model.supports, self._result.displacement
        forces = np.zeros(displacement.shape)
        forces[supports.constraints.nodes] = supports.multipoint.external(self._result.constraint_forces)
        np.add.at(forces, supports.springs.nodes, supports.springs.forces(displacement))
        return forces

    @cached_property
    def at_nodes(self) -> Floats:
        forces = self._without_contacts.copy() if self._result.contacts else self._without_contacts
        for _, nodes, of_contact in self._of_contacts():
            np.add.at(forces, nodes, of_contact)
        return forces

    def _of_contacts(self) -> Iterator[tuple[str, Ints, Floats]]:
        for result in self._result.contacts:
            for side, forces in zip(result.pair.sides, nodal_forces(result), strict=True):
                yield side.face.label, side.nodes, forces

    @cached_property
    def of_supports(self) -> dict[str, list[tuple[Ints, Floats]]]:
        return self._reacting.forces_by_label(self._result.constraint_forces, self._result.displacement)

    @cached_property
    def by_label(self) -> dict[str, list[tuple[Ints, Floats]]]:
        """Of the supports and the contacts."""
        by_label = {label: list(each) for label, each in self.of_supports.items()}
        for label, nodes, forces in self._of_contacts():
            by_label.setdefault(label, []).append((nodes.ravel(), forces.reshape(-1, 2)))
        return by_label

    @property
    def nodes(self) -> Ints:
        """Those on which a support or a contact can act."""
        supports = self._model.supports
        of_contacts = (side.nodes.ravel() for each in self._result.contacts for side in each.pair.sides)
        return np.concatenate([supports.constraints.nodes, supports.springs.nodes.ravel(), *of_contacts])

    def on_part(self, part: RigidPart, name: str | None, about: Floats) -> Reaction:
        """Without its contacts: from the supports of that name, or else from all."""
        if name in self.of_supports:
            return self.resultant_of_all(self.of_supports[name], about)
        return self.resultant_of(part.nodes, self._without_contacts[part.nodes], about)

    def obstacle_on(self, where: Where) -> PairResult | None:
        """The only one on a name, or the only one there that is moved or pushed."""
        obstacles, moving = [], []
        for each in self._result.contacts:
            if isinstance(each.pair, ObstaclePair) and isinstance(where, str) and each.pair.label == where:
                obstacles.append(each)
                if each.pair.force.any() or np.nan_to_num(each.pair.motion).any():
                    moving.append(each)
        if len(obstacles := moving or obstacles) > 1:
            raise ModelError(
                f"{where!r} has several obstacles. Put each on a name of its own, as from "
                f"mesh.with_boundaries(lid={where!r})"
            )
        return obstacles[0] if obstacles else None

    def _obstacle_motion(self, where: Where) -> Motion | None:
        if (obstacle := self.obstacle_on(where)) is None:
            return None
        pair, offset = obstacle.pair, obstacle.state.offsets[0]
        assert isinstance(pair, ObstaclePair)
        ends = as_vectors(pair.outline.ends.ravel())
        return Motion(
            float(offset.real), float(offset.imag), 0.0, *((ends.min(axis=0) + ends.max(axis=0)) / 2).tolist()
        )

    def resultant(self, where: Where, about: Floats) -> Reaction:
        if isinstance(where, str) and where in self.by_label:
            return self.resultant_of_all(self.by_label[where], about)
        nodes, forces = self._within(where)
        if isinstance(where, str) and (name := self._name_in_body(where)):
            all_nodes, all_forces = _joined(self.by_label[name])
            is_of_body = np.isin(all_nodes, nodes)
            nodes, forces = all_nodes[is_of_body], all_forces[is_of_body]
        return self.resultant_of(nodes, forces, about)

    def _name_in_body(self, where: str) -> str | None:
        """For "body.name" of a joined mesh, that name if a support has it."""
        body, _, name = where.partition(".")
        mesh = self._model.mesh
        is_body = extras_of(mesh).bodies is not None and body in mesh.regions
        return name if is_body and name in self.of_supports else None

    def resultant_of_all(self, several: list[tuple[Ints, Floats]], about: Floats) -> Reaction:
        return self.resultant_of(*_joined(several), about)

    def resultant_of(self, nodes: Ints, forces: Floats, about: Floats) -> Reaction:
        arms = self._model.space.positions[nodes] - about
        if self._model.materials.has_large_strain:
            arms += self._result.displacement[nodes]
        moment = (arms[:, 0] * forces[:, 1] - arms[:, 1] * forces[:, 0]).sum()
        return Reaction(float(forces[:, 0].sum()), float(forces[:, 1].sum()), float(moment))

    @cached_property
    def _parts_by_label(self) -> dict[str, RigidPart]:
        """The first of each label."""
        return {part.label: part for part in reversed(self._model.supports.rigid_parts)}

    def motion(self, where: Where) -> Motion:
        part = self._parts_by_label.get(where) if isinstance(where, str) else None
        if part is None and (motion := self._obstacle_motion(where)):
            return motion
        if part is None:
            points = used_points(self._model.mesh, select_points(self._model.mesh, where))
            part = self._model.supports.rigid_part_with(self._model.space.at_points(points))
        if part is None:
            raise ModelError(f"{described(where)} is not within one rigid part; for a point use displacement_at")
        return self.motion_of(part)

    def motion_of(self, part: RigidPart) -> Motion:
        positions, displacement = self._model.space.positions[part.nodes], self._result.displacement[part.nodes]
        if turned := self._result.turned:
            achieved = turned.motions[[each is part for each in self._model.supports.rigid_parts].index(True)]
        else:
            achieved = fitted_motion(positions, part.about, displacement)
        motion = np.where(np.isnan(part.motion), achieved, part.motion)
        return Motion(*motion.tolist(), *part.about.tolist())

    @cached_property
    def _partial_springs(self) -> tuple[Springs, EdgeTable]:
        """The springs that act on only a part of an edge, and the table of their edges."""
        springs = self._model.supports.springs
        springs = springs.rows(Spans(springs.ends, springs.reach).shares < 1)
        return springs, EdgeTable(springs.ends)

    def _partial_springs_within(self, where: Where) -> Springs:
        springs, table = self._partial_springs
        if not len(table) or (spans := spans_if_known(self._model.mesh, where)) is None:
            return springs.rows(np.empty(0, np.int64))
        spans = Spans(self._model.space.at_points(spans.edges), spans.reach)
        springs = springs.rows(table.find_rows(EdgeTable(spans.edges).edges)[1])
        return springs.rows(springs.are_parts_within(spans))

    def _within(self, where: Where) -> tuple[Ints, Floats]:
        """Nodes and forces. Springs on a selected part of an edge count in full, also at its unselected end.

        A contact counts on the selected edges, and not on those that only end at a selected point.
        """
        mesh, space = self._model.mesh, self._model.space
        springs = self._partial_springs_within(where)
        points = select_points(mesh, where, may_be_empty=bool(len(springs.nodes)))
        nodes = space.within(covered_by(mesh, where, used_points(mesh, points)))
        is_outside = ~np.isin(springs.nodes, nodes)
        parts = [
            (nodes, self._without_contacts[nodes]),
            (springs.nodes[is_outside], springs.forces(self._result.displacement)[is_outside]),
        ]
        has_edges = bool(self._result.contacts) and len(joining(mesh, points).edges) > 0
        for _, on_edges, forces in self._of_contacts():
            is_within = np.isin(on_edges, nodes)
            if has_edges:
                is_within &= is_within.all(axis=1, keepdims=True)
            parts.append((on_edges[is_within], forces[is_within]))
        return _joined(parts)
