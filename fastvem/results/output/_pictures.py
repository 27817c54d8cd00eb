"""What a plot shows of a solved model besides the field."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from fastvem._types import Floats, Ints
from fastvem.assembly._model import DiscreteModel
from fastvem.mesh._facing_edges import facing
from fastvem.mesh._mesh import Mesh
from fastvem.mesh._topology import edges_from
from fastvem.mesh.selection._select import boundary_edges
from fastvem.plotting._field_plot import Lines, PeakMark, PlotOptions, PlottedBody, Scalars, SingularPoints, plot_field
from fastvem.results.fields._state import State
from fastvem.results.output._subtriangulation import Subtriangulation, subtriangulation_for
from fastvem.runtime._arrays import row_of_entries, take_rows

# The radius that is left out round a singular point is the lesser of these two, or else that of its cells.
_OF_THE_BODY = 0.02  # of the root of its area
_OF_A_GAP = 0.05  # to the next singular point, as across a short crack


def _interface_edges(model: DiscreteModel) -> Ints:
    layout, sections = model.space.layout, model.materials.index
    if not np.ptp(sections):
        return np.empty((0, 2), np.int64)
    cells, across = row_of_entries(layout.cells.offsets), layout.neighbours
    corners = np.flatnonzero((across > cells) & (sections[cells] != sections[across]))
    return layout.point_order[edges_from(*layout.cells[1:], corners)]


def body_of(mesh: Mesh, at_points: Floats, model: DiscreteModel | None, at_nodes: Floats | None) -> PlottedBody:
    """From a displacement. Without a model the edges are straight, and no interfaces are known."""

    def lines(edges: Ints) -> Lines:
        if model is None or at_nodes is None:
            return Lines(mesh.points[edges], at_points[edges])
        nodes = model.space.on_edges(edges)
        return Lines(model.space.positions[nodes], at_nodes[nodes])

    outline = boundary_edges(mesh)
    cracks = outline[facing(mesh.points[outline], mesh.points[outline])[0]]
    interfaces = outline[:0] if model is None else _interface_edges(model)
    is_axisymmetric = model is not None and model.materials.is_axisymmetric
    return PlottedBody(mesh, at_points, is_axisymmetric, lines(outline), lines(interfaces), lines(cracks))


def circles_round(state: State, points: Ints) -> SingularPoints:
    layout = state.layout
    centres = layout.cells.points[points]
    radii = np.full(len(points), _OF_THE_BODY * np.sqrt(layout.areas.sum()))
    if len(points) > 1:
        from scipy.spatial import KDTree

        radii = np.minimum(radii, _OF_A_GAP * KDTree(centres).query(centres, 2)[0][:, 1])
    offsets, entries = take_rows(layout.stars.offsets, points)
    owners = row_of_entries(offsets)
    np.maximum.at(radii, owners, 1.01 * np.hypot(*(layout.centroids[layout.stars.cells[entries]] - centres[owners]).T))
    return SingularPoints(centres, radii)


def plot_state(
    state: State,
    field: Scalars,
    inside: Callable[[Subtriangulation], Floats | None],
    options: PlotOptions,
    marks: Sequence[PeakMark] = (),
    singular_points: Ints | None = None,
) -> Any:
    """`inside` gives the field at a subtriangulation's points, unless it has one value in each cell."""
    at_nodes = state.result.displacement
    body = body_of(state.model.mesh, state.space.at_user_points(at_nodes), state.model, at_nodes)
    detail = None
    if triangles := subtriangulation_for(state.space, is_zoomed=options.zoom is not None):
        detail = triangles.detail(triangles.displacement(at_nodes), inside(triangles))
    singular = None if singular_points is None else circles_round(state, singular_points)
    return plot_field(body, field, options, detail, marks, singular)


def plot_governing(state: State, cases: Ints, names: Sequence[object], label: str, options: PlotOptions) -> Any:
    """`cases` has an index into the names for each cell."""
    options = options._replace(scale=options.scale._replace(names=list(map(str, names))))
    return plot_state(state, Scalars(cases.astype(float), False, label), lambda _: None, options)
