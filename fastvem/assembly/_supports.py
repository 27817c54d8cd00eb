"""All that holds a body, under the names that the user gave it."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fastvem._types import Flags, Floats, Ints
from fastvem.assembly._constraints import PARALLEL, Constraints, Holds, joined, outer
from fastvem.assembly._motions import FreeMotions
from fastvem.assembly._rigid import RigidPart
from fastvem.assembly._springs import Springs, joined_springs
from fastvem.assembly._ties import Links, Ties, joined_links
from fastvem.assembly._unknowns import Unknowns
from fastvem.mesh._topology import edge_keys
from fastvem.runtime._arrays import ranges


class HeldEdges(NamedTuple):
    """For order 1, whose edges have no node to tell whether a support holds more than their two ends."""

    edges: Ints  # in the user's numbering. One may stand several times
    directions: Floats


@dataclass(frozen=True)
class Supports:
    """Each with its label, which may stand several times."""

    unknowns: Unknowns
    holds: tuple[tuple[str, Holds], ...]
    foundations: tuple[tuple[str, Springs], ...]
    rigid_parts: tuple[RigidPart, ...]
    links: Links
    held_edges: tuple[HeldEdges, ...]

    @cached_property
    def ties(self) -> Ties:
        return Ties(self.unknowns, joined([holds for _, holds in self.holds]), self.links, self.rigid_parts)

    @property
    def constraints(self) -> Constraints:
        return self.ties.constraints

    @property
    def rigid_cells(self) -> Ints:
        return np.concatenate([np.empty(0, np.int64), *(part.cells.astype(np.int64) for part in self.rigid_parts)])

    @cached_property
    def springs(self) -> Springs:
        return joined_springs(self.unknowns, [springs for _, springs in self.foundations])

    @cached_property
    def free_motions(self) -> FreeMotions:
        return FreeMotions(self.unknowns, self.constraints, self.springs)

    def held_at(self, nodes: Ints) -> Floats:
        """(…, 2, 2): the projector on the held directions of each node."""
        constraints, projectors = self.constraints, np.zeros((*nodes.shape, 2, 2))
        is_held = np.isin(nodes, constraints.nodes)
        projectors[is_held] = np.eye(2) - constraints.free[np.searchsorted(constraints.nodes, nodes[is_held])]
        return projectors

    def held_along(self, edges: Ints) -> Floats:
        """(k, 2, 2): the projector on the directions that are held all along each edge, in the user's numbering."""
        if self.unknowns.order > 1:
            return self.held_at(self.unknowns.on_edges(edges)[:, 1])
        keys, slots = np.unique(edge_keys(edges), return_inverse=True)
        sums = np.zeros((len(keys), 2, 2))
        if len(keys) and self.held_edges:
            held, directions = map(np.concatenate, zip(*self.held_edges, strict=True))
            is_asked = np.isin(edge_keys(held), keys)
            np.add.at(sums, np.searchsorted(keys, edge_keys(held[is_asked])), outer(directions[is_asked]))
        is_held = sums.any(axis=(1, 2))
        strengths, axes = np.linalg.eigh(sums[is_held])
        sums[is_held] = (axes * (strengths > PARALLEL**2)[:, None]) @ axes.swapaxes(1, 2)
        return sums[slots]

    def forces_by_label(self, held_reactions: Floats, displacement: Floats) -> dict[str, list[tuple[Ints, Floats]]]:
        """The nodes of each support and its forces on them."""
        found: dict[str, list[tuple[Ints, Floats]]] = {}
        by_holds, by_parts = self.ties.shared_out(held_reactions)
        for label, holds in self.holds:
            own, by_holds = np.split(by_holds, [len(holds.nodes)])
            found.setdefault(label, []).append((holds.nodes, own))
        for label, nodes, forces in by_parts:
            found.setdefault(label, []).append((nodes, forces))
        for label, springs in self.foundations:
            found.setdefault(label, []).append((springs.nodes.ravel(), springs.forces(displacement).reshape(-1, 2)))
        return found

    def in_case(self, own: "Supports") -> "Supports":
        """With those of a load case. Where both prescribe the same thing, the case's value counts."""
        return Supports(
            self.unknowns,
            _overridden_holds(self.holds, own.holds),
            self.foundations,
            _overridden_parts(self.rigid_parts, own.rigid_parts),
            joined_links(self.unknowns, [_without(self.links, own.links), own.links]),
            self.held_edges + own.held_edges,
        )


def _repeats(holds: Holds, others: Holds) -> tuple[Ints, Ints, Floats]:
    """The rows of both that have the same node and line, and whether those point the same way, as ±1."""
    order = np.argsort(others.nodes)
    starts, ends = (np.searchsorted(others.nodes[order], holds.nodes, side) for side in ("left", "right"))  # type: ignore[call-overload]
    rows, other_rows = np.arange(len(starts)).repeat(ends - starts), order[ranges(starts, ends - starts)]
    (x, y), (other_x, other_y) = holds.directions[rows].T, others.directions[other_rows].T
    is_same = np.abs(x * other_y - y * other_x) <= PARALLEL
    return rows[is_same], other_rows[is_same], np.sign(x * other_x + y * other_y)[is_same]


def _overridden_holds(
    shared: tuple[tuple[str, Holds], ...], own: tuple[tuple[str, Holds], ...]
) -> tuple[tuple[str, Holds], ...]:
    """The shared ones take the new values, and so keep their whole reaction."""
    all_shared, all_own = joined([holds for _, holds in shared]), joined([holds for _, holds in own])
    found = []
    for label, holds in shared:
        (rows, own_rows, signs), values = _repeats(holds, all_own), holds.values.copy()
        values[rows] = signs * all_own.values[own_rows]
        found.append((label, holds._replace(values=values)))
    for label, holds in own:
        rows, other_rows, signs = _repeats(holds, all_own)
        is_kept: Flags = np.ones(len(holds.nodes), bool)
        is_kept[_repeats(holds, all_shared)[0]] = False
        is_kept[rows[holds.values[rows] != signs * all_own.values[other_rows]]] = True  # to be refused
        found += [(label, holds.rows(is_kept))] if is_kept.any() else []
    return tuple(found)


def _overridden_parts(shared: tuple[RigidPart, ...], own: tuple[RigidPart, ...]) -> tuple[RigidPart, ...]:
    found, others = list(shared), []
    for part in own:
        for index, each in enumerate(shared):
            is_same = np.array_equal(each.nodes, part.nodes) and np.array_equal(each.about, part.about)
            if is_same and found[index] is each:  # a second call may conflict with the first
                found[index] = each._replace(motion=np.where(np.isnan(part.motion), each.motion, part.motion))
                break
        else:
            others.append(part)
    return (*found, *others)


def _without(links: Links, others: Links) -> Links:
    taken = edge_keys(np.concatenate([others.first, others.second])[:, [0, -1]])
    is_kept = ~np.isin(edge_keys(links.first[:, [0, -1]]), taken)
    return Links(links.first[is_kept], links.second[is_kept], links.jumps[is_kept])


def roller_holds(unknowns: Unknowns, edges: Ints, at_ends: Floats) -> Holds:
    """`at_ends` are the normals there, which are zero on an edge of no length."""
    nodes, normals = unknowns.on_edges(edges), unknowns.normals_on(edges, at_ends)
    has_length = normals.any(axis=(1, 2))
    return Holds(nodes[has_length].ravel(), normals[has_length].reshape(-1, 2), np.zeros(nodes[has_length].size))
