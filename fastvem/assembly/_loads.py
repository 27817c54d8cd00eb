"""Sums the loads of one case into nodal forces."""

from typing import NamedTuple

import numpy as np

from fastvem._types import Floats, Ints
from fastvem.assembly._unknowns import EdgeSamples, Unknowns
from fastvem.element._cell_materials import CellMaterials
from fastvem.element._loads import add_cell_forces, add_stress_forces


class EdgeForces(NamedTuple):
    nodes: Ints  # (k, n): along each edge
    forces: Floats  # (k, n, 2)
    unresolved: Floats  # (k,): the mean square of the load that the nodes do not feel, as a force on the whole edge


class Loading(NamedTuple):
    """All that acts in one load case."""

    forces: Floats  # the thermal ones included
    temperature: Floats | None
    # Parts of the forces, as the error estimate needs them.
    edge_loads: tuple[EdgeForces, ...] = ()
    body_forces: Floats | None = None  # the resultant on each cell
    # How far functions stray inside each cell from their value at its centroid, as a root mean square.
    temperature_spread: Floats | None = None
    body_force_spread: Floats | None = None


class LoadSum:
    """Takes loads one by one. Cells are in the inner numbering, and none is listed twice in a call."""

    def __init__(self, unknowns: Unknowns, materials: CellMaterials) -> None:
        self.unknowns, self._materials = unknowns, materials
        self._forces = np.zeros(unknowns.positions.shape)
        self._edge_loads: list[EdgeForces] = []
        self._body_forces: Floats | None = None
        self._body_force_spread: Floats | None = None
        self._temperature: Floats | None = None
        self._temperature_spread: Floats | None = None

    def add_forces(self, nodes: Ints, forces: Floats) -> None:
        np.add.at(self._forces, nodes, forces)

    def add_traction(self, samples: EdgeSamples, traction_times_length: Floats) -> None:
        """(k, g, 2): the traction at the samples, times the length of the whole edge."""
        load = self._materials.thickness * traction_times_length
        forces = (samples.shapes * samples.weights[:, None]) @ load
        # ∫ t·t less ∫ Pt·Pt, where P projects on the shape functions, is ∫ |t − Pt|².
        of_all = (samples.weights * (load**2).sum(axis=2)).sum(axis=1)
        of_projection = self.unknowns.edge_rule.mean_squares(forces)
        unresolved = np.where(of_all > (1 + 1e-10) * of_projection, of_all - of_projection, 0)
        self._edge_loads.append(EdgeForces(samples.nodes, forces, unresolved))
        self.add_forces(samples.nodes, forces)

    def add_body_force(self, cells: Ints | slice, per_volume: Floats, spread: Floats | None) -> None:
        volumes = self._materials.thickness * self.unknowns.layout.areas[cells]
        self._body_forces = self._added(self._body_forces, cells, per_volume * volumes[:, None])
        if spread is not None:
            self._body_force_spread = self._added(self._body_force_spread, cells, spread)

    def add_temperature(self, cells: Ints | slice, change: Floats, spread: Floats | None) -> None:
        self._temperature = self._added(self._temperature, cells, change)
        if spread is not None:
            self._temperature_spread = self._added(self._temperature_spread, cells, spread)

    def _added(self, total: Floats | None, cells: Ints | slice, values: Floats) -> Floats:
        if total is None:
            total = np.zeros((len(self._materials.index), *values.shape[1:]))
        total[cells] += values
        return total

    def total(self) -> Loading:
        forces, materials, cells = self._forces.copy(), self._materials, self.unknowns.of_cells
        if self._body_forces is not None:
            add_cell_forces(forces, cells, self._body_forces)
        if self._temperature is not None:
            thermal_stress = materials.stress(materials.thermal_strain(self._temperature))
            add_stress_forces(forces, cells, materials.thickness * thermal_stress)
        return Loading(
            forces,
            self._temperature,
            tuple(self._edge_loads),
            self._body_forces,
            self._temperature_spread,
            self._body_force_spread,
        )
