"""Bodies of revolution, against closed forms."""

import numpy as np
import pytest
from helpers import read_with_vtk, relative

import fastvem as fv
from fastvem.meshing import Circle, Polygon, Rectangle, quads, triangles, voronoi
from fastvem.verification import _axisymmetry as studies

E, NU, RHO, ALPHA = 730.0, 0.27, 1.9, 0.013
STEEL = fv.Isotropic(E, NU, density=RHO, expansion=ALPHA)
BAR, TUBE = Rectangle(0, 0.4, 1.3, 2.5), Rectangle(0.7, 0.4, 1.3, 0.9)
orders = pytest.mark.parametrize("order", [1, 2, 3, 4])


def ring(domain=BAR, cells=30, material=STEEL, **options):
    return fv.Problem(voronoi(domain, cells), material, plane="axisymmetric", **options)


def test_the_patch_test_holds_on_every_kind_of_mesh():
    assert studies.patch_study().passed


@orders
def test_totals_are_for_the_whole_ring(order):
    problem = ring(TUBE, order=order)
    problem.roller("bottom")
    problem.force("top", (0, 17))
    solution = problem.solve()
    area = np.pi * (1.3**2 - 0.7**2)
    assert relative(solution.nodal_stress, [0, 17 / area, 0]) < 1e-10
    assert solution.reaction("bottom").fy == pytest.approx(-17, rel=1e-11)
    assert solution.strain_energy == pytest.approx(17**2 * 0.5 / (2 * E * area), rel=1e-11)
    assert solution.relative_error == 0
    problem.body_force((0, -2.3))
    problem.point_load([problem.mesh.nearest_point(1.3, 0.9)], (0, 0.8))
    assert problem.solve().reaction("bottom").fy == pytest.approx(2.3 * area * 0.5 - 17.8, rel=1e-11)


@orders
def test_a_foundation_and_a_rigid_platen(order):
    problem = ring(order=order, material=fv.Isotropic(E, 0))
    problem.foundation("bottom", 41)
    problem.rigid("top", force=(0, -17))
    motion = problem.solve().motion("top")
    assert motion[:3] == pytest.approx((0, -17 / (np.pi * 1.3**2) * (1 / 41 + 2.1 / E), 0), rel=1e-10)


@pytest.mark.parametrize("order", [2, 3, 4])
@pytest.mark.parametrize("formulation", ["stabilization-free", "locking-free"])
def test_a_bar_under_its_weight_and_a_linear_temperature_is_exact(order, formulation):
    problem = ring(order=order, formulation=formulation)
    problem.body_force((0, -2.3))
    problem.traction("top", (0, 2.3 * 2.1))
    problem.temperature(lambda x, y: 0.6 + 0.4 * y)
    problem.inertia_relief()
    solution = problem.solve()
    x, y = solution.mesh.points.T
    assert relative(solution.nodal_stress, np.outer(2.3 * (y - 0.4), [0, 1, 0])) < 1e-9
    assert np.abs(solution.nodal_stress_zz).max() < 1e-9
    assert relative(solution.displacement[:, 0], x * (ALPHA * (0.6 + 0.4 * y) - NU * 2.3 * (y - 0.4) / E)) < 1e-9
    assert solution.relative_error < 1e-9


def spinning_shaft(order, cells):
    """Long, and held at its ends. Returns the solution, and its greatest errors of stress on the axis and elsewhere."""
    problem = ring(Rectangle(0, 0, 1.3, 0.8), cells, order=order)
    problem.roller("bottom")
    problem.roller("top")
    problem.spin(3.1)
    solution = problem.solve()
    x = solution.mesh.points[:, 0]
    scale = RHO * 3.1**2 / (8 * (1 - NU))
    radial, hoop = scale * (3 - 2 * NU) * (1.3**2 - x * x), scale * ((3 - 2 * NU) * 1.3**2 - (1 + 2 * NU) * x * x)
    exact = np.column_stack([radial, NU * (radial + hoop), 0 * x, hoop])
    errors = np.abs(np.column_stack([solution.nodal_stress, solution.nodal_stress_zz]) - exact).max(axis=1) / hoop.max()
    return solution, errors[x == 0].max(), errors[x > 0].max()


