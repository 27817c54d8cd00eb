"""Curves, selections, solvers and files at orders 2 to 4."""

import json
import pickle

import meshio
import numpy as np
import pytest
from helpers import SQUARE, PolynomialField, cells_of, hanging, named, needs_mkl, read_with_vtk, relative
from vtkmodules.util.numpy_support import vtk_to_numpy

import fastvem as fv
from fastvem.cli._main import main
from fastvem.meshing import Circle, Rectangle, quads, voronoi
from fastvem.verification._exact import cylinder, plate_with_hole

MATERIAL = fv.Isotropic(730, 0.27, density=2.9)
RING = Circle(0, 0, 2, name="outer") - Circle(0, 0, 1, name="inner")
orders = pytest.mark.parametrize("order", [2, 3, 4])


def on_circle(radius):
    angles = np.linspace(0, 6, 50)
    return radius * np.column_stack([np.cos(angles), np.sin(angles)])


def pressed_ring(mesh, order):
    """Lamé's hoop stress is 3.5 on the inside."""
    problem = fv.Problem(mesh, MATERIAL, plane="stress", thickness=0.37, order=order)
    problem.foundation(lambda x, y: np.hypot(x, y) > 1.9, 1e-4, 1e-4, partial=False)
    problem.pressure(lambda x, y: np.hypot(x, y) < 1.1, 2.1, partial=False)
    return problem


@pytest.mark.parametrize(("order", "allowed"), [(2, 0.06), (3, 0.015), (4, 0.003)])
def test_a_second_order_mesh_has_curved_edges_and_results_at_its_side_nodes(tmp_path, order, allowed):
    places = np.outer(np.exp(2j * np.pi * np.arange(32) / 32), np.linspace(1, 2, 7)).ravel()
    cells = (np.add.outer(14 * np.arange(16), [0, 2, 4]).reshape(-1, 1) + np.array([0, 2, 16, 14, 1, 9, 15, 7])) % 224
    points = np.column_stack([places.real, places.imag, 0 * places.real])
    meshio.write_points_cells(tmp_path / "a.msh", points, [("quad8", cells)], file_format="gmsh22", binary=False)
    mesh = fv.read_mesh(tmp_path / "a.msh")
    solution, inside = pressed_ring(mesh, order).solve(), np.abs(places) < 1.1
    assert solution.nodal_principal_stress[inside, 0] == pytest.approx(3.5, rel=allowed)
    assert np.hypot(*solution.displacement[inside].T) == pytest.approx((3.5 + 0.27 * 2.1) / 730, rel=allowed / 10)
    assert solution.stress_at(on_circle(1))[:, :2].sum(axis=1) == pytest.approx(1.4, abs=7 * allowed)


@orders
def test_a_pin_carries_no_moment_and_the_weight_is_that_of_the_true_area(order):
    problem = fv.Problem(voronoi(RING, 24), MATERIAL, plane="stress", thickness=0.37, order=order)
    problem.roller("inner")
    with pytest.raises(fv.ModelError, match="rotate"):
        problem.solve()
    problem.roller([problem.mesh.nearest_point(2, 0)], normal=(0, 1))
    problem.body_force((1.3, 0))
    solution = problem.solve()
    assert solution.reactions.sum(axis=0) == pytest.approx([-1.3 * 0.37 * 3 * np.pi, 0], abs=10.0 ** (1 - 2 * order))
    assert abs(solution.reaction("inner").moment) < 1e-10


def test_a_cell_that_a_curve_would_fold_is_named(tmp_path):
    points = [(0, 0, 0), (4, 0, 0), (2, 1, 0), (2, 0.9, 0), (3, 0.5, 0), (1, 0.5, 0)]
    meshio.write_points_cells(tmp_path / "a.vtu", np.array(points, float), [("triangle6", [range(6)])])
    with pytest.warns(fv.FastVEMWarning, match="cell 0, as at .* would fold it"):
        assert PolynomialField(fv.read_mesh(tmp_path / "a.vtu"), 1).worst_error(order=3, is_held_all_round=True) < 1e-9


def held_count(mesh, where, order):
    problem = fv.Problem(mesh, MATERIAL, plane="stress", order=order)
    problem.fix(where)
    return len(problem._discretised(problem._case()).supports.constraints.nodes)


