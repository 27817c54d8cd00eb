"""Checks the arguments of a support, and makes its records."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from fastvem._checks import checked_array, number_or_nan
from fastvem._coefficient import Constant, coefficient_of
from fastvem._errors import ModelError, listed
from fastvem._types import Floats, Value, Where
from fastvem.assembly._rigid import key_of
from fastvem.element._space import Space
from fastvem.mesh._edge_table import EdgeTable, are_among
from fastvem.mesh._mesh import Mesh, extras_of, used_points
from fastvem.mesh._periodic_sides import cell_sides, sides_between
from fastvem.mesh.selection._centres import centre_of_cells, centre_of_spans
from fastvem.mesh.selection._covered import Covered, covered_by
from fastvem.mesh.selection._select import described, label_of, select_points
from fastvem.mesh.selection._spans import Spans
from fastvem.model._advice import warn_of_ambiguous_edges, warn_of_kinks
from fastvem.model._edges import shortfall_of, whole_edges
from fastvem.model._fixed_temperatures import off_the_axis
from fastvem.model._loads import RigidLoad
from fastvem.model._supports import Fix, Periodic, Rigid, Roller

_Record = TypeVar("_Record")
_ALONG_X, _ALONG_Y = map(Constant, np.eye(2))
_AT_REST = Constant(np.zeros(()))


def _held(space: Space, where: Where) -> Covered:
    """The selected points that cells use, with what lies between them."""
    selected = select_points(space.mesh, where)
    points = used_points(space.mesh, selected)
    if not len(points):
        raise ModelError(f"{described(where)} selects only {listed('point', selected)}, which no cell uses")
    covered = covered_by(space.mesh, where, points)
    if space.has_edge_nodes:
        warn_of_ambiguous_edges(covered, described(where), "at this order")
    return covered


def fixes_on(space: Space, where: Where, ux: Value | None, uy: Value | None) -> list[Fix]:
    if ux is None and uy is None:
        ux = uy = 0.0
    covered = _held(space, where)
    positions = space.places_within(covered)
    shortfall = shortfall_of(space.mesh, where, covered.edges)
    fixes = []
    for name, axis, value in ("ux", _ALONG_X, ux), ("uy", _ALONG_Y, uy):
        if value is not None:
            fix = Fix(label_of(where), covered, axis, coefficient_of(name, value, positions), shortfall)
            fixes.append(replace(fix, errors=fix.interpolation_errors(space)))
    return fixes


def fixed_temperature_on(space: Space, where: Where, value: Value, is_axisymmetric: bool) -> Fix:
    covered = _held(space, where)
    shortfall = shortfall_of(space.mesh, where, covered.edges)
    if is_axisymmetric:
        covered = off_the_axis(space, covered, where)
    temperature = coefficient_of("the temperature", value, space.places_within(covered))
    fix = Fix(label_of(where), covered, _ALONG_X, temperature, shortfall)
    return replace(fix, errors=fix.interpolation_errors(space))


def stored_fixes(space: Space) -> list[Fix]:
    mesh = space.mesh
    fixes = []
    listed_points, x_is_fixed, y_is_fixed = extras_of(mesh).stored.supports.T
    for axis, is_fixed in ((_ALONG_X, x_is_fixed), (_ALONG_Y, y_is_fixed)):
        points = used_points(space.mesh, listed_points[is_fixed != 0].astype(int))
        fixes.append(Fix("stored", covered_by(mesh, points, points), axis, _AT_REST))
    return fixes


def roller_on(space: Space, where: Where, normal: Value | None) -> Roller | Fix:
    mesh = space.mesh
    if normal is None:
        on_rollers = whole_edges(mesh, where, "a roller without a given normal")
        warn_of_kinks(mesh, on_rollers, where)
        return Roller(label_of(where), on_rollers, shortfall_of(mesh, where, on_rollers))
    covered = _held(space, where)
    direction = coefficient_of("the roller's normal", normal, space.places_within(covered), 2)
    fix = Fix(label_of(where), covered, direction, _AT_REST, shortfall_of(mesh, where, covered.edges))
    fix.conditions(space)  # refuses a normal of zero now, and not at the solve
    return fix


def _centre_of(mesh: Mesh, covered: Covered) -> Floats:
    if len(covered.cells):
        return centre_of_cells(mesh, covered.cells)
    if len(edges := EdgeTable(covered.edges).edges):
        return centre_of_spans(mesh, Spans.whole(edges), np.ones(len(edges)))
    return mesh.points[covered.points].mean(axis=0)


def rigid_on(space: Space, where: Where, about: ArrayLike | None, has_moment: bool, **motion: float | None) -> Rigid:
    mesh = space.mesh
    covered = _held(space, where)
    if not np.ptp(mesh.points[covered.points], axis=0).any():
        raise ModelError(f"a rigid part needs two places, and {described(where)} is one: use fix or point_load")
    values = np.array([number_or_nan(name, value) for name, value in motion.items()])
    centre = _centre_of(mesh, covered) if about is None else checked_array("about", about, (2,))
    shortfall = shortfall_of(mesh, where, covered.edges)
    is_turning_stated = has_moment or not np.isnan(values[2])
    return Rigid(label_of(where), covered, centre, values, shortfall, about is not None, is_turning_stated)


def with_about_from(reference_points: Mapping[bytes, Floats], record: _Record) -> _Record:
    """A further call on a rigid part acts at the part's own point, unless it names another."""
    if isinstance(record, Rigid | RigidLoad) and not record.is_about_given:
        about = reference_points.get(key_of(record.points))
        if about is not None:
            return replace(record, about=about, is_about_given=True)  # type: ignore[return-value]
    return record


def periodic_on(mesh: Mesh, where: Where | None, opposite: Where | None, strain: ArrayLike) -> list[Periodic]:
    strain = checked_array("the strain", strain, (3,))
    if where is None and opposite is None:
        pairs = cell_sides(mesh)
    elif where is None or opposite is None:
        raise ModelError("periodic needs both a side and its opposite, or neither for all the sides of a cell")
    else:
        first, second = (whole_edges(mesh, each, "a periodic side") for each in (where, opposite))
        if are_among(first, second).any():
            raise ModelError(
                f"{described(where)} and {described(opposite)} share edges, so they are not opposite sides"
            )
        pairs = [sides_between(mesh, first, second)]
    for sides in pairs:
        sides.paired(mesh)  # says now where they do not match
    return [Periodic(sides, strain) for sides in pairs]
