"""The error estimate never calls a wrong answer accurate, nor an exact one wrong."""

import numpy as np
import pytest

import fastvem as fv
from fastvem.meshing import Rectangle, nonconvex, quads, triangles, voronoi

BEAM = Rectangle(0, 0, 10, 1)
MATERIAL = fv.Isotropic(730, 0.27, expansion=2e-4)
MESHES = {
    "triangles": triangles(BEAM, 40, 4),
    "two triangles": triangles(BEAM, 1, 1),
    "one quad": quads(BEAM, 1, 1),
    "one cell thick": quads(BEAM, 10, 1),
    "slender": quads(BEAM, 5, 8),
    "heptagons": nonconvex(BEAM, 10, 1),
    "voronoi": voronoi(BEAM, 200),
}


def unlike_cells(mesh, **options):
    """The same material, but no recovery can tell."""
    mesh = mesh.with_regions(**{f"cell {i}": [i] for i in range(mesh.n_cells)})
    materials = {name: fv.Isotropic(730 + 1e-9 * i, 0.27) for i, name in enumerate(mesh.regions)}
    return fv.Problem(mesh, materials, plane="stress", **options)


def like_cells(mesh, **options):
    return fv.Problem(mesh, MATERIAL, plane="stress", **options)


def bent(problem):
    problem.fix("left", ux=0)
    problem.fix([problem.mesh.nearest_point(0, 0)], uy=0)
    problem.traction("right", lambda x, y: (2.1 * (2 * y - 1), 0 * x))
    return problem.solve(), lambda x, y: 2.1 * (2 * y - 1)


def hung(problem):
    problem.fix("left", ux=0, uy=lambda x, y: -0.27 * 21 / 730 * y)
    problem.load_case("weight").body_force((2.1, 0))
    return problem.solve_cases()["weight"], lambda x, y: 2.1 * (10 - x)


@pytest.mark.parametrize("mesh", MESHES)
@pytest.mark.parametrize("make", [like_cells, unlike_cells])
@pytest.mark.parametrize("load", [bent, hung])
@pytest.mark.parametrize("formulation", ["stabilization-free", "stabilized"])
def test_the_estimate_follows_the_true_error(mesh, make, load, formulation):
    solution, stress = load(make(MESHES[mesh], thickness=0.37, formulation=formulation))

    def strain(x, y):
        return stress(x, y) / 730, -0.27 * stress(x, y) / 730, 0

    true_error = solution.errors((0, 0), strain).energy / np.sqrt(2 * solution.strain_energy / 0.37)
    assert 0.6 * min(true_error, 1) < solution.relative_error < 4 * true_error


def test_the_relative_error_does_not_depend_on_thickness_or_a_free_expansion():
    expected = bent(like_cells(MESHES["voronoi"]))[0].relative_error
    for thickness, heat in (0.01, 0), (37, 0), (0.37, 90):
        problem = like_cells(MESHES["voronoi"], thickness=thickness)
        problem.temperature(heat)
        assert bent(problem)[0].relative_error == pytest.approx(expected, rel=1e-8)


def test_an_exact_solution_has_no_error_in_layers_one_cell_thick():
    mesh = quads(BEAM, 5, 3)
    problem = fv.Problem(mesh, fv.Isotropic(730, 0), plane="stress", thickness=0.37)
    problem.scale_stiffness(1 + 9 * mesh.centroids[:, 1])
    problem.fix("left", ux=0)
    problem.fix("right", ux=0.013)
    problem.foundation("bottom", 31)
    problem.pressure("top", 2.1)
    problem.traction(mesh.with_curves(line=lambda x, y: y == 1).boundaries["line"], (0, 0.7))
    assert problem.solve().relative_error < 1e-12


def test_motion_without_stress_has_no_error():
    problem = like_cells(MESHES["voronoi"])
    problem.fix("left", ux=lambda x, y: 0.13 - 0.02 * y, uy=lambda x, y: 2e-4 * 90 * y)
    problem.temperature(90)
    assert problem.solve().relative_error == 0


def test_a_load_that_no_unknown_feels_has_an_infinite_error():
    problem = like_cells(MESHES["one cell thick"])
    problem.fix("boundary")
    problem.body_force((0, -2.1))
    assert problem.solve().relative_error == np.inf


@pytest.mark.parametrize(
    "load",
    [
        lambda problem: problem.temperature(lambda x, y: 90 * (2 * y - 1)),
        lambda problem: problem.body_force(lambda x, y: (31 * (2 * y - 1), 0)),
        lambda problem: problem.pressure("top", lambda x, y: 9 * np.cos(2 * np.pi * x)),
    ],
    ids=["temperature", "body force", "pressure"],
)
def test_a_load_that_cancels_within_each_cell_counts_as_error(load):
    problem = like_cells(MESHES["one cell thick"], thickness=0.37)
    problem.fix("left", ux=0)
    problem.fix("bottom", uy=0)
    problem.pressure("right", -2.1)
    load(problem)
    assert problem.solve().relative_error > 1


def test_a_temperature_that_jumps_between_cells_is_no_error():
    problem = fv.Problem(quads(BEAM, 10, 1), fv.Anisotropic(np.diag([7, 5, 3]), expansion=(2e-4, 0, 0)), plane="stress")
    problem.fix("left")
    problem.fix("right", ux=0.013)
    problem.temperature(lambda x, y: 90 * (x > 4))
    assert problem.solve().relative_error < 1e-12


def test_stress_that_rounding_hides_is_not_called_accurate():
    problem = like_cells(MESHES["voronoi"])
    problem.fix("left", ux=1e12, uy=-2e12)
    problem.traction("right", (0, 1e-3))
    with pytest.warns(fv.FastVEMWarning, match="uncertain"):
        assert problem.solve().relative_error > 0.5
