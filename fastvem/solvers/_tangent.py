"""A body with the solver of its tangent, in one process."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from fastvem._types import Floats, Ints
from fastvem.assembly._assembler import Assembler
from fastvem.assembly._body import Body, InternalForces
from fastvem.assembly._compress import FormerSum
from fastvem.assembly._constraints import Constraints
from fastvem.assembly._elastic_body import InitialPolynomials
from fastvem.assembly._linear_body import LinearBody
from fastvem.assembly._matrix import add_blocks
from fastvem.assembly._model import DiscreteModel
from fastvem.assembly._point_results import BodyResults
from fastvem.assembly._system import ConstrainedSystem
from fastvem.assembly._terms import BlockTangent, ElementTangent, Operator, Tangent
from fastvem.runtime._arrays import take_rows
from fastvem.runtime._progress import timed
from fastvem.solvers._choose import tangent_first
from fastvem.solvers._interface import system_of
from fastvem.solvers._linear_solver import LinearSolver
from fastvem.solvers.contact._compliance import Compliance, DenseCompliance, SparseCompliance, suits_dense_interface


class WholeBody(Protocol):
    """The methods of Body, with arrays over the whole model, wherever its elements are."""

    def set_initial_state(self, initial: InitialPolynomials) -> None: ...

    def forces(self, displacement: Floats) -> InternalForces: ...

    def elastic_change(self) -> Floats: ...

    def skew_product(self, vector: Floats) -> Floats | None: ...

    def path_error(self) -> Floats: ...

    def commit(self) -> None: ...

    def results(self) -> BodyResults | None: ...


class OtherTerms(NamedTuple):
    """What the tangent has besides the body."""

    tangents: Sequence[BlockTangent]
    constraints: Constraints  # the same object for as long as T is the same
    on_independent_dofs: BlockTangent | None  # added to Tᵀ K T
    interface: Ints | None = None  # the nodes on which contact acts


class Structure(Protocol):
    """What Newton's method needs of the elements and the linear solver."""

    @property
    def body(self) -> WholeBody: ...

    @property
    def name(self) -> str:
        """Of the solver."""

    @property
    def is_definite(self) -> bool:
        """Of the matrix of the last solve."""

    def linearize(self, others: OtherTerms, *, is_start: bool) -> None:
        """Forms the symmetric tangent K of the body's last pass. `is_start` is as in Body.tangents."""

    def product(self, vector: Floats) -> Floats:
        """K times it, without the constraints."""

    def solve(self, reduced_forces: Floats) -> Floats:
        """q of Tᵀ K T q = Tᵀ f. Raises NotDefinite if the matrix is singular."""

    def close(self) -> None: ...


class LocalStructure:
    _system: ConstrainedSystem

    def __init__(self, model: DiscreteModel, assembler: Assembler, solver: str, timings: dict[str, float]) -> None:
        self._model = model
        self._assembler = assembler
        self._timings = timings
        self._choice = solver
        self.body: Body | LinearBody
        if model.materials.is_nonlinear:
            with timed(timings, "assembly"), timed(timings, "assembly.kernels"):
                self.body = Body(model.space.elements, model.space.stars, model.element_materials)
        else:
            self.body = LinearBody(model, assembler, timings)
        self._interface: Ints | None = None
        self._compliance: Compliance | None = None
        self._constraints: Constraints | None = None
        self._solver: LinearSolver | None = None
        self._former: list[FormerSum] = []  # the last two sums, with the rows that each changed

    @property
    def name(self) -> str:
        return self._solver.name if self._solver and self._solver.name else "none"

    @property
    def is_definite(self) -> bool:
        return not (self._solver and self._solver.negative_eigenvalues)

    def _summed(self, tangents: list[Tangent], constraints: Constraints) -> Operator:
        """Into the matrix before the last, whose rows are mostly right. The solver compares with the last one."""
        body, *others = tangents
        assert isinstance(body, ElementTangent) and body.changed is not None
        _, offsets, nodes = body.element_nodes
        is_touched = body.changed.copy()
        is_touched[body.stars.cells[take_rows(body.stars.offsets, constraints.nodes)[1]]] = True
        rows = np.zeros(len(body.element_nodes.points), bool)
        rows[nodes[is_touched.repeat(np.diff(offsets))]] = True
        for each in others:
            rows[each.rows] = True  # type: ignore[union-attr]
        reuse = None
        if len(self._former) == 2:
            before_last, last = self._former.pop(0), self._former[0]
            reuse = before_last._replace(rows=rows | last.rows | before_last.rows)
        operator = self._assembler.summed(tangents, self._timings, reuse)
        self._former.append(FormerSum(operator, rows))
        return operator

    def _operator(self, others: OtherTerms, is_start: bool) -> Operator:
        timings = self._timings
        if isinstance(self.body, LinearBody):
            with timed(timings, "assembly"):
                return self.body.operator_with(others.tangents)
        with timed(timings, "assembly"), timed(timings, "assembly.kernels"):
            tangents = self.body.tangents(is_start=is_start)
        return self._summed([*tangents, *others.tangents], others.constraints)

    def linearize(self, others: OtherTerms, *, is_start: bool) -> None:
        timings, constraints = self._timings, others.constraints
        self._compliance = None
        operator = self._operator(others, is_start)
        with timed(timings, "constraints"):
            is_same = constraints is self._constraints
            self._system = self._system.updated(operator) if is_same else ConstrainedSystem(operator, constraints)
            self._constraints = constraints
            matrix = self._system.matrix
            if others.on_independent_dofs:
                add_blocks(matrix, *others.on_independent_dofs)
        former, self._interface = self._interface, others.interface
        if self._solver and self._solver.fits(matrix) and np.array_equal(former, self._interface):  # type: ignore[arg-type]
            self._solver.update(matrix)
            return
        self.close()
        self._is_dense = self._choice != "scipy" and suits_dense_interface(self._interface, matrix.n_rows)
        system = system_of(
            matrix, self._model, self._assembler, constraints, self._interface if self._is_dense else None
        )
        reuses_fronts = isinstance(self.body, Body) and not self._model.materials.has_large_strain
        candidates = ["cholesky"] if self._is_dense else tangent_first(self._choice, system)
        self._solver = LinearSolver(candidates, system, timings, reuses_fronts=reuses_fronts, may_be_indefinite=True)

    def product(self, vector: Floats) -> Floats:
        return -self._system.imbalance(vector, np.zeros(vector.shape))

    def solve(self, reduced_forces: Floats) -> Floats:
        assert self._solver is not None
        with timed(self._timings, "solve"):
            return self._solver.solve(reduced_forces)

    def compliance(self) -> Compliance:
        """Of the last tangent, on its interface."""
        assert self._solver is not None and self._interface is not None
        if self._compliance is None:
            with timed(self._timings, "solve"):
                inverse = self._solver.last_inverse(len(self._interface)) if self._is_dense else None
            if inverse is None:
                self._compliance = SparseCompliance(self._interface, self.solve, self._system.matrix)
            else:
                self._compliance = DenseCompliance(self._interface, self.solve, inverse)
        return self._compliance

    def close(self) -> None:
        self._compliance = None
        if self._solver:
            self._solver.close()
