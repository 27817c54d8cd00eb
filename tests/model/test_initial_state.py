"""Initial stress and strain, spin, and inertia relief."""

import numpy as np
import pytest
from helpers import relative

import fastvem as fv
from fastvem.cli._main import main
from fastvem.meshing import Circle, Rectangle, quads, voronoi
from fastvem.verification._grading import lined_tunnel

E, NU, RHO, ALPHA = 730.0, 0.27, 1.9, 0.013
STEEL = fv.Isotropic(E, NU, density=RHO, expansion=ALPHA)
BLOCK = Rectangle(1, 2, 4, 3.2)
orders = pytest.mark.parametrize("order", [1, 2, 3, 4])
planes = pytest.mark.parametrize("plane", ["stress", "strain", "axisymmetric"])


def block(plane, order, material=STEEL, cells=20):
    return fv.Problem(voronoi(BLOCK, cells), material, plane=plane, order=order)


@orders
@planes
def test_a_held_body_keeps_its_initial_stress(plane, order):
    xx, yy, xy, zz = {
        "stress": (1.9, -0.7, 0.4, 0),
        "strain": (1.9, -0.7, 0.4, 1.1),
        "axisymmetric": (1.9, -0.7, 0, 1.9),
    }[plane]
    problem = block(plane, order)
    problem.fix("boundary")
    problem.initial_stress((xx, yy, xy, zz))
    solution = problem.solve()
    assert relative(np.column_stack([solution.nodal_stress, solution.nodal_stress_zz]), [xx, yy, xy, zz]) < 1e-11
    mean = (xx + yy + zz) / 3
    squares = (xx - mean) ** 2 + (yy - mean) ** 2 + (zz - mean) ** 2 + 2 * xy**2
    assert solution.peak().value == pytest.approx(np.sqrt(1.5 * squares), rel=1e-11)
    volume = 3.6 * (5 * np.pi if plane == "axisymmetric" else 1)
    density = ((1 + NU) * squares + 3 * (1 - 2 * NU) * mean**2) / (2 * E)
    assert solution.strain_energy == pytest.approx(volume * density, rel=1e-11)
    assert solution.relative_error == 0


@orders
@planes
def test_an_initial_stress_is_released_and_loads_the_supports(plane, order):
    problem = block(plane, order)
    problem.roller("bottom")
    problem.roller("top")
    problem.inertia_relief()
    problem.initial_stress((1.9, -0.7, 0, 0 if plane == "stress" else 1.9))
    solution = problem.solve()
    left = -0.7 - 1.9 * {"stress": NU, "strain": NU / (1 - NU), "axisymmetric": 2 * NU}[plane]
    assert relative(solution.stress, [0, left, 0]) < 1e-10
    area = 15 * np.pi if plane == "axisymmetric" else 3
    assert solution.reaction("top").fy == pytest.approx(left * area, rel=1e-10)


@orders
@planes
def test_an_initial_strain_acts_as_a_temperature_does(plane, order):
    def heat(x, y):
        return np.sin(x) * y

    mesh = voronoi(BLOCK.with_regions(core=Circle(2.4, 2.6, 0.4)), 40)
    problem = fv.Problem(mesh, STEEL, plane=plane, order=order)
    problem.fix("bottom")
    problem.load_case("heat").temperature(heat, "core")
    problem.load_case("swell").initial_strain(lambda x, y: np.outer([1, 1, 0, 1], ALPHA * heat(x, y)), "core")
    expected, solution = problem.solve_cases().values()
    for name in "displacement", "nodal_stress", "nodal_von_mises", "strain", "cell_energy":
        assert relative(getattr(solution, name), getattr(expected, name)) < 1e-10, name
    assert solution.relative_error == pytest.approx(expected.relative_error, rel=0.2)


@orders
def test_a_free_body_takes_on_an_initial_strain(order):
    problem = block("stress", order, fv.Orthotropic(560, 90, 0.3, 40, 25))
    problem.initial_strain((0.019, -0.007, 0.004))
    problem.inertia_relief()
    solution = problem.solve()
    assert relative(solution.strain, [0.019, -0.007, 0.004]) < 1e-10
    assert np.abs(solution.stress).max() < 1e-10


