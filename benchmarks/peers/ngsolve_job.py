"""NGSolve on all threads: with 2 × 2 blocks and PARDISO as a Cholesky factorisation, or with CG under BDDC."""

from typing import Any

import ngsolve as ng
import numpy as np
from netgen import meshing

from benchmarks.worker import Result, Stopwatch, beam_displacement, beam_strain, beam_stress, lame, load_arrays, serve


def strain(u: Any) -> Any:
    return ng.Sym(ng.Grad(u))


def build_mesh(points: np.ndarray, cells: np.ndarray) -> Any:
    mesh = meshing.Mesh(dim=2)
    mesh.AddPoints(np.column_stack([points, np.zeros(len(points))]))
    mesh.AddElements(dim=2, index=mesh.AddRegion("body", dim=2), data=cells.astype(np.int32), base=0)
    for name, x in (("left", 0), ("right", points[:, 0].max())):
        side = np.flatnonzero(points[:, 0] == x)
        side = side[np.argsort(points[side, 1])].astype(np.int32)
        mesh.AddElements(dim=1, index=mesh.AddRegion(name, dim=1), data=np.column_stack([side[:-1], side[1:]]), base=0)
    return ng.Mesh(mesh)


def run(job: dict[str, Any], path: str) -> Result:
    arrays, watch, beam = load_arrays(path), Stopwatch(), job.get("beam", False)
    order, coarse_solver = job.get("order", 1), job.get("bddc")
    lam, mu = lame(beam)

    def energy(a: Any, b: Any) -> Any:
        return 2 * mu * ng.InnerProduct(a, b) + lam * ng.Trace(a) * ng.Trace(b)

    with ng.TaskManager():
        with watch("mesh"):
            mesh = build_mesh(arrays["points"], arrays["connectivity"].reshape(-1, 3))
            if coarse_solver:  # BDDC takes no blocks
                space = ng.VectorH1(mesh, order=order, dirichlet="left")
            else:
                space = ng.H1(mesh, order=order, dim=2, dirichlet="left")
        u, v = space.TnT()
        with watch("assembly"):
            form = ng.BilinearForm(space, symmetric=True, condense=order > 2)
            form += energy(strain(u), strain(v)).Compile() * ng.dx
            bddc = ng.Preconditioner(form, "bddc", inverse=coarse_solver) if coarse_solver else None
            form.Assemble()
        with watch("solve"):
            solution = ng.GridFunction(space)
            work = beam_stress(ng.x, ng.y)[1] * v[1] * ng.ds("right", bonus_intorder=2) if beam else -v[1] * ng.dx
            load = ng.LinearForm(work).Assemble()
            if beam:
                solution.Set(ng.CF(beam_displacement(ng.x, ng.y)), ng.BND)
                load.vec.data -= form.mat * solution.vec
            if bddc:
                inverse = ng.solvers.CGSolver(form.mat, bddc.mat, tol=1e-8, maxiter=500)
            else:
                flags = {"ordering": "metis", "symmetric": True, "refinement": 0, "iparm10": 0, "iparm12": 0}
                inverse = form.mat.Inverse(space.FreeDofs(form.condense), inverse="pardisospd", flags=flags)
            if form.condense:
                load.vec.data += form.harmonic_extension_trans * load.vec
            solution.vec.data += inverse * load.vec
            if form.condense:
                solution.vec.data += form.harmonic_extension * solution.vec
                solution.vec.data += form.inner_solve * load.vec
        uy = solution.components[1].vec.FV().NumPy() if bddc else solution.vec.FV().NumPy()[1::2]
        result = {
            "seconds": watch.seconds | {"whole": sum(watch.seconds.values())},
            "dofs": space.dim * space.ndof,
            "min_uy": float(uy[: mesh.nv].min()),
            "version": f"NGSolve {ng.__version__}",
        }
        if beam:
            xx, yy, xy = beam_strain(ng.x, ng.y)
            gap = strain(solution) - ng.CF((xx, xy / 2, xy / 2, yy), dims=(2, 2))
            result["energy_error"] = ng.Integrate(energy(gap, gap), mesh, order=4) ** 0.5
    return result


if __name__ == "__main__":
    serve(run)
