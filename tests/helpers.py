import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import fastvem as fv
from fastvem.meshing import Rectangle
from fastvem.solvers import _mkl

ROOT = Path(__file__).parent.parent
EXAMPLES = ROOT / "examples"
needs_mkl = pytest.mark.skipif(_mkl.library() is None, reason="MKL is not installed")
SQUARE = Rectangle(0, 0, 1, 1)
UNIT = fv.Isotropic(1, 0.3, density=1, expansion=1e-3)
PLANE_STRESS = np.array([[1, 0.3, 0], [0.3, 1, 0], [0, 0, 0.35]]) / 0.91


def relative(found, expected):
    return np.abs(np.asarray(found) - expected).max() / np.abs(expected).max()


def patch_errors(mesh, **options):
    problem = fv.Problem(mesh, UNIT, plane="stress", **options)
    problem.fix("boundary", ux=lambda x, y: x, uy=lambda x, y: x + y)
    return problem.solve().errors(lambda x, y: (x, x + y), (1, 1, 1))


def hanging(mesh, material=UNIT, **options):
    """Clamped on the left, under its own weight."""
    problem = fv.Problem(mesh, material, plane="strain", **options)
    problem.fix(lambda x, y: x == x.min())
    problem.body_force((0, -1))
    return problem


def cells_of(mesh):
    return [cell.tolist() for cell in np.split(mesh.connectivity, mesh.offsets[1:-1])]


def named(sets):
    return {name: members.tolist() for name, members in sets.items()}


def python(*arguments, launcher=(), cwd=None, **environment):
    command = [*launcher, sys.executable, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=280, cwd=cwd, env=os.environ | environment)


def read_with_vtk(path):
    from vtkmodules import vtkIOXML

    reader = (
        vtkIOXML.vtkXMLPUnstructuredGridReader() if path.suffix == ".pvtu" else vtkIOXML.vtkXMLUnstructuredGridReader()
    )
    reader.SetFileName(str(path))
    reader.Update()
    return reader.GetOutput()


def length_of(mesh, name):
    """Along the straight edges."""
    return np.hypot(*np.subtract(*mesh.points[mesh.boundaries[name].T]).T).sum()
