"""The Solution class."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastvem._checks import checked_array, checked_number
from fastvem._errors import AccuracyWarning, SingularityWarning, place, warn
from fastvem._types import FilePath, Floats, Place, Value, Where, Zoom
from fastvem.assembly._model import DiscreteModel
from fastvem.io._pvd import is_series
from fastvem.plotting._field_plot import checked_options
from fastvem.results._history import AdaptiveRun, Step
from fastvem.results._load_curve import LoadCurve, LoadStep, load_curve
from fastvem.results._solution_fields import SolutionFields
from fastvem.results._sums import checked_sum, refuse_nonlinear, weighted_sum
from fastvem.results._superposition import Summand, warn_of_pulling_pins
from fastvem.results.contact._profile import contact_profile
from fastvem.results.cracks._integration_domains import IntegrationDomain, integration_domains, selected_domains
from fastvem.results.cracks._intensity import CrackTip, stress_intensities
from fastvem.results.estimates._estimator import Estimator
from fastvem.results.estimates._norms import Errors, error_norms
from fastvem.results.fields._first_order_state import FirstOrderState
from fastvem.results.fields._higher_order_state import HigherOrderState
from fastvem.results.fields._reactions import Motion, Reaction, SupportForces
from fastvem.results.fields._state import State
from fastvem.results.output._files import write_fields, write_series
from fastvem.results.output._named_fields import (
    named_fields,
)
from fastvem.results.output._path_samples import BodyPath, path_along
from fastvem.results.output._profile import Profile, stress_profile
from fastvem.results.output._solution_plot import plot_solution
from fastvem.results.peaks._peak import Extreme, Peak
from fastvem.results.peaks._peak_error import PeakEstimate, Peaks
from fastvem.results.peaks._peak_selection import is_of_cells, warn_of_lone_points
from fastvem.results.peaks._singular_peaks import SingularPeaks
from fastvem.results.singularities._singular import Singularities
from fastvem.results.singularities._thermal import ThermalSingularities
from fastvem.solvers._static import SolveResult


class Solution(SolutionFields):
    """The result of `Problem.solve`, with displacements, stresses, reactions and error estimates.

    Arrays have a row for each point or each cell of `mesh`. They are read-only, and are computed on first use. At large
    strain, positions refer to the undeformed body, and stresses are Cauchy stresses.

    You can add linear solutions of one problem and multiply them by numbers, as in `1.35 * a + 1.5 * b`. The problem's
    own loads act in each load case, so such a sum multiplies them by the sum of the factors.

    The examples continue from the example of `Problem`.

    Attributes:
        mesh: the mesh that the results are on.
        solver: the name of the solver that ran.
        statistics: the counts of that solver, such as its iterations.
        timings: the seconds spent in each phase. A phase "a.b" is a part of the phase "a".
        factor: the load factor.

    >>> solution = problem.solve()
    >>> solution.displacement.shape, solution.stress.shape
    ((27, 2), (16, 3))
    >>> round(solution.peak().value, 6), round(solution.reaction("left").fx, 6)
    (100.0, -50.0)
    >>> round((2.5 * solution - solution).peak().value, 6)
    150.0
    """

    def __init__(self, model: DiscreteModel, result: SolveResult) -> None:
        super().__init__((HigherOrderState if model.space.has_edge_nodes else FirstOrderState)(model, result))
        self.solver = result.solver
        self.statistics = result.statistics
        self.timings = result.timings
        self._support_forces = SupportForces(model, result)
        self._estimator = Estimator(self._state)
        self._singularities = (ThermalSingularities if model.materials.is_thermal else Singularities)(self._state)
        self._singular_peaks = SingularPeaks(self._state, self._singularities, self._estimator)
        self._peaks = Peaks(self._state, self._singular_peaks, self._estimator)
        self._summands: tuple[Summand, ...] = (Summand(1.0, object(), ()),)
        self.factor = 1.0
        self._earlier: tuple[Solution, ...] = ()
        self._load_steps: tuple[LoadStep, ...] = ()

    @property
    def increments(self) -> list[Solution]:
        """The solutions at all load `factors` of a solve, or at all load cases of a sequence, up to this solution.

        >>> [each.factor for each in problem.solve(factors=[0.5, 1]).increments]
        [0.5, 1.0]
        """
        return [*self._earlier, self]

    def curve(self, where: Where) -> LoadCurve:
        """Return the load-displacement curve of a selection, with a row for every load step up to this solution.

        The displacement is the mean over the selection, or the motion of a rigid part. The force is the sum of the
        edge and point loads on the selection and the reaction of its support or contact. It has no body forces.

        Args:
            where: a name, a function (x, y) -> bool array, a mask or point indices.

        >>> problem.solve(factors=[0.5, 1]).curve("right")["fx"].round(6).tolist()
        [0.0, 25.0, 50.0]
        """
        steps = self._load_steps or (LoadStep.of(self.factor, self._state.model, self._state.result, slice(None)),)
        return load_curve(steps, self._refined_points(where))

    @property
    def _adaptive_run(self) -> AdaptiveRun | None:
        return self._singular_peaks.adaptive_run

    # After a solve to a tolerance, masks and indices may still be those of the problem's mesh.

    def _refined_points(self, where: Where) -> Where:
        return self._adaptive_run.origin.points(self.mesh, where) if self._adaptive_run else where

    def _refined_cells(self, where: Where) -> Where:
        return self._adaptive_run.origin.cells(self.mesh, where) if self._adaptive_run else where

    def _refined_selection(self, where: Where | None) -> Where | None:
        if where is None or self._adaptive_run is None:
            return where
        of_cells = is_of_cells(self._adaptive_run.origin.mesh, where)
        return self._refined_cells(where) if of_cells else self._refined_points(where)

    @cached_property
    def reactions(self) -> Floats:
        """(n_points, 2): the forces of all supports, foundations and contacts on the body."""
        return self._on_points(self._state.space.forces_at_points(self._support_forces.at_nodes))

    def reaction(self, where: Where, about: ArrayLike = (0, 0)) -> Reaction:
        """Return the resultant (fx, fy, moment) that supports and contacts exert on the body.

        In axisymmetry, each value is summed round the ring. So fx is the sum of the radial forces, and the moment is
        that of the forces in the cross-section.

        Args:
            where: a name, a function (x, y) -> bool array, a mask or point indices. If you put a support on that name,
                the sum covers only the directions that this support constrains. Otherwise it is the sum of `reactions`
                at the selected points.
            about: the point (x, y) about which the moment is taken.

        >>> round(solution.reaction("left", about=(0, 1)).moment, 6)
        -25.0
        """
        where = self._refined_points(where)
        return self._support_forces.resultant(where, checked_array("about", about, (2,)))

    def motion(self, where: Where) -> Motion:
        """Return the displacement and rotation of a rigid part at its reference point `about`, or of an obstacle.

        Args:
            where: the selection that you gave to `LoadCase.rigid`, or the name on which you put an obstacle.

        >>> problem.rigid("right", moment=0)
        >>> round(problem.solve().motion("right").ux, 4)
        0.002
        """
        return self._support_forces.motion(self._refined_points(where))

    def nodal_stress_in(self, where: Where) -> Floats:
        """Return the recovered stress (n_points, 3) on the side of the selected cells. It is NaN at other points.

        Args:
            where: a region's name, a function of the centroids, a mask or cell indices.
        """
        is_chosen = self._state.chosen_cells(self._refined_cells(where)).repeat(np.diff(self._layout.cells.offsets))
        at_corners = np.where(is_chosen[:, None], self._state.corner_stress, np.nan)
        return self._on_points(np.ascontiguousarray(self._point_stresses(at_corners)[:, :3]), np.nan)

    def peak(
        self,
        field: str = "von_mises",
        where: Where | None = None,
        *,
        least: bool | None = None,
        about: Place = None,
    ) -> Peak:
        """Return the greatest recovered value of a field, and its location.

        Args:
            field: "von_mises", "tresca", "principal_1", "principal_2", "stress_xx", "stress_yy", "stress_xy",
                "stress_zz", "stress_radial", "stress_hoop", "plastic_strain", "displacement", "ux" or "uy".
            where: the name of a boundary, a region or a point set, a function (x, y) -> bool array, a mask or point
                indices. By default the whole body. To make a tolerance cover this peak, also call `Problem.watch`.
            least: True gives the least value. That is the default for "principal_2", to find the greatest compression.
            about: the centre of "stress_radial" and "stress_hoop", as in `polar_stress`.

        >>> solution.peak("ux").x
        4.0
        >>> round(solution.peak("ux", where=lambda x, y: x <= 3).value, 9)
        0.0015
        """
        extreme = Extreme.on(self.mesh, self._state.materials, field, where, least, about)
        where = self._refined_selection(where)
        warn_of_lone_points(self.mesh, where)
        if not (self._adaptive_run and extreme.is_of_stress):
            return self._peaks.search(extreme, where).peak
        estimate = self._peaks.estimate(extreme, where)
        peak = f"the peak of {estimate.peak.value:.4g} at {place(estimate.peak[1:])}"
        if estimate.is_singular:
            warn(
                SingularityWarning,
                f"{peak} sits at a singular point, and grows as the mesh is refined: it is not a number to design "
                "with. Round the corner, or spread the load or the support. For a peak elsewhere, give `where`",
            )
        elif self._adaptive_run.is_met and estimate.error > 2 * self._adaptive_run.tolerance:
            remedy = f"Before the solve, call problem.watch({extreme.name!r}) with the same other arguments"
            if not self._adaptive_run.steps:
                remedy += ", and give this sum to solve_cases as one of its `combinations`"
            if not self._singularities.exponents[self._singular_peaks.points].all():
                remedy += ", and spread any force on a point near it, since the cells there are never refined"
            warn(
                AccuracyWarning,
                f"{peak} may be off by {100 * estimate.error:.2g} %, since the mesh was not refined for it. {remedy}",
            )
        return estimate.peak

    def peak_error(
        self,
        field: str = "von_mises",
        where: Where | None = None,
        *,
        least: bool | None = None,
        about: Place = None,
    ) -> float:
        """Return the estimated relative error of a peak. It is infinite at a singular point.

        The error of a principal stress is relative to the larger of the two principal stress peaks.

        Args:
            field, where, least, about: as in `peak`.

        >>> solution.peak_error() < 1e-9
        True
        """
        extreme = Extreme.on(self.mesh, self._state.materials, field, where, least, about)
        return peak_estimate(self, extreme, where).error

    @cached_property
    def peak_is_singular(self) -> bool:
        """Whether the peak stress is where the exact stress is infinite, as at a sharp inner corner or a point load."""
        extreme = Extreme.of("von_mises" if self._state.materials.knows_zz else "principal_1")
        return self._peaks.verdict(extreme, self._peaks.search(extreme))

    @cached_property
    def _domains(self) -> list[IntegrationDomain]:
        materials = self._state.materials
        return (
            []
            if materials.is_thermal or materials.is_nonlinear
            else integration_domains(self._state, self._singularities)
        )

    def stress_intensity(self, name: Where | None = None) -> list[CrackTip]:
        """Return a `CrackTip` with the stress intensity factors K1 and K2 for each tip of a crack.

        The tips are sorted by x, and then by y. The material must be isotropic.

        Args:
            name: a crack's name, or any selection of points that contains the tips. The default is the tips of all
                slits. In a model that is halved along a crack, the tip is where the roller begins. If that model also
                has slits, select this tip separately.

        >>> strip = fv.meshing.Rectangle(0, -3, 1, 3).with_cracks(notch=[(0, 0), (0.5, 0)])
        >>> cracked = fv.Problem(fv.meshing.voronoi(strip, 30), steel, plane="strain", order=2)
        >>> cracked.fix("bottom")
        >>> cracked.traction("top", (0, 100))
        >>> round(cracked.solve(tolerance=0.01).stress_intensity("notch")[0].K1, -1)
        350.0
        """
        refuse_nonlinear(self, "stress_intensity", "K describes a crack in a linear elastic body", allows_contact=True)
        domains = selected_domains(self._state, self._domains, None if name is None else self._refined_points(name))
        squares = self._estimator.above_rounding.squares.copy()
        # No mesh resolves a force on a point, so the error of the cells round it is left out.
        tips = self._state.layout.cells_round(np.array([domain.point for domain in domains]))
        squares[np.setdiff1d(self._state.layout.cells_round(self._singularities.point_forces.points), tips)] = 0
        return stress_intensities(self._state, domains, squares)

    @property
    def history(self) -> list[Step]:
        """A `Step` for each solve of the refinement, ending with this solution."""
        if self._adaptive_run and self._adaptive_run.steps:
            return list(self._adaptive_run.steps)
        materials = self._state.materials
        peak = unwarned_peak(self, Extreme.of("von_mises")) if materials.knows_zz and not materials.is_thermal else None
        seconds = sum(each for phase, each in self.timings.items() if "." not in phase)
        return [Step(self.mesh.n_cells, self._state.model.dof_count, self.relative_error, peak, seconds)]

    def along(self, where: Where, count: int = 201, *, side: Where | None = None, about: Place = None) -> Profile:
        """Sample the displacement and the recovered stress along a path. Returns a `Profile` to plot or write as CSV.

        Args:
            where: the name of a boundary or a curve, a function (x, y) -> bool array that selects boundary edges, or
                the points [(x, y), …] of a line. Values outside the body are NaN.
            count: the minimum number of samples. The samples include each corner, and each point of a boundary.
            side: on a curve between two regions, the region whose stress you want. The default is the more highly
                stressed side.
            about: the centre of the columns stress_radial and stress_hoop, as in `polar_stress`.

        >>> top = solution.along("top")
        >>> float(top["x"][-1]), round(float(top["stress_along"].max()), 6)
        (4.0, 100.0)
        >>> solution.along([(0, 0), (4, 1)]).write("diagonal.csv")
        """
        return stress_profile(self._path(where, side), where, count, about)

    def contact(self, where: Where) -> Profile:
        """Return a `Profile` with the `pressure`, `shear`, `gap` and `slip` along one side of a contact.

        The shear acts on this side, and the slip is relative to the other side. Both are positive in the direction of
        increasing `distance`. For the total force, use `reaction(where)`.

        Args:
            where: the boundary on either side of the contact, as a name or a selection of its points.

        >>> problem.obstacle("top", fv.meshing.Rectangle(-1, 1, 5, 2), force=(0, -30))
        >>> round(float(problem.solve().contact("top")["pressure"].max()), 6)
        15.0
        """
        return contact_profile(self._state, self._refined_points(where))

    def _path(self, where: Where, side: Where | None) -> BodyPath:
        return path_along(self._state, where, None if side is None else self._refined_cells(side))

    def errors(self, displacement: Value, strain: Value) -> Errors:
        """Return the L∞, L² and energy errors, measured against an exact solution.

        Args:
            displacement: the exact (ux, uy), or a function of the arrays (x, y) that returns the two components.
            strain: the exact (ε_xx, ε_yy, γ_xy), or a function that returns the three components. In axisymmetry,
                fastvem computes the hoop strain from the displacement.

        >>> solution.errors(lambda x, y: (5e-4 * x, -1.5e-4 * y), (5e-4, -1.5e-4, 0)).energy < 1e-12
        True
        """
        refuse_nonlinear(
            self,
            "errors, whose energy norm is that of a linear law,",
            "Compare displacement_at and stress_at",
            allows_contact=True,
        )
        return error_norms(self._state, displacement, strain)

    @cached_property
    def error_estimate(self) -> Floats:
        """(n_cells,): the estimated energy error of each cell. The 2-norm of this array estimates `errors().energy`."""
        return self._on_cells(np.sqrt(self._estimator.estimate.squares))

    @cached_property
    def relative_error(self) -> float:
        """The estimated energy error divided by the energy norm of the in-plane stress, or 0 if that stress is zero."""
        return self._estimator.relative_error

    def write(
        self,
        path: FilePath,
        fields: Sequence[str] | None = None,
        *,
        point_data: Mapping[str, ArrayLike] | None = None,
        cell_data: Mapping[str, ArrayLike] | None = None,
        revolve: bool | float = False,
        about: Place = None,
    ) -> None:
        """Write the mesh and the results to a file.

        Args:
            path: the file. Its extension chooses the format. ParaView opens .vtu, and `read_mesh` reads everything back
                from .vtu and .npz. A .pvd file is a series for ParaView, with one .vtu file for each of the
                `increments`.
            fields: the names of the arrays of this class to write. You may also name stress_radial and stress_hoop,
                with or without the prefix `nodal_`. The default is the displacement, reactions, strain, stress, von
                Mises stress and principal stresses.
            point_data, cell_data: dicts of your own arrays, with a row for each point or cell of `solution.mesh`. Every
                file of a series gets the same arrays.
            revolve: writes an axisymmetric body in 3-D, to .vtu or .pvd. Give True for a full turn, or an angle in
                degrees.
            about: the centre of the polar fields, as in `polar_stress`.

        >>> solution.write("result.vtu", ["displacement"], cell_data={"safety": 355 / solution.von_mises})
        >>> problem.solve(factors=[0.5, 1]).write("series.pvd")
        """
        if is_series(path):
            write_series(
                self.increments, path, lambda each: named_fields(each, fields, about), revolve, point_data, cell_data
            )
        else:
            write_fields(self._state, path, named_fields(self, fields, about), revolve, point_data, cell_data)

    def plot(
        self,
        field: str | ArrayLike = "von_mises",
        *,
        deformed: bool | float = False,
        ax: Any = None,
        path: FilePath | None = None,
        cmap: Any = None,
        vmin: float | None = None,
        vmax: float | None = None,
        zoom: Zoom = None,
        edges: bool | None = None,
        about: Place = None,
    ) -> Any:
        """Draw a field, and return the matplotlib Axes.

        Args:
            field: an array over the cells or the points, or a name. The names are displacement, ux, uy, reactions,
                von_mises, tresca, stress_xx, strain_xx (or _yy, _xy), stress_zz, stress_radial, stress_hoop,
                principal_1, principal_2, principal_angle, plastic_strain, cell_energy and error_estimate. The prefix
                `nodal_` draws the recovered field, and marks its peak.
            deformed: draws the deformed shape. Give True for an automatic scale, or a factor on the displacement. At
                large strain, True draws the true shape.
            ax: the Axes to draw in. By default a new figure.
            path: the file to save the plot to. Without a file, call `matplotlib.pyplot.show()` to see the plot.
            cmap: a matplotlib colour map, or its name.
            vmin, vmax: the ends of the colour range. The defaults are the least and the greatest value away from
                singular points. If the field has both signs, the range is centred on zero.
            zoom: the part to show, as a name in the mesh or a box (x0, y0, x1, y1).
            edges: whether to draw the edges of the cells. By default they are drawn if at most 6,000 cells are in view.
            about: the centre of the polar fields, as in `polar_stress`.

        >>> ax = solution.plot("ux", deformed=True, cmap="coolwarm", vmin=0, path="ux.png")
        """
        deformed = 1.0 if deformed is True and self._state.materials.has_large_strain else deformed
        options = checked_options(
            self.mesh, deformed, ax=ax, path=path, cmap=cmap, vmin=vmin, vmax=vmax, zoom=zoom, edges=edges
        )
        return plot_solution(self, field, options, about)

    __array_ufunc__ = None  # so that a NumPy number leaves its product with a solution to this class

    def __add__(self, other: Solution) -> Solution:
        return checked_sum([1, 1], [self, other]) if isinstance(other, Solution) else NotImplemented

    def __radd__(self, other: int) -> Solution:
        """The built-in sum begins with 0."""
        return self if isinstance(other, int) and other == 0 else NotImplemented

    def __sub__(self, other: Solution) -> Solution:
        return checked_sum([1, -1], [self, other]) if isinstance(other, Solution) else NotImplemented

    def __mul__(self, factor: float) -> Solution:
        refuse_nonlinear(self, "a sum or a multiple of solutions", "Solve with factors=[…]")
        factor = checked_number("the factor on a solution", factor)
        warn_of_pulling_pins([each._replace(factor=factor * each.factor) for each in self._summands], "this multiple")
        return weighted_sum([factor], [self])

    __rmul__ = __mul__

    def __truediv__(self, divisor: float) -> Solution:
        return self * (1 / checked_number("the divisor of a solution", divisor))

    def __neg__(self) -> Solution:
        return self * -1

    def _repr_html_(self) -> str:
        from fastvem.results.output._summary_text import solution_html

        return solution_html(self)

    def __repr__(self) -> str:
        return f"<Solution of {self._state.model.dof_count:,} unknowns by {self.solver}>"


# What other folders need of a solution, and users do not.


def state_of(solution: Solution) -> State:
    return solution._state


def singularities_of(solution: Solution) -> Singularities:
    return solution._singularities


def integration_domains_of(solution: Solution) -> list[IntegrationDomain]:
    return solution._domains


def singular_peaks_of(solution: Solution) -> SingularPeaks:
    return solution._singular_peaks


def unwarned_peak(solution: Solution, extreme: Extreme) -> Peak:
    return solution._peaks.search(extreme).peak


def peak_estimate(solution: Solution, extreme: Extreme, where: Where | None) -> PeakEstimate:
    return solution._peaks.estimate(extreme, solution._refined_selection(where))


def record_adaptation(solution: Solution, run: AdaptiveRun) -> None:
    solution._singular_peaks.adaptive_run = run


def record_path(solution: Solution, factor: float, earlier: Sequence[Solution], steps: Sequence[LoadStep]) -> None:
    solution.factor = float(factor)
    solution._earlier = tuple(earlier)
    solution._load_steps = tuple(steps)


def adaptive_run_of(solution: Solution) -> AdaptiveRun | None:
    return solution._adaptive_run
