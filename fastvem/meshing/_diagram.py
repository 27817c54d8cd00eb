"""Lloyd steps, and the joining of separate Voronoi cells into a mesh of the bounding box."""

import numpy as np

from fastvem._types import Field, Flags, Floats, Ints
from fastvem.mesh._boxtree import box_tree
from fastvem.mesh._topology import Cells
from fastvem.meshing._cells import BOX, HINTS, ROOM, Diagram, Scratch, Seeds, Segments, sweep
from fastvem.meshing._outline import Outline
from fastvem.meshing._seeds import density_slopes
from fastvem.runtime._arrays import number_sets, offsets_of, unite
from fastvem.runtime._jit import kernel
from fastvem.runtime._threads import in_parallel


class Relaxation:
    def __init__(self, outline: Outline, seeds: Floats, size: Field | None) -> None:
        self._outline, self._seeds, self._size = outline, seeds, size
        starts, ends = outline.starts, outline.ends
        self._segments = Segments(starts, ends, box_tree(np.minimum(starts, ends), np.maximum(starts, ends)))
        self._hints = np.repeat(np.arange(len(seeds), dtype=np.int32), HINTS).reshape(-1, HINTS)
        self._box = outline.bounds + np.sqrt(outline.geometry.area / len(seeds)) * np.array([-0.1, -0.1, 0.1, 0.1])

    def _sweep(self, keep_cells: bool) -> tuple[Ints, list[tuple[Floats, Ints]], Flags]:
        """Find every cell, and move each seed to its centroid."""
        points, n = self._seeds, len(self._seeds)
        slopes = np.empty((0, 2)) if self._size is None else density_slopes(self._outline, points, self._size)
        seeds = Seeds(points, box_tree(points, points), self._hints, slopes, self._box)
        moved, near, counts = np.empty((n, 2)), np.empty(n, bool), np.empty(n, np.int32)

        def task(start: int, stop: int) -> list[tuple[Floats, Ints]]:
            x, y = np.zeros((2, 4, ROOM))
            work = Scratch(x, y, np.zeros((4, ROOM), np.int64), np.zeros(n, np.int32), np.empty(128, np.int64))
            found = []
            while start < stop:
                room = 6 * (stop - start) + 2 * ROOM if keep_cells else 0
                out = Diagram(counts, np.empty((room, 2)), np.empty(room, np.int32))
                start, written = sweep(start, stop, seeds, self._segments, work, moved, near, out)
                found.append((out.vertices[:written], out.across[:written]))
            return found

        pieces = [piece for found in in_parallel(task, n, grain=1024) for piece in found]
        self._seeds = moved
        return counts, pieces, near

    def step(self) -> None:
        self._sweep(keep_cells=False)

    def cells(self) -> tuple[Cells, Flags]:
        """The diagram within the box, and the cells that the outline may cross. It also takes a step."""
        counts, pieces, near = self._sweep(keep_cells=True)
        offsets = offsets_of(counts)
        vertices, across = (np.concatenate(each) for each in zip(*pieces, strict=True))
        del pieces
        same = np.empty(len(across), np.int32)
        in_parallel(_match_corners, len(counts), offsets, across, same)
        numbers = np.arange(len(across), dtype=np.int32)
        n_points = _number_points(same, numbers, vertices)
        return Cells(vertices[:n_points].copy(), offsets, numbers.view(np.uint32)), near


@kernel
def _match_corners(start: int, stop: int, offsets: Ints, across: Ints, same: Ints) -> None:
    """For each corner, another corner at the same point: the end of its edge in the neighbour.

    Where four seeds lie on a circle, rounding may give one cell a tiny edge that its neighbour
    lacks. The two ends of that edge are then the same point.
    """
    for cell in range(start, stop):
        for corner in range(offsets[cell], offsets[cell + 1]):
            owner, edge, other = cell, corner, across[corner]
            if other == BOX:
                same[corner] = corner
                continue
            for twin in range(offsets[other], offsets[other + 1]):
                if across[twin] == cell:
                    owner, edge = other, twin
            same[corner] = edge + 1 if edge + 1 < offsets[owner + 1] else offsets[owner]


@kernel
def _number_points(same: Ints, numbers: Ints, vertices: Floats) -> int:
    """Number the sets of corners, and move the position of each to the front of `vertices`."""
    for corner in range(len(same)):
        unite(numbers, corner, np.int64(same[corner]))
    count, placed = number_sets(numbers), 0
    for corner in range(len(same)):
        if numbers[corner] == placed:
            vertices[placed, 0], vertices[placed, 1] = vertices[corner, 0], vertices[corner, 1]
            placed += 1
    return count
