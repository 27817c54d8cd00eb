"""One solve by fastvem, from mesh arrays to displacement, through the public interface alone."""

import tempfile
from pathlib import Path
from typing import Any

import fastvem as fv
from benchmarks.hard_models import CARBON, MODELS, RUBBER, Model
from benchmarks.worker import Result, Stopwatch, load_arrays, peak_memory, serve


def speed_problem(mesh: fv.Mesh, model: Model = MODELS["plain"], **options: Any) -> fv.Problem:
    if model.material == "carbon":
        problem = fv.Problem(mesh, fv.Orthotropic(*CARBON.values()), plane="stress", **options)
    elif model.material == "rubber":
        problem = fv.Problem(mesh, fv.Isotropic(1, RUBBER), plane="strain", formulation="locking-free", **options)
    else:
        problem = fv.Problem(mesh, fv.Isotropic(1, 0.3, density=1), plane="strain", **options)
    if model.factors:
        problem.scale_stiffness(model.factors(*mesh.centroids.T))
    problem.fix(lambda x, y: x == 0)
    problem.body_force((lambda x, y: (0, -1.0 * (x > model.loaded_from))) if model.loaded_from else (0, -1))
    return problem


def _modes(job: dict[str, Any], problem: fv.Problem, watch: Stopwatch) -> Result:
    with watch("whole"):
        modes = problem.modes(job["modes"], job.get("solver", "auto"))
    frequencies = {str(index): float(each) for index, each in enumerate(modes.frequencies)}
    return {"seconds": watch.seconds | modes.timings, "dofs": modes.shapes[0].size, "frequencies": frequencies}


def run(job: dict[str, Any], path: str) -> Result:
    arrays, watch = load_arrays(path), Stopwatch()
    fv.set_threads(job["threads"])
    with watch("whole"):
        with watch("mesh"):
            mesh = fv.Mesh.from_offsets(**arrays)
        del arrays
        with watch("model"):
            problem = speed_problem(mesh, MODELS[job.get("model", "plain")], **job.get("options", {}))
    if "modes" in job:
        return _modes(job, problem, watch)
    with watch("whole"):
        solution = problem.solve(job.get("solver", "auto"))
        lowest = float(solution.displacement[:, 1].min())
    peak = peak_memory()
    if job.get("stops_at_displacement"):
        return {"seconds": watch.seconds, "dofs": 2 * mesh.n_points, "min_uy": lowest}
    with watch("stresses"):
        highest = float(solution.von_mises.max())
    if job.get("estimates"):
        with watch("estimate"):
            greatest = solution.error_estimate.max()
        with watch("relative error"):
            if not (greatest > 0 and 0 < solution.relative_error < 0.2):
                raise SystemExit(f"wrong result: an estimated error of {solution.relative_error}")
    if job.get("writes"):
        with tempfile.TemporaryDirectory() as folder, watch("writing"):
            solution.write(Path(folder, "result.vtu"), ["displacement", "stress", "von_mises"])
    return {
        "seconds": watch.seconds | solution.timings,
        "dofs": problem.nodes.size if "options" in job else 2 * mesh.n_points,
        "solver": solution.solver,
        "min_uy": lowest,
        "max_von_mises": highest,
        "peak_bytes": peak,
        "version": f"fastvem {fv.__version__}",
        **solution.statistics,
    }


if __name__ == "__main__":
    serve(run)
