"""The rigid motions that only contact restrains: those of bodies without supports, and of obstacles under a force."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastvem._errors import ModelError
from fastvem._types import Complexes, Flags, Floats, Ints
from fastvem.assembly._constraints import independent_dofs
from fastvem.assembly._supports import Supports
from fastvem.assembly.contact._obstacle import ObstaclePair
from fastvem.mesh.curves._curves import as_complex, as_vectors

_UNHELD = 1e-7  # of a motion: what the contact points see of it
_SLIDING = 3e-3  # of its relative motion there: what is across the surfaces. Rounded mesh points give less
_AT_REST = 3 * _SLIDING  # so much of a sliding motion may pass to the bodies that it slides on
_HOLLOW = 0.2  # 1 for a hole, and 0 for a flat face


def _is_halved(pair: ObstaclePair, supports: Supports, across: complex) -> bool:
    """Whether a line of symmetry along the force meets the obstacle. It bounds the mesh, or the face ends on it."""
    nodes, direction = supports.constraints.nodes, as_vectors(np.array(across))
    nodes = nodes[np.abs(supports.held_at(nodes) - np.outer(direction, direction)).max(axis=(1, 2)) < 1e-6]
    of_all = supports.space.positions @ direction
    is_mirror = np.isin(nodes, pair.sides[0].nodes[:, [0, -1]])
    for bound in of_all.min(), of_all.max():
        is_on_bound = np.abs(of_all[nodes] - bound) < 1e-6 * np.ptp(of_all)
        is_mirror |= is_on_bound & (is_on_bound.sum() > 1)
    sideways = of_all[nodes[is_mirror]]
    extent = (pair.outline.ends * np.conj(across)).real
    return bool((np.abs(sideways - (extent.max() + extent.min()) / 2) < 0.501 * np.ptp(extent)).any())


def _is_hollow(pair: ObstaclePair) -> bool:
    points = pair.points
    arms = points.positions - np.average(points.positions, weights=points.lengths)
    return bool(points.lengths @ (arms * points.normals.conj()).real < -_HOLLOW * points.lengths @ np.abs(arms))


def free_directions(pair: ObstaclePair, supports: Supports) -> tuple[list[complex], complex | None]:
    """Those in which an obstacle follows its force; and any across it in which we hold it, and the user has not.

    It is free sideways too if friction or a hole can hold it there, but not in a half model.
    """
    if not pair.force.any():
        return [], None
    along = complex(*pair.force) / np.hypot(*pair.force)
    if not np.isnan(pair.motion).all() or supports.axis is not None or _is_halved(pair, supports, 1j * along):
        return [along], None
    return ([along, 1j * along], None) if pair.friction or _is_hollow(pair) else ([along], 1j * along)


def _null_space(matrix: Floats, limit: float) -> Floats:
    values, vectors = np.linalg.eigh(matrix.T @ matrix)
    return vectors[:, values < limit**2]


class FloatingMotions:
    """Combinations of them are columns: first the bodies' free motions, and then the obstacles'."""

    def __init__(
        self, supports: Supports, nodes: Ints, coupling: Any, of_obstacles: Complexes, lengths: Floats
    ) -> None:
        """`coupling` gives the relative displacement of the contact points from that of the nodes.

        `of_obstacles` (points, k) is that under each of the obstacles' motions.
        """
        self._bodies = supports.free_motions
        self._at_nodes = self._bodies.at(nodes)
        self._nodes = nodes
        self._of_bodies = self._at_nodes.shape[2]
        self._roots = np.sqrt(lengths / lengths.sum())[:, None]
        relative = np.column_stack([coupling @ as_complex(self._at_nodes.swapaxes(1, 2)), of_obstacles])
        # Two bodies that turn together seem to slide, by the angle times their distance. That does not hold them.
        distances = (coupling @ as_complex(supports.space.positions[nodes])) * (np.abs(coupling.sum(axis=1)) < 0.5)
        angles = abs(coupling) @ self._bodies.rotations_at(nodes) / abs(coupling).sum(axis=1).clip(1)[:, None]
        strained = relative - 1j * distances[:, None] * np.pad(angles, [(0, 0), (0, of_obstacles.shape[1])])
        # In this basis each motion has a relative displacement of about 1, as a root mean square over the points.
        stacked = np.concatenate([self._roots * strained.real, self._roots * strained.imag])
        padding = np.zeros((max(stacked.shape[1] - len(stacked), 0), stacked.shape[1]))
        _, sizes, combinations = np.linalg.svd(np.concatenate([stacked, padding]), full_matrices=False)
        is_held = sizes > _UNHELD
        self.unheld = self._bodies.combined(combinations[~is_held, : self._of_bodies].T)
        self._combinations = combinations[is_held].T / sizes[is_held]
        self._relative = relative @ self._combinations

    @property
    def count(self) -> int:
        return self._combinations.shape[1]

    def pins(self) -> tuple[Ints, Complexes]:
        """As many nodes and directions as the bodies have motions."""
        if not self._of_bodies:
            return np.empty(0, np.int64), np.empty(0, complex)
        chosen, axes = independent_dofs(self._at_nodes.reshape(-1, 2, self._of_bodies))
        return self._nodes[chosen], 1j**axes

    def _sliding(self, normals: Complexes, is_facing: Flags, is_rough: Flags) -> Floats:
        local = self._roots * self._relative * normals.conj()[:, None]
        return _null_space(np.concatenate([local.real[is_facing], local.imag[is_facing & is_rough]]), _SLIDING)

    def split(self, normals: Sequence[Complexes], is_facing: Flags, is_rough: Flags) -> tuple[Floats, int]:
        """An orthonormal basis whose first so many motions only slide along frictionless surfaces.

        `normals` are those of the contact, and those of the other surface. By the second a round body is free to
        turn, though its polygon would roll.
        """
        sliding, turning = (self._sliding(each, is_facing, is_rough) for each in normals)
        rotations = self._bodies.combined(self._combinations[: self._of_bodies] @ turning).rotations
        if turning.size and rotations.size:
            _, sizes, combinations = np.linalg.svd(rotations, full_matrices=False)
            sliding = np.column_stack([sliding, turning @ combinations[sizes > 0.1].T])
        values, basis = np.linalg.eigh(-sliding @ sliding.T)
        return basis, int((values < -1e-3).sum())

    def weights(self, basis: Floats) -> Complexes:
        """(points, k): the amount of each motion in a relative displacement w is Re Σ w̄ times these."""
        return self._roots**2 * (self._relative @ basis)

    def imbalance(self, basis: Floats, forces: Floats, on_obstacles: Floats) -> tuple[float, Floats]:
        """The share of the loads that acts along some motions, and the motion that it drives."""
        combinations = self._combinations @ basis
        of_bodies, of_obstacles = np.split(combinations, [self._of_bodies])
        work, most = self._bodies.combined(of_bodies).work(forces, _AT_REST)
        of_obstacles = of_obstacles * (np.abs(of_obstacles) > _AT_REST)
        work = work + on_obstacles @ of_obstacles
        most = most + np.linalg.norm(on_obstacles) * np.linalg.norm(of_obstacles, axis=0)
        return float((np.abs(work) / most.clip(1e-300)).max()), basis @ work

    def described(self, motion: Floats) -> str:
        combination = self._combinations @ motion
        of_bodies, of_obstacles = np.split(combination / np.abs(combination).max(), [self._of_bodies])
        if np.abs(of_obstacles).max(initial=0) > 0.999:
            return "nothing holds an obstacle against its force, or it is so small that it passes between two nodes"
        return self._bodies.combined(of_bodies[:, None]).description()

    def refuse_unheld(self, *, may_be_relieved: bool) -> None:
        if description := self.unheld.description():
            advice = (
                ". An obstacle under a force moves with it, unless you give the ux or uy across that force"
                if len(self._combinations) > self._of_bodies
                else ". If the whole assembly is meant to be free, use inertia_relief" * may_be_relieved
            )
            raise ModelError(f"{description}, even with all its contacts closed; add supports{advice}")
