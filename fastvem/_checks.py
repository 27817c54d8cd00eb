"""Checks of the numbers and names that users pass as arguments."""

import math
import numbers
import re
from typing import Any

import numpy as np

from fastvem._errors import FastVEMError, MeshError, ModelError
from fastvem._types import Floats

# XML has no way to write these.
_UNWRITABLE = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


def checked_number(name: str, value: Any, *, positive: bool = False) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ModelError(f"{name} must be a finite number, not {value!r}")
    if positive and value <= 0:
        raise ModelError(f"{name} must be positive, not {value}")
    return float(value)


def checked_array(name: str, value: Any, *shapes: tuple[int, ...]) -> Floats:
    """A finite copy of `value` with one of the given shapes."""
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.asarray(None)
    if array.dtype.kind not in "iuf":
        raise ModelError(f"{name} must hold real numbers only")
    if array.shape not in shapes:
        wanted = " or ".join(f"shape {shape}" if shape else "be one number" for shape in shapes)
        raise ModelError(f"{name} must {'have ' if shapes[0] else ''}{wanted}, but has shape {array.shape}")
    if not np.isfinite(array).all():
        entry = f" in entry {np.argwhere(~np.isfinite(array))[0].tolist()}" if array.ndim else ""
        raise ModelError(f"{name} is not finite{entry}")
    return array.astype(np.float64, order="C")


def checked_count(name: str, value: Any, least: int) -> int:
    whole = isinstance(value, numbers.Real) and not isinstance(value, bool) and float(value).is_integer()
    if not whole or value < least:
        raise MeshError(f"{name} must be a whole number of {least} or more, not {value!r}")
    return int(value)


def check_name(name: object, fault: type[FastVEMError] = MeshError) -> None:
    if not isinstance(name, str) or not name or _UNWRITABLE.search(name):
        raise fault(f"a name must be text without control characters, not {name!r}")


def number_or_nan(name: str, value: float | None) -> float:
    """For an argument that may be left out."""
    return np.nan if value is None else float(checked_number(name, value))
