"""The plot of a field: its colours, their scale, and the body's outline."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fastvem._checks import checked_array, checked_number
from fastvem._errors import ModelError, unknown
from fastvem._types import FilePath, Flags, Floats, Ints, Zoom
from fastvem.mesh._mesh import Mesh, layout_of
from fastvem.mesh.selection._select import select_points
from fastvem.plotting._plot import (
    MOST_OUTLINED_CELLS,
    NO_EDGES,
    add_legend,
    check_plotting,
    draw_axis,
    draw_cells,
    edge_style,
    new_figure,
    save,
)

# Shares of the greatest size of a value.
_BOTH_SIGNS = 0.02  # a field is centred on zero if it reaches so far to either side
_EVEN = 1e-8  # a smaller range is rounding
_WORTH_LEAVING_OUT = 0.1  # of the range, which singular values must add
_TINY_CRACK = 0.03  # of the body
_ZOOM_MARGIN = 0.3  # of a name's size


class Scalars(NamedTuple):
    values: Floats
    are_on_points: bool  # or else on cells
    label: str

    def in_cells(self, mesh: Mesh) -> Floats:
        """For a field on points, the mean over each cell's vertices."""
        if not self.are_on_points:
            return self.values
        return np.add.reduceat(self.values[mesh.connectivity], mesh.offsets[:-1]) / np.diff(mesh.offsets)


class Detail(NamedTuple):
    """A subtriangulation, which shows the curved edges of higher-order cells and what varies inside them."""

    points: Floats
    triangles: Ints
    cells: Ints  # of each triangle
    cell_edges: Ints  # (k, order + 1): the points along the edges of the cells
    displacement: Floats
    values: Floats | None  # at the points, or None for a field with one value in each cell


class PeakMark(NamedTuple):
    """An extreme value, which gets a circle and a place in the title."""

    name: str
    value: float
    x: float
    y: float
    displacement: Floats


class Scale(NamedTuple):
    cmap: Any
    vmin: float | None
    vmax: float | None
    names: Sequence[str] = ()  # if the values are indices of these, they get a legend in place of a colour bar
    has_zero: bool = True  # that means something, as that of a temperature does not


class PlotOptions(NamedTuple):
    """As in Solution.plot."""

    deformed: bool | float
    ax: Any
    path: FilePath | None
    scale: Scale
    zoom: Floats | None = None  # (2, 2): the lower left and upper right corners
    edges: bool | None = None


class Lines(NamedTuple):
    """Edges, each through its nodes."""

    positions: Floats  # (k, order + 1, 2)
    displacement: Floats


class PlottedBody(NamedTuple):
    """What the plots of all a result's fields have in common."""

    mesh: Mesh
    displacement: Floats  # at the mesh's points
    is_axisymmetric: bool
    outline: Lines
    interfaces: Lines
    cracks: Lines


class SingularPoints(NamedTuple):
    """Values within these circles are left out of the colour range."""

    centres: Floats
    radii: Floats


def _magnification(mesh: Mesh, displacement: Floats, deformed: bool | float) -> float:
    if not isinstance(deformed, bool | np.bool_):
        return checked_number("deformed", deformed)
    largest = np.hypot(*displacement.T).max()
    return 0.08 * np.ptp(layout_of(mesh).cells.points, axis=0).max() / largest if deformed and largest else 0.0


def checked_scale(cmap: Any = None, vmin: float | None = None, vmax: float | None = None) -> Scale:
    if cmap is not None:
        check_plotting(None)
        from matplotlib import colormaps, colors

        if not isinstance(cmap, colors.Colormap) and not (isinstance(cmap, str) and cmap in colormaps):
            raise ModelError(unknown("colour map", cmap, colormaps))
    low, high = (None if end is None else checked_number(name, end) for name, end in (("vmin", vmin), ("vmax", vmax)))
    if low is not None and high is not None and low >= high:
        raise ModelError(f"vmin must be under vmax, but they are {low:g} and {high:g}")
    return Scale(cmap, low, high)


def checked_zoom(mesh: Mesh, zoom: Zoom) -> Floats | None:
    if zoom is None:
        return None
    if isinstance(zoom, str):
        points = select_points(mesh, zoom)
        low, high = mesh.points[points].min(axis=0), mesh.points[points].max(axis=0)
        margin = _ZOOM_MARGIN * ((high - low).max() or np.ptp(layout_of(mesh).bounds, axis=0).min() / 4)
        return np.array([low - margin, high + margin])
    box = checked_array("zoom, which is a name or (x0, y0, x1, y1),", zoom, (4,)).reshape(2, 2)
    if (box[0] >= box[1]).any():
        raise ModelError(f"zoom is (x0, y0, x1, y1) with x0 < x1 and y0 < y1, not {box.ravel().tolist()}")
    if not _cells_in_view(mesh, box).any():
        raise ModelError(f"zoom = {box.ravel().tolist()} shows no part of the body")
    return box


