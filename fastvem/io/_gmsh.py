"""Gmsh 2.2 and 4.1. meshio reads the nodes and elements.

The groups are read here, since meshio loses those without a name and fails on SaveAll.
"""

import itertools
import re
import struct
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fastvem._errors import MeshError
from fastvem._types import Floats, Ints
from fastvem.io._contents import Contents, chain_edges, extend, joined_blocks
from fastvem.io._files import read_bytes
from fastvem.io._foreign import foreign_errors
from fastvem.io._meshio import corner_counts, outlines, read_with_meshio
from fastvem.io._plain import plain_numbers
from fastvem.io._text import Rows, decoded
from fastvem.runtime._arrays import offsets_of

_HEADER = re.compile(rb"\$MeshFormat\s+(\d[\d.]*)\s+([01])\s+([48])\b", re.IGNORECASE)
_NAME = re.compile(r'\s*(\d)\s+(-?\d+)\s+"?(.*?)"?\s*')
_LARGEST_TAG = 10**8  # beyond the node count; meshio allocates a table as long as the largest tag


class _Section(NamedTuple):
    body: bytes
    first_line: int


class _Sections:
    def __init__(self, data: bytes) -> None:
        header = _HEADER.search(data[:4096])
        self.is_binary = bool(header and header[2] == b"1")
        self._data = data if self.is_binary else decoded(data).encode()
        header = _HEADER.search(self._data)
        if not header:
            raise MeshError("not a Gmsh file: it has no $MeshFormat section")
        self.is_old, self.size_t = header[1].startswith(b"2"), "Q" if header[3] == b"8" else "I"
        if not self.is_old and header[1] != b"4.1":
            raise MeshError(f"Gmsh format {header[1].decode()} is not supported: save it as 2.2 or 4.1")
        if self.find("PartitionedEntities"):
            raise MeshError("partitioned Gmsh files are not supported: save the mesh without partitions")

    def find(self, name: str) -> _Section | None:
        start = re.compile(rb"\$%b[ \t\r]*\n" % name.encode(), re.IGNORECASE).search(self._data)
        if not start:
            return None
        end = re.compile(rb"\$End%b" % name.encode(), re.IGNORECASE).search(self._data, start.end())
        if not end:
            raise MeshError(f"the file is truncated: $End{name} is missing")
        return _Section(self._data[start.end() : end.start()], self._data.count(b"\n", 0, start.end()) + 1)

    def required(self, name: str) -> _Section:
        section = self.find(name)
        if section is None:
            raise MeshError(f"the file is truncated: ${name} is missing")
        return section

    def rows(self, name: str) -> Rows:
        """The lines that are not blank."""
        body, first_line = self.required(name)
        words = list(map(str.split, body.decode().split("\n")))
        line_numbers = itertools.compress(itertools.count(first_line), words)
        return Rows(list(filter(None, words)), list(line_numbers))

    def _as_gmsh_writes(self, name: str) -> tuple[bytes, Floats | Ints, Ints]:
        """A text section in the only form that meshio reads safely, its numbers, and their count on each line."""
        body = self.required(name).body
        if (plain := plain_numbers(body)) and plain.lengths.all():
            has_coordinates = (name == "Nodes") & (plain.lengths == (4 if self.is_old else 3))
            if (plain.is_whole | has_coordinates).all():
                return body, plain.values, plain.lengths
        rows = self.rows(name)
        values = rows.integers() if name == "Elements" else rows.values()
        words = iter(np.char.mod("%.17g", values).tolist())
        lines = (" ".join(itertools.islice(words, length)) + "\n" for length in rows.lengths.tolist())
        return "".join(lines).encode(), values, rows.lengths

    def _checked_binary(self, name: str) -> bytes:
        body, width = self.required(name).body, struct.calcsize(self.size_t)
        if self.is_old:
            blocks, count = 0, int(body.partition(b"\n")[0])
        else:
            blocks, count = struct.unpack_from(f"=2{self.size_t}", body)
        if name == "Nodes" and not self.is_old:
            header, each_block, each_node = 4 * width, 12 + width, 24 + width
            line_end = len(body) - (header + blocks * each_block + count * each_node)
            _check_size(name, count, 0 <= line_end <= 2)
        else:
            least_bytes = 28 if name == "Nodes" else 8
            _check_size(name, count, count * least_bytes <= len(body))
        return body

    def _checked_text(self, name: str) -> bytes:
        body, values, lengths = self._as_gmsh_writes(name)
        blocks, count = (0, int(values[0])) if self.is_old else map(int, values[:2])
        if name == "Nodes":
            first_words = values[offsets_of(lengths)[:-1]]
            has_tag = lengths[1:] == (4 if self.is_old else 1)
            tags = first_words[1:][has_tag]
            if not 1 <= tags.min(initial=1) <= tags.max(initial=1) <= count + _LARGEST_TAG:
                raise MeshError(f"node tags run from {tags.min():.0f} to {tags.max():.0f}: renumber the nodes from 1")
        lines_each = 2 if name == "Nodes" and not self.is_old else 1  # 4.1 lists the tags, then the coordinates
        _check_size(name, count, len(lengths) == 1 + blocks + count * lines_each)
        return body

    def for_meshio(self) -> bytes:
        """The nodes and elements alone, provided that their counts match their sizes."""
        version = b"2.2" if self.is_old else b"4.1"
        text = b"$MeshFormat\n%b %d %d\n" % (version, self.is_binary, struct.calcsize(self.size_t))
        if self.is_binary:
            text += self.required("MeshFormat").body.partition(b"\n")[2]  # the mark of the byte order
        text += b"$EndMeshFormat\n"
        for name in ("Nodes", "Elements"):
            body = self._checked_binary(name) if self.is_binary else self._checked_text(name)
            text += b"$%b\n%b$End%b\n" % (name.encode(), body, name.encode())
        return text


