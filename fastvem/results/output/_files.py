"""Writes fields to a file, with what varies inside the cells of a higher order."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from numpy.typing import ArrayLike

from fastvem._types import FilePath, Floats
from fastvem.io._files import as_path
from fastvem.io._pvd import SeriesEntry, write_pvd
from fastvem.io._revolved import checked_revolution, revolved, triangulated
from fastvem.io._write import with_own_fields, write_mesh
from fastvem.io._write_on_ranks import on_first_rank, write_on_ranks
from fastvem.results.fields._state import State
from fastvem.results.output._subtriangulation import Subtriangulation, subtriangulation_for

if TYPE_CHECKING:
    from fastvem.results._solution import Solution


class Fields(NamedTuple):
    """By name, in the user's numbering."""

    of_points: dict[str, Floats]
    of_cells: dict[str, Floats]
    inside: Callable[[Subtriangulation], Mapping[str, Floats]]  # those of the points, at a subtriangulation's points
    vector_names: Sequence[str] = ()


def _frame(
    state: State,
    path: FilePath,
    fields: Fields,
    revolve: bool | float,
    point_data: Mapping[str, ArrayLike] | None,
    cell_data: Mapping[str, ArrayLike] | None,
) -> SeriesEntry:
    mesh = state.model.mesh
    degrees = checked_revolution(revolve, path, state.materials.is_axisymmetric)
    of_points = with_own_fields(fields.of_points, point_data, mesh.n_points, "point")
    of_cells = with_own_fields(fields.of_cells, cell_data, mesh.n_cells, "cell")
    shown = None
    if triangles := subtriangulation_for(state.space, path):
        inside = fields.inside(triangles)
        at_points = {name: inside[name] for name in fields.of_points}
        at_points |= {name: triangles.interpolated(of_points[name]) for name in point_data or ()}
        shown = triangles.contents(at_points, of_cells)
    if degrees:
        shown = revolved(shown or triangulated(mesh, of_points, of_cells), degrees, fields.vector_names)
    return SeriesEntry(of_points, of_cells, shown)


def write_fields(
    state: State,
    path: FilePath,
    fields: Fields,
    revolve: bool | float,
    point_data: Mapping[str, ArrayLike] | None = None,
    cell_data: Mapping[str, ArrayLike] | None = None,
) -> None:
    """The last arguments are those of `Solution.write`."""
    write = write_on_ranks if state.result.solver == "petsc" else write_mesh
    write(path, state.model.mesh, *_frame(state, path, fields, revolve, point_data, cell_data))


def write_series(
    increments: Sequence["Solution"],
    path: FilePath,
    fields_of: Callable[["Solution"], Fields],
    revolve: bool | float,
    point_data: Mapping[str, ArrayLike] | None,
    cell_data: Mapping[str, ArrayLike] | None,
) -> None:
    """The user's arrays go in every file."""
    last = increments[-1]
    file = as_path(path).with_suffix(".vtu")
    frames = (_frame(each._state, file, fields_of(each), revolve, point_data, cell_data) for each in increments)
    write = partial(write_pvd, path, last.mesh, [each.factor for each in increments], frames)
    if last.solver == "petsc":
        on_first_rank(write)
    else:
        write()
