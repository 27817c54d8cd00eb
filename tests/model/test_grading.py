"""Properties, thickness and stiffness factors that are functions of position."""

import pickle

import numpy as np
import pytest
from helpers import relative

import fastvem as fv
from fastvem.meshing import Circle, Rectangle, quads, voronoi
from fastvem.verification._grading import graded_cylinder, graded_tube

BAR = Rectangle(1, 2, 4, 3.2)
orders = pytest.mark.parametrize("order", [1, 2, 3, 4])


def rising(x, y):
    return 70 * np.exp(0.8 * x)


def pulled(mesh, material, scaling=None, **options):
    problem = fv.Problem(mesh, material, plane="stress", **options)
    if scaling is not None:
        problem.scale_stiffness(scaling)
    problem.roller("left")
    problem.roller("bottom")
    problem.force("right", (5.3, 0))
    return problem


WAYS = {
    "E": lambda mesh, order: pulled(mesh, fv.Isotropic(rising, 0), order=order),
    "thickness": lambda mesh, order: pulled(mesh, fv.Isotropic(1, 0), thickness=rising, order=order),
    "scale": lambda mesh, order: pulled(mesh, fv.Isotropic(1, 0), rising, order=order),
    "E1": lambda mesh, order: pulled(mesh, fv.Orthotropic(rising, 300, 0, 200), order=order),
    "C": lambda mesh, order: pulled(
        mesh, fv.Anisotropic(lambda x, y: [[rising(x, y), 0, 0], [0, 300, 0], [0, 0, 200]]), order=order
    ),
}


@orders
@pytest.mark.parametrize("way", WAYS)
@pytest.mark.slow
def test_a_graded_bar_converges_at_the_full_rate_and_the_estimate_follows(way, order):
    def strain(x, y):
        return 5.3 / 1.2 / rising(x, y), 0 * x, 0 * x

    def displacement(x, y):
        return (strain(1, y)[0] - strain(x, y)[0]) / 0.8, 0 * x

    solutions = [WAYS[way](voronoi(BAR, cells), order).solve() for cells in (30, 480)]
    coarse, fine = (each.errors(displacement, strain).energy for each in solutions)
    assert np.log(coarse / fine) / np.log(4) == pytest.approx(order, abs=0.3)
    assert 0.6 < np.linalg.norm(solutions[1].error_estimate) / fine < 2


@pytest.mark.parametrize("exact", [graded_cylinder(), graded_tube()], ids=["plane", "axisymmetric"])
@pytest.mark.parametrize(("order", "tolerance"), [(1, 0.02), (3, 1e-4)])
@pytest.mark.slow
def test_functions_are_evaluated_again_on_refined_meshes(exact, order, tolerance):
    solution = exact.problem(voronoi(exact.domain, 12), order=order).solve(tolerance=tolerance)
    assert exact.relative_error(solution) < tolerance
    assert not solution.peak_is_singular


def test_fibres_that_turn_with_a_ring_follow_lekhnitskii():
    wound = fv.Orthotropic(560, 90, 0.3, 40, lambda x, y: np.degrees(np.arctan2(y, x)) + 90)
    mesh = voronoi(Circle(0, 0, 1.3) - Circle(0, 0, 0.7, name="bore"), 60)
    problem = fv.Problem(mesh, wound, plane="stress", order=4)
    problem.pressure("bore", 2.1)
    problem.inertia_relief()
    k, ratio = np.sqrt(560 / 90), 0.7 / 1.3
    hoop = 2.1 * k * (1 + ratio ** (2 * k)) / (1 - ratio ** (2 * k))
    assert problem.solve(tolerance=0.001).peak("principal_1").value == pytest.approx(hoop, rel=0.001)


@orders
def test_a_step_along_edges_equals_two_regions(order):
    mesh = quads(BAR, 6, 3).with_regions(soft=lambda x, y: x < 2.5, stiff=lambda x, y: x > 2.5)
    by_regions = {"soft": fv.Isotropic(70, 0.3), "stiff": fv.Isotropic(80, 0.1)}
    stepped = fv.Isotropic(lambda x, y: np.where(x < 2.5, 70, 80), lambda x, y: np.where(x < 2.5, 0.3, 0.1))
    expected = pulled(mesh, by_regions, thickness={"soft": 0.4, "stiff": 0.9}, order=order).solve()
    solution = pulled(mesh, stepped, thickness=lambda x, y: np.where(x < 2.5, 0.4, 0.9), order=order).solve()
    assert relative(solution.nodal_stress, expected.nodal_stress) < 1e-9
    assert solution.relative_error == pytest.approx(expected.relative_error, rel=1e-6)


