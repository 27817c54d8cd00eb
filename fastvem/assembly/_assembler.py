"""The COO assembler: sums the tangents of terms into a sparse matrix."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from fastvem._errors import FastVEMError, ModelError, SolverError
from fastvem._types import Floats, Ints
from fastvem.assembly._compress import FormerSum, Pattern, compress, pattern_of
from fastvem.assembly._condensation import Superelements, inner_nodes_of
from fastvem.assembly._constraints import Constraints
from fastvem.assembly._elastic_body import element_matrices
from fastvem.assembly._springs import Springs
from fastvem.assembly._terms import BlockTangent, ElementTangent, Operator, Tangent
from fastvem.element._elements import Elements
from fastvem.element._space import Space
from fastvem.element._spaces import least_node_pairs
from fastvem.element._triplets import Triplets
from fastvem.element.higher_order._elements import HigherOrderElements
from fastvem.materials._cell_materials import CellMaterials
from fastvem.mesh._topology import Cells, Stars, stars_of
from fastvem.mesh.ordering._dissection import Dissection, dissection_of
from fastvem.runtime._launcher import launched_tasks
from fastvem.runtime._limits import check_memory
from fastvem.runtime._progress import timed

# Larger triplets are freed to make room for the solver, unless it is known that they will be needed again.
_KEPT_BYTES = 2**25
_BLOCK_BYTES = 32
_CSR_BLOCK_BYTES = 48  # four values and four indices


def _check_matrix_fits(needed: float, what: str, error_type: type[FastVEMError]) -> None:
    try:
        check_memory(needed, what, error_type)
    except error_type as error:
        raise error_type(f"{error}. That is for the matrix alone: use fewer cells or a lower order") from None


def check_order_fits(vertex_counts: Ints, order: int, dofs_per_node: int) -> None:
    """Refuses cells whose matrix cannot be assembled, before their elements are made."""
    # Each pair of nodes has a triplet, and at least one block of the matrix. MPI ranks may share them.
    needed = 2 * _BLOCK_BYTES * (dofs_per_node / 2) ** 2 * least_node_pairs(vertex_counts, order) / launched_tasks()
    _check_matrix_fits(needed, f"{len(vertex_counts):,} cells of order {order}", ModelError)


class Assembler:
    """Keeps the sparsity pattern, the ordering and the elastic triplets from one assembly to the next."""

    def __init__(self, elements: Elements | Superelements, stars: Stars, materials: CellMaterials) -> None:
        """`materials` are those of the elements."""
        self._elements = elements
        self._stars = stars
        self._materials = materials
        self._pattern: Pattern | None = None
        self._triplets: Triplets | None = None
        self._condensed: Assembler | None = None
        self.expects_reuse = False

    @classmethod
    def of(cls, space: Space, materials: CellMaterials) -> "Assembler":
        return cls(space.elements, space.stars, materials.of_cells(space.parents))

    @property
    def nodes(self) -> Cells:
        return self._elements.nodes

    @property
    def superelements(self) -> Superelements | None:
        return self._elements if isinstance(self._elements, Superelements) else None

    def condensed(self, constrained_nodes: Ints) -> "Assembler":
        """The assembler of the nodes that static condensation leaves. It is this one if few can be eliminated."""
        if not isinstance(self._elements, HigherOrderElements):
            return self
        if (is_inner := inner_nodes_of(self._elements, self._stars, constrained_nodes)) is None:
            return self
        former = self._condensed and self._condensed.superelements
        if not (self._condensed and former and np.array_equal(is_inner, former.is_inner)):
            superelements = Superelements(self._elements, is_inner)
            self._condensed = Assembler(superelements, stars_of(superelements.nodes), self._materials)
        self._condensed.expects_reuse = self.expects_reuse
        return self._condensed

    def check_fits(self, csr_copies: int = 0) -> None:
        """Refuses a matrix that cannot be assembled, by a lower bound. `csr_copies` are held beside it afterwards."""
        nodes = self._elements.nodes
        counts = np.diff(nodes.offsets)
        pairs = int(counts @ (counts - 1)) // 2
        # Each pair of an element's nodes makes two blocks, which a neighbour may share. The pattern knows better.
        blocks = pairs if self._pattern is None else len(self._pattern.indices)
        of_triplets = _BLOCK_BYTES * pairs if self._triplets is None else 0
        needed = _BLOCK_BYTES * blocks + max(of_triplets, csr_copies * _CSR_BLOCK_BYTES * blocks)
        size = self._materials.dofs_per_node
        _check_matrix_fits(needed * (size / 2) ** 2, f"{size * len(nodes.points):,} unknowns", SolverError)

    def _find_pattern(self, timings: dict[str, float], csr_copies: int = 0) -> None:
        with timed(timings, "assembly.pattern"):
            if self._pattern is None:
                self.check_fits(csr_copies)
                self._pattern = pattern_of(self._elements.nodes, self._stars)
            self.check_fits(csr_copies)

    def _element_matrices(self) -> Triplets:
        if isinstance(self._elements, Superelements):
            return self._elements.stiffness(self._materials)
        return element_matrices(self._elements, self._materials)

    def stiffness(self, factors: Floats, springs: Springs, timings: dict[str, float], csr_copies: int = 0) -> Operator:
        """A linear model: the elements' matrices, each times its factor, and the springs."""
        with timed(timings, "assembly"):
            self._find_pattern(timings, csr_copies)
            with timed(timings, "assembly.kernels"):
                triplets = self._triplets or self._element_matrices()
            if self.expects_reuse or triplets.blocks.nbytes <= _KEPT_BYTES:
                self._triplets = triplets
            if superelements := self.superelements:
                factors = superelements.of_elements(factors)
                springs = springs._replace(nodes=np.searchsorted(superelements.outer, springs.nodes))
            body = ElementTangent(self._elements.nodes, self._stars, triplets, factors)
            size = self._materials.dofs_per_node
            springs = springs._replace(stiffness=springs.stiffness[..., :size, :size])
            return self._summed([body, springs.tangent], timings)

    def summed(
        self, tangents: Sequence[Tangent], timings: dict[str, float], reuse: FormerSum | None = None
    ) -> Operator:
        """One of them must be a body's."""
        with timed(timings, "assembly"):
            if self._pattern is None:
                self._find_pattern(timings)
            return self._summed(tangents, timings, reuse)

    def _summed(
        self, tangents: Sequence[Tangent], timings: dict[str, float], reuse: FormerSum | None = None
    ) -> Operator:
        assert self._pattern is not None
        with timed(timings, "assembly.compress"):
            (body,) = (compress(self._pattern, each, reuse) for each in tangents if isinstance(each, ElementTangent))
        return body.plus([each for each in tangents if isinstance(each, BlockTangent)])

    def renumbered(self, constraints: Constraints) -> Constraints:
        """On the nodes and DOFs of this assembler's matrix."""
        constraints = constraints.of_first_dofs(self._materials.dofs_per_node)
        if self.superelements is None:
            return constraints
        return constraints._replace(nodes=np.searchsorted(self.superelements.outer, constraints.nodes))

    @cached_property
    def dissection(self) -> Dissection:
        return dissection_of(self._elements.nodes, self._stars)
