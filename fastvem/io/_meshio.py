"""Whatever else meshio reads and writes."""

import importlib
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

import numpy as np

from fastvem._errors import MeshError
from fastvem._types import Ints
from fastvem.io._contents import Contents, Named, chain_edges, joined_blocks, outline_order, solid_error
from fastvem.io._foreign import foreign_errors
from fastvem.mesh._mesh import Mesh
from fastvem.runtime._arrays import offsets_of

HOLD_POLYGONS = (".vtk", ".obj", ".ply")
_ONLY_TRIANGLES = (".off", ".stl", ".wkt", ".xml")
_MODULES = {"dolfin-xml": "dolfin", "vtk42": "vtk", "vtk51": "vtk"}
# Nodes between the corners of each side, by a cell's node count.
_SIDE_NODES = {"triangle": {3: 0, 6: 1, 7: 1, 10: 2, 15: 3, 21: 4}, "quad": {4: 0, 8: 1, 9: 1, 16: 2, 25: 3, 36: 4}}


def formats_of(path: Path) -> list[str]:
    import meshio

    known = meshio.extension_to_filetypes
    formats = known.get("".join(path.suffixes[-2:]).lower()) or known.get(path.suffix.lower(), [])
    return [name for name in formats if name not in ("svg", "tetgen", "flac3d", "cgns")]


def outlines(block: Any) -> tuple[int, Ints]:
    """A block's dimension, and its cells with their nodes in order round or along them."""
    shape, nodes = re.sub(r"\d+$", "", block.type), np.asarray(block.data, np.int64)
    if shape == "vertex":
        return 0, nodes
    if shape == "line":
        return 1, nodes[:, [0, *range(2, nodes.shape[1]), 1]]
    if shape == "polygon":
        return 2, nodes
    if nodes.shape[1] in _SIDE_NODES.get(shape, ()):
        return 2, nodes[:, outline_order(3 if shape == "triangle" else 4, _SIDE_NODES[shape][nodes.shape[1]])]
    if shape in ("tetra", "hexahedron", "wedge", "pyramid", "polyhedron"):
        raise solid_error(f"{block.type} cells")
    raise MeshError(f"cells of the type {block.type} are not supported")


def corner_counts(plane_blocks: list[Any]) -> Ints:
    of_blocks = [{"tri": 3, "qua": 4}.get(block.type[:3], block.data.shape[1]) for block in plane_blocks]
    return np.repeat(of_blocks, [len(block.data) for block in plane_blocks])


def read_with_meshio(path: Path) -> Contents:
    name = formats_of(path)[0]
    with foreign_errors(name):
        source = importlib.import_module(f"meshio.{_MODULES.get(name, name)}").read(str(path))
        blocks = [outlines(block) for block in source.cells]
        plane = [i for i, (dimension, _) in enumerate(blocks) if dimension == 2]
        contents = Contents(source.points, *joined_blocks([blocks[i][1] for i in plane]))
        contents.corner_counts = corner_counts([source.cells[i] for i in plane])
        contents.point_sets = dict(source.point_sets)
        contents.point_data = {key: np.asarray(values) for key, values in source.point_data.items()}
        contents.cell_data = {key: np.concatenate([each[i] for i in plane]) for key, each in source.cell_data.items()}
        _add_cell_sets(contents, blocks, source.cell_sets | _tagged_sets(source))
    return contents


def _add_cell_sets(contents: Contents, blocks: list[tuple[int, Ints]], sets: dict[str, list[Any]]) -> None:
    """A set lists its members block by block. Its plane cells make a region, and its lines a boundary."""
    first_cells = offsets_of(np.array([len(nodes) if dimension == 2 else 0 for dimension, nodes in blocks]))
    for name, by_block in sets.items():
        cells, edges = [], []
        for (dimension, nodes), first_cell, members in zip(blocks, first_cells, by_block, strict=False):
            if members is None or not len(members):
                continue
            if dimension == 2:
                cells.append(first_cell + np.asarray(members, int))
            elif dimension == 1:
                edges.append(chain_edges(nodes[np.asarray(members, int)]))
        if cells:
            contents.regions[name] = np.concatenate(cells)
        if edges:
            contents.boundaries[name] = np.concatenate(edges)


