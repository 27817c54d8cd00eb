"""The points at which the exact stress is not smooth, found from the shape, supports, loads and materials.

At such a point the displacement goes as r to an exponent, so the stress is infinite if that is under 1. The
exponents are those of a wedge, roughly. All numbers are inner ones.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastvem._types import Flags, Floats, Ints
from fastvem.mesh._covered import joining
from fastvem.mesh._curves import as_complex
from fastvem.mesh._mesh import extras_of
from fastvem.mesh._topology import cells_of_corners, edge_keys, edges_from, edges_of_keys
from fastvem.results._estimate import mean_stiffness
from fastvem.results._recovery import SAME_STIFFNESS
from fastvem.results._state import State
from fastvem.runtime._arrays import row_of_entries, take_rows

SMOOTH = np.inf
_KINK, _WIDEST_SLIT, _CORNER = np.radians([2, 3, 40])
# By the number of directions held on its two sides, the angle of the widest wedge with a finite stress.
_WIDEST = np.radians([[180, 90, 60], [90, 90, 90], [60, 90, 180]])
_STRONGEST, _AT_JUNCTIONS, _LOGARITHMIC = 0.5, 0.75, 0.99
MOST_ZONES = 8  # of temperature. More values are the samples of a smooth field


class Forces(NamedTuple):
    """Forces on single points."""

    points: Ints
    energies: Floats  # force² / (stiffness × thickness): about what each halving of the cells there adds
    are_loads: Flags  # or else reactions


class CrackEnds(NamedTuple):
    rows: Ints  # (k, 2): of the boundary edge that arrives at each, and of the one that leaves
    is_halved: Flags  # one of the two is a line of symmetry
    is_free: Flags  # for each boundary edge
    slides: Flags


class _Joints(NamedTuple):
    """Where one edge leads on to another."""

    points: Ints
    rows: Ints  # (k, 2): of the two edges
    turns: Floats  # to the left, between the true tangents
    is_facet: Flags  # neither edge knows a curve


def _held_count(projectors: Floats) -> Ints:
    return np.rint(np.trace(projectors, axis1=-2, axis2=-1)).astype(np.int64)


class Singularities:
    def __init__(self, state: State) -> None:
        self._state, self._layout, self._unknowns = state, state.layout, state.model.unknowns

    def _held(self, nodes: Ints) -> Floats:
        """The projector on the held directions of each."""
        constraints, found = self._state.model.supports.constraints, np.zeros((*nodes.shape, 2, 2))
        is_held = np.isin(nodes, constraints.nodes)
        found[is_held] = np.eye(2) - constraints.free[np.searchsorted(constraints.nodes, nodes[is_held])]
        return found

    def _held_along(self, edges: Ints) -> Floats:
        """The projector on the directions that are held all along each edge."""
        nodes = self._unknowns.on_edges(self._layout.point_order[edges])
        if self._unknowns.order > 1:
            return self._held(nodes[:, 1])
        first, second = self._held(nodes.T)
        weaker = np.where((_held_count(first) <= _held_count(second))[:, None, None], first, second)
        return weaker * (np.trace(first @ second, axis1=1, axis2=2) > 0.5)[:, None, None]

    @cached_property
    def _held_points(self) -> Ints:
        is_held = np.zeros(len(self._unknowns.positions), bool)
        constraints = self._state.model.supports.constraints
        is_held[constraints.nodes] = _held_count(constraints.free) < 2
        return np.flatnonzero(self._unknowns.values_at_points(is_held))  # type: ignore[arg-type]

    @cached_property
    def _held_edges(self) -> tuple[Ints, Floats]:
        found = joining(self._unknowns.mesh, self._layout.point_order[self._held_points])
        edges = edges_of_keys(np.unique(edge_keys(self._layout.point_rank[found.edges])))
        held = self._held_along(edges)
        return edges[_held_count(held) > 0], held[_held_count(held) > 0]

    @cached_property
    def forces(self) -> Forces:
        """Point loads and the reactions of point supports, less what a support along an edge takes up."""
        state, layout, (edges, along_edges) = self._state, self._layout, self._held_edges
        loaded = [layout.point_rank[self._unknowns.user_numbers[nodes]] for nodes, _ in state.loading.point_loads]
        points = np.unique(np.concatenate([self._held_points, *loaded]))
        nodes, held_nodes = self._unknowns.at_points(layout.point_order[points]), state.model.supports.constraints.nodes
        loads, reactions, by_edges = (
            np.zeros((len(points), 2)),
            np.zeros((len(points), 2)),
            np.zeros((len(points), 2, 2)),
        )
        for own, (_, forces) in zip(loaded, state.loading.point_loads, strict=True):
            np.add.at(loads, np.searchsorted(points, own), forces)
        is_held, net = np.isin(nodes, held_nodes), state.model.supports.ties.net(state.outcome.held_reactions)
        reactions[is_held] = net[np.searchsorted(held_nodes, nodes[is_held])]
        np.add.at(by_edges, np.searchsorted(points, edges), along_edges[:, None])

        strengths, axes = np.linalg.eigh(by_edges)
        spread = (axes * (strengths > 0.1)[:, None]) @ axes.swapaxes(1, 2)
        at_nodes = self._held(nodes)
        spread = np.where((_held_count(spread) >= _held_count(at_nodes))[:, None, None], at_nodes, spread)
        squares = (((np.eye(2) - spread) @ (loads + reactions)[..., None]) ** 2).sum(axis=(1, 2))
        materials = state.materials.of_cells(layout.stars.cells[layout.stars.offsets[points]])
        energies = squares / (mean_stiffness(materials) * materials.thickness)
        is_felt = energies > 1e-14 * state.energies.sum()
        return Forces(points[is_felt], energies[is_felt], loads[is_felt].any(axis=1))

    def _joints(self, edges: Ints, rows: Ints, ends: Ints) -> _Joints:
        """Of pairs of edges (k, 2), which meet at these of their ends."""
        mesh, chords = self._unknowns.mesh, as_complex(np.diff(self._layout.cells.points[edges], axis=1)[:, 0])
        tilts = extras_of(mesh).curved.tilts(mesh.points, self._layout.point_order[edges])[rows, ends]
        away = chords[rows] * (1 - 2 * ends)
        turns = np.angle(-away[:, 1] * away[:, 0].conj())
        turns[np.abs(turns) > np.pi - 1e-6] = -np.pi  # the tip of a crack
        turns += np.nan_to_num(tilts[:, 1]) - np.nan_to_num(tilts[:, 0])
        if extras_of(mesh).curved.are_fitted:
            turns[np.abs(turns) < np.abs(np.nan_to_num(tilts)).sum(axis=1)] = 0
        return _Joints(edges[rows[:, 0], ends[:, 0]], rows, turns, np.isnan(tilts[:, 0]) & np.isnan(tilts[:, 1]))

    @cached_property
    def _outline(self) -> _Joints:
        edges = self._layout.boundary[0]
        rows = np.column_stack([np.argsort(edges[:, 1], kind="stable"), np.argsort(edges[:, 0], kind="stable")])
        return self._joints(edges, rows, np.tile([1, 0], (len(rows), 1)))

    @cached_property
    def _interface_edges(self) -> Ints:
        layout, index, factors = self._layout, self._state.materials.index, self._state.materials.factors
        if (heat := self._state.loading.temperature) is not None:
            first_elements = slice(None) if self._unknowns.higher is None else self._unknowns.higher.firsts[:-1]
            zones, zone = np.unique(heat[first_elements].astype(np.float32), return_inverse=True)
            index = index * MOST_ZONES + zone if len(zones) <= MOST_ZONES else index
        if index.min() == index.max() and factors.max() < SAME_STIFFNESS * factors.min():
            return np.empty((0, 2), np.int64)
        own, across = row_of_entries(layout.cells.offsets), layout.neighbours
        differs = (index[own] != index[across]) | (
            np.abs(np.log(factors[own] / factors[across])) > np.log(SAME_STIFFNESS)
        )
        return edges_from(*layout.cells[1:], np.flatnonzero(differs & (across > own))).astype(np.int64)

    def _along_lines(self, edges: Ints) -> tuple[_Joints, Ints]:
        """The joints of two edges, and the points at which a line ends or branches."""
        counts, order = np.bincount(edges.ravel()), np.argsort(edges.ravel(), kind="stable")
        pairs = order[counts[edges.ravel()[order]] == 2].reshape(-1, 2)
        return self._joints(edges, pairs // 2, pairs % 2), np.flatnonzero((counts > 0) & (counts != 2))

    @cached_property
    def _interfaces(self) -> tuple[_Joints, Ints]:
        return self._along_lines(self._interface_edges)

    @property
    def _periodic_points(self) -> Ints:
        links = self._state.model.supports.links
        return self._layout.point_rank[self._unknowns.user_numbers[np.append(links.first, links.second, 0)[:, [0, -1]]]]

    def _load_ends(self) -> Ints:
        state, ends = self._state, []
        for nodes in [state.model.supports.springs.nodes, *(each.nodes for each in state.loading.edge_loads)]:
            points, counts = np.unique(self._unknowns.user_numbers[nodes[:, [0, -1]]], return_counts=True)
            ends.append(self._layout.point_rank[points[counts == 1]])
        return np.setdiff1d(np.concatenate(ends), self._periodic_points)

    def _ends_of_shear(self) -> Ints:
        """Those of the loads' ends at which they pull along the edge."""
        ends = [np.empty(0, np.int64)]
        for nodes, forces, _ in self._state.loading.edge_loads:
            nodes, along = nodes[:, [0, -1]], as_complex(np.diff(self._unknowns.positions[nodes[:, [0, -1]]], axis=1))
            at_ends = as_complex(forces[:, [0, -1]]) / along  # as tractions, along and across the edge
            is_end = np.bincount(nodes.ravel())[nodes] == 1
            is_shear = np.abs(at_ends.real) > 0.2 * np.abs(at_ends).max(initial=0)
            ends.append(self._layout.point_rank[self._unknowns.user_numbers[nodes[is_end & is_shear]]])
        return np.setdiff1d(np.concatenate(ends), self._periodic_points)

    def _ends_of_inner_supports(self) -> Ints:
        """The tips of held lines, and the corners of held regions."""
        layout, edges = self._layout, self._held_edges[0]
        sides = layout.sides_of(layout.point_order[edges])
        held_edge_counts = np.bincount(sides[sides >= 0], minlength=len(layout.areas))
        is_held_whole = held_edge_counts == np.diff(layout.cells.offsets)
        joints, ends = self._along_lines(edges[(sides >= 0).all(axis=1) & ~is_held_whole[sides].all(axis=1)])
        return np.setdiff1d(np.append(ends, joints.points[np.abs(joints.turns) > _CORNER]), layout.boundary[0])

    @cached_property
    def exponents(self) -> Floats:
        """For each point. It is 0 under a force."""
        exponents, outline = np.full(len(self._layout.cells.points), SMOOTH), self._outline
        held = _held_count(self._held_along(self._layout.boundary[0]))[outline.rows]
        angles, widest = np.pi - outline.turns, _WIDEST[held[:, 0], held[:, 1]]
        is_one_roller = (held == 1).all(axis=1) & (np.abs(outline.turns) < np.where(outline.is_facet, _CORNER, _KINK))
        is_singular = (angles > widest + _KINK) & ~is_one_roller
        joints, junctions = self._interfaces
        is_mirrored = np.isin(junctions, np.append(outline.points[(held == 1).any(axis=1)], self._periodic_points))
        is_free_corner = (angles < np.pi - _CORNER) & (held == 0).all(axis=1)
        is_kink = np.abs(joints.turns) > _KINK
        for points, exponent in (
            (outline.points[is_singular], np.maximum((widest / angles)[is_singular] ** 1.3, _STRONGEST)),
            (np.setdiff1d(self._load_ends(), outline.points[angles < np.pi - _CORNER]), 1.0),
            (np.setdiff1d(self._ends_of_shear(), outline.points[is_free_corner]), _LOGARITHMIC),
            (self._ends_of_inner_supports(), _STRONGEST),
            (junctions[~is_mirrored], _AT_JUNCTIONS),
            (joints.points[is_kink], np.maximum(1 - np.abs(joints.turns[is_kink]) / np.pi / 2, _AT_JUNCTIONS)),
            (self.forces.points, 0.0),
        ):
            np.minimum.at(exponents, points, exponent)
        return exponents

    def facets(self) -> Ints:
        """Points at which straight edges seem to stand for a curve: they turn a little, as at a far end of one."""
        found = []
        for joints in self._outline, self._interfaces[0]:
            is_slight = joints.is_facet & (np.abs(joints.turns) > _KINK) & (np.abs(joints.turns) < _CORNER)
            # The two turns at the ends of a taper go opposite ways. Only the outline has a direction to tell that.
            ways = (joints.turns[is_slight] > 0) & (joints is self._outline)
            rows = 2 * joints.rows[is_slight] + ways[:, None]
            found.append(joints.points[is_slight][(np.bincount(rows.ravel())[rows] == 2).any(axis=1)])
        return np.concatenate(found)

    def crack_ends(self) -> CrackEnds:
        """The tips of slits, and the ends of rollers on a straight side, which a cracked body halved has."""
        layout, (points, rows, turns, _) = self._layout, self._outline
        # Rounded coordinates may make the faces overlap a little, which a spike of one cell cannot.
        overlaps = (turns > np.pi - 1e-3) & (np.diff(layout.stars.offsets)[points] > 1)
        is_slit = (turns < _WIDEST_SLIT - np.pi) | overlaps
        edges = layout.boundary[0]
        held, along = self._held_along(edges), np.diff(layout.cells.points[edges], axis=1)
        slides = (_held_count(held) == 1) & (
            np.abs(along @ held).sum(axis=(1, 2)) < 1e-6 * np.abs(along).sum(axis=(1, 2))
        )
        is_free = _held_count(held) == 0
        is_halved = (np.abs(turns) < _KINK) & slides[rows].any(axis=1) & is_free[rows].any(axis=1)
        return CrackEnds(rows[is_slit | is_halved], is_halved[is_slit | is_halved], is_free, slides)

    def cells_round(self, points: Ints) -> Ints:
        _, offsets, connectivity = self._layout.cells
        return np.unique(cells_of_corners(offsets, np.flatnonzero(np.isin(connectivity, points))))

    def point_beside(self, x: float, y: float) -> int | None:
        """The point of infinite stress whose own cells reach a place. Of several, the worst."""
        layout, points = self._layout, np.flatnonzero(self.exponents < 1)
        offsets, entries = take_rows(layout.stars.offsets, points)
        widths = np.sqrt(np.maximum.reduceat(layout.areas[layout.stars.cells[entries]], offsets[:-1]))
        reach = 1.8 if self._unknowns.order == 1 else 1.2  # a recovered peak may lie at their far corners
        points = points[np.hypot(*(layout.cells.points[points] - [x, y]).T) <= reach * widths]
        return int(points[self.exponents[points].argmin()]) if len(points) else None
