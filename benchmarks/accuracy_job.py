"""fastvem from a geometry to a result: the perforated plate, or the L-shaped body."""

from typing import Any

import numpy as np

import fastvem as fv
from benchmarks import l_shape
from benchmarks.meshing_job import plate_domain
from benchmarks.plate import holes_of, probes_of, stress_error
from benchmarks.worker import Result, Stopwatch, serve
from fastvem.meshing import Polygon, voronoi


def _counts(solution: fv.Solution) -> Result:
    last = solution.history[-1]
    return {"dofs": last.unknowns, "cells": last.cells, "steps": len(solution.history), "estimate": last.relative_error}


def plate(job: dict[str, Any], side: int) -> Result:
    holes, watch = holes_of(side), Stopwatch()
    with watch("whole"):
        with watch("mesh"):
            cells = job["cells_a_hole"] * len(holes) if "cells_a_hole" in job else None
            mesh = voronoi(plate_domain(side, holes), cells, size="auto", **job.get("options", {}))
        problem = fv.Problem(mesh, fv.Isotropic(1, 0.3), plane="stress", order=job["order"])
        problem.fix("left", ux=0)
        problem.fix("bottom", uy=0)
        problem.traction("right", (1, 0))
        solution = problem.solve(job.get("solver", "auto"), job.get("tolerance"))
        with watch("probes"):
            found = solution.stress_at(probes_of(holes))[:, 0]
    return {"seconds": watch.seconds | solution.timings, "error": stress_error(found, job, side)} | _counts(solution)


def corner(job: dict[str, Any], tolerance: float) -> Result:
    def displacement(x: Any, y: Any) -> tuple[Any, Any]:
        return l_shape.fields(x, y)[0]

    def stress(x: Any, y: Any) -> tuple[Any, Any, Any]:
        return l_shape.fields(x, y)[1]

    def strain(x: Any, y: Any) -> tuple[Any, Any, Any]:
        (xx, yy, xy), nu, mu = stress(x, y), l_shape.NU, l_shape.LAME[1]
        return (xx - nu * (xx + yy)) / (2 * mu), (yy - nu * (xx + yy)) / (2 * mu), xy / mu

    watch = Stopwatch()
    with watch("whole"):
        mesh = voronoi(Polygon(l_shape.CORNERS, sides=l_shape.SIDES), 40)
        problem = fv.Problem(mesh, fv.Isotropic(l_shape.E, l_shape.NU), plane="strain", order=job["order"])
        problem.fix("held", lambda x, y: displacement(x, y)[0], lambda x, y: displacement(x, y)[1])
        problem.boundary_stress("loaded", stress)
        solution = problem.solve(job.get("solver", "auto"), tolerance)
    with np.errstate(all="ignore"):  # the stress at the corner is not used
        error = solution.errors(displacement, strain).energy / np.sqrt(l_shape.norm_squared())
    return {"seconds": watch.seconds, "error": float(error)} | _counts(solution)


def run(job: dict[str, Any], size: Any) -> Result:
    return {"plate": plate, "corner": corner}[job["task"]](job, size) | {"version": f"fastvem {fv.__version__}"}


if __name__ == "__main__":
    serve(run)