@pytest.mark.parametrize("order", [2, 4])
def test_no_stress_is_smoothed_across_a_step_in_a_graded_material(order):
    def modulus(x, y):
        return np.where(y < 2.8, 70, 80) + 9 * y

    problem = fv.Problem(quads(BAR, 4, 3), fv.Isotropic(modulus, 0), plane="stress", order=order)
    problem.fix("left")
    problem.fix("right", ux=0.03)
    places = np.array([(2.3, 2.799), (2.3, 2.801)])
    assert relative(problem.solve().stress_at(places)[:, 0], 0.01 * modulus(*places.T)) < 1e-9


@pytest.mark.parametrize("order", [2, 3])
def test_a_graded_expansion_and_density(order):
    material = fv.Isotropic(rising, 0.3, expansion=lambda x, y: 0.01 * (x - 0.4 * y), density=lambda x, y: 2 + x * y)
    problem = fv.Problem(voronoi(BAR, 20), material, plane="stress", order=order, thickness=lambda x, y: 0.3 * x)
    problem.fix("left")
    problem.spin(1.7, about=(0, 2))
    places, weights = np.polynomial.legendre.leggauss(6)
    x, y = np.meshgrid(2.5 + 1.5 * places, 2.6 + 0.6 * places)
    mass_moment = 0.9 * weights @ ((2 + x * y) * 0.3 * x * x) @ weights
    assert problem.solve().reaction("left").fx == pytest.approx(-(1.7**2) * mass_moment, rel=1e-5)
    heated = fv.Problem(problem.mesh, material, plane="stress", order=order)
    heated.temperature(1.9)
    heated.inertia_relief()
    assert np.abs(heated.solve().stress).max() < 1e-9  # a linear free strain is compatible


def test_a_cone_vibrates_at_its_exact_frequency():
    """Its section grows as x², so u = sin(k (x − 1)) / x between held ends."""
    material = fv.Isotropic(lambda x, y: 70 * x, 0, density=lambda x, y: 1.9 * x)
    problem = fv.Problem(voronoi(BAR, 40), material, plane="stress", order=3, thickness=lambda x, y: 0.3 * x)
    problem.fix(lambda x, y: x > 0, uy=0)
    problem.fix("left")
    problem.fix("right")
    assert problem.modes(1).frequencies[0] == pytest.approx(np.sqrt(70 / 1.9) / 6, rel=1e-6)


