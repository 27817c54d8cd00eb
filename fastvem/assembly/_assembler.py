"""The stiffness matrix of a set of cells."""

from fastvem._types import Floats
from fastvem.assembly._compress import Pattern, compress, pattern_of
from fastvem.assembly._matrix import BlockMatrix
from fastvem.element._elements import ElementPlan
from fastvem.element._stiffness import Triplets
from fastvem.mesh._topology import Stars
from fastvem.runtime._progress import timed

# Larger triplets make room for the solver, unless it is known that they will be needed again.
_KEPT_BYTES = 2**28


class Assembler:
    """Keeps the pattern and the triplets, so that new factors on the cells cost only the compression."""

    def __init__(self, plan: ElementPlan, stars: Stars) -> None:
        self._plan, self._stars = plan, stars
        self._pattern: Pattern | None = None
        self._triplets: Triplets | None = None
        self.expects_reuse = False

    def matrix(self, factors: Floats, timings: dict[str, float]) -> BlockMatrix:
        with timed(timings, "assembly"):
            with timed(timings, "assembly.kernels"):
                triplets = self._triplets or self._plan.triplets()
            if self.expects_reuse or triplets.blocks.nbytes <= _KEPT_BYTES:
                self._triplets = triplets
            with timed(timings, "assembly.pattern"):
                self._pattern = self._pattern or pattern_of(self._plan.cells, self._stars)
            with timed(timings, "assembly.compress"):
                return compress(self._plan.cells, self._stars, self._pattern, triplets, factors)
