"""Natural frequencies and mode shapes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fastvem._errors import ModelError
from fastvem._types import FilePath, Floats, Zoom
from fastvem.assembly._loads import LoadSum
from fastvem.assembly._model import DiscreteModel
from fastvem.io._revolved import checked_revolution, revolved, triangulated
from fastvem.io._write import write_mesh
from fastvem.mesh._mesh import Mesh
from fastvem.plotting._field_plot import Scalars, checked_options, plot_field
from fastvem.results._solution import Solution
from fastvem.results.output._pictures import body_of
from fastvem.results.output._subtriangulation import subtriangulation_for
from fastvem.runtime._arrays import read_only
from fastvem.solvers._static import SolveResult


class _NodalModes(NamedTuple):
    """Kept apart from the public arrays, which users may scale in place."""

    model: DiscreteModel
    squares: Floats  # ω²
    shapes: Floats  # at the nodes


@dataclass(frozen=True, eq=False, repr=False)
class Modes:
    """The natural modes that `Problem.modes` returns.

    Attributes:
        mesh: the mesh that the shapes are on.
        frequencies: the natural frequencies (count,) in ascending order, in cycles per unit time.
        shapes: the mode shapes (count, n_points, 2), each with unit modal mass.
        timings: the seconds spent in each phase.
        solver: the name of the solver that ran, or "none" if all the modes are rigid-body motions.
    """

    mesh: Mesh
    frequencies: Floats
    shapes: Floats
    timings: dict[str, float]
    solver: str = field(default="none", init=False)
    _nodal: _NodalModes | None = field(default=None, init=False)

    @cached_property
    def relative_errors(self) -> Floats:
        """(count,): the estimated relative error of each shape, in the energy norm.

        The relative error of a frequency is about half the square of this value.
        """
        if self._nodal is None:
            raise ModelError("only the modes that a problem has found have an error estimate")
        model, squares, shapes = self._nodal
        return read_only(np.array([_relative_error(model, *pair) for pair in zip(squares, shapes, strict=True)]))

    @property
    def _is_axisymmetric(self) -> bool:
        return self._nodal is not None and self._nodal.model.materials.is_axisymmetric

    def write(self, path: FilePath, *, revolve: bool | float = False) -> None:
        """Write the mesh with one field for each mode. A field's name includes the frequency, as in "mode 0 (44.6)".

        Args:
            path, revolve: as in `Solution.write`.
        """
        degrees = checked_revolution(revolve, path, self._is_axisymmetric)
        names = [f"mode {i} ({frequency:.17g})" for i, frequency in enumerate(self.frequencies)]
        shown = None
        if self._nodal and (triangles := subtriangulation_for(self._nodal.model.space, path)):
            shapes = map(triangles.displacement, self._nodal.shapes)
            shown = triangles.contents(dict(zip(names, shapes, strict=True)), {})
        of_points = dict(zip(names, self.shapes, strict=True))
        if degrees:
            shown = revolved(shown or triangulated(self.mesh, of_points, {}), degrees, names)
        write_mesh(path, self.mesh, of_points, {}, shown)

    def plot(
        self,
        index: int = 0,
        *,
        deformed: bool | float = True,
        ax: Any = None,
        path: FilePath | None = None,
        cmap: Any = None,
        vmin: float | None = None,
        vmax: float | None = None,
        zoom: Zoom = None,
        edges: bool | None = None,
    ) -> Any:
        """Draw one mode, and return the matplotlib Axes.

        Args:
            index: the number of the mode, counted from 0.
            deformed, ax, path, cmap, vmin, vmax, zoom, edges: as in `Solution.plot`.
        """
        if (
            isinstance(index, bool)
            or not isinstance(index, int | np.integer)
            or index not in range(len(self.frequencies))
        ):
            raise ModelError(f"there is no mode {index!r}: they are counted from 0 to {len(self.frequencies) - 1}")
        options = checked_options(
            self.mesh, deformed, ax=ax, path=path, cmap=cmap, vmin=vmin, vmax=vmax, zoom=zoom, edges=edges
        )
        shape = self.shapes[index]
        lengths = Scalars(np.hypot(*shape.T), True, f"mode {index}, frequency {self.frequencies[index]:.5g}")
        detail = None
        if self._nodal and (triangles := subtriangulation_for(self._nodal.model.space)):
            displacement = triangles.displacement(self._nodal.shapes[index])
            detail = triangles.detail(displacement, np.hypot(*displacement.T))
        model, at_nodes = (self._nodal.model, self._nodal.shapes[index]) if self._nodal else (None, None)
        return plot_field(body_of(self.mesh, shape, model, at_nodes), lengths, options, detail)

    def __repr__(self) -> str:
        return f"<Modes of frequencies {self.frequencies}>"


def _relative_error(model: DiscreteModel, square: float, shape: Floats) -> float:
    """A mode is the static response to its own inertia."""
    if square == 0:
        return 0.0
    inertia = LoadSum(model.space, model.materials)
    inertia.add_inertia(square * model.space.projected_displacement(shape))
    result = SolveResult(shape, np.zeros((len(model.supports.constraints.nodes), 2)), "", {}, {}, is_uncertain=False)
    return Solution(replace(model, loading=inertia.total()), result).relative_error


def modes_of(model: DiscreteModel, squares: Floats, at_nodes: Floats, solver: str, timings: dict[str, float]) -> Modes:
    """From ω² and the shapes (count, nodes, 2)."""
    at_points = np.array([model.space.at_user_points(shape) for shape in at_nodes])
    modes = Modes(model.mesh, np.sqrt(squares) / (2 * np.pi), at_points, timings)
    object.__setattr__(modes, "_nodal", _NodalModes(model, squares, at_nodes))  # the public constructor takes no more
    object.__setattr__(modes, "solver", solver)
    return modes
