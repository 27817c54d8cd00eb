"""Lists the public names with their arguments. After adding some, run this file to add them to the record."""

import inspect
from dataclasses import fields, is_dataclass
from pathlib import Path

import fastvem as fv

RECORD = Path(__file__).parent / "data" / "released_names.txt"
INNER_BASES = (
    "LinearMaterial",
    "ModelBuilder",
    "SolutionFields",
)  # other private files use them, so their names are plain


def arguments(name, call):
    """One line for each promise: that an argument exists, its place, and its default."""
    for place, parameter in enumerate(inspect.signature(call).parameters.values()):
        if parameter.name == "self":
            continue
        yield f"{name}({parameter.name})"
        if parameter.kind == parameter.POSITIONAL_OR_KEYWORD:
            yield f"{name}({parameter.name}) at {place}"
        if parameter.default is not parameter.empty:
            yield f"{name}({parameter.name}) = {parameter.default!r}"


def of_class(name, cls):
    bases = [base.__name__ for base in cls.__mro__[1:-1]]
    yield from (f"{name} is a {base}" for base in bases if not base.startswith("_") and base not in INNER_BASES)
    if issubclass(cls, BaseException):
        return
    if name not in (
        "Solution",
        "LoadCase",
        "Homogenized",
        "Profile",
        "ConductionSolution",
        "Envelope",
        "meshing.Domain",
    ):  # users get these, and do not make them
        yield from arguments(name, cls)
    keys = [field.name for field in fields(cls)] if is_dataclass(cls) else []
    yield from (f"{name}.{key}" for key in keys if not key.startswith("_"))
    for key in dir(cls):
        if not key.startswith("_") and not hasattr(tuple, key):
            yield f"{name}.{key}"
            if callable(getattr(cls, key)):
                yield from arguments(f"{name}.{key}", getattr(cls, key))


def promises():
    found = set()
    for prefix, module in ("", fv), ("meshing.", fv.meshing):
        for key in module.__all__:
            name, value = prefix + key, getattr(module, key)
            found.add(name)
            if inspect.isclass(value):
                found.update(of_class(name, value))
            elif callable(value):
                found.update(arguments(name, value))
    return found


def recorded():
    return set(RECORD.read_text().splitlines())


if __name__ == "__main__":
    RECORD.write_text("\n".join(sorted(recorded() | promises())) + "\n")
