"""Periodic cells that are hexagons and parallelograms."""

import numpy as np
import pytest
from random_domains import true_measures

import fastvem as fv
from fastvem.meshing import Circle, Polygon, Rectangle, voronoi

MATERIALS = {"fibre": fv.Isotropic(11, 0.22), "rest": fv.Isotropic(1.3, 0.33)}
ROOT = np.sqrt(3)


def hexagon(degrees=0.0, centre=0j):
    corners = centre + np.exp(1j * np.radians(degrees + 60 * np.arange(6)))
    return np.column_stack([corners.real, corners.imag])


def stiffness(domain, **options):
    return fv.homogenize(voronoi(domain, periodic=True), MATERIALS, plane="stress", order=3, **options).C


@pytest.fixture(scope="module")
def from_rectangle():
    """Fibres that are √3 apart in a hexagonal array, which is isotropic."""
    return stiffness(Rectangle(0, 0, 3, ROOT).with_regions(fibre=[Circle(0, 0, 0.6), Circle(1.5, ROOT / 2, 0.6)]))


@pytest.mark.parametrize(
    ("corners", "centre", "tolerance"),
    [
        (hexagon(), (0, 0), 1e-5),
        (hexagon(30)[::-1], (0.7, 0.45), 1e-5),
        (hexagon(13, 5 + 2j), (5.9, 2.1), 1e-5),
        (hexagon(13, 5 / 7 + 2j / 3).round(4), (1.2, 0.9), 3e-4),
        ([(0, 0), (ROOT, 0), (1.5 * ROOT, 1.5), (ROOT / 2, 1.5)], (0.1, 0.2), 1e-5),
        ([(0, 0), (1.732, 0), (2.599, 1.5), (0.866, 1.5)], (1.2, 0.8), 2e-3),
    ],
)
@pytest.mark.slow
def test_every_cell_of_one_array_has_the_same_stiffness(from_rectangle, corners, centre, tolerance):
    C = stiffness(Polygon(corners).with_regions(fibre=Circle(*centre, 0.6)))
    assert np.abs(C - from_rectangle).max() < tolerance * from_rectangle.max()


@pytest.mark.slow
def test_a_tolerance_and_refining_by_hand_keep_the_sides_of_a_hexagon_matched(from_rectangle):
    mesh = voronoi(Polygon(hexagon(13)).with_regions(fibre=Circle(0.8, 0.3, 0.6)), 60, periodic=True)
    C = fv.homogenize(mesh, MATERIALS, plane="stress", order=2, tolerance=0.001).C
    assert np.abs(C - from_rectangle).max() < 0.002 * from_rectangle.max()
    C = fv.homogenize(mesh.refined(lambda x, y: x > 0.3), MATERIALS, plane="stress", order=3).C
    assert np.abs(C - from_rectangle).max() < 0.002 * from_rectangle.max()


def test_a_hexagon_that_has_a_side_on_each_side_of_its_box():
    corners = [(0, 0), (2, 0), (3, 1), (3, 3), (1, 3), (0, 2)]
    mesh = voronoi(Polygon(corners) - Circle(2.9, 0.9, 0.4), periodic=True)
    assert true_measures(mesh)[0].sum() == pytest.approx(8 - 0.16 * np.pi, rel=1e-5)
    assert fv.homogenize(mesh, MATERIALS["rest"], plane="stress", order=2).area == pytest.approx(8)


@pytest.mark.parametrize("layer", [Rectangle(-1, -1, 6, 0.7), Polygon([(0, 0), (3, 0), (3.257, 0.7), (0.257, 0.7)])])
def test_a_laminate_in_a_parallelogram(layer):
    cell = Polygon([(0, 0), (3, 0), (3.733, 2), (0.733, 2)]).with_regions(fibre=layer)
    shear = 1 / (0.35 * 2 * 1.22 / 11 + 0.65 * 2 * 1.33 / 1.3)
    assert stiffness(cell)[2, 2] == pytest.approx(shear, rel=1e-4)


def test_a_hexagon_with_unequal_sides_is_refused():
    with pytest.raises(fv.MeshError, match="hexagon whose opposite sides are parallel and equally long"):
        voronoi(Polygon([(0, 0), (2, 0), (3, 1), (2.2, 2), (0, 2), (-1, 1)]), periodic=True)


def fibre_fraction(domain):
    mesh = voronoi(domain, periodic=True, lloyd=2)
    areas = true_measures(mesh)[0]
    return areas[mesh.regions["fibre"]].sum() / areas.sum()


@pytest.mark.parametrize("digits", [15, 3])
def test_what_is_clipped_to_the_cell_does_not_come_in_again(digits):
    cell = Polygon(hexagon().round(digits))
    assert fibre_fraction(cell.with_regions(fibre=Rectangle(-1, 0, 1, 1) & cell)) == pytest.approx(0.5, rel=1e-4)
    third_of_a_circle = 0.09 * np.pi / 3 / (1.5 * ROOT)
    assert fibre_fraction(cell.with_regions(fibre=cell & Circle(1, 0, 0.3))) == pytest.approx(third_of_a_circle, 1e-3)


def test_an_intersection_inside_the_cell_of_two_shapes_that_cross_its_sides():
    half = Circle(0, 0.5, 0.3) & Rectangle(0, 0, 2.5, 1)
    assert fibre_fraction(Rectangle(0, 0, 2, 1).with_regions(fibre=half)) == pytest.approx(0.09 * np.pi / 4, rel=1e-4)


@pytest.mark.filterwarnings("ignore:a layer near")
@pytest.mark.parametrize("digits", [15, 3])
def test_a_box_that_may_be_meant_to_cover_a_part_of_a_hexagon_is_warned_of(digits):
    with pytest.warns(fv.MeshWarning, match="comes in again.*shape & cell"):
        fraction = fibre_fraction(Polygon(hexagon().round(digits)).with_regions(fibre=Rectangle(-1, 0, 1, 0.866)))
    assert fraction == pytest.approx(2 / 3, rel=1e-3)


def test_a_mistyped_corner_is_named():
    corners = hexagon().round(3)
    corners[1, 0] = 0.55
    with pytest.raises(fv.MeshError, match=r"opposite sides differ by 0.05: check the corners .*\(0.55, 0.866\)"):
        voronoi(Polygon(corners), periodic=True)


def test_a_crack_along_a_side_is_refused():
    with pytest.raises(fv.MeshError, match="side of the periodic cell, shift the cell"):
        voronoi(Rectangle(0, 0, 2, 1).with_cracks(slit=[(0.2, 0), (0.6, 0)]), periodic=True)
