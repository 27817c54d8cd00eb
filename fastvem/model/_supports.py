"""Records of the supports that the user stated. Selections are in the user's numbering."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastvem._errors import ModelError, listed
from fastvem._types import Floats, Ints
from fastvem.assembly._constraints import Holds
from fastvem.assembly._springs import Springs, edge_springs
from fastvem.assembly._supports import Supports, roller_holds
from fastvem.assembly._unknowns import Unknowns
from fastvem.mesh._covered import Covered
from fastvem.mesh._spans import Spans, positions_on
from fastvem.model._given import Given


@dataclass(frozen=True)
class Fix:
    """The displacement along `direction` is `value`."""

    label: str
    covered: Covered
    direction: Given
    value: Given

    def holds(self, unknowns: Unknowns) -> Holds:
        nodes, positions = unknowns.within(self.covered), unknowns.places_within(self.covered)
        directions = self.direction.at(positions)[: len(nodes)]
        lengths = np.hypot(*directions.T)
        if not lengths.all():
            without_direction = unknowns.user_numbers[nodes[lengths == 0]]
            raise ModelError(f"the roller's normal is zero at {listed('point', without_direction)}")
        return Holds(
            nodes, directions / lengths[:, None], unknowns.values_within(self.covered, self.value.at(positions))
        )


@dataclass(frozen=True)
class Roller:
    label: str
    edges: Ints


@dataclass(frozen=True)
class Foundation:
    label: str
    spans: Spans
    normal: Given
    tangential: Given

    def springs(self, unknowns: Unknowns, thickness: float) -> Springs:
        places = modulus_places(unknowns, self.spans)
        normal, tangential = self.normal.at(places), self.tangential.at(places)
        if (least := min(normal.min(), tangential.min())) < 0:
            raise ModelError(f"a foundation's modulus must not be negative, but is {least:g}")
        return edge_springs(unknowns, self.spans, thickness * normal, thickness * tangential)


Support = Fix | Roller | Foundation


def modulus_places(unknowns: Unknowns, spans: Spans) -> Floats:
    """(k, g, 2): the middle of each span at order 1, and its Gauss points at higher orders."""
    if unknowns.order > 1:
        return unknowns.samples_on(spans).positions
    return positions_on(unknowns.positions, unknowns.at_points(spans.edges), spans.places(np.array([0.5])))


def supports_of(records: Sequence[Support], unknowns: Unknowns, thickness: float) -> Supports:
    holds = [(each.label, each.holds(unknowns)) for each in records if isinstance(each, Fix)]
    rollers = [each for each in records if isinstance(each, Roller)]
    for roller, own in zip(rollers, roller_holds(unknowns, [each.edges for each in rollers]), strict=True):
        holds.append((roller.label, own))
    foundations = [(each.label, each.springs(unknowns, thickness)) for each in records if isinstance(each, Foundation)]
    return Supports(unknowns, tuple(holds), tuple(foundations))
