"""A table of a case file, whose errors say where they are."""

import re
import tomllib
from pathlib import Path
from typing import Any

from fastvem._errors import ModelError, at, unknown
from fastvem.cli._parameters import Parameters, folded, varying
from fastvem.io._files import read_bytes
from fastvem.io._text import decoded

_KINDS = {str: "text in quotes", bool: "true or false", dict: "a table", list: "a list"}


class Table:
    def __init__(self, entries: Any, *keys: str, parameters: Parameters | None = None) -> None:
        self.parameters = parameters or {}
        if not isinstance(entries, dict):
            raise ModelError(f"expected a table of {', '.join(keys)}, not {entries!r:.40}")
        by_lower_case = {key.lower(): key for key in keys}
        self.entries: dict[str, Any] = {}
        for key, value in entries.items():
            if key.lower() not in by_lower_case:
                raise ModelError(unknown("key", key, keys))
            if by_lower_case[key.lower()] in self.entries:
                raise ModelError(f"the key {key!r} is given twice")
            self.entries[by_lower_case[key.lower()]] = value

    def __contains__(self, key: str) -> bool:
        return key in self.entries

    def __getitem__(self, key: str) -> Any:
        if key not in self.entries:
            raise ModelError(f"the key {key!r} is missing")
        return self.entries[key]

    def get(self, key: str, kind: type, default: Any = None) -> Any:
        if key in self.entries and not isinstance(self.entries[key], kind):
            raise ModelError(f"{key} must be {_KINDS[kind]}, not {self.entries[key]!r:.40}")
        return self.entries.get(key, default)

    def keyword(self, key: str, default: str | None = None) -> str:
        """One of a few fixed words, in any case."""
        return self.get(key, str, self[key] if default is None else default).strip().lower()

    def given(self, *keys: str) -> dict[str, Any]:
        return {key: self.entries[key] for key in keys if key in self.entries}

    def table(self, entries: Any, *keys: str) -> "Table":
        """One inside this, with the same parameters."""
        return Table(entries, *keys, parameters=self.parameters)

    def number(self, key: str) -> Any:
        """Or lists of numbers, or a table of them by name. Each may be a formula of the parameters."""
        given = self[key]
        with at(key):
            if isinstance(given, dict):
                return {name: folded(each, self.parameters) for name, each in given.items()}
            return folded(given, self.parameters)

    def numbers(self, *keys: str) -> dict[str, Any]:
        return {key: self.number(key) for key in self.given(*keys)}

    def value(self, key: str, slack: float = 0.0) -> Any:
        """As `number`, but formulas may also use x and y."""
        given = self[key]
        with at(key):
            return varying(given, self.parameters, slack)

    def each(self, key: str) -> list[tuple[str, Any]]:
        """The entries of [[key]] with their places. A single [key] counts as one."""
        entries = self.entries.get(key, [])
        return [
            (f"[[{key}]] {i}", entry) for i, entry in enumerate(entries if isinstance(entries, list) else [entries], 1)
        ]


def relative_path(case: Table, key: str, folder: Path) -> Path | None:
    text = case.get(key, str)
    return None if text is None else folder / text.replace("\\", "/")


def read_toml(path: Path) -> dict[str, Any]:
    text = decoded(read_bytes(path, ModelError), ModelError)
    while True:
        try:
            return tomllib.loads(text)
        except RecursionError:
            raise ModelError("not valid TOML: it is nested too deeply") from None
        except ValueError as error:
            place, lines = re.search(r"line (\d+), column (\d+)", str(error)), text.split("\n")
            if not place:
                raise ModelError(f"not valid TOML: {error}") from None
            row, column = int(place[1]) - 1, int(place[2]) - 1
            line = lines[row]
            # Only where the parser stops, so that names and paths stay as they are.
            if re.match(r"\d[dD][+-]?\d", line[max(column - 1, 0) :]):
                meant = "e"
            elif line[column : column + 1] == "\N{NO-BREAK SPACE}":
                meant = " "
            else:
                raise ModelError(f"not valid TOML: {error}: {line.strip():.80}") from None
            lines[row] = line[:column] + meant + line[column + 1 :]
            text = "\n".join(lines)