def checked_options(
    mesh: Mesh,
    deformed: bool | float,
    *,
    ax: Any = None,
    path: FilePath | None = None,
    cmap: Any = None,
    vmin: float | None = None,
    vmax: float | None = None,
    zoom: Zoom = None,
    edges: bool | None = None,
) -> PlotOptions:
    scale = checked_scale(cmap, vmin, vmax)
    check_plotting(path)
    if not isinstance(edges, bool | np.bool_ | None):
        raise ModelError(f"edges must be true or false, not {edges!r:.40}")
    return PlotOptions(deformed, ax, path, scale, checked_zoom(mesh, zoom), edges)


def _cells_in_view(mesh: Mesh, zoom: Floats | None) -> Flags:
    if zoom is None:
        return np.ones(mesh.n_cells, bool)
    corners = mesh.points[mesh.connectivity]
    low, high = (each.reduceat(corners, mesh.offsets[:-1]) for each in (np.minimum, np.maximum))
    return ((low < zoom[1]) & (high > zoom[0])).all(axis=1)


def _draw_detail(ax: Any, detail: Detail, points: Floats, of_cells: Floats, style: dict[str, Any]) -> Any:
    from matplotlib.collections import LineCollection

    if detail.values is None:
        colours = ax.tripcolor(*points.T, triangles=detail.triangles, facecolors=of_cells[detail.cells])
    else:
        colours = ax.tripcolor(*points.T, detail.values, triangles=detail.triangles, shading="gouraud")
    colours.set_rasterized(True)
    if style is not NO_EDGES:
        ax.add_collection(LineCollection(points[detail.cell_edges], **style))  # type: ignore[arg-type]
    ax.margins(0.02)
    ax.set_aspect("equal")
    return colours


def _draw_outline(ax: Any, body: PlottedBody, factor: float) -> None:
    """A crack is white within black, so that it shows on any colour."""
    for label, lines, colour, width in (
        ("interfaces", body.interfaces, "k", 0.9),
        ("outline", body.outline, "k", 1.0),
        ("cracks", body.cracks, "k", 2.6),
        ("crack faces", body.cracks, "w", 1.2),
    ):
        if len(lines.positions):
            pieces = np.pad(
                lines.positions + factor * lines.displacement, ((0, 0), (0, 1), (0, 0)), constant_values=np.nan
            )
            ax.plot(*pieces.reshape(-1, 2).T, color=colour, linewidth=width, solid_capstyle="round", gid=label)


class _Samples(NamedTuple):
    """The values that the picture shows."""

    values: Floats
    positions: Floats


def _samples(mesh: Mesh, field: Scalars, detail: Detail | None, in_view: Flags, zoom: Floats | None) -> _Samples:
    if detail is not None and detail.values is not None:
        rows = np.unique(detail.triangles[in_view[detail.cells]])
        samples = _Samples(detail.values[rows], detail.points[rows])
    elif field.are_on_points:
        rows = np.unique(mesh.connectivity[in_view.repeat(np.diff(mesh.offsets))])
        samples = _Samples(field.values[rows], mesh.points[rows])
    else:
        return _Samples(field.values[in_view], mesh.centroids[in_view])
    is_inside = _are_within(samples.positions, zoom)
    return _Samples(*(each[is_inside] for each in samples)) if is_inside.sum() > 8 else samples


def _are_within(positions: Floats, zoom: Floats | None) -> Flags:
    return (
        np.ones(len(positions), bool) if zoom is None else ((zoom[0] <= positions) & (positions <= zoom[1])).all(axis=1)
    )


def _regular_values(samples: _Samples, singular: SingularPoints | None) -> Floats:
    """Without those at singular points, if they would take much of the range."""
    values = samples.values
    if singular is None or not len(singular.radii) or not len(values):
        return values
    from scipy.spatial import KDTree

    distances, nearest = KDTree(singular.centres).query(samples.positions)
    regular = values[distances > singular.radii[nearest]]
    is_worth = len(regular) > 1 and 0 < np.ptp(regular) < (1 - _WORTH_LEAVING_OUT) * np.ptp(values)
    return regular if is_worth else values


