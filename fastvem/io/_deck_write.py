"""Triangles and quadrilaterals for other solvers. meshio writes these formats wrongly, or not at all."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from fastvem.mesh._mesh import Mesh


class _Layout(NamedTuple):
    first_number: int
    before_points: str
    point: str  # of its number, x and y
    before_cells: str
    cells: dict[int, tuple[str, str]]  # by vertex count: what begins a run, and the line of a number and vertices
    end: str


_BULK = _Layout(
    1,
    "BEGIN BULK\n",
    "GRID*   {0:<32}{1:16.9E}{2:16.9E}\n*       0.",
    "",
    {3: ("", "CTRIA3,{},1,{},{},{}"), 4: ("", "CQUAD4,{},1,{},{},{},{}")},
    "ENDDATA\n",
)
_ABAQUS = {3: ("*ELEMENT, TYPE=CPS3\n", "{}, {}, {}, {}"), 4: ("*ELEMENT, TYPE=CPS4\n", "{}, {}, {}, {}, {}")}
_SU2 = {3: ("", "5 {1} {2} {3} {0}"), 4: ("", "9 {1} {2} {3} {4} {0}")}
LAYOUTS = {
    **dict.fromkeys((".bdf", ".nas", ".fem"), _BULK),
    ".inp": _Layout(1, "*NODE\n", "{}, {:.13e}, {:.13e}", "", _ABAQUS, ""),  # CalculiX reads 20 characters
    ".su2": _Layout(0, "NDIME= 2\nNPOIN= {}\n", "{1!r} {2!r} {0}", "NELEM= {}\n", _SU2, "NMARK= 0\n"),
}


def write_deck(path: Path, mesh: Mesh) -> None:
    layout, counts = LAYOUTS[path.suffix.lower()], np.diff(mesh.offsets)
    first, starts = layout.first_number, np.flatnonzero(np.diff(counts, prepend=0)).tolist()
    with path.open("w", encoding="ascii") as file:
        file.write(layout.before_points.format(mesh.n_points))
        file.writelines(map(f"{layout.point}\n".format, range(first, first + mesh.n_points), *mesh.points.T.tolist()))
        file.write(layout.before_cells.format(mesh.n_cells))
        for start, end in zip(starts, [*starts[1:], mesh.n_cells], strict=True):
            heading, line = layout.cells[counts[start]]
            vertices = mesh.connectivity[mesh.offsets[start] : mesh.offsets[end]].reshape(end - start, -1) + first
            file.write(heading)
            file.writelines(map(f"{line}\n".format, range(first + start, first + end), *vertices.T.tolist()))
        file.write(layout.end)
