"""Superposition: the model and the result that are a weighted sum of linear load cases."""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fastvem._errors import ModelError, ModelWarning, warn
from fastvem._types import Floats, Ints
from fastvem.assembly._elastic_body import InitialState
from fastvem.assembly._loads import EdgeForces, InterpolationErrors, Loading
from fastvem.assembly._model import DiscreteModel
from fastvem.assembly._supports import Supports
from fastvem.element._space import Approximation
from fastvem.solvers._static import SolveResult


class Summand(NamedTuple):
    """A solved load case within a sum."""

    factor: float
    case: object  # it tells one solved load case from another
    loads: tuple[object, ...]  # the records of its loads and prescribed motions


def _are_equal(first: Sequence[np.ndarray | None], second: Sequence[np.ndarray | None]) -> bool:
    pairs = zip(first, second, strict=False)
    return len(first) == len(second) and all(a is b or np.array_equal(a, b) for a, b in pairs)  # type: ignore[arg-type]


def check_same_mesh(first: DiscreteModel, second: DiscreteModel) -> None:
    if first.space.order != second.space.order:
        raise ModelError(f"the solutions have different orders, {first.space.order} and {second.space.order}")
    arrays = [
        (*each.space.element_nodes, each.space.user_numbers, each.space.layout.cell_order) for each in (first, second)
    ]
    if not _are_equal(*arrays):
        raise ModelError(
            f"the solutions are on different meshes, of {first.mesh.n_cells:,} and {second.mesh.n_cells:,} cells. "
            "Make them load cases of one problem: solve_cases() gives all one mesh, also with a tolerance"
        )


def _stiffness_arrays(model: DiscreteModel) -> list[np.ndarray | None]:
    materials = model.materials
    law, thickness = materials.table.values
    return [materials.rows, materials.factors, *law[:4], thickness, *(materials.at_points or ())]


def _rigid_arrays(supports: Supports) -> list[np.ndarray]:
    return [each for part in supports.rigid_parts for each in (part.nodes, part.about, np.isnan(part.motion))]


def check_addable(first: DiscreteModel, second: DiscreteModel) -> None:
    check_same_mesh(first, second)
    kinds = [(each.materials.plane, each.materials.formulation) for each in (first, second)]
    if kinds[0] != kinds[1] or not _are_equal(_stiffness_arrays(first), _stiffness_arrays(second)):
        raise ModelError(
            "the solutions differ in their materials, thickness, stiffness factors, plane or formulation, so their sum "
            "solves neither model"
        )
    a, b = first.supports, second.supports
    if not (
        a.constraints.has_same_matrix(b.constraints)
        and _are_equal(a.springs, b.springs)
        and _are_equal(_rigid_arrays(a), _rigid_arrays(b))
    ):
        raise ModelError(
            "the solutions are supported in different places or directions, so their sum is not the response to the "
            "sum of their loads. Only the prescribed values may differ"
        )


def warn_of_shared_loads(summands: Sequence[Summand], what: str) -> None:
    """A load that acts in several of the cases gets the sum of their factors."""
    factors: dict[int, dict[int, float]] = {}  # by load, and by case
    for factor, case, loads in summands:
        for load in loads:
            of_load = factors.setdefault(id(load), {})
            of_load[id(case)] = of_load.get(id(case), 0) + factor
    totals = [sum(each.values()) for each in factors.values() if len(each) > 1]
    warn_of_factor_sums(totals, what)


def warn_of_factor_sums(totals: Sequence[float], what: str) -> None:
    """Each is the factor that one of the problem's own loads gets. Only 0 and 1 are likely to be meant."""
    if doubtful := [total for total in totals if min(abs(total), abs(total - 1)) > 1e-9]:
        warn(
            ModelWarning,
            f"{what} counts a load or a prescribed motion {doubtful[0]:g} times, since it is the problem's own, and so "
            "acts in each of the load cases. So does a case file's conduction, unless a load case has temperature = "
            '"conduction". To give a load a factor of its own, move it to a load case of its own',
        )


