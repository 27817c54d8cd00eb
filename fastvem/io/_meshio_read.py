"""The formats that meshio reads for us, in a process of its own."""

import os
import pickle
import re
import subprocess
import sys
from pathlib import Path
from typing import Any

import numpy as np

from fastvem._errors import MeshError
from fastvem._types import Ints
from fastvem.io._contents import Contents, solid_error
from fastvem.io._elements import LINE, POINT, QUAD, TRIANGLE, Elements
from fastvem.io._foreign import foreign_errors

_MODULES = {"dolfin-xml": "dolfin", "vtk42": "vtk", "vtk51": "vtk"}
_CORNERS = {"vertex": POINT, "line": LINE, "triangle": TRIANGLE, "quad": QUAD}
_SECONDS, _BYTES_PER_SECOND, _BYTES, _BYTES_PER_BYTE = 20, 10**5, 2**31, 200
_CHILD = """
import contextlib, importlib, pickle, sys
module, path, memory = sys.argv[1:]
answers, sys.stdout = sys.stdout.buffer, sys.stderr
with contextlib.suppress(ImportError, OSError, ValueError):
    import resource
    resource.setrlimit(resource.RLIMIT_DATA, (int(memory), int(memory)))
try:
    med = importlib.import_module("meshio.med._med")
    med.med_to_meshio_type.update(QU9="quad9", TR7="triangle7")
    families = med._read_families  # it fails on a family without groups
    med._read_families = lambda found: families({key: each for key, each in found.items() if "GRO" in each})
    found = importlib.import_module("meshio." + module).read(path)
except ImportError as error:
    found = error
except BaseException as error:
    found = ValueError(str(error) or type(error).__name__)
pickle.dump(found, answers)
"""


def formats_of(path: Path) -> list[str]:
    import meshio

    known = meshio.extension_to_filetypes
    formats = known.get("".join(path.suffixes[-2:]).lower()) or known.get(path.suffix.lower(), [])
    return [name for name in formats if name not in ("svg", "tetgen", "flac3d", "cgns")]


def _add_block(elements: Elements, block: Any) -> Ints:
    shape, nodes = re.sub(r"\d+$", "", block.type), np.asarray(block.data, np.int64)
    if shape == "polygon":
        return elements.add_polygons(np.full(len(nodes), nodes.shape[1]), nodes.ravel())
    if shape in _CORNERS:
        return elements.add(_CORNERS[shape], nodes)
    if shape in ("tetra", "hexahedron", "wedge", "pyramid", "polyhedron"):
        raise solid_error(f"{block.type} cells")
    raise MeshError(f"cells of the type {block.type} are not supported")


def _read_apart(path: Path, name: str) -> Any:
    """meshio loops for ever on some damaged files, and takes whatever memory a count asks for."""
    size = path.stat().st_size
    seconds, memory = _SECONDS + size / _BYTES_PER_SECOND, _BYTES + _BYTES_PER_BYTE * size
    command = [sys.executable, "-P", "-c", _CHILD, _MODULES.get(name, name), str(path), str(memory)]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    try:
        finished = subprocess.run(command, capture_output=True, timeout=seconds, env=environment, check=False)
    except subprocess.TimeoutExpired:
        raise MeshError(f"meshio did not finish reading it in {seconds:.0f} s; the file may be cut short") from None
    if finished.returncode:
        raise ValueError("meshio crashed on it")
    if isinstance(source := pickle.loads(finished.stdout), BaseException):
        raise source
    return source


def read_with_meshio(path: Path) -> Contents:
    name = formats_of(path)[0]
    with foreign_errors(name):
        source = _read_apart(path, name)
        elements = Elements(source.points, 0)
        keys = [_add_block(elements, block) for block in source.cells]
        elements.point_sets = dict(source.point_sets)
        elements.point_data = {key: np.asarray(values) for key, values in source.point_data.items()}
        for tag, groups in getattr(source, "point_tags", {}).items():  # MED's groups of nodes
            for group in groups:
                elements.name_points(group, np.flatnonzero(source.point_data["point_tags"] == tag))
        for field, by_block in source.cell_data.items():
            for own, values in zip(keys, by_block, strict=True):
                elements.add_field(field, own, np.asarray(values))
        for group, by_block in (source.cell_sets | _tagged_sets(source)).items():
            for own, members in zip(keys, by_block, strict=False):
                if members is not None:
                    elements.name(group, own[np.asarray(members, int)])
        return elements.contents()


def _tagged_sets(source: Any) -> dict[str, list[Ints]]:
    """Formats that mark cells with a number: MED names those numbers, and the others do not."""
    sets: dict[str, list[int]] = {}
    for key in ("cell_tags", "medit:ref", "netgen:index", "gmsh:physical"):
        if key in source.cell_data:
            tags = source.cell_data[key]
            for tag in np.setdiff1d(np.concatenate(tags), [0]).tolist():
                for name in getattr(source, "cell_tags", {}).get(tag) or [str(tag)] * (tag > 0):
                    sets.setdefault(name, []).append(tag)
            return {name: [np.flatnonzero(np.isin(block, own)) for block in tags] for name, own in sets.items()}
    return {}
