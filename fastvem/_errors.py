"""Exceptions, the warning classes, and the wording that their messages share."""

import difflib
import os
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any


class FastVEMError(Exception):
    """The base class of every error that fastvem raises on purpose."""


class MeshError(FastVEMError):
    """A mesh, mesh file or domain cannot be used."""


class IndexedMeshError(MeshError):
    """Some cells or points cannot be used. The message lists their indices, which count from 0."""


class ModelError(FastVEMError):
    """A material, support, load or case file cannot be used."""


class SolverError(FastVEMError):
    """The equations could not be solved."""


class ConvergenceError(SolverError):
    """A nonlinear solve cannot continue. The message gives the load that was reached, and the likely cause.

    Attributes:
        increments: the requested solutions that converged, followed by the last converged step.
    """

    def __init__(self, message: str, increments: Sequence[Any] = (), has_collapsed: bool = False) -> None:
        super().__init__(message)
        self.increments = list(increments)
        self._has_collapsed = has_collapsed


class NotHeldError(ConvergenceError, ModelError):
    """A body leaves its contacts. The fault is the model's, but shows only during the solve."""


def is_collapse(error: Exception) -> bool:
    return isinstance(error, ConvergenceError) and error._has_collapsed


class FastVEMWarning(UserWarning):
    """The base class of every warning that fastvem gives. The result may not be what you intend."""


class FileWarning(FastVEMWarning):
    """fastvem ignored or guessed a part of a mesh file, drawing or case file, or left data out of a file it wrote."""


class MeshWarning(FastVEMWarning):
    """A domain or a mesh may not have the shape that you intend."""


class ModelWarning(FastVEMWarning):
    """A selection, support or load may not act as you intend."""


class AccuracyWarning(FastVEMWarning):
    """A result may be inaccurate: the mesh is too coarse, elements lock, or rounding hides the stress."""


class SingularityWarning(AccuracyWarning):
    """The exact stress is infinite at a point, so a peak there grows as the mesh is refined."""


class InstabilityWarning(FastVEMWarning):
    """An equilibrium is unstable, so a real body would buckle or snap through before it reached that state."""


def warn(category: type[FastVEMWarning], message: str) -> None:
    """Warn at the line of the user's code that led here."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(os.path.dirname(__file__) + os.sep):
        frame = frame.f_back
        level += 1
    warnings.warn(message, category, stacklevel=level)


def place(point: Any) -> str:
    """'(1.5, 0)'."""
    return f"({point[0] + 0.0:.10g}, {point[1] + 0.0:.10g})"


def counted(count: int, noun: str) -> str:
    """'1 load' or '1,200 loads'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(noun: str, items: Any, most: int = 5) -> str:
    """'cell 3', 'cells 3, 8' or 'cells 3, 8, … (40 in all)'."""
    shown = ", ".join(str(item) for item in items[:most])
    if len(items) > most:
        shown += f", ... ({len(items):,} in all)"
    return f"{noun}{'s' if len(items) > 1 else ''} {shown}"


def unknown(noun: str, name: object, known: Iterable[str]) -> str:
    """The message for a name that is not among the known ones, with the nearest match."""
    names = list(dict.fromkeys(known))
    by_lower_case = {each.lower(): each for each in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    hint = f" (did you mean {by_lower_case[nearest[0]]!r}?)" if nearest else ""
    choices = listed("known name", [repr(each) for each in names], 20) if names else "there are none"
    return f"unknown {noun} {name!r}{hint}; {choices}"


def reworded(error: FastVEMError, message: str) -> FastVEMError:
    """The same error with another message."""
    other = type(error)(message)
    other.__dict__.update(error.__dict__)
    return other


@contextmanager
def at(where: str) -> Iterator[None]:
    """Put `where` before the message of any fastvem error that the block raises."""
    try:
        yield
    except FastVEMError as error:
        raise reworded(error, f"{where}: {error}" if where else str(error)) from None
