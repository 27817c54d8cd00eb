"""Load paths, sequences, limit loads, instability, and what a failure leaves."""

import re
import signal

import numpy as np
import pytest
from helpers import python, relative
from materials.reference_laws import BLOCK, HEIGHT, METAL, NU, RUBBER, WIDTH, YIELD, E, Hookean, block, deform

import fastvem as fv
from fastvem.assembly._body import Body
from fastvem.meshing import Circle, Polygon, Rectangle, quads, voronoi
from fastvem.verification._plasticity import quarter_ring

H = 3100
HARDENING = fv.ElastoPlastic(E, NU, YIELD, H)
ELASTIC = fv.Isotropic(E, NU, expansion=2e-5)


def pulled(material, stress=100, **options):
    problem = block(material, **options)
    problem.traction("top", (0, stress))
    return problem


def test_supports_may_change_in_a_sequence():
    problem = block(HARDENING, order=2)
    plastic = 50 / H
    problem.load_case("stretched").fix("top", uy=HEIGHT * (plastic + 290 / E))
    problem.load_case("hung").traction("top", (0, 120))
    problem.load_case("released")
    problem.load_case("pushed back").fix("top", uy=HEIGHT * (plastic - 200 / E))
    with pytest.warns(fv.ModelWarning, match="'stretched' is undone in 'hung'"):
        solutions = problem.solve_sequence()
    stresses = np.array([290, 120, 0, -200])
    assert [each.stress[0, 1] for each in solutions.values()] == pytest.approx(stresses, abs=1e-4)
    assert [each.strain[0, 1] for each in solutions.values()] == pytest.approx(plastic + stresses / E, rel=1e-6)
    curve = solutions["pushed back"].curve("top")
    assert np.interp([1, 2, 3, 4], curve["factor"], curve["fy"]) == pytest.approx(WIDTH * stresses, abs=1e-4)
    assert solutions["hung"].increments == [solutions["stretched"], solutions["hung"]]


def test_load_cases_each_start_from_the_unloaded_body():
    problem = block(HARDENING)
    problem.load_case("much").traction("top", (0, 300))
    problem.load_case("little").traction("top", (0, 100))
    much, little = problem.solve_cases().values()
    assert relative(much.plastic_strain, 60 / H) < 1e-6
    assert not little.plastic_strain.any()


def test_rubber_returns_to_its_shape():
    problem = fv.Problem(BLOCK, RUBBER, plane="strain", order=2)
    problem.fix("bottom")
    problem.traction("top", (0.2, 0.5))
    loaded, released, again = problem.solve(factors=[1, 0, 1]).increments
    assert np.abs(released.displacement).max() < 1e-8
    assert relative(again.displacement, loaded.displacement) < 1e-7


@pytest.mark.parametrize("material", [METAL, RUBBER])
def test_a_body_without_loads_stays_at_rest(material):
    solution = block(material).solve(factors=[0, 1, 1])
    assert np.abs(solution.displacement).max() < 1e-14
    assert len(solution.increments) == 3


@pytest.mark.parametrize("scale", [1e-6, 1, 1e6])
def test_the_limit_load_does_not_depend_on_the_size_of_the_load(scale):
    assert scale * pulled(METAL, 100 * scale, plane="strain").limit_load().factor == pytest.approx(
        2.4 * 2 / 3**0.5, rel=1e-3
    )


def test_a_limit_load_raises_only_its_case():
    problem = block(METAL)
    problem.pressure("right", 90)
    problem.load_case("pull").traction("top", (0, 10))
    factor, solution = problem.limit_load(case="pull")
    stress = -45 + np.sqrt(YIELD**2 - 0.75 * 90**2)
    assert factor == pytest.approx(stress / 10, rel=1e-5)
    assert relative(solution.stress, [-90, stress, 0]) < 1e-5
    assert solution.reaction("left").fx == pytest.approx(90 * HEIGHT, rel=1e-5)


def test_a_limit_load_goes_on_beyond_the_plateau_of_a_table():
    material = fv.ElastoPlastic(E, NU, YIELD, [(0.03, YIELD), (0.1, 330), (0.11, 330)])
    assert pulled(material).limit_load().factor == pytest.approx(3.3, rel=1e-5)


