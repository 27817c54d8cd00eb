"""Cell means of gradients. They need only the boundary, so they hold at any degree and for split cells."""

import numpy as np

from fastvem._types import Floats
from fastvem.mesh._topology import Cells
from fastvem.runtime._jit import kernel, step
from fastvem.runtime._threads import in_parallel


@step
def mean_gradient(cells: Cells, cell: int, displacement: Floats) -> tuple[float, float, float, float, float]:
    """∮ u ⊗ normal ds / area, as ∂u/∂x, ∂u/∂y, ∂v/∂x and ∂v/∂y; and the area."""
    points, offsets, connectivity = cells
    origin = a = connectivity[offsets[cell + 1] - 1]
    u_x = u_y = v_x = v_y = twice_area = 0.0
    for corner in range(offsets[cell], offsets[cell + 1]):
        b = connectivity[np.uint64(corner)]
        normal_x, normal_y = points[b, 1] - points[a, 1], points[a, 0] - points[b, 0]
        u = (displacement[a, 0] - displacement[origin, 0]) + (displacement[b, 0] - displacement[origin, 0])
        v = (displacement[a, 1] - displacement[origin, 1]) + (displacement[b, 1] - displacement[origin, 1])
        u_x, u_y, v_x, v_y = u_x + u * normal_x, u_y + u * normal_y, v_x + v * normal_x, v_y + v * normal_y
        twice_area += (points[b, 0] - points[origin, 0]) * normal_x + (points[b, 1] - points[origin, 1]) * normal_y
        a = b
    share = 1 / twice_area
    return share * u_x, share * u_y, share * v_x, share * v_y, twice_area / 2


@kernel
def _mean_strains(start: int, stop: int, cells: Cells, displacement: Floats, strain: Floats) -> None:
    for cell in range(start, stop):
        u_x, u_y, v_x, v_y, _ = mean_gradient(cells, cell, displacement)
        strain[cell, 0], strain[cell, 1], strain[cell, 2] = u_x, v_y, u_y + v_x


def mean_strains(cells: Cells, displacement: Floats) -> Floats:
    """(n_cells, 3)."""
    strain = np.empty((len(cells.offsets) - 1, 3))
    in_parallel(_mean_strains, len(strain), cells, displacement, strain)
    return strain


def mean_curls(cells: Cells, displacement: Floats) -> Floats:
    """∂v/∂x − ∂u/∂y of each cell, which is twice a small rotation. It is the divergence of (v, −u)."""
    return mean_strains(cells, np.ascontiguousarray(displacement[:, ::-1] * [1, -1]))[:, :2].sum(axis=1)
