"""Steady conduction, against closed forms and scikit-fem."""

import pickle

import numpy as np
import pytest
import skfem
from helpers import read_with_vtk, relative
from skfem.helpers import grad

import fastvem as fv
from fastvem.meshing import Circle, Polygon, Rectangle, quads, triangles, voronoi
from fastvem.verification import _conduction as studies
from fastvem.verification._axisymmetry import patch_meshes

WALL = Rectangle(0.7, 0.4, 2, 1.3)
K = 2.3, 1.1, 0.6
orders = pytest.mark.parametrize("order", [1, 2, 3, 4])
planes = pytest.mark.parametrize("plane", ["stress", "axisymmetric"])


@orders
@planes
def test_the_patch_test_on_every_kind_of_mesh(order, plane):
    gradient = np.array([0 if plane == "axisymmetric" else 1.7, -0.9])
    for mesh in patch_meshes().values():
        conduction = fv.Conduction(mesh, K[:2] if plane == "axisymmetric" else K, plane=plane, order=order)
        conduction.fix("boundary", lambda x, y: 3 + gradient[0] * x + gradient[1] * y)
        heat = conduction.solve()
        assert relative(heat.temperature, 3 + mesh.points @ gradient) < 1e-11
        flux = [0, 0.99] if plane == "axisymmetric" else [-3.37, -0.03]
        assert relative(heat.heat_flux, flux) < 1e-9
        assert relative(heat.nodal_heat_flux, flux) < 1e-9


@orders
def test_a_layered_wall_of_two_thicknesses(order):
    mesh = voronoi(WALL.with_regions(foam=Rectangle(1.5, 0, 3, 3)), 40)
    conduction = fv.Conduction(mesh, {"foam": 0.4, "rest": 2.9}, thickness={"foam": 0.3, "rest": 0.7}, order=order)
    conduction.convection("left", 11, 85)
    conduction.convection("right", 5, -12)
    heat = conduction.solve()
    resistances = np.array([1 / (11 * 0.7), 0.8 / (2.9 * 0.7), 0.5 / (0.4 * 0.3), 1 / (5 * 0.3)]) / 0.9
    flow = 97 / resistances.sum()
    assert [heat.heat_flow(side) for side in ("left", "right", "top")] == pytest.approx([flow, -flow, 0], rel=1e-11)
    expected = 85 - flow * np.cumsum(resistances)[:3]
    assert heat.temperature_at([(0.7, 1), (1.5, 0.8), (2, 0.5)]) == pytest.approx(expected, rel=1e-11)
    assert heat.relative_error == 0
    assert heat.peak().value == pytest.approx(expected[0])
    assert heat.peak(least=True)[:2] == pytest.approx((expected[2], 2))
    assert heat.along([(1, 1.3), (1, 0.4)])["heat_flux_across"] == pytest.approx(flow / 0.63)


@pytest.mark.parametrize("order", [2, 3, 4])
def test_a_heated_rod_has_no_surface_on_its_axis(order):
    conduction = fv.Conduction(voronoi(Rectangle(0, 0, 0.8, 0.5), 25), 3.1, plane="axisymmetric", order=order)
    conduction.fix("boundary", lambda x, y: 20 + 47 * (0.64 - x * x) / 12.4 + 9 * (x == 0) * y * (0.5 - y))
    conduction.source(47)
    heat = conduction.solve()
    assert heat.temperature_at([0, 0.3]) == pytest.approx(20 + 47 * 0.64 / 12.4, rel=1e-11)
    assert heat.heat_flow("right") == pytest.approx(-47 * np.pi * 0.64 * 0.5, rel=1e-10)
    assert heat.heat_flow("top") == pytest.approx(0, abs=1e-9)


@orders
def test_two_fixed_sides_share_the_flow_at_their_corner(order):
    conduction = fv.Conduction(voronoi(WALL, 20), K, thickness=0.3, order=order)
    for side in "left", "right", "top", "bottom":
        conduction.fix(side, lambda x, y: 1.7 * x - 0.9 * y)
    heat = conduction.solve()
    assert heat.heat_flow("right") == pytest.approx(3.37 * 0.9 * 0.3, rel=1e-10)
    assert heat.heat_flow("top") == pytest.approx(0.03 * 1.3 * 0.3, rel=1e-8)
    assert heat.heat_flow(lambda x, y: (x == 2) & (y > 0.83)) == pytest.approx(3.37 * 0.47 * 0.3, rel=1e-9)


