"""A contact on one mesh, and its state in a solve. Vectors are complex."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from fastvem._types import Complexes, Flags, Floats, Ints
from fastvem.assembly.contact._points import ContactPoints, Side
from fastvem.element._space import Space
from fastvem.mesh.curves._surface import Places


class Gaps(NamedTuple):
    """The geometry at each contact point."""

    sizes: Floats  # negative in an overlap
    normals: Complexes  # along which the pressure pushes the slave
    curvatures: Floats  # the rate at which those turn as a point slides
    segments: Ints  # of the foot on the other side
    shares: Floats
    is_facing: Flags  # a point that faces nothing has no force

    @property
    def tangents(self) -> Complexes:
        """They run along the slave's edges."""
        return -1j * self.normals

    @property
    def feet(self) -> Places:
        return Places(self.segments, self.shares)


class ContactState(NamedTuple):
    """At each contact point. Forces act on the slave."""

    gaps: Gaps
    relative: Complexes  # the slave's displacement less that of the other side
    offsets: Complexes  # the displacement of an obstacle
    forces: Complexes
    holding: Complexes  # further forces, which keep a frictionless body from drifting
    is_closed: Flags
    directions: Ints  # of a slip, as ±1; or 0
    slips: Floats  # along the whole path

    @property
    def total_forces(self) -> Complexes:
        return self.forces + self.holding

    @property
    def normal_forces(self) -> Floats:
        return (self.forces * self.gaps.normals.conj()).real.clip(0)

    @property
    def shear_forces(self) -> Floats:
        return (self.forces * self.gaps.tangents.conj()).real

    def rows(self, chosen: slice) -> "ContactState":
        gaps, *others = self
        return ContactState(Gaps._make(each[chosen] for each in gaps), *(each[chosen] for each in others))  # type: ignore[arg-type]


def joined_gaps(gaps: Iterable[Gaps]) -> Gaps:
    return Gaps._make(map(np.concatenate, zip(*gaps, strict=True)))


def joined_states(states: Iterable[ContactState]) -> ContactState:
    gaps, *others = zip(*states, strict=True)
    return ContactState(joined_gaps(gaps), *map(np.concatenate, others))


@dataclass(frozen=True)
class ContactPair(ABC):
    """An argument that the user has left out is NaN, so that a load case keeps the problem's value."""

    sides: tuple[Side, ...]  # the slave, and any master
    points: ContactPoints
    stated_friction: float

    @property
    def friction(self) -> float:
        return float(np.nan_to_num(self.stated_friction))

    @property
    def label(self) -> str:
        return self.sides[0].face.label

    @property
    def closure(self) -> float:
        """What is taken from each gap of the shapes."""
        return 0.0

    @property
    @abstractmethod
    def key(self) -> Hashable:
        """It is the same for the same contact in another load case."""

    @property
    @abstractmethod
    def described(self) -> str: ...

    @abstractmethod
    def overridden_by(self, other: Any) -> Self: ...

    @abstractmethod
    def search(self, relative: Complexes, normals: Complexes, before: ContactState | None) -> Gaps:
        """Finds what each point faces. `normals` are those of the slave."""

    @abstractmethod
    def gaps_at(self, relative: Complexes, former: Gaps) -> Gaps:
        """Each point goes on facing the same smooth part of the other side."""

    @abstractmethod
    def penetrations(self, space: Space, displacement: Floats, state: ContactState, is_large: bool) -> Floats:
        """The deepest on each edge of the slave. There is none at the contact points, but may be between them."""


class PairResult(NamedTuple):
    pair: ContactPair
    state: ContactState
    is_held: Flags  # the points that supports, or a crack's tip, leave no motion across the surface


def merged(pairs: Iterable[ContactPair]) -> tuple[ContactPair, ...]:
    """A later statement of a contact overrides an earlier one."""
    by_key: dict[Hashable, ContactPair] = {}
    for pair in pairs:
        by_key[pair.key] = by_key[pair.key].overridden_by(pair) if pair.key in by_key else pair
    return tuple(by_key.values())


def later_or_earlier(earlier: Any, later: Any) -> Any:
    return np.where(np.isnan(later), earlier, later)
