"""A nonlinear body on MPI ranks. Each holds the operators, matrices and state of its own elements, and rank 0 leads."""

import copy
from collections.abc import Callable, Sequence
from functools import partial
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from fastvem._errors import AccuracyWarning, warn
from fastvem._types import Floats, Ints
from fastvem.assembly._assembler import Assembler
from fastvem.assembly._body import Body, InternalForces
from fastvem.assembly._constraints import Constraints
from fastvem.assembly._elastic_body import InitialPolynomials
from fastvem.assembly._model import DiscreteModel
from fastvem.assembly._point_results import BodyResults
from fastvem.assembly._subdomain import PlacedSubdomain, constrained_blocks, subdomain_of
from fastvem.assembly._terms import BlockTangent, Operator, joined_blocks
from fastvem.mesh._topology import stars_of
from fastvem.runtime._mpi_dispatch import answers_of_ranks, on_all_ranks, packed, unpacked
from fastvem.runtime._pages import paged_zeros
from fastvem.runtime._progress import timed
from fastvem.runtime._ranks import together, world
from fastvem.solvers._tangent import OtherTerms
from fastvem.solvers.distributed._petsc import TangentPetsc, triplets_of


class _Place(NamedTuple):
    """Of a rank's part in the whole."""

    nodes: Ints
    element_count: int
    row_count: int


class _Part:
    """What one rank holds. Without elements it has no body, but still takes part in the solves."""

    _operator: Operator
    _constraints: Constraints  # of the whole model, since the nodes that others follow can change

    def __init__(self, placed: PlacedSubdomain, first_row: int) -> None:
        elements, materials = placed.subdomain[:2]
        self.place = _Place(placed.numbers, len(materials.index), len(placed.owned_positions))
        self.body: Body | None = None
        if self.place.element_count:
            stars = stars_of(elements.nodes)
            self.body, self._assembler = Body(elements, stars, materials), Assembler(elements, stars, materials)
        self.solver = TangentPetsc(placed.owned_positions, first_row, materials.has_large_strain)

    def of_body(self, method: str, *arguments: Any) -> Any:
        return self.body and getattr(self.body, method)(*arguments)

    def commit(self) -> None:
        """On all ranks or on none, so that the results after an error are those of one step."""
        body = copy.copy(self.body)
        with together():
            if body:
                body.commit()
        self.body = body

    def linearize(self, is_start: bool, constraints: Constraints | None, others: BlockTangent) -> None:
        """Without `constraints`, the last ones hold. `others` are on the independent DOFs."""
        with together():
            self._constraints = constraints or self._constraints
            terms = [others]
            if self.body:
                self._operator = self._assembler.summed(self.body.tangents(is_start=is_start), {})
                own = BlockTangent(*triplets_of(self._operator.matrix, self.place.nodes))
                terms += constrained_blocks(own, self._constraints)
            triplets = list(joined_blocks(terms))
        self.solver.set_matrix(triplets)

    def product(self, vector: Floats) -> Floats | None:
        return self._operator.times(vector) if self.body else None

    def solve(self, forces: Floats) -> tuple[Floats, int | None]:
        return self.solver.solve(forces), self.solver.negative_eigenvalues


_parts: list[_Part] = []  # this rank's, from one task to the next


def _open(receive: Callable[[], bytes]) -> list[_Place]:
    _close(None)  # one may be left after an error
    pickled = receive()
    with together():
        placed = unpacked(pickled)
    first_row = sum(world().allgather(len(placed.owned_positions))[: world().rank])
    with together():
        part = _Part(placed, first_row)
    _parts.append(part)
    return world().gather(part.place)


def _close(_: None) -> None:
    while _parts:
        _parts.pop().solver.close()


def _call(method: Callable[..., Any], arguments: tuple[Any, ...]) -> Any:
    return method(_parts[0], *arguments)


def _ask(method: Callable[..., Any], *arguments: Any) -> list[Any]:
    """Calls a method of each rank's part. Each argument is an iterable with an item for each rank."""
    items = [each[1:] for each in zip(range(world().size), *arguments, strict=False)]
    return answers_of_ranks(partial(_call, method), items)


def _end_to_end(arrays: Sequence[Floats]) -> Floats:
    """Polynomials with fewer terms are padded with zeros."""
    if arrays[0].ndim == 2:
        return np.concatenate(arrays)
    ends = np.cumsum([len(each) for each in arrays])
    whole = paged_zeros(int(ends[-1]), max(each.shape[1] for each in arrays), arrays[0].shape[2])
    for end, each in zip(ends, arrays, strict=True):
        whole[end - len(each) : end, : each.shape[1]] = each
    return whole


