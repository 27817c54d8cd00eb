"""The sections of a Gmsh file, and their numbers, whether those are text or binary."""

import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

import numpy as np

from fastvem._errors import MeshError
from fastvem.io._rows import Rows
from fastvem.io._text import is_count, plain

_HEADER = re.compile(rb"\$MeshFormat\s+(\d[\d.]*)\s+([01])\s+([48])\b[ \t\r]*\n?", re.IGNORECASE)
_START = re.compile(rb"\$(\w+)[ \t\r]*\n")


class MshSection(NamedTuple):
    name: str
    body: bytes
    first_line: int

    def fail(self) -> NoReturn:
        raise MeshError(f"${self.name} announces a count that does not match its size")

    def rows(self, count: int | None = None) -> Rows:
        rows = Rows.of_text(self.body, self.first_line)
        rows.values()  # a word that is no number is reported first, with its line
        return rows if count in (None, len(rows)) else self.fail()

    def split(self, lines: int) -> tuple[list[bytes], "MshSection"]:
        """The first lines that are not blank, and the rest."""
        head = re.match(rb"(?:\s*\S[^\n]*\n){%d}" % min(lines, len(self.body)), self.body)
        if not head or lines > len(self.body):
            raise MeshError(f"${self.name} is cut short")
        rest = self._replace(body=self.body[head.end() :], first_line=self.first_line + head[0].count(b"\n"))
        return [line.strip() for line in head[0].split(b"\n") if line.strip()], rest

    def counted(self) -> tuple[int, "MshSection"]:
        (line,), rest = self.split(1)
        if not is_count(word := line.decode(errors="replace")):
            raise MeshError(f"line {self.first_line}: ${self.name} needs a count, not {word!r:.30}")
        return int(word), rest


class GmshFile:
    def __init__(self, data: bytes) -> None:
        header = _HEADER.search(data[:4096])
        self.is_binary = bool(header and header[2] == b"1")
        data = data if self.is_binary else plain(data)
        if not (header := _HEADER.search(data)):
            raise MeshError("not a Gmsh file: it has no $MeshFormat section")
        self.is_v2 = header[1].startswith(b"2")
        if not self.is_v2 and header[1] != b"4.1":
            raise MeshError(f"Gmsh format {header[1].decode()} is not supported: save it as 2.2 or 4.1")
        order = ">" if data[header.end() : header.end() + 4] == b"\0\0\0\1" else "<"
        self.types = {"int": order + "i4", "size": order + "i" + header[3].decode(), "double": order + "f8"}
        self._sections = list(self._split(data))
        if self.find("PartitionedEntities"):
            raise MeshError("partitioned Gmsh files are not supported: save the mesh without partitions")

    def _split(self, data: bytes) -> Iterator[MshSection]:
        position, line = 0, 1
        while start := _START.search(data, position):
            name = start[1].decode()
            if not (end := re.compile(rb"\$End%b" % start[1], re.IGNORECASE).search(data, start.end())):
                raise MeshError(f"the file is truncated: $End{name:.30} is missing")
            line += data.count(b"\n", position, start.end())
            yield MshSection(name, data[start.end() : end.start()], line)
            position, line = end.end(), line + data.count(b"\n", start.end(), end.end())

    def each(self, name: str) -> list[MshSection]:
        return [section for section in self._sections if section.name.lower() == name.lower()]

    def find(self, name: str) -> MshSection | None:
        return next(iter(self.each(name)), None)

    def required(self, *names: str) -> MshSection:
        sections = [section for name in names for section in self.each(name)]
        if not sections:
            raise MeshError(f"the file is truncated: ${names[0]} is missing")
        if len(sections) > 1:
            raise MeshError(f"it has several ${names[0]}")
        return sections[0]


class NumberCursor:
    """Reads a section's numbers in turn. Nothing is allocated for a count that the section cannot hold."""

    def __init__(self, file: GmshFile, section: MshSection) -> None:
        self.section = section
        self._types = file.types
        self._rows = None if file.is_binary else section.rows()
        self._size = len(section.body if self._rows is None else self._rows.numbers)  # in bytes or in words
        self._position = 0

    def _advance(self, size: int) -> slice:
        if not 0 <= size <= self._size - self._position:
            self.section.fail()
        self._position += size
        return slice(self._position - size, self._position)

    def _binary(self, dtype: np.dtype, count: int) -> np.ndarray:
        return np.frombuffer(self.section.body, dtype, count, self._advance(count * dtype.itemsize).start)

    def take(self, kind: str, count: int = 1) -> np.ndarray:
        if self._rows is None:
            return self._binary(np.dtype(self._types[kind]), int(count)).astype(float if kind == "double" else np.int64)
        words = self._advance(int(count))
        return self._rows.numbers[words] if kind == "double" else self._rows.integers(words)

    def block_header(self) -> list[int]:
        """The three ints and the count that begin a block of nodes or elements in format 4.1."""
        return [*self.take("int", 3).tolist(), *self.take("size").tolist()]

    def records(self, count: int, doubles: int) -> tuple[np.ndarray, np.ndarray]:
        """The tags and the values of records that each hold an int and some doubles."""
        if self._rows is not None:
            start = self._position
            table = self.take("double", count * (1 + doubles)).reshape(count, 1 + doubles)
            return self._rows.integers(slice(start, self._position, 1 + doubles)), table[:, 1:]
        if count * (4 + 8 * doubles) > self._size:  # NumPy refuses to make a type of a huge size
            self.section.fail()
        table = self._binary(np.dtype([("tag", self._types["int"]), ("x", self._types["double"], (doubles,))]), count)
        return table["tag"].astype(np.int64), table["x"].astype(np.float64)

    def finish(self) -> None:
        if self.section.body[self._position :].strip() if self._rows is None else self._position < self._size:
            self.section.fail()
