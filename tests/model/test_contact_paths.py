"""Contact over factors and load cases, and what it warns of."""

import numpy as np
import pytest
from test_contact import NU, STEEL, E, block, stack

import fastvem as fv
from fastvem.meshing import Circle, Rectangle, quads, voronoi
from fastvem.results.output._summary import static_summary

PLATE = Rectangle(-2, 1, 6, 2)


def summary_of(solution):
    return static_summary(solution, np.empty((0, 2)), None)["contacts"][0]


def on_rollers(**options):
    problem = block(**options)
    problem.roller("bottom")
    problem.roller("left")
    return problem


def test_a_factor_multiplies_the_motion_and_the_force_of_an_obstacle():
    moved = on_rollers()
    moved.obstacle("top", PLATE, uy=-0.002)
    assert moved.solve(factors=[0.3]).contact("top")["pressure"] == pytest.approx(0.3 * 0.002 * E)
    pushed = on_rollers()
    pushed.obstacle("top", PLATE, force=(0, 60))
    assert pushed.solve(factors=[-0.3]).contact("top")["pressure"] == pytest.approx(0.3 * 15)


def test_a_load_case_adds_to_a_force_and_replaces_the_friction():
    problem = block()
    problem.fix("bottom")
    problem.obstacle("top", PLATE, friction=0.35, force=(0, -60), ux=0.02)
    problem.load_case("greased").obstacle("top", PLATE, friction=0.1, force=(0, -25))
    assert problem.solve_cases()["greased"].reaction("top").force == pytest.approx([8.5, -85])


def test_a_new_interference_is_taken_up_along_its_load_case():
    problem = stack(material=fv.ElastoPlastic(E, NU, 240, hardening=9000))
    problem.contact("base.top", "lid.bottom", interference=1e-3)
    problem.roller("lid.top")
    problem.load_case("loose")
    problem.load_case("tight").contact("base.top", "lid.bottom", interference=0.011)
    curve = problem.solve_sequence()["tight"].curve("base.bottom")
    assert curve["fy"][-1] == pytest.approx(3 * (0.011 / 2.2 + 240 / 9000) / (1 / E + 1 / 9000))
    assert ((curve["fy"] > 1.01 * 3 * E * 1e-3 / 2.2) & (curve["fy"] < 0.99 * curve["fy"][-1])).any()


def test_a_rough_plate_under_a_force_moves_sideways_with_the_block():
    problem = block()
    problem.fix("bottom")
    problem.obstacle("top", PLATE, friction=0.5, force=(0, -60))
    problem.traction("left", (7, 0))
    solution = problem.solve()
    assert solution.reaction("top").force == pytest.approx([0, -60], abs=1e-7)
    assert solution.motion("top").ux > 0


def test_the_friction_is_reached_and_not_exceeded():
    def solve(share):
        problem = block()
        problem.obstacle("bottom", Rectangle(-9, -1, 9, 0), friction=0.3)
        problem.body_force((0.3 * share, -1))
        return problem.solve()

    solution = solve(0.995)
    assert summary_of(solution)["slipping_share"] > 0.5
    with pytest.raises(fv.ConvergenceError, match="slide away"):
        solve(1.005)


def test_a_fit_is_assembled_before_it_is_loaded():
    def shear(factors):
        problem = stack(material={"base": fv.Isotropic(70e3, 0.33), "lid": STEEL})
        problem.contact("base.top", "lid.bottom", friction=0.1, interference=1e-3)
        problem.roller("lid.top")
        problem.pressure("base.right", 8)
        return problem.solve(factors=factors).contact("base.top")["shear"]

    assert shear([1]) == pytest.approx(shear([0, 1]), abs=1e-6)


@pytest.mark.slow
def test_the_steps_follow_a_growing_stick_zone():
    def shear(**options):
        mesh = voronoi(Rectangle(0, -20, 20, 0), 200, size=lambda x, y: 0.3 + np.hypot(x, y) ** 1.3)
        problem = fv.Problem(mesh, STEEL, plane="axisymmetric", order=2)
        problem.fix("bottom")
        problem.obstacle("top", Circle(0, 100, 100), force=(0, -3000), friction=0.25)
        solution = problem.solve(**options)
        (contact,) = solution._state.result.contacts
        assert (np.abs(contact.state.shear_forces) <= 0.25 * contact.state.normal_forces + 1e-6).all()
        return solution.contact("top")["shear"]

    expected = shear(factors=np.geomspace(1e-3, 1, 100), path_tolerance=None)
    assert np.linalg.norm(shear() - expected) < 0.1 * np.linalg.norm(expected)


def test_a_roller_skips_no_part_of_a_rough_strip():
    problem = block()
    problem.fix("bottom")
    roller = Circle(0.8, 21, 20)
    problem.load_case("down").obstacle("top", roller, friction=0.2, uy=-0.004)
    problem.load_case("along").obstacle("top", roller, friction=0.2, ux=2.4, uy=-0.004)
    travel = problem.solve_sequence(path_tolerance=0.9)["along"].curve("top")["ux"]
    assert np.diff(travel).max() < 0.4  # a third of the contact zone


