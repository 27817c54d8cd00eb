"""The arguments of a solve along a load path, and that path for a linear model."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from fastvem._checks import checked_array, checked_number
from fastvem._errors import AccuracyWarning, ModelError, ModelWarning, warn
from fastvem.mesh.curves._curves import as_complex
from fastvem.model._contacts import Contact, Obstacle
from fastvem.model._definition import Case
from fastvem.model._loads import BodyForce, CellTemperatures, InitialStrain, InitialStress, Spin, Temperature
from fastvem.model._supports import Fix, Rigid, Support, is_moving
from fastvem.model._totals import Bearing, Force
from fastvem.results._load_curve import LoadStep, kept_nodes
from fastvem.results._solution import Solution, adaptive_run_of, record_adaptation, record_path, state_of
from fastvem.results._sums import weighted_sum

_COARSE_AT_COLLAPSE = 0.1  # the relative error of the stress
_MOST_GROWTH_UNDER_SPIN = 0.02
_MOST_TURN_UNDER_MOMENT = 0.15  # radians. The moment has then lost 1 %
_SEATING = 1e-9  # of an obstacle's force. With none at all the obstacle would be held, and take a force in the preload
_IMPOSED = Temperature, CellTemperatures, InitialStrain, InitialStress


def checked_factors(factors: ArrayLike | None) -> list[float]:
    if factors is None:
        return [1.0]
    count = len(factors) if isinstance(factors, Sequence) or np.ndim(factors) else 0  # type: ignore[arg-type]
    if not count:
        raise ModelError(f"factors is a list of load factors, such as [0.5, 1, 0], not {factors!r:.40}")
    return checked_array("factors", factors, (count,)).tolist()


def checked_path_tolerance(path_tolerance: float | None, tolerance: float | None) -> float | None:
    """A tighter tolerance for the mesh tightens it too."""
    if path_tolerance is None:
        return None
    if not checked_number("path_tolerance", path_tolerance, positive=True) < 1:
        raise ModelError(f"path_tolerance is a fraction, such as 0.01, and must be under 1, not {path_tolerance}")
    return float(min(path_tolerance, tolerance or 1))


def without_initial_state(case: Case) -> Case:
    """What load factors scale."""
    return case._replace(
        loads=tuple(each for each in case.loads if not isinstance(each, InitialStrain | InitialStress))
    )


def warn_of_scaled_weight(case: Case, factors: Sequence[float]) -> None:
    kinds = {type(each) for each in case.loads}
    if {BodyForce, InitialStress} <= kinds and set(factors) != {1}:
        warn(
            ModelWarning,
            "the load factors scale the body force, but not the initial stress that may be meant to balance it. To "
            "keep both, put the other loads in load cases, and call solve_sequence()",
        )


def refuse_reversed_bearings(case: Case, factors: Sequence[float]) -> None:
    if min(factors) < 0 and any(isinstance(each, Bearing) for each in case.loads):
        raise ModelError(
            "a negative load factor would make the pin of a bearing pull on its hole. Give each direction of the force "
            "a load case, and call solve_sequence()"
        )


def as_increments(solutions: Sequence[Solution], factors: Sequence[float], positions: Sequence[float]) -> None:
    """Joins linear solutions into a path. `positions` are their load factors on a curve."""
    states = [state_of(each) for each in solutions]
    kept = kept_nodes([each.model for each in states])
    steps = [
        LoadStep.of(position, each.model, each.result, kept) for position, each in zip(positions, states, strict=True)
    ]
    for index, (solution, factor) in enumerate(zip(solutions, factors, strict=True)):
        record_path(solution, factor, solutions[:index], steps[: index + 1])


def linear_increments(
    factors: Sequence[float], has_initial_state: bool, solve: Callable[..., list[Solution]]
) -> Solution:
    """`solve` is that of the whole load case, and of what the factors scale if it has an initial state."""
    if has_initial_state:
        sums = {index: np.array([1, factor - 1]) for index, factor in enumerate(factors)}
        whole, _, *increments = solve(sums)
    else:
        (whole,) = solve()
        increments = [weighted_sum([factor], [whole]) for factor in factors]
    for each in increments:
        each.statistics, each.timings = whole.statistics, whole.timings
        if (run := adaptive_run_of(each)) and (steps := adaptive_run_of(whole)):
            record_adaptation(each, run._replace(steps=steps.steps))
    as_increments(increments, factors, factors)
    return increments[-1]


def most_loaded(increments: Sequence[Solution]) -> Solution:
    return max(increments, key=lambda each: np.abs(state_of(each).displacement).max())


def warn_of_lost_initial_state(cases: Sequence[Case], names: Sequence[str]) -> None:
    for before, after, name in zip(cases, cases[1:], names, strict=False):
        had, has = (len(each.loads) - len(without_initial_state(each).loads) for each in (before, after))
        if had > has:
            warn(
                ModelWarning,
                f"the initial stress or strain of the load case {name!r} is taken away again in the next one. To keep "
                "it, give it to the problem itself, or to each later case",
            )


def _described_motion(support: Support) -> str:
    """For a warning. The text also identifies the support in another load case."""
    if isinstance(support, Obstacle):
        return f"the motion of the obstacle on {support.face.label!r}"
    if isinstance(support, Contact):
        return "the interference of {!r} and {!r}".format(*sorted(face.label for face in support.faces))
    return f"the prescribed motion of {support.label!r}" if isinstance(support, Fix | Rigid) else ""


def _acts(support: Support) -> bool:
    """Whether it applies a motion, a force or an interference other than 0."""
    if isinstance(support, Obstacle):
        return bool(np.nan_to_num(support.motion).any() or support.force.any())
    return bool(np.nan_to_num(support.interference)) if isinstance(support, Contact) else is_moving(support)


def warn_of_undone_assembly(cases: Sequence[Case], names: Sequence[str], shared_loads: int) -> None:
    """A next case with loads of its own is seldom meant to undo a squeeze or a fit. An empty one is."""
    for before, after, name, next_name in zip(cases, cases[1:], names, names[1:], strict=False):
        if len(after.loads) == shared_loads and not any(map(_acts, after.supports)):
            continue
        restated = {"", *map(_described_motion, after.supports)}
        for undone in dict.fromkeys(_described_motion(each) for each in before.supports if _acts(each)):
            if undone not in restated:
                warn(
                    ModelWarning,
                    f"{undone} in the load case {name!r} is undone in {next_name!r}, since each case states its total "
                    "loads. To keep it, give it to the problem itself, or to each later case. If it is meant to be "
                    "undone, put an empty load case between the two",
                )


def preloaded(own: Case, whole: Case) -> list[Case]:
    """For a limit load: the first lacks only the forces of the load case, but for a seating force on obstacles."""
    imposed = [each for each in whole.loads[len(own.loads) :] if isinstance(each, _IMPOSED)]
    unpushed = (
        replace(each, force=_SEATING * each.force) if isinstance(each, Obstacle) else each for each in whole.supports
    )
    return [Case((*own.loads, *imposed), tuple(unpushed)), whole]


def warn_of_coarse_limit(solution: Solution) -> None:
    if solution.relative_error > _COARSE_AT_COLLAPSE:
        warn(
            AccuracyWarning,
            "the limit load may be too high, since the mesh is coarse for this collapse: the error of the stress is "
            f"about {100 * solution.relative_error:.0f} %. Give limit_load a tolerance, such as 0.01",
        )


def warn_of_dead_loads(solutions: Sequence[Solution], cases: Sequence[Case]) -> None:
    """At large strain, those whose names promise more than that."""
    states = [state_of(each) for each in solutions]
    if not states[0].materials.has_large_strain:
        return
    space = states[0].space
    for load in (each for case in cases for each in case.loads):
        if isinstance(load, Spin):
            radial = np.array([1, load.about is not None])
            radius = np.abs((space.positions - (0 if load.about is None else load.about)) * radial).max()
            growth = max(np.abs(each.displacement * radial).max() for each in states) / radius
            if growth > _MOST_GROWTH_UNDER_SPIN:
                warn(
                    ModelWarning,
                    f"spin acts at the undeformed radius, but the body moves by {100 * growth:.2g} % of that. The true "
                    "force is greater, and the displacement may be far greater",
                )
        elif isinstance(load, Force) and load.resultant[2]:
            ends = space.at_points(load.spans.edges)
            chords = [
                as_complex(np.diff(each[ends], axis=1))
                for each in (space.positions, *(s.deformed_positions for s in states))
            ]
            if (turn := max(abs(np.angle(np.vdot(chords[0], each))) for each in chords)) > _MOST_TURN_UNDER_MOMENT:
                warn(
                    ModelWarning,
                    f"the edges under the moment of `force` turn by {np.degrees(turn):.0f}°. Its tractions keep their "
                    "direction, so the moment fades. To keep it, use rigid(where, moment=…)",
                )
