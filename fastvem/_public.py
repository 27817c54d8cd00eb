"""Where each public name is defined."""

# ruff: noqa: F401
import fastvem.meshing as meshing
from fastvem._errors import FastVEMError, FastVEMWarning, MeshError, ModelError, SolverError
from fastvem._materials import Anisotropic, Isotropic, Orthotropic
from fastvem._model.loads import LoadCase
from fastvem._model.problem import Problem
from fastvem._results.modes import Modes
from fastvem._results.norms import Errors
from fastvem._results.solution import Peak, Reaction, Solution
from fastvem._runtime.threads import get_threads, set_threads
from fastvem.element._matrices import ElementMatrices, element_matrices
from fastvem.io._read import read_mesh
from fastvem.mesh._mesh import Mesh
