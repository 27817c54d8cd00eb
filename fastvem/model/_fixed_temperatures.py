"""What sets a fixed temperature apart from a fixed displacement."""

import numpy as np

from fastvem._errors import ModelError, place
from fastvem._types import Ints, Where
from fastvem.assembly._constraints import DirichletConditions, joined
from fastvem.element._space import Space
from fastvem.mesh.selection._covered import Covered
from fastvem.mesh.selection._select import described
from fastvem.model._axisymmetry import are_edges_on_axis, refuse

_SAME = 1e-9  # of the greatest fixed temperature
_NEGLIGIBLE_JUMP = 1e-4  # of their range, as from a rounded formula

Labelled = list[tuple[str, DirichletConditions]]


def off_the_axis(space: Space, covered: Covered, where: Where) -> Covered:
    """The axis is a side of the mesh, but no surface of the body. A region keeps its points there."""
    if len(covered.cells):
        return covered
    on_axis = are_edges_on_axis(space.mesh, covered.edges)
    edges = covered.edges[~on_axis]
    points = np.setdiff1d(covered.points, np.setdiff1d(covered.edges[on_axis], edges))
    if not len(points):
        refuse(f"a fixed temperature on {described(where)}", "it lies on the axis, and so has no area")
    return covered._replace(points=points, edges=edges)


def with_means_at_jumps(space: Space, labelled: Labelled) -> tuple[Labelled, Ints]:
    """Where two sides of different temperatures meet, their point gets the mean. Also returns those nodes."""
    rows = joined([conditions for _, conditions in labelled])
    nodes, slots = np.unique(rows.nodes, return_inverse=True)
    least, greatest = np.full(len(nodes), np.inf), np.full(len(nodes), -np.inf)
    np.minimum.at(least, slots, rows.values)
    np.maximum.at(greatest, slots, rows.values)
    differs = greatest - least > _SAME * np.abs(rows.values).max(initial=0)
    if not differs.any():
        return labelled, nodes[:0]
    means = (least + greatest) / 2
    labelled = [(label, each._replace(values=means[np.searchsorted(nodes, each.nodes)])) for label, each in labelled]
    return labelled, nodes[differs & (greatest - least > _NEGLIGIBLE_JUMP * np.ptp(rows.values))]


def refuse_overlap(space: Space, pair: Labelled, shared_edges: Ints) -> None:
    """Two fixed temperatures may differ at a point, but not along an edge that both have."""
    nodes = space.on_edges(shared_edges)
    if (is_refused := np.isin(nodes, with_means_at_jumps(space, pair)[1]).any(axis=1)).any():
        where = place(space.positions[nodes[is_refused.argmax()]].mean(axis=0))
        raise ModelError(f"{pair[0][0]!r} and {pair[1][0]!r} fix different temperatures on the same edge, at {where}")
