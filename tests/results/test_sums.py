"""Sums of solutions, load combinations and envelopes."""

import pickle

import numpy as np
import pytest
from helpers import relative

import fastvem as fv
from fastvem.meshing import Circle, Rectangle, quads, voronoi

STEEL = fv.Isotropic(730, 0.27, density=1.9, expansion=0.013)
PLATE = Rectangle(0.5, 0, 3, 1) - Circle(1.6, 0.45, 0.2, name="hole")


def plate(plane="stress", cells=50, **options):
    problem = fv.Problem(voronoi(PLATE, cells), STEEL, plane=plane, **options)
    problem.foundation("bottom", 90, 30)
    return problem


def load(case, a, b):
    """Every kind of action, as a times one set and b times another."""
    case.fix("left", ux=lambda x, y: 0.01 * a * y * y - 0.02 * b, uy=0)
    case.rigid("right", uy=0.03 * b)
    if a:
        case.pressure("hole", lambda x, y: a * (3 + x))
        case.temperature(lambda x, y: a * x * y)
        case.body_force((0, -2.3 * a))
    if b:
        case.traction("top", (1.1 * b, -0.7 * b))
        case.initial_stress((b, 0.4 * b, 0.2 * b, 0), lambda x, y: x > 2.2)


@pytest.mark.filterwarnings("ignore::fastvem.AccuracyWarning")
@pytest.mark.parametrize("plane", ["strain", "axisymmetric"])
@pytest.mark.parametrize("order", [1, 3])
def test_a_sum_is_the_solution_under_the_sum_of_the_loads(order, plane):
    problem = plate(plane, order=order)
    for name, factors in {"a": (1, 0), "b": (0, 1), "both": (1.35, -1.5)}.items():
        load(problem.load_case(name), *factors)
    a, b, expected = problem.solve_cases().values()
    for total in np.float64(1.35) * a - b * 1.5, sum([a / (1 / 1.35), -(1.5 * b)]):
        for field in "displacement", "reactions", "stress", "nodal_stress", "nodal_stress_zz", "cell_energy":
            assert relative(getattr(total, field), getattr(expected, field)) < 1e-10
        assert total.reaction("left") == pytest.approx(expected.reaction("left"))
        assert total.motion("right") == pytest.approx(expected.motion("right"))
        assert total.peak("tresca") == pytest.approx(expected.peak("tresca"))
        assert total.relative_error == pytest.approx(expected.relative_error, rel=1e-3)


def snow_and_wind(**options):
    problem = plate(**options)
    problem.load_case("snow").pressure("top", 2.1)
    problem.load_case("wind").traction("right", (1.3, 0))
    return problem


def test_a_load_of_all_the_cases_gets_the_sum_of_the_factors():
    problem = snow_and_wind()
    problem.force("left", (0, -7))
    snow, wind = problem.solve_cases().values()
    with pytest.warns(fv.ModelWarning, match="counts a load or a prescribed motion 2.85 times"):
        total = 1.35 * snow + 1.5 * wind
    assert total.reaction("bottom").fy == pytest.approx(2.85 * 7 + 1.35 * 2.1 * 2.5)
    for meant, weight in (0.3 * snow + 0.7 * wind, 7 + 1.575), (snow - wind, 5.25), (snow + snow, 24.5):
        assert meant.reaction("bottom").fy == pytest.approx(weight)
    with pytest.warns(fv.ModelWarning, match="the combination 'both' counts a load .* 2 times"):
        problem.solve_cases(combinations={"both": {"snow": 1, "wind": 1}})


def test_a_load_that_two_solves_of_one_problem_share_is_noticed():
    problem = plate()
    problem.fix("left", ux=0.01)
    before = problem.solve()
    problem.pressure("top", 2.1)
    with pytest.warns(fv.ModelWarning, match="2 times"):
        before + problem.solve()


def test_solutions_of_two_like_problems_add_up():
    snow, wind = snow_and_wind(order=2).solve_cases().values()
    again = pickle.loads(pickle.dumps(snow_and_wind(order=2).solve_cases()["wind"]))
    assert relative((snow + again).stress, snow.stress + wind.stress) < 1e-12


def other_supports(problem):
    problem.load_case("wind").fix("left")


@pytest.mark.parametrize(
    ("options", "change", "message"),
    [
        ({"cells": 60}, None, "different meshes, of 50 and 60 cells"),
        ({"order": 2}, None, "different orders, 1 and 2"),
        ({"thickness": 2}, None, "differ in their materials, thickness"),
        ({"plane": "strain"}, None, "differ in their materials, thickness"),
        ({}, lambda problem: problem.scale_stiffness(2), "differ in their materials, thickness"),
        ({}, other_supports, "supported in different places"),
        ({}, lambda problem: problem.foundation("top", 5), "supported in different places"),
    ],
)
def test_sums_that_would_be_wrong(options, change, message):
    problem = snow_and_wind(**options)
    if change:
        change(problem)
    with pytest.raises(fv.ModelError, match=message):
        snow_and_wind().solve_cases()["snow"] + problem.solve_cases()["wind"]


