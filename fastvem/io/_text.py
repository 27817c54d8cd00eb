"""Text as people save it: its encoding, its lines and its numbers."""

import codecs
import contextlib
import itertools
import re
from collections.abc import Sequence
from typing import NoReturn

import numpy as np

from fastvem._errors import FastVEMError, MeshError, warn
from fastvem._types import Flags, Floats, Ints

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_FORTRAN = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[dD]([+-]?\d+)|([+-]\d{3}))")


def decoded(data: bytes, fault: type[FastVEMError] = MeshError) -> str:
    """Text with plain line ends, and without marks."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    looks_like_utf16 = data[:2].count(0) == 1 and data[2:4].count(0) == 1
    if encoding is None and looks_like_utf16:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding or b"\0" in data:
            raise fault(f"line {line}: this is not text in {encoding or 'any known encoding'}") from None
        text = data.decode("cp1252", errors="replace")
        warn(f"line {line} is not UTF-8, so the file is read as Windows-1252; check any accented names")
    text = text.replace("\ufeff", "")
    for line_end in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(line_end, "\n")
    return text.rstrip("\0\x1a")  # padding, and the end-of-file mark of DOS


def number(word: str) -> float | None:
    """A word's value, with Fortran's exponents too; None if it is no number."""
    word = word.replace("\N{MINUS SIGN}", "-")
    if fortran := _FORTRAN.fullmatch(word):
        word = f"{fortran[1]}e{fortran[2] or fortran[3]}"
    try:
        return None if "_" in word else float(word)
    except ValueError:
        return None


class Rows:
    """Lines split into words. Errors name the line."""

    def __init__(self, words: Sequence[Sequence[str]], line_numbers: Sequence[int]) -> None:
        self._words, self._line_numbers = words, line_numbers
        self.lengths = np.fromiter(map(len, words), np.int64, len(words))

    def fail(self, row: int, message: str) -> NoReturn:
        raise MeshError(f"line {self._line_numbers[row]}: {message}")

    def require(self, sound: Flags, message: str) -> None:
        if not sound.all():
            row = int(sound.argmin())
            self.fail(row, f"{message}, but found {' '.join(self._words[row]):.60}")

    def values(self) -> Floats:
        """All words as numbers, in one flat array."""
        words = list(itertools.chain.from_iterable(self._words))
        if "_" not in "".join(words):  # NumPy, like Python, would read 1_0 as 10
            with contextlib.suppress(ValueError):
                return np.array(words, dtype=np.float64)
        parsed = list(map(number, words))
        if None in parsed:
            word = words[parsed.index(None)]
            hint = "; write decimals with a point" if re.fullmatch(r"[+-]?\d+,\d+([eE].*)?", word) else ""
            self._fail_at(parsed.index(None), f"{word!r:.40} is not a number{hint}")
        return np.array(parsed, dtype=np.float64)

    def integers(self) -> Ints:
        values = self.values()
        is_whole = (np.abs(values) < 2.0**53) & (values == np.floor(values))
        if not is_whole.all():
            place, words = int(is_whole.argmin()), list(itertools.chain.from_iterable(self._words))
            self._fail_at(place, f"{words[place]!r:.40} is not a whole number")
        return values.astype(np.int64)

    def first_integers(self) -> Ints:
        """The first word of each row."""
        return self.first(np.ones_like(self.lengths)).integers()

    def _fail_at(self, word: int, message: str) -> NoReturn:
        self.fail(int(np.searchsorted(np.cumsum(self.lengths), word, side="right")), message)

    def table(self, widths: Sequence[int], what: str) -> Floats:
        """Rows that all have the same one of the allowed widths."""
        values = self.values()
        width = int(self.lengths[0]) if len(self.lengths) and self.lengths[0] in widths else widths[0]
        self.require(self.lengths == width, f"expected {what}")
        return values.reshape(-1, width)

    def first(self, counts: Ints) -> "Rows":
        """The rows cut to so many words."""
        return Rows(
            [words[:count] for words, count in zip(self._words, counts.tolist(), strict=True)], self._line_numbers
        )


class Lines:
    """A cursor over the lines that are not blank. Comments begin with #."""

    def __init__(self, text: str) -> None:
        lines = list(map(str.strip, text.split("\n")))
        self._all = lines
        if "#" in text:
            lines = [line.partition("#")[0].rstrip() for line in lines]
        self._numbers = list(itertools.compress(itertools.count(1), lines))
        self._lines = list(filter(None, lines))
        self._next = 0

    @property
    def left(self) -> int:
        return len(self._lines) - self._next

    def peek(self) -> str:
        return self._lines[self._next] if self.left else ""

    def comment_above(self) -> str:
        """The last comment between the line before and the next one."""
        after = self._numbers[self._next - 1] if self._next else 0
        between = self._all[after : self._numbers[self._next] - 1] if self.left else []
        return next((line.lstrip("# \t") for line in reversed(between) if line), "")

    def fail(self, message: str) -> NoReturn:
        raise MeshError(
            f"line {self._numbers[self._next]}: {message}" if self.left else f"{message}; the file ends too soon"
        )

    def drop_words(self, count: int) -> None:
        """Take words from the front of the next line."""
        rest = self.peek().split()[count:]
        if rest:
            self._lines[self._next] = " ".join(rest)
        else:
            self._next += 1

    def rows(self, count: int, what: str) -> Rows:
        if count > self.left:
            raise MeshError(
                f"the file is truncated: it announces {count:,} {what}, and only {self.left:,} lines follow"
            )
        taken = slice(self._next, self._next + count)
        self._next += count
        return Rows(list(map(str.split, self._lines[taken])), self._numbers[taken])

    def counts(self, what: str, widths: Sequence[int] = (1,)) -> list[int]:
        values = [number(word) for word in self.peek().split()]
        if len(values) not in widths or not all(v is not None and v >= 0 and v.is_integer() for v in values):
            self.fail(f"expected the number of {what}" + (f", but found {self.peek():.60}" if self.left else ""))
        self._next += 1
        return [int(value or 0) for value in values]

    def counted_rows(self, what: str) -> Rows:
        return self.rows(self.counts(what)[0], what)
