"""The contact forces on a crack's faces, as the interaction integral needs them."""

from typing import NamedTuple

import numpy as np

from fastvem.assembly._loads import EdgeForces
from fastvem.mesh._edge_table import are_among
from fastvem.mesh.curves._curves import as_complex
from fastvem.results.cracks._integration_domains import IntegrationDomain
from fastvem.results.fields._state import State

_SMOOTHED = 0.5  # of the geometric mean of the tip's edge and the domain's radius
_RING = 3  # times that


class Closure(NamedTuple):
    forces: list[EdgeForces]
    is_closed: bool  # at the tip


def closure_at(state: State, domain: IntegrationDomain) -> Closure:
    """Near a closed tip, the tractions are replaced by those a little further away.

    The exact ones are smooth. The computed ones oscillate with the elements' error in the singular field of mode II,
    and the integral weighs them by 1 / √r. That would leave the same error on every mesh.
    """
    rule, tip = state.space.edge_rule, complex(*state.layout.cells.points[domain.point])
    even = rule.uniform_forces
    faces = state.layout.point_order[domain.faces]
    forces, is_closed = [], False
    for contact in state.contacts:
        surface = contact.pair.sides[0].face.surface
        distances = np.abs(surface.ends.mean(axis=1) - tip)
        if distances.min() > surface.lengths[distances.argmin()]:
            forces += contact.edge_forces
            continue
        radius = max(_SMOOTHED * np.sqrt(2 * distances.min() * domain.radius), 2 * distances.min())
        is_near = np.abs(contact.points.positions - tip) < _RING * radius
        if not (
            is_near.any() and np.average(contact.is_loaded[is_near], weights=contact.points.lengths[is_near]) > 0.5
        ):
            forces += contact.edge_forces
            continue
        is_closed = True
        for side, of_side in zip(contact.pair.sides, contact.edge_forces, strict=True):
            lengths = side.face.surface.lengths
            distances = np.abs(as_complex(state.space.positions[side.nodes]).mean(axis=1) - tip)
            distances[~are_among(side.face.edges, faces)] = np.inf
            is_inner = distances < radius
            smoothed = of_side.forces.copy()
            if (in_ring := ~is_inner & (distances < _RING * radius)).any():
                traction = smoothed[in_ring].sum(axis=(0, 1)) / lengths[in_ring].sum()
                smoothed[is_inner] = (lengths[is_inner, None] * even)[..., None] * traction
            forces.append(of_side._replace(forces=smoothed))
    return Closure(forces, is_closed)