def _tagged_sets(source: Any) -> dict[str, list[Ints]]:
    """Formats that mark cells with a number: MED names those numbers, and the others do not."""
    sets: dict[str, list[int]] = {}
    for key in ("cell_tags", "medit:ref", "netgen:index", "su2:tag", "nastran:ref", "gmsh:physical"):
        if key in source.cell_data:
            tags = source.cell_data[key]
            for tag in np.setdiff1d(np.concatenate(tags), [0]).tolist():
                for name in getattr(source, "cell_tags", {}).get(tag) or [str(tag)]:
                    sets.setdefault(name, []).append(tag)
            return {name: [np.flatnonzero(np.isin(block, own)) for block in tags] for name, own in sets.items()}
    return {}


def check_holds_cells(path: Path, mesh: Mesh) -> None:
    suffix, most = path.suffix.lower(), np.diff(mesh.offsets).max()
    if suffix not in HOLD_POLYGONS and most > (3 if suffix in _ONLY_TRIANGLES else 4):
        raise MeshError(
            f"{suffix} cannot be written with polygons of {most} vertices; use .vtu, .npz, {', '.join(HOLD_POLYGONS)}"
        )


class _Run(NamedTuple):
    """Consecutive cells of one vertex count."""

    kind: str
    first: int
    vertices: Ints


class _Tagged(NamedTuple):
    kind: str
    vertices: Ints
    tags: Ints


def _runs(mesh: Mesh) -> list[_Run]:
    counts = np.diff(mesh.offsets)
    starts = np.flatnonzero(np.diff(counts, prepend=0))
    pieces = np.split(mesh.connectivity.astype(np.int32), mesh.offsets[starts[1:]])
    kinds = {3: "triangle", 4: "quad"}
    return [
        _Run(kinds.get(counts[start], "polygon"), int(start), piece.reshape(-1, counts[start]))
        for start, piece in zip(starts, pieces, strict=True)
    ]


def _copies(runs: list[_Run], cells: Ints, tag: int) -> Iterator[_Tagged]:
    for kind, first, vertices in runs:
        own = cells[(cells >= first) & (cells < first + len(vertices))]
        if len(own):
            yield _Tagged(kind, vertices[own - first], np.full(len(own), tag))


def _gmsh_groups(mesh: Mesh) -> dict[str, Any]:
    """Version 2.2 repeats a cell for each further group that it is in."""
    names: Named = {}
    further: list[_Tagged] = []
    runs, first_tags = _runs(mesh), np.zeros(mesh.n_cells, int)
    for dimension, sets in ((2, mesh.regions), (1, mesh.boundaries), (0, mesh.point_sets)):
        for name, members in sets.items():
            if name in names or '"' in name or not len(members):
                continue
            tag = len(names) + 1
            names[name] = np.array([tag, dimension])
            if dimension == 2:
                is_tagged = first_tags[members] > 0
                first_tags[members[~is_tagged]] = tag
                further += _copies(runs, members[is_tagged], tag)
            else:
                kind = "line" if dimension == 1 else "vertex"
                further.append(_Tagged(kind, members.reshape(len(members), -1), np.full(len(members), tag)))
    blocks = [_Tagged(kind, vertices, first_tags[first : first + len(vertices)]) for kind, first, vertices in runs]
    blocks += further
    tags = [block.tags for block in blocks]
    return {
        "cells": [(block.kind, block.vertices) for block in blocks],
        "cell_data": {"gmsh:physical": tags, "gmsh:geometrical": [each + 1 for each in tags]},
        "field_data": names,
    }


def write_with_meshio(path: Path, mesh: Mesh, point_data: Mapping[str, Any], cell_data: Mapping[str, Any]) -> None:
    import meshio

    suffix, runs = path.suffix.lower(), _runs(mesh)
    name = "gmsh22" if suffix == ".msh" else formats_of(path)[0]
    parts: dict[str, Any] = {"cells": [(kind, cells) for kind, _, cells in runs]}
    if suffix == ".msh":
        parts = _gmsh_groups(mesh)
    elif suffix in (".vtk", ".xdmf", ".xmf"):
        # Legacy VTK separates by spaces, and escapes them so.
        escaped = quote if suffix == ".vtk" else str
        fields: Named = {escaped(key): np.array(values) for key, values in point_data.items()}
        starts = [start for _, start, _ in runs[1:]]
        parts |= {
            "point_data": fields,
            "cell_data": {escaped(k): np.split(np.array(v), starts) for k, v in cell_data.items()},
        }
    with foreign_errors(name, "meshio cannot write this mesh as a"):
        source = meshio.Mesh(np.column_stack([mesh.points, np.zeros(mesh.n_points)]), **parts)
        meshio.write(path, source, file_format=name, **({"binary": False} if suffix == ".msh" else {}))
