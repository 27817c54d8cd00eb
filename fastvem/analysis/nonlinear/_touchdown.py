"""Ends a step where two surfaces first touch. Otherwise their motion while apart would count as a slide."""

import math

from fastvem.assembly.contact._term import Contacts

_LEAST_ZONE = 5  # in path tolerances of its pair's force
_PROBE = 1e-3  # of a step: the one that finds how fast the gaps close. A loose body crosses its gap in it
_LEAST_STEP = 1e-9  # of a leg


class TouchdownSearch:
    """Along one leg. Lengths and times are shares of it."""

    def __init__(self, contacts: Contacts, tolerance: float, *, is_from_rest: bool) -> None:
        self._contacts = contacts
        self._tolerance = tolerance
        self._force = 0.0  # of the new zones, at the end of the longest step that was refused
        self._touching_at = math.inf  # the end of the shortest
        self._is_given_up = False
        self.touched_at = 0.0 if is_from_rest else None  # the start of the step with the last touchdown

    def give_up(self) -> None:
        """Accepts the next touchdown as it is. Loose rubber may have no stable state under a very small force."""
        self._is_given_up = True

    def shorter_step(self, start: float, length: float, last_length: float | None) -> float | None:
        """The length to try in place of the step that was just solved, if that has passed a touchdown by too much."""
        contacts = self._contacts
        if not (points := contacts.new_zones(_LEAST_ZONE * self._tolerance)).any():
            if start + length >= self._touching_at:
                self._force, self._touching_at = 0.0, math.inf
            return None
        force = float(contacts.trial.normal_forces[points].sum())
        self._force = max(self._force, force)
        is_at_end = force <= self._tolerance * self._force
        is_at_start = contacts.force_of_gap(points) <= self._tolerance * self._force
        if is_at_end or is_at_start or self._is_given_up or length < _LEAST_STEP:
            self._is_given_up = False
            contacts.has_just_touched = points & is_at_end
            self._force, self._touching_at, self.touched_at = 0.0, math.inf, start
            return None
        self._touching_at = min(self._touching_at, start + length)
        room = self._touching_at - start
        if last_length is None:
            return _PROBE * room
        predicted = last_length * contacts.steps_to_close(points)
        return predicted if _LEAST_STEP < predicted < (1 - _PROBE**2) * room else room / 2