@orders
def test_heat_on_part_of_an_edge_and_along_an_inner_curve(order):
    mesh = voronoi(WALL.with_curves(wire=[(1, 0.6), (1.3, 1)]), 30)
    conduction = fv.Conduction(mesh, 2.3, thickness=0.3, order=order)

    def patch(x, y):
        return (y == 1.3) & (x > 1.13) & (x < 1.61)

    conduction.flux(patch, 17, partial=True)
    conduction.flux("wire", 5)
    conduction.source(4, lambda x, y: x > 0)
    conduction.convection("bottom", lambda x, y: 3 + x, 21)
    heat = conduction.solve()
    flows = [17 * 0.48 * 0.3, 5 * 0.5 * 0.3, 4 * 1.17 * 0.3]
    assert [heat.heat_flow(each) for each in (patch, "top", "wire")] == pytest.approx([flows[0], *flows[:2]])
    assert heat.heat_flow("bottom") == pytest.approx(-sum(flows), rel=1e-11)


def test_a_region_of_fixed_temperature_gives_the_flow_of_a_pipe():
    mesh = voronoi(Circle(0, 0, 3, name="rim").with_regions(core=Circle(0, 0, 1, name="wall")), 500)
    conduction = fv.Conduction(mesh, 2.3, order=3)
    conduction.fix("core", 90)
    conduction.fix("rim", 20)
    heat = conduction.solve()
    for name in "core", "wall":
        assert heat.heat_flow(name) == pytest.approx(2 * np.pi * 2.3 * 70 / np.log(3), rel=1e-6)
    with pytest.raises(fv.ModelError, match="'rest' selects cells whose temperature is not fixed"):
        heat.heat_flow("rest")


@planes
@pytest.mark.parametrize("order", [1, 2])
def test_triangles_agree_with_scikit_fem(plane, order):
    mesh = triangles(WALL, 6, 5)
    conduction = fv.Conduction(mesh, K, plane=plane, order=order)
    conduction.fix("left", 70)
    conduction.convection("right", 3.7, 15)
    conduction.flux("top", lambda x, y: 40 * x)
    conduction.source(31)
    theirs = skfem.MeshTri(mesh.points.T.copy(), mesh.connectivity.reshape(-1, 3).T.copy())
    element = skfem.ElementTriP1() if order == 1 else skfem.ElementTriP2()
    body = skfem.Basis(theirs, element, intorder=6)
    right, top = (body.boundary(test, intorder=7) for test in (lambda p: p[0] == 2, lambda p: p[1] == 1.3))
    matrix = np.array([[K[0], K[2]], [K[2], K[1]]])

    def weight(w):
        return w.x[0] if plane == "axisymmetric" else 1

    stiffness = skfem.BilinearForm(lambda u, v, w: weight(w) * np.einsum("ij,i...,j...", matrix, grad(u), grad(v)))
    A = stiffness.assemble(body) + skfem.BilinearForm(lambda u, v, w: weight(w) * 3.7 * u * v).assemble(right)
    b = skfem.LinearForm(lambda v, w: weight(w) * 31 * v).assemble(body)
    b += skfem.LinearForm(lambda v, w: weight(w) * 3.7 * 15 * v).assemble(right)
    b += skfem.LinearForm(lambda v, w: weight(w) * 40 * w.x[0] * v).assemble(top)
    fixed = body.get_dofs(lambda p: p[0] == 0.7)
    expected = skfem.solve(*skfem.condense(A, b, x=np.full(len(b), 70.0), D=fixed))
    assert relative(conduction.solve().temperature, expected[: mesh.n_points]) < 1e-11


