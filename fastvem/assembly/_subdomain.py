"""Divides a discrete model among MPI ranks, along the space-filling curve. One process has a single subdomain."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fastvem._types import Flags, Floats, Ints
from fastvem.assembly._constraints import Constraints
from fastvem.assembly._model import DiscreteModel
from fastvem.assembly._springs import Springs
from fastvem.assembly._system import on_unused, own_stiffness
from fastvem.assembly._terms import BlockTangent, joined_blocks
from fastvem.element._elements import Elements
from fastvem.element._space import Space
from fastvem.materials._cell_materials import CellMaterials
from fastvem.mesh._topology import Cells
from fastvem.runtime._arrays import row_of_entries, take_rows
from fastvem.runtime._ranks import share_of_range


class CaseLoads(NamedTuple):
    """What differs between load cases that have one matrix."""

    forces: Floats  # the force on a node is in one subdomain only
    values: Floats  # of the constraints
    free_strain: Floats | None  # at the centre of each element


class Subdomain(NamedTuple):
    """Some elements, with all that acts on them, in their own numbering of nodes."""

    elements: Elements
    materials: CellMaterials  # of the elements
    constraints: Constraints
    springs: Springs
    cases: tuple[CaseLoads, ...]


class PlacedSubdomain(NamedTuple):
    """A subdomain, and where it lies in the whole."""

    subdomain: Subdomain
    numbers: Ints  # of its nodes
    owned_positions: Floats  # of the nodes whose rows this rank stores


def undivided(models: Sequence[DiscreteModel]) -> Subdomain:
    """The models are load cases that have one matrix."""
    model = models[0]
    cases = tuple(
        CaseLoads(each.loading.forces, each.supports.constraints.values, each.loading.central_free_strain)
        for each in models
    )
    supports = model.supports
    return Subdomain(model.space.elements, model.element_materials, supports.constraints, supports.springs, cases)


def _renumbered(element_nodes: Cells, chosen: slice, constraints: Constraints) -> tuple[Cells, Ints]:
    """Some elements on just their nodes and the nodes that these follow, and the former number of each node."""
    points, offsets, connectivity = element_nodes
    corners = connectivity[offsets[chosen.start] : offsets[chosen.stop]]
    is_used = np.zeros(len(points), bool)
    is_used[corners] = True
    is_used[constraints.leaders_of(np.flatnonzero(is_used))] = True
    new_numbers = np.cumsum(is_used, dtype=np.int32) - 1
    offsets = offsets[chosen.start : chosen.stop + 1] - offsets[chosen.start]
    return Cells(points[is_used], offsets, new_numbers[corners].view(np.uint32)), np.flatnonzero(is_used)


def _first_row(space: Space, cell: int) -> int:
    """Cells are sorted by their lowest point, so those points also divide the rows."""
    layout = space.layout
    if cell == len(layout.areas):
        return len(space.positions)
    lowest = layout.cells.connectivity[layout.cells.offsets[cell] : layout.cells.offsets[cell + 1]].min()
    return int(space.at_points(layout.point_order[[lowest]])[0])


def subdomain_of(models: Sequence[DiscreteModel], rank: int, ranks: int) -> PlacedSubdomain:
    space = models[0].space
    elements, materials, constraints, springs, cases = undivided(models)
    cells = share_of_range(space.mesh.n_cells, rank, ranks)
    parents = np.arange(space.mesh.n_cells)[space.parents]
    chosen = slice(*np.searchsorted(parents, [cells.start, cells.stop]).tolist())
    element_nodes, numbers = _renumbered(elements.nodes, chosen, constraints)

    def are_here(others: Ints) -> Flags:
        return (cells.start <= others) & (others < cells.stop)

    springs = springs.rows(are_here(space.layout.sides_of(space.user_numbers[springs.ends]).max(axis=1)))
    springs = springs._replace(nodes=np.searchsorted(numbers, springs.nodes))
    is_loaded_here = are_here(space.cells_at(numbers))[:, None]
    is_held_here = np.isin(constraints.nodes, numbers)
    cases = tuple(
        CaseLoads(forces[numbers] * is_loaded_here, values[is_held_here], None if free is None else free[chosen])
        for forces, values, free in cases
    )
    elements = elements.restricted(chosen, element_nodes)
    subdomain = Subdomain(
        elements, materials.between(chosen.start, chosen.stop), constraints.among(numbers), springs, cases
    )
    rows = slice(_first_row(space, cells.start), _first_row(space, cells.stop))
    return PlacedSubdomain(subdomain, numbers, space.positions[rows].copy())


def _transposed_product(term: BlockTangent, constraints: Constraints) -> BlockTangent:
    """(Tᵀ K)ᵀ, so twice gives Tᵀ K T."""
    rows, columns, blocks = term
    is_held = np.isin(rows, constraints.nodes)
    offsets, entries = take_rows(constraints.T.indptr, np.searchsorted(constraints.nodes, rows[is_held]))
    sources = np.flatnonzero(is_held)[row_of_entries(offsets)]
    blocks = blocks.swapaxes(1, 2)
    led = (
        columns[sources],
        constraints.nodes[constraints.T.indices[entries]],
        blocks[sources] @ constraints.T.data[entries],
    )
    return joined_blocks([BlockTangent(columns[~is_held], rows[~is_held], blocks[~is_held]), BlockTangent(*led)])


def constrained_blocks(term: BlockTangent, constraints: Constraints) -> list[BlockTangent]:
    """Terms that add up to the matrix of a ConstrainedSystem. Their pattern depends only on those of K and T.

    All is in the numbering of the whole model, so a node may follow one that is in no element of this rank.
    """
    rows, columns, blocks = term
    is_changed = np.isin(rows, constraints.nodes) | np.isin(columns, constraints.nodes)
    kept, changed = (BlockTangent._make(each[chosen] for each in term) for chosen in (~is_changed, is_changed))
    is_diagonal = is_changed & (rows == columns)
    nodes = rows[is_diagonal]
    unused = on_unused(constraints.diagonal_blocks[np.searchsorted(constraints.nodes, nodes)])
    added = BlockTangent(nodes, nodes, own_stiffness(blocks[is_diagonal].diagonal(axis1=1, axis2=2)) * unused)
    return [kept, _transposed_product(_transposed_product(changed, constraints), constraints), added]
