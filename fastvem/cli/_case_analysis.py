"""Which analysis a case file asks for, and the keys that cannot go with it. Nothing here needs the mesh."""

from typing import Any, NamedTuple

from fastvem._errors import ModelError, at, unknown
from fastvem.cli._case_conduction import is_conduction_alone
from fastvem.cli._case_contact import has_contact
from fastvem.cli._case_material import has_large_strain, has_material
from fastvem.cli._case_problem import MODEL_KEYS, has_loads, load_case_names
from fastvem.cli._table import Table
from fastvem.materials._nonlinear import ElastoPlastic
from fastvem.model._load_path import checked_factors, checked_path_tolerance

_PATH_KEYS = ("factors", "path_tolerance", "sequence", "limit_load")
ANALYSIS_KEYS = ("solver", "tolerance", "max_unknowns", "modes", "homogenize", *_PATH_KEYS)
STATIC_KEYS = ("fields", "probes", "along", "stress_intensity", "envelope", "polar_about")

_CONTACT = "contact"
_OWN_LOADS = "it chooses its own load factors"
_CONFLICTS = {
    ("limit_load", "factors"): _OWN_LOADS,
    ("limit_load", "path_tolerance"): "the limit load does not depend on the load steps",
    ("limit_load", "sequence"): 'to raise one load case after the case\'s own loads, write limit_load = "its name"',
    ("limit_load", "envelope"): "it has only one result",
    ("factors", "sequence"): "give each level of the load as a [[load_case]]",
    ("factors", "load_case"): "to apply load cases one after another, write sequence = true",
    ("sequence", "combination"): "each load case of a sequence states the total loads",
}
_ONLY_IF_LINEAR = {
    "modes": "for the modes of the unloaded body, use a case file with only the elastic constants and supports",
    "homogenize": "use periodic sides with a given strain",
    "combination": "solutions cannot be added. Make it a [[load_case]] with the loads that act together",
    "stress_intensity": "K describes a crack in a linear elastic body",
}


class Analysis(NamedTuple):
    nonlinearity: str  # for messages; empty in a linear model
    factors: list[float] | None
    is_sequence: bool
    limit_load: bool | str  # or the name of the load case that it raises
    path_options: dict[str, Any]  # for the solve

    @property
    def limit_case(self) -> str | None:
        return self.limit_load if isinstance(self.limit_load, str) else None

    @property
    def finds_limit(self) -> bool:
        return self.limit_load is not False


def _asks(case: Table, key: str) -> bool:
    """Whether the key is given, and not switched off."""
    return case.entries.get(key, False) is not False


def _nonlinearity(case: Table) -> str:
    if has_material(case, ElastoPlastic):
        return "plasticity"
    if has_large_strain(case):
        return "large strain"
    return _CONTACT if has_contact(case) else ""


def _check_linear_analyses(case: Table) -> None:
    of_path = [key for key in (*_PATH_KEYS, "curve") if _asks(case, key)]
    if case.get("homogenize", bool) and (
        others := [*case.subset(*MODEL_KEYS, "modes", "thickness", "envelope"), *of_path]
    ):
        raise ModelError(f"homogenize makes its own supports and loads, so {others[0]} is not supported with it")
    if "modes" in case and (has_loads(case) or case.subset(*STATIC_KEYS)):
        raise ModelError(f"modes together with loads, {', '.join(STATIC_KEYS)} are not supported: use two case files")
    if "modes" in case and of_path:
        raise ModelError(f"modes together with {of_path[0]} are not supported: use two case files")
    if "modes" in case and "tolerance" in case:
        raise ModelError("modes together with a tolerance are not supported: compare two meshes or two orders")
    if "modes" in case and "watch" in case:
        raise ModelError("modes together with watch are not supported: a mode's stress has no size")
    if is_conduction_alone(case) and (of_stress := of_path + ["large_strain"] * _asks(case, "large_strain")):
        raise ModelError(f"{of_stress[0]} is for stresses, which need a [material]")


def _limit_load(case: Table, nonlinearity: str) -> bool | str:
    stated, names = case.entries.get("limit_load", False), load_case_names(case)
    with at("limit_load"):
        if not isinstance(stated, bool | str):
            raise ModelError(f"it is true, or the name of a load case, not {stated!r:.40}")
        if isinstance(stated, str) and stated not in names:
            raise ModelError(
                unknown("load case", stated, names) + ". Without load cases, write limit_load = true" * (not names)
            )
        if stated is True and names:
            raise ModelError(f'name the load case to raise, as in limit_load = "{names[0]}"')
        if stated is not False and nonlinearity in ("", _CONTACT):
            raise ModelError("a linear body never collapses. Give the material a yield_stress, or set large_strain")
    return stated


def _path_options(case: Table) -> dict[str, Any]:
    if "path_tolerance" not in case:
        return {}
    if case["path_tolerance"] is True:
        raise ModelError(
            "path_tolerance is a fraction, such as 0.005, or false for steps that are as long as will converge"
        )
    stated = case.number("path_tolerance") if _asks(case, "path_tolerance") else None
    return {"path_tolerance": checked_path_tolerance(stated, None)}


def case_analysis(case: Table) -> Analysis:
    _check_linear_analyses(case)
    is_sequence = case.get("sequence", bool, False)
    for (first, second), reason in _CONFLICTS.items():
        if _asks(case, first) and _asks(case, second):
            raise ModelError(f"{first} together with {second} is not supported: {reason}")
    if is_sequence and not load_case_names(case):
        raise ModelError("sequence needs [[load_case]] tables. To scale one set of loads, write factors = [1, 0]")
    nonlinearity = _nonlinearity(case)
    for key, reason in _ONLY_IF_LINEAR.items():
        if nonlinearity and _asks(case, key) and (key, nonlinearity) != ("stress_intensity", _CONTACT):
            raise ModelError(f"{key} is not supported with {nonlinearity}: {reason}")
    factors = checked_factors(case.number("factors")) if "factors" in case else None
    return Analysis(nonlinearity, factors, is_sequence, _limit_load(case, nonlinearity), _path_options(case))
