"""Plane and axisymmetric solid mechanics on polygon meshes, by the stabilization-free virtual element method.

Make a mesh with `meshing` or `read_mesh`, add supports and loads to a `Problem`, and solve it:

>>> import fastvem as fv
>>> from fastvem.meshing import Circle, Rectangle, voronoi
>>> mesh = voronoi(Rectangle(0, 0, 4, 2) - Circle(2, 1, 0.4), 500)
>>> problem = fv.Problem(mesh, fv.Isotropic(E=200e3, nu=0.3), plane="stress")
>>> problem.fix("left")
>>> problem.traction("right", (100, 0))
>>> solution = problem.solve()
>>> round(solution.reaction("left").fx)
-200

In signatures, `Floats` and `Ints` are NumPy arrays, a `Field` is a function of the arrays (x, y),
and a `Place` is a point (x, y).
A `Where` is a selection, and a `Value` is a number, a tuple or a function. `Problem` describes both.
"""

import importlib as _importlib
import typing as _typing

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "Anisotropic",
    "Conduction",
    "ConductionSolution",
    "Constants",
    "ConvergenceError",
    "CrackTip",
    "ElastoPlastic",
    "ElementMatrices",
    "Envelope",
    "Errors",
    "FastVEMError",
    "FastVEMWarning",
    "FileWarning",
    "GoverningPeak",
    "Homogenized",
    "InstabilityWarning",
    "Isotropic",
    "LimitLoad",
    "Linearized",
    "LoadCase",
    "LoadCurve",
    "Mesh",
    "MeshError",
    "MeshWarning",
    "ModelError",
    "ModelWarning",
    "Modes",
    "MooneyRivlin",
    "Motion",
    "NeoHookean",
    "Orthotropic",
    "Peak",
    "Problem",
    "Profile",
    "Reaction",
    "Resultant",
    "SingularityWarning",
    "Solution",
    "SolverError",
    "Step",
    "UserMaterial",
    "Yeoh",
    "element_matrices",
    "envelope",
    "get_threads",
    "homogenize",
    "join",
    "meshing",
    "read_mesh",
    "set_threads",
]

if _typing.TYPE_CHECKING:
    from fastvem._public import *  # noqa: F403
else:
    # Loaded on first use, so that the command can take charge of Ctrl-C before the slow imports.
    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'fastvem' has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module("fastvem._public"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
