"""Gmsh 2.2 and 4.1, as text or binary."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fastvem._errors import FileWarning, MeshError, warn
from fastvem._types import Floats, Ints
from fastvem.io._contents import Contents, solid_error, warn_of_unread
from fastvem.io._elements import LINE, POINT, QUAD, TRIANGLE, FileElements, IdMap, joined
from fastvem.io._files import read_bytes
from fastvem.io._gmsh_sections import GmshFile, MshSection, NumberCursor
from fastvem.io._text import decoded

_NAME = re.compile(r'\s*(\d)\s+(-?\d{1,18})\s+"?(.*?)"?\s*')
_LARGEST_TAG = 10**8  # how far a node's tag may exceed the number of nodes
_SOLIDS = (*range(4, 8), *range(11, 15), *range(17, 20), *range(29, 34), *range(71, 76), 90, 91, 92, 93, 99)


class _GmshType(NamedTuple):
    corners: int
    nodes: int
    between: int = 0  # nodes on each side, without its corners


_TYPES = {
    15: _GmshType(POINT, 1),
    **{kind: _GmshType(LINE, nodes) for nodes, kind in enumerate((1, 8, 26, 27, 28, 62), 2)},
    **{kind: _GmshType(TRIANGLE, (n + 2) * (n + 3) // 2, n) for n, kind in enumerate((2, 9, 21, 23, 25, 42))},
    **{kind: _GmshType(TRIANGLE, 3 + 3 * n, n) for n, kind in enumerate((20, 22, 24, 52), 2)},
    **{kind: _GmshType(QUAD, (n + 2) ** 2, n) for n, kind in enumerate((3, 10, 36, 37, 38, 47))},
    **{kind: _GmshType(QUAD, 4 + 4 * n, n) for n, kind in enumerate((16, 39, 40, 41, 57), 1)},
}


class _GmshBlock(NamedTuple):
    type: _GmshType
    keys: Ints
    ids: Ints
    nodes: Ints
    groups: list[Ints]  # each has a physical tag for every element, or 0


def _type(kind: int) -> _GmshType:
    if kind in _SOLIDS:
        raise solid_error(f"elements of Gmsh's type {kind}")
    if kind not in _TYPES:
        raise MeshError(f"elements of Gmsh's type {kind} are not supported")
    return _TYPES[kind]


def _group_names(file: GmshFile) -> list[dict[int, str]]:
    """For each dimension, the names of the physical groups by tag."""
    _, body, first = file.find("PhysicalNames") or ("", b"", 0)
    lines = [(number, line) for number, line in enumerate(decoded(body).split("\n"), first) if line.strip()]
    names: list[dict[int, str]] = [{} for _ in range(10)]
    for number, line in lines[1:]:
        if not (match := _NAME.fullmatch(line)):
            raise MeshError(f"line {number}: expected a dimension, a tag and a name in quotes")
        names[int(match[1])][int(match[2])] = match[3]
    return names


def _entity_groups(file: GmshFile) -> dict[tuple[int, int], Ints]:
    """The physical tags of each geometric entity, by dimension and tag. Only format 4.1 has entities."""
    if not (section := file.find("Entities")):
        return {}
    numbers = NumberCursor(file, section)
    groups = {}
    for dimension, count in enumerate(numbers.take("size", 4)):
        for _ in range(count):
            (tag,) = numbers.take("int")
            numbers.take("double", 6 if dimension else 3)  # its box, or its place
            groups[dimension, tag] = np.abs(numbers.take("int", *numbers.take("size")))
            if dimension:
                numbers.take("int", *numbers.take("size"))  # the entities that bound it
    return groups


def _nodes_v2(file: GmshFile) -> tuple[Ints, Floats]:
    count, section = file.required("Nodes", "ParametricNodes").counted()
    is_parametric = section.name.lower() != "nodes"
    if not file.is_binary:
        rows = section.rows(count)
        rows.require(rows.lengths >= 6 if is_parametric else rows.lengths == 4, "expected a node's tag and coordinates")
        return rows.first_integers(), rows.leading(4, "a node")[:, 1:]
    numbers = NumberCursor(file, section)
    records = [numbers.records(0 if is_parametric else count, 3)]
    for _ in range(count * is_parametric):
        records.append(numbers.records(1, 3))
        numbers.take("double", numbers.take("int", 2)[0] % 3)  # on a curve or a surface, its place there
    numbers.finish()
    return np.concatenate([tags for tags, _ in records]), np.concatenate([points for _, points in records])


def _nodes_v4(file: GmshFile) -> tuple[Ints, Floats]:
    numbers = NumberCursor(file, file.required("Nodes"))
    tags, points = [], [np.empty((0, 3))]
    blocks, total, _, _ = numbers.take("size", 4)
    for _ in range(blocks):
        dimension, _, is_parametric, count = numbers.block_header()
        width = 3 + dimension % 4 * bool(is_parametric)
        tags.append(numbers.take("size", count))
        points.append(numbers.take("double", count * width).reshape(count, width)[:, :3])
    numbers.finish()
    return (joined(tags), np.concatenate(points)) if sum(map(len, tags)) == total else numbers.section.fail()


def _blocks_v4(file: GmshFile) -> Iterator[_GmshBlock]:
    numbers = NumberCursor(file, file.required("Elements"))
    entities = _entity_groups(file)
    first = 0
    blocks, total, _, _ = numbers.take("size", 4)
    for _ in range(blocks):
        dimension, entity, kind, count = numbers.block_header()
        table = numbers.take("size", count * (1 + _type(kind).nodes)).reshape(count, 1 + _type(kind).nodes)
        groups = [np.broadcast_to(tag, count) for tag in entities.get((dimension, entity), ())]
        yield _GmshBlock(_type(kind), first + np.arange(count), table[:, 0], table[:, 1:], groups)
        first += count
    numbers.finish()
    if first != total:
        numbers.section.fail()


def _text_blocks_v2(file: GmshFile) -> Iterator[_GmshBlock]:
    count, section = file.required("Elements").counted()
    rows = section.rows(count)
    rows.require(rows.lengths > 3, "expected an element's number, type, tags and nodes")
    values = rows.integers()
    starts = rows.offsets[:-1]
    kinds, tag_counts = values[starts + 1], values[starts + 2]
    for kind in np.unique(kinds).tolist():
        width = _type(kind).nodes
        is_valid = (tag_counts >= 0) & (rows.lengths == 3 + tag_counts + width)
        rows.require(is_valid | (kinds != kind), f"expected an element's number, type, tags and {width} nodes")
        keys = np.flatnonzero(kinds == kind)
        tags = values[starts[keys] + 3] * (tag_counts[keys] > 0)
        nodes = values[rows.offsets[keys + 1, None] + np.arange(-width, 0)]
        yield _GmshBlock(_type(kind), keys, values[starts[keys]], nodes, [tags])


def _binary_blocks_v2(file: GmshFile) -> Iterator[_GmshBlock]:
    """Gmsh gives each element a header of its own, so runs of equal headers are read at once."""
    total, section = file.required("Elements").counted()
    values = NumberCursor(file, section).take("int", len(section.body) // 4)
    first = position = 0
    while first < total:
        header = values[position : position + 3]
        kind, count, tags = header.tolist() if len(header) == 3 and header[1] > 0 <= header[2] else section.fail()
        width = 1 + tags + _type(kind).nodes
        stride = 3 + count * width
        repeats = min((len(values) - position) // stride, 4096) or section.fail()
        runs = values[position : position + repeats * stride].reshape(repeats, stride)
        runs = runs[: np.append((runs[:, :3] == header).all(axis=1), False).argmin()]
        table = runs[:, 3:].reshape(-1, width)
        keys = first + np.arange(len(table))
        yield _GmshBlock(_type(kind), keys, table[:, 0], table[:, 1 + tags :], [table[:, 1] * bool(tags)])
        first += len(table)
        position += runs.size
    if first != total or position != len(values):
        section.fail()


def _originals(blocks: list[_GmshBlock]) -> Ints:
    """The key of each element's first copy. Format 2.2 repeats a cell for each group, but never within one group."""
    originals = np.arange(sum(len(block.keys) for block in blocks))
    for kind in {block.type for block in blocks if block.type.corners > LINE}:
        alike = [block for block in blocks if block.type == kind]
        keys, tags = joined([block.keys for block in alike]), joined([block.groups[0] for block in alike])
        if not np.ptp(tags):
            continue
        nodes = np.concatenate([block.nodes for block in alike])
        hashes = nodes.astype(np.uint64) @ np.random.default_rng(0).integers(2**63, size=kind.nodes, dtype=np.uint64)
        order = np.argsort(hashes, kind="stable")
        is_copy = np.append(False, (np.diff(hashes[order]) == 0) & ~np.diff(nodes[order], axis=0).any(axis=1))
        if not (is_copy[1:] & (np.diff(tags[order]) == 0)).any():
            originals[keys[order]] = keys[order][np.flatnonzero(~is_copy)][np.cumsum(~is_copy) - 1]
    return originals


