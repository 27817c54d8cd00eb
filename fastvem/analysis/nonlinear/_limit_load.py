"""The limit load: the factor at which a body collapses."""

import math
from typing import NamedTuple

import numpy as np

from fastvem._errors import ConvergenceError, ModelError
from fastvem._types import Floats
from fastvem.analysis.nonlinear._analysis import Run
from fastvem.analysis.nonlinear._diagnosis import has_lost_stiffness
from fastvem.analysis.nonlinear._equilibrium import inner
from fastvem.analysis.nonlinear._newton import Cause, StepFailed
from fastvem.analysis.nonlinear._path import Level
from fastvem.assembly._model import DiscreteModel
from fastvem.materials._cell_materials import CellMaterials
from fastvem.materials._nonlinear import ElastoPlastic, hardening_table
from fastvem.materials._user import UserDefined
from fastvem.results._solution import Solution
from fastvem.results.output._summary_path import record_limit

_LEVEL = 4e-4  # of the load: the most that it gains while the displacement doubles, once it has levelled off
_MOST_DUCTILITY = 1e4  # the displacement over the elastic one, by which the load must have levelled off
_MOST_REACH = 1e3  # the same, over the body's size
_MOST_FAILURES = 25
_GROWTH = 1.0, 3.0  # the longest step over the displacement so far: with plastic flow, and without
_DEVIATION = 0.2  # at large strain, so that no step jumps over a limit point
_MOST_STRETCH = 20  # the displacement over the body's size, at large strain


class LimitLoad(NamedTuple):
    """The result of `Problem.limit_load`.

    Attributes:

    - `factor`: the factor on the loads at which the body collapses.
    - `solution`: the last solution. Its displacement shows the collapse mechanism.
    """

    factor: float
    solution: Solution


def check_can_collapse(materials: CellMaterials) -> None:
    if materials.has_large_strain or materials.has_any(UserDefined):
        return
    plastic = [each.material for each in materials.sections.listed if isinstance(each.material, ElastoPlastic)]
    if not plastic:
        raise ModelError("limit_load needs a material that yields, such as ElastoPlastic, or large strain")
    if all(each.kinematic != 0 or not (each.hardening == 0 or hardening_table(each)) for each in plastic):
        raise ModelError(
            "a material that hardens without end has no limit load: leave out hardening and kinematic, or give a "
            "hardening table, whose last stress then counts"
        )


def _least_ductility(materials: CellMaterials) -> float:
    """A table may harden after a plateau, so the displacement must first grow as much as its strain does."""
    plastic = [each.material for each in materials.sections.listed if isinstance(each.material, ElastoPlastic)]
    stiffest = 3 * materials.shear_moduli().max()
    return max(
        (table[-1][0] * stiffest / table[-1][1] for each in plastic if (table := hardening_table(each))), default=0
    )


def _by_displacement_control(run: Run, load: Floats, least_ductility: float) -> None:
    """Each step prescribes the work of the load, and finds its factor. So it goes on where that no longer rises."""
    equilibrium, newton = run.equilibrium, run.stepper.newton
    equilibrium.linearize(equilibrium.committed, is_start=True)
    direction = equilibrium.correction(load)
    compliance = inner(load, direction)
    direction /= compliance
    works, factors = [0.0], [0.0]
    length = min(compliance, 1e-3 * equilibrium.size / np.abs(direction).max())
    failures = 0
    while True:
        start = equilibrium.committed
        slope = (factors[-1] - factors[-2]) / (works[-1] - works[-2]) if len(works) > 1 else 1 / compliance
        try:
            step = newton.step(start.t + slope * length, length * direction, load)
        except StepFailed:
            run.stepper.cut_backs += 1
            if (failures := failures + 1) > _MOST_FAILURES:
                raise
            length /= 2 if len(works) > 1 else 5
            continue
        if step.state.t < (1 - _LEVEL) * start.t:  # a user's material may soften
            if length < 0.01 * works[-1]:
                return
            length /= 4
            continue
        direction = (step.state.displacement - start.displacement) / length
        newton.accept(step.state)
        run.record(step)
        works.append(works[-1] + length)
        factors.append(step.state.t)
        ductility = works[-1] / (compliance * factors[-1])
        gain = 1 - np.interp(works[-1] / 2, works, factors) / factors[-1]
        if gain < _LEVEL and ductility > least_ductility:
            return
        is_elastic = bool(ductility < 1 + 1e-6)
        reach = np.abs(step.state.displacement).max() / equilibrium.size
        if ductility > max(_MOST_DUCTILITY, 10 * least_ductility) or reach > _MOST_REACH:
            run.add_increment()
            raise ConvergenceError(
                f"the load does not level off: at the factor {factors[-1]:.5g} it still rises by {100 * gain:.2g} % as "
                "the displacement doubles. An elastic or hardening region, a foundation or a confined pressure may "
                "carry it, or the mesh locks",
                run.increments,
            )
        growth = 3.0 if step.iterations <= 6 else 1.5 if step.iterations <= 12 else 1.0
        length = min(growth * length, _GROWTH[is_elastic] * works[-1])


def _by_load_control(run: Run) -> None:
    """At large strain the limit is the first state that is not stable. With contact it is the last that converges."""
    stepper, equilibrium = run.stepper, run.equilibrium
    stepper.limits.most_deviation = _DEVIATION
    end = 1.0
    try:
        while not stepper.unstable_from:
            if np.abs(equilibrium.committed.displacement).max() > _MOST_STRETCH * equilibrium.size or end > 1e30:
                run.add_increment()
                raise ConvergenceError(
                    f"there is no limit load: at the factor {equilibrium.committed.t:.5g} the body is still stable",
                    run.increments,
                )
            stepper.follow(end, stops_if_unstable=True)
            end *= 2
    except StepFailed as failure:
        if not (has_lost_stiffness(stepper) or failure.cause in (Cause.MECHANISM, Cause.NOT_HELD)):
            raise
        if not equilibrium.committed.t and failure.cause is Cause.NOT_HELD:
            raise
    if not equilibrium.committed.t:
        raise ModelError("the body is unstable before the load that limit_load raises is applied")
    if stepper.is_conservative:
        stepper.unstable_from = None  # it is the result, and needs no warning


def to_collapse(run: Run, models: list[DiscreteModel]) -> None:
    """Of two models, the first is applied once, and what the second has beyond it grows.

    Temperatures and prescribed motions are applied first, and do not grow.
    """
    before, after = models[0], models[-1]
    loading, constraints = before.loading, before.supports.constraints
    preload = float(len(models) > 1)
    if (
        preload
        or any(loading.initial)
        or constraints.values.any()
        or before.supports.contacts
        or any(np.nan_to_num(each.motion).any() for each in before.supports.rigid_parts)
    ):
        run.reach(Level(before, preload, 1.0))
    run.begin(Level(after, 1.0, 1.0))
    load = run.equilibrium.load_change()
    contact = run.equilibrium.contact
    pushes = contact is not None and contact.contacts.force_change.any()
    if not (pushes or math.sqrt(inner(load, load)) > 1e-12 * np.abs(after.loading.forces).max()):
        raise ModelError(
            "limit_load needs a force, a traction or a pressure to raise. For a prescribed motion call solve(), and "
            "read the force from solution.curve(where)"
        )
    if run.equilibrium.has_large_strain or contact:
        _by_load_control(run)
    else:
        _by_displacement_control(run, load, _least_ductility(after.materials))
    record_limit(run.add_increment())
