"""The LoadCurve class, and the record of each load step from which it is made."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from fastvem._errors import ModelError
from fastvem._types import FilePath, Floats, Ints, Where
from fastvem.assembly._loads import Loading
from fastvem.assembly._model import DiscreteModel
from fastvem.io._csv import write_csv
from fastvem.materials._cell_materials import thickness_beside
from fastvem.mesh._mesh import used_points
from fastvem.mesh.selection._covered import covered_by
from fastvem.mesh.selection._select import described, select_points
from fastvem.plotting._plot import new_figure, save
from fastvem.results.fields._reactions import SupportForces
from fastvem.results.output._named_fields import check_fields
from fastvem.results.output._profile import check_table
from fastvem.runtime._arrays import read_only
from fastvem.solvers._static import SolveResult

_MOST_KEPT_NODES = 100_000  # of a larger model, each step keeps the displacement only where a curve is likely
_WORDS = {
    "step": "load step",
    "factor": "load factor",
    "ux": "displacement along x",
    "uy": "displacement along y",
    "fx": "force along x",
    "fy": "force along y",
    "rotation": "rotation, radians",
    "moment": "moment",
}
CURVE_COLUMNS = tuple(_WORDS)


class LoadStep(NamedTuple):
    """A converged state, with only what curves need."""

    factor: float
    model: DiscreteModel  # with its loads on edges and points
    result: SolveResult  # with the displacement of the kept nodes
    kept: Ints | slice

    @classmethod
    def of(cls, factor: float, model: DiscreteModel, result: SolveResult, kept: Ints | slice) -> LoadStep:
        loading = Loading(np.empty(0), edge_loads=model.loading.edge_loads, point_loads=model.loading.point_loads)
        result = result._replace(displacement=result.displacement[kept], body=None, cell_energies=None)
        return cls(factor, replace(model, loading=loading), result, kept)

    @property
    def whole_result(self) -> SolveResult:
        displacement = np.full(self.model.space.positions.shape, np.nan)
        displacement[self.kept] = self.result.displacement
        return self.result._replace(displacement=displacement)


def kept_nodes(models: Sequence[DiscreteModel]) -> Ints | slice:
    """Those on the boundary, and those that are supported or loaded."""
    space = models[0].space
    if len(space.positions) <= _MOST_KEPT_NODES:
        return slice(None)
    lists = [space.on_edges(space.layout.point_order[space.layout.boundary[0]])]
    for model in models:
        lists += [each.nodes for each in model.loading.edge_loads] + [nodes for nodes, _ in model.loading.point_loads]
        lists += [model.supports.constraints.nodes, model.supports.springs.nodes]
    return np.unique(np.concatenate([each.ravel() for each in lists]))


class LoadCurve:
    """The load-displacement curve that `Solution.curve` returns. `curve["fy"]` gives one of its `columns`.

    The first row is for the unloaded body, and each load step adds a row.

    Attributes:
        name: the name of the selection, or "" if it has none.
    """

    def __init__(self, name: str, columns: Mapping[str, Floats]) -> None:
        self.name = name
        self._columns = dict(columns)

    @property
    def columns(self) -> Mapping[str, Floats]:
        """The columns by name. They are step, factor, ux, uy, fx and fy, and also rotation and moment for a rigid part.

        In a sequence of load cases, the factor counts the cases. For example, it is 1.5 halfway from the first case to
        the second.
        """
        return MappingProxyType({name: read_only(values) for name, values in self._columns.items()})

    def __getitem__(self, name: str) -> Floats:
        check_fields([name], list(self._columns))
        return self.columns[name]

    def write(self, path: FilePath) -> None:
        """Write all the columns to the .csv file `path`."""
        check_table(path)
        write_csv(path, {"name": self.name} if self.name else {}, self._columns)

    def _default_axes(self) -> tuple[str, str]:
        """The force that does the most work, with its displacement. Without any, the load factor."""
        pairs = [each for each in (("ux", "fx"), ("uy", "fy"), ("rotation", "moment")) if each[0] in self._columns]
        work, motion, force = max((np.ptp(self[a]) * np.ptp(self[b]), a, b) for a, b in pairs)
        if work:
            return motion, force
        largest = max(("ux", "uy"), key=lambda name: np.ptp(self[name]))
        return (
            (largest, "factor")
            if np.ptp(self[largest])
            else ("factor", max(("fx", "fy"), key=lambda name: np.ptp(self[name])))
        )

    def plot(self, x: str | None = None, y: str | None = None, *, ax: Any = None, path: FilePath | None = None) -> Any:
        """Draw one column against another, and return the matplotlib Axes.

        Args:
            x, y: the names of the columns. By default, the plot shows the force that does the most work against its
                displacement.
            ax, path: as in `Solution.plot`.
        """
        x, y = (default if name is None else name for name, default in zip((x, y), self._default_axes(), strict=True))
        values = self[x], self[y]
        ax = ax or new_figure(None, path, figsize=(6, 4)).add_subplot()
        ax.plot(*values, marker=".")
        ax.set_xlabel(_WORDS[x])
        ax.set_ylabel(_WORDS[y])
        ax.set_title(self.name, parse_math=False)
        ax.grid(alpha=0.3)
        save(ax.figure, path)
        return ax

    def __repr__(self) -> str:
        return f"<LoadCurve of {len(self['step']) - 1:,} steps>"


def _mean_weights(model: DiscreteModel, where: Where) -> tuple[Ints, Floats]:
    """The selection's nodes, and their weights in its mean: by area along edges, and else the same for each point."""
    space, mesh = model.space, model.mesh
    covered = covered_by(mesh, where, used_points(mesh, select_points(mesh, where)))
    nodes = np.sort(space.within(covered))
    if len(covered.edges) and not len(covered.cells):
        on_edges = space.on_edges(covered.edges)
        rule = space.edge_rule
        positions, tangents = rule.along(space.positions[on_edges], rule.gauss_places[None])
        areas = rule.gauss_weights * np.linalg.norm(tangents, axis=2)
        thickness = thickness_beside(mesh, model.materials, covered.edges, positions).mean(axis=2)
        if thickness.any():  # the axis has none
            areas = areas * thickness
        shares = areas @ rule.shapes(rule.gauss_places[None])[0].T
        weights = np.bincount(np.searchsorted(nodes, on_edges).ravel(), shares.ravel(), len(nodes))
    else:
        weights = np.isin(nodes, space.at_points(covered.points)).astype(float)
    return nodes, weights / weights.sum()