def test_a_temperature_does_not_change_a_limit_load():
    problem = pulled(fv.ElastoPlastic(E, NU, YIELD, expansion=2e-5), order=4)
    problem.temperature(lambda x, y: 300 * x * x)
    assert problem.limit_load().factor == pytest.approx(2.4, rel=1e-3)


def test_the_plastic_moment_of_a_beam():
    problem = fv.Problem(quads(Rectangle(0, -1, 20, 1), 10, 4), METAL, plane="stress", thickness=0.4, order=2)
    problem.fix("left", ux=0)
    problem.fix([problem.mesh.nearest_point(0, 0)], uy=0)
    problem.rigid("right", moment=1)
    assert problem.limit_load().factor == pytest.approx(0.4 * YIELD, rel=0.005)


def column(load):
    mesh = quads(Rectangle(0, 0, 0.1, 10), 1, 10)
    problem = fv.Problem(mesh, fv.Isotropic(1.2e6, 0.3), plane="stress", order=3, large_strain=True)
    problem.fix("bottom")
    problem.force("top", (0, -load))
    return problem


EULER = np.pi**2 * 100 / 400


@pytest.mark.parametrize("load", [0.01, 1, 300])
def test_a_column_has_eulers_load(load):
    assert load * column(load).limit_load().factor == pytest.approx(EULER, rel=0.005)


def test_a_straight_column_beyond_eulers_load_is_warned_of():
    column(0.98 * EULER).solve()
    with pytest.warns(fv.InstabilityWarning, match="negative eigenvalue"):
        column(2 * EULER).solve()
    assert first_unstable_factor(column(2 * EULER), [1]) == pytest.approx(0.5, rel=0.01)


def balloon():
    problem = block(fv.NeoHookean(0.8, 8e3), "axisymmetric", quarter_ring(1, 1.2, 14), order=3)
    problem.pressure("bore", 1)

    def pressure(inner):
        outer = (1.2**3 - 1 + inner**3) ** (1 / 3) / 1.2
        return 0.8 * (2 * (1 / outer - 1 / inner) + (outer**-4 - inner**-4) / 2)

    return problem, pressure(np.linspace(1, 2, 1000)).max()


@pytest.mark.slow
def test_a_balloon_has_its_greatest_pressure():
    problem, greatest = balloon()
    assert problem.limit_load().factor == pytest.approx(greatest, rel=0.005)


def test_a_balloon_beyond_its_greatest_pressure_is_an_error():
    problem, greatest = balloon()
    with pytest.raises(fv.ConvergenceError, match="buckles or snaps through") as caught:
        problem.solve()
    assert caught.value.increments[-1].factor == pytest.approx(greatest, rel=0.005)


def test_an_arch_that_snaps_through_is_not_passed_in_silence():
    arch = Polygon([(0, 0.5), (10, 0), (10, 0.1), (0, 0.6)], sides=[None, "foot", None, "crown"])
    problem = fv.Problem(voronoi(arch, 20), fv.Isotropic(1e6, 0.3), plane="stress", order=3, large_strain=True)
    problem.fix("foot")
    problem.fix("crown", ux=0)
    problem.force("crown", (0, -1))
    limit = problem.limit_load().factor
    with pytest.raises((fv.InstabilityWarning, fv.ConvergenceError), match="snaps"):
        problem.solve(factors=[3 * limit])


def first_unstable_factor(problem, factors):
    with pytest.raises((fv.InstabilityWarning, fv.ConvergenceError), match="unstable from") as caught:
        problem.solve(factors=factors)
    return float(re.search(r"unstable from.*?factor (0\.\d+)", str(caught.value))[1])


@pytest.mark.parametrize(("cells", "order"), [(60, 2), (16, 3), (16, 4)])
def test_a_compressed_rubber_surface_is_stable_until_near_biots_stretch(cells, order):
    problem = block(fv.NeoHookean(1, 1000), "strain", voronoi(Rectangle(0, 0, 1, 1), cells, seed=1), order=order)
    problem.fix("right", ux=-1)
    assert 1 - first_unstable_factor(problem, np.linspace(0.05, 0.5, 10)) == pytest.approx(0.544, abs=0.01)