@orders
def test_turning_the_body_and_its_conductivity_changes_nothing(order):
    mesh = voronoi(WALL, 30, lloyd=0)
    c, s = np.cos(0.7), np.sin(0.7)
    results = []
    for turn in np.eye(2), np.array([[c, -s], [s, c]]):
        turned = fv.Mesh.from_offsets(mesh.points @ turn.T, mesh.offsets, mesh.connectivity, boundaries=mesh.boundaries)
        conduction = fv.Conduction(turned, turn @ np.diag([2.3, 0.4]) @ turn.T, order=order)
        conduction.fix("left", 70)
        conduction.convection("top", 3.7, 15)
        results.append(conduction.solve().temperature)
    assert relative(*results) < 1e-10


@pytest.mark.parametrize(("order", "cells"), [(1, 3000), (2, 1700), (4, 1700)])
@pytest.mark.slow
def test_every_solver_gives_the_same_temperature(order, cells):
    conduction = studies.manufactured(voronoi(studies.MANUFACTURED_BODY, cells), "axisymmetric", order)
    expected = conduction.solve("scipy")
    for solver in "auto", "cholesky", "multigrid":
        heat = conduction.solve(solver)
        assert relative(heat.temperature, expected.temperature) < 2e-8
        assert heat.heat_flow("hole") == pytest.approx(expected.heat_flow("hole"), rel=1e-7)
    assert heat.statistics["levels"] > 2
    assert heat.statistics["iterations"] < 25


@orders
def test_a_tolerance_holds_at_a_corner(order):
    def exact(x, y):
        return np.hypot(x, y) ** (2 / 3) * np.sin(2 / 3 * (np.arctan2(y, x) % (2 * np.pi)))

    conduction = fv.Conduction(voronoi(Circle(0, 0, 1) - Rectangle(0, -2, 2, 0), 20), 2.3, order=order)
    conduction.fix("boundary", exact)
    tolerance = 0.03 if order == 1 else 0.003
    heat = conduction.solve(tolerance=tolerance)
    places = np.random.default_rng(1).uniform(-0.7, 0.7, (300, 2))
    assert np.nanmax(np.abs(heat.temperature_at(places) - exact(*places.T))) < 0.1 * tolerance
    assert 0.2 * tolerance < heat.relative_error <= tolerance
    assert heat.history[-1].unknowns < 12_000
    assert heat.history[-1].peak is None


@orders
@planes
@pytest.mark.slow
def test_the_estimate_is_near_the_error(order, plane):
    """A finer mesh of order 4 stands for the exact flux."""
    results = []
    for cells, degree in (150, order), (1200, 4):
        conduction = fv.Conduction(voronoi(WALL, cells), K, plane=plane, order=degree)
        conduction.fix("left", 0)
        conduction.flux("right", lambda x, y: np.sin(7 * y) * ((y - 0.4) * (1.3 - y)) ** 3)
        results.append(conduction.solve("scipy"))
    state = results[0]._state
    own = np.concatenate(
        [np.column_stack([each.x, each.y, each.weights, *each.stress[:3:2]]) for each in state.samples(np.arange(150))]
    )
    places, weights = own[:, :2], own[:, 2] * (2 * np.pi * own[:, 0] if plane == "axisymmetric" else 1)
    errors = np.nan_to_num(own[:, 3:] + results[1].heat_flux_at(places))
    squares = weights @ np.einsum("ki,ij,kj->k", errors, np.linalg.inv([[K[0], K[2]], [K[2], K[1]]]), errors)
    assert 0.6 < np.linalg.norm(results[0].error_estimate) / np.sqrt(squares) < 2


@pytest.mark.parametrize("order", [2, 3])
def test_a_tolerance_holds_for_a_hot_spot_in_a_poor_conductor(order):
    body = Rectangle(0, 0, 100, 40).with_regions(copper=Rectangle(0, 0, 100, 20))
    body = body.with_curves(hot=[(0, 0), (0, 20)], cold=[(100, 0), (100, 20)], patch=[(48, 40), (52, 40)])
    conduction = fv.Conduction(voronoi(body, 40), {"copper": 0.4, "rest": 3e-5}, order=order)
    conduction.fix("hot", 200)
    conduction.fix("cold", 20)
    conduction.flux("patch", 1e-3)
    # The foam lies on the copper's linear temperature, so a Fourier series gives that in the middle of the patch.
    waves = np.pi * np.arange(2, 200_000, 2) / 100
    rise = 1e-3 / 3e-5 * (4 * 20 / 100 + (4 * np.sin(2 * waves) * np.tanh(20 * waves) / (100 * waves**2)).sum())
    assert conduction.solve(tolerance=0.01).temperature_at([50, 40]) == pytest.approx(110 + rise, rel=0.002)


