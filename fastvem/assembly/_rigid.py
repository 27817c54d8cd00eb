"""Rigid parts, and the motions that their supports and their joints leave them."""

from typing import NamedTuple

import numpy as np

from fastvem._errors import ModelError
from fastvem._types import Floats, Ints
from fastvem.assembly._constraints import PARALLEL, DirichletConditions, independent_dofs
from fastvem.element._kinematics import rigid_modes
from fastvem.runtime._limits import check_memory


class RigidPart(NamedTuple):
    label: str
    nodes: Ints  # those at the mesh's points come first
    point_count: int
    cells: Ints  # that lie within it
    about: Floats
    motion: Floats  # ux, uy and rotation at `about`; NaN where it is free


def key_of(indices: Ints) -> bytes:
    """Finds a rigid part in a dict, by its points or its nodes."""
    return indices.astype(np.int64).tobytes()


def _centred(positions: Floats, about: Floats, weights: Floats | None = None) -> tuple[Floats, Floats, float]:
    """Arms from their own mean, that mean from `about`, and the mean square of the arms."""
    centre = np.average(positions, axis=0, weights=weights)
    arms = positions - centre
    return arms, centre - about, float(np.average((arms**2).sum(axis=1), weights=weights))


def spread_forces(positions: Floats, about: Floats, resultant: Floats, weights: Floats | None = None) -> Floats:
    """The least forces at the positions with this resultant (fx, fy, moment). With weights, they are per weight."""
    arms, (x, y), square = _centred(positions, about, weights)
    fx, fy, moment = resultant / (len(arms) if weights is None else weights.sum())
    return rigid_modes(arms) @ [fx, fy, (moment - x * fy + y * fx) / square]


def fitted_motion(positions: Floats, about: Floats, displacement: Floats) -> Floats:
    """ux, uy and rotation, by least squares."""
    arms, (x, y), square = _centred(positions, about)
    ux, uy = mean = displacement.mean(axis=0)
    rotation = (rigid_modes(arms)[..., 2] * (displacement - mean)).sum() / (len(arms) * square)
    return np.array([ux + rotation * y, uy - rotation * x, rotation])


class ReducedMotion(NamedTuple):
    """u = values + weights · (the independent DOFs), at each of a linkage's nodes."""

    values: Floats
    weights: Floats  # (k, 2, f)
    leaders: Ints  # (f,): the node of each independent DOF, by its place in the linkage
    axes: Ints


def _null_space(rows: Floats) -> Floats:
    squares, vectors = np.linalg.eigh(rows.T @ rows)
    return vectors[:, squares <= PARALLEL**2 * max(squares[-1], 1)]