def test_an_overload_gives_the_load_that_was_reached_and_the_increments():
    problem = pulled(METAL)
    with pytest.raises(
        fv.ConvergenceError, match=r"beyond the load factor 2\.(39|4).*exceeds its limit load"
    ) as caught:
        problem.solve(factors=[1, 2, 3, 1])
    increments = caught.value.increments
    assert [each.factor for each in increments] == pytest.approx([1, 2, 2.4], rel=0.003)
    assert [each.stress[0, 1] for each in increments] == pytest.approx([100 * each.factor for each in increments])
    assert problem.increments == increments
    problem.solve()
    assert problem.increments == []


def test_an_overload_in_a_sequence_names_its_case():
    problem = block(METAL)
    problem.load_case("service").traction("top", (0, 140))
    problem.load_case("storm").traction("top", (0, 340))
    with pytest.raises(fv.ConvergenceError, match=r"(49\.\d+|50) % of the way to the load case 'storm'") as caught:
        problem.solve_sequence()
    assert [each.stress[0, 1] for each in caught.value.increments] == pytest.approx([140, 240], rel=0.003)


def test_a_cell_that_turns_inside_out_is_an_error():
    problem = fv.Problem(quads(Rectangle(0, 0, 1, 1), 1, 1), RUBBER, plane="strain")
    deform(problem, np.diag([0, -1.5]))
    with pytest.raises(fv.ConvergenceError, match=r"load factor 0\.66.*inside out at"):
        problem.solve()


@pytest.mark.parametrize("kind", [KeyboardInterrupt, ZeroDivisionError])
def test_an_interruption_keeps_the_increments(kind):
    class Interrupted(Hookean):
        def response(self, strain, state, positions):
            if strain.max() > 250 / E:
                raise kind
            return super().response(strain, state, positions)

    problem = pulled(Interrupted())
    with pytest.raises(kind):
        problem.solve(factors=[1, 2, 3])
    assert [each.stress[0, 1] for each in problem.increments] == pytest.approx([100, 200])


@pytest.mark.parametrize("method", ["forces", "commit", "results"])
def test_ctrl_c_at_any_moment_leaves_only_converged_states(method, monkeypatch):
    original, calls = getattr(Body, method), []

    def interrupted(*arguments):
        result = original(*arguments)
        calls.append(None)
        if len(calls) == (12 if method == "forces" else 2):
            signal.raise_signal(signal.SIGINT)
        return result

    monkeypatch.setattr(Body, method, interrupted)
    former = signal.signal(signal.SIGINT, signal.default_int_handler)
    problem = pulled(HARDENING)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            problem.solve(factors=[2.5, 2.7, 2.9, 3.1, 3.3, 3.5, 3.7, 3.9, 4.1, 4.3], path_tolerance=None)
    finally:
        signal.signal(signal.SIGINT, former)
    assert "problem.increments" in caught.value.__notes__[0]
    assert problem.increments
    for each in problem.increments:
        assert relative(each.stress, [0, 100 * each.factor, 0]) < 1e-7
        assert relative(each.plastic_strain, (100 * each.factor - YIELD) / H) < 1e-6
        assert each.curve("top")["factor"][-1] == each.factor


@pytest.mark.parametrize("material", [HARDENING, fv.NeoHookean(400, 1e5)])
@pytest.mark.parametrize(("cells", "order"), [(1500, 1), (200, 2)])
def test_any_number_of_threads_gives_the_same_bits(material, cells, order):
    mesh, results = voronoi(Rectangle(0, 0, 4, 3) - Circle(0, 0, 1), cells), []
    try:
        for threads in 1, 2:
            fv.set_threads(threads)
            solution = pulled(material, 170, plane="strain", mesh=mesh, order=order).solve(
                "cholesky", path_tolerance=None
            )
            results.append((solution.displacement.tobytes(), solution.nodal_stress.tobytes()))
    finally:
        fv.set_threads(None)
    assert results[0] == results[1]


@pytest.mark.parametrize("solver", ["scipy", pytest.param("multigrid", marks=pytest.mark.slow)])
@pytest.mark.parametrize("material", [HARDENING, fv.NeoHookean(400, 4e3)])
def test_the_solvers_agree(solver, material):
    problem = pulled(material, 170, plane="strain", mesh=voronoi(Rectangle(0, 0, 4, 3) - Circle(0, 0, 1), 60))
    expected = problem.solve("cholesky", path_tolerance=None).displacement
    assert relative(problem.solve(solver, path_tolerance=None).displacement, expected) < 1e-6


