"""Parts and their instances in an Abaqus deck."""

from typing import NamedTuple

import numpy as np

from fastvem._types import Floats
from fastvem.io._abaqus_deck import Card
from fastvem.io._text import number


class Placed(NamedTuple):
    card: Card
    scope: str  # the name of its instance, or "" outside any
    instance: Card | None


class _Part(NamedTuple):
    name: str
    cards: list[Card]


def placement_of(instance: Card | None) -> Floats:
    """Rows 0 to 2 turn a row of coordinates and row 3 is added: an instance moves, then turns about an axis."""
    placement = np.eye(4, 3)
    if instance is None:
        return placement
    for words in instance.data:
        values = np.array([number(word) for word in words], float)
        if len(values) not in (2, 3, 7) or not (np.abs(values) < 1e60).all():
            instance.fail("needs a translation, and then an axis and an angle")
        if len(values) < 7:
            placement[3, : len(values)] += values
            continue
        pivot, axis, degrees = values[:3], values[3:6] - values[:3], values[6]
        if length := np.linalg.norm(axis):
            from scipy.spatial.transform import Rotation

            turn = Rotation.from_rotvec(axis / length * degrees, degrees=True).as_matrix()
            placement = placement @ np.where(np.abs(turn) < 1e-15, 0, turn).T
            placement[3] += pivot - turn @ pivot
    return placement


def placed_cards(cards: list[Card]) -> list[Placed]:
    """A part's cards stand once for each instance of it; in a deck without instances, once."""
    parts: dict[str, _Part] = {}
    placed: list[Placed] = []
    block: Card | None = None
    for card in cards:
        if card.keyword in ("endpart", "endinstance"):
            block = None
        elif card.keyword == "part":
            block, name = card, card.required("name")
            parts[name.lower()] = _Part(name, [])
        elif card.keyword == "instance":
            block = card
            part = parts.get(card.required("part").lower()) or card.fail("names an unknown part")
            placed += [Placed(each, card.required("name"), card) for each in (card, *part.cards)]
        elif block and block.keyword == "part":
            parts[block.options["name"].lower()].cards.append(card)
        else:
            placed.append(Placed(card, block.options["name"] if block else "", block))
    if block:
        block.fail("has no end: the file is truncated")
    if not any(each.instance for each in placed):
        placed = [Placed(card, part.name, None) for part in parts.values() for card in part.cards] + placed
    return placed