def test_the_pressure_on_rubber_in_plane_stress_is_per_deformed_area():
    problem = on_rollers(material=fv.NeoHookean(1.7, 1e5))
    problem.obstacle("top", Rectangle(-9, 1, 9, 3), uy=-0.3)
    assert problem.solve().contact("top")["pressure"] == pytest.approx(1.7 * (1 / 0.7 - 0.7**2), rel=1e-4)


def test_a_rigid_body_is_the_master():
    problem = stack()
    problem.contact("base.top", "lid.bottom")
    problem.rigid("lid", rotation=0, force=(0, -111))
    solution = problem.solve()
    assert summary_of(solution)["where"] == "base.top"
    assert solution.contact("base.top")["pressure"] == pytest.approx(37)


def test_the_edge_of_a_body_on_a_longer_one_is_singular():
    mesh = fv.join(base=quads(Rectangle(0, 0, 6, 1), 12, 2), lid=quads(Rectangle(0, 1, 3, 2), 5, 2))
    problem = fv.Problem(mesh, STEEL, plane="stress", order=2)
    problem.roller("left")
    problem.fix("base.bottom")
    problem.contact("base.top", "lid.bottom")
    problem.pressure("lid.top", 37)
    assert summary_of(problem.solve())["peak_is_singular"]


def test_a_tolerance_resolves_the_ends_of_the_zone():
    problem = fv.Problem(quads(Rectangle(0, -10, 10, 0), 3, 3), STEEL, plane="strain", order=3)
    problem.fix("bottom")
    problem.roller("left")
    problem.obstacle("top", Circle(0, 500, 500), force=(0, -150))
    profile = problem.solve(tolerance=0.05).contact("top")
    last = np.flatnonzero(profile["pressure"] > 0)[-1]
    assert profile["x"][last + 1] < (1 + 0.05 / 2) * profile["x"][last]


def test_a_body_inside_its_obstacle_is_refused():
    problem = block()
    problem.fix("left")
    problem.obstacle("top", Rectangle(-9, -9, 9, 9))
    with pytest.raises(fv.ModelError, match="starts deep inside its obstacle"):
        problem.solve()


def test_a_guide_that_takes_a_force_is_warned_of():
    problem = block()
    problem.fix("bottom")
    problem.obstacle("top", PLATE, force=(9, -60))
    with pytest.warns(fv.ModelWarning, match="kept on the line of its force"):
        problem.solve()


def test_an_overlap_between_nodes_is_warned_of():
    problem = block()
    problem.fix("bottom")
    problem.obstacle("top", Circle(2.125, 1.5, 0.5), uy=-0.02)
    with pytest.warns(fv.AccuracyWarning, match="between its nodes they overlap"):
        problem.solve()


def punch_on_block():
    mesh = fv.join(block=quads(Rectangle(0, 0, 4, 1), 8, 2), punch=quads(Rectangle(1, 1, 3, 2), 9, 2))
    problem = fv.Problem(mesh, STEEL, plane="stress", order=2)
    problem.fix("block.bottom")
    return problem, problem.load_case("pressed")


@pytest.mark.parametrize(("rigid_in", "contact_in"), [(0, 1), (1, 0), (1, 1)])
def test_a_rigid_side_is_the_master_wherever_it_is_stated(rigid_in, contact_in):
    def pressure(rigid_in, contact_in):
        targets = punch_on_block()
        targets[contact_in].contact("block.top", "punch.bottom")
        targets[0].stiffness()  # builds the supports before the rigid part is known
        targets[rigid_in].rigid("punch", ux=0, uy=-0.01, rotation=0)
        return targets[0].solve_cases()["pressed"].contact("punch.bottom")["pressure"]

    assert pressure(rigid_in, contact_in) == pytest.approx(pressure(0, 0), rel=1e-9)


def test_sides_that_are_rigid_in_turn_are_warned_of():
    problem, pressed = punch_on_block()
    problem.contact("block.top", "punch.bottom")
    pressed.rigid("punch", ux=0, uy=-0.01, rotation=0)
    problem.load_case("other").fix("block.top")
    with pytest.warns(fv.AccuracyWarning, match="each rigid or fixed in some load case"):
        problem.stiffness()


@pytest.mark.parametrize("factor", [3e-5, 2e9])
def test_contact_follows_a_stiffness_that_is_scaled_after_a_solve(factor):
    problem = fv.Problem(quads(Rectangle(0, 0, 4, 1), 8, 2), STEEL, plane="stress")
    problem.fix("bottom")
    problem.obstacle("top", Circle(2, 51, 50), uy=-0.01, friction=0.3)
    first = problem.solve().reaction("top").fy
    problem.scale_stiffness(factor)
    assert problem.solve().reaction("top").fy == pytest.approx(factor * first)


