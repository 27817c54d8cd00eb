"""A picture of a model's supports and loads. It is drawn from the arrays that the solver gets."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastvem._types import FilePath, Flags, Floats, Ints
from fastvem.assembly._constraints import DirichletConditions, joined, outer
from fastvem.assembly._model import DiscreteModel
from fastvem.assembly.contact._obstacle import ObstaclePair
from fastvem.assembly.contact._pairs import ContactPair
from fastvem.assembly.contact._term import Contacts
from fastvem.element._kinematics import rigid_modes
from fastvem.materials._cell_materials import CellMaterials, thickness_beside
from fastvem.materials._elastic import Isotropic, stated_properties
from fastvem.materials._nonlinear import ElastoPlastic, Hyperelastic, hardening_table
from fastvem.materials._sections import Section
from fastvem.materials._user import UserDefined
from fastvem.mesh._edge_table import EdgeTable
from fastvem.mesh._locate import Locator
from fastvem.mesh._mesh import extras_of
from fastvem.mesh.curves._curves import as_vectors
from fastvem.plotting._plot import add_legend, check_plotting, draw_axis, draw_cells, save

_ARROW, _MARK = 0.11, 0.022  # of the body's size
_SUPPORT_COLOURS = ("tab:blue", "tab:green", "tab:purple", "tab:cyan", "tab:brown", "tab:olive")
_CONTACT_COLOURS = ("magenta", "darkorange", "darkcyan", "gold")
_OBSTACLE_MARGIN = 0.3  # of the body's size
_NOT_SHOWN = ("nu", "density", "expansion")
_LEGEND_WIDTH = 50  # in characters
Key = tuple[Any, str]  # of the legend


def total_load(model: DiscreteModel) -> Floats:
    """fx, fy and the moment about the origin. What is only rounding is 0.

    The force on an obstacle has no line of action before the solve, so the moment is then NaN.
    """
    modes = rigid_modes(model.space.positions)
    forces = model.loading.forces
    total = np.einsum("kij,ki->j", modes, forces)
    total = np.where(np.abs(total) > 1e-11 * np.einsum("kij,k->j", np.abs(modes), np.hypot(*forces.T)), total, 0)
    pushes = [pair.force for pair in model.supports.contacts if isinstance(pair, ObstaclePair) and pair.force.any()]
    return total + np.append(sum(pushes), np.nan) if pushes else total


def _vector(values: Floats) -> str:
    return "({:.4g}, {:.4g})".format(*values + 0.0)


def _directions_by_node(conditions: DirichletConditions) -> Floats:
    nodes, slots = np.unique(conditions.nodes, return_inverse=True)
    sums = np.zeros((len(nodes), 2, 2))
    np.add.at(sums, slots, outer(conditions.directions))
    return sums


class _ModelPlot:
    def __init__(self, model: DiscreteModel, ax: Any) -> None:
        self._model = model
        self._ax = ax
        self._space = model.space
        self._positions = model.space.positions
        self._size = np.ptp(self._positions, axis=0).max()
        self._locator = Locator(model.mesh)

    def _spaced(self, positions: Floats, spacing: float, kinds: np.ndarray | None = None) -> Ints:
        """At most one of each kind in a square of that share of the size."""
        squares = np.round((positions - positions.min(axis=0)) / (spacing * self._size))
        return np.unique(squares if kinds is None else np.column_stack([squares, kinds]), axis=0, return_index=True)[1]

    def _is_clear(self, positions: Floats, directions: Floats, shares: tuple[float, ...]) -> Flags:
        """Whether the places at these shares of the size along each way are all outside the body."""
        directions = directions * self._size / np.maximum(np.hypot(*directions.T), 1e-300)[:, None]
        inside = self._locator.locate(np.concatenate([positions + share * directions for share in shares]))[0]
        return np.bincount(inside % len(positions), minlength=len(positions)) == 0

    def _lines(self, nodes: Ints, **style: Any) -> Any:
        from matplotlib.collections import LineCollection

        return self._ax.add_collection(LineCollection(self._positions[nodes], **style))  # type: ignore[arg-type]

    def _arrows(self, positions: Floats, values: Floats, ends_there: Any, colour: str, share: float = _ARROW) -> Any:
        from matplotlib.lines import Line2D

        lengths = np.hypot(*values.T)
        arrows = values * share * self._size / (lengths.max() or 1)
        tails = positions - arrows * np.reshape(ends_there, (-1, 1))
        is_seen = lengths > 0.02 * lengths.max()
        style = {"angles": "xy", "scale_units": "xy", "scale": 1, "units": "inches", "width": 0.016, "zorder": 4}
        self._ax.quiver(*tails[is_seen].T, *arrows[is_seen].T, color=colour, **style)
        self._ax.update_datalim([*tails, *(tails + arrows)])
        return Line2D([], [], color=colour, marker=">", markersize=5)

    def _triangles(self, conditions: DirichletConditions, colour: str) -> Any:
        """Each points along a direction that is held."""
        from matplotlib.collections import PolyCollection
        from matplotlib.lines import Line2D

        conditions = conditions.rows(
            self._spaced(self._positions[conditions.nodes], 1.6 * _MARK, np.round(np.abs(conditions.directions)))
        )
        tips = self._positions[conditions.nodes]
        ahead, behind = (self._is_clear(tips, sign * conditions.directions, (_MARK,)) for sign in (1, -1))
        along = np.where(ahead & ~behind, -1, 1)[:, None] * conditions.directions * _MARK * self._size
        across = along[:, ::-1] * [0.45, -0.45]
        corners = np.stack([tips, tips - along + across, tips - along - across], axis=1)
        self._ax.add_collection(PolyCollection(corners, facecolors=colour, zorder=3))  # type: ignore[arg-type]
        return Line2D([], [], color=colour, marker="^", linestyle="none")

    def supports(self) -> Iterator[Key]:
        supports = self._model.supports
        by_label: dict[str, list[DirichletConditions]] = {}
        for label, conditions in supports.dirichlet:
            by_label.setdefault(label, []).append(conditions)
        for index, label in enumerate(by_label):
            conditions = joined(by_label[label])
            moved = np.abs(conditions.values).max(initial=0)
            if len(conditions.nodes):
                key = self._triangles(conditions, _SUPPORT_COLOURS[index % len(_SUPPORT_COLOURS)])
                slides = (np.linalg.matrix_rank(_directions_by_node(conditions), 1e-6) < 2).any()
                yield (
                    key,
                    f"{label}: moved by up to {moved:.4g}" if moved else f"{label}: {'slides' if slides else 'held'}",
                )
        for label, springs in supports.foundations:
            yield self._lines(springs.nodes, colors="tab:green", linewidths=5, alpha=0.6), f"{label}: springs"
        if len(supports.periodic_pairs.first):
            sides = np.append(supports.periodic_pairs.first, supports.periodic_pairs.second, axis=0)
            yield self._lines(sides, colors="tab:pink", linewidths=3), "periodic"

    def _obstacle(self, pair: ObstaclePair, colour: str) -> None:
        """One that is far larger than the body is cut off."""
        from matplotlib.collections import LineCollection

        outline = pair.outline
        lines = as_vectors(outline.at(outline.on_each(np.linspace(0, 1, 9)))[0]).reshape(-1, 9, 2)
        self._ax.add_collection(LineCollection(lines, colors=colour, linewidths=1.2, linestyles="--"), autolim=False)  # type: ignore[arg-type]
        margin = _OBSTACLE_MARGIN * self._size
        shown = lines.reshape(-1, 2).clip(self._positions.min(axis=0) - margin, self._positions.max(axis=0) + margin)
        self._ax.update_datalim(shown)
        if (direction := pair.force + np.nan_to_num(pair.motion)).any():
            self._arrows(
                (shown.min(axis=0) + shown.max(axis=0))[None] / 2, direction[None], False, colour, 1.5 * _ARROW
            )

    def contacts(self) -> Iterator[Key]:
        for index, pair in enumerate(self._model.supports.contacts):
            colour = _CONTACT_COLOURS[index % len(_CONTACT_COLOURS)]
            lines = [self._lines(side.nodes, colors=colour, linewidths=3, zorder=2) for side in pair.sides]
            if isinstance(pair, ObstaclePair):
                self._obstacle(pair, colour)
            yield lines[0], described_contact(pair).replace(", ", ",\n", 1)

    def rigid_parts(self) -> Iterator[Key]:
        for part in self._model.supports.rigid_parts:
            positions = self._positions[part.nodes]
            spokes = positions[self._spaced(positions, _MARK)]
            self._ax.plot(
                *np.stack([spokes, np.broadcast_to(part.about, spokes.shape)]).transpose(2, 0, 1), "k", lw=0.5
            )
            (key,) = self._ax.plot(*part.about, "ks", markersize=5, zorder=5)
            values = zip(("ux", "uy", "rotation"), part.motion, strict=True)
            held = "".join(f", {name} = {value:.4g}" for name, value in values if not np.isnan(value))
            yield key, f"{part.label}: rigid{held}"

    def edge_loads(self) -> Iterator[Key]:
        model, rule, loads = self._model, self._space.edge_rule, self._model.loading.edge_loads
        if not loads:
            return
        nodes, forces, unresolved = map(np.concatenate, zip(*loads, strict=True))
        has_step = unresolved > 0.01 * rule.mean_squares(forces)  # its polynomial would overshoot, so it is drawn even
        even = rule.uniform_forces[:, None]
        forces[has_step] = even * forces[has_step].sum(axis=1, keepdims=True)
        is_reversed = (nodes[:, :1] > nodes[:, -1:])[..., None]
        table = EdgeTable(nodes[:, [0, -1]])
        edges = self._space.user_numbers[table.edges]
        totals = np.zeros((len(table), *forces.shape[1:]))
        np.add.at(totals, table.numbers, np.where(is_reversed, forces[:, ::-1], forces))
        nodes = self._space.on_edges(edges)
        count = 1 + 400 // len(edges)
        places = (np.arange(count)[None] + 0.5) / count
        positions, tangents = (each.reshape(-1, 2) for each in rule.along(self._positions[nodes], places))
        thickness = thickness_beside(model.mesh, model.materials, edges, positions.reshape(-1, count, 2)).mean(axis=2)
        thickness = np.broadcast_to(thickness, (len(edges), count)).ravel()
        tractions = rule.along(rule.inverse_mass @ totals, places)[0].reshape(-1, 2)
        tractions /= np.maximum(thickness * np.hypot(*tangents.T), 1e-300)[:, None]
        shown = self._spaced(positions, _MARK, tractions @ [1, np.pi] > 0)  # both faces of a crack
        # A pressure is drawn from outside, unless a hole or a crack leaves no room for that.
        is_outside = self._is_clear(positions[shown], -tractions[shown], (0.2 * _ARROW, _ARROW, 2 * _ARROW))
        key = self._arrows(positions[shown], tractions[shown], is_outside, "tab:red")
        yield key, f"traction, up to {np.hypot(*tractions.T).max():.3g}"

    def point_loads(self) -> Iterator[Key]:
        """Those on a rigid part are drawn as their resultant."""
        places, values = [], []
        for nodes, forces in self._model.loading.point_loads:
            part = self._model.supports.rigid_part_with(nodes)
            if part is not None:
                total = np.einsum("kij,ki->j", rigid_modes(self._positions[nodes] - part.about), forces)
                total[np.abs(total) < 1e-11 * np.abs(forces).sum() * np.array([1, 1, self._size])] = 0
                if total[2]:
                    turning = r"$\circlearrowleft$" if total[2] > 0 else r"$\circlearrowright$"
                    (key,) = self._ax.plot(
                        *part.about, marker=turning, color="darkred", markersize=18, linestyle="none"
                    )
                    yield key, f"moment {total[2]:.4g}"
            places.append(self._positions[nodes] if part is None else part.about[None])
            values.append(forces if part is None else total[None, :2])
        if places and (greatest := np.hypot(*np.concatenate(values).T).max()):
            key = self._arrows(np.concatenate(places), np.concatenate(values), False, "darkred", 1.5 * _ARROW)
            yield key, f"force, up to {greatest:.4g}"

    def body_forces(self) -> Iterator[Key]:
        layout, load = self._space.layout, self._model.loading.body_force
        if load is None:
            return
        values = load.polynomials[self._space.first_elements, 0]
        shown = self._spaced(layout.centroids, _ARROW)
        key = self._arrows(layout.centroids[shown], values[shown], False, "tab:orange", _ARROW / 2)
        yield key, f"body force, up to {np.hypot(*values.T).max():.4g}"

    def initial_state(self) -> Iterator[Key]:
        from matplotlib.lines import Line2D

        initial = self._model.loading.initial
        for name, load in ("strain", initial.strain), ("stress", initial.stress):
            if load:
                yield (
                    Line2D([], [], linestyle="none"),
                    f"initial {name}, up to {np.abs(load.polynomials[:, 0]).max():.4g}",
                )

    def cracks(self) -> Iterator[Key]:
        layout = self._space.layout
        edges = layout.point_order[layout.boundary[0]]
        if len(edges := edges[np.isin(edges, extras_of(self._model.mesh).crack_points).all(axis=1)]):
            yield self._lines(self._space.on_edges(edges), colors="k", linewidths=1.8), "crack"


def _law_and_constants(section: Section, has_large_strain: bool) -> list[str]:
    material = section.material
    constants = {name: value for name, value in stated_properties(material).items() if name not in section.functions}
    kind = type(material.user if isinstance(material, UserDefined) else material).__name__
    if isinstance(material, ElastoPlastic | Hyperelastic):
        numbers = {name: value for name, value in constants.items() if value and not isinstance(value, tuple)}
        parts = [f"{name} = {value:.4g}" for name, value in numbers.items() if name not in _NOT_SHOWN]
        table = hardening_table(material) if isinstance(material, ElastoPlastic) else ()
        return [kind, *parts, *(f"hardens to {stress:.4g}" for _, stress in table[-1:])]
    is_plain = isinstance(material, Isotropic) and "E" in constants
    return [f"E = {constants['E']:.4g}" if is_plain else kind, *["large strain"] * has_large_strain]


def described_contact(pair: ContactPair) -> str:
    parts = [pair.described, f"friction {pair.friction:.4g}" if pair.friction else "no friction"]
    if pair.closure:
        parts.append(f"interference {pair.closure:.4g}")
    if isinstance(pair, ObstaclePair):
        parts += [f"moved by {_vector(np.nan_to_num(pair.motion))}"] * bool(np.nan_to_num(pair.motion).any())
        parts += [f"pushed by {_vector(pair.force)}"] * bool(pair.force.any())
    return ", ".join(parts)


def described_section(section: Section, materials: CellMaterials) -> str:
    functions = section.functions
    parts = _law_and_constants(section, materials.has_large_strain)
    if not (materials.is_axisymmetric or "thickness" in functions):
        parts.append(f"thickness {section.thickness:.4g}")
    return ", ".join(parts + [f"{name} varies" for name in functions])


def _draw_body(model: DiscreteModel, ax: Any, path: FilePath | None) -> tuple[Any, list[Key]]:
    """Coloured by temperature, or else by material and thickness."""
    from matplotlib import colormaps
    from matplotlib.patches import Patch

    mesh, materials, layout = model.mesh, model.materials, model.space.layout
    keys: list[Key] = []
    if temperature := model.loading.initial.temperature:
        heat = layout.user_cells(temperature.polynomials[model.space.first_elements, 0, 0])
        limit = np.abs(heat).max() or 1
        ax, cells = draw_cells(mesh, mesh.points, ax, path, array=heat, cmap="coolwarm", clim=(-limit, limit))
        ax.figure.colorbar(cells, ax=ax, location="bottom", shrink=0.6, aspect=30, label="temperature change")
    else:
        fills = colormaps["Pastel2"]((np.arange(len(materials.sections.listed)) + 7) % 8)
        ax, cells = draw_cells(mesh, mesh.points, ax, path, facecolors=fills[materials.index[layout.cell_rank]])
        for section, fill in zip(materials.sections.listed, fills, strict=True):
            text = described_section(section, materials)
            text = text.replace(", ", ",\n") if len(text) > _LEGEND_WIDTH else text
            keys.append((Patch(facecolor=fill, edgecolor="0.5", linewidth=0.5), text))
    if len(cells.get_edgecolor()):
        cells.set_edgecolor("0.55")
    return ax, keys


def plot_model(model: DiscreteModel, note: str, ax: Any, path: FilePath | None) -> Any:
    check_plotting(path)
    ax, keys = _draw_body(model, ax, path)
    plot = _ModelPlot(model, ax)
    for draw in (
        plot.cracks,
        plot.contacts,
        plot.supports,
        plot.rigid_parts,
        plot.edge_loads,
        plot.point_loads,
        plot.body_forces,
        plot.initial_state,
    ):
        keys += draw()
    ax.autoscale_view()
    add_legend(ax, [key for key, _ in keys], [text for _, text in keys])
    total = f"total load {_vector(total_load(model)[:2])}"
    if model.materials.is_axisymmetric:
        draw_axis(ax, model.mesh)
        total = f"total load along the axis {total_load(model)[1] + 0.0:.4g}"
    motion = (Contacts(model).floating.unheld if model.supports.contacts else model.supports.free_motions).description()
    lines = [note, total, "inertia relief" if motion and model.supports.has_inertia_relief else motion]
    ax.set_title("\n".join(filter(None, lines)), fontsize="medium", parse_math=False)
    save(ax.figure, path)
    return ax