@pytest.mark.slow
def test_a_tolerance_holds_for_the_stress_intensity_of_an_insulated_crack():
    mesh = voronoi(Rectangle(-30, -30, 30, 30).with_cracks(crack=[(-1, 0), (1, 0)]))
    conduction = fv.Conduction(mesh, 2.3, order=3)
    conduction.fix("top", 300)
    conduction.fix("bottom", -300)

    def solved(heat):
        problem = fv.Problem(mesh, fv.Isotropic(210e3, 0.3, expansion=12e-6), plane="stress", order=3)
        problem.inertia_relief()
        problem.temperature(heat)
        return problem.solve(tolerance=0.005).stress_intensity("crack")[1].K2

    assert solved(conduction.solve(tolerance=0.005)) == pytest.approx(
        210e3 * 12e-6 * 10 * np.sqrt(np.pi) / 4, rel=0.005
    )
    with pytest.warns(fv.AccuracyWarning, match="does not include the error of the temperature") as caught:
        solved(conduction.solve())
    assert "may change a stress intensity" in str(caught[0].message)


def test_a_load_on_cells_that_do_not_follow_its_function():
    mesh = quads(Rectangle(0, 0, 4, 1), 8, 2)
    conduction = fv.Conduction(mesh, 2.3)
    conduction.source(7, lambda x, y: x < 1.5)
    with pytest.warns(fv.ModelWarning, match=r"an area of about 1.[67]\d?, but acts on whole cells of the area 1.5"):
        conduction.source(7, lambda x, y: x < 1.7)
    with pytest.warns(fv.AccuracyWarning, match="the heat source has a narrow layer or spot"):
        conduction.source(lambda x, y: 1 + 90 * (np.hypot(x - 1.13, y - 0.21) < 0.03))
    problem = held_bar(mesh)
    problem.body_force((0, -1), lambda x, y: x < 1.7)
    with pytest.warns(fv.ModelWarning, match="for a body force, .* also on finer meshes"):
        problem.solve(tolerance=0.3)


def test_nafems_t4():
    assert studies.t4(3, 0.01) == pytest.approx(18.25, rel=1e-3)


def test_an_even_temperature_is_no_cause_for_a_warning():
    conduction = fv.Conduction(voronoi(WALL, 30), 2.3, order=2)
    conduction.convection("boundary", 3.7, 293)
    heat = conduction.solve(tolerance=0.01)
    assert heat.temperature == pytest.approx(293, rel=1e-12)
    assert (heat.relative_error, len(heat.history)) == (0, 1)


@pytest.mark.parametrize("tolerance", [None, 0.02])
@pytest.mark.parametrize("order", [1, 3])
def test_a_jump_in_the_fixed_temperature_is_solved_and_warned_of(order, tolerance):
    conduction = fv.Conduction(voronoi(Rectangle(0, 0, 1, 1), 400), 2.3, order=order)
    for side, temperature in ("top", 100), ("left", 20), ("right", 20), ("bottom", 20):
        conduction.fix(side, temperature)
    with pytest.warns(fv.SingularityWarning, match=r"different fixed temperatures meet at \([01], 1\)"):
        heat = conduction.solve(tolerance=tolerance)
    assert heat.temperature_at([(0.5, 0.5), (1, 1)]) == pytest.approx([40, 60], rel=3e-3)
    with pytest.raises(fv.ModelError, match="'top' and 'boundary' fix different temperatures on the same edge"):
        conduction.fix("boundary", 20)


