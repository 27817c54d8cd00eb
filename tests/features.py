"""The features that the test of pairs combines, on one small block. As a script, it rewrites the manual's table."""

import itertools
import textwrap
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from helpers import ROOT

LEFT, RIGHT, HEIGHT = 2.0, 6.0, 2.0
E, PUSH = 900.0, np.array([0.2, -1.3])
ELASTIC = {"E": E, "nu": 0.27}
PLASTIC = {"yield_stress": 1.5, "hardening": 130}


@dataclass(frozen=True)
class Feature:
    """`state` changes a `Job`. Features that share a choice exclude each other. An error names it by `words`."""

    name: str
    choices: str
    state: Callable
    words: str = ""


def keys(**values):
    return lambda job: job.keys.update(values)


def material(**constants):
    return lambda job: job.material.update(constants)


def only_material(**constants):
    return lambda job: setattr(job, "material", constants)


def flag(name):
    return lambda job: job.flags.add(name)


def table(name, **entry):
    return lambda job: job.tables.append((name, entry))


def limit_load(job):
    job.material["yield_stress"] = PLASTIC["yield_stress"]
    job.flags.add("limit load")


ORTHOTROPIC = {
    "E1": 2.3 * E,
    "E2": E,
    "E3": 1.2 * E,
    "nu12": 0.3,
    "nu13": 0.2,
    "nu23": 0.25,
    "G12": 0.4 * E,
    "angle": 25,
}
FEATURES = [
    Feature("plane strain", "model", keys(plane="strain")),
    Feature("axisymmetry", "model", keys(plane="axisymmetric"), "axisymmetr"),
    Feature("order 1", "order", keys(order=1)),
    Feature("order 4", "order", keys(order=4), "order"),
    Feature("locking-free", "formulation", keys(formulation="locking-free"), "locking-free"),
    Feature("stabilized", "formulation order", keys(formulation="stabilized", order=1), "stabilized"),
    Feature("thickness", "thickness", keys(thickness=3.7), "thickness"),
    Feature("orthotropic", "material", only_material(**ORTHOTROPIC), "Orthotropic|[aA]nisotropic"),
    Feature("graded", "material", flag("graded"), "function|graded"),
    Feature("plasticity", "material", material(**PLASTIC), "[pP]lastic"),
    Feature("rubber", "material", only_material(mu=E / 30, bulk=9 * E), "NeoHookean|large strain"),
    Feature("user material", "material file", material(stiffening=40 * E), "UserMaterial"),
    Feature("large strain", "strain", keys(large_strain=True), "large.strain"),
    Feature("crack", "crack", flag("crack")),
    Feature("stress intensity", "crack K", lambda job: job.flags.update(["crack", "K"]), "stress.intensity"),
    Feature("roller", "left", table("roller", where="left")),
    Feature("foundation", "foundation", table("foundation", where="right", normal=70, tangential=20)),
    Feature("rigid part", "top", table("rigid", where="top"), "rigid"),
    Feature("periodic sides", "left", table("periodic", where="left", opposite="right"), "periodic"),
    Feature("inertia relief", "relief", flag("relief"), "inertia.relief"),
    Feature("contact", "contact", flag("contact"), "contact"),
    Feature("obstacle", "obstacle", flag("obstacle"), "contact|obstacle"),
    Feature("pressure", "load pressure", table("pressure", where="top", value=0.31)),
    Feature("total force", "load force", table("force", where="top", value=[0.3, -0.5])),
    Feature("point load", "load point", table("point_load", where="corner", value=[0.02, -0.03])),
    Feature("bearing", "load pin", table("bearing", where="hole", value=[0.05, -0.08]), "bearing"),
    Feature("body force", "load body", table("body_force", value=[0, -0.17])),
    Feature("spin", "load spin", flag("spin")),
    Feature("temperature", "load heat", table("temperature", value=45)),
    Feature("conduction", "load conduction", flag("conduction")),
    Feature("initial strain", "load misfit", table("initial_strain", value=[3e-4, -2e-4, 1e-4]), "initial.strain"),
    Feature("initial stress", "load prestress", table("initial_stress", value=[-0.3, -0.5, 0.1]), "initial.stress"),
    Feature("load cases", "analysis", flag("cases")),
    Feature("combination", "analysis", flag("combination"), "combination"),
    Feature("factors", "analysis", flag("factors"), "factors"),
    Feature("sequence", "analysis", flag("sequence"), "sequence"),
    Feature("plastic limit load", "analysis material", limit_load, "limit.load|[pP]lastic"),
    Feature("modes", "analysis tolerance K", flag("modes"), "modes"),
    Feature("tolerance", "tolerance", keys(tolerance=0.15), "tolerance"),
    Feature("PARDISO", "solver", keys(solver="pardiso"), "pardiso"),
    Feature("multigrid", "solver", keys(solver="multigrid"), "multigrid"),
    Feature("SciPy", "solver", keys(solver="scipy"), "scipy"),
    Feature("PETSc", "solver", keys(solver="petsc"), "petsc"),
    Feature("case file", "file", flag("case file")),
    Feature("writing", "writing", flag("writing")),
]
REFUSED = {
    "axisymmetry": ["stabilized", "thickness", "periodic sides", "bearing"],
    "locking-free": ["orthotropic", "large strain"],
    "stabilized": ["plasticity", "rubber", "user material", "large strain", "plastic limit load"],
    "user material": ["large strain", "combination", "stress intensity"],
    "plasticity": ["large strain", "combination"],
    "rubber": ["inertia relief", "initial stress", "initial strain", "combination"],
    "large strain": ["inertia relief", "combination", "plastic limit load"],
    "stress intensity": ["orthotropic", "plasticity", "rubber", "large strain", "plastic limit load"],
    "contact": ["combination", "modes", "PARDISO", "multigrid", "PETSc"],
    "obstacle": ["combination", "modes", "PARDISO", "multigrid", "PETSc"],
    "modes": ["PETSc"],
}


def are_combined(first, second):
    """Loads add up, but modes have none."""
    choices = [set(each.choices.split()) for each in (first, second)]
    if "modes" in (first.name, second.name) and "load" in choices[0] | choices[1]:
        return False
    return not (choices[0] & choices[1]) - {"load"}


def is_refused(first, second):
    return second.name in REFUSED.get(first.name, ()) or first.name in REFUSED.get(second.name, ())


PAIRS = [pair for pair in itertools.combinations(FEATURES, 2) if are_combined(*pair)]
PAGE = ROOT / "docs" / "reference" / "feature-pairs.md"


def manual_table():
    refused = {first.name: ", ".join(each.name for each in FEATURES if is_refused(first, each)) for first in FEATURES}
    rows = [(name, others) for name, others in refused.items() if others]
    table = "".join(f"| {name} | {others} |\n" for name, others in rows)
    free = ", ".join(name for name, others in refused.items() if not others)
    rest = textwrap.fill(f"These features work with all others: {free}.", 120)
    return f"| Feature | Does not work with |\n|---|---|\n{table}\n{rest}\n"


if __name__ == "__main__":
    PAGE.write_text(PAGE.read_text("utf-8").partition("| Feature |")[0] + manual_table(), "utf-8")
