"""The materials of a case file. The keys of a table say which kind it is."""

from typing import Any, NamedTuple

from fastvem._errors import ModelError, at
from fastvem.cli._table import Table
from fastvem.materials._elastic import Anisotropic, Isotropic, Material, Orthotropic
from fastvem.materials._nonlinear import ElastoPlastic, Hyperelastic, MooneyRivlin, NeoHookean, Yeoh


class _Keys(NamedTuple):
    required: tuple[str, ...]
    optional: tuple[str, ...] = ()


_KINDS: dict[type, _Keys] = {
    Isotropic: _Keys(("E", "nu")),
    Orthotropic: _Keys(("E1", "E2", "nu12", "G12"), ("angle", "E3", "nu13", "nu23")),
    Anisotropic: _Keys(("C",), ("zz",)),
    ElastoPlastic: _Keys(("E", "nu", "yield_stress"), ("hardening", "kinematic")),
    NeoHookean: _Keys(("mu", "bulk")),
    MooneyRivlin: _Keys(("c10", "c01", "bulk")),
    Yeoh: _Keys(("c10", "c20", "c30", "bulk")),
}
_COMMON_KEYS = ("density", "expansion")
_CONSTANTS = tuple(dict.fromkeys(key for keys in _KINDS.values() for key in keys.required + keys.optional))
MATERIAL_KEYS = (*_CONSTANTS, *_COMMON_KEYS)


def _needs(kinds: list[type]) -> str:
    return "; ".join(f"{kind.__name__} needs {', '.join(_KINDS[kind].required)}" for kind in kinds)


def _kind_of(table: Table) -> type:
    given = [key for key in table.entries if key in _CONSTANTS]
    strays = {kind: [key for key in given if key not in keys.required + keys.optional] for kind, keys in _KINDS.items()}
    missing = {kind: [key for key in keys.required if key not in given] for kind, keys in _KINDS.items()}
    best = min(_KINDS, key=lambda kind: (len(strays[kind]), len(missing[kind]) if given else 0))
    if strays[best]:
        stray = strays[best][0]
        others = [kind for kind in _KINDS if stray not in strays[kind]]
        fitting = ", ".join(key for key in given if key not in strays[best])
        raise ModelError(f"the key {stray!r} does not go with {fitting}. {_needs([best, *others])}")
    if missing[best]:
        raise ModelError(
            f"the key {missing[best][0]!r} is missing. {_needs([kind for kind in _KINDS if not strays[kind]])}"
        )
    return best


def _material(entries: Any, case: Table, slack: float) -> Material:
    table = case.table(entries, *MATERIAL_KEYS)
    kind = _kind_of(table)
    hardening_table = table.numbers("hardening") if isinstance(table.entries.get("hardening"), list) else {}
    return kind(
        **{key: table.value(key, slack) for key in table.entries if key not in hardening_table}, **hardening_table
    )


def _by_region(entries: Any) -> bool:
    return isinstance(entries, dict) and bool(entries) and all(isinstance(each, dict) for each in entries.values())


def case_materials(case: Table, slack: float) -> Material | dict[str, Material]:
    """[material], or one [material.REGION] for each region."""
    entries = case["material"]
    if not _by_region(entries):
        with at("[material]"):
            return _material(entries, case, slack)
    by_region = {}
    for name, each in entries.items():
        with at(f"[material.{name}]"):
            by_region[name] = _material(each, case, slack)
    return by_region


def has_material(case: Table, kind: type) -> bool:
    """It needs no mesh."""
    stated = case_materials(case, 0.0) if "material" in case else {}
    return any(isinstance(each, kind) for each in (stated.values() if isinstance(stated, dict) else [stated]))


def has_large_strain(case: Table) -> bool:
    return bool(case.get("large_strain", bool)) or has_material(case, Hyperelastic)
