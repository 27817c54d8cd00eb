"""Tecplot text with zones of triangles or quadrilaterals. Each titled zone becomes a region."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fastvem._errors import MeshError
from fastvem._types import Floats, Ints
from fastvem.io._contents import Contents, solid_error
from fastvem.io._elements import QUAD, TRIANGLE, Elements, joined, warn_of_time_steps
from fastvem.io._files import read_bytes
from fastvem.io._rows import Rows
from fastvem.io._text import decoded, number

_RECORD = re.compile(r"^\s*(ZONE|TEXT|GEOMETRY|DATASETAUXDATA|VARAUXDATA|CUSTOMLABELS)\b", re.IGNORECASE | re.MULTILINE)
_OPTION = re.compile(r'[\s,]*(?:AUXDATA\s+)?([A-Za-z][\w.]*)\s*=\s*("[^"]*"|\([^)]*\)|[^\s,]+)')
_MOST_REPEATS = 20  # for each character of a zone
_CORNERS = {"TRIANGLE": TRIANGLE, "QUADRILATERAL": QUAD}


class _Zone(NamedTuple):
    title: str
    columns: list[Floats]
    in_cells: set[int]  # of the columns
    cells: Ints
    strand: str
    time: float


def _variables(header: str) -> list[str]:
    if not (found := re.search(r"(?is)\bVARIABLES\s*=(.*?)(?:\b(?:TITLE|FILETYPE)\s*=|\Z)", header)):
        raise MeshError("it is neither Nastran bulk data nor a Tecplot file with VARIABLES")
    return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^\s,"]+)', found[1])]


def _in_cells(location: str, count: int) -> set[int]:
    found: set[int] = set()
    for listing in re.findall(r"(?i)\[([^]]*)\]\s*=\s*CELL", location):
        for first, last in re.findall(r"(\d{1,9})(?:\s*-\s*(\d{1,9}))?", listing):
            found |= set(range(int(first) - 1, min(int(last or first), count)))
    return found


def _zone(text: str, first_line: int, count: int) -> _Zone:
    options, position = {}, 0
    while option := _OPTION.match(text, position):
        options[option[1].upper()], position = option[2].strip('"'), option.end()
    kind = (options.get("ET") or options.get("ZONETYPE", "ORDERED")).upper().removeprefix("FE")
    if kind in ("TETRAHEDRON", "BRICK", "POLYHEDRON"):
        raise solid_error(f"{kind} zones")
    if kind not in _CORNERS or any("SHARE" in key or key in ("D", "PASSIVEVARLIST") for key in options):
        raise MeshError(f"line {first_line}: only zones of triangles or quadrilaterals with their own data are read")
    sizes = [options.get(long) or options.get(long[0], "") for long in ("NODES", "ELEMENTS")]
    rows = Rows.of_text(
        _written_out(text[position:].replace(",", " ")).encode(), first_line + text.count("\n", 0, position)
    )
    if not all(re.fullmatch("[0-9]{1,18}", each) for each in sizes):
        raise MeshError(f"line {first_line}: the zone needs its numbers of nodes and elements; it may be cut short")
    (n_points, n_cells), in_cells = map(int, sizes), _in_cells(options.get("VARLOCATION", ""), count)
    lengths, values = [n_cells if index in in_cells else n_points for index in range(count)], rows.values()
    if len(values) != (needed := sum(lengths) + n_cells * _CORNERS[kind]):
        raise MeshError(f"line {first_line}: the zone has {len(values):,} of {needed:,} numbers; it may be cut short")
    is_by_point = "POINT" in (options.get("F") or options.get("DATAPACKING", "BLOCK")).upper() and not in_cells
    data, cells = values[: sum(lengths)], rows.whole(slice(sum(lengths), None)).reshape(n_cells, _CORNERS[kind]) - 1
    if ((cells < 0) | (cells >= n_points)).any():
        raise MeshError(f"line {first_line}: the zone refers to a node that it does not have")
    columns = list(data.reshape(-1, count).T) if is_by_point else np.split(data, np.cumsum(lengths)[:-1])
    time = number(options.get("SOLUTIONTIME", "")) or 0.0
    return _Zone(options.get("T", ""), columns, in_cells, cells, options.get("STRANDID", ""), time)


def _at_last_time(zones: list[_Zone]) -> list[_Zone]:
    last = {zone.strand: zone.time for zone in sorted(zones, key=lambda each: each.time)}
    if len(kept := [zone for zone in zones if not zone.time < last[zone.strand]]) < len(zones):
        warn_of_time_steps()
    return kept


def _written_out(text: str) -> str:
    """3*0.5 stands for three numbers."""
    repeats = re.compile(r"(?<![\w.])(\d{1,12})\*([^\s*]+)")
    if (total := sum(int(count) for count, _ in repeats.findall(text))) > _MOST_REPEATS * len(text):
        raise MeshError(f"it repeats {total:,} numbers, which is more than its mesh can have")
    return repeats.sub(lambda found: f"{found[2]} " * int(found[1]), text)


def read_tecplot(path: Path) -> Contents:
    header, *records = _RECORD.split(re.sub(r"(?m)^[ \t]*#.*", "", decoded(read_bytes(path))))
    names, zones, line = _variables(header), [], header.count("\n") + 1
    for keyword, text in zip(records[::2], records[1::2], strict=True):
        zones += [_zone(text, line, len(names))] if keyword.upper() == "ZONE" else []
        line += text.count("\n")
    zones = _at_last_time(zones)
    axes = [
        index for axis in "xyz" for index, name in enumerate(names) if re.match(rf"(?i)(coordinate)?{axis}\b", name)
    ]
    if len(axes) not in (2, 3) or not zones or any(zone.in_cells != zones[0].in_cells - {*axes} for zone in zones):
        raise MeshError(
            "a Tecplot mesh needs the variables X and Y, and zones that have each variable at the same places"
        )
    columns = [np.concatenate(each) for each in zip(*(zone.columns for zone in zones), strict=True)]
    elements, first, keys = Elements(np.column_stack([columns[index] for index in axes]), 0), 0, []
    for zone in zones:
        is_kept = zone.cells != np.roll(zone.cells, 1, axis=1)  # a triangle among quadrilaterals repeats a node
        keys.append(elements.add_polygons(is_kept.sum(axis=1), first + zone.cells[is_kept]))
        first += len(zone.columns[axes[0]])
        if zone.title:
            elements.name(zone.title, keys[-1])
    for index, name in enumerate(names):
        if index in zones[0].in_cells:
            elements.add_field(name, joined(keys), columns[index])
        elif index not in axes:
            elements.point_data[name] = columns[index]
    return elements.contents()