class _DistributedBody:
    """A WholeBody."""

    def __init__(self, places: Sequence[_Place], n_nodes: int) -> None:
        self._nodes = [each.nodes for each in places]
        self._element_ends = np.cumsum([each.element_count for each in places])
        self._n_nodes = n_nodes

    def divided(self, vector: Floats) -> list[Floats]:
        return [vector[each] for each in self._nodes]

    def summed(self, vectors: Sequence[Floats | None]) -> Floats:
        whole = np.zeros((self._n_nodes, 2))
        for nodes, vector in zip(self._nodes, vectors, strict=True):
            if vector is not None:
                whole[nodes] += vector
        return whole

    def _ask(self, method: str, *arguments: Any) -> list[Any]:
        return _ask(_Part.of_body, repeat(method), *arguments)

    def set_initial_state(self, initial: InitialPolynomials) -> None:
        ends = self._element_ends
        pieces = [[None] * len(ends) if each is None else np.split(each, ends[:-1]) for each in initial]
        self._ask("set_initial_state", map(list, zip(*pieces, strict=True)))

    def forces(self, displacement: Floats) -> InternalForces:
        parts = self._ask("forces", self.divided(displacement))
        return InternalForces(
            self.summed([each and each.at_nodes for each in parts]),
            sum(each.square for each in parts if each),
            next((each.failure for each in parts if each and each.failure is not None), None),
        )

    def elastic_change(self) -> Floats:
        return self.summed(self._ask("elastic_change"))

    def skew_product(self, vector: Floats) -> Floats | None:
        parts = self._ask("skew_product", self.divided(vector))
        return None if all(each is None for each in parts) else self.summed(parts)

    def path_error(self) -> Floats:
        return np.sum([each for each in self._ask("path_error") if each is not None], axis=0)

    def commit(self) -> None:
        _ask(_Part.commit)

    def results(self) -> BodyResults:
        return BodyResults._make(map(_end_to_end, zip(*filter(None, self._ask("results")), strict=True)))


class DistributedStructure:
    """A Structure for rank 0, while it leads."""

    name = "petsc"

    def __init__(self, model: DiscreteModel, timings: dict[str, float]) -> None:
        self._timings = timings
        with timed(timings, "partition"):
            places = on_all_ranks(_open, lambda rank: packed(subdomain_of([model], rank, world().size)))
        self.body = _DistributedBody(places, len(model.space.positions))
        self._row_ends = np.cumsum([each.row_count for each in places])
        self._constraints: Constraints | None = None  # those that the ranks have
        self._warns_of_stability = model.materials.has_large_strain
        self.is_definite = True

    def linearize(self, others: OtherTerms, *, is_start: bool) -> None:
        with timed(self._timings, "assembly"):
            self._others = joined_blocks(others.tangents)
            terms = constrained_blocks(self._others, others.constraints)
            of_rank_0 = joined_blocks([*terms, *filter(None, [others.on_independent_dofs])])
            new = None if others.constraints is self._constraints else others.constraints
            self._constraints = None
            _ask(_Part.linearize, repeat(is_start), repeat(new), [of_rank_0, *[joined_blocks([])] * (world().size - 1)])
            self._constraints = others.constraints

    def product(self, vector: Floats) -> Floats:
        return self.body.summed(_ask(_Part.product, self.body.divided(vector))) + self._others.times(vector)

    def solve(self, reduced_forces: Floats) -> Floats:
        with timed(self._timings, "solve"):
            pieces, counts = zip(*_ask(_Part.solve, np.split(reduced_forces, self._row_ends[:-1])), strict=True)
        self.is_definite = not counts[0]
        if counts[0] is None and self._warns_of_stability:
            self._warns_of_stability = False
            warn(
                AccuracyWarning,
                "this method of PETSc does not count the tangent's negative eigenvalues, so an unstable equilibrium "
                "goes unnoticed, and limit_load may pass a buckling load. Use a PETSc with MUMPS, and leave -pc_type "
                "out of PETSC_OPTIONS",
            )
        return np.concatenate(pieces)

    def close(self) -> None:
        answers_of_ranks(_close, [None] * world().size)


def common_objects(models: Sequence[DiscreteModel]) -> list[object]:
    """What the solutions refer to, and every rank of a script already has."""
    common: list[object] = []
    for model in models:
        space, materials = model.space, model.materials
        common += [model, model.mesh, space, space.layout, space.elements, model.supports, model.loading]
        common += [materials, materials.sections, materials.scaling, *materials.sections.listed]
    return common
