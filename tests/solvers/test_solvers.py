import functools

import numpy as np
import pytest
from helpers import SQUARE, UNIT, hanging, needs_mkl, relative

import fastvem as fv
from fastvem.meshing import Circle, Rectangle, quads, voronoi
from fastvem.solvers import _interface
from fastvem.solvers.direct import _mkl, _pardiso


@functools.cache
def large_square():
    return voronoi(SQUARE, 30_000, lloyd=5)


def inclusions():
    problem = hanging(large_square())
    x, y = problem.mesh.centroids.T
    problem.scale_stiffness(np.where(np.sin(20 * x) * np.sin(20 * y) > 0.3, 1e4, 1))
    return problem


HARD = {
    "hole": lambda: hanging(voronoi(SQUARE - Circle(0.5, 0.5, 0.45), 8000, 5)),
    "slit": lambda: hanging(voronoi(SQUARE - Rectangle(0.1, 0.4995, 2, 0.5005), 8000, 5)),
    "graded": lambda: hanging(voronoi(SQUARE, 8000, 5, size=lambda x, y: 0.002 + np.hypot(x, y))),
    "slender": lambda: hanging(voronoi(Rectangle(0, 0, 300, 1), 10_000, 5)),
    "inclusions": inclusions,
    "odd units": lambda: hanging(quads(SQUARE, 90, 90), fv.Isotropic(1e45, 0.3)),
}


@pytest.mark.parametrize("name", HARD)
@pytest.mark.slow
def test_multigrid_and_our_factor_agree_with_scipy(name):
    problem = HARD[name]()
    iterated = problem.solve("multigrid")
    assert iterated.statistics["levels"] > 1
    assert iterated.statistics["iterations"] < 35
    expected = problem.solve("scipy").displacement
    assert relative(iterated.displacement, expected) < 1e-7
    assert relative(problem.solve("cholesky").displacement, expected) < 1e-7


@needs_mkl
@pytest.mark.slow
def test_pardiso_in_single_precision_with_wide_indices_and_falling_back(monkeypatch):
    problem = hanging(large_square())
    expected, single = problem.solve("scipy").displacement, problem.solve("pardiso")
    assert single.statistics["factor_bits"] == 32
    assert relative(single.displacement, expected) < 1e-9
    assert hanging(quads(Rectangle(0, 0, 200, 1), 3000, 10)).solve("pardiso").statistics["factor_bits"] == 64
    monkeypatch.setattr(_pardiso, "_MOST_32_BIT_ENTRIES", 0)
    assert relative(problem.solve("pardiso").displacement, expected) < 1e-9


def test_auto_factorises_a_small_model():
    assert hanging(quads(SQUARE, 9, 9)).solve().solver == ("pardiso" if _mkl.library() else "scipy")


def test_an_unconverged_result_is_never_returned():
    with pytest.warns(fv.FastVEMWarning, match="lock"):
        problem = hanging(quads(SQUARE, 70, 70), fv.Isotropic(1, 0.4999999))
    with pytest.raises(fv.SolverError, match="did not converge"):
        problem.solve("multigrid")


@needs_mkl
def test_a_factor_that_does_not_fit_is_refused_or_avoided(monkeypatch):
    monkeypatch.setattr(_interface, "available_memory", lambda: 30e6)
    problem = hanging(large_square(), fv.Isotropic(1, 0.48), formulation="locking-free")
    for solver in "pardiso", "cholesky":
        with pytest.raises(fv.SolverError, match=r"needs .* GiB"):
            problem.solve(solver)
    assert problem.solve().solver == "multigrid"


@pytest.mark.slow
def test_rounding_is_warned_of_or_refused():
    with pytest.warns(fv.FastVEMWarning, match="slender wall"), pytest.warns(fv.FastVEMWarning, match="rounding"):
        hanging(quads(Rectangle(0, 0, 2000, 1), 2000, 1)).solve()
    with pytest.raises(fv.SolverError, match="slender"):
        hanging(quads(Rectangle(0, 0, 1e5, 1), 20_000, 1)).solve()


@pytest.mark.slow
def test_results_are_the_same_to_the_bit_on_any_number_of_threads():
    found = []
    for threads in (1, 3, None):
        fv.set_threads(threads)
        problem = hanging(large_square(), UNIT)
        solved = [problem.solve(solver).displacement.tobytes() for solver in ("multigrid", "cholesky")]
        found.append((problem.stiffness().data.tobytes(), solved))
    assert found[0] == found[1] == found[2]


def separate_strips():
    strip = quads(Rectangle(0, 0, 3, 0.4), 30, 4)
    points = np.concatenate([strip.points + np.array([0, row]) for row in range(7)])
    return fv.Mesh(
        points, np.concatenate([strip.connectivity.reshape(-1, 4) + row * strip.n_points for row in range(7)])
    )


def fan():
    angles = np.linspace(0, 3, 300)
    points = np.append([[-1.5, 0]], np.column_stack([np.cos(angles), np.sin(angles)]) * 1.5 - [1.5, 0], axis=0)
    return fv.Mesh(points, [[0, i, i + 1] for i in range(1, 300)])


@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize(
    "mesh",
    [lambda: quads(SQUARE, 1, 1), lambda: quads(SQUARE, 1, 3), lambda: voronoi(SQUARE, 700), separate_strips, fan],
)
def test_our_factor_solves_the_equations_on_any_tree(mesh, order):
    problem = fv.Problem(mesh(), fv.Isotropic(730, 0.27), plane="stress", order=order)
    problem.fix(lambda x, y: x < x.min() + 0.11)
    problem.body_force((0.3, -1.7))
    found = problem.solve("cholesky")
    assert found.statistics["corrections"] == 0
    assert relative(found.displacement, problem.solve("scipy").displacement) < 1e-8


def test_our_factor_refuses_a_matrix_that_is_not_definite():
    with pytest.raises(fv.SolverError, match="slender"):
        hanging(quads(Rectangle(0, 0, 1e6, 1), 20_000, 1)).solve("cholesky")