@pytest.mark.parametrize(
    ("order", "cells", "allowed"), [(1, 1000, 0.02), (2, 200, 2e-3), (3, 20, 1e-10), (4, 20, 1e-10)]
)
def test_stresses_on_the_axis_are_about_as_accurate_as_on_the_other_sides(order, cells, allowed):
    _, on_axis, elsewhere = spinning_shaft(order, cells)
    assert max(on_axis, elsewhere) < allowed
    assert on_axis < max(2 * elsewhere, 1e-10)


@orders
@pytest.mark.parametrize(("nu", "formulation"), [(0.3, "stabilization-free"), (0.4999, "locking-free")])
def test_the_estimate_is_near_the_true_error(order, nu, formulation):
    exact = studies.hollow_sphere(nu)
    solution = exact.problem(voronoi(exact.domain, 300), order=order, formulation=formulation).solve()
    assert 0.6 < solution.relative_error / exact.relative_error(solution) < 1.8


@pytest.mark.parametrize("order", [1, 3])
def test_the_hoop_stress_is_a_principal_stress_and_a_tolerance_resolves_it(order):
    problem = ring(TUBE, order=order)
    problem.roller("bottom")
    problem.pressure("left", 2.1)
    solution = problem.solve(tolerance=0.01)
    hoop = 2.1 * (1.3**2 + 0.7**2) / (1.3**2 - 0.7**2)
    for field in "stress_zz", "principal_1":
        assert solution.peak(field).value == pytest.approx(hoop, rel=0.01)
    assert solution.peak().value == pytest.approx(np.sqrt(hoop**2 + 2.1 * hoop + 2.1**2), rel=0.01)
    assert solution.stress_zz_at([0.7, 0.6]) == pytest.approx(hoop, rel=0.01)
    assert relative(solution.along("left")["stress_zz"], hoop) < 0.02
    assert np.array_equal(solution.principal_stress[:, 0], solution.stress_zz)


def test_a_hoop_wound_tube_follows_lekhnitskii():
    material = fv.Orthotropic(90, 70, 0, 30, E3=560, nu13=0, nu23=0)
    problem = ring(TUBE, 60, material, order=4)
    problem.roller("bottom")
    problem.pressure("left", 2.1)
    k, ratio = np.sqrt(560 / 90), 0.7 / 1.3
    hoop = 2.1 * k * (1 + ratio ** (2 * k)) / (1 - ratio ** (2 * k))
    assert problem.solve().peak("stress_zz").value == pytest.approx(hoop, rel=1e-4)