@orders
@pytest.mark.parametrize("plane", ["strain", "axisymmetric"])
def test_ground_at_rest_meets_a_tolerance(plane, order):
    problem = block(plane, order, fv.Isotropic(lambda x, y: E * (4 - y), NU))
    for side in "left", "right", "bottom":
        problem.roller(side)
    problem.body_force((0, -2.3))
    problem.initial_stress(lambda x, y: np.outer([0.6, 1, 0, 0.6], 2.3 * (y - 3.2)))
    solution = problem.solve(tolerance=0.05)
    assert solution.peak("stress_yy", least=True).value == pytest.approx(-2.3 * 1.2, rel=0.05 if order == 1 else 1e-10)
    assert np.abs(solution.displacement).max() < (0.01 if order == 1 else 1e-10) * 2.3 / E


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.slow
def test_a_lined_tunnel(order):
    for quantity, computed, exact in lined_tunnel(order, 0.002):
        assert computed == pytest.approx(exact, rel=0.002), quantity


def test_the_tolerance_is_measured_against_what_the_excavation_changes():
    mesh = voronoi(Rectangle(0, 0, 300, 300) - Circle(0, 0, 1.3))
    problem = fv.Problem(mesh, STEEL, plane="strain", order=2)
    for side in "left", "right", "bottom", "top":
        problem.roller(side)
    problem.initial_stress((-0.9, -2.1, 0, -0.9))
    solution = problem.solve(tolerance=0.005)
    crown = -1.3 * (1 + NU) / (2 * E) * (3.0 + 1.2 * (3 - 4 * NU))  # Kirsch
    assert solution.displacement_at([0, 1.3])[1] == pytest.approx(crown, rel=0.002)
    assert solution.peak("principal_2").value == pytest.approx(0.9 - 3 * 2.1, rel=0.005)


def test_a_crack_in_an_initial_stress():
    tilt = np.radians(30)
    tip = 1.7 * np.array([np.cos(tilt), np.sin(tilt)])
    mesh = voronoi(Rectangle(-170, -170, 170, 170).with_cracks(crack=[-tip, tip]))
    problem = fv.Problem(mesh, STEEL, plane="strain", order=3)
    problem.fix("left")
    problem.fix("right")
    problem.fix("top")
    problem.fix("bottom")
    problem.initial_stress((0, 2.1, 0))
    for each in problem.solve(tolerance=0.002).stress_intensity("crack"):
        assert each[:2] == pytest.approx(2.1 * np.sqrt(1.7 * np.pi) * tip[0] * tip / 1.7**2, rel=0.002)


@pytest.mark.parametrize(("order", "tolerance"), [(1, 0.02), (3, 1e-3)])
def test_a_spinning_disc_needs_no_support(order, tolerance):
    problem = fv.Problem(voronoi(Circle(3, 2, 1.3), 200), STEEL, plane="stress", order=order, thickness=0.37)
    problem.spin(3.1, about=(3, 2))
    problem.inertia_relief()
    solution = problem.solve(tolerance=tolerance)
    assert solution.peak().value == pytest.approx((3 + NU) / 8 * RHO * (3.1 * 1.3) ** 2, rel=tolerance)
    growth = (1 - NU) / (4 * E) * RHO * 3.1**2 * 1.3**3
    assert relative(solution.displacement_at([(4.3, 2), (3, 0.7)]), [(growth, 0), (0, -growth)]) < tolerance
    assert not solution.reactions.any()


@pytest.mark.parametrize("solver", ["auto", "cholesky", "multigrid", "scipy"])
@pytest.mark.parametrize("plane", ["stress", "axisymmetric"])
def test_a_thrust_is_balanced_by_the_inertia_of_two_materials(plane, solver):
    mesh = voronoi(BLOCK.with_regions(heavy=Rectangle(0, 2.7, 5, 4)), 200)
    materials = {"heavy": fv.Isotropic(E, 0, density=5.1), "rest": fv.Isotropic(90, 0, density=RHO)}
    problem = fv.Problem(mesh, materials, plane=plane, order=2)
    problem.pressure("bottom", 2.1)
    problem.inertia_relief()
    solution = problem.solve(solver)
    y = mesh.points[:, 1]
    mass_above = 5.1 * np.minimum(3.2 - y, 0.5) + RHO * np.maximum(2.7 - y, 0)
    assert relative(solution.nodal_stress, np.outer(-2.1 * mass_above / mass_above.max(), [0, 1, 0])) < 1e-7
    assert solution.relative_error < 1e-7


