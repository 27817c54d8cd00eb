"""Divides a discrete model among ranks, along the space-filling curve. One process has a single share."""

from typing import NamedTuple

import numpy as np

from fastvem._types import Flags, Floats, Ints
from fastvem.assembly._assembler import Plan
from fastvem.assembly._constraints import Constraints
from fastvem.assembly._loads import Loading
from fastvem.assembly._model import DiscreteModel
from fastvem.assembly._springs import Springs
from fastvem.assembly._unknowns import Unknowns
from fastvem.element._cell_materials import CellMaterials
from fastvem.element._elements import ElementPlan
from fastvem.element._higher_elements import HigherPlan
from fastvem.mesh._topology import Cells
from fastvem.runtime._ranks import share_of_range


class Share(NamedTuple):
    """Some cells, with all that acts on them, in their own numbering of nodes."""

    nodes_of_elements: Cells
    plan: Plan
    materials: CellMaterials  # of the elements
    constraints: Constraints
    springs: Springs
    loadings: tuple[Loading, ...]  # the force on a node is in one share only

    @property
    def outlines(self) -> Cells:
        return self.plan.elements.rims if isinstance(self.plan, HigherPlan) else self.nodes_of_elements


class PlacedShare(NamedTuple):
    """A share, and where it lies in the whole."""

    share: Share
    numbers: Ints  # of its nodes
    owned_positions: Floats  # of the nodes whose rows this rank stores


def undivided(model: DiscreteModel) -> Share:
    supports = model.supports
    return Share(
        model.unknowns.of_elements,
        model.plan,
        model.element_materials,
        supports.constraints,
        supports.springs,
        model.loadings,
    )


def _restricted(cells: Cells, own: slice) -> tuple[Cells, Ints]:
    """Those cells on just the points that they use, and the former number of each such point."""
    corners = cells.connectivity[cells.offsets[own.start] : cells.offsets[own.stop]]
    is_used = np.zeros(len(cells.points), bool)
    is_used[corners] = True
    new_numbers = np.cumsum(is_used, dtype=np.int32) - 1
    offsets = cells.offsets[own.start : own.stop + 1] - cells.offsets[own.start]
    return Cells(cells.points[is_used], offsets, new_numbers[corners].view(np.uint32)), np.flatnonzero(is_used)


def _first_row(unknowns: Unknowns, cell: int) -> int:
    """Cells are sorted by their lowest point, so those points also divide the rows."""
    layout = unknowns.layout
    if cell == len(layout.areas):
        return len(unknowns.positions)
    lowest = layout.cells.connectivity[layout.cells.offsets[cell] : layout.cells.offsets[cell + 1]].min()
    return int(unknowns.at_points(layout.point_order[[lowest]])[0])


def share_of(model: DiscreteModel, rank: int, ranks: int) -> PlacedShare:
    unknowns, held, springs = model.unknowns, model.supports.constraints, model.supports.springs
    own = elements = share_of_range(model.mesh.n_cells, rank, ranks)
    if unknowns.higher is not None:
        elements = slice(*np.searchsorted(unknowns.higher.parents, [own.start, own.stop]).tolist())
    nodes_of_elements, numbers = _restricted(unknowns.of_elements, elements)

    def are_own(cells: Ints) -> Flags:
        return (own.start <= cells) & (cells < own.stop)

    is_held_here = np.isin(held.nodes, numbers, kind="table")
    constraints = Constraints(
        np.searchsorted(numbers, held.nodes[is_held_here]), held.free[is_held_here], held.values[is_held_here]
    )
    is_carried = are_own(unknowns.layout.sides_of(unknowns.user_numbers[springs.ends]).max(axis=1))
    own_nodes = np.searchsorted(numbers, springs.nodes[is_carried])
    carried = Springs(
        own_nodes, springs.stiffness[is_carried], springs.directions[is_carried], springs.reach[is_carried]
    )
    is_loaded_here = are_own(unknowns.cells_at(numbers))[:, None]
    loadings = tuple(
        Loading(each.forces[numbers] * is_loaded_here, None if each.temperature is None else each.temperature[elements])
        for each in model.loadings
    )

    materials = model.element_materials.of_cells(elements)
    if isinstance(model.plan, HigherPlan):
        plan: Plan = HigherPlan(model.plan.elements.of_range(elements, nodes_of_elements), materials.moduli)
    else:
        plan = ElementPlan(nodes_of_elements, materials.moduli, model.plan.stabilized, model.plan.names[own])
    rows = slice(_first_row(unknowns, own.start), _first_row(unknowns, own.stop))
    share = Share(nodes_of_elements, plan, materials, constraints, carried, loadings)
    return PlacedShare(share, numbers, unknowns.positions[rows].copy())
