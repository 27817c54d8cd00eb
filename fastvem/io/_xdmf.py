"""XDMF 2 and 3. Further grids add cells, or mark cells and sides as FEniCS does."""

import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element, fromstring

import numpy as np

from fastvem._errors import MeshError
from fastvem._types import Floats, Ints
from fastvem.io._contents import Contents, solid_error
from fastvem.io._elements import LINE, POINT, QUAD, TRIANGLE, Elements, warn_of_time_steps, warn_of_unread
from fastvem.io._files import read_bytes
from fastvem.io._foreign import foreign_errors
from fastvem.io._hdf5 import array_of, opened
from fastvem.io._rows import Rows
from fastvem.io._text import decoded
from fastvem.mesh._arrays import whole_numbers

_SHAPES = {"polyvertex": (POINT, 1), "polyline": (LINE, 2), "edge_3": (LINE, 3), "triangle": (TRIANGLE, 3)}
_SHAPES |= {"triangle_6": (TRIANGLE, 6), "tri_6": (TRIANGLE, 6), "quadrilateral": (QUAD, 4), "polygon": (0, 0)}
_SHAPES |= {f"{name}_{count}": (QUAD, count) for name in ("quadrilateral", "quad") for count in (8, 9)}
_MIXED = {1: "polyvertex", 2: "polyline", 3: "polygon", 4: "triangle", 5: "quadrilateral", 34: "edge_3", 35: "quad_9"}
_MIXED |= {36: "tri_6", 37: "quad_8"}
_TAGS = ("gmsh:physical", "medit:ref", "cell_tags", "netgen:index")


def _option(element: Element, *names: str, default: str = "") -> str:
    return next((element.attrib[name] for name in names if name in element.attrib), default).lower()


def _data(parent: Element, folder: Path) -> np.ndarray:
    items = parent.findall("DataItem")
    if len(items) != 1:
        return np.column_stack([_item(each, folder).ravel() for each in items])
    return _item(items[0], folder)


def _item(item: Element, folder: Path) -> np.ndarray:
    if _option(item, "ItemType", default="uniform") != "uniform" or "Reference" in item.attrib:
        raise MeshError("data items that are references, slabs or functions are not read: save it as .vtu in ParaView")
    text, form = (item.text or "").strip(), _option(item, "Format", default="xml")
    kind = {"int": "i", "uint": "u", "char": "i", "uchar": "u"}.get(_option(item, "NumberType", "DataType"), "f")
    if form == "hdf":
        name, _, key = text.rpartition(":")
        with opened(folder / name, "this XDMF file") as file:
            return array_of(file[key])
    if form == "binary":
        size = item.get("Precision", "1" if "char" in _option(item, "NumberType", "DataType") else "4")
        dtype = (">" if _option(item, "Endian") == "big" else "<") + kind + size
        count = math.prod(map(int, item.attrib["Dimensions"].split()))
        values = np.frombuffer((folder / text).read_bytes(), dtype, count, int(item.get("Seek", 0)))
    else:
        rows = Rows.of_text(text.encode())
        values = rows.values() if kind == "f" else rows.integers()
    return values.reshape([int(each) for each in item.attrib["Dimensions"].split()])


def _grids(parent: Element) -> list[Element]:
    grids = parent.findall("Grid")
    if _option(parent, "CollectionType") == "temporal" and len(grids) > 1:
        warn_of_time_steps()
        for tag in ("Topology", "Geometry"):
            if grids[-1].find(tag) is None:
                grids[-1].extend(grids[0].findall(tag))
        grids = grids[-1:]
    return [each for grid in grids for each in (_grids(grid) if grid.find("Grid") is not None else [grid])]


def _mixed(values: Ints) -> list[tuple[str, Ints, Ints]]:
    """Each record's length depends on the one before, so they are followed one by one."""
    numbers, position, count = values.tolist(), 0, 0
    found: dict[tuple[str, int], list[tuple[int, int]]] = {}
    while position < len(numbers):
        if (shape := _MIXED.get(numbers[position])) is None:
            raise solid_error(f"cells of the XDMF type {numbers[position]}")
        has_count = numbers[position] <= 3
        size, first = numbers[position + 1] if has_count else _SHAPES[shape][1], position + 1 + has_count
        if not 0 < size <= len(numbers) - first:
            raise MeshError("its mixed topology is cut short")
        found.setdefault((shape, size), []).append((count, first))
        position, count = first + size, count + 1
    return [
        (shape, (own := np.array(rows))[:, 0], values[own[:, 1:] + np.arange(size)])
        for (shape, size), rows in found.items()
    ]


