"""The jobs of each suite. Sizes are given for the full run, and divided by `shrink` for a trial."""

import functools
import math
from collections.abc import Callable
from typing import Any

import fastvem as fv
from benchmarks.inputs import KINDS, mesh_file
from benchmarks.runner import Job

MILLION = 1_000_000
SIZES = (10_000, 100_000, MILLION, 10 * MILLION)
Jobs = dict[str, Job]
# Faster than GAMG's default coarsening on some meshes, so DOLFINx runs with both.
_MIS2 = {"pc_gamg_aggressive_square_graph": False}
_MORE_UNKNOWNS = {2: 2.52, 3: 4.59, 4: 7.36}  # on Voronoi cells, than at order 1
_NGSOLVE_SOLVERS = {"PARDISO": None, "BDDC": "sparsecholesky", "BDDC on PARDISO": "pardiso"}


def ours(kind: str, dofs: int, module: str = "fastvem_job", **settings: Any) -> Job:
    # The warm-up must be large enough to load the same solver.
    beam = settings.get("beam", False)
    files = {"mesh": mesh_file(kind, dofs, beam=beam), "warm_up": mesh_file(kind, min(dofs, 120_000), beam=beam)}
    return Job(module, {"threads": fv.get_threads(), **files, **settings})


def peer(name: str, dofs: int, shuffled: bool = False, **settings: Any) -> Job:
    """Triangles in the grid's own order, which suits the peers best."""
    beam = settings.get("beam", False)
    files = {
        "mesh": mesh_file("triangles", dofs, shuffled=shuffled, beam=beam),
        "warm_up": mesh_file("triangles", 10_000, beam=beam),
    }
    threads = fv.get_threads()
    return Job(
        f"peers.{name}_job", {"threads": threads, **files, **settings}, name, threads if name == "dolfinx" else 0
    )


def peers(shrink: int) -> Jobs:
    dofs = MILLION // shrink
    return {
        "fastvem, Voronoi": ours("voronoi", dofs),
        "DOLFINx": peer("dolfinx", dofs),
        "DOLFINx, MIS-2 coarsening": peer("dolfinx", dofs, options=_MIS2),
        "fastvem, triangles": ours("triangles", dofs),
        "NGSolve": peer("ngsolve", dofs),
        "fastvem, Voronoi, PARDISO": ours("voronoi", dofs, solver="pardiso"),
        "fastvem, Voronoi, 1 thread": ours("voronoi", dofs, threads=1),
        "DOLFINx, random order": peer("dolfinx", dofs, True),
        "NGSolve, random order": peer("ngsolve", dofs, True),
        "scikit-fem": peer("skfem", dofs),
        "library calls": ours("voronoi", dofs, "feature_job", task="library calls"),
    }


def scaling(shrink: int) -> Jobs:
    jobs = {
        f"{kind}, {dofs:,}, {'1 thread' if threads == 1 else 'all threads'}": ours(
            kind, max(dofs // shrink, 2000), threads=threads, writes=True
        )
        for kind in KINDS
        for threads in (fv.get_threads(), 1)
        for dofs in SIZES
    }
    by_pardiso = {
        f"voronoi, {dofs:,}, PARDISO": ours("voronoi", dofs // shrink, solver="pardiso", writes=True)
        for dofs in (MILLION, 4 * MILLION)
    }
    return jobs | by_pardiso


def orders(shrink: int) -> Jobs:
    def at_order(order: int, dofs: int) -> Job:
        as_of_order_1 = round(dofs / shrink / _MORE_UNKNOWNS[order])
        return ours("voronoi", as_of_order_1, options={"order": order}, solver="multigrid")

    jobs: Jobs = {}
    for order in 2, 3, 4:
        jobs[f"fastvem|{order}"] = at_order(order, MILLION)
        for name, coarse_solver in _NGSOLVE_SOLVERS.items() if order != 3 else ():
            jobs[f"NGSolve, {name}|{order}"] = peer(
                "ngsolve", MILLION // shrink // order**2, order=order, bddc=coarse_solver
            )
    for order in 2, 4:
        jobs |= {
            f"fastvem, smaller|{order}": at_order(order, 100_000),
            f"fastvem, larger|{order}": at_order(order, 5 * MILLION),
        }
    return jobs | {"start-up": Job("startup_job", {"order": 3})}


def accuracy(shrink: int) -> Jobs:
    jobs: Jobs = {}
    for dofs in (4_000, 32_000, 256_000):
        size = max(dofs // shrink, 1000)
        jobs |= {f"fastvem, {kind}|{dofs}": ours(kind, size, beam=True) for kind in ("voronoi", "quads", "triangles")}
        jobs[f"DOLFINx, linear|{dofs}"] = peer("dolfinx", size, beam=True, solver="mumps")
        jobs[f"NGSolve, linear|{dofs}"] = peer("ngsolve", size, beam=True)
        jobs[f"NGSolve, quadratic|{dofs}"] = peer("ngsolve", max(size // 32, 100), beam=True, order=2)
    return jobs


def features(shrink: int) -> Jobs:
    def on_cells(task: str, cells: int) -> Job:
        return Job("feature_job", {"task": task, "cells": cells // shrink, "warm_up": "", "mesh": "full size"})

    return {
        "mesher": on_cells("mesher", 250_000),
        "qhull": on_cells("qhull", 250_000),
        "mesher, tenfold": on_cells("mesher", 2_500_000),
        "files": on_cells("files", MILLION),
        "reuse": ours("voronoi", MILLION // shrink, "feature_job", task="reuse"),
        "results": ours("voronoi", MILLION // shrink, "feature_job", task="results"),
        "machine": ours("voronoi", MILLION // shrink, "machine_job"),
        "start-up": Job("startup_job", {}),
    }


def meshing(shrink: int) -> Jobs:
    def plate(side: int, module: str = "meshing_job", environment: str | None = None, **settings: Any) -> Job:
        return Job(module, {"mesh": math.ceil(side / shrink**0.5), "warm_up": 2, **settings}, environment)

    netgen = functools.partial(plate, module="peers.netgen_job", environment="ngsolve")
    return {
        "fastvem": plate(12),
        "Netgen": netgen(12),
        "Netgen, not smoothed": netgen(12, options={"optsteps2d": 0}),
        "fastvem, larger": plate(32),
        "Netgen, larger": netgen(32),
        "fastvem, largest": plate(100),
        "fastvem, graded to a count": plate(12, cells=230_000 // shrink),
        "fastvem, even square": plate(12, cells=230_000 // shrink, has_holes=False),
    }


def ranks(shrink: int) -> Jobs:
    return {
        f"{dofs:,}, {count}": Job(
            "ranks_job",
            {"mesh": mesh_file("voronoi", dofs // shrink), "warm_up": mesh_file("voronoi", 10_000)},
            "mpi",
            count,
        )
        for dofs in (MILLION, 4 * MILLION)
        for count in (1, 2)
    }


SUITES: dict[str, Callable[[int], Jobs]] = {
    each.__name__: each for each in (peers, scaling, orders, accuracy, features, meshing, ranks)
}
