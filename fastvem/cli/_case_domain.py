"""The [domain] of a case file, and its mesh."""

import functools
import operator
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from fastvem._checks import checked_array, checked_number
from fastvem._errors import ModelError, at
from fastvem._types import Field, Floats
from fastvem.cli._parameters import evaluated
from fastvem.cli._table import Table, relative_path
from fastvem.mesh._mesh import Mesh
from fastvem.meshing import Arc, Circle, Domain, Ellipse, Polygon, Rectangle, Spline, from_shapely, read_domain, voronoi

_PRIMITIVES = {"rectangle": (Rectangle, 4), "circle": (Circle, 3), "ellipse": (Ellipse, 4)}
_KEYS_BY_SHAPE = {
    **dict.fromkeys(_PRIMITIVES, ("name",)),
    "polygon": ("name", "sides", "fillets", "bulges"),
    "spline": ("name", "closed"),
    "wkt": ("name",),
    "drawing": ("layers", "tolerance", "regions", "voids"),
}
_OPERATIONS = {"add": operator.or_, "intersect": operator.and_, "subtract": operator.sub}
_MESHER_KEYS = ("cells", "lloyd", "seed", "width")
DRAWING_KEYS = _KEYS_BY_SHAPE["drawing"]
DOMAIN_NAME_KEYS = ("regions", "cracks", "curves", "points")
DOMAIN_KEYS = (*_MESHER_KEYS, "periodic", "size", "refine", *_OPERATIONS, *DOMAIN_NAME_KEYS)


def _from_wkt(text: str, name: str | None) -> Domain:
    try:
        return from_shapely(shapely.from_wkt(text), name=name)
    except (shapely.errors.GEOSException, NotImplementedError) as error:
        raise ModelError(f"wkt is not the text of a polygon: {error}") from None


def _vertices(table: Table, folder: Path) -> list[Any]:
    vertices = _parsed_curves(table.get("polygon", list), table, folder)
    if any(isinstance(each, Domain | Arc) and not isinstance(each, Spline) for each in vertices):
        raise ModelError("a polygon lists points [x, y] and splines. For an arc, give its side a bulge")
    return vertices


def shape_of(entry: Any, parent: Table, folder: Path) -> Domain:
    """One shape, or a table that combines several."""
    table = parent.table(
        entry, *_KEYS_BY_SHAPE, *(key for keys in _KEYS_BY_SHAPE.values() for key in keys), *_OPERATIONS
    )
    if table.subset(*_OPERATIONS):
        return _combined(parent.table(entry, *_OPERATIONS), folder)
    kinds = list(table.subset(*_KEYS_BY_SHAPE))
    if len(kinds) != 1:
        raise ModelError(f"a shape is one of {', '.join(_KEYS_BY_SHAPE)}")
    kind = kinds[0]
    if others := [key for key in table.entries if key not in (kind, *_KEYS_BY_SHAPE[kind])]:
        raise ModelError(f"a {kind} takes no {others[0]}, only {', '.join(_KEYS_BY_SHAPE[kind])}")
    name = table.get("name", str)
    if kind == "polygon":
        sides = table.get("sides", list)
        sides = sides and [side or None for side in sides]
        return Polygon(_vertices(table, folder), name=name, sides=sides, **table.numbers("fillets", "bulges"))
    if kind == "spline":
        return Spline(table.number("spline"), table.get("closed", bool, False), name=name)
    if kind == "wkt":
        return _from_wkt(table.get("wkt", str), name)
    if path := relative_path(table, "drawing", folder):
        return read_domain(path, layers=table.get("layers", list), **table.numbers("tolerance", "regions", "voids"))
    make, count = _PRIMITIVES[kind]
    return make(*checked_array(kind, table.number(kind), (count,)), name=name)


def _combined(table: Table, folder: Path) -> Domain:
    shapes = {key: [shape_of(entry, table, folder) for _, entry in table.entries_of(key)] for key in _OPERATIONS}
    if not shapes["add"]:
        raise ModelError("the domain is empty: 'add' lists no shape")
    domain = shapes["add"].pop(0)
    for key, operation in _OPERATIONS.items():
        domain = functools.reduce(operation, shapes[key], domain)
    return domain


def _parsed_curves(value: Any, parent: Table, folder: Path) -> Any:
    """Nested lists of points, in which each table becomes an arc or a shape."""
    if isinstance(value, list):
        return [_parsed_curves(each, parent, folder) for each in value]
    if not isinstance(value, dict):
        return evaluated(value, parent.parameters)
    if "arc" in map(str.lower, value):
        return Arc(*checked_array("arc", parent.table(value, "arc").number("arc"), (5,)))
    return shape_of(value, parent, folder)


def _with_names(domain: Domain, table: Table, folder: Path) -> Domain:
    for name, shapes in table.get("regions", dict, {}).items():
        with at(f"regions.{name}"):
            listed = shapes if isinstance(shapes, list) else [shapes]
            domain = domain.with_regions(**{name: [shape_of(each, table, folder) for each in listed]})
    for key, with_lines in ("cracks", Domain.with_cracks), ("curves", Domain.with_curves):
        for name, value in table.get(key, dict, {}).items():
            with at(f"{key}.{name}"):
                domain = with_lines(domain, **{name: _parsed_curves(value, table, folder)})
    return domain.with_points(**table.number("points") if table.get("points", dict) else {})


def _grading(table: Table) -> Field | None:
    refinements = []
    for _, entry in table.entries_of("refine"):
        refinement = table.table(entry, "near", "size", "radius")
        size, radius = (checked_number(key, refinement.number(key), positive=True) for key in ("size", "radius"))
        refinements.append((*checked_array("near", refinement.number("near"), (2,)), size, radius))
    if not refinements:
        return None
    if "size" in table or not table.subset("cells", "width"):
        raise ModelError("refine gives sizes as fractions of the others, so it needs cells or width, and no size")
    unit = checked_number("width", table.number("width"), positive=True) if "width" in table else 1.0

    def size_at(x: Floats, y: Floats) -> Floats:
        shares = [np.interp(np.hypot(x - cx, y - cy), [0, radius], [size, 1]) for cx, cy, size, radius in refinements]
        return unit * np.min(shares, axis=0)

    return size_at


def _size(table: Table) -> Any:
    if isinstance(table.entries.get("size"), str) and table.keyword("size") == "auto":
        return "auto"
    return table.value("size") if "size" in table else None


def generated_mesh(table: Table, folder: Path) -> Mesh:
    domain = _with_names(_combined(table, folder), table, folder)
    return voronoi(
        domain, size=_grading(table) or _size(table), **table.numbers(*_MESHER_KEYS), **table.subset("periodic")
    )