def test_what_is_no_factor_and_no_combination():
    problem = snow_and_wind()
    snow = problem.solve_cases()["snow"]
    for factor in snow, np.nan, "2", np.ones(3):
        with pytest.raises(fv.ModelError, match="the factor on a solution"):
            snow * factor
    with pytest.raises(TypeError):
        snow + 3
    for combinations, message in (
        ({"c": {"snwo": 1}}, "the combination 'c': unknown load case 'snwo' .did you mean 'snow'"),
        ({"snow": {"wind": 1}}, "a load case has the same name"),
        ({"c": {"wind": 0}}, "all its factors are 0"),
        ({"c": 1.5}, "it needs factors by the names"),
    ):
        with pytest.raises(fv.ModelError, match=message):
            problem.solve_cases(combinations=combinations)


@pytest.mark.slow
def test_a_tolerance_holds_for_a_combination_whose_cases_nearly_cancel():
    problem = fv.Problem(voronoi(PLATE, 40), STEEL, plane="stress", order=2)
    problem.inertia_relief()
    for name, in_hole in ("a", 5.0), ("b", 4.9):
        problem.load_case(name).pressure("boundary", 5)
        problem.load_case(name).pressure("hole", in_hole - 5)
    problem.load_case("a").pressure("left", 0.01)
    problem.load_case("a").pressure("right", 0.01)
    reference = problem.solve_cases(tolerance=0.001, combinations={"c": {"a": 1, "b": -1}})["c"].peak().value
    a, b, c = problem.solve_cases(tolerance=0.01, combinations={"c": {"a": 1, "b": -1}}).values()
    assert c.peak().value == pytest.approx(reference, rel=0.01)
    assert relative(c.stress, a.stress - b.stress) < 1e-9
    a, b = problem.solve_cases(tolerance=0.01).values()
    with pytest.warns(fv.AccuracyWarning, match="as one of its `combinations`"):
        (a - b).peak()


@pytest.fixture(scope="module", params=[1, 2])
def bent(request):
    """σ_xx is 6 y − 3 in one case, and 1.2 in the other."""
    mesh = quads(Rectangle(0, 0, 2, 1), 4, 10)
    problem = fv.Problem(mesh, fv.Isotropic(730, 0), plane="stress", order=request.param)
    problem.fix("left", ux=0)
    problem.fix([0], uy=0)
    problem.load_case("$bend$").traction("right", lambda x, y: (6 * y - 3, 0))
    problem.load_case("pull").traction("right", (1.2, 0))
    return problem.solve_cases()


def test_an_envelope_has_the_worst_values_and_their_cases(bent):
    worst = fv.envelope(bent)
    bending = bent["$bend$"].stress[:, 0]
    assert worst.values("stress_xx") == pytest.approx(np.maximum(bending, 1.2))
    assert worst.values("stress_xx", least=True) == pytest.approx(np.minimum(bending, 1.2))
    assert worst.governing("stress_xx").tolist() == (bending < 1.2).tolist()
    assert worst.values("nodal_principal_2").min() == bent["$bend$"].nodal_principal_stress.min()
    assert worst.peak() == (*bent["$bend$"].peak(), "$bend$")
    assert worst.peak("stress_xx", "bottom")[::3] == (pytest.approx(1.2), "pull")
    assert fv.envelope(list(bent.values())).peak("stress_xx", "bottom").case == 1


def test_the_file_and_the_pictures_of_an_envelope(bent, tmp_path):
    worst = fv.envelope(bent)
    worst.write(tmp_path / "worst.vtu", ["nodal_stress_xx", "von_mises"])
    read = fv.read_mesh(tmp_path / "worst.vtu")
    assert read.point_data["min_nodal_stress_xx"].tolist() == worst.values("nodal_stress_xx", least=True).tolist()
    assert read.cell_data["max_von_mises_case"].tolist() == worst.governing().tolist()
    assert worst.plot("stress_xx", path=tmp_path / "a.png").collections[0].get_clim()[0] == pytest.approx(1.2)
    legend = worst.plot(governing=True, path=tmp_path / "b.png").get_legend().get_texts()
    assert [(text.get_text(), text.get_parse_math()) for text in legend] == [("$bend$", False), ("pull", False)]


def test_what_has_no_envelope(bent):
    for solutions, message in (
        ([], "at least one"),
        (bent["pull"], "a dict or a list"),
        ({"a": 3}, "the case 'a' is 3"),
        ([bent["pull"], snow_and_wind(order=3).solve_cases()["snow"]], "different orders"),
    ):
        with pytest.raises(fv.ModelError, match=message):
            fv.envelope(solutions)


def test_a_combination_of_one_load_case_warns_that_it_scales_the_own_loads():
    problem = fv.Problem(
        fv.meshing.quads(fv.meshing.Rectangle(0, 0, 4, 2), 3, 3), fv.Isotropic(70, 0.3), plane="stress"
    )
    problem.fix("bottom")
    problem.load_case("live").pressure("top", 7)
    combinations = {"factored": {"live": 1.5}}
    assert problem.solve_cases(combinations=combinations)["factored"].reaction("bottom").fy == pytest.approx(42)
    problem.body_force((0, -3))
    with pytest.warns(fv.ModelWarning, match="'factored' counts a load or a prescribed motion 1.5 times"):
        problem.solve_cases(combinations=combinations)
