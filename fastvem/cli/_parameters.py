"""The [parameters] of a case file, and the values that may use them."""

import re
from collections.abc import Sequence
from typing import Any

from fastvem._checks import checked_number
from fastvem._errors import ModelError, at, unknown
from fastvem._types import Floats
from fastvem.cli._formula import RESERVED, Formula

Parameters = dict[str, float]


def folded(given: Any, parameters: Parameters) -> Any:
    """With each formula in it worked out. One that gives a whole number gives an int."""
    if isinstance(given, list):
        return [folded(each, parameters) for each in given]
    if not isinstance(given, str):
        return given
    if (value := Formula(given, parameters).constant) is None:
        raise ModelError(f"the formula {given!r:.80} depends on x or y, and this must be one number")
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def varying(given: Any, parameters: Parameters, slack: float) -> Any:
    """A number or a list of them; or a function of (x, y), if a formula in it depends on those."""
    parts = given if isinstance(given, list) else [given]
    formulas = [Formula(each, parameters, slack) if isinstance(each, str) else None for each in parts]
    if all(each is None or each.constant is not None for each in formulas):
        return folded(given, parameters)
    terms = [formula or checked_number("a component", each) for formula, each in zip(formulas, parts, strict=True)]

    def components(x: Floats, y: Floats) -> list[Any]:
        return [each(x, y) if isinstance(each, Formula) else each for each in terms]

    return components if isinstance(given, list) else terms[0]


def parameters_of(entries: dict[str, Any], settings: Sequence[str]) -> Parameters:
    """Each may use those above it. `settings` are the command's, as name=value."""
    overrides = {}
    for setting in settings:
        name, equals, value = setting.partition("=")
        if not equals:
            raise ModelError(f"--set needs name=value, not {setting!r:.60}")
        if name.strip() not in entries:
            raise ModelError(f"--set: {unknown('parameter', name.strip(), entries)}")
        overrides[name.strip()] = value
    found: Parameters = {}
    for name, given in entries.items():
        with at(f"--set {name}" if name in overrides else f"[parameters] {name}"):
            if not re.fullmatch(r"[^\W\d]\w*", name) or name in RESERVED:
                raise ModelError("a parameter's name is letters, digits and _, and is not x, y or a function's")
            found[name] = checked_number("a parameter", folded(overrides.get(name, given), found))
    return found
