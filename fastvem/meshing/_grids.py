"""Structured meshes of a rectangle."""

from __future__ import annotations

import numpy as np

from fastvem._checks import checked_count
from fastvem._errors import MeshError
from fastvem._types import Floats, Ints
from fastvem.mesh._mesh import Mesh
from fastvem.meshing.geometry._shapes import Rectangle
from fastvem.runtime._arrays import quads_of
from fastvem.runtime._limits import check_memory

_BYTES_PER_CELL = 150

# The cut from the middle of a cell's bottom to the middle of its top, as fractions of the cell.
_ZIGZAG = np.array([[0.65, 0.25], [0.35, 0.5], [0.65, 0.75]])


def _grid(rectangle: Rectangle, nx: int, ny: int, columns_per_cell: int = 1) -> tuple[Floats, Ints, dict[str, Ints]]:
    """Points, their numbers by [row, column], and the named sides."""
    if not isinstance(rectangle, Rectangle):
        raise MeshError(f"a structured mesh needs a Rectangle, not {type(rectangle).__name__.lstrip('_')}; use voronoi")
    if rectangle._marks:
        raise MeshError(f"a structured mesh cannot follow the {rectangle._marks[0].kind} of a domain; use voronoi")
    nx, ny = columns_per_cell * checked_count("nx", nx, 1), checked_count("ny", ny, 1)
    check_memory(_BYTES_PER_CELL * nx * ny, f"{nx * ny:,} cells")
    x0, y0, x1, y1 = rectangle._bounds
    points = np.stack(np.meshgrid(np.linspace(x0, x1, nx + 1), np.linspace(y0, y1, ny + 1)), axis=-1).reshape(-1, 2)
    index = np.arange(len(points)).reshape(ny + 1, nx + 1)
    lines = {"left": index[:, 0], "right": index[:, -1], "bottom": index[0], "top": index[-1]}
    sides = {name: np.column_stack([line[:-1], line[1:]]) for name, line in lines.items()}
    if name := rectangle._strokes[0].name:
        sides[name] = np.concatenate(list(sides.values()))
    return points, index, sides


def quads(rectangle: Rectangle, nx: int, ny: int) -> Mesh:
    """Mesh a rectangle with equal rectangular cells. They are numbered row by row from the bottom left.

    Args:
        rectangle: the `Rectangle` to mesh.
        nx, ny: the number of cells along x and along y.
    """
    points, index, sides = _grid(rectangle, nx, ny)
    return Mesh(points, quads_of(index), boundaries=sides)


def triangles(rectangle: Rectangle, nx: int, ny: int) -> Mesh:
    """Mesh a rectangle with triangles, by splitting each cell of `quads` along its rising diagonal.

    Args:
        rectangle, nx, ny: as in `quads`.
    """
    points, index, sides = _grid(rectangle, nx, ny)
    return Mesh(points, quads_of(index)[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3), boundaries=sides)


def nonconvex(rectangle: Rectangle, nx: int, ny: int) -> Mesh:
    """Mesh a rectangle with nonconvex heptagons, by splitting each cell of `quads` in two along a zigzag.

    Args:
        rectangle, nx, ny: as in `quads`.
    """
    points, index, sides = _grid(rectangle, nx, ny, columns_per_cell=2)
    left, right = quads_of(index)[0::2], quads_of(index)[1::2]
    low, high = points[left[:, :1]], points[right[:, 2:3]]
    bends = (low + _ZIGZAG * (high - low)).reshape(-1, 2)
    cut = len(points) + np.arange(len(bends)).reshape(-1, 3)
    cells = np.hstack([left[:, :2], cut, left[:, 2:], right, cut[:, ::-1]]).reshape(-1, 7)
    return Mesh(np.concatenate([points, bends]), cells, boundaries=sides)