def test_a_sum_is_checked_beside_a_load_case_with_contact():
    problem = on_rollers()
    problem.traction("right", (5, 0))
    problem.load_case("snow").pressure("top", 2)
    problem.load_case("squeezed").obstacle("top", PLATE, uy=-0.002)
    problem.load_case("wind").pressure("right", 3)
    solutions = problem.solve_cases()
    with pytest.warns(fv.ModelWarning, match="2.85 times"):
        solutions["snow"] * 1.35 + solutions["wind"] * 1.5


def test_inertia_relief_is_advised_only_where_it_works():
    for is_large in False, True:
        mesh = fv.join(lower=quads(Rectangle(0, 0, 4, 1), 4, 2), upper=quads(Rectangle(0, 1, 4, 2), 5, 2))
        problem = fv.Problem(mesh, STEEL, plane="stress", large_strain=is_large)
        problem.contact("lower.top", "upper.bottom", friction=0.2)
        with pytest.raises(fv.ModelError, match="add supports") as caught:
            problem.solve()
        assert ("inertia_relief" in str(caught.value)) != is_large


@pytest.mark.parametrize(
    ("squeeze", "words"),
    [
        (lambda case: case.obstacle("top", PLATE, uy=-0.002), "obstacle on 'top'"),
        (lambda case: case.fix("top", uy=-0.002), "prescribed motion of 'top'"),
    ],
)
def test_a_squeeze_that_a_loaded_case_undoes_is_warned_of(squeeze, words):
    def solved(*stages):
        problem = on_rollers()
        for name, stage in zip("abc", stages, strict=False):
            stage(problem.load_case(name))
        return [*problem.solve_sequence().values()][-1].reaction("bottom").fy

    def press(case):
        case.pressure("right", 7)

    with pytest.warns(fv.ModelWarning, match=f"{words} in the load case 'a' is undone in 'b'"):
        assert solved(squeeze, press) == pytest.approx(0, abs=1e-8)
    assert solved(squeeze, lambda case: None, press) == pytest.approx(0, abs=1e-8)
    assert solved(squeeze, lambda case: (squeeze(case), press(case))) == pytest.approx(4 * (0.002 * E + NU * 7))


def test_an_interference_that_a_loaded_case_undoes_is_warned_of():
    problem, fitted = punch_on_block()
    problem.fix("punch.top")
    problem.contact("block.top", "punch.bottom")
    fitted.contact("punch.bottom", "block.top", interference=0.003)
    problem.load_case("loaded").pressure("block.right", 7)
    with pytest.warns(fv.ModelWarning, match="interference of 'block.top' and 'punch.bottom'.*undone"):
        problem.solve_sequence()


@pytest.mark.parametrize("part", ["punch", "punch.bottom"])
@pytest.mark.parametrize("drive", [{"uy": -0.01}, {"force": (0, -37)}])
def test_the_curve_of_a_rigid_part_has_the_force_that_drives_it(part, drive):
    problem, _ = punch_on_block()
    problem.contact("block.top", "punch.bottom")
    problem.rigid(part, ux=0, rotation=0, **drive)
    solution = problem.solve_cases()["pressed"]
    force = solution.reaction("block.bottom").fy
    assert force > 36
    assert solution.curve(part)["fy"][-1] == pytest.approx(-force)
    if part == "punch":
        assert solution.curve("punch.top")["fy"][-1] == pytest.approx(-force)
        assert solution.curve("punch.bottom")["fy"][-1] == pytest.approx(force)


def test_a_curve_has_the_force_of_a_contact_under_any_name():
    problem = on_rollers()
    problem.obstacle(lambda x, y: y > 0.999, PLATE, uy=-0.002)
    assert problem.solve().curve("top")["fy"][-1] == pytest.approx(-4 * 0.002 * E)


def plastic_block():
    steel = fv.ElastoPlastic(E, NU, 230, expansion=1.2e-5)
    problem = fv.Problem(quads(Rectangle(0, 0, 4, 1), 4, 2), steel, plane="stress", order=2)
    problem.roller("bottom")
    problem.roller("left")
    return problem


@pytest.mark.parametrize(
    "preload", [lambda problem: problem.temperature(27), lambda problem: problem.obstacle("top", PLATE, uy=-2e-4)]
)
def test_a_preload_does_not_press_on_the_obstacle_whose_force_is_raised(preload):
    problem = plastic_block()
    preload(problem)
    problem.load_case("pushed").obstacle("top", PLATE, force=(0, -370))
    assert problem.limit_load(case="pushed").factor == pytest.approx(4 * 230 / 370, rel=0.002)


def test_a_yielding_body_that_only_its_contact_restrains_reaches_its_limit():
    problem = plastic_block()
    problem.obstacle("top", PLATE)
    problem.pressure("right", 110)
    assert problem.limit_load().factor == pytest.approx(2 / 3**0.5 * 230 / 110, rel=0.002)


def test_free_expansion_of_a_plastic_body_takes_one_step():
    problem = plastic_block()
    problem.temperature(27)
    solution = problem.solve()
    assert solution.statistics["steps"] == 1
    assert solution.displacement == pytest.approx(27 * 1.2e-5 * problem.mesh.points)
