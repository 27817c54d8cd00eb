"""On triangles the method is the Lagrange element of its order, so another code must give the same numbers."""

import json

import numpy as np
import pytest
import reference_model as given
from helpers import relative

import fastvem as fv
from fastvem.cli._main import main

pytestmark = pytest.mark.parametrize(("plane", "seed"), [("stress", 11), ("strain", 12)])


def mesh_of(model):
    return fv.Mesh(
        model.points, model.cells, boundaries=model.boundaries, point_sets=model.point_sets, regions=model.regions
    )


def supported(model, plane, order=1):
    materials = {
        "metal": fv.Isotropic(**given.METAL),
        "ply": fv.Orthotropic(**given.PLY),
        "crystal": fv.Anisotropic(**given.CRYSTAL),
    }
    problem = fv.Problem(mesh_of(model), materials, plane=plane, thickness=given.THICKNESS, order=order)
    problem.scale_stiffness(model.factors)
    problem.fix("clamp", ux=given.FIXED_UX, uy=given.FIXED_UY)
    problem.roller("base")
    problem.roller("pin", given.ROLLER_NORMAL)
    problem.foundation("bed", *given.SPRINGS)
    return problem


def load(first, second, model, plane):
    first.traction("end", given.TRACTION)
    first.pressure("roof", given.PRESSURE - 0.2)
    second.boundary_stress("roof", (-0.2, -0.2, 0))
    for point in model.point_sets["hook"]:
        second.point_load([point], given.POINT_LOAD)
    first.body_force(given.WEIGHT)
    second.body_force(given.PLY_WEIGHT, "ply")
    first.temperature(given.heat_of(model, plane))
    second.temperature(given.METAL_HEAT, "metal")


@pytest.mark.parametrize("as_case", [False, True])
def test_through_python(plane, seed, as_case):
    model = given.geometry(seed)
    expected, problem = given.solved(model, plane), supported(model, plane)
    if as_case:
        problem.load_case("other").pressure("end", 9)
        load(problem, problem.load_case("all"), model, plane)
        solution = problem.solve_cases()["all"]
    else:
        load(problem, problem, model, plane)
        solution = problem.solve()
        assert relative(problem.load_vector(), expected.f) < 1e-12
    assert relative(problem.stiffness().toarray(), expected.K) < 1e-12
    for name, values in expected.fields.items():
        assert relative(getattr(solution, name), values) < 1e-9, name
    for name, (fx, fy, moment) in expected.resultants.items():
        assert relative(solution.reaction(name, about=(0.3, 1.7)), [fx, fy, moment - 0.3 * fy + 1.7 * fx]) < 1e-9, name
    assert solution.strain_energy == pytest.approx(expected.fields["cell_energy"].sum(), rel=1e-9)
    inside = model.points[model.cells].transpose(0, 2, 1) @ [0.2, 0.3, 0.5]
    moved = expected.fields["displacement"][model.cells].transpose(0, 2, 1) @ [0.2, 0.3, 0.5]
    assert relative(solution.displacement_at(inside), moved) < 1e-9
    assert relative(problem.modes(6).frequencies, expected.frequencies[:6]) < 1e-9


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.slow
def test_higher_orders(plane, seed, order):
    model = given.geometry(seed)
    expected, problem = given.solved(model, plane, order), supported(model, plane, order)
    problem.load_case("other").pressure("end", 9)
    load(problem, problem.load_case("all"), model, plane)
    solution = problem.solve_cases()["all"]
    *sums, moment = np.sum(list(expected.resultants.values()), axis=0)
    turning = (solution.reactions * (model.points @ [[0, 1], [-1, 0]])).sum()
    assert relative([*solution.reactions.sum(axis=0), turning], [*sums, moment]) < 1e-9
    for name in expected.fields.keys() - {"reactions"}:
        assert relative(getattr(solution, name), expected.fields[name]) < 1e-9, name
    for name, resultant in expected.resultants.items():
        assert relative(solution.reaction(name), resultant) < 1e-9, name
    inside = model.points[model.cells].transpose(0, 2, 1) @ [0.2, 0.3, 0.5]
    assert relative(solution.displacement_at(inside), expected.displacement_at(inside)) < 1e-9
    assert relative(problem.modes(6).frequencies, expected.frequencies[:6]) < 1e-9


def table(entries):
    return "{ " + ", ".join(f"{key} = {value!r}" for key, value in entries.items()) + " }"


def test_through_a_case_file(plane, seed, tmp_path, capsys):
    model = given.geometry(seed)
    expected = given.solved(model, plane)
    mesh_of(model).write(tmp_path / "slab.vtu")
    supports = f"""
    mesh = "slab.vtu"
    plane = "{plane}"
    thickness = {given.THICKNESS}
    scale_stiffness = {model.factors.tolist()}
    material = {{ metal = {table(given.METAL)}, ply = {table(given.PLY)}, crystal = {table(given.CRYSTAL)} }}
    fix = [{{ where = "clamp", ux = {given.FIXED_UX}, uy = {given.FIXED_UY} }}]
    roller = [{{ where = "base" }}, {{ where = "pin", normal = {given.ROLLER_NORMAL} }}]
    foundation = [{{ where = "bed", normal = {given.SPRINGS[0]}, tangential = {given.SPRINGS[1]} }}]
    """
    loads = f"""
    traction = [{{ where = "end", value = {given.TRACTION} }}]
    pressure = [{{ where = "roof", value = {given.PRESSURE} }}]
    point_load = [{{ where = "hook", value = {given.POINT_LOAD} }}]
    body_force = [{{ value = {given.WEIGHT} }}, {{ where = "ply", value = {given.PLY_WEIGHT} }}]
    temperature = [
        {{ value = {given.heat_of(model, plane).tolist()} }},
        {{ where = "metal", value = {given.METAL_HEAT} }},
    ]
    output = "out.vtu"
    fields = {[*expected.fields, "nodal_von_mises", "error_estimate"]}
    probes = [{model.points[7].tolist()}]
    """

    def summary_of(text):
        (tmp_path / "case.toml").write_text(text)
        assert main(["solve", str(tmp_path / "case.toml"), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    summary, result = summary_of(supports + loads), fv.read_mesh(tmp_path / "out.vtu")
    written = {**result.point_data, **result.cell_data}
    for name, values in expected.fields.items():
        assert relative(written[name], values) < 1e-9, name
    for name, resultant in expected.resultants.items():
        assert relative([*summary["reactions"][name], summary["reaction_moments"][name]], resultant) < 1e-9, name
    energy, estimate = expected.fields["cell_energy"].sum(), np.linalg.norm(written["error_estimate"])
    numbers = {
        "dofs": 2 * len(model.points),
        "max_displacement": np.hypot(*expected.fields["displacement"].T).max(),
        "max_von_mises": expected.fields["von_mises"].max(),
        "strain_energy": energy,
        "error_estimate": estimate,
        "relative_error": estimate / expected.norm_of_mean_stress,
    }
    assert {key: summary[key] for key in numbers} == pytest.approx(numbers, rel=1e-9)
    top = written["nodal_von_mises"].argmax()
    assert [summary["peak"][key] for key in ("value", "x", "y")] == [
        written["nodal_von_mises"][top],
        *model.points[top],
    ]
    assert relative(summary["probes"][0]["displacement"], expected.fields["displacement"][7]) < 1e-9
    assert relative(summary_of(supports + "modes = 4")["frequencies"], expected.frequencies[:4]) < 1e-9
