"""DOLFINx under mpiexec: CG with GAMG and rigid-body modes, or as the job's options say."""

import importlib
from typing import Any

import numpy as np

from benchmarks.hard_models import MODELS, on_cells, stiffness_of
from benchmarks.worker import Result, Stopwatch, load_arrays, peak_memory, serve

importlib.import_module("dolfinx_solver")  # it must load its libraries before the modules below

import basix.ufl  # noqa: E402
import dolfinx  # noqa: E402
import ufl  # noqa: E402
from dolfinx import fem  # noqa: E402
from dolfinx.fem import petsc  # noqa: E402
from mpi4py import MPI  # noqa: E402
from petsc4py import PETSc  # noqa: E402

WORLD = MPI.COMM_WORLD
GAMG = {"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-8}


def strain(u: Any) -> Any:
    return ufl.as_vector([u[0].dx(0), u[1].dx(1), u[0].dx(1) + u[1].dx(0)])


def rigid_modes(space: Any, matrix: Any) -> Any:
    coordinates = matrix.createVecLeft()
    coordinates.array[:] = space.tabulate_dof_coordinates()[: space.dofmap.index_map.size_local, :2].ravel()
    return PETSc.NullSpace().createRigidBody(coordinates)


def run(job: dict[str, Any], path: str) -> Result:
    arrays, watch = load_arrays(path), Stopwatch(WORLD.barrier)
    # Each rank hands over its share of the arrays, which is the fastest way in.
    cells = np.array_split(arrays["connectivity"].reshape(-1, 3), WORLD.size)[WORLD.rank]
    points = np.array_split(arrays["points"], WORLD.size)[WORLD.rank]
    with watch("mesh"):
        geometry = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
        mesh = dolfinx.mesh.create_mesh(WORLD, cells, geometry, points)
        space = fem.functionspace(mesh, ("Lagrange", job.get("order", 1), (2,)))
        held = fem.Function(space)
        support = fem.dirichletbc(held, fem.locate_dofs_geometrical(space, lambda x: np.abs(x[0]) < 1e-12))

        model, factor, weight = MODELS[job.get("model", "plain")], 1, 1
        if model.factors:
            by_cell = fem.functionspace(mesh, ("DG", 0))
            factor, weight = fem.Function(by_cell), fem.Function(by_cell)
            factor.x.array[:], weight.x.array[:] = on_cells(model, *by_cell.tabulate_dof_coordinates().T[:2])

    u, v = ufl.TrialFunction(space), ufl.TestFunction(space)
    stress = ufl.as_matrix(stiffness_of(model.material).tolist()) * strain(u)
    energy, work = factor * ufl.dot(stress, strain(v)) * ufl.dx, -weight * v[1] * ufl.dx
    options = {"cffi_extra_compile_args": ["-O3", "-march=native"]}
    bilinear, linear = (fem.form(each, jit_options=options) for each in (energy, work))
    with watch("assembly"):
        matrix = petsc.assemble_matrix(bilinear, bcs=[support])
        matrix.assemble()
    with watch("solve"):
        load = petsc.assemble_vector(linear)
        petsc.apply_lifting(load, [bilinear], [[support]])
        load.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        petsc.set_bc(load, [support])
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        matrix.setNearNullSpace(rigid_modes(space, matrix))
        for key, value in (GAMG | job.get("options", {})).items():
            PETSc.Options()[key] = value
        solver, solution = PETSc.KSP().create(WORLD), fem.Function(space)
        solver.setOperators(matrix)
        solver.setFromOptions()
        solver.solve(load, solution.x.petsc_vec)
        solution.x.scatter_forward()
    return {
        "seconds": watch.seconds | {"whole": sum(watch.seconds.values())},
        "dofs": matrix.size[0],
        "has_converged": solver.getConvergedReason() > 0,
        "iterations": solver.getIterationNumber(),
        "min_uy": WORLD.allreduce(float(solution.x.array[1::2].min()), MPI.MIN),
        "peak_bytes": WORLD.allreduce(peak_memory()),
        "version": f"DOLFINx {dolfinx.__version__}, PETSc {'.'.join(map(str, PETSc.Sys.getVersion()))}",
    }


if __name__ == "__main__":
    serve(run, prints=WORLD.rank == 0)
