import json

import numpy as np
import pytest
from helpers import PLANE_STRESS, ROOT, UNIT, relative
from hypothesis import given
from hypothesis import strategies as st

import fastvem as fv
from fastvem.verification._spurious import regular_polygon, square_with

REFERENCE = json.loads((ROOT / "tests/data/elements.json").read_text())


def stiffness(vertices, **options):
    return fv.element_matrices(vertices, UNIT, plane="stress", **options).K


def zero_modes(K):
    eigenvalues = np.linalg.eigvalsh(K)
    return np.count_nonzero(eigenvalues < 1e-11 * eigenvalues[-1])


def linear_energy_error(vertices):
    x, y = vertices.T
    area, u = (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2, np.column_stack([2 * x - y, 4 * x + y]).ravel()
    return relative(u @ stiffness(vertices) @ u, area * (PLANE_STRESS @ [2, 1, 3]) @ [2, 1, 3])


@st.composite
def polygons(draw):
    random, count = np.random.default_rng(draw(st.integers(0, 10**6))), draw(st.integers(3, 12))
    angles = 2 * np.pi * (np.arange(count) + random.uniform(0, 0.45, count)) / count
    radii = 1 if draw(st.booleans()) else random.uniform(0.4, 1, count)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])


@pytest.mark.parametrize("cell", REFERENCE, ids=lambda cell: cell["name"])
def test_matches_the_50_digit_evaluation(cell):
    found = fv.element_matrices(cell["vertices"], UNIT, plane="stress", degree=cell["degree"])
    for name in {"G", "B", "Pi", "K"} & set(cell):
        assert relative(getattr(found, name), cell[name]) < 1e-11


@given(polygons())
def test_symmetric_with_three_zero_modes_and_exact_linear_energy(vertices):
    K = stiffness(vertices)
    assert np.array_equal(K, K.T)
    assert zero_modes(K) == 3
    assert linear_energy_error(vertices) < 1e-12


@given(polygons(), st.floats(0, 6.3), st.sampled_from([1e-9, 1, 1e9]), st.integers(0, 11))
def test_invariant_under_rotation_translation_scaling_and_first_vertex(vertices, angle, scale, shift):
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    dofs = np.kron(np.roll(np.eye(len(vertices)), shift, axis=0), turn)
    moved = scale * (np.roll(vertices, shift, axis=0) @ turn.T + [3, -7])
    assert relative(stiffness(moved), dofs @ stiffness(vertices) @ dofs.T) < 1e-9


def test_a_triangle_is_the_linear_finite_element():
    vertices = np.array([[0.1, 0], [2, 0.3], [0.7, 1.1]])
    affine = np.column_stack([np.ones(3), vertices])
    _, by_x, by_y = np.linalg.inv(affine)
    B = np.array([np.kron(by_x, [1, 0]), np.kron(by_y, [0, 1]), np.kron(by_y, [1, 0]) + np.kron(by_x, [0, 1])])
    assert relative(stiffness(vertices), np.linalg.det(affine) / 2 * B.T @ PLANE_STRESS @ B) < 1e-14


@pytest.mark.parametrize(("inserted", "spurious"), [(5, 2), (7, 4)])
def test_collinear_vertices_leave_zero_modes_only_at_a_given_degree(inserted, spurious):
    vertices = square_with([inserted, 0, 0, 0])
    assert zero_modes(stiffness(vertices)) == 3
    assert zero_modes(stiffness(vertices, degree=(inserted + 2) // 2)) == 3 + spurious


@pytest.mark.parametrize(
    "vertices",
    [
        regular_polygon(100),
        square_with([96, 0, 0, 0]),
        square_with([24] * 4),
        regular_polygon(60) * np.resize([1, 0.3], 60)[:, None],
    ],
)
def test_large_cells_are_split_into_stable_parts(vertices):
    found = fv.element_matrices(vertices, UNIT, plane="stress")
    assert (found.degree, found.G, found.B, found.Pi) == (None, None, None, None)
    assert zero_modes(found.K) == 3
    assert linear_energy_error(vertices) < 1e-11


def test_map_coordinates_and_clockwise_order_change_nothing():
    vertices = np.round(64 * regular_polygon(7)) / 64
    assert np.array_equal(stiffness(vertices + 5e6), stiffness(vertices))
    flip = np.kron(np.eye(7)[::-1], np.eye(2))
    assert relative(stiffness(vertices[::-1]), flip @ stiffness(vertices) @ flip) < 1e-13
