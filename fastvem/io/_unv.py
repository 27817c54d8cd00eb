"""I-DEAS universal files, as Salome and Gmsh write them: the datasets of nodes, elements and groups."""

from pathlib import Path

import numpy as np

from fastvem._errors import MeshError, warn
from fastvem._types import Ints
from fastvem.io._contents import Contents, solid_error
from fastvem.io._elements import LINE, QUAD, TRIANGLE, Elements, Ids, joined, warn_of_unread
from fastvem.io._rows import Rows, sections_of
from fastvem.io._text import read_plain
from fastvem.runtime._arrays import ranges

_NODES, _ELEMENTS, _GROUPS = "2411", "2412", ("2435", "2452", "2467", "2477")
_HEADERS = {"151", "164", "2420"}  # the file's name, units and coordinate systems
_LAST_LINE, _LAST_PLANE = 32, 96  # of the element types
_NODE, _ELEMENT = 7, 8  # the kinds of a group's members


def _datasets(rows: Rows) -> list[tuple[str, Rows]]:
    """Each stands between two lines of -1."""
    found = sections_of(rows, (rows.lengths == 1) & (rows.numbers[rows.offsets[:-1]] == -1))
    if not found or len(found) % 2:
        raise MeshError("a dataset has no closing -1; the file may be cut short")
    return [(own.word(0), own[1:]) for _, own in found[::2] if len(own)]


def _add_elements(elements: Elements, rows: Rows) -> tuple[Ints, Ints]:
    """The labels and the keys. Each record's length depends on its type, so they are followed one by one."""
    values, position, starts = rows.integers(), 0, []
    numbers = values.tolist()
    while position + 6 < len(numbers) and numbers[position + 5] > 0:
        starts.append(position)
        position += 6 + 3 * (numbers[position + 1] <= _LAST_LINE) + numbers[position + 5]
    if position != len(numbers):
        raise MeshError("its elements do not have the nodes that they announce")
    labels, kinds, _, _, _, counts = values[np.array(starts, np.int64)[:, None] + np.arange(6)].T
    if (kinds > _LAST_PLANE).any():
        raise solid_error(f"elements of the type {kinds.max()}")
    is_line = kinds <= _LAST_LINE
    corners = np.where(is_line, LINE, np.where(np.isin(kinds % 10, (1, 2, 3)), TRIANGLE, QUAD))
    if (is_odd := ~is_line & (counts != corners) & (counts != 2 * corners)).any():
        raise MeshError(f"plane elements of {counts[is_odd][0]} nodes are not supported in this format: use .msh")
    nodes = values[ranges(np.array(starts, np.int64) + 6 + 3 * is_line, counts)]  # already in order round each
    return labels, elements.add_polygons(counts, nodes, corners=corners)


def _add_groups(elements: Elements, rows: Rows, labels: Ids, keys: Ints) -> None:
    while len(rows):
        count = int(rows[:1].table([8], "the eight numbers of a group", is_whole=True)[0, 7])
        end = 2 + (count + 1) // 2  # two members on a line
        if count < 0 or end > len(rows) or len(members := rows[2:end].integers()) != 4 * count:
            rows.fail(0, "the group does not have the members that it announces")
        kinds, tags = members[0::4], members[1::4]
        found = labels.search(tags[kinds == _ELEMENT])
        if (found < 0).any():  # as Gmsh writes a group of points
            warn(f"the group {rows.line(1)!r} lists elements that the file does not define")
        elements.name(rows.line(1), keys[found[found >= 0]])
        if (kinds == _NODE).any():
            elements.name_points(rows.line(1), tags[kinds == _NODE])
        rows = rows[end:]


def read_unv(path: Path) -> Contents:
    datasets = _datasets(Rows.of_text(read_plain(path)))
    nodes = [rows for kind, rows in datasets if kind == _NODES]
    if not nodes or any(len(rows) % 2 for rows in nodes):
        raise MeshError("it needs the dataset 2411, with two lines for each node")
    points = np.concatenate([rows[1::2].table([3], "x, y and z") for rows in nodes])
    elements = Elements(points, joined([rows[0::2].first_integers() for rows in nodes]))
    added = [_add_elements(elements, rows) for kind, rows in datasets if kind == _ELEMENTS]
    labels, keys = (joined([each[column] for each in added]) for column in (0, 1))
    for kind, rows in datasets:
        if kind in _GROUPS:
            _add_groups(elements, rows, Ids(labels, "element"), keys)
    warn_of_unread("datasets", {kind for kind, _ in datasets} - {_NODES, _ELEMENTS, *_GROUPS, *_HEADERS})
    return elements.contents()
