"""The Problem of a case file."""

from collections.abc import Callable
from typing import Any, NamedTuple

from fastvem._errors import ModelError, unknown
from fastvem._materials import Anisotropic, Isotropic, Material, Orthotropic
from fastvem.cli._case_mesh import selection
from fastvem.cli._table import Table, at
from fastvem.mesh._mesh import Mesh
from fastvem.model._load_case import LoadCase
from fastvem.model._problem import Problem


class _Call(NamedTuple):
    """A method, with the keys that its table needs besides `where`, and the others that it takes."""

    method: Callable[..., None]
    needed: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()


_SUPPORTS = {
    "fix": _Call(Problem.fix, optional=("ux", "uy")),
    "roller": _Call(Problem.roller, optional=("normal",)),
    "foundation": _Call(Problem.foundation, ("normal",), ("tangential", "partial")),
}
_EDGE_AND_POINT_LOADS = {
    "traction": _Call(LoadCase.traction, ("value",), ("partial",)),
    "pressure": _Call(LoadCase.pressure, ("value",), ("partial",)),
    "point_load": _Call(LoadCase.point_load, ("value",)),
}
_CELL_LOADS = {"body_force": LoadCase.body_force, "temperature": LoadCase.temperature}
_LOAD_KEYS = (*_EDGE_AND_POINT_LOADS, *_CELL_LOADS)
_MATERIALS = {
    Isotropic: (("E", "nu"), ()),
    Orthotropic: (("E1", "E2", "nu12", "G12"), ("angle", "E3", "nu13", "nu23")),
    Anisotropic: (("C",), ("zz",)),
}
PROBLEM_KEYS = (
    *("plane", "thickness", "formulation", "order", "material", "scale_stiffness", "allow_cracks", "apply_stored"),
    *(*_SUPPORTS, *_LOAD_KEYS, "load_case"),
)


def _material(entries: Any) -> Material:
    shared = ("density", "expansion")
    given = Table(entries, *(key for needed, optional in _MATERIALS.values() for key in needed + optional), *shared)
    kind = max(_MATERIALS, key=lambda each: len(given.given(*_MATERIALS[each][0])))
    needed, optional = _MATERIALS[kind]
    table = Table(given.entries, *needed, *optional, *shared)
    return kind(**{key: table[key] for key in needed}, **table.given(*optional, *shared))


def _materials(entries: Any) -> Material | dict[str, Material]:
    """[material], or one [material.REGION] for each region."""
    if not (isinstance(entries, dict) and entries and all(isinstance(each, dict) for each in entries.values())):
        with at("[material]"):
            return _material(entries)
    by_region = {}
    for name, each in entries.items():
        with at(f"[material.{name}]"):
            by_region[name] = _material(each)
    return by_region


def _cell_values(value: Any, mesh: Mesh) -> Any:
    """Text names a cell field of the mesh file."""
    if isinstance(value, str) and value not in mesh.cell_data:
        raise ModelError(unknown("cell field", value, mesh.cell_data))
    return mesh.cell_data[value] if isinstance(value, str) else value


def _make_calls(target: LoadCase, calls: dict[str, _Call], table: Table, mesh: Mesh) -> None:
    for key, call in calls.items():
        for place, entry in table.each(key):
            with at(place):
                own = Table(entry, "where", *call.needed, *call.optional)
                where, arguments = selection(own["where"], mesh), [own[name] for name in call.needed]
                call.method(target, where, *arguments, **own.given(*call.optional))


def _add_loads(loads: LoadCase, table: Table, mesh: Mesh) -> None:
    _make_calls(loads, _EDGE_AND_POINT_LOADS, table, mesh)
    for key, add in _CELL_LOADS.items():
        entries = table.each(key)
        if key in table and not any(isinstance(entry, dict) for _, entry in entries):
            entries = [(key, {"value": table[key]})]
        for place, entry in entries:
            with at(place):
                load = Table(entry, "where", "value")
                where = selection(load["where"], mesh, of_cells=True) if "where" in load else None
                value = _cell_values(load["value"], mesh) if key == "temperature" else load["value"]
                add(loads, value, where)


def case_problem(case: Table, mesh: Mesh) -> Problem:
    problem = Problem(
        mesh,
        _materials(case["material"]),
        plane=case.keyword("plane"),
        formulation=case.keyword("formulation", "stabilization-free"),
        **case.given("order"),
        allow_cracks=case.get("allow_cracks", bool, False),
        **case.given("thickness"),
    )
    if "scale_stiffness" in case:
        problem.scale_stiffness(_cell_values(case["scale_stiffness"], mesh))
    if case.get("apply_stored", bool):
        problem.apply_stored()
    _make_calls(problem, _SUPPORTS, case, mesh)
    _add_loads(problem, case, mesh)
    for name, (place, entry) in zip(load_case_names(case), case.each("load_case"), strict=True):
        with at(place):
            _add_loads(problem.load_case(name), Table(entry, "name", *_LOAD_KEYS), mesh)
    return problem


def load_case_names(case: Table) -> list[str]:
    names: list[str] = []
    for place, entry in case.each("load_case"):
        with at(place):
            table = Table(entry, "name", *_LOAD_KEYS)
            name = table.get("name", str, table["name"])
            if name in names:
                raise ModelError(f"two load cases are named {name!r}")
            names.append(name)
    return names


def has_loads(case: Table) -> bool:
    return any(key in case for key in (*_LOAD_KEYS, "load_case"))
