"""Records of the loads that the user stated. Selections are in the user's numbering."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from fastvem._types import Field, Floats, Ints
from fastvem._values import evaluated
from fastvem.assembly._loads import Loading, LoadSum
from fastvem.assembly._unknowns import Unknowns
from fastvem.element._cell_materials import CellMaterials
from fastvem.element._polynomials import constants, fitted, sampling_places
from fastvem.mesh._layout import Layout
from fastvem.mesh._spans import Spans
from fastvem.model._given import Constant, Given
from fastvem.runtime._arrays import row_of_entries, take_rows

ALL_CELLS = slice(None)


class Load(Protocol):
    def add_to(self, total: LoadSum) -> None: ...


def loading_of(loads: Iterable[Load], unknowns: Unknowns, materials: CellMaterials) -> Loading:
    total = LoadSum(unknowns, materials)
    for load in loads:
        load.add_to(total)
    return total.total()


@dataclass(frozen=True)
class Traction:
    spans: Spans
    value: Given

    def add_to(self, total: LoadSum) -> None:
        samples = total.unknowns.samples_on(self.spans)
        lengths = np.linalg.norm(samples.normals, axis=2, keepdims=True)
        total.add_traction(samples, self.value.at(samples.positions) * lengths)


@dataclass(frozen=True)
class Pressure:
    spans: Spans
    value: Given

    def add_to(self, total: LoadSum) -> None:
        samples = total.unknowns.samples_on(self.spans)
        total.add_traction(samples, -self.value.at(samples.positions)[..., None] * samples.normals)


@dataclass(frozen=True)
class BoundaryStress:
    spans: Spans
    value: Given

    def add_to(self, total: LoadSum) -> None:
        samples = total.unknowns.samples_on(self.spans)
        xx, yy, xy = np.moveaxis(self.value.at(samples.positions), -1, 0)
        n_x, n_y = np.moveaxis(samples.normals, -1, 0)
        total.add_traction(samples, np.stack([xx * n_x + xy * n_y, xy * n_x + yy * n_y], axis=-1))


@dataclass(frozen=True)
class PointLoad:
    points: Ints
    forces: Floats

    def add_to(self, total: LoadSum) -> None:
        total.add_forces(total.unknowns.at_points(self.points), self.forces)


@dataclass(frozen=True)
class BodyForce:
    cells: Ints | slice
    value: Given
    spread: Floats | None  # of a function inside each of the cells, as it was at the call

    def add_to(self, total: LoadSum) -> None:
        total.add_body_force(*_in_elements(total.unknowns, self.cells, self.value, self.spread, total.unknowns.order))


@dataclass(frozen=True)
class Temperature:
    cells: Ints | slice
    change: Given
    spread: Floats | None

    def add_to(self, total: LoadSum) -> None:
        degree = total.unknowns.order - 1  # that of the strain
        total.add_temperature(*_in_elements(total.unknowns, self.cells, self.change, self.spread, degree))


@dataclass(frozen=True)
class CellTemperatures:
    changes: Floats  # one for each cell of the mesh

    def add_to(self, total: LoadSum) -> None:
        unknowns = total.unknowns
        changes = self.changes[unknowns.layout.cell_order][unknowns.parents]
        in_elements = changes if unknowns.order == 1 else constants(changes[:, None], unknowns.order - 1)
        total.add_temperature(ALL_CELLS, in_elements, None)


def _in_elements(
    unknowns: Unknowns, cells: Ints | slice, value: Given, spread: Floats | None, degree: int
) -> tuple[Ints | slice, Floats, Floats | None]:
    """The elements of the cells, the load in each, and how far a function strays from that."""
    ranks = ranks_of(unknowns.layout, cells)
    if unknowns.higher is None:
        return ranks, value.at(unknowns.layout.centroids[ranks]), spread
    elements = unknowns.elements_of(ranks)
    if isinstance(value, Constant):
        return elements, constants(np.tile(value.value, (len(elements), 1)), degree), None
    values = value.at(sampling_places(unknowns.higher, elements))
    return elements, *fitted(unknowns.higher, elements, values.reshape(*values.shape[:2], -1), degree)


def ranks_of(layout: Layout, cells: Ints | slice) -> Ints | slice:
    """The inner numbers. ALL_CELLS stays a slice, which copies nothing."""
    return cells if isinstance(cells, slice) else layout.cell_rank[cells]


def spread_of(function: Field, layout: Layout, ranks: Ints | slice, at_centroids: Floats) -> Floats:
    """How far a function strays inside each cell from its value at the centroid, as a root mean square.

    It is sampled where a rectangle has its Gauss points, since on the edges it may rightly jump.
    """
    offsets, corners = take_rows(layout.cells.offsets, np.arange(len(layout.areas))[ranks])
    rows = row_of_entries(offsets)
    centres = layout.centroids[ranks][rows]
    places = centres + (layout.cells.points[layout.cells.connectivity[corners]] - centres) / np.sqrt(3)
    try:
        with np.errstate(all="ignore"):
            values = evaluated("a load", function, places, 0 if at_centroids.ndim == 1 else 2)
    except Exception:  # a function need only work on the centroids
        return np.zeros(len(at_centroids))
    squares = ((values - at_centroids[rows]) ** 2).reshape(len(rows), -1).sum(axis=1)
    return np.sqrt(np.bincount(rows, squares) / np.diff(offsets))