def _field(file: GmshFile, section: MshSection) -> tuple[str, Ints, Floats]:
    tags = []
    for _ in range(3):  # text, reals and integers
        count, section = section.counted()
        lines, section = section.split(count)
        tags.append(lines)
    names, _, integers = tags
    if not names or len(integers) < 3 or not all(each.isdigit() and len(each) < 10 for each in integers[1:3]):
        raise MeshError("its header is incomplete")
    numbers = NumberCursor(file, section)
    ids, values = numbers.records(int(integers[2]), max(int(integers[1]), 1))
    numbers.finish()
    return decoded(names[0]).strip('"') or "field", ids, values[:, 0] if values.shape[1] == 1 else values


def _add_fields(
    file: GmshFile, elements: FileElements, n_points: int, blocks: list[_GmshBlock], originals: Ints
) -> None:
    """Keeps the last of several time steps. A bad field is left out with a warning, and the mesh is still read."""
    warn_of_unread("fields", ["$ElementNodeData"] * bool(file.find("ElementNodeData")))
    of_cells = {}
    seen = []
    for section in (*file.each("NodeData"), *file.each("ElementData")):
        try:
            name, ids, values = _field(file, section)
            if section.name.lower() == "nodedata":
                field = np.full((n_points, *values.shape[1:]), np.nan)
                field[elements.nodes.places(ids)] = values
                elements.point_data[name] = field
            else:
                places = IdMap(joined([block.ids for block in blocks]), "element").places(ids)
                of_cells[name] = originals[joined([block.keys for block in blocks])[places]], values
            seen.append((section.name, name))
        except MeshError as error:
            warn(FileWarning, f"the ${section.name} at line {section.first_line} is left out: {error}")
    warn_of_unread("earlier time steps", {name for kind, name in seen if seen.count((kind, name)) > 1})
    for name, field_of_cells in of_cells.items():
        elements.add_field(name, *field_of_cells)


