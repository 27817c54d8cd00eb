"""The fields of a Solution, as arrays in the user's numbering and at any points."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fastvem._errors import ModelError
from fastvem._types import Floats, Place
from fastvem.materials._user import UserDefined
from fastvem.results.fields._measures import point_stresses, principal_angles, tresca, zz_of
from fastvem.results.fields._polar import checked_centre, polar_stress
from fastvem.results.fields._state import Probe, State, probed
from fastvem.results.fields._stored_fields import sums_over_cells
from fastvem.results.fields._yield_surface import require_plasticity
from fastvem.runtime._arrays import read_only


class SolutionFields:
    def __init__(self, state: State) -> None:
        self.mesh = state.model.mesh
        self._state = state
        self._layout = state.space.layout

    def _on_points(self, values: Floats, unused: float = 0.0) -> Floats:
        return read_only(self._layout.user_points(values, unused))

    def _on_points_and_centres(self, values: Floats, probe: Probe) -> Floats:
        """At higher orders a point inside a cell, such as the ninth node of a quadrilateral, gets its value too."""
        values = self._layout.user_points(values)
        if self._state.space.has_edge_nodes and len(unused := np.flatnonzero(self._layout.point_rank < 0)):
            values[unused] = np.nan_to_num(self._probed(self.mesh.points[unused], probe))
        return read_only(values)

    def _on_cells(self, values: Floats) -> Floats:
        return read_only(self._layout.user_cells(values))

    def _greatest_at_points(self, at_corners: Floats, probe: Probe) -> Floats:
        """Of a field that is not negative."""
        at_points = np.zeros((len(self._layout.cells.points), 1))
        np.maximum.at(at_points[:, 0], self._layout.cells.connectivity, at_corners)
        return self._on_points_and_centres(at_points, probe)[:, 0]

    def _point_stresses(self, at_corners: Floats) -> Floats:
        return point_stresses(self._layout, at_corners, self._state.materials.knows_zz)

    def _probed(self, points: ArrayLike, values_in: Probe) -> Floats:
        try:
            queries = np.asarray(points, dtype=np.float64)
        except (TypeError, ValueError):
            raise ModelError("points must be an array of real numbers, of shape (k, 2)") from None
        if queries.shape[-1:] != (2,):
            raise ModelError(f"points must have the shape (k, 2), not {queries.shape}")
        listed = queries.reshape(-1, 2)
        values = probed(values_in, listed, *self._state.locator.locate(listed))
        return values.reshape(*queries.shape[:-1], values.shape[1])

    @cached_property
    def displacement(self) -> Floats:
        """(n_points, 2): the displacement of each point.

        A point that no cell uses has the value 0, unless it lies inside a cell of order 2 or higher.
        """
        return self._on_points_and_centres(self._state.displacement, self._state.displacement_in)

    def displacement_at(self, points: ArrayLike) -> Floats:
        """Return the displacement (k, 2) at any `points` (k, 2). It is NaN outside the body.

        >>> solution.displacement_at([(3.1, 0.4), (5, 0)]).round(6).tolist()
        [[0.00155, -6e-05], [nan, nan]]
        """
        return self._probed(points, self._state.displacement_in)

    @cached_property
    def strain(self) -> Floats:
        """(n_cells, 3): the mean strain in each cell, as xx, yy and engineering xy.

        It includes the thermal and initial strain. At large strain it is the logarithmic strain, in the same axes as
        the stress.
        """
        return self._on_cells(self._state.strain)

    @cached_property
    def stress(self) -> Floats:
        """(n_cells, 3): the mean stress in each cell, as xx, yy and xy."""
        return self._on_cells(self._state.stress)

    @cached_property
    def stress_zz(self) -> Floats:
        """(n_cells,): the mean σ_zz in each cell. It is the hoop stress in axisymmetry, and 0 in plane stress."""
        self._state.materials.require_zz("stress_zz")
        return self._on_cells(zz_of(self._state.stress_with_zz))

    @cached_property
    def von_mises(self) -> Floats:
        """(n_cells,): the von Mises stress of each cell's mean stress, including σ_zz."""
        self._state.materials.require_zz()
        return self._on_cells(self._state.measures[:, 0])

    @cached_property
    def tresca(self) -> Floats:
        """(n_cells,): the Tresca stress of each cell, which is twice the greatest shear stress.

        It equals the greatest minus the least of all three principal stresses.
        """
        self._state.materials.require_zz("tresca")
        return self._on_cells(tresca(self._state.stress_with_zz))

    def polar_stress(self, about: Place = None) -> Floats:
        """Return the radial and hoop components (n_cells, 2) of `stress`, at the centroids.

        Args:
            about: the centre (x, y). You may leave it out if the mesh has a circle that is centred on the origin. Do
                not give it in axisymmetry, where the centre is the axis.

        >>> solution.polar_stress(about=(0, 0.25))[0].round(6).tolist()
        [100.0, 0.0]
        """
        centre = checked_centre(self.mesh, self._state.materials.is_axisymmetric, about)
        centroids = self._state.deformed(np.arange(self.mesh.n_cells), self._layout.centroids)
        return self._on_cells(polar_stress(self._state.stress_with_zz, centroids, centre))

    @cached_property
    def principal_stress(self) -> Floats:
        """(n_cells, 2): the greater and the lesser in-plane principal stress of each cell.

        In axisymmetry they are the greatest and the least of all three, so either may be the hoop stress.
        """
        return self._on_cells(self._state.measures[:, 1:])

    @cached_property
    def principal_angle(self) -> Floats:
        """(n_cells,): the angle in degrees from x to the direction of the greater in-plane principal stress."""
        return read_only(principal_angles(self.stress))

    @cached_property
    def nodal_stress(self) -> Floats:
        """(n_points, 3): the stress at each point, recovered from the cells round that point.

        Where materials meet, the value is the stress on the most highly stressed side.
        """
        at_points = self._point_stresses(self._state.corner_stress)[:, :3]
        return self._on_points_and_centres(np.ascontiguousarray(at_points), self._state.stress_in)

    @cached_property
    def nodal_stress_zz(self) -> Floats:
        """(n_points,): the recovered σ_zz. Where materials meet, it is from the same side as `nodal_stress`."""
        self._state.materials.require_zz("stress_zz")
        at_points = zz_of(self._point_stresses(self._state.corner_stress))[:, None]
        return self._on_points_and_centres(at_points, self._state.stress_zz_in)[:, 0]

    @cached_property
    def _nodal_measures(self) -> Floats:
        return self._on_points_and_centres(self._state.point_measures, self._state.measures_in)

    @cached_property
    def nodal_von_mises(self) -> Floats:
        """(n_points,): the recovered von Mises stress, including σ_zz.

        Where materials meet, it is the greatest value of all sides.
        """
        self._state.materials.require_zz()
        return read_only(self._nodal_measures[:, 0].copy())

    @cached_property
    def nodal_tresca(self) -> Floats:
        """(n_points,): the recovered Tresca stress. Where materials meet, it is the greatest value of all sides."""
        state = self._state
        state.materials.require_zz("tresca")
        return self._greatest_at_points(
            tresca(state.corner_stress), lambda *at: tresca(state.stress_with_zz_in(*at))[:, None]
        )

    def nodal_polar_stress(self, about: Place = None) -> Floats:
        """Return the radial and hoop components (n_points, 2) of `nodal_stress`. `about` is as in `polar_stress`."""
        centre = checked_centre(self.mesh, self._state.materials.is_axisymmetric, about)
        stress = self.nodal_stress if centre else np.column_stack([self.nodal_stress, self.nodal_stress_zz])
        moved = self.displacement if self._state.materials.has_large_strain else 0
        return read_only(polar_stress(stress, self.mesh.points + moved, centre))

    @cached_property
    def nodal_principal_stress(self) -> Floats:
        """(n_points, 2): the recovered principal stresses.

        Where materials meet, they are the greatest and the least value of all sides.
        """
        return read_only(self._nodal_measures[:, 1:].copy())

    def stress_at(self, points: ArrayLike) -> Floats:
        """Return the recovered stress (k, 3) at any `points` (k, 2). It is NaN outside the body."""
        return self._probed(points, self._state.stress_in)

    def stress_zz_at(self, points: ArrayLike) -> Floats:
        """Return the recovered σ_zz (k,) at any `points` (k, 2). It is NaN outside the body."""
        self._state.materials.require_zz("stress_zz")
        return self._probed(points, self._state.stress_zz_in)[..., 0]

    @cached_property
    def plastic_strain(self) -> Floats:
        """(n_cells,): the mean equivalent plastic strain in each cell. It accumulates along the load path."""
        require_plasticity(self._state.materials)
        return self._on_cells(self._state.plastic_strain)

    @cached_property
    def nodal_plastic_strain(self) -> Floats:
        """(n_points,): the recovered equivalent plastic strain.

        Where materials meet, it is the greatest value of all sides.
        """
        state = self._state
        require_plasticity(state.materials)
        return self._greatest_at_points(state.at_cell_corners(state.outline_history)[:, 0], state.plastic_strain_in)

    def plastic_strain_at(self, points: ArrayLike) -> Floats:
        """Return the recovered equivalent plastic strain (k,) at any `points` (k, 2). It is NaN outside the body."""
        require_plasticity(self._state.materials)
        return self._probed(points, self._state.plastic_strain_in)[..., 0]

    @cached_property
    def state_variables(self) -> Floats:
        """(n_cells, state_size): the mean state variables of a `UserMaterial` in each cell; 0 in other materials."""
        state = self._state
        if not (state.result.body and state.materials.has_any(UserDefined)):
            raise ModelError("state_variables needs a UserMaterial")
        return self._on_cells(sums_over_cells(state.space.elements, state.result.body.variables) / state.areas[:, None])

    @cached_property
    def strain_energy(self) -> float:
        """The elastic energy of the body. It does not include the energy in foundations."""
        return float(self._state.energies.sum())

    @cached_property
    def cell_energy(self) -> Floats:
        """(n_cells,): the elastic energy of each cell."""
        return self._on_cells(self._state.energies)
