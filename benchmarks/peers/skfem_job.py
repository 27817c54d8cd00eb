"""scikit-fem, with PARDISO as a Cholesky factorisation, since it has no solver of its own."""

from typing import Any

import numpy as np
import pypardiso
import scipy.sparse
import skfem

from benchmarks.worker import LAME, Result, Stopwatch, load_arrays, serve

LAM, MU = LAME


def energy(u: Any, v: Any, _: Any) -> Any:
    """Written out, which is faster than the library's tensor helpers."""
    a, b = u.grad, v.grad
    normal = 2 * MU * (a[0, 0] * b[0, 0] + a[1, 1] * b[1, 1]) + LAM * (a[0, 0] + a[1, 1]) * (b[0, 0] + b[1, 1])
    return normal + MU * (a[0, 1] + a[1, 0]) * (b[0, 1] + b[1, 0])


def run(job: dict[str, Any], path: str) -> Result:
    arrays, watch = load_arrays(path), Stopwatch()
    with watch("mesh"):
        mesh = skfem.MeshTri(
            np.ascontiguousarray(arrays["points"].T), np.ascontiguousarray(arrays["connectivity"].reshape(-1, 3).T)
        )
    with watch("assembly"):
        centroid_rule = np.full((2, 1), 1 / 3), np.array([0.5])
        basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP1()), quadrature=centroid_rule)
        matrix = skfem.BilinearForm(energy, nthreads=job["threads"]).assemble(basis)
    with watch("solve"):
        load = skfem.LinearForm(lambda v, _: -v[1]).assemble(basis)
        free = np.flatnonzero(np.repeat(mesh.p[0] != 0, 2))
        solution = np.zeros(len(load))
        upper = scipy.sparse.triu(matrix[free][:, free], format="csr")
        pypardiso.ps.set_matrix_type(2)
        solution[free] = pypardiso.ps.solve(upper, load[free])
    pypardiso.ps.free_memory(everything=True)
    return {
        "seconds": watch.seconds | {"whole": sum(watch.seconds.values())},
        "dofs": len(load),
        "min_uy": float(solution[1::2].min()),
        "version": f"scikit-fem {skfem.__version__}",
    }


if __name__ == "__main__":
    serve(run)
