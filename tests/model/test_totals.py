"""force, bearing, and thickness by region."""

import numpy as np
import pytest
from helpers import relative

import fastvem as fv
from fastvem.meshing import Circle, Ellipse, Rectangle, voronoi

SOLID = fv.Isotropic(730, 0.27, density=1.9, expansion=1e-3)
PLATE = Rectangle(1, 2, 5, 4) - Circle(4, 3.1, 0.4, name="pin") - Ellipse(2, 3, 0.4, 0.2, name="eye")
MESH = voronoi(PLATE.with_regions(boss=Rectangle(3.9, 2, 5, 3.3)).with_curves(weld=[(3, 2), (3.1, 4)]), 40)
STEPPED = {"boss": 0.83, "rest": 0.37}


def resultant(problem, about):
    forces, (x, y) = problem.load_vector().reshape(-1, 2), (problem.nodes - about).T
    return *forces.sum(axis=0), x @ forces[:, 1] - y @ forces[:, 0]


@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize(
    ("call", "thickness", "about", "moment"),
    [
        (lambda p, f: p.bearing("pin", f), STEPPED, (4, 3.1), 0),
        (lambda p, f: p.force("pin", f, 1.7), 0.37, (4, 3.1), 1.7),
        (lambda p, f: p.force("eye", f, 1.7, about=(9, -1)), 0.37, (9, -1), 1.7),
        (lambda p, f: p.force("weld", f, moment=-0.6), STEPPED, (3.05, 3), -0.6),
        (lambda p, f: p.force(lambda x, y: (y == 4) & (x > 3.33), f, partial=True), 0.37, (4.165, 4), 0),
        (lambda p, f: p.force("right", f), STEPPED, (5, (2.65 * 1.3 * 0.83 + 3.65 * 0.7 * 0.37) / 1.338), 0),
    ],
)
def test_resultants_are_exact(order, call, thickness, about, moment):
    problem = fv.Problem(MESH, SOLID, plane="stress", thickness=thickness, order=order)
    call(problem, (2.3, -4.1))
    assert resultant(problem, about) == pytest.approx((2.3, -4.1, moment), abs=1e-11)


def test_a_force_and_a_moment_stretch_and_bend_a_beam():
    mesh = voronoi(Rectangle(0, 1, 6, 2.4), 12)
    problem = fv.Problem(mesh, SOLID, plane="stress", thickness=0.37, order=2)
    problem.roller("left")
    problem.fix([mesh.nearest_point(0, 1)])
    problem.force("right", (2.3, 0), moment=1.7)
    expected = 2.3 / (0.37 * 1.4) - 1.7 * (mesh.points[:, 1] - 1.7) * 12 / (0.37 * 1.4**3)
    assert relative(problem.solve().nodal_stress[:, 0], expected) < 1e-9


def test_a_bearing_is_a_cosine_pressure_also_on_finer_meshes_and_in_a_half_model():
    plate, hole = Rectangle(-3, -2, 2, 2), Circle(0, 0, 0.6, name="pin")
    whole, half = (
        fv.Problem(voronoi(body - hole, 40), SOLID, plane="stress", thickness=0.37, order=3)
        for body in (plate, Rectangle(-3, 0, 2, 2))
    )
    whole.bearing("pin", (4.6, 0))
    half.bearing("pin", (2.3, 0))
    half.roller("bottom")
    angles = np.radians([0, 35, 70, 140])
    c, s = np.cos(angles), np.sin(angles)
    for problem, force in (whole, 4.6), (half, 2.3):
        problem.roller("left")
        problem.fix([problem.mesh.nearest_point(-3, 0)])
        solution = problem.solve(tolerance=0.001)
        xx, yy, xy = solution.stress_at(0.6 * np.column_stack([c, s])).T
        pressure = 2 * 4.6 / (np.pi * 0.6 * 0.37) * np.maximum(c, 0)
        assert relative(-(xx * c * c + yy * s * s + 2 * xy * c * s), pressure) < 0.005
        assert solution.reactions[:, 0].sum() == pytest.approx(-force, rel=1e-9)


