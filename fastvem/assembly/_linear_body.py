"""A linear body in the Newton analysis, where only contact is nonlinear. It has the methods of Body."""

from collections.abc import Sequence

import numpy as np

from fastvem._types import Floats
from fastvem.assembly._assembler import Assembler
from fastvem.assembly._body import InternalForces
from fastvem.assembly._elastic_body import InitialPolynomials, InitialState, add_initial_forces
from fastvem.assembly._model import DiscreteModel
from fastvem.assembly._springs import joined_springs
from fastvem.assembly._terms import BlockTangent, Operator
from fastvem.element._space import Approximation
from fastvem.runtime._rows import copied
from fastvem.runtime._tiles import Tiles


class LinearBody:
    def __init__(self, model: DiscreteModel, assembler: Assembler, timings: dict[str, float]) -> None:
        self._space = model.space
        self._materials = model.element_materials
        self._operator = assembler.stiffness(self._materials.factors, joined_springs(model.space, []), timings)
        self._initial_forces = self._committed = np.zeros(model.space.positions.shape)

    def operator_with(self, others: Sequence[BlockTangent]) -> Operator:
        """A copy, since the constraints change it."""
        matrix = self._operator.matrix
        matrix = matrix._replace(blocks=Tiles(copied(matrix.blocks.array)))
        return self._operator._replace(matrix=matrix).plus(others)

    def set_initial_state(self, initial: InitialPolynomials) -> None:
        state = InitialState(*(None if each is None else Approximation(each, None) for each in initial))
        self._initial_forces = np.zeros(self._committed.shape)
        if (free_strain := state.free_strain(self._materials)) is not None:
            add_initial_forces(self._initial_forces, self._space, self._materials, state, free_strain)

    def forces(self, displacement: Floats) -> InternalForces:
        forces = self._operator.times(displacement)
        square = sum(np.einsum("ki,ki->", each, each) for each in (forces, self._initial_forces))
        forces -= self._initial_forces
        return InternalForces(forces, float(square), None)

    def elastic_change(self) -> Floats:
        return self._committed - self._initial_forces

    def skew_product(self, vector: Floats) -> None:
        return None

    def path_error(self) -> Floats:
        return np.zeros(2)

    def commit(self) -> None:
        self._committed = self._initial_forces

    def results(self) -> None:
        """The stress follows from the displacement."""
