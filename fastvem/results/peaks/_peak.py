"""The extreme value of a recovered field, on the whole body or on a selection."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastvem._errors import ModelError, unknown
from fastvem._types import Flags, Floats, Ints, Where
from fastvem.element._quadrature import edges_of_polygons
from fastvem.materials._cell_materials import CellMaterials
from fastvem.mesh._edge_table import are_among
from fastvem.mesh._locate import contains
from fastvem.mesh._mesh import Mesh
from fastvem.mesh._topology import cells_of_corners
from fastvem.mesh.curves._curves import as_complex, as_vectors
from fastvem.results.fields._higher_order_state import HigherOrderState
from fastvem.results.fields._measures import MEASURES, tresca, zz_of
from fastvem.results.fields._polar import POLAR_FIELDS, Centre, checked_centre, polar_stress, refuse_unused_centre
from fastvem.results.fields._state import State
from fastvem.results.fields._yield_surface import require_plasticity
from fastvem.results.peaks._peak_selection import PeakSelection
from fastvem.runtime._arrays import least_of_groups

_STRESSES = ("stress_xx", "stress_yy", "stress_xy", "stress_zz")
PLASTIC_STRAIN = "plastic_strain"  # it is recovered as a stress is, and is singular where that is
_COMPONENTS = ("ux", "uy")
_OF_STRESS = (*MEASURES, "tresca", *_STRESSES, *POLAR_FIELDS, PLASTIC_STRAIN)
_FIELDS = (*_OF_STRESS, "displacement", *_COMPONENTS)
_ROWS_AT_ONCE = 1 << 20  # bounds the memory of the stress measures
_ELEMENTS_SEARCHED = 16  # by each ranking
_BEST_FOLLOWED = 6  # places round which a search goes on
_NARROWINGS = 3  # of a grid search, each by a factor of 4
_PATTERN_STEPS = 24
_GRID = np.stack(np.meshgrid(*[np.linspace(1, -1, 9)] * 2), axis=2).reshape(-1, 2)


class Peak(NamedTuple):
    """The extreme value of a field and its location, from `Solution.peak`.

    Attributes:

    - `value`: the extreme value.
    - `x`, `y`: the location of the peak.
    """

    value: float
    x: float
    y: float


def sign_of(field: str, least: bool | None) -> int:
    """1 if the greatest value is sought, and −1 if the least is."""
    if not isinstance(least, bool | np.bool_ | int | None):
        raise ModelError(f"least must be true or false, not {least!r:.40}")
    return -1 if (field.endswith("principal_2") if least is None else least) else 1


class Extreme(NamedTuple):
    """A field, and whether its greatest or its least value is sought."""

    name: str
    sign: int
    centre: Centre = None  # of a polar component

    @classmethod
    def of(cls, field: str, least: bool | None = None) -> "Extreme":
        name = field.removeprefix("nodal_") if isinstance(field, str) else field
        if not isinstance(name, str) or name not in _FIELDS:
            raise ModelError(unknown("field", field, _FIELDS))
        return cls(name, sign_of(name, least))

    @classmethod
    def on(
        cls,
        mesh: Mesh,
        materials: CellMaterials,
        field: str,
        where: Where | None,
        least: bool | None,
        about: ArrayLike | None,
    ) -> "Extreme":
        """From the arguments of `Solution.peak`."""
        extreme = cls.of(field, least)
        extreme.check_known(materials)
        if extreme.name in POLAR_FIELDS:
            return extreme._replace(centre=checked_centre(mesh, materials.is_axisymmetric, about, where))
        refuse_unused_centre(about)
        return extreme

    @property
    def is_of_stress(self) -> bool:
        return self.name in _OF_STRESS

    def check_known(self, materials: CellMaterials) -> None:
        if self.name == PLASTIC_STRAIN:
            require_plasticity(materials)
        if self.name in ("von_mises", "tresca", "stress_zz"):
            materials.require_zz("von Mises stress" if self.name == "von_mises" else self.name)

    def signed(self, state: State, tensors: Floats, positions: Callable[[], Floats]) -> Floats:
        """The field times the sign, from stresses or displacements. So the greatest value is always the one sought."""
        if self.name in MEASURES:
            values = np.empty(len(tensors))
            for first in range(0, len(tensors), _ROWS_AT_ONCE):
                rows = slice(first, first + _ROWS_AT_ONCE)
                values[rows] = self.sign * state.measures_of(tensors[rows])[:, MEASURES.index(self.name)]
            return values
        if self.name == PLASTIC_STRAIN:
            return self.sign * tensors[:, 0].clip(0)
        if self.name == "tresca":
            return self.sign * tresca(tensors)
        if self.name in POLAR_FIELDS:
            return self.sign * polar_stress(tensors, positions(), self.centre)[:, POLAR_FIELDS.index(self.name)]
        if self.name == "stress_zz":
            return self.sign * zz_of(tensors)
        if self.name == "displacement":
            return self.sign * np.hypot(*tensors.T)
        return self.sign * tensors[:, (_STRESSES if self.is_of_stress else _COMPONENTS).index(self.name)]


class PeakSearch(NamedTuple):
    peak: Peak
    cell: int  # that holds it
    highest: Floats  # for each cell, of the field times the sign; -inf where nothing is selected
    has_points: Flags | None  # which points the selection has, unless it is the whole body


class _Candidates(NamedTuple):
    """Places that may hold the peak."""

    values: Floats  # of the field times the sign; -inf where a place does not count
    positions: Floats
    cells: Ints


def _probed(state: State, extreme: Extreme, cells: Ints, positions: Floats) -> Floats:
    probe = state.stress_with_zz_in if extreme.is_of_stress else state.displacement_in
    probe = state.history_in if extreme.name == PLASTIC_STRAIN else probe
    return extreme.signed(state, probe(cells, positions), lambda: state.deformed(cells, positions))


class _Fans(NamedTuple):
    """Curved triangles between the centres of elements and their edges.

    A place in one is (s, t): s runs along the edge, and t from the centre to the edge.
    """

    elements: Ints
    nodes: Ints  # (k, order + 1)
    centres: Floats
    is_edge_selected: Flags


def _sampled(
    state: State, extreme: Extreme, selection: PeakSelection, fans: _Fans, s: Floats, t: Floats
) -> tuple[Floats, Floats]:
    """Values (k, m), which are -inf where they do not count, and positions (k, m, 2)."""
    rule = state.space.edge_rule
    on_edges = rule.along(state.outlines.points[fans.nodes], s)[0]
    positions = on_edges + (1 - t[..., None]) * (fans.centres[:, None] - on_edges)
    listed = positions.reshape(-1, 2)
    elements = fans.elements.repeat(s.shape[1])
    is_on_edge = (t == 1).ravel()
    counts = selection.is_whole[elements] & contains(state.outlines, elements, listed)  # a fan may leave its element
    counts |= is_on_edge & fans.is_edge_selected.repeat(s.shape[1])
    values = np.full(len(listed), -np.inf)
    values[counts] = _probed(state, extreme, state.space.cells_of(elements[counts]), listed[counts])
    if not extreme.is_of_stress:  # on an edge it is known exactly, and may be prescribed
        moved = rule.along(state.result.displacement[fans.nodes], s)[0].reshape(-1, 2)
        values[counts & is_on_edge] = extreme.signed(
            state, moved[counts & is_on_edge], lambda: listed[counts & is_on_edge]
        )
    return values.reshape(s.shape), positions


def _highest_of(values: Floats) -> Ints:
    rows = np.argpartition(-values, min(_ELEMENTS_SEARCHED, len(values) - 1))[:_ELEMENTS_SEARCHED]
    return rows[values[rows] > -np.inf]


def _worth_searching(
    state: HigherOrderState, extreme: Extreme, selection: PeakSelection, at_nodes: Floats, selected: Floats
) -> Ints:
    """The elements whose nodes or centres are highest, or vary so much that the field may be higher between them."""
    offsets = state.outlines.offsets[:-1]
    ranges = np.maximum.reduceat(at_nodes, offsets) - np.minimum.reduceat(at_nodes, offsets)
    polynomials = state.fields.stress if extreme.is_of_stress else state.projected_displacement
    polynomials = state.history if extreme.name == PLASTIC_STRAIN else polynomials
    centres = partial(state.elements.centres, np.arange(len(offsets)))
    at_centres = np.where(
        selection.is_whole, extreme.signed(state, np.ascontiguousarray(polynomials[:, 0]), centres), -np.inf
    )
    return np.unique(np.concatenate([_highest_of(each) for each in (selected, selected + ranges / 4, at_centres)]))


def _between_nodes(state: HigherOrderState, extreme: Extreme, selection: PeakSelection, elements: Ints) -> _Candidates:
    """The best place in each fan, by a grid search that then narrows round the best few."""
    _, owners, nodes = edges_of_polygons(state.elements, elements)
    is_selected = are_among(nodes[:, :2], selection.end_segments) | selection.is_whole[owners]
    fans = _Fans(owners, nodes, state.elements.centres(owners), is_selected)
    spacing = np.array([0.5 / state.space.order, 0.25])
    grid = np.meshgrid(np.linspace(0, 1, 2 * state.space.order + 1), [1, 0.75, 0.5, 0.25])
    s, t = (np.tile(each.ravel(), (len(owners), 1)) for each in grid)
    candidates = _Candidates(np.empty(len(s)), np.empty((len(s), 2)), state.space.cells_of(owners))
    rows = np.arange(len(s))
    for _ in range(1 + _NARROWINGS):
        values, positions = _sampled(state, extreme, selection, _Fans._make(each[rows] for each in fans), s, t)
        best = np.arange(len(rows)), values.argmax(axis=1)
        candidates.values[rows], candidates.positions[rows] = values[best], positions[best]
        kept = np.argsort(-values[best], kind="stable")[:_BEST_FOLLOWED]
        s, t = ((each[best][kept, None] + spacing[i] * _GRID[:, i]).clip(0, 1) for i, each in enumerate((s, t)))
        rows = rows[kept]
        spacing /= 4
    return candidates


def _in_cut_elements(state: State, extreme: Extreme, selection: PeakSelection) -> _Candidates:
    """In partly selected elements: a pattern search from the best places on their edges."""
    assert selection.test is not None
    cells = state.space.cells_of(selection.cut_elements)
    starts = _Candidates(_probed(state, extreme, cells, selection.cut_places), selection.cut_places, cells)
    rows = least_of_groups(cells, -starts.values)
    rows = rows[np.argsort(-starts.values[rows])[:_BEST_FOLLOWED]]
    is_allowed = np.isin(np.arange(len(state.layout.areas)), cells)
    moving = _Candidates._make(each[rows] for each in starts)
    radii = np.sqrt(state.layout.areas[moving.cells])
    for step in range(_PATTERN_STEPS):
        pattern = as_complex(_GRID) * np.exp(2.4j * step)  # turned, so that it can follow a border of any direction
        trials = (as_complex(moving.positions)[:, None] + radii[:, None] * pattern).ravel()
        trials = as_vectors(trials)
        selected = np.flatnonzero(selection.test(trials))
        inside, holders = state.locator.locate(trials[selected])
        tried, holders = selected[inside[is_allowed[holders]]], holders[is_allowed[holders]]
        values = _probed(state, extreme, holders, trials[tried])
        best = least_of_groups(tried // len(pattern), -values)
        best = best[values[best] > moving.values[tried[best] // len(pattern)]]
        improved = tried[best] // len(pattern)
        moving.values[improved] = values[best]
        moving.positions[improved] = trials[tried[best]]
        moving.cells[improved] = holders[best]
        radii *= 0.5
        radii[improved] *= 1.5
    return _Candidates._make(np.concatenate(pair) for pair in zip(starts, moving, strict=True))


def find_peak(state: State, extreme: Extreme, selection: PeakSelection) -> PeakSearch:
    outlines = state.outlines
    extreme.check_known(state.materials)
    tensors = state.outline_stress if extreme.is_of_stress else state.result.displacement[outlines.connectivity]
    tensors = state.outline_history if extreme.name == PLASTIC_STRAIN else tensors
    at_nodes = extreme.signed(state, tensors, lambda: state.deformed_positions[outlines.connectivity])
    selected = np.where(selection.has_corners, at_nodes, -np.inf)
    of_elements = np.maximum.reduceat(selected, outlines.offsets[:-1])
    corner = np.array([selected.argmax()])
    value, position = selected[corner[0]], outlines.points[outlines.connectivity[corner[0]]]
    cell = state.space.cells_of(cells_of_corners(outlines.offsets, corner))[0]

    others = [_in_cut_elements(state, extreme, selection)] if len(selection.cut_elements) else []
    if isinstance(state, HigherOrderState):  # a polynomial may peak between its nodes
        elements = _worth_searching(state, extreme, selection, at_nodes, of_elements)
        others.append(_between_nodes(state, extreme, selection, elements))
    highest = state.space.over_cells(np.maximum, of_elements)
    for values, positions, cells in others:
        np.maximum.at(highest, cells, values)
        if values[row := values.argmax()] > value + 1e-12 * abs(value):  # a node wins a tie, since its place is exact
            value, position, cell = values[row], positions[row], cells[row]
    peak = Peak(float(extreme.sign * value) + 0.0, *position.tolist())
    return PeakSearch(peak, int(cell), highest, selection.has_points)
