import functools

import numpy as np
import pytest
from helpers import SQUARE, UNIT, hanging, needs_mkl, relative

import fastvem as fv
from fastvem.meshing import Circle, Rectangle, quads, voronoi
from fastvem.solvers import _choose, _mkl, _pardiso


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
def test_multigrid_agrees_with_the_direct_solve(name):
    problem = HARD[name]()
    iterated = problem.solve("multigrid")
    assert iterated.statistics["levels"] > 1
    assert iterated.statistics["iterations"] < 35
    assert relative(iterated.displacement, problem.solve("scipy").displacement) < 1e-7


@needs_mkl
def test_pardiso_in_single_precision_with_wide_indices_and_falling_back(monkeypatch):
    problem = hanging(large_square())
    expected, single = problem.solve("scipy").displacement, problem.solve("pardiso")
    assert single.statistics["factor_bits"] == 32
    assert relative(single.displacement, expected) < 1e-9
    assert hanging(quads(Rectangle(0, 0, 200, 1), 3000, 10)).solve("pardiso").statistics["factor_bits"] == 64
    monkeypatch.setattr(_pardiso, "_MOST_32_BIT_ENTRIES", 0)
    assert relative(problem.solve("pardiso").displacement, expected) < 1e-9


def test_auto_picks_by_size_and_material_and_leaves_a_stalled_iteration(monkeypatch):
    direct = "pardiso" if _mkl.library() else "scipy"
    assert hanging(quads(SQUARE, 9, 9)).solve().solver == direct
    assert hanging(large_square(), fv.Isotropic(1, 0.499), formulation="locking-free").solve().solver == direct
    iterated = hanging(large_square()).solve()
    assert iterated.solver == "multigrid"
    monkeypatch.setattr(_choose, "_AUTO_ITERATIONS", 3)
    rescued = hanging(large_square()).solve()
    assert rescued.solver == direct
    assert relative(iterated.displacement, rescued.displacement) < 1e-7


def test_an_unconverged_result_is_never_returned():
    with pytest.warns(fv.FastVEMWarning, match="lock"):
        problem = hanging(quads(SQUARE, 70, 70), fv.Isotropic(1, 0.4999999))
    with pytest.raises(fv.SolverError, match="did not converge"):
        problem.solve("multigrid")


@needs_mkl
def test_a_factor_that_does_not_fit_is_refused_or_avoided(monkeypatch):
    monkeypatch.setattr(_pardiso, "available_memory", lambda: 30e6)
    problem = hanging(large_square(), fv.Isotropic(1, 0.48), formulation="locking-free")
    with pytest.raises(fv.SolverError, match=r"needs .* GiB"):
        problem.solve("pardiso")
    assert problem.solve().solver == "multigrid"


def test_rounding_is_warned_of_or_refused():
    with pytest.warns(fv.FastVEMWarning, match="rounding"):
        hanging(quads(Rectangle(0, 0, 2000, 1), 2000, 1)).solve()
    with pytest.raises(fv.SolverError, match="slender"):
        hanging(quads(Rectangle(0, 0, 1e5, 1), 20_000, 1)).solve()


def test_results_are_the_same_to_the_bit_on_any_number_of_threads():
    found = []
    for threads in (1, 3, None):
        fv.set_threads(threads)
        problem = hanging(large_square(), UNIT)
        found.append((problem.stiffness().data.tobytes(), problem.solve("multigrid").displacement.tobytes()))
    assert found[0] == found[1] == found[2]
