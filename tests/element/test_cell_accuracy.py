"""Full rank is not enough: a cell must have about the right energy, whatever its vertices."""

import numpy as np
import pytest
from fine_triangles import energy_ratios, least_energy_matrix
from helpers import cells_of, relative
from hypothesis import given, settings
from hypothesis import strategies as st

import fastvem as fv
from fastvem.meshing import Circle, Polygon, Rectangle, nonconvex, quads, voronoi
from fastvem.verification._spurious import regular_polygon, square_with

MATERIAL = fv.Isotropic(730, 0.27, density=2.9)


def outlines(mesh):
    return [mesh.points[cell] for cell in cells_of(mesh)]


@st.composite
def awkward_cells(draw):
    random = np.random.default_rng(draw(st.integers(0, 10**6)))
    kind = draw(st.sampled_from(["hanging nodes", "digitised arc", "round", "star", "unsmoothed"]))
    count = draw(st.integers(5, 24))
    if kind == "hanging nodes":
        vertices = square_with(random.integers(0, 4, 4).tolist())
        vertices = vertices + random.normal(0, random.choice([0, 1e-4, 1e-2]), vertices.shape)
    elif kind == "digitised arc":
        x = np.linspace(0, 1, count - 2)
        vertices = np.vstack([np.column_stack([x, random.uniform(-0.3, 0.3) * x * (1 - x)]), [(0.9, 0.8), (0.2, 1)]])
    elif kind == "round":
        vertices = regular_polygon(count)
    elif kind == "star":
        vertices = regular_polygon(count) * random.uniform(0.5, 1, (count, 1))
    else:
        vertices = outlines(voronoi(Rectangle(0, 0, 1, 1), 24, lloyd=0, seed=int(random.integers(100))))[count - 1]
    return vertices * [draw(st.sampled_from([1, 1.7, 4])), 1]


@settings(max_examples=120)
@given(awkward_cells())
@pytest.mark.slow
def test_energy_is_bounded_from_both_sides_by_a_fine_triangulation(vertices):
    K = fv.element_matrices(vertices, MATERIAL, plane="stress").K
    least, greatest = energy_ratios(vertices, K, least_energy_matrix(vertices, 730, 0.27))
    assert least > 0.01
    assert greatest < 40


@pytest.mark.parametrize(
    "mesh",
    [voronoi(Rectangle(0, 0, 2, 1), 300), quads(Rectangle(0, 0, 50, 1), 2, 2), nonconvex(Rectangle(0, 0, 2, 1), 3, 2)],
    ids=["voronoi", "quads", "heptagons"],
)
def test_ordinary_cells_keep_the_element_of_the_paper(mesh):
    for vertices in outlines(mesh):
        assert fv.element_matrices(vertices, MATERIAL, plane="stress").degree == (len(vertices) - 2) // 2


def digitised_circle(radius, count):
    return Polygon(radius * regular_polygon(count) / np.hypot(*regular_polygon(count)[0]))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_a_digitised_disc_has_the_first_frequency_of_a_disc(seed):
    from scipy.optimize import brentq
    from scipy.special import jv, jvp

    def determinant(shear, n=2):
        """Love's frequency equation of a free disc in plane stress, with n nodal diameters."""
        wave = shear * np.sqrt((1 - 0.27) / 2)
        radial = (n * n - shear**2 / 2) * jv(n, wave) - wave * jvp(n, wave)
        turning = (n * n - shear**2 / 2) * jv(n, shear) - shear * jvp(n, shear)
        return radial * turning - n * n * np.prod([z * jvp(n, z) - jv(n, z) for z in (wave, shear)])

    exact = brentq(determinant, 2, 2.6) * np.sqrt(730 / 2.54 / 2.9) / (2 * np.pi * 1.3)
    problem = fv.Problem(voronoi(digitised_circle(1.3, 1000), 1000, seed=seed, lloyd=5), MATERIAL, plane="stress")
    assert problem.modes(4).frequencies[3] == pytest.approx(exact, rel=0.01)


