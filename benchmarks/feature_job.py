"""Single features, each beside what it is compared with. Every task checks its own result."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse
import scipy.spatial

import fastvem as fv
from benchmarks.fastvem_job import speed_problem
from benchmarks.worker import Result, Stopwatch, load_arrays, serve


def _require(condition: Any, claim: str) -> None:
    if not condition:
        raise SystemExit(f"wrong result: expected {claim}")


def mesher(watch: Stopwatch, cells: int) -> None:
    with watch("voronoi"):
        mesh = fv.meshing.voronoi(fv.meshing.Rectangle(0, 0, 1, 1), cells, lloyd=10)
    _require(mesh.n_cells == cells and abs(mesh.areas.sum() - 1) < 1e-9, "the cells to fill the square")


def qhull(watch: Stopwatch, cells: int) -> None:
    seeds = np.random.default_rng(0).random((cells, 2))
    with watch("voronoi"):
        diagram = scipy.spatial.Voronoi(seeds)
    _require(len(diagram.point_region) == cells, "a region for each seed")


def files(watch: Stopwatch, cells: int) -> None:
    mesh = fv.meshing.voronoi(fv.meshing.Rectangle(0, 0, 1, 1), cells, lloyd=2)
    with tempfile.TemporaryDirectory() as folder:
        with watch("write"):
            mesh.write(Path(folder, "mesh.vtu"))
        with watch("read"):
            read = fv.read_mesh(Path(folder, "mesh.vtu"))
    _require(np.array_equal(read.connectivity, mesh.connectivity), "the same cells")


def reuse(watch: Stopwatch, mesh: fv.Mesh) -> None:
    problem = speed_problem(mesh)
    first = problem.solve()
    problem.scale_stiffness(np.full(mesh.n_cells, 2.0))
    second = problem.solve()
    _require(np.allclose(first.displacement, 2 * second.displacement, rtol=0, atol=1e-6), "half the deflection")
    problem = speed_problem(mesh)
    problem.load_case("own weight")
    problem.load_case("doubled").body_force((0, -1))
    one, two = problem.solve_cases("pardiso").values()
    _require(np.allclose(2 * one.displacement, two.displacement, rtol=0, atol=1e-6), "twice the deflection")
    watch.seconds |= {"first assembly": first.timings["assembly"], "new stiffness": second.timings["assembly"]}
    watch.seconds |= {
        "first case": one.timings["assembly"] + one.timings["solve"],
        "further case": two.timings["solve"],
    }


def results(watch: Stopwatch, mesh: fv.Mesh) -> None:
    solution, points = speed_problem(mesh).solve(), np.random.default_rng(0).random((4 * mesh.n_cells, 2))
    with watch("at points"):
        found = solution.displacement_at(points), solution.stress_at(points)
    _require(all(np.isfinite(each).all() for each in found), "a value at every point of the square")
    with tempfile.TemporaryDirectory() as folder, watch("plot"):
        solution.plot(path=Path(folder, "plot.png"))


def run(job: dict[str, Any], path: str) -> Result:
    watch = Stopwatch()
    if "cells" in job:
        {"mesher": mesher, "qhull": qhull, "files": files}[job["task"]](watch, job["cells"] if path else 5000)
    else:
        mesh = fv.Mesh.from_offsets(**load_arrays(path))
        {"reuse": reuse, "results": results}[job["task"]](watch, mesh)
    return {"seconds": watch.seconds}


if __name__ == "__main__":
    serve(run)