@pytest.mark.parametrize("order", [1, 3])
def test_nearly_incompressible_and_graded(order):
    """In simple shear the stress is uniform, whatever the shear modulus."""
    material = fv.Isotropic(lambda x, y: 70 * np.exp(y), 0.4999)
    problem = fv.Problem(
        voronoi(BAR, 600 // order**2), material, plane="strain", order=order, formulation="locking-free"
    )
    problem.fix("bottom")
    problem.boundary_stress("boundary", (0, 0, 2.1))
    assert np.abs(problem.solve().stress - [0, 0, 2.1]).max() < 2.1 * {1: 0.05, 3: 1e-3}[order]


@pytest.mark.parametrize("way", ["E", "thickness", "scale"])
@pytest.mark.slow
def test_stress_intensity_in_a_graded_strip(way):
    """Erdogan and Wu's edge crack to 0.4 of the width, where the far side is five times as stiff, in tension."""

    def grading(x, y):
        return 5.0**x

    mesh = voronoi(Rectangle(0, -4, 1, 4).with_cracks(crack=[(0, 0), (0.4, 0)]))
    material = fv.Isotropic(grading if way == "E" else 1, 0.3)
    problem = fv.Problem(mesh, material, plane="strain", order=3, thickness=grading if way == "thickness" else 1)
    if way == "scale":
        problem.scale_stiffness(grading)
    for side, sign in ("top", 1), ("bottom", -1):
        problem.traction(side, lambda x, y, sign=sign: (0, sign / grading(x, y) ** (way == "thickness")))
    problem.inertia_relief()
    (tip,) = problem.solve(tolerance=0.002).stress_intensity("crack")
    per_unit_thickness = tip.K1 * grading(0.4, 0) ** (way == "thickness")
    assert per_unit_thickness / np.sqrt(0.4 * np.pi) == pytest.approx(1.7483, rel=0.004)


@pytest.mark.parametrize("order", [1, 2, 3])
def test_rubber_with_a_graded_expansion_is_as_with_that_temperature(order):
    def heated(expansion, change):
        material = fv.Isotropic(70, 0.4999, expansion=expansion)
        mesh = quads(BAR, 48 // order, 2)
        problem = fv.Problem(mesh, material, plane="axisymmetric", order=order, formulation="locking-free")
        problem.roller("bottom")
        problem.roller("top")
        problem.temperature(change)
        return problem.solve()

    graded, even = heated(lambda x, y: 0.01 * np.exp(x), 1.7), heated(0.01, lambda x, y: 1.7 * np.exp(x))
    assert relative(graded.nodal_stress_zz, even.nodal_stress_zz) < 1e-6
    assert max(graded.relative_error, even.relative_error) < 0.1


@pytest.mark.parametrize("cells", [1, 2])
def test_the_peak_error_includes_what_a_polynomial_loses_of_the_material(cells):
    problem = fv.Problem(quads(BAR, 4, cells), fv.Isotropic(lambda x, y: np.exp(3 * y), 0), plane="stress", order=2)
    problem.fix("left")
    problem.fix("right", ux=0.03)
    solution = problem.solve()
    assert solution.peak_error() > 0.01 * np.exp(9.6) / solution.peak().value - 1 > 0.01


def test_a_layer_between_the_samples_is_warned_of():
    def glued(x, y):
        return np.where(np.abs(x - 2.31) < 0.003, 0.2, 70)

    with pytest.warns(fv.AccuracyWarning, match=r"material or the thickness has a narrow layer or spot at \(2\.3"):
        fv.Problem(quads(BAR, 6, 3), fv.Isotropic(glued, 0.3), plane="stress", order=2)
    with pytest.warns(fv.AccuracyWarning, match="scale_stiffness has a narrow layer"):
        pulled(quads(BAR, 6, 3), fv.Isotropic(1, 0.3), glued)


def test_homogenize_takes_a_graded_cell():
    material = fv.Isotropic(lambda x, y: 70 * (2 + np.sin(2 * np.pi * x)), 0)
    cell = fv.homogenize(quads(Rectangle(0, 0, 1, 1), 12, 2), material, plane="strain", order=4)
    assert cell.constants[:2] + cell.constants[5:6] == pytest.approx((70 * np.sqrt(3), 140, 140), rel=1e-6)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"material": fv.Isotropic(lambda x, y: 3 - x, 0.3)}, r"E must be positive, not -0\.\d+ at \(3\."),
        ({"material": fv.Isotropic(1, lambda x, y: x / 6)}, r"nu must lie .* at \(3\."),
        ({"material": fv.Isotropic(1, 0.3, density=lambda x, y: 3 - x)}, r"density must be positive.* at \(3\."),
        ({"material": fv.Orthotropic(9, 1, lambda x, y: x, 1)}, r"nu12 = 3\.\d+ is impossible at \(3\."),
        (
            {"material": fv.Anisotropic(lambda x, y: [[9, x, 0], [x, 1, 0], [0, 0, 1]])},
            r"definite, but is not at \(3\.",
        ),
        ({"material": fv.Anisotropic(lambda x, y: (x, y))}, "3 rows of 3"),
        ({"material": fv.Isotropic(lambda x, y: np.where(x < 3, 1, np.nan), 0.3)}, r"E is not finite at \(3\."),
        ({"thickness": lambda x, y: 3 - x}, r"thickness must be positive.* at \(3\."),
    ],
)
def test_impossible_values_are_refused_with_their_position(arguments, message, order):
    with pytest.raises(fv.ModelError, match=message):
        fv.Problem(quads(BAR, 6, 3), **{"material": fv.Isotropic(1, 0.3)} | arguments, plane="stress", order=order)


def test_a_value_that_is_impossible_only_between_the_centroids():
    with pytest.raises(fv.ModelError, match=r"E must be positive, not -.* at \(3\.9"):
        fv.Problem(quads(BAR, 6, 3), fv.Isotropic(lambda x, y: 3.9 - x, 0.3), plane="stress", order=3)


@pytest.mark.parametrize("order", [1, 3])
def test_a_function_counts_as_it_was_when_the_problem_was_made(order):
    slope = 0.8
    problem = pulled(voronoi(BAR, 20), fv.Isotropic(lambda x, y: 70 * np.exp(slope * x), 0), order=order)
    expected = WAYS["E"](problem.mesh, order).solve().nodal_stress
    slope = 0.1
    assert np.array_equal(problem.solve().nodal_stress, expected)
    assert np.array_equal(pickle.loads(pickle.dumps(problem)).solve().nodal_stress, expected)
    with pytest.raises(fv.ModelError, match="no longer gives"):
        problem.solve(tolerance=1e-5)


def test_later_stiffness_factors_replace_a_function():
    problem = pulled(voronoi(BAR, 20), fv.Isotropic(70, 0.3), rising, order=3)
    problem.solve()
    problem.scale_stiffness(1.7)
    assert problem.solve().peak("ux").value == pytest.approx(5.3 / 1.2 * 3 / (1.7 * 70), rel=1e-10)
