"""All that holds a body, under the names that the user gave it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fastvem._types import Floats, Ints
from fastvem.assembly._constraints import Constraints, Holds, joined, outer, resolve
from fastvem.assembly._motions import FreeMotions
from fastvem.assembly._springs import Springs, joined_springs
from fastvem.mesh._layout import Layout
from fastvem.mesh._normals import Chain


@dataclass(frozen=True)
class Supports:
    """In the inner numbering. A label may stand several times."""

    layout: Layout
    fixes: tuple[tuple[str, Holds], ...] = ()
    rollers: tuple[tuple[str, Ints], ...] = ()
    foundations: tuple[tuple[str, Springs], ...] = ()

    @cached_property
    def _holds(self) -> list[tuple[str, Holds]]:
        holds = list(self.fixes)
        if self.rollers:
            # Together, so that two rollers that meet smoothly do not make a corner.
            counts = [len(edges) for _, edges in self.rollers]
            chain = Chain(self.layout.cells.points, np.concatenate([edges for _, edges in self.rollers]))
            directions, cuts = chain.normals(np.repeat(np.arange(len(counts)), counts)), np.cumsum(counts)
            for (label, edges), own in zip(self.rollers, np.split(directions, cuts), strict=False):
                known = own.any(axis=2)
                holds.append((label, Holds(edges[known], own[known], np.zeros(known.sum()))))
        return holds

    @cached_property
    def constraints(self) -> Constraints:
        return resolve(joined([holds for _, holds in self._holds]), self.layout.point_order)

    @cached_property
    def springs(self) -> Springs:
        return joined_springs([springs for _, springs in self.foundations])

    @cached_property
    def free_motions(self) -> FreeMotions:
        points = np.concatenate([self.constraints.points, self.springs.edges.ravel()])
        directions = np.concatenate([np.eye(2) - self.constraints.free, np.repeat(self.springs.directions, 2, axis=0)])
        return FreeMotions(self.layout, points, directions)

    def forces_by_label(self, held_reactions: Floats, displacement: Floats) -> dict[str, list[tuple[Ints, Floats]]]:
        """The points of each support and its forces on them.

        A support takes only the directions that it holds, and shares those that another holds too.
        """
        found: dict[str, list[tuple[Ints, Floats]]] = {}
        slots = [np.searchsorted(self.constraints.points, holds.points) for _, holds in self._holds]
        gram = np.zeros((len(held_reactions), 2, 2))
        for (_, holds), slot in zip(self._holds, slots, strict=True):
            np.add.at(gram, slot, outer(holds.directions))
        shares = np.linalg.pinv(gram, 1e-13, hermitian=True) @ held_reactions[..., None]
        for (label, holds), slot in zip(self._holds, slots, strict=True):
            found.setdefault(label, []).append((holds.points, (outer(holds.directions) @ shares[slot])[..., 0]))
        for label, springs in self.foundations:
            found.setdefault(label, []).append((springs.edges.ravel(), springs.forces(displacement).reshape(-1, 2)))
        return found