def read_msh(path: Path) -> Contents:
    file = GmshFile(read_bytes(path))
    names = _group_names(file)
    tags, points = _nodes_v2(file) if file.is_v2 else _nodes_v4(file)
    if not 1 <= tags.min(initial=1) <= tags.max(initial=1) <= len(tags) + _LARGEST_TAG:
        raise MeshError(f"node tags run from {tags.min()} to {tags.max()}: renumber the nodes from 1")
    read = _blocks_v4 if not file.is_v2 else _binary_blocks_v2 if file.is_binary else _text_blocks_v2
    blocks = list(read(file))
    elements = FileElements(points, tags)
    if not any(block.type.corners > LINE and len(block.keys) for block in blocks):
        raise MeshError("the file holds no plane cells; with physical groups, Gmsh saves only the surfaces in one")
    originals = _originals(blocks) if file.is_v2 else np.arange(sum(len(block.keys) for block in blocks))
    for kind, keys, _, nodes, groups in blocks:
        is_first = originals[keys] == keys
        elements.add(kind.corners, nodes[is_first], keys[is_first], kind.between)
        for group in groups:
            elements.name_by_tags(originals[keys], group, names[min(kind.corners - 1, 2)])
    _add_fields(file, elements, len(points), blocks, originals)
    contents = elements.contents()
    # Gmsh numbers the groups of each dimension separately, so a point set never belongs to the boundary of its name.
    contents.point_sets = {f"point {n}" if n in contents.boundaries else n: p for n, p in contents.point_sets.items()}
    return contents