def warn_of_pulling_pins(summands: Sequence[Summand], what: str) -> None:
    """The difference of two pin loads is a stress range, which is meant."""
    factors = [factor for factor, _, loads in summands for load in loads if getattr(load, "only_pushes", False)]
    if factors and max(factors) < 0:
        warn(
            ModelWarning,
            f"{what} has a negative factor on a bearing, so the pin pulls on its hole. A real pin would press on the "
            "other side: give the reversed force a load case of its own",
        )


def _weighted(factors: Sequence[float], arrays: Sequence[Floats | None]) -> Floats | None:
    terms = [factor * each for factor, each in zip(factors, arrays, strict=True) if each is not None]
    return sum(terms[1:], terms[0]) if terms else None


def weighted_approximation(factors: Sequence[float], parts: Sequence[Approximation | None]) -> Approximation | None:
    polynomials = _weighted(factors, [each.polynomials if each else None for each in parts])
    errors = _weighted(list(map(abs, factors)), [each.errors if each else None for each in parts])
    return None if polynomials is None else Approximation(polynomials, errors)


def _joined_zones(labels: Sequence[Ints | None]) -> Ints | None:
    if not (given := [each for each in labels if each is not None]):
        return None
    return np.unique(np.column_stack(given), axis=0, return_inverse=True)[1].ravel()


def weighted_loading(factors: Sequence[float], loadings: Sequence[Loading]) -> Loading:
    pairs = list(zip(factors, loadings, strict=True))
    initial = zip(*(each.initial for each in loadings), strict=True)
    return Loading(
        forces=np.asarray(_weighted(factors, [each.forces for each in loadings])),
        initial=InitialState._make(weighted_approximation(factors, each) for each in initial),
        free_strain=_weighted(factors, [each.free_strain for each in loadings]),
        body_force=weighted_approximation(factors, [each.body_force for each in loadings]),
        edge_loads=tuple(
            EdgeForces(nodes, factor * forces, factor**2 * unresolved)
            for factor, loading in pairs
            for nodes, forces, unresolved in loading.edge_loads
        ),
        point_loads=tuple((nodes, factor * forces) for factor, each in pairs for nodes, forces in each.point_loads),
        zones=_joined_zones([each.zones for each in loadings]),
        interpolation_errors=tuple(
            InterpolationErrors(edges, factor**2 * squares, abs(factor) * slopes)
            for factor, loading in pairs
            for edges, squares, slopes in loading.interpolation_errors
        ),
        relieved=_weighted(factors, [each.relieved for each in loadings]),
    )


def weighted_supports(factors: Sequence[float], supports: Sequence[Supports]) -> Supports:
    """Results read no prescribed values but those of rigid parts. A copy keeps the constraints that are resolved."""
    _ = supports[0].multipoint
    summed = copy.copy(supports[0])
    parts = zip(*(each.rigid_parts for each in supports), strict=True)
    moved = tuple(same[0]._replace(motion=np.dot(factors, [each.motion for each in same])) for same in parts)
    object.__setattr__(summed, "rigid_parts", moved)
    return summed


def superposed(
    factors: Sequence[float], models: Sequence[DiscreteModel], results: Sequence[SolveResult]
) -> tuple[DiscreteModel, SolveResult]:
    """The models must be addable."""
    supports = weighted_supports(factors, [each.supports for each in models])
    model = replace(models[0], supports=supports, loading=weighted_loading(factors, [each.loading for each in models]))
    displacement = np.tensordot(factors, [each.displacement for each in results], 1)
    reactions = np.tensordot(factors, [each.constraint_forces for each in results], 1)
    is_uncertain = any(each.is_uncertain for each in results)
    return model, SolveResult(displacement, reactions, results[0].solver, {}, {}, is_uncertain)