@pytest.mark.parametrize("order", [1, 3])
def test_all_solvers_and_load_cases_agree(order):
    problem = ring(BAR - Circle(0, 1.5, 0.4), 700 // order**2, order=order)
    problem.fix("bottom")
    problem.load_case("spin").spin(3.1)
    problem.load_case("heat").temperature(lambda x, y: x * y)
    problem.load_case("flare").fix("top", ux=lambda x, y: 0.01 * x)
    expected = problem.solve_cases("scipy")
    for solver in "auto", "cholesky", "multigrid":
        for name, solution in problem.solve_cases(solver).items():
            assert relative(solution.displacement, expected[name].displacement) < 1e-7


@pytest.mark.parametrize("order", [3, 4])
def test_the_condensed_solve_satisfies_the_whole_matrix(order):
    problem = ring(TUBE - Circle(1, 0.65, 0.1), order=order)
    problem.foundation("bottom", 41, 7)
    problem.spin(3.1)
    problem.scale_stiffness(np.linspace(0.6, 2.3, problem.mesh.n_cells))
    expected = np.linalg.solve(problem.stiffness().toarray(), problem.load_vector()).reshape(-1, 2)
    assert relative(problem.solve().displacement, expected[: problem.mesh.n_points]) < 1e-9


@orders
@pytest.mark.parametrize("solver", ["auto", "multigrid"])
def test_a_free_thin_ring_has_one_rigid_mode_and_then_breathes(order, solver):
    problem = ring(Rectangle(4.95, 0, 5.05, 0.2), 200 // order**2, order=order)
    rigid, _, breathing = problem.modes(3, solver).frequencies  # the second turns the section inside out
    assert rigid == 0
    assert breathing == pytest.approx(np.sqrt(E / RHO) / (2 * np.pi * 5), rel=2e-4)


def test_nafems_benchmarks():
    assert studies.le11(3, 0.002) == pytest.approx(-105, rel=0.01)
    assert studies.fv42(3, 60) == pytest.approx([369.943, 838.033, 1451.19, 2116.96, 2795.81], rel=1e-3)


@pytest.mark.parametrize("load", ["tension", "pressure", "initial stress"])
@pytest.mark.slow
def test_a_penny_crack_that_is_halved_along_its_plane(load):
    domain = Polygon([(0, 0), (1.7, 0), (60, 0), (60, 60), (0, 60)], sides=["face", "ligament", "side", "top", None])
    problem = ring(domain, None, order=3)
    problem.roller("ligament")
    if load == "pressure":
        problem.pressure("face", 2.1)
    else:
        problem.traction("top", (0, 2.1))
    if load == "initial stress":
        problem.initial_stress((0.9, 2.1, 0, 0.9))
        problem.traction("side", (0.9, 0))
    (tip,) = problem.solve(tolerance=0.002).stress_intensity()
    assert pytest.approx(2 * 2.1 * np.sqrt(1.7 / np.pi), rel=0.002) == tip.K1


def test_periodic_ends_give_an_endless_tube():
    problem = fv.Problem(quads(TUBE, 6, 2), STEEL, plane="axisymmetric", order=3)
    problem.periodic("bottom", "top", strain=(0, 0.004, 0))
    problem.inertia_relief()
    assert relative(problem.solve().stress, [0, 0.004 * E, 0]) < 1e-10


def test_rounded_coordinates_are_still_on_the_axis():
    grid = triangles(BAR, 5, 8)
    noise = 6e-8 * np.sin(37 * grid.points[:, 1:]) * [1, 0]
    mesh = fv.Mesh.from_offsets(grid.points + noise, grid.offsets, grid.connectivity).with_edges(**grid.boundaries)
    problem = fv.Problem(mesh, STEEL, plane="axisymmetric")
    problem.roller("left")
    problem.roller("bottom")
    problem.traction("top", (0, 2.1))
    assert relative(problem.solve().stress, [0, 2.1, 0]) < 1e-5


@pytest.mark.parametrize(
    ("call", "name"),
    [
        (lambda p: p.bearing("right", (1, 0)), "bearing"),
        (lambda p: p.rigid("top", rotation=0.1), "rotation"),
        (lambda p: p.rigid("top", ux=0.1), "ux"),
        (lambda p: p.rigid("top", moment=2), "moment"),
        (lambda p: p.rigid("top", force=(2, 1)), "a radial force"),
        (lambda p: p.force("top", (0, 1), 3), "moment"),
        (lambda p: p.force("top", (0, 1), about=(0, 0)), "about"),
        (lambda p: p.spin(3, about=(0, 0)), "about"),
        (lambda p: p.periodic("left", "right"), "shifted in x"),
        (lambda p: p.periodic("bottom", "top", strain=(0, 0, 0.1)), "periodic strain"),
        (lambda p: p.pressure("left", 1), "on 'left'"),
        (lambda p: p.foundation("left", 1), "on 'left'"),
        (lambda p: p.point_load([p.mesh.nearest_point(0, 2.5)], (1, 0)), "radial point load"),
        (lambda p: (p.fix("top", ux=0.1, uy=0), p.solve()), "ux = 0.1"),
        (lambda p: (p.fix("bottom"), p.load_case("a").fix("top", ux=0.1), p.solve_cases()), "ux = 0.1"),
        (lambda p: fv.Problem(p.mesh, STEEL, plane="axisymmetric", thickness=2), "thickness"),
        (lambda p: fv.homogenize(p.mesh, STEEL, plane="axisymmetric"), "homogenize"),
    ],
)
def test_what_has_no_meaning_is_refused_by_name(call, name):
    with pytest.raises(fv.ModelError, match=f"{name}.* has no meaning in axisymmetry"):
        call(fv.Problem(quads(BAR, 3, 4), STEEL, plane="axisymmetric"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"domain": Rectangle(-0.1, 0, 1, 1)}, r"crosses the axis, and reaches \(-0.1"),
        ({"material": fv.Anisotropic(np.diag([3.0, 2, 1]))}, "no hoop modulus"),
        ({"material": fv.Orthotropic(3, 2, 0.2, 1)}, "in axisymmetry needs E3"),
        ({"formulation": "stabilized"}, "not supported in axisymmetry"),
    ],
)
def test_impossible_models(arguments, message):
    with pytest.raises(fv.ModelError, match=message):
        ring(**arguments)