def test_a_fixed_point_sets_the_level_but_carries_no_heat():
    mesh = voronoi(WALL, 30)
    conduction = fv.Conduction(mesh, 2.3, order=2)
    conduction.flux("left", 17)
    conduction.fix([mesh.nearest_point(2, 0.4)], 31)
    with pytest.warns(fv.SingularityWarning, match=r"15.3 passes through the fixed point \(2, 0.4\)"):
        conduction.solve()
    conduction.flux("right", -17)
    assert conduction.solve(tolerance=0.01).peak().value == pytest.approx(31 + 17 * 1.3 / 2.3)


def test_a_body_or_a_part_whose_temperature_floats():
    conduction = fv.Conduction(voronoi(WALL, 10), 2.3)
    conduction.flux("left", 17)
    conduction.convection("right", 0, 20)
    with pytest.raises(fv.ModelError, match="the body has no fixed temperature and no convection"):
        conduction.solve()
    conduction = fv.Conduction(voronoi(WALL | Rectangle(3, 0, 4, 1), 20), 2.3)
    conduction.fix(lambda x, y: x == 4, 20)
    with pytest.raises(fv.ModelError, match="the separate part with cells"):
        conduction.solve()


@pytest.mark.parametrize(
    ("conductivity", "message"),
    [
        (-2, "must be positive, not -2"),
        ((2, -1), "positive in every direction"),
        ((2, 1, 1.5), "positive in every direction"),
        ([[2, 1], [0, 2]], "must be symmetric"),
        (lambda x, y: 1.5 - x, r"must be positive, not -.* at \(1\."),
        ({"steel": 2}, "unknown .*'steel'"),
        (fv.Isotropic(2, 0.3), "the conductivity must hold real"),
    ],
)
def test_an_impossible_conductivity(conductivity, message):
    with pytest.raises(fv.ModelError, match=message):
        fv.Conduction(voronoi(WALL, 10), conductivity)


def test_conditions_that_have_no_meaning():
    conduction = fv.Conduction(voronoi(Rectangle(0, 0, 1, 1), 10), 2.3, plane="axisymmetric")
    with pytest.raises(fv.ModelError, match="the film coefficient h must not be negative, but is -3"):
        conduction.convection("right", -3, 20)
    with pytest.raises(fv.ModelError, match="a fixed temperature on 'left' has no meaning in axisymmetry"):
        conduction.fix("left", 20)
    with pytest.raises(fv.ModelError, match="a heat flux or convection on 'left' has no meaning"):
        conduction.flux("left", 20)
    assert repr(conduction) == "<Conduction in axisymmetry on 10 cells, with 0 conditions>"


@pytest.mark.parametrize("order", [1, 3])
def test_files_and_pictures(order, tmp_path):
    conduction = fv.Conduction(voronoi(WALL, 20), 2.3, plane="axisymmetric", order=order)
    conduction.fix("bottom", -30)
    conduction.flux("top", 170)
    heat = pickle.loads(pickle.dumps(conduction.solve()))
    heat.write(tmp_path / "heat.vtu")
    read = fv.read_mesh(tmp_path / "heat.vtu")
    assert read.point_data["temperature"] == pytest.approx(-30 + 170 * (read.points[:, 1] - 0.4) / 2.3)
    assert relative(read.cell_data["heat_flux"][:, :2], [0, -170]) < 1e-9
    heat.write(tmp_path / "ring.vtu", revolve=90)
    assert read_with_vtk(tmp_path / "ring.vtu").GetPointData().GetArray("temperature").GetRange()[0] == pytest.approx(
        -30
    )
    assert heat.plot(path=tmp_path / "T.png").collections[0].get_clim() == pytest.approx((-30, -30 + 153 / 2.3))
    assert heat.plot("heat_flux_y", path=tmp_path / "q.png").figure.axes[1].get_ylabel() == "heat flux along y"


# The temperature of an elastic model.

STEEL = fv.Isotropic(730, 0.27, expansion=0.013)


def held_bar(mesh, **options):
    problem = fv.Problem(mesh, STEEL, plane="stress", **options)
    problem.fix("left")
    return problem


