"""The syntax of an Abaqus or CalculiX deck: keywords, their options and their data lines."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NoReturn

from fastvem._errors import MeshError
from fastvem.io._files import read_bytes
from fastvem.io._text import Rows, decoded

_ITEM = re.compile(r'(?:[^,"]|"[^"]*")+')
_MOST_FILES = 1000


@dataclass
class Card:
    keyword: str  # in lower case, without spaces
    options: dict[str, str]
    line: int
    data: list[list[str]] = field(default_factory=list)
    data_lines: list[int] = field(default_factory=list)

    def fail(self, message: str) -> NoReturn:
        raise MeshError(f"line {self.line}: *{self.keyword.upper()} {message}")

    def required(self, option: str) -> str:
        return self.options.get(option) or self.fail(f"needs {option.upper()}=")

    def rows(self) -> Rows:
        return Rows(self.data, self.data_lines)


def _card(line: str, number: int) -> Card:
    keyword, *items = _ITEM.findall(line[1:]) or [""]
    pairs = (item.partition("=") for item in items)
    options = {"".join(key.lower().split()): value.strip().strip('"') for key, _, value in pairs}
    return Card("".join(keyword.lower().split()), options, number)


def _items(line: str) -> list[str]:
    """An empty item between two commas is a zero."""
    if '"' in line:
        return [item.strip().replace('"', "") for item in _ITEM.findall(line) if item.strip()]
    line = line.rstrip(", \t")
    return [item.strip() or "0" for item in line.split(",")] if "," in line else line.split()


def read_cards(path: Path) -> list[Card]:
    cards: list[Card] = []
    _read_into(cards, path, [], [])
    return cards


def _read_into(cards: list[Card], path: Path, including: list[Path], seen: list[Path]) -> None:
    seen.append(path)
    lines = [(n, line.strip()) for n, line in enumerate(decoded(read_bytes(path)).split("\n"), 1)]
    lines = [(n, line) for n, line in lines if line.strip(", \t") and not line.startswith("**")]
    index = 0
    while index < len(lines):
        number, line = lines[index]
        index += 1
        if not line.startswith("*"):
            if not cards:
                raise MeshError(f"line {number}: an Abaqus file begins with a *keyword, not {line!r:.40}")
            cards[-1].data.append(_items(line))
            cards[-1].data_lines.append(number)
            continue
        while line.endswith(",") and index < len(lines) and re.match(r"[a-zA-Z ]+=", lines[index][1]):
            line += lines[index][1]  # options that go on in the next line
            index += 1
        card = _card(line, number)
        if card.keyword != "include":
            cards.append(card)
        if card.keyword == "include" or (card.keyword in ("node", "element") and "input" in card.options):
            other = path.parent / card.required("input").replace("\\", "/")
            if other in (*including, path) or len(including) > 20 or len(seen) > _MOST_FILES:
                card.fail("includes files without end")
            try:
                _read_into(cards, other, [*including, path], seen)
            except MeshError as error:
                card.fail(f"of {other.name!r}: {error}")
