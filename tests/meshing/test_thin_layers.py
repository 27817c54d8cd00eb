"""A thin layer must not keep the body from bending."""

import numpy as np
import pytest
from helpers import patch_errors

import fastvem as fv
from fastvem.meshing import Circle, Polygon, Rectangle, voronoi

E, NU, DENSITY, FORCE = 730, 0.3, 2.3, 2.1
BEAM = Rectangle(0, 0, 10, 1)
COATED = BEAM.with_regions(layer=Rectangle(0, 0.999, 10, 1))
# Timoshenko's cantilever; and the first frequency of Euler's, which shear and rotary inertia lower by 0.7 %.
ENERGY = FORCE**2 / 2 * (4 * 10**3 / E + 10 * 2.4 * (1 + NU) / E)
FREQUENCY = 0.993 * 1.87510**2 / (2 * np.pi * 10**2) * np.sqrt(E / (12 * DENSITY))


def cantilever(mesh, order=1, force=FORCE):
    material = fv.Isotropic(E, NU, density=DENSITY, expansion=1.2e-3)
    problem = fv.Problem(mesh, material, plane="stress", order=order)
    problem.fix("left")
    if force:
        problem.force("right", (0, force))
    return problem


LAYERS = {
    "coating": [Rectangle(0, 0.999, 10, 1)],
    "film": [Rectangle(0, 0, 10, 1e-5)],
    "inside": [Rectangle(0, 0.4, 10, 0.4003)],
    "part of the length": [Rectangle(1, 0.7, 6, 0.7005)],
    "stack": [Rectangle(0, 0.999, 10, 1), Rectangle(0, 0.997, 10, 0.999), Rectangle(0, 0.9968, 7, 0.997)],
    "wedge": [Polygon([(0, 0.5), (10, 0.5), (10, 0.504)])],
    "sloping": [Polygon([(0, 0.2), (10, 0.8), (10, 0.8 + 1 / 3000), (0, 0.2 + 1 / 3000)])],
    "ring": [Circle(2, 0.5, 0.401) - Circle(2, 0.5, 0.4)],
}


@pytest.mark.parametrize("name", LAYERS)
@pytest.mark.slow
def test_a_layer_of_the_same_material_changes_nothing(name):
    problem = cantilever(voronoi(BEAM.with_regions(**{f"layer{i}": each for i, each in enumerate(LAYERS[name])})))
    assert problem.solve().strain_energy == pytest.approx(ENERGY, rel=0.02)
    assert problem.modes(1).frequencies[0] == pytest.approx(FREQUENCY, rel=0.01)


@pytest.mark.parametrize(("cells", "order", "tolerance"), [(400, 1, 0.03), (100, 2, 0.01), (30, 2, 0.01)])
def test_a_given_count_of_cells_spares_some_for_the_layer(cells, order, tolerance):
    mesh = voronoi(COATED, cells)
    assert mesh.n_cells == cells
    assert cantilever(mesh, order).solve().strain_energy == pytest.approx(ENERGY, rel=tolerance)


@pytest.mark.filterwarnings("ignore:the tolerance")
def test_a_heated_beam_with_a_layer_bends_freely_on_finer_meshes():
    problem = cantilever(voronoi(COATED), force=0)
    problem.temperature(lambda x, y: 30 * (0.5 - y))
    solution = problem.solve(tolerance=0.05, max_unknowns=12_000)
    assert solution.displacement[:, 1].max() == pytest.approx(1.2e-3 * 30 * 10**2 / 2, rel=0.015)


@pytest.mark.parametrize(("length", "thickness"), [(3, 9.586113602689143e-06), (25, 6.610790166128633e-05)])
def test_a_very_thin_film_is_meshed(length, thickness):
    for low in 0, 1 - thickness:
        mesh = voronoi(Rectangle(0, 0, length, 1).with_regions(film=Rectangle(0, low, length, low + thickness)))
        assert mesh.areas[mesh.regions["film"]].sum() == pytest.approx(length * thickness, rel=1e-6)
        assert max(patch_errors(mesh)) < 1e-6


@pytest.fixture(scope="module")
def one_long_cell():
    """40 × 4 squares under a coating that is a single cell, with one edge on top."""
    x, y = np.meshgrid(np.linspace(0, 10, 41), np.linspace(0, 0.999, 5))
    index = np.arange(x.size).reshape(x.shape)
    squares = np.stack([index[:4, :-1], index[:4, 1:], index[1:5, 1:], index[1:5, :-1]], axis=-1).reshape(-1, 4)
    points = [*np.column_stack([x.ravel(), y.ravel()]), (10, 1), (0, 1)]
    mesh = fv.Mesh(points, [*squares.tolist(), [*index[4], x.size, x.size + 1]])
    return mesh.with_boundaries(left=lambda x, y: x == 0, right=lambda x, y: x == 10)


@pytest.mark.parametrize("order", [1, 2])
def test_a_layer_that_locks_is_warned_of(one_long_cell, order):
    problem = cantilever(one_long_cell, order)
    with pytest.warns(fv.AccuracyWarning, match="long thin cells"):
        assert problem.solve().strain_energy < 0.9 * ENERGY
    with pytest.warns(fv.AccuracyWarning, match="long thin cells"):
        assert problem.modes(1).frequencies[0] > 1.1 * FREQUENCY


@pytest.mark.filterwarnings("ignore:the tolerance")
def test_a_layer_that_still_locks_after_refinement_is_warned_of(one_long_cell):
    with pytest.warns(fv.AccuracyWarning, match="long thin cells"):
        cantilever(one_long_cell).solve(tolerance=0.5)


def test_a_layer_that_could_lock_does_no_harm_in_tension(one_long_cell):
    problem = cantilever(one_long_cell, force=0)
    problem.force("right", (FORCE, 0))
    assert problem.solve().strain_energy == pytest.approx(FORCE**2 * 10 / (2 * E), rel=0.005)


@pytest.mark.filterwarnings("ignore:rounding may have")
def test_the_modes_of_a_very_slender_wall_are_warned_of_but_not_those_of_a_film():
    with pytest.warns(fv.AccuracyWarning, match="slender wall has too few cells"):
        cantilever(voronoi(Rectangle(0, 0, 4, 0.0023))).modes(1)
    cantilever(voronoi(COATED, 100)).modes(1)
