"""The stiffness matrix of a set of cells."""

from functools import cached_property

from fastvem._types import Floats
from fastvem.assembly._compress import Pattern, compress, pattern_of
from fastvem.assembly._matrix import BlockMatrix
from fastvem.assembly._springs import Springs
from fastvem.element._elements import ElementPlan
from fastvem.element._higher_elements import HigherPlan
from fastvem.element._stiffness import Triplets
from fastvem.mesh._dissection import Dissection, dissection_of
from fastvem.mesh._topology import Cells, Stars
from fastvem.runtime._progress import timed

# Larger triplets make room for the solver, unless it is known that they will be needed again.
_KEPT_BYTES = 2**28
Plan = ElementPlan | HigherPlan


class Assembler:
    """Keeps the pattern, the ordering and the triplets, so that new factors on the cells cost only the compression."""

    def __init__(self, plan: Plan, nodes_of_elements: Cells, stars: Stars) -> None:
        self.plan, self._cells, self._stars = plan, nodes_of_elements, stars
        self._pattern: Pattern | None = None
        self._triplets: Triplets | None = None
        self.expects_reuse = False

    def matrix(self, factors: Floats, springs: Springs, timings: dict[str, float]) -> BlockMatrix:
        with timed(timings, "assembly"):
            with timed(timings, "assembly.kernels"):
                triplets = self._triplets or self.plan.triplets()
            if self.expects_reuse or triplets.blocks.nbytes <= _KEPT_BYTES:
                self._triplets = triplets
            with timed(timings, "assembly.pattern"):
                self._pattern = self._pattern or pattern_of(self._cells, self._stars)
            with timed(timings, "assembly.compress"):
                matrix = compress(self._cells, self._stars, self._pattern, triplets, factors)
        springs.add_to(matrix)
        return matrix

    @cached_property
    def dissection(self) -> Dissection:
        return dissection_of(self._cells, self._stars)
