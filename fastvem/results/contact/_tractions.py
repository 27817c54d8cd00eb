"""The pressure and the shear of one contact, and its forces on the edges of both sides."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from fastvem._types import Complexes, Flags, Floats, Ints
from fastvem.assembly._loads import EdgeForces, InterpolationErrors
from fastvem.assembly.contact._pairs import PairResult
from fastvem.mesh.curves._curves import as_complex, as_vectors
from fastvem.results.fields._stored_fields import cell_means
from fastvem.runtime._arrays import lowest_linked

if TYPE_CHECKING:
    from fastvem.results.fields._state import State

_LOADED = 1e-3  # of the mean pressure
_ROUNDING = 1e-9  # of the forces that the greatest displacement would make


def nodal_forces(result: PairResult, forces: Complexes | None = None) -> list[Floats]:
    """(k, n, 2) on the edges of each side. By default those of the state."""
    forces = result.state.total_forces if forces is None else forces
    return [
        as_vectors(sign * side.weights.T @ forces).reshape(*side.nodes.shape, 2)
        for sign, side in zip((1, -1), result.pair.sides, strict=False)
    ]


class Tractions:
    """At the contact points."""

    def __init__(self, state: State, result: PairResult) -> None:
        self._state = state
        self.result = result
        self.pair, self.points, self.at_points = result.pair, result.pair.points, result.state

    @cached_property
    def areas(self) -> Floats:
        """On the deformed body at large strain."""
        state, side = self._state, self.pair.sides[0]
        if not state.materials.has_large_strain:
            return self.points.areas
        rule = state.space.edge_rule
        before, after = (each[side.nodes] for each in (state.space.positions, state.deformed_positions))
        speeds = [np.abs(as_complex(rule.along(each, rule.node_places[None])[1])) for each in (before, after)]
        ratios = speeds[1] / speeds[0]
        if state.materials.is_axisymmetric:
            is_on_axis = before[..., 0] <= 1e-6 * speeds[0]
            ratios *= np.where(is_on_axis, ratios, after[..., 0] / np.where(is_on_axis, 1, before[..., 0]))
        elif state.materials.plane == "stress":
            assert state.result.body is not None
            stretches = cell_means(state.space.elements, state.result.body.stretch, state.areas).ravel()
            ratios *= stretches[state.layout.sides_of(side.face.edges)[:, :1]]
        return self.points.areas * (side.weights @ ratios.ravel())

    def _completed(self, values: Floats) -> Floats:
        """On the axis, at a support and at a crack's tip, the traction is extrapolated along the edge."""
        is_unknown = self.result.is_held | (self.points.areas == 0)
        is_touching = self.at_points.gaps.is_facing & (
            self.at_points.is_closed | self.is_tip | (self.at_points.gaps.sizes < 1e-6 * self.points.lengths)
        )
        places = self._state.space.edge_rule.node_places
        weights = np.linalg.inv(np.vander(places[1:])).T @ np.vander([0.0], len(places) - 1)[0]
        completed = values.copy()
        for numbers in self.points.of_edges, self.points.of_edges[:, ::-1]:
            numbers = numbers[
                (numbers[:, 0] >= 0) & is_unknown[numbers[:, 0]] & ~is_unknown[numbers[:, 1:]].any(axis=1)
            ]
            is_loaded = is_touching[numbers[:, 0]] | (self.points.areas[numbers[:, 0]] == 0)
            completed[numbers[:, 0]] = is_loaded * (values[numbers[:, 1:]] @ weights)
        return completed

    def _per_area(self, forces: Floats) -> Floats:
        return self._completed(np.divide(forces, self.areas, out=np.zeros(len(forces)), where=self.areas > 0))

    @cached_property
    def is_tip(self) -> Flags:
        """The points that belong to both faces of a crack."""
        slave, master = self.pair.sides[0], self.pair.sides[-1]
        is_shared = np.isin(slave.nodes, master.nodes).ravel() * (slave is not master)
        return self.result.is_held & (slave.weights @ is_shared.astype(float) > 0.5)

    @cached_property
    def pressure(self) -> Floats:
        return self._per_area(self.at_points.normal_forces).clip(0)

    @cached_property
    def shear(self) -> Floats:
        limits = self.pair.friction * self.pressure
        return self._per_area(self.at_points.shear_forces).clip(-limits, limits)

    @cached_property
    def edge_forces(self) -> list[EdgeForces]:
        at_points = self.at_points
        at_tips = (self.pressure * at_points.gaps.normals + self.shear * at_points.gaps.tangents) * self.areas
        forces = nodal_forces(self.result, np.where(self.is_tip, at_tips, at_points.total_forces))
        return [
            EdgeForces(side.nodes, each, np.zeros(len(each)))
            for side, each in zip(self.pair.sides, forces, strict=True)
        ]

    @property
    def force(self) -> Floats:
        """The total on the slave."""
        return self.edge_forces[0].forces.sum(axis=(0, 1))

    @cached_property
    def is_loaded(self) -> Flags:
        forces, state = self.at_points.normal_forces, self._state
        moved = max(np.abs(state.displacement).max(), (state.result.greatest_work / self.points.stiffness.max()) ** 0.5)
        if not forces.sum() > _ROUNDING * self.points.stiffness.min() * moved:
            return np.zeros(len(forces), bool)
        return self.pressure > _LOADED * np.average(self.pressure, weights=forces)

    @cached_property
    def zones(self) -> Ints:
        """A number for each point, which the loaded neighbours share."""
        links = self.points.links
        return lowest_linked(links[self.is_loaded[links].all(axis=1)], len(self.is_loaded))

    @cached_property
    def penetrations(self) -> InterpolationErrors:
        """Between the contact points. The elements miss that part of the prescribed shape."""
        state, face = self._state, self.pair.sides[0].face
        depths = self.pair.penetrations(
            state.space, state.result.displacement, self.at_points, state.materials.has_large_strain
        )
        depths[depths < 1e-13 * np.abs(face.surface.ends).max()] = 0
        return InterpolationErrors(face.edges, depths**2, depths * state.space.order / face.surface.lengths)
