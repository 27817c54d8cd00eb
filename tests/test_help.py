"""What help() shows."""

import doctest
import inspect
from functools import cached_property

import pytest

import fastvem as fv
from fastvem.meshing import Circle, Ellipse, Polygon, Rectangle


def public_objects():
    found = {"fastvem": fv}
    for module in fv, fv.meshing:
        for name in module.__all__:
            found[name] = owner = getattr(module, name)
            members = inspect.getmembers_static(owner) if inspect.isclass(owner) else ()
            for key, member in members:
                is_code = isinstance(member, property | cached_property | classmethod) or inspect.isfunction(member)
                if is_code and not key.startswith("_"):
                    found[f"{name}.{key}"] = getattr(owner, key)
    return found


PUBLIC = public_objects()
MAIN_CALLS = """Problem Mesh voronoi read_mesh element_matrices Mesh.with_boundaries LoadCase.fix Problem.roller
Problem.foundation Problem.solve Problem.solve_cases Problem.modes LoadCase.traction LoadCase.pressure
LoadCase.point_load LoadCase.body_force LoadCase.temperature Solution.reaction Solution.peak Solution.write
Solution.plot LoadCase.rigid LoadCase.periodic LoadCase.force LoadCase.bearing Solution.motion homogenize
Solution.along Solution.stress_intensity Problem.plot Conduction Conduction.fix Conduction.flux
Conduction.convection Conduction.source Conduction.solve ConductionSolution.heat_flow envelope Profile.linearized
Problem.solution_from"""


def examples_of(name, names):
    return doctest.DocTestParser().get_doctest(PUBLIC[name].__doc__, names, name, None, 0)


def test_every_public_name_has_a_docstring_and_a_signature_that_reads_as_written():
    assert len(PUBLIC) > 90
    assert [name for name, each in PUBLIC.items() if not each.__doc__ or each.__doc__.startswith(f"{name}(")] == []
    calls = {name: each for name, each in PUBLIC.items() if callable(each) and not name.endswith(("Error", "Warning"))}
    signatures = {name: str(inspect.signature(each)) for name, each in calls.items()}
    assert {name: text for name, text in signatures.items() if len(text) > 300 or "numpy." in text} == {}


@pytest.mark.parametrize("name", MAIN_CALLS.split())
def test_a_main_call_lists_its_parameters_and_has_an_example(name):
    arguments = PUBLIC[name].__doc__.partition("Args:")[2]
    for parameter in set(inspect.signature(PUBLIC[name]).parameters) - {"self"}:
        assert f"{parameter}:" in arguments or f"{parameter}, " in arguments
    assert examples_of(name, {}).examples


@pytest.mark.parametrize("name", [name for name, each in PUBLIC.items() if ">>>" in (each.__doc__ or "")])
def test_the_example_runs(name, tmp_path, monkeypatch):
    """The examples of methods go on from that of Problem, or of the call that makes their object."""
    monkeypatch.chdir(tmp_path)
    starts = {"Conduction": "Conduction", "ConductionSolution": "Conduction", "Envelope": "envelope"}
    runner, first = doctest.DocTestRunner(), examples_of(starts.get(name.partition(".")[0], "Problem"), {})
    runner.run(first, clear_globs=False)
    assert runner.run(examples_of(name, first.globs)).failed == 0


def test_a_domain_prints_as_it_was_written():
    for text in (
        "(Rectangle(0, 0, 4, 2.5) | Circle(4, 1, 0.7)) - Ellipse(1, 1, 0.3, 0.2, name='eye') - Circle(2, 1, 0.1)",
        "Rectangle(0, 0, 4, 2, name='rim') & (Circle(0, 0, 3) - Circle(0, 0, 1))",
    ):
        assert repr(eval(text, {"Rectangle": Rectangle, "Circle": Circle, "Ellipse": Ellipse})) == text
    assert repr(Polygon([(0, 0), (2, 0), (0, 1)], sides=["a", None, "b"])) == "<Polygon of 3 sides, names ['a', 'b']>"
    plate = Rectangle(0, 0, 500, 1)
    for i in range(500):
        plate -= Circle(i + 0.5, 0.5, 0.2)
    assert repr(plate).endswith("Circle(5.5, 0.5, 0.2) ... and 494 more>")
