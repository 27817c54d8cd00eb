"""The energy error of each cell, estimated without an exact solution. All values are squares, per unit thickness."""

import math

import numpy as np

from fastvem._types import Floats, Ints
from fastvem.assembly._constraints import Constraints
from fastvem.assembly._loads import EdgeForces, Loading
from fastvem.assembly._supports import Supports
from fastvem.assembly._ties import Links
from fastvem.element._cell_materials import CellMaterials
from fastvem.element._gaps import LinearStrains, gap_squares
from fastvem.element._stiffness import Moduli
from fastvem.mesh._layout import Layout
from fastvem.mesh._normals import edge_normals
from fastvem.mesh._topology import Cells, edge_keys, edges_from
from fastvem.results._state import State
from fastvem.runtime._arrays import row_of_entries, take_rows
from fastvem.runtime._jit import kernel
from fastvem.runtime._pages import paged_zeros
from fastvem.runtime._threads import in_parallel

_JUMP_SHARE = 0.15  # brings the estimate to about the true error of linear triangles in bending


@kernel
def _fit_linear(
    start: int, stop: int, cells: Cells, at_corners: Floats, compliances: Moduli, factors: Floats, out: LinearStrains
) -> None:
    """The strain of stresses at the corners: its mean over the vertices, and the mean gradient of its interpolant."""
    points, offsets, connectivity = cells
    for cell in range(start, stop):
        first, end, terms = offsets[cell], offsets[cell + 1], out.terms[cell]
        before, here, origin = connectivity[end - 1], connectivity[first], connectivity[first]
        sum_x = sum_y = twice_area = 0.0
        for corner in range(first, end):
            after = connectivity[np.uint64(corner + 1 if corner + 1 < end else first)]
            normal_x, normal_y = points[after, 1] - points[before, 1], points[before, 0] - points[after, 0]
            x, y = points[here, 0] - points[origin, 0], points[here, 1] - points[origin, 1]
            sum_x, sum_y, twice_area = sum_x + x, sum_y + y, twice_area + x * normal_x
            for r in range(3):
                rise = at_corners[np.uint64(corner), r] - at_corners[np.uint64(first), r]
                terms[0, r] += at_corners[np.uint64(corner), r]
                terms[1, r] += rise * normal_x
                terms[2, r] += rise * normal_y
            before, here = here, after
        out.centres[cell, 0] = points[origin, 0] + sum_x / (end - first)
        out.centres[cell, 1] = points[origin, 1] + sum_y / (end - first)
        S = compliances.table[compliances.of_cell[cell], 0]
        for term in range(3):
            share = 1 / (factors[cell] * (twice_area if term else end - first))
            xx, yy, xy = share * terms[term, 0], share * terms[term, 1], share * terms[term, 2]
            for r in range(3):
                terms[term, r] = S[r, 0] * xx + S[r, 1] * yy + S[r, 2] * xy


def _recovery_gaps(state: State) -> Floats:
    """The recovered stress, projected to linear, less the solution's own.

    A thin cell's own slope is left out of the recovered stress: nothing confirms it, so it counts as error.
    """
    cells, materials, (at_corners, thin, own_slopes) = state.layout.cells, state.materials, state.recovered
    if len(thin):
        at_corners = at_corners.copy()
        at_corners[take_rows(cells.offsets, thin)[1]] -= own_slopes
    count, compliances = len(materials.index), Moduli(np.linalg.inv(materials.table[:, :1]), materials.index)
    linear = LinearStrains(np.empty((count, 2)), paged_zeros(count, 3, 3))
    in_parallel(_fit_linear, count, cells, at_corners, compliances, materials.factors, linear)
    if state.free_strain is not None:
        linear.terms[:, 0] += state.free_strain
    squares = gap_squares(state.plan.elements, state.plan.moduli, state.displacement, linear)
    return np.abs(squares) * materials.factors / materials.greatest_thickness


def thermal_gaps(areas: Floats, materials: CellMaterials, spread: Floats) -> Floats:
    """The thermal stress that each element's own temperature leaves out."""
    strain = materials.thermal_strain(spread)
    return areas * materials.relative_thickness * (materials.stress(strain) * strain).sum(axis=1)


def mean_stiffness(materials: CellMaterials) -> Floats:
    """A harmonic mean, which stays finite as a material becomes incompressible."""
    return (3 / np.trace(np.linalg.inv(materials.C), axis1=1, axis2=2))[materials.index] * materials.factors


def _applied(edges: Ints, loads: list[EdgeForces]) -> EdgeForces:
    """The sum of all edge loads on these edges."""
    keys, slot = np.unique(edge_keys(edges), return_inverse=True)
    totals, unresolved = np.zeros((len(keys), 2, 2)), np.zeros(len(keys))
    for load in loads:
        at = np.minimum(np.searchsorted(keys, edge_keys(load.nodes)), len(keys) - 1)
        found = keys[at] == edge_keys(load.nodes)
        np.add.at(totals, at[found], _lower_point_first(load.nodes, load.forces)[found])
        np.add.at(unresolved, at[found], load.unresolved[found])
    return EdgeForces(edges, _lower_point_first(edges, totals[slot]), unresolved[slot])


def _lower_point_first(edges: Ints, at_ends: Floats) -> Floats:
    return np.where((edges[:, 0] < edges[:, 1])[:, None, None], at_ends, at_ends[:, ::-1])


