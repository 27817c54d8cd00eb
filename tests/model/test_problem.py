import numpy as np
import pytest
from helpers import PLANE_STRESS, SQUARE, UNIT, cells_of, hanging, patch_errors, relative

import fastvem as fv
from fastvem.meshing import Circle, Polygon, Rectangle, nonconvex, quads, triangles, voronoi


def problem_on(mesh=None, material=UNIT, plane="stress", **options):
    return fv.Problem(mesh or quads(SQUARE, 4, 4), material, plane=plane, **options)


def with_a_split_cell():
    ring = np.column_stack([np.cos(np.arange(40) * np.pi / 20), np.sin(np.arange(40) * np.pi / 20)])
    cells = [list(range(40))] + [[i, 40 + i, 40 + (i + 1) % 40, (i + 1) % 40] for i in range(40)]
    return fv.Mesh(np.concatenate([ring, 1.2 * ring]), cells)


@pytest.mark.parametrize("formulation", ["stabilization-free", "stabilized", "locking-free"])
@pytest.mark.parametrize(
    "make",
    [
        lambda: quads(SQUARE, 4, 4),
        lambda: voronoi(SQUARE, 100, lloyd=0),
        lambda: nonconvex(SQUARE, 4, 4),
        with_a_split_cell,
    ],
)
def test_patch_test(make, formulation):
    assert max(patch_errors(make(), formulation=formulation)) < 1e-12


@pytest.mark.parametrize("make", [lambda: voronoi(SQUARE, 30, lloyd=0), with_a_split_cell])
def test_the_stiffness_is_the_sum_of_the_element_matrices(make):
    mesh = make()
    factors, expected = 1 + np.arange(mesh.n_cells), np.zeros((2 * mesh.n_points,) * 2)
    for cell, factor in zip(cells_of(mesh), factors, strict=True):
        dofs = (2 * np.array(cell)[:, None] + [0, 1]).ravel()
        expected[np.ix_(dofs, dofs)] += 0.5 * factor * fv.element_matrices(mesh.points[cell], UNIT, plane="stress").K
    problem = problem_on(mesh, thickness=0.5)
    problem.stiffness()
    problem.scale_stiffness(factors)
    assert relative(problem.stiffness().toarray(), expected) < 1e-14


def test_loads_have_their_closed_form_resultants_and_reactions_balance_them():
    mesh = voronoi(Rectangle(0, 0, 2, 1), 60)
    problem = problem_on(mesh, thickness=0.1)
    problem.fix("left")
    problem.traction("right", lambda x, y: (y**4, 0))
    problem.pressure("top", 3)
    problem.body_force(lambda x, y: (0, x))
    problem.point_load([mesh.nearest_point(2, 0)], (0, 7))
    forces = problem.load_vector().reshape(-1, 2)
    assert forces.sum(axis=0) == pytest.approx([0.1 / 5, -0.6 + 0.2 + 7])
    assert forces[:, 0] @ mesh.points[:, 1] == pytest.approx(0.1 / 6)
    moment = mesh.points[:, 0] @ forces[:, 1] - mesh.points[:, 1] @ forces[:, 0]
    assert problem.solve().reaction("left") == pytest.approx([-0.02, -6.6, -moment], abs=1e-10)


def test_uniform_tension_in_plane_strain():
    problem = problem_on(voronoi(SQUARE, 40), plane="strain", thickness=2)
    problem.fix("left", ux=0)
    problem.fix("bottom", uy=0)
    problem.traction("right", (1, 0))
    solution = problem.solve()
    assert relative(solution.strain, [0.91, -0.39, 0]) < 1e-12
    assert relative(solution.von_mises, np.sqrt(1 - 0.3 + 0.09)) < 1e-12
    assert solution.strain_energy == pytest.approx(0.91)
    assert solution.reaction("bottom").force == pytest.approx([0, 0], abs=1e-12)


def test_patch_test_across_two_materials_without_smearing():
    mesh = nonconvex(SQUARE, 4, 4).with_regions(soft=lambda x, y: y < 0.5, stiff=lambda x, y: y > 0.5)
    problem = problem_on(mesh, {"soft": UNIT, "stiff": fv.Anisotropic(10 * PLANE_STRESS)})
    problem.fix("boundary", ux=lambda x, y: x, uy=lambda x, y: -0.3 * y)
    solution = problem.solve()
    assert relative(solution.displacement, mesh.points * [1, -0.3]) < 1e-12
    assert relative(solution.stress_at([(0.3, 0.499), (0.3, 0.501)]), [[1, 0, 0], [10, 0, 0]]) < 1e-12
    on_interface = mesh.nearest_point(0.5, 0.5)
    assert solution.nodal_stress_in("soft")[on_interface, 0] == pytest.approx(1)
    assert solution.nodal_stress[on_interface, 0] == pytest.approx(10)


