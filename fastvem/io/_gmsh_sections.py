"""The sections of a Gmsh file, and their numbers, whether those are text or binary."""

import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

import numpy as np

from fastvem._errors import MeshError
from fastvem.io._rows import Rows
from fastvem.io._text import plain

_HEADER = re.compile(rb"\$MeshFormat\s+(\d[\d.]*)\s+([01])\s+([48])\b[ \t\r]*\n?", re.IGNORECASE)
_START = re.compile(rb"\$(\w+)[ \t\r]*\n")


class Section(NamedTuple):
    name: str
    body: bytes
    first_line: int

    def rows(self) -> Rows:
        return Rows.of_text(self.body, self.first_line)

    def split(self, lines: int) -> tuple[list[bytes], "Section"]:
        """The first lines that are not blank, and the rest."""
        head = re.match(rb"(?:\s*\S[^\n]*\n){%d}" % min(lines, len(self.body)), self.body)
        if not head or lines > len(self.body):
            raise MeshError(f"${self.name} is cut short")
        rest = self._replace(body=self.body[head.end() :], first_line=self.first_line + head[0].count(b"\n"))
        return [line.strip() for line in head[0].split(b"\n") if line.strip()], rest

    def counted(self) -> tuple[int, "Section"]:
        (line,), rest = self.split(1)
        if not line.isdigit() or len(line) > 18:
            raise MeshError(
                f"line {self.first_line}: ${self.name} needs a count, not {line.decode(errors='replace')!r:.30}"
            )
        return int(line), rest


class GmshFile:
    def __init__(self, data: bytes) -> None:
        header = _HEADER.search(data[:4096])
        self.is_binary = bool(header and header[2] == b"1")
        data = data if self.is_binary else plain(data)
        if not (header := _HEADER.search(data)):
            raise MeshError("not a Gmsh file: it has no $MeshFormat section")
        self.is_old = header[1].startswith(b"2")
        if not self.is_old and header[1] != b"4.1":
            raise MeshError(f"Gmsh format {header[1].decode()} is not supported: save it as 2.2 or 4.1")
        order = ">" if data[header.end() : header.end() + 4] == b"\0\0\0\1" else "<"
        self.types = {"int": order + "i4", "size": order + "i" + header[3].decode(), "double": order + "f8"}
        self._sections = list(self._found(data))
        if self.find("PartitionedEntities"):
            raise MeshError("partitioned Gmsh files are not supported: save the mesh without partitions")

    def _found(self, data: bytes) -> Iterator[Section]:
        position, line = 0, 1
        while start := _START.search(data, position):
            name = start[1].decode()
            if not (end := re.compile(rb"\$End%b" % start[1], re.IGNORECASE).search(data, start.end())):
                raise MeshError(f"the file is truncated: $End{name:.30} is missing")
            line += data.count(b"\n", position, start.end())
            yield Section(name, data[start.end() : end.start()], line)
            position, line = end.end(), line + data.count(b"\n", start.end(), end.end())

    def each(self, name: str) -> list[Section]:
        return [section for section in self._sections if section.name.lower() == name.lower()]

    def find(self, name: str) -> Section | None:
        return next(iter(self.each(name)), None)

    def required(self, *names: str) -> Section:
        found = [section for name in names for section in self.each(name)]
        if len(found) != 1:
            raise MeshError(
                f"it has several ${names[0]}" if found else f"the file is truncated: ${names[0]} is missing"
            )
        return found[0]


class Numbers:
    """A cursor. Nothing is allocated for a count that the section cannot hold."""

    def __init__(self, file: GmshFile, section: Section) -> None:
        self._types, self._section, self.position = file.types, section, 0
        self._rows = None if file.is_binary else section.rows()
        self._values = None if self._rows is None else self._rows.values()

    def fail(self) -> NoReturn:
        raise MeshError(f"${self._section.name} announces a count that does not match its size")

    def take(self, kind: str, count: int = 1) -> np.ndarray:
        start, size = self.position, np.dtype(self._types[kind]).itemsize if self._rows is None else 1
        self.position += int(count) * size
        if count < 0 or self.position > len(self._section.body if self._values is None else self._values):
            self.fail()
        if self._rows is None or self._values is None:
            found = np.frombuffer(self._section.body, self._types[kind], count, start)
            return found.astype(np.float64 if kind == "double" else np.int64)
        return (
            self._values[start : self.position] if kind == "double" else self._rows.whole(slice(start, self.position))
        )

    def records(self, count: int, doubles: int) -> tuple[np.ndarray, np.ndarray]:
        """Of an int and some doubles each."""
        if self._rows is not None:
            start, table = self.position, self.take("double", count * (1 + doubles)).reshape(count, 1 + doubles)
            return self._rows.whole(slice(start, self.position, 1 + doubles)), table[:, 1:]
        start, self.position = self.position, self.position + count * (4 + 8 * doubles)
        if self.position > len(self._section.body):
            self.fail()
        record = np.dtype([("tag", self._types["int"]), ("values", self._types["double"], (doubles,))])
        table = np.frombuffer(self._section.body, record, count, start)
        return table["tag"].astype(np.int64), table["values"].astype(np.float64)

    def finish(self) -> None:
        if self._section.body[self.position :].strip() if self._values is None else self.position < len(self._values):
            self.fail()