def _blocks(topology: Element, folder: Path) -> list[tuple[str, Ints, Ints]]:
    """A shape, the places of its cells in the grid, and their nodes."""
    shape = _option(topology, "TopologyType", "Type")
    if shape != "mixed" and shape not in _SHAPES:
        raise MeshError(f"grids of the topology {shape!r:.30} are not supported, only plane unstructured ones")
    values = whole_numbers(_data(topology, folder), "the cells")
    if shape == "mixed":
        return _mixed(values.ravel())
    nodes = values.reshape(-1, int(topology.get("NodesPerElement") or _SHAPES[shape][1] or values.shape[1]))
    return [(shape, np.arange(len(nodes)), nodes - int(topology.get("BaseOffset", 0)))]


class _Gathering:
    def __init__(self, points: Floats) -> None:
        self.elements, self._count = Elements(points, 0), 0
        self._known: dict[int, tuple[Ints, Ints]] = {}  # by node count: sorted nodes, and keys

    def add(self, blocks: list[tuple[str, Ints, Ints]], first_point: int) -> Ints:
        """The keys. An element that an earlier grid has is the same one."""
        keys = self._count + np.arange(sum(len(places) for _, places, _ in blocks))
        self._count += len(keys)
        for shape, places, nodes in blocks:
            own = np.sort(nodes + first_point, axis=1)
            known, known_keys = self._known.get(own.shape[1], (own[:0], keys[:0]))
            is_new = np.ones(len(own), bool)
            if len(known):
                _, firsts, slots = np.unique(np.vstack([known, own]), axis=0, return_index=True, return_inverse=True)
                found = firsts[slots.ravel()[len(known) :]]
                is_new = found >= len(known)
                keys[places[~is_new]] = known_keys[found[~is_new]]
            self._known[own.shape[1]] = np.vstack([known, own]), np.append(known_keys, keys[places])
            new, new_keys = nodes[is_new] + first_point, keys[places[is_new]]
            if shape == "polygon":
                self.elements.add_polygons(np.full(len(new), new.shape[1]), new.ravel(), new_keys)
            else:
                self.elements.add(_SHAPES[shape][0], new, new_keys)
        return keys


def _geometries(grids: list[Element], folder: Path) -> tuple[Floats, list[int]]:
    """All the points, and the first of each grid. One without a geometry includes that of the first."""
    distinct: list[Floats] = []
    firsts = []
    for grid in grids:
        if (geometry := grid.find("Geometry")) is None:
            firsts.append(0)
            continue
        points = _data(geometry, folder).reshape(
            -1, 3 if "z" in _option(geometry, "GeometryType", "Type", default="z") else 2
        )
        index = next((index for index, each in enumerate(distinct) if np.array_equal(each, points)), len(distinct))
        firsts.append(sum(map(len, distinct[:index])))
        distinct += [points] * (index == len(distinct))
    return np.concatenate(distinct), firsts


def read_xdmf(path: Path) -> Contents:
    text = re.sub(r"\A\s*<\?xml.*?\?>|<!DOCTYPE[^[>]*(\[\s*\])?\s*>", "", decoded(read_bytes(path)))
    if "<!ENTITY" in text:
        raise MeshError("XML entities are not read: save it as .vtu in ParaView")
    with foreign_errors("XDMF"):
        grids = [grid for domain in fromstring(text.strip()).iter("Domain") for grid in _grids(domain)]
        points, firsts = _geometries(grids, path.parent)
        gathering, of_first, unread = _Gathering(points), None, []
        elements = gathering.elements
        for grid, first in zip(grids, firsts, strict=True):
            topology = grid.find("Topology")
            keys = of_first if topology is None else gathering.add(_blocks(topology, path.parent), first)
            marks = of_first is not None and topology is not None
            of_first = keys if of_first is None else of_first
            if keys is None:
                raise MeshError("its first grid has no topology")
            for each in [*grid.findall("Attribute"), *grid.findall("Set")]:
                name, values = each.attrib["Name"], _data(each, path.parent)
                values = values[:, 0] if values.shape[1:] == (1,) else values
                place = _option(each, "Center", "SetType", default="node")
                if each.tag == "Set" and place in ("node", "cell"):
                    members = whole_numbers(values, name)
                    if place == "cell":
                        elements.name(name, keys[members])
                    else:
                        elements.name_points(name, first + members)
                elif place == "node" and len(values) == len(points):
                    elements.point_data[name] = values
                elif place == "cell" and each.tag == "Attribute" and len(values) == len(keys):
                    elements.add_field(name, keys, values)
                    if values.dtype.kind in "iu" and values.ndim == 1 and (marks or name in _TAGS):
                        elements.name_by_tags(keys, values.astype(np.int64))
                else:
                    unread.append(name)
        warn_of_unread("attributes or sets", unread)
        return elements.contents()
