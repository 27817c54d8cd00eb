"""Cell means of gradients. They need only the boundary, so they hold at any degree and for split cells."""

import numpy as np

from fastvem._runtime.jit import kernel, step
from fastvem._runtime.threads import in_parallel
from fastvem._types import Floats
from fastvem.mesh._topology import Cells


@step
def mean_strain(cells: Cells, cell: int, displacement: Floats) -> tuple[float, float, float, float]:
    """∮ u·normal ds / area, as xx, yy and xy; and the area."""
    points, offsets, connectivity = cells
    origin = a = connectivity[offsets[cell + 1] - 1]
    xx = yy = xy = twice_area = 0.0
    for corner in range(offsets[cell], offsets[cell + 1]):
        b = connectivity[np.uint64(corner)]
        normal_x, normal_y = points[b, 1] - points[a, 1], points[a, 0] - points[b, 0]
        u = (displacement[a, 0] - displacement[origin, 0]) + (displacement[b, 0] - displacement[origin, 0])
        v = (displacement[a, 1] - displacement[origin, 1]) + (displacement[b, 1] - displacement[origin, 1])
        xx, yy, xy = xx + u * normal_x, yy + v * normal_y, xy + u * normal_y + v * normal_x
        twice_area += (points[b, 0] - points[origin, 0]) * normal_x + (points[b, 1] - points[origin, 1]) * normal_y
        a = b
    share = 1 / twice_area
    return share * xx, share * yy, share * xy, twice_area / 2


@kernel
def _mean_strains(start: int, stop: int, cells: Cells, displacement: Floats, strain: Floats) -> None:
    for cell in range(start, stop):
        strain[cell, 0], strain[cell, 1], strain[cell, 2], _ = mean_strain(cells, cell, displacement)


def mean_strains(cells: Cells, displacement: Floats) -> Floats:
    """(n_cells, 3)."""
    strain = np.empty((len(cells.offsets) - 1, 3))
    in_parallel(_mean_strains, len(strain), cells, displacement, strain)
    return strain