def _add_scale(ax: Any, colours: Any, scale: Scale, label: str, values: Floats, regular: Floats) -> None:
    """A colour bar. Its end is pointed where values lie beyond it."""
    low, high = (regular.min(), regular.max()) if len(regular) else (0.0, 0.0)
    size = max(-low, high)
    cmap = scale.cmap
    if scale.has_zero and scale.vmin is None and scale.vmax is None and min(-low, high) > _BOTH_SIGNS * size:
        low, high = -size, size
        cmap = "RdBu_r" if cmap is None else cmap
    elif size > 0 and high - low < _EVEN * size:
        low, high = low - 0.05 * size, high + 0.05 * size
    low, high = low if scale.vmin is None else scale.vmin, high if scale.vmax is None else scale.vmax
    if low > high:
        low, high = (high - abs(high), high) if scale.vmin is None else (low, low + abs(low))
    colours.set_clim(low, high)
    if cmap is not None:
        colours.set_cmap(cmap)
    pointed = ("neither", "min", "max", "both")[int((values < low).any()) + 2 * int((values > high).any())]
    ax.figure.colorbar(colours, ax=ax, extend=pointed).set_label(label, parse_math=False)


def _add_names(ax: Any, colours: Any, names: Sequence[str], label: str) -> None:
    from matplotlib import colormaps, colors
    from matplotlib.patches import Patch

    fills = colormaps["tab20"](np.arange(len(names)) * 2 % 20 + np.arange(len(names)) // 10 % 2)
    colours.set(cmap=colors.ListedColormap(fills), clim=(-0.5, len(names) - 0.5))
    add_legend(ax, [Patch(facecolor=fill) for fill in fills], list(names))
    ax.set_title(label, fontsize="medium")


def _zoom_in(ax: Any, body: PlottedBody, zoom: Floats, factor: float) -> None:
    """The box is on the body at rest, and moves with it."""
    nearest = body.mesh.nearest_point(*zoom.mean(axis=0))
    low, high = zoom + factor * body.displacement[nearest]
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))


def plot_field(
    body: PlottedBody,
    field: Scalars,
    options: PlotOptions,
    detail: Detail | None,
    marks: Sequence[PeakMark] = (),
    singular: SingularPoints | None = None,
) -> Any:
    """Without detail each cell has one colour."""
    mesh, zoom = body.mesh, options.zoom
    of_cells = field.in_cells(mesh)
    factor = _magnification(mesh, body.displacement if detail is None else detail.displacement, options.deformed)
    in_view = _cells_in_view(mesh, zoom)
    count = int(in_view.sum())
    style = edge_style(count) if options.edges or (options.edges is None and count <= MOST_OUTLINED_CELLS) else NO_EDGES
    points = (
        mesh.points + factor * body.displacement if detail is None else detail.points + factor * detail.displacement
    )
    extent = zoom if zoom is not None else points[mesh.connectivity] if detail is None else points
    ax = options.ax or new_figure(extent, options.path).add_subplot()
    if detail is None:
        _, colours = draw_cells(mesh, points, ax, options.path, array=of_cells, **style)
    else:
        colours = _draw_detail(ax, detail, points, of_cells, style)

    values, positions = _samples(mesh, field, detail, in_view, zoom)
    peaks = np.reshape([(mark.value, mark.x, mark.y) for mark in marks], (-1, 3))  # one may lie between the points
    is_mark_seen = _are_within(peaks[:, 1:], zoom)
    values, positions = np.append(values, peaks[is_mark_seen, 0]), np.concatenate([positions, peaks[is_mark_seen, 1:]])
    samples = _Samples(values[np.isfinite(values)], positions[np.isfinite(values)])
    regular = _regular_values(samples, singular if options.scale.vmax is None else None)
    if options.scale.names:
        _add_names(ax, colours, options.scale.names, field.label)
    else:
        _add_scale(ax, colours, options.scale, field.label, samples.values, regular)

    titles = [
        f"{name} {value:.4g} at ({x:.4g}, {y:.4g})" + ("" if is_seen else ", out of view")
        for (name, value, x, y, _), is_seen in zip(marks, is_mark_seen, strict=True)
    ]
    for mark in (mark for mark, is_seen in zip(marks, is_mark_seen, strict=True) if is_seen):
        position = [mark.x, mark.y] + factor * mark.displacement
        ax.plot(*position, "o", color="red", fillstyle="none", clip_on=False, zorder=4)
    _draw_outline(ax, body, factor)
    if body.is_axisymmetric:
        draw_axis(ax, mesh)
    if zoom is not None:
        _zoom_in(ax, body, zoom, factor)
    if factor:
        titles.append(f"displacement × {factor:.3g}")
    note = "the colour range leaves out the singular points, where the exact value is infinite"
    lines = ["; ".join(titles), note if len(regular) < len(samples.values) else ""]
    if (
        zoom is None
        and len(cracks := body.cracks.positions.reshape(-1, 2))
        and np.ptp(cracks, axis=0).max() < _TINY_CRACK * np.ptp(extent, axis=0).max()
    ):
        lines.append("the crack is small: give its name as zoom for a closer view")
    if any(lines):
        ax.set_title("\n".join(filter(None, lines)), fontsize="medium")
    save(ax.figure, options.path)
    return ax
