"""Kernels that split text into words and read their numbers, with no Python object for any."""

from typing import NamedTuple

import numpy as np

from fastvem._types import Floats, Ints
from fastvem.runtime._jit import kernel, step
from fastvem.runtime._threads import in_parallel

NEWLINE, SPACE, PLUS, COMMA, MINUS, POINT, ZERO = b"\n +,-.0"
_LOWER_D, _LOWER_E, _LOWER_CASE = *b"de", 32
_POWERS = 10.0 ** np.arange(23)  # all that are exact
_LONG = np.inf  # stands for a number that needs more than one rounding


class Words(NamedTuple):
    """Rows of stretches of a text."""

    starts: Ints
    ends: Ints
    offsets: Ints
    lines: Ints


@kernel
def _split(text: Ints, has_commas: bool, first_line: int, out: Words) -> int:
    """Between two commas there is an empty word, unless only empty ones follow. The text ends with a line end."""
    count = filled = rows = position = 0
    line, is_expected = first_line, True
    while position < len(text):
        character = text[np.uint64(position)]
        if character > SPACE and not (has_commas and character == COMMA):
            out.starts[count] = position
            while character > SPACE and not (has_commas and character == COMMA):
                position += 1
                character = text[np.uint64(position)]
            out.ends[count], is_expected = position, False
            filled = count = count + 1
        if character == COMMA:
            out.starts[count] = out.ends[count] = position
            count, is_expected = count + is_expected, True
        elif character == NEWLINE:
            if filled > out.offsets[rows]:
                out.lines[rows], out.offsets[rows + 1], rows = line, filled, rows + 1
            count, line, is_expected = filled, line + 1, True
        position += 1
    return rows


def room_for(words: int, rows: int) -> Words:
    return Words(
        np.empty(words + 1, np.int64),
        np.empty(words + 1, np.int64),
        np.zeros(rows + 1, np.int64),
        np.empty(rows, np.int64),
    )


def trimmed(words: Words, rows: int) -> Words:
    count = words.offsets[rows]
    return Words(words.starts[:count], words.ends[:count], words.offsets[: rows + 1], words.lines[:rows])


def words_of(text: bytes, has_commas: bool, first_line: int) -> Words:
    """The lines that are not blank."""
    characters = np.frombuffer(text, np.uint8)
    words = room_for(int(np.count_nonzero(characters <= COMMA)), text.count(b"\n"))
    return trimmed(words, _split(characters, has_commas, first_line, words))


@step
def _is_sign(character: int) -> bool:
    return (character == PLUS) | (character == MINUS)


@step
def _value(text: Ints, start: int, end: int, is_nastran: bool, powers: Floats) -> float:
    """An exponent may have no letter: in Fortran if it has three digits, and in Nastran after any point."""
    position = start + _is_sign(text[start])
    digits = mantissa = decimals = exponent = 0
    has_point = is_long = False
    while position < end:
        digit = np.int64(text[np.uint64(position)]) - ZERO
        if 0 <= digit <= 9:
            is_long |= mantissa >= 2**53 // 10
            mantissa, digits, decimals = 10 * mantissa + int(digit), digits + 1, decimals + has_point
        elif digit == POINT - ZERO and not has_point:
            has_point = True
        else:
            break
        position += 1
    if not digits:
        return np.nan
    if position < end:
        has_letter = _LOWER_D <= text[position] | _LOWER_CASE <= _LOWER_E
        position += has_letter
        has_sign = position < end and _is_sign(text[position])
        first = position + has_sign
        if first == end or not (has_letter or (has_sign and (has_point if is_nastran else end - first == 3))):
            return np.nan
        for place in range(first, end):
            digit = np.int64(text[place]) - ZERO
            if not 0 <= digit <= 9:
                return np.nan
            exponent = min(10 * exponent + int(digit), 100_000)
        exponent = -exponent if text[position] == MINUS else exponent
    exponent -= decimals
    if is_long or abs(exponent) >= len(powers):
        return _LONG
    size = mantissa * powers[exponent] if exponent >= 0 else mantissa / powers[-exponent]
    return -size if text[start] == MINUS else size


@kernel
def _read(
    start: int, stop: int, text: Ints, starts: Ints, ends: Ints, is_nastran: bool, powers: Floats, out: Floats
) -> None:
    for word in range(start, stop):
        out[word] = _value(text, starts[word], ends[word], is_nastran, powers) if starts[word] < ends[word] else 0.0


@kernel
def _spell(text: Ints, starts: Ints, ends: Ints, out: Ints) -> int:
    """Each with the letter e before its exponent, and a space after it."""
    count = 0
    for word in range(len(starts)):
        for position in range(starts[word], ends[word]):
            character = text[np.uint64(position)]
            if _is_sign(character) and position > starts[word] and out[count - 1] != _LOWER_E:
                out[count], count = _LOWER_E, count + 1
            out[count], count = _LOWER_E if character > ZERO + 9 else character, count + 1
        out[count], count = SPACE, count + 1
    return count


def numbers_of(text: bytes, starts: Ints, ends: Ints, is_nastran: bool) -> Floats:
    """Correctly rounded. An empty word is 0, and one that is no plain number NaN."""
    characters, values = np.frombuffer(text, np.uint8), np.empty(len(starts))
    in_parallel(_read, len(starts), characters, starts, ends, is_nastran, _POWERS, values, grain=1 << 15)
    if len(long := np.flatnonzero(values == _LONG)):
        spelled = np.empty((ends[long] - starts[long] + 2).sum(), np.uint8)
        values[long] = np.fromstring(
            spelled[: _spell(characters, starts[long], ends[long], spelled)].tobytes(), sep=" "
        )
    return values