def test_a_bearing_pushes_on_a_disc_from_outside():
    problem = fv.Problem(voronoi(Circle(1, 2, 0.7), 30), SOLID, plane="stress")
    problem.bearing("boundary", (0, 3.1))
    assert resultant(problem, (1, 2)) == pytest.approx((0, 3.1, 0), abs=1e-12)
    assert not problem.load_vector().reshape(-1, 2)[problem.nodes[:, 1] > 2.3].any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda p: p.bearing("eye", (1, 2)), "one round hole"),
        (lambda p: p.bearing("left", (1, 2)), "one round hole"),
        (lambda p: p.bearing("boundary", (1, 2)), "one round hole"),
        (lambda p: p.bearing(lambda x, y: (np.hypot(x - 4, y - 3.1) < 0.41) & (y > 3.1), (1, -2)), "has only"),
        (lambda p: p.force("right", lambda x, y: (x, y)), "real numbers"),
        (lambda p: p.force("right", (1, 2), "3"), "the moment must be"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*selects a length")
def test_refusals(call, message):
    with pytest.raises(fv.ModelError, match=message):
        call(fv.Problem(MESH, SOLID, plane="stress"))


@pytest.mark.parametrize(("order", "formulation"), [(1, "stabilized"), (1, "locking-free"), (3, "stabilization-free")])
def test_a_thickness_acts_as_a_stiffer_and_heavier_material_under_greater_loads(order, formulation):
    ratio, options = 0.83 / 0.37, {"plane": "stress", "order": order, "formulation": formulation}
    stepped = fv.Problem(MESH, SOLID, thickness=STEPPED, **options)
    stiffer = fv.Isotropic(730 * ratio, 0.27, density=1.9 * ratio, expansion=1e-3)
    even = fv.Problem(MESH, {"boss": stiffer, "rest": SOLID}, thickness=0.37, **options)
    for problem, factor in (stepped, 1), (even, ratio):

        def scale(x, y, factor=factor):
            return np.where((x > 3.9) & (y < 3.3), factor, 1)

        problem.fix("left")
        problem.foundation("bottom", lambda x, y, scale=scale: 40 * scale(x, y))
        problem.pressure("right", lambda x, y, scale=scale: y * scale(x, y))
        problem.body_force((0.3 * factor, -1.1 * factor), "boss")
        problem.temperature(lambda x, y: x * y)
    found, expected = stepped.solve(), even.solve()
    assert relative(found.displacement, expected.displacement) < 1e-10
    assert relative(found.cell_energy, expected.cell_energy) < 1e-10
    assert relative(found.stress[MESH.regions["boss"]] * ratio, expected.stress[MESH.regions["boss"]]) < 1e-10
    assert relative(found.error_estimate**2 * 0.83, expected.error_estimate**2 * 0.37) < 1e-9
    assert found.relative_error == pytest.approx(expected.relative_error)
    exact = (0, 0), (0.1, 0.2, 0.3)
    assert found.errors(*exact).energy ** 2 * 0.83 == pytest.approx(expected.errors(*exact).energy ** 2 * 0.37)
    assert stepped.modes(2).frequencies == pytest.approx(even.modes(2).frequencies)


def test_refusals_of_a_thickness():
    with pytest.raises(fv.ModelError, match="in no region that has a thickness"):
        fv.Problem(MESH, SOLID, plane="stress", thickness={"boss": 2})
    with pytest.raises(fv.ModelError, match="thickness must be positive"):
        fv.Problem(MESH, SOLID, plane="stress", thickness={"boss": 2, "rest": 0})
    mesh = voronoi(Rectangle(0, 0, 2, 1).with_regions(boss=Circle(1, 0.5, 0.3, name="step")), 30)
    with pytest.raises(fv.ModelError, match="the thickness has a step there"):
        fv.Problem(mesh, SOLID, plane="stress", thickness=STEPPED).traction("step", (1, 2))


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2, 3, 4])
@pytest.mark.parametrize(("start", "width"), [(1.37, 0.004), (2.2, 0.02), (3.03, 1.1)])
def test_a_step_in_a_function_is_integrated(order, start, width):
    def patch(x, y):
        return 2.9 / width * ((x > start) & (x < start + width))

    for call in (lambda p: p.pressure("top", patch), lambda p: p.traction("top", lambda x, y: (0, -patch(x, y)))):
        problem = fv.Problem(MESH, SOLID, plane="stress", thickness=0.37, order=order)
        call(problem)
        assert resultant(problem, (start + width / 2, 4)) == pytest.approx((0, -2.9 * 0.37, 0), abs=2e-4)


def test_a_narrow_peak_lasts_through_refinement_and_springs_may_step():
    problem = fv.Problem(MESH, SOLID, plane="stress", order=2)
    problem.fix("left")
    problem.traction("right", (3, 0))
    problem.pressure("top", lambda x, y: 0.7 / (0.01 * np.sqrt(np.pi)) * np.exp(-(((x - 2.21) / 0.01) ** 2)))
    assert problem.solve(tolerance=0.03).reaction("left").fy == pytest.approx(0.7, 1e-6)

    bedded = fv.Problem(MESH, SOLID, plane="stress")
    bedded.foundation("bottom", lambda x, y: 41 * ((x > 2.31) & (x < 2.35)))
    assert bedded.stiffness()[1::2, 1::2].sum() == pytest.approx(41 * 0.04, 1e-4)


def test_half_a_bearing_needs_its_line_of_symmetry():
    problem = fv.Problem(voronoi(Rectangle(-3, 1, 5, 4) - Circle(1, 1, 0.7, name="notch"), 30), SOLID, plane="stress")
    problem.fix("top")
    problem.bearing("notch", (5, 0))
    with pytest.warns(fv.FastVEMWarning, match=r"no line of symmetry is held at \(1.7, 1\)"):
        problem.solve()
