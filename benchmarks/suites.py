"""The jobs of each suite. Sizes are given for the full run, and divided by `shrink` for a trial."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Callable
from typing import Any

import fastvem as fv
from benchmarks.contact.suite import contact
from benchmarks.hard_models import MODELS
from benchmarks.inputs import KINDS, installed_wheel, mesh_file, parts_file, reference_file, tree_at
from benchmarks.names_job import TASKS
from benchmarks.nonlinear.suite import nonlinear
from benchmarks.parts import FIRST_RING_SEED
from benchmarks.runner import Job
from benchmarks.seeded_models import MORE_UNKNOWNS

MILLION = 1_000_000
_ENERGY_ALONE = "9fb6ba2"  # a revision whose tolerance is for the energy alone
SIZES = (10_000, 100_000, MILLION, 10 * MILLION)
Jobs = dict[str, Job]
# Faster than GAMG's default coarsening on some meshes, so DOLFINx runs with both.
_MIS2 = {"pc_gamg_aggressive_square_graph": False}
_DOLFINX_SOLVERS: dict[str, dict[str, Any]] = {
    "GAMG": _MIS2 | {"ksp_max_it": 150},
    "MUMPS": {"ksp_type": "preonly", "pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"},
}
_NGSOLVE_SOLVERS = {"PARDISO": None, "BDDC": "sparsecholesky", "BDDC on PARDISO": "pardiso"}
_PART_SEEDS = range(1920, 2208)  # the pointwise errors were fitted on seeds under 1,000
_RING_SEEDS = range(FIRST_RING_SEED, FIRST_RING_SEED + 96)
_MODEL_SEEDS = range(1000, 1032)  # the costs of the solvers were fitted on seeds under 100
_OUR_BEST = {"solver": "cholesky"}  # as "auto" chooses, but for the smallest jobs
_NGSOLVE_BEST = {"direct": "sparsecholesky", "in_blocks": True}
# By the side of the perforated plate, and then by order.
_CELLS_A_HOLE: dict[int, dict[int, tuple[int, ...]]] = {
    3: {4: (16, 20, 24)},
    12: {2: (40, 160), 3: (24, 48), 4: (12, 16, 20, 24, 28, 40)},
    32: {4: (32, 36, 42)},
}
_CELLS_A_FIBRE = {2: 26, 3: 18, 4: 20}  # by order, for no greater error than NGSolve's
_CURVATURE_SAFETIES: dict[int, dict[int, tuple[float, ...]]] = {
    3: {6: (1, 1.5), 7: (1, 1.15)},
    12: {2: (2, 4), 3: (2, 4, 6), 4: (1.5, 2.75, 3), 5: (1.5, 2.75), 6: (1, 1.4, 1.5), 7: (1, 1.15, 1.5), 8: (1, 1.1)},
    32: {6: (1.5,), 7: (1.15, 1.25), 8: (1.1,)},
}


def _files(kind: str, dofs: int, settings: dict[str, Any], shuffled: bool = True) -> dict[str, str]:
    """Every code warms up on as large a mesh, which is large enough to load the same solver."""
    shape = MODELS[settings.get("model", "plain")].shape
    sizes = {"mesh": dofs, "warm_up": min(dofs, 120_000)}
    return {name: mesh_file(kind, size, shuffled=shuffled, shape=shape) for name, size in sizes.items()}


def ours(kind: str, dofs: int, module: str = "fastvem_job", **settings: Any) -> Job:
    return Job(module, {"threads": fv.get_threads(), **_files(kind, dofs, settings), **settings})


def peer(name: str, dofs: int, shuffled: bool = False, **settings: Any) -> Job:
    """Triangles in the grid's own order, which suits the peers best."""
    files, threads = _files("triangles", dofs, settings, shuffled), fv.get_threads()
    return Job(
        f"peers.{name}_job", {"threads": threads, **files, **settings}, name, threads if name == "dolfinx" else 0
    )


def _once(job: Job) -> Job:
    return dataclasses.replace(job, runs_once=True)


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
    }