def _check_size(name: str, count: int, matches: bool) -> None:
    if not matches:
        raise MeshError(f"${name} announces {count:,} {name.lower()}, which does not match its size")


def _group_names(sections: _Sections) -> dict[tuple[int, int], str]:
    body, first = sections.find("PhysicalNames") or (b"", 0)
    lines = [(number, line) for number, line in enumerate(decoded(body).split("\n"), first) if line.strip()]
    names = {}
    for number, line in lines[1:]:
        if not (match := _NAME.fullmatch(line)):
            raise MeshError(f"line {number}: expected a dimension, a tag and a name in quotes")
        names[int(match[1]), int(match[2])] = match[3]
    return names


def _entity_groups(sections: _Sections) -> dict[tuple[int, int], list[int]]:
    """In 4.1: the physical tags of each geometric entity."""
    if not (found := sections.find("Entities")):
        return {}
    words = iter(() if sections.is_binary else sections.rows("Entities").values().tolist())
    position = 0

    def take(code: str, count: int = 1) -> list[Any]:
        nonlocal position
        if count > len(found.body):
            raise MeshError("$Entities announces more than it holds")
        if not sections.is_binary:
            return [next(words) if code == "d" else int(next(words)) for _ in range(count)]
        values = struct.unpack_from(f"={count}{code}", found.body, position)
        position += count * struct.calcsize(code)
        return list(values)

    def take_counted() -> list[int]:
        (count,) = take(sections.size_t)
        return take("i", count)

    groups = {}
    for dimension, count in enumerate(take(sections.size_t, 4)):
        for _ in range(count):
            (tag,) = take("i")
            take("d", 6 if dimension else 3)  # its box, or its place
            groups[dimension, tag] = [abs(each) for each in take_counted()]
            if dimension:
                take_counted()  # the entities that bound it
    return groups


def _first_copies(blocks: list[Ints], tags: list[Ints]) -> Ints:
    """2.2 repeats a cell for each of its groups: the first copy of each, unless one group has it twice."""
    width = max(block.shape[1] for block in blocks)
    cells = np.concatenate(
        [np.pad(block, ((0, 0), (0, width - block.shape[1])), constant_values=-1) for block in blocks]
    )
    _, first, same = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    cells_with_groups = np.unique(np.column_stack([same.ravel(), np.concatenate(tags)]), axis=0)
    return np.arange(len(cells)) if len(cells_with_groups) < len(cells) else first[same.ravel()]


def read_msh(path: Path) -> Contents:
    from meshio import gmsh

    data = read_bytes(path)
    if data.lstrip().startswith(b"("):  # ANSYS uses the same extension
        return read_with_meshio(path)
    sections = _Sections(data)
    names = _group_names(sections)
    with foreign_errors("Gmsh"), tempfile.TemporaryDirectory() as folder:
        entities = {} if sections.is_old else _entity_groups(sections)
        (plain := Path(folder, "plain.msh")).write_bytes(sections.for_meshio())
        source = gmsh.read(plain)
        blocks = [outlines(block) for block in source.cells]
    untagged = [np.zeros(len(nodes), int) for _, nodes in blocks]
    tags = source.cell_data.get("gmsh:physical" if sections.is_old else "gmsh:geometrical", untagged)

    def groups_of(dimension: int, tag: int) -> list[int]:
        if sections.is_old:
            return [tag] if tag else []
        return entities.get((dimension, tag), [])

    return _grouped(source, blocks, tags, groups_of, names, sections.is_old)


def _grouped(
    source: Any,
    blocks: list[tuple[int, Ints]],
    tags: list[Ints],
    groups_of: Callable[[int, int], list[int]],
    names: dict[tuple[int, int], str],
    repeats_cells: bool,
) -> Contents:
    plane = [i for i, (dimension, _) in enumerate(blocks) if dimension == 2]
    if not plane:
        raise MeshError(
            "the file holds no plane cells; once there are physical groups, Gmsh saves only the surfaces in one"
        )
    offsets, connectivity = joined_blocks([blocks[i][1] for i in plane])
    numbers, counts = np.arange(len(offsets) - 1), np.diff(offsets)
    corners = corner_counts([source.cells[i] for i in plane])
    if repeats_cells and np.ptp(np.concatenate([tags[i] for i in plane])):
        originals = _first_copies([blocks[i][1] for i in plane], [tags[i] for i in plane])
        kept = originals == numbers
        offsets, connectivity = np.append(0, np.cumsum(counts[kept])), connectivity[np.repeat(kept, counts)]
        numbers, corners = (np.cumsum(kept) - 1)[originals], corners[kept]
    contents, first = Contents(source.points, offsets, connectivity, corner_counts=corners), 0
    for (dimension, nodes), own_tags in zip(blocks, tags, strict=True):
        for tag in np.unique(own_tags).tolist():
            members = np.flatnonzero(own_tags == tag)
            for group in groups_of(dimension, tag):
                name = names.get((dimension, group)) or str(group)
                if dimension == 2:
                    extend(contents.regions, name, numbers[first + members])
                elif dimension == 1:
                    extend(contents.boundaries, name, chain_edges(nodes[members]))
                else:
                    extend(contents.point_sets, name, nodes[members, 0])
        if dimension == 2:
            first += len(nodes)
    # Gmsh numbers the groups of each dimension apart.
    contents.point_sets = {f"point {n}" if n in contents.boundaries else n: p for n, p in contents.point_sets.items()}
    return contents