@orders
def test_a_function_holds_what_it_selects_between_its_points(order):
    strip = quads(Rectangle(0, 0, 4, 1), 4, 1)
    assert held_count(strip, "left", order) == held_count(strip, lambda x, y: x == 2, order) == order + 1
    assert held_count(strip, lambda x, y: x <= 1, order) == 4 * order + (order - 1) * (order - 2) // 2
    assert held_count(strip, lambda x, y: (y == 0) | (y == 1), order) == 2 * (4 * order + 1)
    assert held_count(strip, lambda x, y: (y == 0) & (x % 1 == 0), order) == 5
    ring = voronoi(RING, 40)
    without_curves, on_rim = fv.Mesh(ring.points, cells_of(ring)), len(ring.boundaries["inner"])
    for mesh in ring, without_curves:
        assert held_count(mesh, lambda x, y: np.isclose(np.hypot(x, y), 1), order) == order * on_rim


@orders
def test_points_alone_hold_the_edges_between_them_and_say_where_that_is_doubtful(order):
    strip = quads(Rectangle(0, 0, 4, 1), 4, 1)
    x, y = strip.points.T
    assert held_count(strip, y == 0, order) == 4 * order + 1
    with pytest.warns(fv.FastVEMWarning, match=r"also holds the edge from \(2, .\) to \(2, .\)"):
        assert held_count(strip, x == 2, order) == order + 1
    with pytest.warns(fv.FastVEMWarning, match=r"leaves free the edge from \(1, .\) to \(1, .\)"):
        assert held_count(strip, x <= 1, order) == 3 * order + 1
    bolted = voronoi(Rectangle(0, 0, 4, 1).with_points(bolts=[(0.5, 0), (0.6, 0)]), 12)
    assert held_count(bolted, "bolts", order) == 2


def test_nodal_forces_along_a_side_are_warned_of():
    problem = fv.Problem(quads(SQUARE, 3, 3), MATERIAL, plane="stress", order=2)
    problem.point_load(lambda x, y: (x == 1) & (y % 1 == 0), (2.1, 0))
    with pytest.warns(fv.FastVEMWarning, match="use traction"):
        problem.point_load("right", (2.1, 0))


def test_a_centre_node_gets_results_and_a_stray_point_none():
    mesh = fv.Mesh([(0, 0), (2, 0), (2, 1), (0, 1), (0.9, 0.4), (5, 5)], [[0, 1, 2, 3]])
    problem = fv.Problem(mesh, fv.Isotropic(730, 0), plane="stress", order=2)
    problem.fix("boundary", ux=lambda x, y: 0.3 * x, uy=0)
    solution = problem.solve()
    assert relative(solution.displacement[4:], [[0.27, 0], [0, 0]]) < 1e-12
    assert relative(solution.nodal_stress[4:], [[219, 0, 0], [0, 0, 0]]) < 1e-12
    assert solution.nodal_von_mises[4:] == pytest.approx([219, 0])


@orders
def test_the_matrix_and_the_loads_belong_to_the_nodes(order):
    mesh = voronoi(Rectangle(0, 0, 3, 2), 20)
    problem = fv.Problem(mesh, MATERIAL, plane="stress", thickness=0.37, order=order)
    problem.body_force((0, -1.3))
    assert np.array_equal(problem.nodes[: mesh.n_points], mesh.points)
    x = problem.nodes[:, 0]
    u = np.column_stack([0.3 * x, 0.7 * x]).ravel()
    exact = 0.37 * 730 * 6 * (0.09 / (1 - 0.27**2) + 0.49 / 2.54)
    assert u @ problem.stiffness() @ u == pytest.approx(exact, rel=1e-11)
    assert u @ problem.load_vector() == pytest.approx(-0.37 * 1.3 * 0.7 * 9, rel=1e-11)


@orders
def test_a_displacement_that_is_prescribed_everywhere_has_its_own_stress(order):
    problem = fv.Problem(voronoi(Rectangle(0, 0, 3, 2), 20), fv.Isotropic(730, 0), plane="stress", order=order)
    problem.fix(lambda x, y: x < 9, ux=lambda x, y: x**order, uy=0)
    exact = 730 * order * problem.mesh.points[:, :1] ** (order - 1) * [1, 0, 0]
    assert relative(problem.solve().nodal_stress, exact) < 1e-10