def hard(shrink: int) -> Jobs:
    """Names are model|code. Linear triangles lock in rubber, so there the peers get quadratic ones."""
    jobs, dofs = {}, MILLION // shrink
    for name in MODELS:
        order = 2 if name == "rubber" else 1
        theirs = functools.partial(peer, dofs=dofs // order**2, model=name, order=order)
        jobs[f"{name}|fastvem"] = ours("voronoi", dofs, model=name)
        jobs[f"{name}|fastvem, Cholesky"] = _once(ours("voronoi", dofs, model=name, solver="cholesky"))
        jobs[f"{name}|NGSolve"] = _once(theirs("ngsolve"))
        for solver, options in _DOLFINX_SOLVERS.items():
            jobs[f"{name}|DOLFINx, {solver}"] = _once(theirs("dolfinx", options=options))
    return jobs


def modes(shrink: int) -> Jobs:
    return {
        "plain": ours("voronoi", MILLION // shrink),
        "auto": ours("voronoi", MILLION // shrink, modes=10),
        "cholesky": _once(ours("voronoi", MILLION // shrink, modes=10, solver="cholesky")),
        "multigrid": _once(ours("voronoi", 5 * MILLION // shrink, modes=10, solver="multigrid")),
    }


def cores(shrink: int) -> Jobs:
    return {"one thread": ours("voronoi", MILLION // shrink, "cores_job", threads=1)}


def largest(shrink: int) -> Jobs:
    return {"voronoi": _once(ours("voronoi", 40 * MILLION // shrink))}


def scaling(shrink: int) -> Jobs:
    jobs = {
        f"{kind}, {dofs:,}, {'1 thread' if threads == 1 else 'all threads'}": ours(
            kind,
            max(dofs // shrink, 2000),
            threads=threads,
            writes=True,
            solver="multigrid" if dofs > SIZES[0] else "auto",
        )
        for kind in KINDS
        for threads in (fv.get_threads(), 1)
        for dofs in SIZES
        if threads == fv.get_threads() or kind == "voronoi"
    }
    by_pardiso = {
        f"voronoi, {dofs:,}, PARDISO": ours("voronoi", dofs // shrink, solver="pardiso", writes=True)
        for dofs in (MILLION, 4 * MILLION)
    }
    return jobs | by_pardiso


def choice(shrink: int) -> Jobs:
    def job(**settings: Any) -> Job:
        return _once(Job("choice_job", {"threads": fv.get_threads(), "shrink": shrink, **settings}))

    return {
        "Plain": job(dofs=MILLION, height=1, lloyd=10),
        "Not smoothed": job(dofs=MILLION, height=1, lloyd=0),
        "Squashed": job(dofs=MILLION, height=0.03, lloyd=10),
        "Plain, larger": job(dofs=5 * MILLION // 2, height=1, lloyd=10),
        **{str(seed): job(seed=seed) for seed in _MODEL_SEEDS},
    }


def first_run(shrink: int) -> Jobs:
    return {
        "clone": Job("startup_job", {"task": "example"}),
        "wheel": Job("startup_job", {"task": "example", "tree": installed_wheel()}),
        "order 1": _once(Job("startup_job", {"task": "order 1"})),
        "order 3": _once(Job("startup_job", {"task": "order 3"})),
    }


def _at_order(order: int, dofs: int, **settings: Any) -> Job:
    return ours("voronoi", round(dofs / MORE_UNKNOWNS[order]), options={"order": order}, **settings)


def orders(shrink: int) -> Jobs:
    jobs: Jobs = {}
    for order in 2, 3, 4:
        jobs[f"fastvem|{order}"] = _at_order(order, MILLION // shrink)
        for name, coarse_solver in _NGSOLVE_SOLVERS.items() if order != 3 else ():
            jobs[f"NGSolve, {name}|{order}"] = peer(
                "ngsolve", MILLION // shrink // order**2, order=order, bddc=coarse_solver
            )
    return jobs


def order_scaling(shrink: int) -> Jobs:
    return {
        f"fastvem, {name}|{order}": _once(_at_order(order, dofs // shrink, solver="multigrid"))
        for order in (2, 4)
        for name, dofs in (("smaller", 100_000), ("larger", 5 * MILLION))
    }


def general_path(shrink: int) -> Jobs:
    """Jobs are called cells|order. Each has about a million unknowns."""
    sizes = {("voronoi", order): round(MILLION / MORE_UNKNOWNS.get(order, 1)) for order in (1, 2, 3, 4)}
    sizes["triangles", 1] = MILLION
    return {
        f"{kind}|{order}": ours(kind, size // shrink, "general_path_job", order=order)
        for (kind, order), size in sizes.items()
    }


def _ours_on_the_plate(side: int) -> dict[str, dict[str, Any]]:
    jobs: dict[str, dict[str, Any]] = {
        f"order {order}|{count} cells a hole": {"order": order, "cells_a_hole": count}
        for order, counts in _CELLS_A_HOLE[side].items()
        for count in counts
    }
    jobs |= {f"order {order}|no count of cells": {"order": order} for order in {3: (3,), 12: (3, 4), 32: ()}[side]}
    for tolerance in {3: (), 12: (0.01, 0.005), 32: (0.005,)}[side]:
        adapted = {"order": 4, "cells_a_hole": 16, "tolerance": tolerance}
        jobs[f"order 4, adapted|`tolerance={tolerance}` from 16 cells a hole"] = adapted
    return jobs


def _ngsolve_on_the_plate(side: int) -> dict[str, dict[str, Any]]:
    """Smoothing pays only on coarse meshes."""
    return {
        f"order {order}|`curvaturesafety={safety}`": _NGSOLVE_BEST
        | {"order": order, "options": {"curvaturesafety": safety, "optsteps2d": int(safety < 2)}}
        for order, safeties in _CURVATURE_SAFETIES[side].items()
        for safety in safeties
    }


def _on_the_plate(full_side: int, shrink: int) -> Jobs:
    jobs: Jobs = {}
    side = math.ceil(full_side / shrink**0.5)
    plate = {"task": "plate", "mesh": side, "warm_up": 4, "reference": reference_file(side)}
    for name, settings in _ours_on_the_plate(full_side).items():
        jobs[f"{full_side**2:,} holes|fastvem, {name}"] = Job("accuracy_job", plate | settings | _OUR_BEST)
    for name, settings in _ngsolve_on_the_plate(full_side).items():
        jobs[f"{full_side**2:,} holes|NGSolve, {name}"] = Job("peers.ngsolve_accuracy_job", plate | settings, "ngsolve")
    return jobs


def many_holes(shrink: int) -> Jobs:
    return _on_the_plate(32, shrink)


def accuracy(shrink: int) -> Jobs:
    """Names are problem|code, order|setting."""
    jobs = _on_the_plate(3, shrink) | _on_the_plate(12, shrink)
    for order in 3, 4:
        for tolerance in 0.01, 0.002, 0.001, 0.0002:
            corner = {"task": "corner", "mesh": tolerance, "warm_up": tolerance, "order": order}
            name = f"order {order}|`tolerance={tolerance}`"
            jobs[f"L-shaped body|fastvem, {name}"] = Job("accuracy_job", corner | _OUR_BEST)
    for order in 3, 4, 5:
        for tolerance in 0.01, 0.002, 0.0014, 0.0004:  # its estimate is about twice the error
            corner = {"task": "corner", "mesh": tolerance, "warm_up": tolerance, "order": order, "marked_from": 0.05}
            name = f"L-shaped body|NGSolve, order {order}|an estimate of {tolerance}"
            jobs[name] = Job("peers.ngsolve_accuracy_job", corner | _NGSOLVE_BEST, "ngsolve")
    return jobs


def tolerance(shrink: int) -> Jobs:
    """The same solves by this tree, and by the release whose tolerance held for the energy alone."""
    settings = {"references": parts_file(_PART_SEEDS[: math.ceil(len(_PART_SEEDS) / shrink)])}
    return {
        "fastvem": _once(Job("tolerance_job", settings)),
        "energy alone": _once(Job("tolerance_job", settings | {"tree": tree_at(_ENERGY_ALONE)})),
    }


def axisymmetric_tolerance(shrink: int) -> Jobs:
    references = parts_file(_RING_SEEDS[: math.ceil(len(_RING_SEEDS) / shrink)])
    return {"fastvem": _once(Job("tolerance_job", {"references": references}))}


def axisymmetry(shrink: int) -> Jobs:
    """Jobs are called kind|order."""
    jobs: Jobs = {}
    for order in 1, 2, 4:
        dofs = round(MILLION // shrink / MORE_UNKNOWNS.get(order, 1))
        for kind in "plane", "axisymmetric", "graded":
            job = ours("voronoi", dofs, "axisymmetry_job", task="square", options={"order": order})
            jobs[f"{kind}|{order}"] = dataclasses.replace(job, settings=job.settings | {"kind": kind})
    return jobs


def vessel(shrink: int) -> Jobs:
    """Names are as in `accuracy`. The last job is the reference."""
    common = {"task": "vessel", "mesh": None, "warm_up": None}

    def theirs(order: int, width: float, safety: float) -> Job:
        return Job("peers.ngsolve_vessel_job", common | {"order": order, "width": width, "safety": safety}, "ngsolve")

    jobs = {
        f"Vessel|fastvem, order {order}|{cells or 'no count of'} cells": Job(
            "axisymmetry_job", common | {"order": order, "cells": cells}
        )
        for order in (3, 4)
        for cells in (None, 45, 70, 100, 140, 200)
    }
    for order, (width, safety) in itertools.product((4, 5, 6, 7, 8), ((5, 1), (20, 1), (20, 3), (20, 6), (40, 3))):
        jobs[f"Vessel|NGSolve, order {order}|`maxh={width}`, `curvaturesafety={safety}`"] = theirs(order, width, safety)
    return jobs | {"reference": _once(theirs(10, 1.5, 1))}


def conduction(shrink: int) -> Jobs:
    """Jobs are called code|order. A mesh's size counts two unknowns for each node, where conduction has one."""
    size = 2 * MILLION // shrink
    theirs: dict[str, dict[str, Any]] = {
        "PARDISO": {},
        "its Cholesky": {"direct": "sparsecholesky"},
        "multigrid": {"multigrid": "h1amg"},
        "BDDC": {"bddc": "sparsecholesky"},
        "BDDC on multigrid": {"bddc": "h1amg"},
    }
    jobs: Jobs = {}
    for order in 1, 2, 4:
        jobs[f"fastvem|{order}"] = ours(
            "voronoi", round(size / MORE_UNKNOWNS.get(order, 1)), "conduction_job", order=order
        )
        for name in list(theirs)[:3] if order == 1 else ["PARDISO", "its Cholesky", "BDDC", "BDDC on multigrid"]:
            job = peer("ngsolve", size // order**2, order=order, **theirs[name])
            jobs[f"NGSolve, {name}|{order}"] = dataclasses.replace(job, module="peers.ngsolve_conduction_job")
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
        "estimate": ours("voronoi", MILLION // shrink, estimates=True),
        "estimate, order 3": _at_order(3, MILLION // shrink, estimates=True),
        "machine": ours("voronoi", MILLION // shrink, "machine_job"),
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


def fibres(shrink: int) -> Jobs:
    sizes = {"mesh": [math.ceil(side / shrink**0.5) for side in (40, 25)], "warm_up": [16, 10]}

    def own(order: int, cells_a_fibre: int, solver: str = "auto") -> Job:
        return Job("fibres_job", sizes | {"order": order, "cells_a_fibre": cells_a_fibre, "solver": solver})

    def peer(order: int, **options: float) -> Job:
        return Job("peers.ngsolve_fibres_job", sizes | {"order": order, "options": options}, "ngsolve")

    return {
        "fastvem, 1": _once(own(1, 200)),
        **{f"fastvem, {order}": own(order, count) for order, count in _CELLS_A_FIBRE.items()},
        **{f"fastvem by multigrid, {k}": _once(own(k, count, "multigrid")) for k, count in _CELLS_A_FIBRE.items()},
        "NGSolve, 2": peer(2, curvaturesafety=1.5),
        "NGSolve, 3": peer(3, curvaturesafety=1.5),
        "NGSolve, 4": peer(4, curvaturesafety=1.5),
        "NGSolve, 6": _once(peer(6, curvaturesafety=1.5)),
    }


def reading(shrink: int) -> Jobs:
    return {
        f"{name}, {count:,}": Job(
            "reading_job", {"suffix": suffix, "mesh": count // shrink, "warm_up": 150_000 // shrink}
        )
        for name, suffix in (("Gmsh", ".msh"), ("Abaqus", ".inp"), ("Nastran", ".bdf"))
        for count in (50_000, 500_000)
    }


def names(shrink: int) -> Jobs:
    """Jobs are called task|order."""
    counts = [max(500 // shrink, 6) * factor for factor in (1, 10)]
    return {
        f"{task}|{order}": Job("names_job", {"task": task, "order": order, "mesh": counts, "warm_up": counts[:1]})
        for task in TASKS
        for order in (1, 2)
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


_DEFAULT = peers, orders, accuracy, fibres, first_run
_FURTHER = (
    *(hard, choice, modes, scaling, order_scaling, largest, cores, general_path, many_holes, tolerance),
    *(axisymmetry, vessel, axisymmetric_tolerance, conduction, nonlinear, contact),
    *(features, meshing, reading, names, ranks),
)
SUITES: dict[str, Callable[[int], Jobs]] = {each.__name__: each for each in (*_DEFAULT, *_FURTHER)}
DEFAULT_SUITES = [each.__name__ for each in _DEFAULT]