def beam_with_edges_cut_in(pieces, columns=16, rows=4):
    """Squares of 4 × pieces vertices, in a beam of height 1."""
    steps = range(pieces)
    ring = [(i, 0) for i in steps] + [(pieces, i) for i in steps]
    ring += [(pieces - i, pieces - j) for i, j in ring]
    lattice = pieces * np.array(list(np.ndindex(columns, rows)))[:, None] + ring
    points, cells = np.unique(lattice.reshape(-1, 2), axis=0, return_inverse=True)
    return fv.Mesh(points / (rows * pieces), cells.reshape(columns * rows, -1))


def bent(mesh, material, **options):
    problem = fv.Problem(mesh, material, **options)
    problem.fix(lambda x, y: x == 0, ux=0)
    problem.fix([mesh.nearest_point(0, 0.5)], uy=0)
    problem.traction(lambda x, y: x == 4, lambda x, y: (3.1 * (2 * y - 1), 0 * x))
    return problem.solve()


@pytest.mark.parametrize("pieces", [1, 2, 3, 4, 5])
def test_nodes_on_the_edges_do_not_stiffen_a_beam(pieces):
    solution = bent(beam_with_edges_cut_in(pieces), MATERIAL, plane="stress")
    assert solution.displacement_at([4, 0.5])[1] == pytest.approx(-3.1 * 16 / 730, rel=0.1)
    assert solution.stress_at([2, 1])[0] == pytest.approx(3.1, rel=0.1)


@pytest.mark.parametrize("pieces", [2, 3])
def test_split_cells_do_not_lock(pieces):
    rubber = fv.Isotropic(7.3, 0.4999)
    solution = bent(beam_with_edges_cut_in(pieces), rubber, plane="strain", formulation="locking-free", thickness=0.37)
    assert solution.displacement_at([4, 0.5])[1] == pytest.approx(-3.1 * 16 * (1 - 0.4999**2) / 7.3, rel=0.1)
    # The force on the end does the work, and the cells store half of it.
    work = 0.37 * 3.1**2 * 4 / 3 * (1 - 0.4999**2) / 7.3
    assert solution.cell_energy.sum() == pytest.approx(work / 2, rel=0.1)


def test_split_locking_free_cells_reproduce_a_uniform_strain():
    problem = fv.Problem(beam_with_edges_cut_in(3, 2, 2), MATERIAL, plane="strain", formulation="locking-free")
    problem.fix("boundary", ux=lambda x, y: 0.3 * x - 0.2 * y, uy=lambda x, y: 0.7 * x + 0.11 * y)
    solution = problem.solve()
    errors = solution.errors(lambda x, y: (0.3 * x - 0.2 * y, 0.7 * x + 0.11 * y), (0.3, 0.11, 0.5))
    assert max(errors) < 1e-11
    assert relative(solution.cell_energy, solution.stress[0] @ [0.3, 0.11, 0.5] / 8) < 1e-12


@pytest.mark.parametrize("circle", [lambda r: Circle(0, 0, r), lambda r: digitised_circle(r, 2000)])
def test_a_thin_ring_bends_as_a_curved_beam(circle):
    quarter = (circle(1.025) - circle(0.975)) & Rectangle(0, 0, 2, 2)
    problem = fv.Problem(voronoi(quarter, 250), MATERIAL, plane="stress")
    problem.roller("left")
    problem.roller("bottom")
    problem.traction("left", (0, -20))
    deflection = (np.pi / 4 - 2 / np.pi) / (730 * 0.05**3 / 12)
    assert 2 * problem.solve().strain_energy == pytest.approx(deflection, rel=0.1)


def test_slender_cells_bend_better_in_parts():
    round_cells = voronoi(Rectangle(0, 0, 1, 1), 400)
    mesh = fv.Mesh.from_offsets(round_cells.points * [4, 1], round_cells.offsets, round_cells.connectivity)
    assert bent(mesh, MATERIAL, plane="stress").strain_energy == pytest.approx(3.1**2 * 4 / 6 / 730, rel=0.04)
