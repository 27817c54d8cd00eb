"""Samples the displacement and the recovered stress along a line or a named boundary."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastvem._checks import checked_array
from fastvem._errors import ModelError
from fastvem._types import Flags, Floats, Ints, Where
from fastvem.mesh._mesh import chain_of
from fastvem.mesh.selection._select import described, select_edges
from fastvem.mesh.selection._walks import walked
from fastvem.results.fields._measures import measures
from fastvem.results.fields._state import State, probed
from fastvem.results.output._line import Line

_MOST_POINTS = 10**6
_STEPS_IN_A_CELL = 48  # for integrals, which take the stress as linear between samples


class PathSamples(NamedTuple):
    distance: Floats
    positions: Floats
    directions: Floats
    displacement: Floats
    stress: Floats  # with zz, unless that is 0 or not known
    breaks: Ints  # the rows at which a new piece begins
    cells: Ints  # -1 outside the body


def checked_line(where: ArrayLike) -> Floats:
    if not isinstance(where, Sequence | np.ndarray) or len(where) < 2 or np.isscalar(where[0]):
        raise ModelError(f"a path is a boundary's name, or two or more points [(x, y), …], not {where!r:.60}")
    corners = checked_array("the path", where, (len(where), 2))
    corners = corners[np.append(True, np.diff(corners, axis=0).any(axis=1))]
    if len(corners) < 2:
        raise ModelError("the path has no length: all its points are the same")
    return corners


def checked_point_count(count: Any) -> int:
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or not 2 <= count <= _MOST_POINTS:
        raise ModelError(f"count must be a whole number from 2 to {_MOST_POINTS:,}, not {count!r:.40}")
    return int(count)


def _on_line(state: State, line: Line, distance: Floats) -> PathSamples:
    positions = line.positions(distance)
    cells = line.cells(distance)
    if not len(inside := np.flatnonzero(cells >= 0)):
        raise ModelError("the path lies wholly outside the body")
    displacement = probed(state.displacement_in, positions, inside, cells[inside])
    stress = probed(state.stress_with_zz_in, positions, inside, cells[inside])
    return PathSamples(distance, positions, line.directions(distance), displacement, stress, inside[:0], cells)


def _cells_beside(state: State, edges: Ints, is_allowed: Flags) -> Ints:
    """For each of the user's edges, the more stressed of its allowed cells, or -1."""
    sides = state.layout.sides_of(edges)
    stress = state.stress_with_zz if state.materials.knows_zz else state.stress
    sizes = np.where((sides >= 0) & is_allowed[sides], measures(stress[sides.ravel()])[:, 0].reshape(-1, 2), -1)
    return np.where(sizes.max(axis=1) < 0, -1, sides[np.arange(len(sides)), sizes.argmax(axis=1)])


def _on_edges(state: State, edges: Ints, is_allowed: Flags, count: int) -> PathSamples:
    mesh, space, rule = state.model.mesh, state.space, state.space.edge_rule
    cells = _cells_beside(state, edges, is_allowed)
    nodes = space.on_edges(edges)
    places = np.linspace(0, 1, 1 + max(space.order, -(-(count - 1) // len(edges))))[None]
    normals = space.normals_on(edges, chain_of(mesh, edges).normals())
    positions, normals, displacement = (
        rule.along(each, places)[0] for each in (space.positions[nodes], normals, state.result.displacement[nodes])
    )
    directions = normals[..., ::-1] * [-1, 1] / np.maximum(np.linalg.norm(normals, axis=2, keepdims=True), 1e-300)
    distance = np.cumsum(np.linalg.norm(np.diff(positions, axis=1, prepend=positions[:, :1]), axis=2))

    # A point between two edges appears twice only at a gap, a corner or an interface, with the stress of each side.
    is_kept = np.ones(positions.shape[:2], bool)
    starts_anew = edges[1:, 0] != edges[:-1, 1]
    turns = np.abs(directions[1:, 0] - directions[:-1, -1]).max(axis=1) > 1e-3
    is_kept[1:, 0] = starts_anew | turns | (np.diff(state.zones[cells]) != 0)
    breaks = np.cumsum(is_kept.sum(axis=1))[:-1][starts_anew]
    cells = cells.repeat(is_kept.sum(axis=1))
    stress = state.stress_with_zz_in(cells, positions[is_kept])
    distance = distance[is_kept.ravel()]
    return PathSamples(distance, positions[is_kept], directions[is_kept], displacement[is_kept], stress, breaks, cells)


class LinePath(NamedTuple):
    state: State
    corners: Floats

    def samples(self, count: int) -> PathSamples:
        line = Line(self.state, self.corners)
        return _on_line(self.state, line, line.places(checked_point_count(count)))

    def samples_for_integrals(self) -> PathSamples:
        line = Line(self.state, self.corners)
        return _on_line(self.state, line, line.places_in_each_cell(_STEPS_IN_A_CELL))


class EdgePath(NamedTuple):
    state: State
    edges: Ints  # in turn, and in the user's numbering
    is_allowed: Flags  # the cells whose stress may be taken

    def samples(self, count: int) -> PathSamples:
        return _on_edges(self.state, self.edges, self.is_allowed, checked_point_count(count))

    def samples_for_integrals(self) -> PathSamples:
        return _on_edges(self.state, self.edges, self.is_allowed, _STEPS_IN_A_CELL * len(self.edges))


BodyPath = LinePath | EdgePath


def path_along(state: State, where: Where, side: Where | None) -> BodyPath:
    if not (isinstance(where, str) or callable(where)):
        if side is not None:
            raise ModelError("side is for a named curve between two regions, not for a line")
        return LinePath(state, checked_line(where))
    mesh = state.model.mesh
    edges = select_edges(mesh, where)
    is_allowed = np.ones(mesh.n_cells, bool) if side is None else state.chosen_cells(side)
    if side is not None and not len(edges := edges[_cells_beside(state, edges, is_allowed) >= 0]):
        raise ModelError(f"{described(where)} has no edge beside {described(side)}")
    return EdgePath(state, walked(mesh.points, edges), is_allowed)