def _free_directions(edges: Ints, constraints: Constraints, n_points: int) -> Floats:
    """(k, 2, 2). An edge is held only if both of its ends are."""
    slots = np.full(n_points, -1)
    slots[constraints.nodes] = np.arange(len(constraints.nodes))
    is_held = (slots[edges] >= 0).all(axis=1)
    free = np.tile(np.eye(2), (len(edges), 1, 1))
    free[is_held] = constraints.free[slots[edges[is_held]]].mean(axis=1)
    return free


def _across_periodic(layout: Layout, links: Links, edges: Ints) -> Ints:
    """The cell on the opposite side of each edge, or -1."""
    keys, opposite = edge_keys(np.append(links.first, links.second, 0)), np.append(links.second, links.first, 0)
    across, order, is_periodic = np.full(len(edges), -1), np.argsort(keys), np.isin(edge_keys(edges), keys)
    rows = order[np.searchsorted(keys[order], edge_keys(edges[is_periodic]))]
    across[is_periodic] = layout.sides_of(layout.point_order[opposite[rows]]).max(axis=1)
    return across


def _imbalances(
    layout: Layout,
    materials: CellMaterials,
    chosen: Ints,
    stress: Floats,
    supports: Supports,
    loading: Loading,
    spring_forces: EdgeForces,
) -> Floats:
    """For cells that have too few like neighbours to compare with: the loads that their mean stress does not carry."""
    cells = layout.cells
    offsets, corners = take_rows(cells.offsets, chosen)
    rows = row_of_entries(offsets)
    edges = edges_from(cells.offsets, cells.connectivity, corners).astype(np.int64)
    own, across = chosen[rows], np.maximum(layout.neighbours[corners], _across_periodic(layout, supports.links, edges))
    normals, has_neighbour = edge_normals(cells.points, edges), across >= 0
    lengths = np.hypot(*normals.T)

    thickness, stress = materials.greatest_thickness, stress * materials.relative_thickness[:, None]
    jump = stress[own] - has_neighbour[:, None] * stress[across]
    carried = jump[:, [0, 2]] * normals[:, :1] + jump[:, [2, 1]] * normals[:, 1:]
    applied = _applied(edges, [*loading.edge_loads, spring_forces])
    left_over = applied.forces / thickness - carried[:, None] / 2
    first, second = np.moveaxis(left_over @ _free_directions(edges, supports.constraints, len(cells.points)), 1, 0)
    traction_squares = 4 * (first**2 - first * second + second**2).sum(axis=1) / lengths  # ∫ t·t, for a linear t
    traction_squares += applied.unresolved / (thickness**2 * lengths)

    # The stiffer side takes up a jump, so a void beside a solid adds little.
    stiffness = mean_stiffness(materials) * materials.relative_thickness
    both_sides = stiffness[own] + has_neighbour * stiffness[across]
    squares = _JUMP_SHARE * np.sqrt(layout.areas[chosen]) * np.bincount(rows, traction_squares / both_sides)
    if loading.body_forces is not None:
        # A bar of length h under its weight f has an error of (f h)² / 12 E in each unit of area.
        weights = np.hypot(*loading.body_forces[chosen].T) / (thickness * layout.areas[chosen])
        if loading.body_force_spread is not None:
            weights = np.hypot(weights, loading.body_force_spread[chosen] * materials.relative_thickness[chosen])
        longest = np.maximum.reduceat(lengths, offsets[:-1])
        squares += layout.areas[chosen] * weights**2 * longest**2 / (12 * stiffness[chosen])
    return squares


def estimated_squares(state: State) -> Floats:
    layout, materials, loading, thin = state.layout, state.materials, state.loading, state.recovered.thin_cells
    squares = _recovery_gaps(state)
    if state.plan.stabilized:
        # What the stabilization stores is no stress of the solution's, and it is most where cells lock.
        of_means = layout.areas * (materials.stress(state.stress, inverse=True) * state.stress).sum(axis=1)
        squares = np.maximum(
            squares, (2 * state.plane_energies - materials.thickness * of_means) / materials.greatest_thickness
        )
    if loading.temperature_spread is not None:
        squares = np.maximum(squares, thermal_gaps(layout.areas, materials, loading.temperature_spread))
    if len(thin):
        supports, springs = state.model.supports, state.model.supports.springs
        bedding = EdgeForces(springs.nodes, springs.forces(state.outcome.displacement), np.zeros(len(springs.nodes)))
        squares[thin] += _imbalances(layout, materials, thin, state.stress, supports, loading, bedding)
    return squares


def relative_to_energy(state: State, estimate: float) -> float:
    """An estimate that rounding could have made counts as 0, unless the solver has found the stresses uncertain."""
    materials = state.materials
    moduli = materials.factors * materials.C.max(axis=(1, 2))[materials.index]
    rounding = np.finfo(float).eps * np.abs(state.displacement).max() * np.sqrt(moduli.sum())
    if state.outcome.is_uncertain:
        estimate = max(estimate, rounding)
    elif estimate <= 10 * state.model.unknowns.order**2 * rounding:
        return 0.0
    norm = math.sqrt(2 * state.energies.sum() / materials.greatest_thickness)
    return estimate / norm if norm else math.inf
