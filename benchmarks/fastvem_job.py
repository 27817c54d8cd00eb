"""One solve by fastvem, from mesh arrays to displacement, through the public interface alone."""

import os
import tempfile
from pathlib import Path
from typing import Any

import fastvem as fv
from benchmarks import worker
from benchmarks.worker import (
    Result,
    Stopwatch,
    beam_displacement,
    beam_strain,
    beam_stress,
    load_arrays,
    peak_memory,
    serve,
)


def speed_problem(mesh: fv.Mesh, **options: Any) -> fv.Problem:
    problem = fv.Problem(mesh, fv.Isotropic(1, 0.3), plane="strain", **options)
    problem.fix(lambda x, y: x == 0)
    problem.body_force((0, -1))
    return problem


def beam_problem(mesh: fv.Mesh) -> fv.Problem:
    problem = fv.Problem(mesh, fv.Isotropic(worker.BEAM_E, worker.BEAM_NU), plane="stress")
    problem.fix(lambda x, y: x == 0, lambda x, y: beam_displacement(x, y)[0], lambda x, y: beam_displacement(x, y)[1])
    problem.traction(lambda x, y: x == worker.BEAM_LENGTH, lambda x, y: (0, beam_stress(x, y)[1]))
    return problem


def run(job: dict[str, Any], path: str) -> Result:
    arrays, watch, beam = load_arrays(path), Stopwatch(), job.get("beam", False)
    fv.set_threads(job["threads"])
    with watch("whole"):
        with watch("mesh"):
            mesh = fv.Mesh.from_offsets(**arrays)
        del arrays
        with watch("model"):
            problem = beam_problem(mesh) if beam else speed_problem(mesh, **job.get("options", {}))
        solution = problem.solve(job.get("solver", "auto"))
        lowest = float(solution.displacement[:, 1].min())
    peak = peak_memory()
    with watch("stresses"):
        highest = float(solution.von_mises.max())
    if job.get("writes"):
        with tempfile.TemporaryDirectory() as folder, watch("writing"):
            solution.write(Path(folder, "result.vtu"), ["displacement", "stress", "von_mises"])
    result = {
        "seconds": watch.seconds | solution.timings,
        "dofs": problem.nodes.size if "options" in job else 2 * mesh.n_points,
        "solver": solution.solver,
        "min_uy": lowest,
        "max_von_mises": highest,
        "peak_bytes": peak,
        "version": f"fastvem {fv.__version__}",
        **solution.statistics,
    }
    if beam:
        result["energy_error"] = solution.errors(beam_displacement, beam_strain).energy
    if "tree" in job and not os.path.samefile(Path(fv.__file__).parent.parent, job["tree"]):
        raise SystemExit(f"imported {fv.__file__} in place of the tree to be timed")
    return result


if __name__ == "__main__":
    serve(run)
