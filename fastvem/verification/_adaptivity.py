"""The studies of the error estimate, and of solving to a tolerance."""

import numpy as np

from fastvem.meshing import voronoi
from fastvem.verification._exact import crack, cylinder, inclusion, l_shape, plate_with_hole
from fastvem.verification._report import Study

_FIRST_CELLS = 40
_TOLERANCES = {1: (0.05, 0.02, 0.01), 2: (0.02, 0.005, 0.002), 3: (0.005, 0.002, 0.0005), 4: (0.005, 0.002, 0.0002)}
_TARGETS = {2: (0.005, 25_000), 3: (0.002, 15_000), 4: (0.002, 15_000)}  # an error, and the unknowns that it may take
_RESOLVED = 0.05


def corner_study() -> Study:
    """Each row is a solve of its own from the first mesh. Rates are slopes against the number of unknowns."""
    header = ["order", "tolerance", "solves", "unknowns", "estimate", "true error"]
    study, exact = Study("l_shape", "L-shaped body, solved to a tolerance", header, abscissa="unknowns"), l_shape()
    mesh = voronoi(exact.domain, _FIRST_CELLS)
    for order, tolerances in _TOLERANCES.items():
        solutions = [exact.problem(mesh, order=order).solve(tolerance=each) for each in tolerances]
        counts, errors = [each.history[-1].unknowns for each in solutions], list(map(exact.relative_error, solutions))
        for tolerance, solution, count, error in zip(tolerances, solutions, counts, errors, strict=True):
            percents = (f"{100 * each:.3g} %" for each in (solution.relative_error, error))
            study.rows.append(
                [str(order), f"{100 * tolerance:g} %", str(len(solution.history)), f"{count:,}", *percents]
            )
        study.convergence.setdefault("relative energy", {})[f"order {order}"] = list(map(float, counts)), errors
        rate = -np.polyfit(np.log(counts), np.log(errors), 1)[0]
        study.rows.append([str(order), "", "", "", "rate", f"{rate:.2f}"])
        study.checks.append((f"order {order}: the rate is at least 0.9 of {order / 2:g}", rate >= 0.9 * order / 2))
        if order in _TARGETS:
            error, most = _TARGETS[order]
            is_met = any(found <= error and count < most for found, count in zip(errors, counts, strict=True))
            study.checks.append((f"order {order}: {100 * error:g} % with under {most:,} unknowns", is_met))
        if order == 2:
            study.meshes = [mesh, solutions[0].mesh, solutions[1].mesh]
    return study


def estimate_study() -> Study:
    header = ["problem", "order", *(["true error", "estimate / true"] * 3)]
    study = Study("estimates", "The error estimate on 40 cells, on 640 cells, and on an adapted mesh", header)
    problems = {
        "plate with a hole": plate_with_hole(),
        "L-shaped body": l_shape(),
        "crack": crack(),
        "inclusion": inclusion(),
        "cylinder, nu = 0.4999": cylinder(0.4999),
    }
    found = []
    for name, exact in problems.items():
        coarse, fine = (voronoi(exact.domain, cells) for cells in (_FIRST_CELLS, 640))
        formulation = "locking-free" if exact.material.nu > 0.49 else "stabilization-free"
        for order, tolerance in {1: 0.03, 2: 0.01, 3: 0.003, 4: 0.001}.items():
            row = [name, str(order)]
            for mesh, own in (coarse, None), (fine, None), (coarse, tolerance):
                solution = exact.problem(mesh, order=order, formulation=formulation).solve(tolerance=own)
                error = exact.relative_error(solution)
                found.append((error, solution.relative_error / error))
                row += [f"{100 * error:.2g} %", f"{found[-1][1]:.2f}"]
            study.rows.append(row)
    errors, ratios = np.transpose(found)
    resolved = ratios[errors < _RESOLVED]
    study.checks = [
        ("under 5 %, it is 0.8 to 1.6 times the true error", bool(resolved.min() >= 0.8 and resolved.max() <= 1.6)),
        ("it is never under half the true error", bool(ratios.min() >= 0.5)),
    ]
    return study
