"""The extreme value of a recovered field, on the whole body or on a selection."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastvem._errors import ModelError, unknown
from fastvem._types import Flags, Floats, Ints
from fastvem.mesh._locate import contains
from fastvem.mesh._topology import cells_of_corners, edges_from
from fastvem.results._higher_state import HigherState
from fastvem.results._measures import measures
from fastvem.results._peak_selection import PeakSelection
from fastvem.results._state import State
from fastvem.runtime._arrays import following, row_of_entries, take_rows

_MEASURES = ("von_mises", "principal_1", "principal_2")
_STRESSES = ("stress_xx", "stress_yy", "stress_xy")
_COMPONENTS = ("ux", "uy")
_FIELDS = (*_MEASURES, *_STRESSES, "displacement", *_COMPONENTS)
_ROWS_AT_ONCE = 1 << 20
_ELEMENTS_SEARCHED = 16  # by each ranking
_FANS_NARROWED, _NARROWINGS = 6, 3


class Peak(NamedTuple):
    """The extreme `value` of a field, and its place (`x`, `y`)."""

    value: float
    x: float
    y: float


class Extreme(NamedTuple):
    """A field, and whether its greatest or its least value is sought."""

    name: str
    sign: int

    @classmethod
    def of(cls, field: str, least: bool | None = None) -> "Extreme":
        name = field.removeprefix("nodal_") if isinstance(field, str) else field
        if not isinstance(name, str) or name not in _FIELDS:
            raise ModelError(unknown("field", field, _FIELDS))
        if not isinstance(least, bool | np.bool_ | int | None):
            raise ModelError(f"least must be true or false, not {least!r:.40}")
        return cls(name, -1 if (name == "principal_2" if least is None else least) else 1)

    @property
    def is_of_stress(self) -> bool:
        return self.name in (*_MEASURES, *_STRESSES)

    def signed(self, tensors: Floats) -> Floats:
        """The field times the sign, from stresses or displacements. So the greatest value is always the one sought."""
        if self.name in _MEASURES:
            values = np.empty(len(tensors))
            for first in range(0, len(tensors), _ROWS_AT_ONCE):
                rows = slice(first, first + _ROWS_AT_ONCE)
                values[rows] = self.sign * measures(tensors[rows])[:, _MEASURES.index(self.name)]
            return values
        if self.name == "displacement":
            return self.sign * np.hypot(*tensors.T)
        return self.sign * tensors[:, (_STRESSES if self.is_of_stress else _COMPONENTS).index(self.name)]


class Search(NamedTuple):
    peak: Peak
    cell: int  # that holds it, in the inner numbering
    highest: Floats  # for each cell, of the field times the sign; -inf where nothing is selected


class _Fans(NamedTuple):
    """Curved triangles between the centres of elements and their edges.

    A place in one is (s, t): s runs along the edge, and t from the centre to the edge.
    """

    elements: Ints
    nodes: Floats  # (k, order + 1, 2)
    centres: Floats
    is_edge_selected: Flags

    def rows(self, chosen: Ints) -> "_Fans":
        return _Fans(self.elements[chosen], self.nodes[chosen], self.centres[chosen], self.is_edge_selected[chosen])


def _fans_of(state: State, elements: Ints, selection: PeakSelection) -> _Fans:
    rims, order = state.rims, state.model.unknowns.order
    offsets, corners = take_rows(rims.offsets, elements)
    places, rows = rims.points[rims.connectivity[corners]], row_of_entries(offsets)[::order]
    nodes = np.concatenate([places.reshape(-1, order, 2), places[following(offsets)[order - 1 :: order], None]], axis=1)
    centres = np.add.reduceat(places, offsets[:-1]) / np.diff(offsets)[:, None]
    is_selected = selection.has_edges(edges_from(rims.offsets, rims.connectivity, corners[::order]))
    return _Fans(elements[rows], nodes, centres[rows], is_selected | selection.is_whole[elements[rows]])


def _sampled(
    state: State, extreme: Extreme, selection: PeakSelection, fans: _Fans, s: Floats, t: Floats
) -> tuple[Floats, Floats]:
    """Values (k, m), which are -inf where they do not count, and positions (k, m, 2)."""
    on_edges = state.model.unknowns.edge_rule.along(fans.nodes, s)[0]
    positions = on_edges + (1 - t[..., None]) * (fans.centres[:, None] - on_edges)
    listed, elements, is_on_edge = positions.reshape(-1, 2), fans.elements.repeat(s.shape[1]), (t == 1).ravel()
    counts = selection.is_whole[elements] | (is_on_edge & fans.is_edge_selected.repeat(s.shape[1]))
    counts |= selection.tested(listed)
    counts &= is_on_edge | contains(state.rims, elements, listed)  # a centre need not see every edge
    probe: Callable[[Ints, Floats], Floats] = state.with_zz_in if extreme.is_of_stress else state.displacement_in
    values = np.full(len(listed), -np.inf)
    values[counts] = extreme.signed(probe(state.cells_of(elements[counts]), listed[counts]))
    return values.reshape(s.shape), positions


def _between_nodes(
    state: State, extreme: Extreme, selection: PeakSelection, elements: Ints
) -> tuple[Ints, Floats, Floats]:
    """The best value and position in each fan: on a lattice first, which then narrows round the best few."""
    fans, step = _fans_of(state, elements, selection), np.array([0.5 / state.model.unknowns.order, 0.25])
    s, t = (each.ravel() for each in np.meshgrid(np.arange(0, 1.01, step[0]).clip(0, 1), [1, 0.75, 0.5, 0.25]))
    s, t = (np.broadcast_to(each, (len(fans.elements), len(each))) for each in (s, t))
    best_values, best_positions = np.full(len(s), -np.inf), np.zeros((len(s), 2))
    rows, offsets = np.arange(len(s)), np.reshape(np.meshgrid(*[np.linspace(1, -1, 9)] * 2), (2, 1, -1))
    for _ in range(1 + _NARROWINGS):
        values, positions = _sampled(state, extreme, selection, fans.rows(rows), s, t)
        best = np.arange(len(rows)), values.argmax(axis=1)
        best_values[rows], best_positions[rows] = values[best], positions[best]
        kept = np.argsort(-values[best], kind="stable")[:_FANS_NARROWED]
        s, t = ((each[best][kept, None] + step[axis] * offsets[axis]).clip(0, 1) for axis, each in enumerate((s, t)))
        rows, step = rows[kept], step / 4
    return fans.elements, best_values, best_positions


def _highest_of(values: Floats) -> Ints:
    rows = np.argpartition(-values, min(_ELEMENTS_SEARCHED, len(values) - 1))[:_ELEMENTS_SEARCHED]
    return rows[values[rows] > -np.inf]


def _worth_searching(
    state: State, extreme: Extreme, selection: PeakSelection, at_nodes: Floats, selected: Floats
) -> Ints:
    """The elements whose nodes are highest, or vary so much that the field may be higher between them."""
    offsets = state.rims.offsets[:-1]
    highest, lowest = np.maximum.reduceat(at_nodes, offsets), np.minimum.reduceat(at_nodes, offsets)
    rankings = [np.where(selection.is_cut, highest, -np.inf)]
    if isinstance(state, HigherState):
        at_centres = extreme.signed(
            np.ascontiguousarray((state.fields.stress if extreme.is_of_stress else state.projected)[:, 0])
        )
        rankings += [selected, selected + 0.25 * (highest - lowest), np.where(selection.is_whole, at_centres, -np.inf)]
    return np.unique(np.concatenate([_highest_of(each) for each in rankings]))


def search(state: State, extreme: Extreme, selection: PeakSelection) -> Search:
    rims = state.rims
    if extreme.name == "von_mises":
        state.materials.require_zz()
    at_nodes = extreme.signed(
        state.rim_stress if extreme.is_of_stress else state.outcome.displacement[rims.connectivity]
    )
    selected = np.where(selection.has_corners, at_nodes, -np.inf)
    corner = int(selected.argmax())
    value, position, element = (
        selected[corner],
        rims.points[rims.connectivity[corner]],
        cells_of_corners(rims.offsets, np.array([corner])),
    )
    highest = np.maximum.reduceat(selected, rims.offsets[:-1])
    if len(elements := _worth_searching(state, extreme, selection, at_nodes, highest)):
        owners, values, positions = _between_nodes(state, extreme, selection, elements)
        np.maximum.at(highest, owners, values)
        if values.max() > value + 1e-12 * abs(value):  # a node wins a tie, since its place is exact
            row = values.argmax()
            value, position, element = values[row], positions[row], owners[[row]]
    peak = Peak(float(extreme.sign * value), *position.tolist())
    return Search(peak, int(state.cells_of(element)[0]), state.cell_maxima(highest))
