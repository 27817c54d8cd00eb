"""Gives the opposite sides of a periodic cell the same points."""

import numpy as np

from fastvem._errors import MeshError, place
from fastvem._types import Flags, Floats, Ints
from fastvem.meshing._chords import Chords, Cuts
from fastvem.meshing._outline import Outline
from fastvem.meshing._spacing import SHORTEST_EDGE, merged

_MATCH = 10  # tolerances


class _Side:
    """The stretches on one side of the cell, in rising order along it."""

    def __init__(self, outline: Outline, axis: int, is_high: bool) -> None:
        network, self._axis = outline.network, axis
        self._network, self.level = network, outline.bounds[axis + 2 * is_high]
        ends = network.joints[network.ends]
        is_on_side = (np.abs(ends[..., axis] - self.level) <= network.tolerance).all(axis=1)
        stretches = np.flatnonzero(is_on_side & ~network.curves.are_bent(network.which))
        if not len(stretches):
            raise MeshError(
                f"a periodic domain must be a rectangle, but has no straight side at {'xy'[axis]} = {self.level:.10g}"
            )
        self.stretches = stretches[np.argsort(ends[stretches, :, 1 - axis].min(axis=1))]
        self.ends = ends[self.stretches, :, 1 - axis]
        self.joints = np.unique(self.ends)

    def _rows_at(self, places: Floats) -> Ints:
        return np.maximum(np.searchsorted(self.ends.min(axis=1), places, "right") - 1, 0)

    def check_covers(self, other: "_Side") -> None:
        breaks = np.unique([*self.joints, *other.joints])
        middles = ((breaks[1:] + breaks[:-1]) / 2)[np.diff(breaks) > _MATCH * self._network.tolerance]
        if len(unmatched := middles[other._covers(middles) & ~self._covers(middles)]):
            point = np.insert(unmatched[:1], self._axis, other.level)
            raise MeshError(f"the domain is not periodic: its side at {place(point)} has no side opposite")

    def _covers(self, places: Floats) -> Flags:
        ends = self.ends[self._rows_at(places)]
        return (ends.min(axis=1) < places) & (places < ends.max(axis=1))

    def points(self, cuts: Cuts) -> tuple[Floats, Floats, Flags]:
        """Their places along the side, how near another may come, and which are joints."""
        network, is_own = self._network, np.isin(cuts.stretches, self.stretches)
        at_cuts = network.curves.at(network.which[cuts.stretches[is_own]], cuts.t[is_own])[0][:, 1 - self._axis]
        places = np.sort(np.append(at_cuts, self.joints))
        return places, SHORTEST_EDGE * np.gradient(places), np.isin(places, self.joints)

    def cuts_at(self, places: Floats) -> Cuts:
        """Those that are not joints already."""
        places = places[_distances_to(self.joints, places) > _MATCH * self._network.tolerance]
        rows = self._rows_at(places)
        shares = (places - self.ends[rows, 0]) / (self.ends[rows, 1] - self.ends[rows, 0])
        low, high = self._network.reach[self.stretches[rows]].T
        return Cuts(self.stretches[rows], low + shares * (high - low))


def _distances_to(rising: Floats, places: Floats) -> Floats:
    above = np.searchsorted(rising, places).clip(1, len(rising) - 1)
    return np.minimum(np.abs(rising[above] - places), np.abs(rising[above - 1] - places))


class PeriodicSides:
    def __init__(self, outline: Outline) -> None:
        self._network = outline.network
        self._pairs = [(_Side(outline, axis, False), _Side(outline, axis, True)) for axis in range(2)]
        for low, high in self._pairs:
            low.check_covers(high)
            high.check_covers(low)

    def matched(self, cuts: Cuts) -> Cuts:
        """Both sides get the joints and the cuts of both."""
        for low, high in self._pairs:
            places, reaches, are_joints = zip(low.points(cuts), high.points(cuts), strict=True)
            shared = merged(np.concatenate(places), np.concatenate(reaches), np.concatenate(are_joints))
            is_elsewhere = ~np.isin(cuts.stretches, [*low.stretches, *high.stretches])
            cuts = Cuts(cuts.stretches[is_elsewhere], cuts.t[is_elsewhere])
            for side, opposite in (low, high), (high, low):
                cuts = cuts.joined(side.cuts_at(np.append(shared, opposite.joints)))
        return cuts

    def make_exact(self, chords: Chords) -> None:
        """Opposite points get the same coordinate to the last bit."""
        for axis, sides in enumerate(self._pairs):
            low, high = (np.unique(chords.ends[np.isin(chords.stretches, side.stretches)]) for side in sides)
            along = chords.points[:, 1 - axis]
            low, high = low[np.argsort(along[low])], high[np.argsort(along[high])]
            if len(low) != len(high):
                at = place(chords.points[low[np.diff(along[low]).argmin()]])
                raise MeshError(f"the sides of the periodic domain cannot be matched near {at}: points lie too close")
            is_low_joint = low < len(self._network.joints)
            along[low] = along[high] = np.where(is_low_joint, along[low], along[high])
