"""The elements of orders 2 to 4."""

import numpy as np
import pytest
from fine_triangles import LOBATTO, energy_ratios, least_energy_matrix, triangles_of
from helpers import SQUARE, PolynomialField, cells_of
from hypothesis import given, settings
from test_cell_accuracy import awkward_cells, beam_with_edges_cut_in, digitised_circle

import fastvem as fv
from fastvem.meshing import Circle, Ellipse, Rectangle, nonconvex, voronoi
from fastvem.verification._spurious import regular_polygon

pytestmark = pytest.mark.parametrize("order", [2, 3, 4])
MATERIAL = fv.Isotropic(730, 0.27, density=2.9)


def one_cell(vertices):
    return fv.Mesh(vertices, [range(len(vertices))])


def moved(mesh, scale=1, shift=0):
    return fv.Mesh.from_offsets(mesh.points * scale + shift, mesh.offsets, mesh.connectivity)


STRAIGHT = {
    "raw": lambda: voronoi(SQUARE, 60, lloyd=0),
    "nonconvex": lambda: nonconvex(Rectangle(0, 0, 2, 1), 3, 2),
    "hanging nodes": lambda: beam_with_edges_cut_in(3, 3, 2),
    "thin": lambda: moved(voronoi(SQUARE, 30), [1, 0.01]),
    "far off": lambda: moved(voronoi(SQUARE, 30), 1, [3e4, -1e4]),
    "100 vertices": lambda: one_cell(regular_polygon(100)),
}


@pytest.mark.parametrize("kind", STRAIGHT)
def test_fields_of_the_order_are_exact(order, kind):
    assert PolynomialField(STRAIGHT[kind](), order).worst_error() < 1e-9


@pytest.mark.parametrize("gap", [1e-13, 1e-8, 1e-5, 2e-4, 1e-2])
def test_they_are_exact_with_a_short_edge(order, gap):
    points = [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1), (1 + gap, 1 + gap), (2, 1), (0, 2), (1, 2), (2, 2)]
    mesh = fv.Mesh(points, [[0, 1, 4, 3], [1, 2, 6, 5, 4], [3, 4, 5, 8, 7], [5, 6, 9, 8]])
    assert PolynomialField(mesh, order).worst_error() < 1e-9


def test_they_are_exact_under_heat_and_without_locking(order):
    field = PolynomialField(STRAIGHT["raw"](), order, is_heated=True)
    assert field.worst_error() < 1e-9
    assert field.worst_error(formulation="locking-free") < 1e-9


@pytest.mark.parametrize(
    ("domain", "cells"),
    [
        (Ellipse(0.3, 0.1, 2, 1.2) - Circle(0.5, 0, 0.4), 25),
        (Circle(0, 0, 1), 1),
        (Circle(0, 0, 1) - Circle(0, 0, 0.97), 30),
    ],
)
def test_linear_fields_are_exact_on_curved_cells(order, domain, cells):
    assert PolynomialField(voronoi(domain, cells), 1).worst_error(order=order) < 1e-9


def outline_ratios(vertices, order):
    """Of the energy to that of a fine triangulation, with the inner nodes left free."""
    problem = fv.Problem(one_cell(vertices), MATERIAL, plane="stress", order=order)
    sides = np.roll(vertices, -1, axis=0) - vertices
    places = (vertices[:, None] + LOBATTO[order][:-1, None] * sides[:, None]).reshape(-1, 2)
    rim = (2 * np.linalg.norm(problem.nodes - places[:, None], axis=2).argmin(axis=1)[:, None] + [0, 1]).ravel()
    K = problem.stiffness().toarray()
    inside = np.setdiff1d(np.arange(len(K)), rim)
    K = K[rim][:, rim] - K[rim][:, inside] @ np.linalg.solve(K[inside][:, inside], K[inside][:, rim])
    return energy_ratios(places, K, least_energy_matrix(vertices, 730, 0.27, order), order)


@settings(max_examples=25)
@given(awkward_cells())
@pytest.mark.slow
@pytest.mark.slow
def test_energy_is_bounded_from_both_sides_by_a_fine_triangulation(order, vertices):
    ratios = outline_ratios(vertices, order)
    # Softer than at order 1, so the next test bounds what loads and modes make of that.
    assert ratios[0] > {2: 2e-3, 3: 5e-4, 4: 2e-4}[order]
    assert ratios[-1] < 40


def flexibilities_and_frequencies(mesh, order):
    problem = fv.Problem(mesh, MATERIAL, plane="stress", order=order)
    problem.fix(lambda x, y: x == 0)
    is_free = (problem.nodes[:, 0] > 0).repeat(2)
    flexibilities = np.diag(np.linalg.inv(problem.stiffness()[is_free][:, is_free].toarray()))
    return flexibilities[: is_free[: 2 * mesh.n_points].sum()], problem.modes(8).frequencies


@pytest.mark.slow
@pytest.mark.parametrize(
    "mesh",
    [
        voronoi(SQUARE, 20, lloyd=0),
        nonconvex(Rectangle(0, 0, 2, 1), 3, 2),
        beam_with_edges_cut_in(3, 3, 2),
        moved(voronoi(SQUARE, 20), [5, 1]),
        voronoi(digitised_circle(1, 60) & Rectangle(0, -2, 2, 2), 8),
    ],
    ids=["raw", "nonconvex", "hanging nodes", "thin", "digitised"],
)
def test_point_loads_and_modes_find_no_mechanism(order, mesh):
    """On triangles the element is Lagrange's, as the comparison with scikit-fem shows."""
    triangles = np.concatenate([np.array(cell)[triangles_of(mesh.points[cell])] for cell in cells_of(mesh)])
    found, expected = (flexibilities_and_frequencies(each, order) for each in (mesh, fv.Mesh(mesh.points, triangles)))
    assert 0.75 < (found[0] / expected[0]).min() < (found[0] / expected[0]).max() < 4
    assert found[1] == pytest.approx(expected[1], rel={2: 0.08, 3: 0.02, 4: 0.005}[order])


def test_a_disc_of_one_cell_has_the_stress_of_spinning(order):
    problem = fv.Problem(voronoi(Circle(0, 0, 1.3), 1), MATERIAL, plane="stress", order=order)
    problem.foundation("boundary", 1e-3, 1e-3)
    problem.body_force(lambda x, y: (2.1 * x, 2.1 * y))
    at_centre = 3.27 / 8 * 2.1 * 1.3**2
    assert problem.solve().stress_at([0, 0]) == pytest.approx([at_centre, at_centre, 0], abs=(0.25, 0.01)[order > 2])
