"""PLY text. Binary files go to meshio."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fastvem._errors import MeshError
from fastvem._types import Ints
from fastvem.io._contents import Contents, Named
from fastvem.io._elements import warn_of_unread
from fastvem.io._files import read_bytes
from fastvem.io._meshio_read import read_with_meshio
from fastvem.io._rows import Rows
from fastvem.io._text import plain
from fastvem.runtime._arrays import offsets_of, ranges


class _Element(NamedTuple):
    name: str
    size: int
    properties: list[list[str]]


def _header(text: str) -> list[_Element]:
    found: list[_Element] = []
    for keyword, *words in filter(None, map(str.split, text.splitlines())):
        if keyword.lower() == "element":
            if len(words) != 2 or not re.fullmatch("[0-9]{1,18}", words[1]):
                raise MeshError(f"'element {' '.join(words):.40}' needs a name and a count")
            found.append(_Element(words[0].lower(), int(words[1]), []))
        elif keyword.lower() == "property" and found and len(words) > 1:
            found[-1].properties.append(words)
    return found


def _scalars(element: _Element, rows: Rows) -> tuple[Named, dict[str, tuple[Ints, Ints]]]:
    """The values of each plain property; and of each list, its counts and where it begins among the words."""
    values, places, ends = rows.values(), rows.offsets[:-1], rows.offsets[1:]
    scalars, lists, expected = {}, {}, f"expected the properties of a {element.name}"
    for kind, *_, name in element.properties:
        rows.require(places < ends, expected)
        if kind.lower() == "list":
            counts = rows.whole(places)
            rows.require(counts >= 0, expected)
            lists[name.lower()], places = (counts, places + 1), places + counts
        else:
            scalars[name] = values[places] if re.match("float|double", kind.lower()) else rows.whole(places)
        places = places + 1
    rows.require(places == ends, expected)
    return scalars, lists


def read_ply(path: Path) -> Contents:
    data = read_bytes(path)
    if re.search(rb"format\s+binary", data[:4096]) and b"end_header" in data:
        return read_with_meshio(path)
    text = plain(data)
    if not (end := re.search(rb"(?i)end_header[^\n]*\n", text)):
        raise MeshError("a PLY file needs end_header; the file may be cut short")
    body, found = Rows.of_text(text[end.end() :], text.count(b"\n", 0, end.end()) + 1), {}
    for element in _header(text[: end.start()].decode()):
        if element.size > len(body):
            raise MeshError(f"the file is cut short: it announces {element.size:,} of {element.name!r}")
        found[element.name], body = (
            (body[: element.size], *_scalars(element, body[: element.size])),
            body[element.size :],
        )
    if len(body):
        body.fail(0, "more follows what the header announces")
    if "vertex" not in found or "face" not in found:
        raise MeshError("a PLY mesh needs the elements vertex and face")
    (_, of_points, _), (faces, of_cells, lists) = found["vertex"], found["face"]
    axes = [name for axis in "xyz" for name in of_points if name.lower() == axis]
    if len(axes) < 2 or not (vertices := lists.get("vertex_indices") or lists.get("vertex_index")):
        raise MeshError("a PLY mesh needs x and y for each vertex, and vertex_indices for each face")
    points, (counts, firsts) = np.column_stack([of_points.pop(name) for name in axes]), vertices
    contents = Contents(points, offsets_of(counts), faces.whole(ranges(firsts, counts)))
    warn_of_unread("elements", found.keys() - {"vertex", "face"})
    contents.point_data, contents.cell_data = of_points, of_cells
    return contents