@pytest.mark.parametrize(
    "material", [UNIT, fv.Orthotropic(1, 1, 0.3, 1 / 2.6, 25, E3=1, nu13=0.3, nu23=0.3, expansion=1e-3)]
)
@pytest.mark.parametrize(
    ("plane", "growth", "held", "free_zz"), [("stress", 1, -1 / 0.7, 0), ("strain", 1.3, -1 / 0.4, 1)]
)
def test_thermal_strain_free_and_held(material, plane, growth, held, free_zz):
    mesh = voronoi(SQUARE, 30)
    problem = problem_on(mesh, material, plane)
    problem.temperature(1000)
    problem.fix("left", ux=0)
    problem.fix("bottom", uy=0)
    free = problem.solve()
    assert np.abs(free.stress).max() < 1e-12
    assert relative(free.displacement, growth * mesh.points) < 1e-12
    assert np.abs(free.von_mises - free_zz).max() < 1e-11
    assert free.strain_energy == pytest.approx(free_zz / 2, abs=1e-12)
    problem = problem_on(mesh, material, plane)
    problem.temperature(lambda x, y: 1000)
    problem.fix("boundary")
    assert relative(problem.solve().stress, [held, held, 0]) < 1e-12


def test_a_slanted_roller_and_a_foundation():
    wedge = voronoi(Polygon([(0, 0), (2, 0), (2, 1)], sides=["base", "end", "slope"]), 60)
    problem = problem_on(wedge)
    problem.roller("base")
    problem.roller("slope")
    problem.pressure("end", 1)
    assert relative(problem.solve().displacement, -0.7 * wedge.points) < 1e-11
    problem = problem_on(thickness=3)
    problem.foundation("bottom", 4)
    problem.fix("left", ux=0)
    problem.pressure("top", 2)
    solution = problem.solve()
    assert relative(solution.displacement[:, 1], -0.5 - 2 * problem.mesh.points[:, 1]) < 1e-12
    assert solution.reaction("bottom") == pytest.approx([0, 6, 3])


def test_a_curved_roller_holds_the_radius_and_lets_a_shaft_turn():
    ring = Circle(0, 0, 2, name="outer") - Circle(0, 0, 1, name="inner")
    problem = problem_on(voronoi(ring, 300))
    problem.roller("outer")
    with pytest.raises(fv.ModelError, match=r"free to rotate about \(0, 0\)"):
        problem.solve()
    problem = problem_on(voronoi(ring & Rectangle(0, 0, 3, 3), 3000))
    for side in ("outer", "left", "bottom"):
        problem.roller(side)
    problem.pressure("inner", 1)
    # u = a (r - 4/r), with a radial stress of -1 at r = 1.
    assert problem.solve().displacement_at([1, 0])[0] == pytest.approx(3 / (1 / 0.7 + 4 / 1.3), rel=2e-3)


def test_load_cases_equal_separate_solves():
    mesh = voronoi(SQUARE, 50)
    shared, alone = hanging(mesh), hanging(mesh)
    shared.load_case("plain")
    for loads in (shared.load_case("hot"), alone):
        loads.temperature(lambda x, y: 500 * y)
        loads.pressure("top", 1)
    cases = shared.solve_cases()
    assert relative(cases["hot"].stress, alone.solve().stress) < 1e-12
    assert relative(cases["plain"].stress, hanging(mesh).solve().stress) < 1e-12


@pytest.mark.parametrize(
    ("supports", "message"),
    [
        ([], "translate in x and y and to rotate"),
        ([("left", 0, None)], "free to translate in y;"),
        ([([24], None, None)], r"rotate about \(1, 1\)"),
        ([("left", 0, 0), ("bottom", 1, None)], "conflicting supports at point 0: ux is prescribed as both 0 and 1"),
        ([("left", 0.013, 0), ("bottom", 0.0130001, None)], "conflicting supports at point 0"),
        ([("lft", 0, 0)], "did you mean 'left'"),
        ([(lambda x, y: x > 2, 0, 0)], "selects no point"),
        ([("left", lambda x, y: np.where(y > 0.9, np.nan, 0), 0)], r"ux is not finite at \(0, 1\)"),
    ],
)
def test_bad_supports_are_named(supports, message):
    problem = problem_on()
    with pytest.raises(fv.ModelError, match=message):
        for support in supports:
            problem.fix(*support)
        problem.solve()


