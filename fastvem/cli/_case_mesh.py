"""The mesh of a case file: read or generated, with the names and selections that the case adds."""

import functools
import operator
from pathlib import Path
from typing import Any

import numpy as np

from fastvem._checks import checked_array, checked_number
from fastvem._errors import ModelError, warn
from fastvem._types import Field, Flags, Floats, Where
from fastvem.cli._table import Table, at
from fastvem.io._read import read_mesh
from fastvem.mesh._doubts import lie_within
from fastvem.mesh._mesh import Mesh, layout_of
from fastvem.meshing import Circle, Domain, Ellipse, Polygon, Rectangle, voronoi

_NAMERS = {
    "boundaries": Mesh.with_boundaries,
    "curves": Mesh.with_curves,
    "point_sets": Mesh.with_point_sets,
    "regions": Mesh.with_regions,
}
MESH_KEYS = ("mesh", "domain", "repair", "edges", *_NAMERS)
_SHAPES = {"rectangle": (Rectangle, 4), "circle": (Circle, 3), "ellipse": (Ellipse, 4)}


def _doubt_pair(given: Any, mesh: Mesh) -> None:
    """TOML has no tuples, so any list of two could be meant as a place."""
    if isinstance(given, list) and [type(each) for each in given] == [int, int] and lie_within(mesh, np.array(given)):
        warn(
            f"the selection {given} is taken as indices, not as coordinates. "
            f"For a place write {{ near = {given} }}; for indices write {{ indices = {given} }}"
        )


def selection(given: Any, mesh: Mesh, of_cells: bool = False) -> Where:
    """A name, a list of indices, or a table of x, y, box, circle, near or indices."""
    if not isinstance(given, dict):
        _doubt_pair(given, mesh)
        return given
    table, points = Table(given, "x", "y", "box", "circle", "near", "indices"), layout_of(mesh).cells.points
    if not given or (table.given("near", "indices") and len(given) > 1):
        raise ModelError("a selection needs x, y, box or circle, or near alone, or indices alone")
    if "indices" in table:
        return table.get("indices", list)
    slack = 1e-8 * max(np.ptp(points[:, 0]), np.ptp(points[:, 1])) + 4 * np.spacing(np.abs(points).max())
    box, circle = np.array([-np.inf, -np.inf, np.inf, np.inf]), np.array([0, 0, np.inf])
    if "near" in table:
        target = checked_array("near", table["near"], (2,))
        candidates = layout_of(mesh).centroids if of_cells else points
        box, slack = np.tile(candidates[np.argmin(np.hypot(*(candidates - target).T))], 2), 0.0
    if "box" in table:
        box = checked_array("box", table["box"], (4,))
    if "circle" in table:
        circle = checked_array("circle", table["circle"], (3,))
    for axis, key in enumerate("xy"):
        if key in table:
            value = checked_number(key, table[key])
            box[axis], box[axis + 2] = max(box[axis], value), min(box[axis + 2], value)

    def test(x: Floats, y: Floats) -> Flags:
        inside = (x >= box[0] - slack) & (y >= box[1] - slack) & (x <= box[2] + slack) & (y <= box[3] + slack)
        return inside & (np.hypot(x - circle[0], y - circle[1]) <= circle[2] + slack)

    test.description = "{ " + ", ".join(f"{key} = {value}" for key, value in table.entries.items()) + " }"  # type: ignore[attr-defined]
    return test


def _shape(entry: Any) -> Domain:
    table = Table(entry, *_SHAPES, "polygon", "name", "sides")
    kinds = [kind for kind in (*_SHAPES, "polygon") if kind in table]
    if len(kinds) != 1 or ("sides" in table and kinds != ["polygon"]):
        raise ModelError("a shape is one of rectangle, circle, ellipse or polygon, and only a polygon takes sides")
    if kinds == ["polygon"]:
        sides = table.get("sides", list)
        return Polygon(table["polygon"], name=table.get("name", str), sides=sides and [side or None for side in sides])
    make, count = _SHAPES[kinds[0]]
    return make(*checked_array(kinds[0], table[kinds[0]], (count,)), name=table.get("name", str))


def _grading(table: Table) -> Field | None:
    spots = []
    for _, entry in table.each("refine"):
        spot = Table(entry, "near", "size", "radius")
        size, radius = (checked_number(key, spot[key], positive=True) for key in ("size", "radius"))
        spots.append((*checked_array("near", spot["near"], (2,)), size, radius))

    def size_at(x: Floats, y: Floats) -> Floats:
        return np.min(
            [np.interp(np.hypot(x - cx, y - cy), [0, radius], [size, 1]) for cx, cy, size, radius in spots], axis=0
        )

    return size_at if spots else None


def _generated(entries: Any) -> Mesh:
    table = Table(entries, "cells", "add", "intersect", "subtract", "lloyd", "seed", "refine")
    shapes = {key: [_shape(entry) for _, entry in table.each(key)] for key in ("add", "intersect", "subtract")}
    if not shapes["add"]:
        raise ModelError("the domain is empty: 'add' lists no shape")
    domain = functools.reduce(operator.and_, shapes["intersect"], functools.reduce(operator.or_, shapes["add"]))
    domain = functools.reduce(operator.sub, shapes["subtract"], domain)
    return voronoi(domain, table["cells"], size=_grading(table), **table.given("lloyd", "seed"))


def relative_path(case: Table, key: str, folder: Path) -> Path | None:
    text = case.get(key, str)
    return None if text is None else folder / text.replace("\\", "/")


def case_mesh(case: Table, folder: Path) -> Mesh:
    path = relative_path(case, "mesh", folder)
    if (path is None) == ("domain" not in case):
        raise ModelError("a case needs either the key 'mesh' or a [domain]")
    if path is None:
        with at("[domain]"):
            mesh = _generated(case["domain"])
    else:
        mesh = read_mesh(path)
    if case.get("repair", bool):
        mesh = mesh.repaired()
    with at("[edges]"):
        mesh = mesh.with_edges(**case.get("edges", dict, {}))
    for key, with_name in _NAMERS.items():
        for name, where in case.get(key, dict, {}).items():
            with at(f"[{key}] {name}"):
                mesh = with_name(mesh, **{name: selection(where, mesh, key == "regions")})
    return mesh
