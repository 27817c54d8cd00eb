"""All that holds a body, under the names that the user gave it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastvem._types import Floats, Ints
from fastvem.assembly._constraints import Constraints, Holds, joined, outer, resolve
from fastvem.assembly._motions import FreeMotions
from fastvem.assembly._springs import Springs, joined_springs
from fastvem.assembly._unknowns import Unknowns


@dataclass(frozen=True)
class Supports:
    """Each with its label, which may stand several times."""

    unknowns: Unknowns
    holds: tuple[tuple[str, Holds], ...]
    foundations: tuple[tuple[str, Springs], ...]

    @cached_property
    def constraints(self) -> Constraints:
        return resolve(joined([holds for _, holds in self.holds]), self.unknowns.user_numbers)

    @cached_property
    def springs(self) -> Springs:
        return joined_springs(self.unknowns, [springs for _, springs in self.foundations])

    @cached_property
    def free_motions(self) -> FreeMotions:
        held, springs = self.constraints, self.springs
        nodes = np.concatenate([held.nodes, springs.nodes.ravel()])
        directions = np.concatenate([np.eye(2) - held.free, springs.directions.reshape(-1, 2, 2)])
        return FreeMotions(self.unknowns, nodes, directions)

    def forces_by_label(self, held_reactions: Floats, displacement: Floats) -> dict[str, list[tuple[Ints, Floats]]]:
        """The nodes of each support and its forces on them.

        A support takes only the directions that it holds, and shares those that another holds too.
        """
        found: dict[str, list[tuple[Ints, Floats]]] = {}
        slots = [np.searchsorted(self.constraints.nodes, holds.nodes) for _, holds in self.holds]
        gram = np.zeros((len(held_reactions), 2, 2))
        for (_, holds), slot in zip(self.holds, slots, strict=True):
            np.add.at(gram, slot, outer(holds.directions))
        shares = np.linalg.pinv(gram, 1e-13, hermitian=True) @ held_reactions[..., None]
        for (label, holds), slot in zip(self.holds, slots, strict=True):
            found.setdefault(label, []).append((holds.nodes, (outer(holds.directions) @ shares[slot])[..., 0]))
        for label, springs in self.foundations:
            found.setdefault(label, []).append((springs.nodes.ravel(), springs.forces(displacement).reshape(-1, 2)))
        return found


def roller_holds(unknowns: Unknowns, edges: Ints, at_ends: Floats) -> Holds:
    """`at_ends` are the normals there, which are zero on an edge of no length."""
    nodes, normals = unknowns.on_edges(edges), unknowns.normals_on(edges, at_ends)
    has_length = normals.any(axis=(1, 2))
    return Holds(nodes[has_length].ravel(), normals[has_length].reshape(-1, 2), np.zeros(nodes[has_length].size))
