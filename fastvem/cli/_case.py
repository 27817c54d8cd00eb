"""Opens a case file."""

from pathlib import Path

from fastvem.cli._case_mesh import MESH_KEYS, case_mesh
from fastvem.cli._case_problem import PROBLEM_KEYS
from fastvem.cli._table import Table, at, read_toml
from fastvem.io._read import read_mesh
from fastvem.mesh._mesh import Mesh

_KEYS = (
    *MESH_KEYS,
    *PROBLEM_KEYS,
    "solver",
    "tolerance",
    "max_unknowns",
    "modes",
    "output",
    "fields",
    "probes",
    "plot",
)


def read_case(path: Path) -> Table:
    return Table(read_toml(path), *_KEYS)


def mesh_of(source: str) -> Mesh:
    """Of a mesh file, or of a case file with the names that it adds."""
    path = Path(source)
    if path.suffix.lower() != ".toml":
        return read_mesh(source)
    with at(source):
        return case_mesh(read_case(path), path.parent)
