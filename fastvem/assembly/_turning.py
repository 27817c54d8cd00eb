"""Rigid parts at large strain. They turn exactly, so their constraints are linearized anew at each iteration.

Points and vectors are complex numbers here, so that a rotation is a product.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastvem._errors import ModelError
from fastvem._types import Floats, Ints
from fastvem.assembly._constraints import PARALLEL, Constraints, DirichletConditions, joined
from fastvem.assembly._loads import RigidForce
from fastvem.assembly._rigid import RigidPart, spread_forces
from fastvem.assembly._supports import Supports
from fastvem.assembly._terms import BlockTangent, joined_blocks
from fastvem.element._kinematics import rigid_modes
from fastvem.mesh.curves._curves import as_complex, as_vectors
from fastvem.runtime._arrays import row_of_entries, take_rows


def can_turn(supports: Supports) -> bool:
    return any(part.motion[2] != 0 for part in supports.rigid_parts)


class _Pose(NamedTuple):
    centre: complex  # of the undeformed nodes
    shift: complex
    angle: float

    def moved(self, points: np.ndarray | complex) -> np.ndarray:
        """Their displacement."""
        return self.shift + np.expm1(1j * self.angle) * (points - self.centre)


class _RigidBody:
    """Rigid parts that move as one. Its conditions are directions · u(point) = values, and any prescribed rotation."""

    def __init__(self, parts: Sequence[RigidPart], conditions: DirichletConditions, positions: Floats) -> None:
        self.parts = parts
        self.nodes = np.unique(np.concatenate([part.nodes for part in parts]))
        self.points = as_complex(positions[self.nodes])
        self.size = float(np.abs(self.points - self.points.mean()).max())
        on_nodes = conditions.rows(np.isin(conditions.nodes, self.nodes))
        motions = np.array([part.motion for part in parts])
        of_parts, axes = np.nonzero(~np.isnan(motions[:, :2]))
        abouts = np.array([part.about for part in parts])
        self.held = as_complex(np.concatenate([abouts[of_parts], positions[on_nodes.nodes]]))
        self.directions = np.concatenate([np.eye(2)[axes], on_nodes.directions])
        rotations = motions[~np.isnan(motions[:, 2]), 2][:1]
        self.is_rotation_held = bool(len(rotations))
        self.values = np.concatenate([motions[of_parts, axes], on_nodes.values, self.size * rotations])
        self.pivot = complex((self.held if len(self.held) else self.points).mean())

    def pose(self, displacement: Floats, near: float) -> _Pose:
        """The angle is that within half a turn of `near`."""
        centre = self.points.mean()
        arms, moved = self.points - centre, as_complex(displacement[self.nodes])
        angle = np.angle(np.vdot(arms, arms + (moved - moved.mean())))
        return _Pose(centre, moved.mean(), angle + 2 * np.pi * np.round((near - angle) / (2 * np.pi)))

    def achieved(self, pose: _Pose) -> Floats:
        """Of its conditions' values."""
        along = (self.directions * as_vectors(pose.moved(self.held))).sum(axis=1)
        return np.append(along, [self.size * pose.angle] * self.is_rotation_held)

    def modes(self, pose: _Pose, points: np.ndarray) -> Floats:
        return rigid_modes(as_vectors(np.exp(1j * pose.angle) * (points - pose.centre) / self.size))


