"""Triangle's .node and .ele, with the markers of an .edge or .poly file beside them."""

from pathlib import Path

import numpy as np

from fastvem._errors import MeshError
from fastvem.io._contents import Contents, solid_error
from fastvem.io._elements import LINE, OPPOSITE_MIDDLES, TRIANGLE, Elements
from fastvem.io._rows import Lines
from fastvem.io._text import read_plain


def _lines(path: Path, suffix: str) -> Lines:
    other = path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)
    if not other.is_file():
        raise MeshError(f"it needs {other.name} beside it")
    return Lines(read_plain(other))


def _add_markers(elements: Elements, path: Path) -> bool:
    for suffix in (".edge", ".poly"):
        if path.with_suffix(suffix).is_file():
            lines = Lines(read_plain(path.with_suffix(suffix)))
            if suffix == ".poly" and lines.counts("vertices", (1, 2, 3, 4))[0]:
                continue  # the input of the mesher, with its own points
            count, *has_markers = lines.counts("edges", (1, 2))
            if any(has_markers):
                table = lines.rows(count, "edges").leading(4, "a number, two ends and a marker", is_whole=True)
                elements.name_by_tags(elements.add(LINE, table[:, 1:3]), table[:, 3])
                return True
    return False


def read_triangle(path: Path) -> Contents:
    nodes, cells = _lines(path, ".node"), _lines(path, ".ele")
    count, dimension, attributes, markers = [*nodes.counts("vertices", (2, 3, 4)), 0, 0][:4]
    if dimension != 2:
        raise solid_error("the points of TetGen")
    rows = nodes.rows(count, "vertices")
    table = rows.leading(3 + min(attributes, 1000) + bool(markers), "a number, x, y, attributes and a marker")
    elements, ids = Elements(table[:, 1:3], rows.first_integers()), rows.first_integers()
    elements.point_data = {f"attribute {k + 1}": table[:, 3 + k] for k in range(min(attributes, 1000))}
    count, size, attributes = [*cells.counts("triangles", (2, 3)), 0][:3]
    if size not in (3, 6):
        raise MeshError(f"a triangle has 3 or 6 nodes, not {size}")
    rows = cells.rows(count, "triangles")
    vertices = rows.leading(1 + size, f"a number and {size} nodes", is_whole=True)[:, 1:]
    keys = elements.add(TRIANGLE, vertices[:, OPPOSITE_MIDDLES[:size]])
    for index, values in enumerate(
        rows.columns(1 + size).leading(min(attributes, 1000), "attributes").T if attributes else ()
    ):
        elements.add_field(f"attribute {index + 1}", keys, values)
        if (
            index == attributes - 1 and (np.abs(values) < 2**53).all() and (values == values.round()).all()
        ):  # the region
            elements.name_by_tags(keys, values.astype(np.int64))
    nodes.finish("the vertices")
    cells.finish("the triangles")
    if not _add_markers(elements, path) and markers:
        for marker in np.setdiff1d(table[:, -1], [0]):
            elements.name_points(f"{marker:g}", ids[table[:, -1] == marker])
    return elements.contents()