@pytest.mark.parametrize(("corner", "message"), [(2, "only at point 2, and is free to rotate about"), (7, "is loose")])
def test_hinged_and_loose_parts_are_named(corner, message):
    points = [(0, 0), (1, 0), (1, 1), (0, 1), (2, 1), (2, 2), (1, 2), (1.1, 1.1)]
    problem = hanging(fv.Mesh(points, [[0, 1, 2, 3], [corner, 4, 5, 6]]))
    with pytest.raises(fv.ModelError, match=f"part with cell 1 .*{message}"):
        problem.solve()
    problem.fix([4, 5])
    assert problem.solve().reactions[:, 1].sum() == pytest.approx(problem.mesh.areas.sum())


def test_a_checkerboard_of_many_hinged_parts_is_judged():
    grid = quads(SQUARE, 30, 30)
    mesh = fv.Mesh(grid.points, grid.connectivity.reshape(-1, 4)[np.indices((30, 30)).sum(axis=0).ravel() % 2 == 0])
    problem = hanging(mesh)
    with pytest.raises(fv.ModelError, match="free to"):
        problem.solve()
    problem.fix(lambda x, y: (x == 1) | (y == 0) | (y == 1))
    assert problem.solve().reactions[:, 1].sum() == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: fv.Isotropic(-1, 0.3), "E must be positive"),
        (lambda: fv.Isotropic(1, 0.5), "nu must lie"),
        (lambda: fv.Orthotropic(1, 10, 0.4, 1), "nu12 = 0.4 is impossible"),
        (lambda: fv.Anisotropic(np.ones((3, 3))), "positive definite"),
        (lambda: problem_on(material=fv.Orthotropic(2, 1, 0.3, 1), plane="strain"), "needs E3"),
        (
            lambda: problem_on(material=fv.Anisotropic(np.eye(3)), formulation="locking-free"),
            "Isotropic materials only",
        ),
        (lambda: problem_on(material=fv.Isotropic(1, 0)).temperature(1), "expansion"),
        (lambda: problem_on(material=fv.Isotropic(1, 0)).modes(1), "density"),
        (lambda: problem_on(quads(SQUARE, 2, 1).with_regions(a=[0]), {"a": UNIT}), "cell 1: in no region"),
        (lambda: problem_on(quads(SQUARE, 2, 1).with_curves(a=[1, 4])).pressure("a", 1), "no outside"),
        (lambda: problem_on().scale_stiffness(np.arange(16)), "cell 0: .*positive"),
        (lambda: problem_on().traction("top", (1, 2, 3)), "shape"),
        (lambda: problem_on().modes(1, "petsc"), "not supported"),
    ],
)
def test_bad_models_are_refused(make, message):
    with pytest.raises(fv.ModelError, match=message):
        make()


def test_locking_is_warned_of():
    with pytest.warns(fv.FastVEMWarning, match="nu = 0.46 will lock"):
        problem_on(material=fv.Isotropic(1, 0.46), plane="strain")
    with pytest.warns(fv.FastVEMWarning, match="triangles"):
        problem_on(triangles(SQUARE, 2, 2), fv.Isotropic(1, 0.49), "strain", formulation="locking-free")
    problem_on(material=fv.Isotropic(1, 0.45), plane="strain")


def test_the_stabilization_and_the_locking_free_terms_of_a_rectangle():
    """The hourglass u = x y has no mean strain, and its projection is 0."""
    material, mesh = fv.Isotropic(730, 0.27), quads(Rectangle(-1, -1, 1, 1), 1, 1)
    mu, stiff = 730 / 2.54, 730 / (1 - 0.27**2)
    u = np.column_stack([mesh.points.prod(axis=1), np.zeros(4)]).ravel()
    # Its projected strain is (y, 0, x), and ∫ x² = ∫ y² = 4/3.
    for formulation, energy in ("stabilized", 4 * (2 * stiff + mu) / 3), ("locking-free", 4 / 3 * (2 * mu + mu)):
        K = problem_on(mesh, material, formulation=formulation, thickness=0.37).stiffness()
        assert u @ K @ u == pytest.approx(0.37 * energy)


def test_a_prescribed_component_on_a_slanted_roller():
    problem = problem_on()
    problem.fix([7], ux=0.013)
    problem.roller([7], (3, 4))
    problem.fix([0], uy=0)
    assert problem.solve().displacement[7] == pytest.approx([0.013, -0.013 * 3 / 4])
