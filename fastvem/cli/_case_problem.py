"""The Problem of a case file."""

from typing import Any

from fastvem._errors import ModelError, unknown
from fastvem._materials import Anisotropic, Isotropic, Material, Orthotropic
from fastvem.cli._case_mesh import selection
from fastvem.cli._table import Table, at
from fastvem.mesh._mesh import Mesh
from fastvem.model._loads import LoadCase
from fastvem.model._problem import Problem

# Key → what it needs besides `where`, and what else it takes.
_SUPPORTS = {
    "fix": ((), ("ux", "uy")),
    "roller": ((), ("normal",)),
    "foundation": (("normal",), ("tangential", "partial")),
}
_EDGE_AND_POINT_LOADS = {"traction": ("partial",), "pressure": ("partial",), "point_load": ()}
_CELL_LOADS = ("body_force", "temperature")
_LOAD_KEYS = (*_EDGE_AND_POINT_LOADS, *_CELL_LOADS)
_MATERIALS = {
    Isotropic: (("E", "nu"), ()),
    Orthotropic: (("E1", "E2", "nu12", "G12"), ("angle", "E3", "nu13", "nu23")),
    Anisotropic: (("C",), ("zz",)),
}
PROBLEM_KEYS = (
    *("plane", "thickness", "formulation", "material", "scale_stiffness", "allow_cracks", "apply_stored"),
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


def _add_loads(loads: LoadCase, table: Table, mesh: Mesh) -> None:
    for key, optional in _EDGE_AND_POINT_LOADS.items():
        for place, entry in table.each(key):
            with at(place):
                load = Table(entry, "where", "value", *optional)
                getattr(loads, key)(selection(load["where"], mesh), load["value"], **load.given(*optional))
    for key in _CELL_LOADS:
        entries = table.each(key)
        if key in table and not any(isinstance(entry, dict) for _, entry in entries):
            entries = [(key, {"value": table[key]})]
        for place, entry in entries:
            with at(place):
                load = Table(entry, "where", "value")
                where = selection(load["where"], mesh, of_cells=True) if "where" in load else None
                getattr(loads, key)(_cell_values(load["value"], mesh) if key == "temperature" else load["value"], where)


def case_problem(case: Table, mesh: Mesh) -> Problem:
    problem = Problem(
        mesh,
        _materials(case["material"]),
        plane=case.keyword("plane"),
        formulation=case.keyword("formulation", "stabilization-free"),
        allow_cracks=case.get("allow_cracks", bool, False),
        **case.given("thickness"),
    )
    if "scale_stiffness" in case:
        problem.scale_stiffness(_cell_values(case["scale_stiffness"], mesh))
    if case.get("apply_stored", bool):
        problem.apply_stored()
    for key, (needed, optional) in _SUPPORTS.items():
        for place, entry in case.each(key):
            with at(place):
                support = Table(entry, "where", *needed, *optional)
                arguments = {name: support[name] for name in needed} | support.given(*optional)
                getattr(problem, key)(selection(support["where"], mesh), **arguments)
    _add_loads(problem, case, mesh)
    for place, entry in case.each("load_case"):
        with at(place):
            table = Table(entry, "name", *_LOAD_KEYS)
            if table.get("name", str, table["name"]) in problem._cases:
                raise ModelError(f"two load cases are named {table['name']!r}")
            _add_loads(problem.load_case(table["name"]), table, mesh)
    return problem


def has_loads(case: Table) -> bool:
    return any(key in case for key in (*_LOAD_KEYS, "load_case"))
