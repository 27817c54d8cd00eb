"""The energy error at orders 2 to 4, from the forces that the stress leaves out of balance.

All values are squares, per unit thickness.
"""

import numpy as np

from fastvem._types import Floats
from fastvem.assembly._loads import EdgeForces
from fastvem.element._polynomials import cubature, derivatives, in_chunks, rim_edges, values_at
from fastvem.results._estimate import mean_stiffness, thermal_gaps
from fastvem.results._higher_state import HigherState

# By order. Each term then gives about half the square of the true error, on smooth and on singular problems.
_ON_EDGES = {2: 0.145, 3: 0.088, 4: 0.077}
_INSIDE = {2: 0.0062, 3: 0.0037, 4: 0.0025}


def _inner_residuals(state: HigherState) -> Floats:
    """∫ |div σ + f|² over each element."""
    elements, body_force = state.elements, state.loading.body_force_terms
    by_x, by_y = derivatives(elements, state.fields.stress)
    divergence, squares = by_x[..., [0, 2]] + by_y[..., [2, 1]], []
    for chosen in in_chunks(np.arange(len(elements.parents))):
        rule = cubature(elements, chosen, elements.order + 1)
        residual = values_at(elements, divergence, rule.edges.owners, rule.positions)
        if body_force is not None:
            residual += values_at(elements, body_force, rule.edges.owners, rule.positions)
        squares.append(rule.sums(np.einsum("kg,kgc,kgc->k", rule.weights, residual, residual)))
    spread = state.loading.body_force_spread
    return np.abs(np.concatenate(squares)) + (0 if spread is None else state.fields.areas * spread**2)


def _edge_residuals(state: HigherState, stiffness: Floats) -> Floats:
    """Σ over each element's edges of ∫ |t|² / the stiffness of both sides, where t is the traction out of balance."""
    unknowns, supports, thickness = state.model.unknowns, state.model.supports, state.materials.thickness
    rule, (offsets, owners, nodes) = unknowns.edge_rule, rim_edges(state.elements, np.arange(len(stiffness)))
    positions, tangents = rule.along(unknowns.positions[nodes], rule.gauss_places[None])
    stress = values_at(state.elements, state.fields.stress, owners, positions)
    tractions = stress[..., [0, 2]] * tangents[..., 1:] - stress[..., [2, 1]] * tangents[..., :1]
    carried = (rule.shapes(rule.gauss_places[None]) * rule.gauss_weights) @ tractions

    # An edge goes by its first inner node, and its nodes from its lower end.
    names, firsts, own = np.unique(nodes[:, 1:-1].min(axis=1), return_index=True, return_inverse=True)
    left_over, unresolved = np.zeros((len(names), *carried.shape[1:])), np.zeros(len(names))
    of_stress = EdgeForces(nodes, -thickness * carried, np.zeros(len(nodes)))
    springs = supports.springs
    bedding = EdgeForces(springs.nodes, springs.forces(state.outcome.displacement), np.zeros(len(springs.nodes)))
    for on, forces, beyond in [of_stress, bedding, *state.loading.edge_loads]:
        edges = np.searchsorted(names, on[:, 1:-1].min(axis=1))
        np.add.at(left_over, edges, np.where(on[:, :1, None] < on[:, -1:, None], forces, forces[:, ::-1]) / thickness)
        np.add.at(unresolved, edges, beyond / thickness**2)
    at_nodes = rule.inverse_overlap @ left_over

    held = np.flatnonzero(np.isin(names, supports.constraints.nodes))
    held_nodes = nodes[firsts[held]]
    held_nodes = np.where(held_nodes[:, :1] < held_nodes[:, -1:], held_nodes, held_nodes[:, ::-1])
    free = supports.constraints.free[np.searchsorted(supports.constraints.nodes, held_nodes)]
    at_nodes[held] = (free @ at_nodes[held, ..., None])[..., 0]

    lengths = np.linalg.norm(tangents[firsts], axis=2) @ rule.gauss_weights
    at_gauss_points = rule.shapes(rule.gauss_places[None])[0].T @ at_nodes
    squares = ((at_gauss_points**2).sum(axis=2) @ rule.gauss_weights + unresolved) / lengths
    for_each_side = squares / (np.bincount(own, stiffness[owners]) * np.bincount(own))
    return np.add.reduceat(for_each_side[own], offsets[:-1])


def residual_squares(state: HigherState) -> Floats:
    order, areas, stiffness = state.elements.order, state.fields.areas, mean_stiffness(state.element_materials)
    squares = _ON_EDGES[order] * np.sqrt(areas) * _edge_residuals(state, stiffness)
    squares += _INSIDE[order] * areas * _inner_residuals(state) / stiffness
    if state.loading.temperature_spread is not None:
        squares += thermal_gaps(areas, state.element_materials, state.loading.temperature_spread)
    return state.cell_sums(squares)
