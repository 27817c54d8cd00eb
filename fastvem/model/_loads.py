"""A set of loads that act together."""

import numpy as np

from fastvem._checks import checked_array
from fastvem._errors import ModelError, listed
from fastvem._materials import Anisotropic
from fastvem._types import Field, Floats, Ints, Value, Where
from fastvem._values import evaluated
from fastvem.assembly._loads import EdgeForces, add_cell_forces, edge_forces, gauss_points
from fastvem.element._cell_materials import CellMaterials
from fastvem.mesh._mesh import Mesh, layout_of
from fastvem.mesh._normals import edge_normals
from fastvem.mesh._select import select_cells, select_points
from fastvem.mesh._spans import Spans
from fastvem.model._edges import loaded_spans
from fastvem.runtime._arrays import row_of_entries, take_rows


class LoadCase:
    """Loads that act together; `Problem.load_case` makes one. Each call adds to the earlier ones."""

    def __init__(self, mesh: Mesh, materials: CellMaterials) -> None:
        self._mesh, self._materials, self._layout = mesh, materials, layout_of(mesh)
        self._forces = np.zeros(self._layout.cells.points.shape)
        self._temperature: Floats | None = None
        self._edge_loads: list[EdgeForces] = []
        self._body_forces: Floats | None = None
        self._temperature_spreads: list[Floats] = []
        self._body_force_spreads: list[Floats] = []

    def traction(self, where: Where, value: Value, *, partial: bool | None = None) -> None:
        """Force per area (tx, ty) on edges, or on a named curve inside the body."""
        spans = loaded_spans(self._mesh, where, partial)
        values, normals = self._along(spans, "the traction", value, 2)
        self._load_edges(spans, values * np.linalg.norm(normals, axis=2, keepdims=True))

    def pressure(self, where: Where, p: Value, *, partial: bool | None = None) -> None:
        """Force per area along the normal. A positive pressure pushes into the body."""
        spans = loaded_spans(self._mesh, where, partial, "a pressure")
        values, normals = self._along(spans, "the pressure", p, 0)
        self._load_edges(spans, -values * normals)

    def boundary_stress(self, where: Where, stress: Value, *, partial: bool | None = None) -> None:
        """The traction σ·n of a stress (xx, yy, xy), with the outward normal of each straight edge."""
        spans = loaded_spans(self._mesh, where, partial, "a boundary stress")
        values, normals = self._along(spans, "the stress", stress, 3)
        self._load_edges(spans, values[..., [0, 2]] * normals[..., :1] + values[..., [2, 1]] * normals[..., 1:])

    def _load_edges(self, spans: Spans, per_edge: Floats) -> None:
        self._edge_loads.append(edge_forces(spans, per_edge))
        np.add.at(self._forces, spans.edges, self._edge_loads[-1].forces)

    def _along(self, spans: Spans, what: str, value: Value, components: int) -> tuple[Floats, Floats]:
        """Values at the Gauss points, and normals as long as each edge's area."""
        points = self._layout.cells.points
        positions = gauss_points(points, spans)
        values = evaluated(what, value, positions.reshape(-1, 2), components).reshape(*positions.shape[:2], -1)
        return values, self._materials.thickness * edge_normals(points, spans.edges)[:, None]

    def point_load(self, where: Where, value: Value) -> None:
        """A force (fx, fy) on each selected point. Thickness does not multiply it."""
        points = select_points(self._mesh, where)
        self._load_points(points, evaluated("the point load", value, self._mesh.points[points], 2))

    def _load_points(self, points: Ints, forces: Floats) -> None:
        inner = self._layout.point_rank[points]
        if (inner < 0).any():
            raise ModelError(f"a load is on {listed('point', points[inner < 0])}, which no cell uses")
        np.add.at(self._forces, inner, forces)

    def body_force(self, value: Value, where: Where | None = None) -> None:
        """Force per volume (fx, fy), taken at the centroids: on all cells, or on those selected."""
        cells = self._inner_cells(where)
        volumes = self._materials.thickness * self._layout.areas[cells]
        resultants = np.zeros((self._mesh.n_cells, 2))
        values = evaluated("the body force", value, self._layout.centroids[cells], 2)
        resultants[cells] = values * volumes[:, None]
        if callable(value):
            self._body_force_spreads.append(self._spread(value, cells, values))
        add_cell_forces(self._forces, self._layout.cells, resultants)
        self._body_forces = resultants if self._body_forces is None else self._body_forces + resultants

    def temperature(self, change: Value, where: Where | None = None) -> None:
        """A temperature change: a number, a function taken at the centroids, or an array over all cells."""
        cells, what = self._inner_cells(where), "the temperature change"
        changes = np.zeros(self._mesh.n_cells)
        if callable(change):
            changes[cells] = evaluated(what, change, self._layout.centroids[cells])
        else:
            values = checked_array(what, change, (), (self._mesh.n_cells,))
            changes[cells] = values[self._layout.cell_order[cells]] if values.ndim else values
        for index in np.flatnonzero(np.bincount(self._materials.index[changes != 0])):
            material = self._materials.materials[index]
            if np.isnan(self._materials.laws[index].expansion).any():
                if isinstance(material, Anisotropic) and material.expansion is not None:
                    raise ModelError(
                        "a temperature change is not supported for an Anisotropic material in plane strain"
                    )
                axes = "" if material.expansion is None else " along all three axes in plane strain"
                raise ModelError(f"a temperature change needs the material's expansion{axes}")
        self._temperature = changes if self._temperature is None else self._temperature + changes
        if callable(change):
            self._temperature_spreads.append(self._spread(change, cells, changes[cells]))

    def _spread(self, function: Field, cells: Ints | slice, at_centroids: Floats) -> Floats:
        """Sampled where a rectangle has its Gauss points. On the edges a function may rightly jump."""
        layout, spread = self._layout, np.zeros(self._mesh.n_cells)
        offsets, corners = take_rows(layout.cells.offsets, np.arange(len(spread))[cells])
        rows = row_of_entries(offsets)
        centres = layout.centroids[cells][rows]
        places = centres + (layout.cells.points[layout.cells.connectivity[corners]] - centres) / np.sqrt(3)
        try:
            with np.errstate(all="ignore"):
                values = evaluated("a load", function, places, 0 if at_centroids.ndim == 1 else 2)
        except Exception:  # a function need only work on the centroids
            return spread
        squares = ((values - at_centroids[rows]) ** 2).reshape(len(rows), -1).sum(axis=1)
        spread[cells] = np.sqrt(np.bincount(rows, squares) / np.diff(offsets))
        return spread

    def _inner_cells(self, where: Where | None) -> Ints | slice:
        return slice(None) if where is None else self._layout.cell_rank[select_cells(self._mesh, where)]