def test_a_linear_model_takes_factors_and_keeps_its_initial_stress():
    problem = pulled(ELASTIC)
    problem.fix("right", ux=1e-3 * WIDTH)
    problem.temperature(20)
    problem.initial_stress((33, 0, 0))
    factors = [0.5, -2, 0]
    solution = problem.solve(factors=factors)
    for each, factor in zip(solution.increments, factors, strict=True):
        assert each.factor == factor
        assert relative(each.stress, [33 + factor * (E * 6e-4 + NU * 100), 100 * factor, 0]) < 1e-10
    assert solution.curve("top")["fy"] == pytest.approx(100 * WIDTH * np.array([0, *factors]))


def test_a_linear_model_takes_a_sequence():
    problem = block(ELASTIC)
    problem.load_case("pulled").traction("top", (0, 100))
    problem.load_case("pushed").fix("top", uy=-1e-3 * HEIGHT)
    curve = problem.solve_sequence()["pushed"].curve("top")
    assert curve["factor"].tolist() == [0, 1, 2]
    assert curve["fy"] == pytest.approx(WIDTH * np.array([0, 100, -70]))


def test_a_linear_solve_loads_no_nonlinear_kernel():
    script = """
import sys, fastvem as fv
for plane in "stress", "axisymmetric":
    problem = fv.Problem(fv.meshing.quads(fv.meshing.Rectangle(1, 0, 2, 1), 2, 2), fv.Isotropic(1, 0.3), plane=plane)
    problem.fix("bottom")
    problem.pressure("top", 1)
    problem.solve(factors=[1, 2]).peak()
used = {name for name, module in list(sys.modules.items()) if name.startswith("fastvem")
        for each in vars(module).values() if getattr(each, "signatures", 0) and each.__module__ == name}
print(*used)
"""
    used = {name.split(".")[-1] for name in python("-c", script).stdout.split()}
    assert used
    assert not used & {"_plasticity", "_hyperelasticity", "_large_strain", "_body", "_products", "_follower_pressure"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": 2}, "list of load factors"),
        ({"factors": []}, "list of load factors"),
        ({"factors": [1, np.nan]}, "factors"),
        ({"factors": "ab"}, "factors"),
        ({"factors": [[1, 2]]}, "factors"),
        ({"path_tolerance": 0}, "path_tolerance"),
        ({"path_tolerance": 5}, "must be under 1"),
    ],
)
def test_wrong_arguments_are_refused(options, message):
    with pytest.raises(fv.ModelError, match=message):
        pulled(METAL).solve(**options)


def test_a_limit_load_that_cannot_exist_is_refused():
    for problem, message in [
        (pulled(ELASTIC), "needs a material that yields"),
        (pulled(HARDENING), "hardens without end"),
        (block(METAL), "needs a force"),
    ]:
        with pytest.raises(fv.ModelError, match=message):
            problem.limit_load()
    problem = pulled(METAL)
    with pytest.raises(fv.ModelError, match="no load cases"):
        problem.solve_sequence()
    problem.load_case("wind").pressure("right", 1)
    with pytest.raises(fv.ModelError, match="give limit_load one as `case`"):
        problem.limit_load()
    with pytest.raises(fv.ModelError, match="unknown load case 'wnd'"):
        problem.limit_load(case="wnd")


def test_a_load_that_never_levels_off_is_an_error():
    confined = pulled(METAL, plane="strain")
    confined.roller("right")
    with pytest.raises(fv.ConvergenceError, match="does not level off"):
        confined.limit_load()
    with pytest.raises(fv.ConvergenceError, match="there is no limit load"):
        pulled(
            fv.Yeoh(0.5, 0.01, 0.01, 1e5), 1, mesh=quads(Rectangle(0, 0, 1, 1), 1, 1), plane="axisymmetric"
        ).limit_load()


def test_a_preload_that_is_unstable_is_refused():
    problem = column(2 * EULER)
    problem.load_case("more").force("top", (0, -1))
    with pytest.raises(fv.ModelError, match="unstable before the load"):
        problem.limit_load(case="more")


