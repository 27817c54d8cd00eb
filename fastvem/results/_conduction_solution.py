"""The ConductionSolution class. It reads an elastic Solution by the analogy of materials/_conductor.py."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastvem._types import FilePath, Floats, Where, Zoom
from fastvem.plotting._field_plot import Scalars, checked_options
from fastvem.results._history import Step
from fastvem.results._solution import Solution
from fastvem.results.estimates._temperature_errors import POINTWISE, errors_at_tips, pointwise_errors
from fastvem.results.fields._heat_flow import HeatFlows
from fastvem.results.output._files import Fields, write_fields
from fastvem.results.output._named_fields import check_fields, own_scalars
from fastvem.results.output._pictures import plot_state
from fastvem.results.output._profile import Profile
from fastvem.results.output._subtriangulation import Subtriangulation
from fastvem.results.peaks._peak import Extreme, Peak
from fastvem.runtime._arrays import read_only, upper_quantile

_POINT_FIELDS = ("temperature", "nodal_heat_flux")
WRITTEN_FIELDS = (*_POINT_FIELDS, "heat_flux", "error_estimate")
THERMAL_COLUMNS = ("temperature", "heat_flux_x", "heat_flux_y", "heat_flux_across")
PLOTTED_FIELDS = {
    "temperature": "temperature",
    "heat_flux": "size of the heat flux",
    "heat_flux_x": "heat flux along x",
    "heat_flux_y": "heat flux along y",
    "error_estimate": "estimated error of each cell",
}


def _flux(stress: Floats) -> Floats:
    return read_only(0.0 - stress[..., :3:2])


def _shown(name: str, flux: Floats) -> Floats:
    return np.hypot(*flux.T) if name == "heat_flux" else flux[:, "xy".index(name[-1])]


class ConductionSolution:
    """The result of `Conduction.solve`. Pass it to `Problem.temperature` to get the thermal stress.

    Arrays have a row for each point or each cell of `mesh`. The examples continue from the example of `Conduction`.

    Attributes:
        mesh: the mesh that the results are on.
        solver: as in `Solution`.
        statistics: as in `Solution`.
        timings: as in `Solution`.
    """

    def __init__(self, analogue: Solution) -> None:
        self.mesh = analogue.mesh
        self.solver = analogue.solver
        self.statistics = analogue.statistics
        self.timings = analogue.timings
        self._analogue = analogue
        self._state = analogue._state
        self._flows = HeatFlows(self._state)

    @cached_property
    def temperature(self) -> Floats:
        """(n_points,): the temperature at each point.

        A point that no cell uses has the value 0, unless it lies inside a cell of order 2 or higher.
        """
        return read_only(self._analogue.displacement[:, 0].copy())

    def temperature_at(self, points: ArrayLike) -> Floats:
        """Return the temperature (k,) at any `points` (k, 2). It is NaN outside the body."""
        return self._analogue.displacement_at(points)[..., 0]

    @cached_property
    def heat_flux(self) -> Floats:
        """(n_cells, 2): the mean heat flux −k ∇T in each cell. The flux is the heat flow per area."""
        return _flux(self._analogue.stress)

    @cached_property
    def nodal_heat_flux(self) -> Floats:
        """(n_points, 2): the heat flux at each point, recovered from the cells round that point.

        Where different conductivities meet, the value is the flux on one side.
        """
        return _flux(self._analogue.nodal_stress)

    def heat_flux_at(self, points: ArrayLike) -> Floats:
        """Return the recovered heat flux (k, 2) at any `points` (k, 2). It is NaN outside the body."""
        return _flux(self._analogue.stress_at(points))

    def heat_flow(self, where: Where) -> float:
        """Return the heat per unit time that enters the body through a selection. It is negative if heat leaves.

        The value is the total for the whole thickness, or for the whole ring in axisymmetry. The flows through all
        sides and the heat from the sources add up to 0.

        Args:
            where: the name of a boundary, a function (x, y) -> bool array, a mask or point indices. It may also be a
                curve inside the body, a region or a point that has a fixed temperature or a flux.

        >>> round(heat.heat_flow("right"), 6), round(heat.heat_flow("boundary"), 6) == 0
        (-360.0, True)
        """
        return self._flows.through(self._analogue._refined_points(where))

    def peak(self, field: str = "temperature", where: Where | None = None, *, least: bool = False) -> Peak:
        """Return the highest temperature and its location.

        Args:
            field: must be "temperature".
            where: as in `Solution.peak`.
            least: True gives the lowest temperature.

        >>> round(heat.peak(least=True).value, 6)
        32.0
        """
        check_fields([field], ["temperature"])
        return self._analogue._peaks.search(Extreme.of("ux", least), self._analogue._refined_selection(where)).peak

    @property
    def error_estimate(self) -> Floats:
        """(n_cells,): the estimated error of each cell, in the energy norm √∫ ∇T · k ∇T."""
        return self._analogue.error_estimate

    @property
    def relative_error(self) -> float:
        """The estimated relative error of the heat flux, in the energy norm. It is 0 if no heat flows."""
        return self._analogue.relative_error

    @property
    def history(self) -> list[Step]:
        """A `Step` for each solve of the refinement, ending with this solution. The `peak` of each step is None."""
        return self._analogue.history

    def along(self, where: Where, count: int = 201, *, side: Where | None = None) -> Profile:
        """Sample the results along a path, and return a `Profile`.

        The columns are temperature, heat_flux_x, heat_flux_y and heat_flux_across. The last is positive towards the
        left of the path.

        Args:
            where, count, side: as in `Solution.along`.

        >>> round(float(heat.along([(0.1, 1), (0.1, 0)])["heat_flux_across"][0]), 6)
        360.0
        """
        samples = self._analogue._path(where, side).samples(count)
        (x, y), (c, s) = _flux(samples.stress).T, samples.directions.T
        values = samples.displacement[:, 0], x, y, c * y - s * x
        return Profile(where, samples, dict(zip(THERMAL_COLUMNS, values, strict=True)))

    def _inside(self, triangles: Subtriangulation) -> dict[str, Floats]:
        fields = triangles.fields(self._state, ["displacement", "stress"])
        return {"temperature": fields["displacement"][:, 0], "nodal_heat_flux": _flux(fields["stress"])}

    def write(
        self,
        path: FilePath,
        fields: Sequence[str] | None = None,
        *,
        point_data: Mapping[str, ArrayLike] | None = None,
        cell_data: Mapping[str, ArrayLike] | None = None,
        revolve: bool | float = False,
    ) -> None:
        """Write the mesh and the results to a file.

        Args:
            fields: the names of the arrays to write. The default is temperature, heat_flux and nodal_heat_flux. You may
                also ask for error_estimate.
            path, point_data, cell_data, revolve: as in `Solution.write`.

        >>> heat.write("temperature.vtu")
        """
        names = WRITTEN_FIELDS[:-1] if fields is None else [fields] if isinstance(fields, str) else fields
        check_fields(names, WRITTEN_FIELDS)
        of_points = {name: getattr(self, name) for name in names if name in _POINT_FIELDS}
        of_cells = {name: getattr(self, name) for name in names if name not in _POINT_FIELDS}
        written = Fields(of_points, of_cells, self._inside, ["nodal_heat_flux"])
        write_fields(self._state, path, written, revolve, point_data, cell_data)

    def plot(
        self,
        field: str | ArrayLike = "temperature",
        *,
        ax: Any = None,
        path: FilePath | None = None,
        cmap: Any = None,
        vmin: float | None = None,
        vmax: float | None = None,
        zoom: Zoom = None,
        edges: bool | None = None,
    ) -> Any:
        """Draw a field, and return the matplotlib Axes.

        Args:
            field: temperature, heat_flux, heat_flux_x, heat_flux_y, error_estimate, or your own array.
            ax, path, cmap, vmin, vmax, zoom, edges: as in `Solution.plot`.

        >>> ax = heat.plot(path="temperature.png")
        """
        is_temperature = isinstance(field, str) and field == "temperature"
        cmap = "inferno" if is_temperature and cmap is None else cmap
        options = checked_options(
            self.mesh, False, ax=ax, path=path, cmap=cmap, vmin=vmin, vmax=vmax, zoom=zoom, edges=edges
        )
        if not isinstance(field, str):
            return plot_state(self._state, own_scalars(self.mesh, field), lambda _: None, options)
        check_fields([field], list(PLOTTED_FIELDS))
        label = PLOTTED_FIELDS[field]
        if is_temperature:
            scalars = Scalars(self.temperature, True, label)
            options = options._replace(scale=options.scale._replace(has_zero=False))
            return plot_state(self._state, scalars, lambda each: self._inside(each)["temperature"], options)
        if field == "error_estimate":
            return plot_state(self._state, Scalars(self.error_estimate, False, label), lambda _: None, options)
        return plot_state(
            self._state,
            Scalars(_shown(field, self.heat_flux), False, label),
            lambda each: _shown(field, self._inside(each)["nodal_heat_flux"]),
            options,
            singular_points=self._analogue._singular_peaks.points,
        )

    def _repr_html_(self) -> str:
        from fastvem.results.output._summary_text import conduction_html

        return conduction_html(self)

    def __repr__(self) -> str:
        return f"<ConductionSolution of {self._state.model.dof_count:,} unknowns by {self.solver}>"


def analogue_of(result: ConductionSolution) -> Solution:
    return result._analogue


def temperature_near(result: ConductionSolution, positions: Floats) -> Floats:
    """At positions (…, 2). Outside the body, the field of the nearest cell goes on."""
    state = result._state
    listed = np.array(positions.reshape(-1, 2))
    return state.displacement_in(state.locator.nearest(listed)[0], listed)[:, 0].reshape(positions.shape[:-1])


def _counted_squares(result: ConductionSolution) -> Floats:
    """Cells at a jump in the temperature do not count."""
    squares = result._analogue._estimator.above_rounding.squares.copy()
    squares[result._state.layout.cells_round(result._analogue._singularities.point_forces.points)] = 0
    return squares


def temperature_error(result: ConductionSolution, share: float) -> float:
    """Roughly the greatest on that share of the area: the error within a cell, and the pollution."""
    state = result._state
    pollution = POINTWISE * result.history[-1].relative_error ** 2 * np.ptp(state.displacement[:, 0])
    local = pointwise_errors(state, _counted_squares(result))
    return float(pollution + (local.max() if share == 1 else upper_quantile(local, state.layout.areas, share)))


def error_at_crack_tips(result: ConductionSolution) -> float:
    """Of the stress intensities that the temperature causes."""
    at_tips = errors_at_tips(result._state, result._analogue._singularities, _counted_squares(result))
    return max((float(errors.sum()) for _, errors in at_tips), default=0.0)
