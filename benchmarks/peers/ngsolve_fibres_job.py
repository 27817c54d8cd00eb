"""NGSolve from a list of fibres to the effective stiffness: curved triangles, condensed, on one factorisation."""

from typing import Any

import ngsolve as ng
import numpy as np
from netgen.geom2d import SplineGeometry

from benchmarks.fibres import MATERIALS, RADIUS, centres_of
from benchmarks.worker import Result, Stopwatch, serve


def cell_mesh(size: list[int], centres: list[list[float]], options: dict[str, Any]) -> Any:
    shape = SplineGeometry()
    a, b, c, d = (shape.AppendPoint(x * size[0], y * size[1]) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1)))
    bottom, right = shape.Append(["line", a, b]), shape.Append(["line", b, c])
    shape.Append(["line", d, c], leftdomain=0, rightdomain=1, copy=bottom)
    shape.Append(["line", a, d], leftdomain=0, rightdomain=1, copy=right)
    for centre in centres:
        shape.AddCircle(centre, RADIUS, leftdomain=2, rightdomain=1)
    shape.SetMaterial(1, "rest")
    shape.SetMaterial(2, "fibre")
    return ng.Mesh(shape.GenerateMesh(**options))


def run(job: dict[str, Any], size: list[int]) -> Result:
    centres, watch = centres_of(*size), Stopwatch()
    with ng.TaskManager(), watch("whole"):
        with watch("mesh"):
            mesh = cell_mesh(size, centres, job["options"])
            mesh.Curve(job["order"])
        mu = mesh.MaterialCF({name: E / (2 + 2 * nu) for name, (E, nu) in MATERIALS.items()})
        lam = mesh.MaterialCF({name: E * nu / ((1 + nu) * (1 - 2 * nu)) for name, (E, nu) in MATERIALS.items()})

        def work(first: Any, second: Any) -> Any:
            return (2 * mu * ng.InnerProduct(first, second) + lam * ng.Trace(first) * ng.Trace(second)).Compile()

        space = ng.Periodic(ng.H1(mesh, order=job["order"], dim=2))
        u, v = (ng.Sym(ng.Grad(each)) for each in space.TnT())
        form = ng.BilinearForm(work(u, v) * ng.dx, symmetric=True, symmetric_storage=True, condense=True).Assemble()
        free = ng.BitArray(space.FreeDofs(coupling=True))
        free.Clear(mesh.nv - 1)  # holds the translation
        inverse = form.mat.Inverse(free, inverse="sparsecholesky")

        def solve(load: Any) -> Any:
            condensed, solved = load.CreateVector(), load.CreateVector()
            condensed.data = load + form.harmonic_extension_trans * load
            solved.data = inverse * condensed
            solved.data += form.harmonic_extension * solved
            solved.data += form.inner_solve * condensed
            return solved

        strains = [ng.CF(each, dims=(2, 2)) for each in ((1, 0, 0, 0), (0, 0, 0, 1), (0, 0.5, 0.5, 0))]
        loads = [ng.LinearForm(work(each, v) * ng.dx).Assemble().vec for each in strains]
        solved = [solve(each) for each in loads]
        lam_sum, mu_sum = ng.Integrate(ng.CF((lam, mu)), mesh, order=2 * job["order"])
        uniform = lam_sum * np.outer([1, 1, 0], [1, 1, 0]) + mu_sum * np.diag([2, 2, 1])
        C = (uniform - [[ng.InnerProduct(load, each) for each in solved] for load in loads]) / np.prod(size)
    counts = {"fibres": len(centres), "cells": mesh.ne, "dofs": 2 * space.ndof, "version": f"NGSolve {ng.__version__}"}
    return {"seconds": watch.seconds, "solver": "sparsecholesky", "C": dict(enumerate(C.ravel().tolist()))} | counts


if __name__ == "__main__":
    serve(run)
