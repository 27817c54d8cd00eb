"""The part of the body on which a peak is sought, in terms of the elements' nodes."""

from dataclasses import dataclass, field, replace

import numpy as np

from fastvem._errors import ModelError
from fastvem._types import Field, Flags, Floats, Ints, Where
from fastvem.mesh._covered import Covered, covered_by, verdicts
from fastvem.mesh._mesh import Mesh, layout_of
from fastvem.mesh._select import described, select_cells, select_points
from fastvem.mesh._topology import edge_keys
from fastvem.results._state import State


def is_of_cells(mesh: Mesh, where: Where) -> bool:
    """A region's name, or a mask that fits the cells and not the points."""
    if isinstance(where, str):
        return where in mesh.regions and where not in mesh.boundaries and where not in mesh.point_sets
    is_mask = isinstance(where, np.ndarray) and where.dtype == bool
    return is_mask and np.shape(where) == (mesh.n_cells,) != (mesh.n_points,)  # type: ignore[arg-type]


def covered_for_peak(mesh: Mesh, where: Where) -> Covered:
    if is_of_cells(mesh, where):
        return Covered(np.empty(0, np.int64), cells=select_cells(mesh, where))
    points = select_points(mesh, where)
    if not len(points := points[layout_of(mesh).point_rank[points] >= 0]):
        raise ModelError(f"{described(where)} selects no point that a cell uses")
    return covered_by(mesh, where, points)


@dataclass(frozen=True)
class PeakSelection:
    has_corners: Flags  # for each corner of the state's rims
    is_whole: Flags  # for each element
    is_cut: Flags  # for each element: a function selects only a part of it
    first_steps: Ints = field(default_factory=lambda: np.empty(0, np.int64))  # keys from each end of a selected edge
    function: Field | None = None
    points: Floats = field(default_factory=lambda: np.empty((0, 2)))  # what the function was asked about
    is_chosen: Flags = field(default_factory=lambda: np.empty(0, bool))  # and what it answered

    @classmethod
    def everywhere(cls, state: State) -> "PeakSelection":
        count = len(state.rims.offsets) - 1
        return cls(np.ones(len(state.rims.connectivity), bool), np.ones(count, bool), np.zeros(count, bool))

    @classmethod
    def of(cls, state: State, where: Where) -> "PeakSelection":
        """Where materials meet, a selected point or edge counts with both its sides. A region has only its own."""
        unknowns, layout, rims = state.model.unknowns, state.layout, state.rims
        covered = covered_for_peak(state.model.mesh, where)
        on_edges = unknowns.on_edges(covered.edges)
        is_whole, is_node = np.zeros(len(rims.offsets) - 1, bool), np.zeros(len(rims.points), bool)
        is_whole[unknowns.elements_of(layout.cell_rank[covered.cells])] = True
        is_node[unknowns.at_points(covered.points)] = is_node[on_edges] = True
        has_corners = is_node[rims.connectivity] | is_whole.repeat(np.diff(rims.offsets))
        first_steps = edge_keys(np.concatenate([on_edges[:, :2], on_edges[:, -2:]]))
        selection = cls(has_corners, is_whole, np.zeros(len(is_whole), bool), first_steps)
        if not callable(where):
            return selection
        is_chosen = np.zeros(len(layout.cells.points), bool)
        is_chosen[layout.point_rank[covered.points]] = True
        is_cut = np.logical_or.reduceat(has_corners, rims.offsets[:-1]) & ~is_whole
        return replace(selection, is_cut=is_cut, function=where, points=layout.cells.points, is_chosen=is_chosen)

    def without(self, state: State, is_left_out: Flags) -> "PeakSelection":
        """Without some cells, unless it has no others."""
        is_kept = ~is_left_out[state.model.unknowns.parents]
        has_corners = self.has_corners & is_kept.repeat(np.diff(state.rims.offsets))
        if not has_corners.any():
            return self
        return replace(self, has_corners=has_corners, is_whole=self.is_whole & is_kept, is_cut=self.is_cut & is_kept)

    def has_edges(self, first_steps: Ints) -> Flags:
        """Each edge is given by its first two nodes."""
        return np.isin(edge_keys(first_steps), self.first_steps)

    def tested(self, positions: Floats) -> Flags:
        found = None if self.function is None else verdicts(self.function, self.points, self.is_chosen, positions)
        return np.zeros(len(positions), bool) if found is None else found