def test_a_moment_is_balanced_by_an_angular_acceleration():
    """A free beam with a force on its middle carries the moment F L / 8, and with one on its end 4 F L / 27."""
    problem = fv.Problem(quads(Rectangle(0, -0.1, 12, 0.1), 60, 2), STEEL, plane="stress", order=4)
    problem.force("left", (0, 0.7))
    problem.inertia_relief()
    stress = problem.solve().stress_at([4, -0.1])[0]
    assert stress == pytest.approx(4 * 0.7 * 12 / 27 / (0.2**2 / 6), rel=2e-3)


def test_only_unbalanced_loads_need_a_density():
    problem = block("stress", 2, fv.Isotropic(E, NU, expansion=ALPHA))
    problem.inertia_relief()
    problem.temperature(1e3)
    problem.traction("right", (2.1, 0))
    with pytest.raises(fv.ModelError, match="do not balance, so inertia_relief needs the density"):
        problem.solve()
    problem.traction("left", (-2.1, 0))
    solution = problem.solve()
    assert relative(solution.stress, [2.1, 0, 0]) < 1e-8
    strains = 1e3 * ALPHA + np.array([2.1, -2.1 * NU]) / E
    assert relative(solution.displacement, strains * (problem.mesh.points - [2.5, 2.6])) < 1e-10


def test_a_large_balanced_load_does_not_hide_a_missing_one():
    pipe = fv.Problem(quads(Rectangle(50, 0, 55, 6000), 1, 100), fv.Isotropic(E, NU), plane="axisymmetric", order=2)
    pipe.pressure("left", 10)
    pipe.force("top", (0, 78540))
    pipe.inertia_relief()
    with pytest.raises(fv.ModelError, match="do not balance"):
        pipe.solve()
    plate = block("stress", 2, fv.Isotropic(E, NU))
    plate.pressure("boundary", 100)
    plate.force("right", (1, 0))
    plate.inertia_relief()
    with pytest.warns(fv.ModelWarning, match="do not quite balance"):
        plate.solve()


@orders
def test_free_fall_makes_no_stress(order):
    problem = block("strain", order)
    problem.body_force((0.4 * RHO, -2.3 * RHO))
    problem.inertia_relief()
    solution = problem.solve(tolerance=0.01)
    assert (solution.peak().value, solution.relative_error, len(solution.history)) == (0, 0, 1)


def test_the_command_checks_and_reports_the_relieved_load(tmp_path, capsys):
    case = """
    plane = "stress"
    inertia_relief = true
    domain = { cells = 20, add = [{ rectangle = [1, 2, 4, 3.2] }] }
    force = [{ where = "right", value = [1.7, 0.4] }]
    material = { E = 730, nu = 0.27 }
    """
    path = tmp_path / "case.toml"
    path.write_text(case)
    assert main(["check", str(path)]) == 2
    assert "with 0 supports" in capsys.readouterr().out
    path.write_text(case.replace("0.27", "0.27, density = 1.9"))
    assert (main(["check", str(path)]), main(["solve", str(path)])) == (0, 0)
    assert "inertia balances  force (1.7, 0.4), moment -2.82" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: block("stress", 1).initial_stress((1, 2, 3, 4)), "must have zz = 0"),
        (lambda: block("strain", 1).initial_stress((1, 2)), r"shape \(3,\) or shape \(4,\)"),
        (lambda: block("strain", 2).initial_strain(lambda x, y: (x, y)), "must return 3 or 4 values"),
        (lambda: block("strain", 1, fv.Anisotropic(np.diag([3.0, 2, 1]))).initial_strain((0, 0, 0, 1)), "along z"),
        (lambda: block("stress", 1, fv.Isotropic(1, 0.3)).spin(3, (0, 0)), "spin needs the density"),
        (lambda: block("stress", 1).spin("fast"), "omega must be a finite number"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(fv.ModelError, match=message):
        call()


def test_doubtful_spins_are_warned_of():
    problem = block("stress", 1)
    problem.fix("left")
    with pytest.warns(fv.ModelWarning, match="origin, which lies outside"):
        problem.spin(3)
    with pytest.warns(fv.ModelWarning, match="do not stiffen"):
        problem.modes(1)
    problem.spin(4, (0, 0))
    with pytest.warns(fv.ModelWarning, match="spin is given more than once"):
        problem.solve()
