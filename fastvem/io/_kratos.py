"""Kratos .mdpa: sub-model parts become names."""

import re
from pathlib import Path

import numpy as np

from fastvem._errors import MeshError
from fastvem._types import Ints
from fastvem.io._contents import Contents, solid_error
from fastvem.io._elements import LINE, POINT, QUAD, TRIANGLE, Elements, Ids, joined, warn_of_unread
from fastvem.io._rows import Rows, sections_of
from fastvem.io._text import read_plain


def _add(elements: Elements, heading: list[str], rows: Rows) -> tuple[Ints, Ints]:
    """The ids and the keys."""
    kind, count = " ".join(heading[2:]), int(rows.lengths[0]) - 2
    table, is_condition = (
        rows.table([count + 2], "a number, a property and nodes", is_whole=True),
        heading[1].lower() == "conditions",
    )
    if re.search("Tetra|Hexa|Prism|Pyramid", kind) or (
        "3D" in kind and count > 3 and not re.search("Quad|Tri|Shell|Membr|Surf", kind)
    ):
        raise solid_error(f"{kind} elements")
    is_line = count == 2 or (count == 3 and ("Line" in kind.replace("Linear", "") or (is_condition and "2D" in kind)))
    corners = POINT if count == 1 else LINE if is_line else TRIANGLE if count in (3, 6) else QUAD
    keys = elements.add(corners, table[:, 2:])
    if not is_condition:
        elements.name_by_tags(keys, table[:, 1])
    return table[:, 0], keys


def read_mdpa(path: Path) -> Contents:
    sections = [(heading.row(0), rows) for heading, rows in sections_of(Rows.of_text(read_plain(path), comment=b"//"))]
    words = [heading[0].lower() for heading, _ in sections]
    if words.count("begin") != words.count("end"):
        raise MeshError("a block has no End; the file may be cut short")
    blocks = [
        (heading[1].lower(), heading, rows)
        for heading, rows in sections
        if heading[0].lower() == "begin" and heading[1:]
    ]
    if not (nodes := [rows for kind, _, rows in blocks if kind == "nodes"]):
        raise MeshError("a Kratos file needs a block Nodes")
    points = np.concatenate([rows.leading(4, "a number, x, y and z")[:, 1:] for rows in nodes])
    elements, part = Elements(points, joined([rows.first_integers() for rows in nodes])), ""
    added: dict[str, list[tuple[Ints, Ints]]] = {"elements": [], "conditions": []}
    for kind, heading, rows in blocks:
        members = kind.removeprefix("submodelpart")
        if kind == "submodelpart":
            part = " ".join(heading[2:])
        elif kind in added and len(rows):
            added[kind].append(_add(elements, heading, rows))
        elif members == "nodes" and kind != members and len(rows):
            elements.name_points(part, rows.integers())
        elif members in added and len(rows):
            ids, keys = (joined([each[column] for each in added[members]]) for column in (0, 1))
            elements.name(part, keys[Ids(ids, members[:-1]).places(rows.integers())])
    warn_of_unread("blocks", {heading[1] for kind, heading, rows in blocks if kind.endswith("aldata") and len(rows)})
    return elements.contents()
