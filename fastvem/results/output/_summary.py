"""The headline figures of a result, as the command prints them in JSON."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fastvem._types import Floats, Where
from fastvem.mesh.selection._select import label_of
from fastvem.results._conduction_solution import ConductionSolution
from fastvem.results._envelope import Envelope, chief_fields
from fastvem.results._history import Step
from fastvem.results._modes import Modes
from fastvem.results._solution import Solution, peak_estimate
from fastvem.results.contact._summary import contact_summary
from fastvem.results.output._summary_path import is_at_limit
from fastvem.results.peaks._peak import Extreme

Summary = dict[str, Any]
NOISE = "noise"  # a key for the text alone, which the JSON leaves out
_OF_SOLVER = 3e-9  # of a typical value: the accuracy of an iterative solver
_OF_RIGID_MOTION = 1e-10  # of the stress that the displacement would make if it all strained the body
_COARSE = 0.05  # the relative error up to which the estimate itself is verified
_COARSE_MODE = 0.2  # some 2 % in frequency


class NoiseLevels(dict[str, float]):
    """For each kind of quantity, the size under which a value may be rounding. The text prints such a value as 0."""


def _numbers(values: Floats) -> list[float] | None:
    return values.tolist() if np.isfinite(values).all() else None


def _number(value: float) -> float | None:
    return value if np.isfinite(value) else None


def _of_step(step: Step) -> Summary:
    return step._asdict() | {"relative_error": _number(step.relative_error), "peak": step.peak and step.peak._asdict()}


def _of_tolerance(solution: Solution, tolerance: float | None) -> Summary:
    if tolerance is None:
        return {}
    history = solution.history
    is_met = solution._adaptive_run is not None and solution._adaptive_run.is_met
    is_met = is_met and (is_at_limit(solution) or history[-1].relative_error <= tolerance)
    return {"tolerance": tolerance, "tolerance_is_met": is_met, "history": [_of_step(step) for step in history]}


def _noise_levels(solutions: Sequence[Solution]) -> NoiseLevels:
    """The greatest of each kind. An unloaded body keeps the rounding of its earlier increments."""
    levels = [_own_noise_levels(each) for each in solutions]
    return NoiseLevels({kind: max(each[kind] for each in levels) for kind in levels[0]})


def _own_noise_levels(solution: Solution) -> NoiseLevels:
    state = solution._state
    materials = state.materials
    points = state.layout.cells.points
    size = float(np.ptp(points, axis=0).max())
    motion = float(np.abs(state.displacement).max())
    of_motion = _OF_RIGID_MOTION * motion * materials.stiffness_range[0]  # a force, per circumference in axisymmetry
    forces = np.abs(state.loading.forces).sum() + np.abs(state.result.constraint_forces).sum()
    forces += sum(np.abs(each.state.forces).sum() for each in state.result.contacts)
    force = max(_OF_SOLVER * forces, of_motion * (materials.thickness.max() / materials.reference_thickness))
    mean_stress = np.average(np.abs(state.stress).max(axis=1), weights=state.layout.areas)
    levels = {
        "length": _OF_RIGID_MOTION * size,
        "displacement": _OF_SOLVER * motion,
        "rotation": _OF_SOLVER * motion / size,
        "stress": float(max(_OF_SOLVER * mean_stress, of_motion / (size * materials.reference_thickness))),
        "force": float(force),
        "moment": float(force * np.abs(points).max()),
        "energy": float(_OF_RIGID_MOTION * force * motion),
    }
    return NoiseLevels(levels)


def static_summary(solution: Solution, probes: Floats, tolerance: float | None) -> Summary:
    state = solution._state
    history = solution.history
    forces = solution._support_forces
    reactions = {label: forces.resultant_of_all(each, np.zeros(2)) for label, each in forces.of_supports.items()}
    summary = {
        "dofs": state.model.dof_count,
        "solver": solution.solver,
        "max_displacement": float(np.hypot(*solution.displacement.T).max()),
        "max_von_mises": float(solution.von_mises.max()) if state.materials.knows_zz else None,
        "peak": _of_step(history[-1])["peak"],
        "peak_error": _number(solution.peak_error()) if state.materials.knows_zz else None,
        "peak_is_singular": solution.peak_is_singular,
        "strain_energy": solution.strain_energy,
        "error_estimate": float(np.linalg.norm(solution.error_estimate)),
        "relative_error": _number(solution.relative_error),
        "is_too_coarse": history[-1].relative_error > max(_COARSE, tolerance or 0),
        "reactions": {label: [each.fx, each.fy] for label, each in reactions.items()},
        "reaction_moments": {label: each.moment for label, each in reactions.items()},
        "statistics": solution.statistics,
        "timings": solution.timings,
        NOISE: _noise_levels(solution.increments),
    }
    if state.materials.is_axisymmetric:
        summary["is_axisymmetric"] = True
    if state.loading.relieved is not None:
        summary["relieved_load"] = state.loading.relieved.tolist()
    if state.contacts:
        ends = solution._singularities.contact_ends
        is_singular = (bool(np.isin(each.singular, solution._singular_peaks.points).any()) for each in ends)
        summary["contacts"] = list(map(contact_summary, state.contacts, is_singular))
    if parts := state.model.supports.rigid_parts:
        summary["motions"] = {part.label: solution._support_forces.motion_of(part)._asdict() for part in parts}
    summary |= _of_tolerance(solution, tolerance)
    if len(probes):
        rows = zip(probes, solution.displacement_at(probes), solution.stress_at(probes), strict=True)
        summary["probes"] = [
            {"at": at.tolist(), "displacement": _numbers(u), "stress": _numbers(s)} for at, u, s in rows
        ]
        if state.materials.is_axisymmetric:
            for probe, hoop in zip(summary["probes"], solution.stress_zz_at(probes).tolist(), strict=True):
                probe["stress_zz"] = _number(hoop)
    return summary


def conduction_summary(
    result: ConductionSolution, probes: Floats, tolerance: float | None, sides: Mapping[str, Where]
) -> Summary:
    """`sides` are the places whose heat flow it gives."""
    analogue = result._analogue
    summary = {
        "dofs": result._state.model.dof_count,
        "solver": result.solver,
        "hottest": result.peak()._asdict(),
        "coldest": result.peak(least=True)._asdict(),
        "relative_error": _number(result.relative_error),
        "is_too_coarse": result.history[-1].relative_error > max(_COARSE, tolerance or 0),
        "heat_flows": {label: result.heat_flow(where) for label, where in sides.items()},
        "heat_generated": result._flows.generated,
        "statistics": result.statistics,
        "timings": result.timings,
        NOISE: _noise_levels([analogue]),
    }
    if len(probes):
        rows = zip(probes, result.temperature_at(probes).tolist(), result.heat_flux_at(probes), strict=True)
        summary["probes"] = [
            {"at": at.tolist(), "temperature": _number(T), "heat_flux": _numbers(q)} for at, T, q in rows
        ]
    return summary | _of_tolerance(analogue, tolerance)


def envelope_summary(worst: Envelope) -> Summary:
    peaks = {}
    for field in chief_fields(worst):
        extreme = Extreme.of(field)
        of_cases = [watched_summary(each, extreme, None) for each in worst._solutions]
        index = int(np.argmax([extreme.sign * each["value"] for each in of_cases]))
        peaks[field] = {key: of_cases[index][key] for key in ("value", "x", "y", "error", "is_singular")}
        peaks[field]["case"] = worst.names[index]
    return {
        "cases": worst.names,
        "peaks": peaks,
        NOISE: _noise_levels(worst._solutions),
    }


def without_noise_levels(summary: Summary) -> Summary:
    """For JSON. A load case or a support may have any name, so only the levels themselves are dropped."""
    return {
        key: without_noise_levels(value) if isinstance(value, dict) else value
        for key, value in summary.items()
        if not isinstance(value, NoiseLevels)
    }


def watched_summary(solution: Solution, extreme: Extreme, where: Where | None) -> Summary:
    estimate = peak_estimate(solution, extreme, where)
    selection = {"field": extreme.name, "where": None if where is None else label_of(where), "least": extreme.sign < 0}
    return selection | estimate.peak._asdict() | {"error": _number(estimate.error), "is_singular": estimate.is_singular}


def modal_summary(modes: Modes) -> Summary:
    assert modes._nodal is not None
    return {
        "dofs": modes._nodal.shapes[0].size,
        "solver": modes.solver,
        "frequencies": modes.frequencies.tolist(),
        "relative_errors": [_number(each) for each in modes.relative_errors.tolist()],
        "is_too_coarse": bool(modes.relative_errors.max() > _COARSE_MODE),
        "timings": modes.timings,
    }
