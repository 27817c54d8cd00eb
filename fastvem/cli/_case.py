"""Opens a case file."""

from collections.abc import Sequence
from pathlib import Path

from fastvem._errors import ModelError, at
from fastvem.cli._case_mesh import MESH_KEYS, case_mesh
from fastvem.cli._case_output import OUTPUT_KEYS
from fastvem.cli._case_problem import PROBLEM_KEYS
from fastvem.cli._parameters import parameters_of
from fastvem.cli._table import Table, read_toml
from fastvem.io._read import read_mesh
from fastvem.mesh._mesh import Mesh

_KEYS = (
    *MESH_KEYS,
    *PROBLEM_KEYS,
    *OUTPUT_KEYS,
    "parameters",
    "solver",
    "tolerance",
    "max_unknowns",
    "modes",
    "homogenize",
)


def read_case(path: Path, settings: Sequence[str]) -> Table:
    case = Table(read_toml(path), *_KEYS)
    case.parameters = parameters_of(case.get("parameters", dict, {}), settings)
    return case


def mesh_of(source: str, settings: Sequence[str]) -> Mesh:
    """Of a mesh file, or of a case file with the names that it adds."""
    path = Path(source)
    if path.suffix.lower() == ".toml":
        with at(source):
            return case_mesh(read_case(path, settings), path.parent)
    if settings:
        raise ModelError(f"--set is for the parameters of a case file, and {source} is a mesh file")
    return read_mesh(source)