@orders
@pytest.mark.parametrize("solver", ["multigrid", "scipy", pytest.param("pardiso", marks=needs_mkl)])
@pytest.mark.slow
def test_every_solver_finds_a_field_of_the_order(order, solver):
    field = PolynomialField(voronoi(SQUARE, 2000 // order), order)
    assert field.worst_error(solver) < (1e-5 if solver == "multigrid" else 1e-9)


@orders
@pytest.mark.slow
def test_multigrid_takes_few_iterations_and_is_the_same_to_the_bit_on_any_number_of_threads(order):
    mesh, found = voronoi(SQUARE, 2500, lloyd=1), []
    for threads in 1, 3, None:
        fv.set_threads(threads)
        solution = hanging(mesh, order=order).solve("multigrid")
        found.append((solution.displacement.tobytes(), solution.nodal_stress.tobytes()))
    assert found[0] == found[1] == found[2]
    assert solution.statistics["iterations"] < 25


@orders
@pytest.mark.parametrize("formulation", ["stabilization-free", "locking-free"])
def test_the_estimate_follows_the_true_error(order, formulation):
    exact = cylinder(0.4999) if formulation == "locking-free" else plate_with_hole()
    solution = exact.problem(voronoi(exact.domain, 100, size=np.hypot), order=order, formulation=formulation).solve()
    error = solution.errors(exact.displacement, exact.strain).energy
    assert 0.8 < np.linalg.norm(solution.error_estimate) / error < 1.6
    assert solution.relative_error < 0.03 / 4 ** (order - 2)


@orders
def test_a_result_file_shows_the_inside_of_cells_and_still_holds_the_mesh(tmp_path, order):
    mesh = voronoi(RING, 200)
    solution = pressed_ring(mesh, order).solve()
    solution.write(tmp_path / "a.vtu")
    read, grid = fv.read_mesh(tmp_path / "a.vtu"), read_with_vtk(tmp_path / "a.vtu")
    assert (cells_of(read), named(read.boundaries)) == (cells_of(mesh), named(mesh.boundaries))
    assert np.array_equal(read.point_data["displacement"], solution.displacement)
    assert np.array_equal(read.cell_data["stress"], solution.stress)
    assert relative(pressed_ring(read, order).solve().displacement, solution.displacement) < 1e-6

    radii = np.linalg.norm(vtk_to_numpy(grid.GetPoints().GetData()), axis=1)
    assert len(np.unique(radii.round(9))) > mesh.n_points
    assert (np.abs(radii - 1) < 1e-12).sum() >= order * len(mesh.boundaries["inner"])
    hoop = vtk_to_numpy(grid.GetPointData().GetArray("nodal_principal_stress"))[:, 0]
    assert hoop == pytest.approx(0.7 * (1 + 4 / radii**2), rel=0.3 / 3 ** (order - 1))


def test_plots_peaks_and_pickles(tmp_path):
    problem = pressed_ring(voronoi(RING, 120), 4)
    solution = pickle.loads(pickle.dumps(problem)).solve()
    peak = solution.peak("principal_1")
    assert (peak.value, np.hypot(peak.x, peak.y)) == pytest.approx((3.5, 1), rel=5e-3)
    drawn = solution.plot("principal_1", deformed=True, path=tmp_path / "a.png").collections[0].get_array()
    assert (drawn.min(), drawn.max()) == pytest.approx((1.4, 3.5), rel=5e-3)
    values = solution.nodal_von_mises
    assert solution.plot(values, path=tmp_path / "a.png").collections[0].get_clim() == (values.min(), values.max())
    modes = problem.modes(5)
    modes.plot(4, path=tmp_path / "b.png")
    modes.write(tmp_path / "b.vtu")
    assert read_with_vtk(tmp_path / "b.vtu").GetNumberOfCells() > 20 * 120
    assert np.array_equal(list(fv.read_mesh(tmp_path / "b.vtu").point_data.values()), modes.shapes)
    assert (tmp_path / "b.png").stat().st_size > 10_000


def test_a_case_file_has_an_order(tmp_path, capsys):
    (tmp_path / "case.toml").write_text("""
    order = 3
    plane = "stress"
    material = { E = 730, nu = 0 }
    domain = { cells = 12, add = { rectangle = [0, 0, 3, 1] } }
    fix = { where = "left" }
    body_force = [1.3, 0]
    probes = [[1.1, 0.4]]
    """)
    assert main(["solve", str(tmp_path / "case.toml"), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert summary["probes"][0]["stress"] == pytest.approx([1.3 * 1.9, 0, 0], abs=1e-10)
    assert (
        summary["dofs"] == fv.Problem(voronoi(Rectangle(0, 0, 3, 1), 12), MATERIAL, plane="stress", order=3).nodes.size
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(({"order": each}, "order must be 1, 2, 3 or 4") for each in (0, 5, 2.5, True, "2")),
        ({"order": 2, "formulation": "stabilized"}, "only order 1"),
    ],
)
def test_bad_orders_are_refused(options, message):
    with pytest.raises(fv.ModelError, match=message):
        fv.Problem(quads(SQUARE, 2, 2), MATERIAL, plane="stress", **options)
