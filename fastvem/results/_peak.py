"""The extreme value of a recovered field."""

from typing import NamedTuple

import numpy as np

from fastvem._errors import ModelError, unknown
from fastvem._types import Floats
from fastvem.results._state import State

_MEASURES = ("von_mises", "principal_1", "principal_2")
_STRESSES = ("stress_xx", "stress_yy", "stress_xy")
_COMPONENTS = ("ux", "uy")
_FIELDS = (*_MEASURES, *_STRESSES, "displacement", *_COMPONENTS)


class Peak(NamedTuple):
    """The extreme `value` of a field, and its place (`x`, `y`)."""

    value: float
    x: float
    y: float


def _values(state: State, name: str) -> Floats:
    """At the corners for a stress component, which has one value on each side of an interface; else at the points."""
    if name == "von_mises":
        state.require_zz()
    if name in _MEASURES:
        return state.point_measures[:, _MEASURES.index(name)]
    if name in _STRESSES:
        return state.recovered.at_corners[:, _STRESSES.index(name)]
    if name in _COMPONENTS:
        return state.displacement[:, _COMPONENTS.index(name)]
    return np.hypot(*state.displacement.T)


def peak_of(state: State, field: str, least: bool | None) -> Peak:
    name = field.removeprefix("nodal_") if isinstance(field, str) else field
    if name not in _FIELDS:
        raise ModelError(unknown("field", field, _FIELDS))
    if least is None:
        least = name == "principal_2"
    values, cells = _values(state, name), state.layout.cells
    row = values.argmin() if least else values.argmax()
    x, y = cells.points[cells.connectivity[row] if name in _STRESSES else row]
    return Peak(float(values[row]), float(x), float(y))