def test_a_free_body_is_refused():
    with pytest.raises(fv.ModelError, match="not held"):
        fv.Problem(BLOCK, METAL, plane="stress").solve()


def test_doubtful_uses_of_an_initial_stress_are_warned_of():
    problem = block(METAL)
    problem.body_force((0, -10))
    problem.initial_stress(lambda x, y: (0, 10 * (y - HEIGHT), 0))
    with pytest.warns(fv.ModelWarning, match="scale the body force, but not the initial stress"):
        problem.solve(factors=[0.5, 1])
    problem = block(METAL)
    problem.load_case("first").initial_strain((1e-3, 0, 0))
    problem.load_case("second")
    with pytest.warns(fv.ModelWarning, match="'first' is taken away again"):
        problem.solve_sequence()


def test_a_strong_compression_of_a_linear_material_is_warned_of():
    problem = block(fv.Isotropic(1, 0.3), large_strain=True)
    problem.fix("top", uy=-0.22 * HEIGHT)
    with pytest.warns(fv.AccuracyWarning, match="compressed by 22 %"):
        problem.solve()


def test_a_body_that_passes_through_itself_is_warned_of():
    fork = voronoi(Rectangle(0, 0, 6, 1.2) - Rectangle(1, 0.5, 7, 0.7), 30)
    problem = fv.Problem(fork, RUBBER, plane="stress", order=2)
    problem.fix("left")
    problem.fix([fork.nearest_point(6, 1.2)], uy=-0.5)
    problem.solve(factors=[0.2])
    with pytest.warns(fv.ModelWarning, match="passes through itself"):
        problem.solve()


def test_a_long_slide_on_a_curved_roller_is_warned_of():
    problem = fv.Problem(quarter_ring(1, 2, 20), RUBBER, plane="stress", order=2)
    problem.roller("bore")
    problem.fix("bottom")
    problem.fix("left", ux=-0.4)
    with pytest.warns(fv.ModelWarning, match="slide far along a curved roller"):
        problem.solve()


def test_a_tolerance_refines_for_a_buckling_mode():
    problem = fv.Problem(
        quads(Rectangle(0, 0, 0.5, 10), 1, 2), fv.Isotropic(9600, 0.3), plane="stress", order=2, large_strain=True
    )
    problem.fix("bottom")
    problem.force("top", (0, -1))
    assert problem.limit_load(tolerance=0.01).factor == pytest.approx(EULER, rel=0.01)


def test_a_small_imperfection_leads_to_the_elastica():
    """Euler's elastica with an end slope of 60° carries 1.1517 times the buckling load, and deflects by 0.5932 L."""
    problem = column(1.1517 * EULER)
    problem.force("top", (1e-3 * EULER, 0))
    assert problem.solve().displacement_at([(0.05, 10)])[0, 0] == pytest.approx(5.932, rel=0.01)


def test_a_column_that_is_too_stiff_to_buckle_is_warned_of():
    problem = fv.Problem(
        quads(Rectangle(0, 0, 0.1, 10), 1, 5), fv.Isotropic(1.2e6, 0.3), plane="stress", large_strain=True
    )
    problem.fix("bottom")
    problem.force("top", (0, -2 * EULER))
    with pytest.warns(fv.AccuracyWarning, match="too stiff in bending"):
        problem.solve()


def test_a_curve_under_a_prescribed_motion_shows_the_yield_point():
    problem = block(HARDENING)
    problem.fix("top", uy=0.02 * HEIGHT)
    curve = problem.solve().curve("top")
    assert np.interp(HEIGHT * YIELD / E, curve["uy"], curve["fy"]) == pytest.approx(WIDTH * YIELD, rel=0.1)


def test_a_coarse_limit_load_is_warned_of():
    problem = fv.Problem(quads(Rectangle(0, 0, 2, 2), 4, 4), METAL, plane="strain")
    problem.fix("left", ux=0)
    problem.fix(lambda x, y: (y == 0) & (x >= 1), uy=0)
    problem.traction("top", (0, 100))
    with pytest.warns(fv.AccuracyWarning, match="limit load may be too high"):
        problem.limit_load()