@pytest.mark.parametrize("tolerance", [None, 0.2])
@orders
@pytest.mark.slow
def test_a_result_acts_as_the_function_that_it_is(order, tolerance):
    """The two meshes differ, and order 4 holds this quartic exactly."""

    def quartic(x, y):
        return 5 + x**4 - 6 * x * x * y * y + y**4

    conduction = fv.Conduction(voronoi(WALL, 17, seed=3), 2.3, order=4)
    conduction.fix("boundary", quartic)
    solutions = []
    for temperature in conduction.solve(), quartic:
        problem = held_bar(voronoi(WALL, 30), order=order)
        problem.temperature(temperature, reference=3.5)
        solutions.append(problem.solve(tolerance=tolerance))
    problem = held_bar(voronoi(WALL, 30), order=order)
    problem.temperature(lambda x, y: quartic(x, y) - 3.5)
    for solution in solutions:
        assert relative(solution.nodal_stress, problem.solve(tolerance=tolerance).nodal_stress) < 1e-8


@pytest.mark.parametrize("plane", ["strain", "axisymmetric"])
def test_the_thermal_stress_of_a_tube(plane):
    computed, exact = studies.tube_stress(plane, 3, 0.002)
    assert computed == pytest.approx(exact, rel=0.002)


@orders
def test_temperatures_at_the_points_also_on_finer_meshes(order):
    mesh = voronoi(WALL, 30)
    solutions = []
    for temperature in 7 + mesh.points @ [1.7, -0.9], lambda x, y: 7 + 1.7 * x - 0.9 * y:
        problem = held_bar(mesh, order=order)
        problem.temperature(temperature, lambda x, y: x < 1.6, reference=2)
        solutions.append(problem.solve(tolerance=0.1))
    assert solutions[0].mesh.n_cells > 30
    assert relative(solutions[0].displacement, solutions[1].displacement) < 1e-9


def test_a_reference_for_a_number_and_for_the_cells():
    mesh = quads(WALL, 3, 2)
    for temperature in 9.0, np.full(6, 9.0):
        problem = fv.Problem(mesh, STEEL, plane="stress")
        problem.fix("boundary")
        problem.temperature(temperature, reference=2)
        assert problem.solve().stress[:, 0] == pytest.approx(-730 * 0.013 * 7 / 0.73)


def test_a_result_that_does_not_fit_the_body():
    conduction = fv.Conduction(voronoi(Polygon([(0.7, 0.4), (2, 0.4), (2, 1.2), (0.7, 1.3)]), 20), 2.3)
    conduction.fix("boundary", 20)
    problem = held_bar(voronoi(WALL, 30))
    with pytest.raises(fv.ModelError, match=r"not known at \(.*, 1.3\), which lies outside"):
        problem.temperature(conduction.solve())
    problem.temperature(conduction.solve(), lambda x, y: y < 0.8)
    with pytest.raises(fv.ModelError, match=r"the result of conduction.solve\(\)"):
        problem.temperature(conduction)
    with pytest.raises(fv.ModelError, match="write reference=20"):
        problem.temperature(conduction.solve(), 20)
    with pytest.raises(fv.ModelError, match="must take the two arrays x and y"):
        problem.temperature(conduction.solve().temperature_at)
    holed = fv.Conduction(voronoi(WALL - Circle(1.33, 0.86, 0.02)), 2.3)
    holed.fix("boundary", 20)
    with pytest.raises(fv.ModelError, match=r"not known at \(1.3"):
        problem.temperature(holed.solve())
    with pytest.raises(fv.ModelError, match="the conduction model is plane, but this one is axisymmetric"):
        fv.Problem(problem.mesh, STEEL, plane="axisymmetric").temperature(conduction.solve())


def test_a_tolerance_says_so_if_the_temperature_is_too_coarse_for_it():
    conduction = fv.Conduction(voronoi(WALL, 12), 2.3, plane="axisymmetric")
    conduction.fix("left", 90)
    conduction.fix("right", 20)
    problem = fv.Problem(voronoi(WALL, 30), STEEL, plane="axisymmetric", order=3)
    problem.roller("bottom")
    problem.temperature(conduction.solve())
    with pytest.warns(fv.AccuracyWarning, match="does not include the error of the temperature"):
        problem.solve(tolerance=0.005)