def test_doubtful_models_are_warned_of():
    with pytest.warns(fv.MeshWarning, match="near the axis but not on it"):
        ring(Rectangle(1e-4, 0, 1, 1))
    with pytest.warns(fv.AccuracyWarning, match="stiffer along the radius"):
        ring(material=fv.Orthotropic(9, 2, 0.2, 1, E3=2, nu13=0.2, nu23=0.3))
    with pytest.warns(fv.AccuracyWarning, match="axisymmetry with nu = 0.4999 will lock"):
        ring(material=fv.Isotropic(1, 0.4999))
    with pytest.warns(fv.ModelWarning, match="no hoop component"):
        ring().initial_stress((1, 2, 0))
    with pytest.raises(fv.ModelError, match=r"free to translate in y; add supports.*inertia_relief"):
        ring().solve()


@pytest.mark.parametrize(("order", "revolve", "share"), [(1, True, 1), (3, 90, 0.25)])
def test_a_revolved_result_has_the_volume_and_the_motion_of_the_body(order, revolve, share, tmp_path):
    from vtkmodules.util.numpy_support import vtk_to_numpy
    from vtkmodules.vtkFiltersVerdict import vtkCellSizeFilter

    problem = ring(order=order)
    problem.roller("bottom")
    problem.temperature(1.7)
    solution = problem.solve()
    solution.write(tmp_path / "ring.vtu", revolve=revolve)
    grid = read_with_vtk(tmp_path / "ring.vtu")
    sizes = vtkCellSizeFilter()
    sizes.SetInputData(grid)
    sizes.Update()
    volumes = vtk_to_numpy(sizes.GetOutput().GetCellData().GetArray("Volume"))
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(share * 24 * np.sin(np.pi / 24) * 1.3**2 * 2.1, rel=1e-9)
    points, moved = vtk_to_numpy(grid.GetPoints().GetData()), vtk_to_numpy(grid.GetPointData().GetArray("displacement"))
    assert relative(moved, 1.7 * ALPHA * (points - [0, 0.4, 0])) < 1e-9
    assert np.array_equal(fv.read_mesh(tmp_path / "ring.vtu").cell_data["stress_zz"], solution.stress_zz)
    with pytest.raises(fv.ModelError, match=r"written as \.vtu"):
        solution.write(tmp_path / "ring.npz", revolve=True)


def test_plots_mark_the_axis(tmp_path):
    problem = ring(TUBE)
    problem.roller("bottom")
    problem.pressure("top", 1)
    for ax in (each.plot(path=tmp_path / "a.png") for each in (problem, problem.solve(), problem.modes(1))):
        assert [list(line.get_xdata()) for line in ax.lines].count([0, 0]) == 1
        assert ax.get_xlim()[0] < 0
