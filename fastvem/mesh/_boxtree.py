"""A tree of bounding boxes over items whose order already follows space.

Node 1 is the root, node k has the children 2k and 2k + 1, and the second half of the nodes are
leaves of LEAF consecutive items. A box is (x low, y low, x high, y high).
"""

import numpy as np

from fastvem._types import Floats
from fastvem.runtime._jit import kernel, step

LEAF = 8


@kernel
def _fill_tree(low: Floats, high: Floats, tree: Floats) -> None:
    leaves = len(tree) // 2
    for item in range(len(low)):
        node = leaves + item // LEAF
        for axis in range(2):
            tree[node, axis] = min(tree[node, axis], low[item, axis])
            tree[node, 2 + axis] = max(tree[node, 2 + axis], high[item, axis])
    for node in range(leaves - 1, 0, -1):
        for axis in range(2):
            tree[node, axis] = min(tree[2 * node, axis], tree[2 * node + 1, axis])
            tree[node, 2 + axis] = max(tree[2 * node, 2 + axis], tree[2 * node + 1, 2 + axis])


def box_tree(low: Floats, high: Floats) -> Floats:
    leaves = 1 << ((len(low) - 1) // LEAF).bit_length()
    tree = np.tile([np.inf, np.inf, -np.inf, -np.inf], (2 * leaves, 1))
    _fill_tree(low, high, tree)
    return tree


@step
def next_leaf(tree: Floats, previous: int, x0: float, y0: float, x1: float, y1: float) -> int:
    """The first item of the next leaf that meets a box, or -1. Begin with previous = -1."""
    leaves = len(tree) // 2
    node = 1 if previous < 0 else leaves + previous // LEAF
    visited = previous >= 0
    while True:
        if not visited and tree[node, 0] <= x1 and tree[node, 1] <= y1 and tree[node, 2] >= x0 and tree[node, 3] >= y0:
            if node >= leaves:
                return (node - leaves) * LEAF
            node *= 2
            continue
        visited = False
        while node & 1:
            node >>= 1
        if node == 0:
            return -1
        node += 1
