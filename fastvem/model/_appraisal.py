"""What one solution says about the next mesh."""

import math
from functools import cached_property

import numpy as np

from fastvem._errors import place
from fastvem._types import Floats, Ints
from fastvem.model._peak_cuts import PeakCuts, peak_cuts
from fastvem.results._rings import error_weight
from fastvem.results._singular import SMOOTH
from fastvem.results._solution import Solution, crack_rings, singularities_of, state_of

_FELT = 0.1  # of the tolerance. A pin that only stops a rigid motion carries less


class Appraisal:
    """In the user's numbering.

    A force on a point has infinite energy. So the cells of the first mesh round it, and their parts, are left out.
    `error` is what must fall to the tolerance, and `shares` says which cells have it.
    """

    def __init__(self, solution: Solution, first_cells: Ints, tolerance: float) -> None:
        self.solution, self._tolerance = solution, tolerance
        state, self._singularities = state_of(solution), singularities_of(solution)
        self._layout, forces = state.layout, self._singularities.forces
        is_felt = forces.energies > (_FELT * tolerance) ** 2 * 2 * solution.strain_energy
        is_felt &= solution.relative_error > 0  # without stress, the forces are rounding
        self.forced_points = self._layout.point_order[forces.points[is_felt]]
        self.has_point_loads = bool(forces.are_loads[is_felt].any())
        self.has_point_supports = not forces.are_loads[is_felt].all()
        self.is_left_out = np.zeros(solution.mesh.n_cells, bool)
        self.error, squares = solution.relative_error, solution.error_estimate**2
        if is_felt.any():
            round_forces = self._layout.cell_order[self._singularities.cells_round(forces.points[is_felt])]
            self.is_left_out = np.isin(first_cells, first_cells[round_forces])
            squares = np.where(self.is_left_out, 0, squares)
            norm_squared = 2 * solution.cell_energy[~self.is_left_out].sum() / state.materials.greatest_thickness
            self.error = math.sqrt(squares.sum() / norm_squared) if norm_squared and self.error else 0.0
        self.reported_error = solution.relative_error if self.is_left_out.all() else self.error
        self.peak = solution.peak() if state.knows_zz else None
        self.worst_tip, self.shares = 0.0, squares / squares.sum() if squares.any() else squares
        if self.error:
            self._weigh_tips(squares)

    def _weigh_tips(self, squares: Floats) -> None:
        """A short crack has little of a body's energy. So the error of each K must meet the tolerance too."""
        state, weighted = state_of(self.solution), self.shares * self.error**2
        noise = (_FELT * self._tolerance) ** 2 * 2 * self.solution.strain_energy / state.layout.areas.sum()
        for ring in crack_rings(self.solution):
            is_stressed = not ring.refusal and 2 * state.energies[ring.cells].sum() > noise * np.pi * ring.radius**2
            if not is_stressed or self.is_left_out[self._layout.cell_order[ring.cells]].all():
                continue
            cells = self._layout.cell_order[ring.surroundings]
            errors = error_weight(state, ring) * squares[cells]
            self.worst_tip = max(self.worst_tip, errors.sum())
            if errors.sum() > self._tolerance:
                weighted[cells] = np.maximum(weighted[cells], self._tolerance * errors)
        if self.worst_tip > self._tolerance:
            self.error = max(self.error, math.sqrt(self._tolerance * self.worst_tip))
            self.shares = weighted / weighted.sum()

    @property
    def exponents(self) -> Floats:
        return self._layout.user_points(self._singularities.exponents, SMOOTH)

    @property
    def facets(self) -> Floats:
        return self._layout.cells.points[self._singularities.facets()]

    @property
    def worst_place(self) -> str:
        mesh, cell = self.solution.mesh, self.shares.argmax()
        corners = mesh.connectivity[mesh.offsets[cell] : mesh.offsets[cell + 1]]
        return place(mesh.points[corners.min()])  # the oldest is the one that the cuts close in on

    @cached_property
    def peak_cuts(self) -> PeakCuts:
        return peak_cuts(self.solution, self.peak, self._tolerance, self.is_left_out)