class Linkage:
    """Rigid parts that share nodes, or are tied across periodic sides. Most are one part.

    Each part has three motions: its centre's, and a rotation times its size. Rows of conditions act on them all.
    """

    def __init__(self, parts: list[RigidPart], positions: Floats, leaders: Ints, shifts: Floats) -> None:
        """For each node of each part, u = u(leader) + shift across periodic sides."""
        self.parts = parts
        self._count = 3 * len(parts)
        # The modes of all nodes are dense, and are held twice while they are joined.
        check_memory(32.0 * len(leaders) * self._count, f"{len(parts):,} rigid parts that touch each other", ModelError)
        modes = []
        reference_rows = []  # they give ux, uy and the rotation at each part's `about`
        for index, part in enumerate(parts):
            arms, from_about, square = _centred(positions[part.nodes], part.about)
            size = np.sqrt(square)
            columns = np.eye(3, self._count, 3 * index)
            modes.append(rigid_modes(arms / size) @ columns)
            reference_rows.append(np.vstack([rigid_modes(-from_about[None] / size)[0], [0, 0, 1 / size]]) @ columns)
        at_nodes = np.concatenate(modes)
        motions = np.concatenate([part.motion for part in parts])
        self._is_held = ~np.isnan(motions)
        self._scales = np.linalg.norm(np.concatenate(reference_rows)[self._is_held], axis=1)
        self._prescribed_rows = np.concatenate(reference_rows)[self._is_held] / self._scales[:, None]
        self._prescribed_values = motions[self._is_held] / self._scales

        self.nodes, first, slots = np.unique(leaders, return_index=True, return_inverse=True)
        self._modes = at_nodes[first]
        self._shifts = -shifts[first]
        again = np.setdiff1d(np.arange(len(leaders)), first)
        self._joint_rows = (at_nodes[again] - self._modes[slots[again]]).reshape(-1, self._count)
        self._joint_values = (shifts[again] + self._shifts[slots[again]]).ravel()
        is_point = np.concatenate([np.arange(len(part.nodes)) < part.point_count for part in parts])
        self._points = np.unique(slots[is_point])

    @property
    def is_held(self) -> bool:
        """By a part's own ux, uy or rotation."""
        return bool(self._is_held.any())

    @property
    def has_hinges(self) -> bool:
        return _null_space(self._joint_rows).shape[1] > 3

    def _dirichlet_rows(self, conditions: DirichletConditions) -> tuple[Floats, Floats]:
        slots = np.searchsorted(self.nodes, conditions.nodes)
        rows = (conditions.directions[:, None] @ self._modes[slots])[:, 0]
        return rows, conditions.values - (conditions.directions * self._shifts[slots]).sum(axis=1)

    def reduced_motion(self, conditions: DirichletConditions, noise: float) -> ReducedMotion:
        """`conditions` are those on its nodes. QR with pivoting picks independent DOFs that lie far apart."""
        dirichlet_rows, dirichlet_values = self._dirichlet_rows(conditions)
        rows = np.concatenate([self._prescribed_rows, self._joint_rows, dirichlet_rows])
        values = np.concatenate([self._prescribed_values, self._joint_values, dirichlet_values])
        motion = np.linalg.lstsq(rows, values, rcond=PARALLEL)[0]
        if (np.abs(rows @ motion - values) > noise + 1e-9 * np.abs(values).max(initial=0)).any():
            names = " and ".join(dict.fromkeys(repr(part.label) for part in self.parts))
            raise ModelError(f"conflicting supports on {names}: no rigid motion meets all that is prescribed there")
        moved = self._modes @ motion + self._shifts
        basis = self._modes @ _null_space(rows)
        if not (free := basis.shape[2]):
            return ReducedMotion(moved, basis, self.nodes[:0], self.nodes[:0])
        chosen, axes = independent_dofs(basis[self._points])
        leaders = self._points[chosen]
        weights = basis @ np.linalg.inv(basis[leaders, axes])
        weights[leaders, axes] = np.eye(free)
        return ReducedMotion(moved - weights @ moved[leaders, axes], weights, leaders, axes)

    def distributed(self, conditions: DirichletConditions, forces: Floats) -> tuple[Floats, Floats]:
        """Of the forces on its nodes: what each Dirichlet condition takes, and (parts, 3) each prescribed motion.

        A prescribed motion takes what it can, and then a joint. Dirichlet conditions take the rest.
        """
        total = np.einsum("kij,ki->j", self._modes, forces)
        dirichlet_rows = self._dirichlet_rows(conditions)[0]
        unheld = _null_space(np.concatenate([self._prescribed_rows, self._joint_rows]))
        by_conditions = _least_norm(dirichlet_rows @ unheld, total @ unheld)
        unjoined = _null_space(self._joint_rows)
        by_parts = np.zeros(self._count)
        by_parts[self._is_held] = _least_norm(
            self._prescribed_rows @ unjoined, (total - by_conditions @ dirichlet_rows) @ unjoined
        )
        by_parts[self._is_held] /= self._scales
        return by_conditions, by_parts.reshape(-1, 3)


def _least_norm(rows: Floats, total: Floats) -> Floats:
    """The least multiples of rows, which are about 1 long, that add up to the total."""
    left, sizes, right = np.linalg.svd(rows, full_matrices=False)
    is_in_range = sizes > PARALLEL
    return left[:, is_in_range] @ (right[is_in_range] @ total / sizes[is_in_range])
