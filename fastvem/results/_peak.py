"""The extreme value of a recovered field."""

from typing import NamedTuple

import numpy as np

from fastvem._errors import ModelError, unknown
from fastvem._types import Floats
from fastvem.results._higher_state import HigherState
from fastvem.results._measures import measures
from fastvem.results._state import State
from fastvem.runtime._arrays import following

_MEASURES = ("von_mises", "principal_1", "principal_2")
_STRESSES = ("stress_xx", "stress_yy", "stress_xy")
_COMPONENTS = ("ux", "uy")
_FIELDS = (*_MEASURES, *_STRESSES, "displacement", *_COMPONENTS)
_EDGES_SEARCHED, _PLACES_SEARCHED = 500, 65


class Peak(NamedTuple):
    """The extreme `value` of a field, and its place (`x`, `y`)."""

    value: float
    x: float
    y: float


def is_of_stress(field: str) -> bool:
    return field.removeprefix("nodal_") in (*_MEASURES, *_STRESSES)


def _of_stress(stress: Floats, name: str) -> Floats:
    return measures(stress)[:, _MEASURES.index(name)] if name in _MEASURES else stress[:, _STRESSES.index(name)]


def _of_displacement(displacement: Floats, name: str) -> Floats:
    return displacement[:, _COMPONENTS.index(name)] if name in _COMPONENTS else np.hypot(*displacement.T)


def _at_points(state: State, name: str, sign: int) -> Peak:
    """A stress component has one value on each side of an interface, and so is taken at the corners."""
    cells = state.layout.cells
    if name in _MEASURES:
        values = state.point_measures[:, _MEASURES.index(name)]
    else:
        values = (
            _of_stress(state.recovered.at_corners, name)
            if name in _STRESSES
            else _of_displacement(state.displacement, name)
        )
    row = (sign * values).argmax()
    x, y = cells.points[cells.connectivity[row] if name in _STRESSES else row]
    return Peak(float(values[row]), float(x), float(y))


def _along_edges(state: HigherState, name: str, sign: int) -> Peak:
    """On a coarse mesh a peak lies between the nodes. The edges with the highest nodes are searched."""
    rims, rule, order = state.elements.rims, state.model.unknowns.edge_rule, state.elements.order
    is_stress = is_of_stress(name)
    at_corners = state.rim_stress if is_stress else state.outcome.displacement[rims.connectivity]
    measure = _of_stress if is_stress else _of_displacement
    corners = np.arange(len(at_corners)).reshape(-1, order)
    corners = np.column_stack([corners, following(rims.offsets)[corners[:, -1]]])
    highest = corners[np.argsort((sign * measure(at_corners, name))[corners].max(axis=1))[-_EDGES_SEARCHED:]]
    places = np.linspace(0, 1, _PLACES_SEARCHED)[None]
    values = measure(rule.along(at_corners[highest], places)[0].reshape(-1, at_corners.shape[1]), name)
    row = (sign * values).argmax()
    x, y = rule.along(rims.points[rims.connectivity[highest]], places)[0].reshape(-1, 2)[row]
    return Peak(float(values[row]), float(x), float(y))


def peak_of(state: State, field: str, least: bool | None) -> Peak:
    name = field.removeprefix("nodal_") if isinstance(field, str) else field
    if name not in _FIELDS:
        raise ModelError(unknown("field", field, _FIELDS))
    if name == "von_mises":
        state.require_zz()
    sign = -1 if (name == "principal_2" if least is None else least) else 1
    return _along_edges(state, name, sign) if isinstance(state, HigherState) else _at_points(state, name, sign)