class TurningParts:
    """Those of one set of supports."""

    def __init__(self, supports: Supports) -> None:
        self._supports = supports
        self._positions = supports.space.positions
        conditions = joined([each for _, each in supports.dirichlet])
        self._bodies = []
        for indices, is_one_body in supports.multipoint.linked_parts():
            parts = [supports.rigid_parts[index] for index in indices]
            if not is_one_body:
                raise ModelError(
                    f"large strain is not supported for the rigid part {parts[0].label!r}, since it is hinged to "
                    "another or lies on a periodic side, unless every rigid part has rotation=0"
                )
            self._bodies.append(_RigidBody(parts, conditions, self._positions))
        self._body_of = np.full(len(self._positions), -1)
        for index, body in enumerate(self._bodies):
            self._body_of[body.nodes] = index
        self.angles = np.zeros(len(self._bodies))  # of the committed state

    def _poses(self, displacement: Floats) -> list[tuple[_RigidBody, _Pose]]:
        return [(body, body.pose(displacement, near)) for body, near in zip(self._bodies, self.angles, strict=True)]

    def commit(self, displacement: Floats) -> None:
        self.angles = np.array([pose.angle for _, pose in self._poses(displacement)])

    def take_over(self, former: "TurningParts | None", displacement: Floats) -> None:
        """From the supports of the load case before."""
        if former is not None and np.array_equal(former._body_of, self._body_of):
            self.angles = former.angles
        for body, pose in self._poses(displacement):
            if np.abs(pose.moved(body.points) - as_complex(displacement[body.nodes])).max() > 1e-8 * body.size:
                raise ModelError(
                    f"at large strain, {body.parts[0].label!r} cannot become rigid after it has been deformed: make it "
                    "rigid in all load cases"
                )

    def achieved(self, displacement: Floats) -> list[Floats]:
        return [body.achieved(pose) for body, pose in self._poses(displacement)]

    def set_gaps(self, displacement: Floats, start: list[Floats], share: float, factor: float, gaps: Floats) -> None:
        """The small rigid motions that lead a share of the way from `start` to a factor times the values."""
        for (body, pose), before in zip(self._poses(displacement), start, strict=True):
            missing = before + share * (factor * body.values - before) - body.achieved(pose)
            rows = np.einsum("ki,kij->kj", body.directions, body.modes(pose, body.held))
            rows = np.vstack([rows, *[[0, 0, 1]] * body.is_rotation_held])
            motion = np.linalg.lstsq(rows, missing, rcond=PARALLEL)[0] if len(rows) else np.zeros(3)
            gaps[body.nodes] = body.modes(pose, body.points) @ motion

    def advanced(self, displacement: Floats, change: Floats) -> Floats:
        """Their sum, in which each small rotation becomes a true one about the body's pivot."""
        total = displacement + change
        for body, pose in self._poses(displacement):
            arms = np.exp(1j * pose.angle) * (body.points - pose.centre)
            small = as_complex(change[body.nodes])
            turn = np.vdot(arms, small - small.mean()).imag / np.vdot(arms, arms).real
            to_pivot = np.exp(1j * pose.angle) * (body.pivot - pose.centre)
            shift = pose.moved(body.pivot) + small.mean() + 1j * turn * to_pivot
            total[body.nodes] = as_vectors(_Pose(body.pivot, shift, pose.angle + turn).moved(body.points))
        return total

    def _moved(self, displacement: Floats, nodes: Ints, point: Floats) -> tuple[Floats, float]:
        """The displacement of a point of the body with these nodes, and the body's angle."""
        index = self._body_of[nodes[0]]
        pose = self._bodies[index].pose(displacement, self.angles[index])
        return as_vectors(pose.moved(complex(*point))), pose.angle

    def supports_at(self, displacement: Floats) -> Supports:
        """On the deformed body, with all prescribed values 0."""
        supports = self._supports
        parts = tuple(
            part._replace(
                about=part.about + self._moved(displacement, part.nodes, part.about)[0], motion=0 * part.motion
            )
            for part in supports.rigid_parts
        )
        return replace(
            supports,
            dirichlet=tuple((label, each._replace(values=0 * each.values)) for label, each in supports.dirichlet),
            periodic_pairs=supports.periodic_pairs._replace(jumps=0 * supports.periodic_pairs.jumps),
            rigid_parts=parts,
            deformed_positions=self._positions + displacement,
        )

    def motions(self, displacement: Floats) -> Floats:
        """(parts, 3): ux, uy and the rotation."""
        return np.array(
            [np.append(*self._moved(displacement, part.nodes, part.about)) for part in self._supports.rigid_parts]
        )

    def force_change(self, force: RigidForce, displacement: Floats) -> Floats:
        """Its nodal forces, less those on the undeformed body."""
        nodes, about, resultant = force
        moved = about + self._moved(displacement, nodes, about)[0]
        before = spread_forces(self._positions[nodes], about, resultant)
        return spread_forces(self._positions[nodes] + displacement[nodes], moved, resultant) - before

    def as_rigid_forces(self, forces: Floats, displacement: Floats) -> list[RigidForce]:
        """Their resultant on each body, which keeps its moment as that turns. They are spread anew, in place."""
        resultants = []
        for body in self._bodies:
            moved = self._positions[body.nodes] + displacement[body.nodes]
            total = np.einsum("kij,ki->j", rigid_modes(moved - moved.mean(axis=0)), forces[body.nodes])
            resultants.append(RigidForce(body.nodes, self._positions[body.nodes].mean(axis=0), total))
            forces[body.nodes] = spread_forces(self._positions[body.nodes], *resultants[-1][1:])
        return resultants

    def stiffness(
        self, displacement: Floats, residual: Floats, forces: Sequence[RigidForce], constraints: Constraints
    ) -> BlockTangent:
        """On the independent DOFs. Forces that pull a body's points away from its pivot resist its rotation."""
        of_bodies = []
        for index, (body, pose) in enumerate(self._poses(displacement)):
            turn = np.exp(1j * pose.angle)
            pull = np.vdot(turn * (body.points - body.pivot), as_complex(residual[body.nodes])).real
            for nodes, about, (fx, fy, _) in (each for each in forces if self._body_of[each.nodes[0]] == index):
                pull += np.vdot(turn * (complex(*about) - as_complex(self._positions[nodes]).mean()), fx + 1j * fy).real
            arms = turn * (body.points - pose.centre)
            offsets, entries = take_rows(constraints.T.indptr, np.searchsorted(constraints.nodes, body.nodes))
            of_nodes = as_vectors(1j * arms / np.vdot(arms, arms).real)[row_of_entries(offsets)]
            by_dofs = np.zeros((len(constraints.nodes), 2))  # the derivative of the angle
            np.add.at(
                by_dofs, constraints.T.indices[entries], np.einsum("ki,kij->kj", of_nodes, constraints.T.data[entries])
            )
            used = np.flatnonzero(by_dofs.any(axis=1))
            blocks = pull * np.einsum("ai,bj->abij", by_dofs[used], by_dofs[used])
            of_bodies.append(BlockTangent.on_edges(constraints.nodes[used][None], blocks[None]))
        return joined_blocks(of_bodies)