def _applied(model: DiscreteModel, forces: SupportForces, nodes: Ints, about: Floats) -> Floats:
    """The resultant of the loads on the edges and points within the nodes."""
    total = np.zeros(3)
    on_points = [(at[:, None], loads[:, None]) for at, loads in model.loading.point_loads]
    for at, loads in [(each.nodes, each.forces) for each in model.loading.edge_loads] + on_points:
        is_within = np.isin(at, nodes).all(axis=1)
        total += forces.resultant_of(at[is_within].ravel(), loads[is_within].reshape(-1, 2), about)
    return total


def _row(step: LoadStep, where: Where, nodes: Ints, weights: Floats) -> list[float]:
    """ux, uy, fx, fy, and for a rigid part its rotation and the moment about its point."""
    model, result = step.model, step.whole_result
    supports, forces = model.supports, SupportForces(model, result)
    part = supports.rigid_part_with(nodes) if len(nodes) > 1 else None
    ux, uy = weights[weights != 0] @ result.displacement[nodes[weights != 0]]
    about = np.zeros(2)
    if part:
        ux, uy, rotation, x, y = forces.motion_of(part)
        about = np.array([x, y]) + model.materials.has_large_strain * np.array([ux, uy])
    elif obstacle := forces.obstacle_on(where):
        offset, force = obstacle.state.offsets[0], obstacle.state.total_forces.sum()
        return [offset.real, offset.imag, force.real, force.imag]
    if np.isnan(ux):
        raise ModelError(
            f"of so large a model, the steps keep no displacement at {described(where)}: choose a boundary"
        )
    name = where if isinstance(where, str) and where in forces.by_label else None
    if part and name in (None, part.label):  # what drives the whole part. Its contacts would cancel that
        total = _applied(model, forces, part.nodes, about) + forces.on_part(part, name, about)
    elif part:  # one support or contact of the part
        total = np.array(forces.resultant(where, about))
    else:
        total = _applied(model, forces, nodes, about)
        # Where a selection only touches another support, that support's force is not its own.
        if name is not None or np.isin(nodes, forces.nodes).all():
            total += forces.resultant(where, about)
    return [ux, uy, *total[:2], *([rotation, total[2]] if part else [])]


def load_curve(steps: Sequence[LoadStep], where: Where) -> LoadCurve:
    nodes, weights = _mean_weights(steps[-1].model, where)
    rows = [_row(step, where, nodes, weights) for step in steps]
    count = min(map(len, rows))
    table = np.array(
        [
            [0.0] * (2 + count),
            *([i, step.factor, *row[:count]] for i, (step, row) in enumerate(zip(steps, rows, strict=True), 1)),
        ]
    )
    return LoadCurve(where if isinstance(where, str) else "", dict(zip(_WORDS, table.T + 0.0, strict=False)))
