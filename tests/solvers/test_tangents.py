"""What Newton's method needs of the solver: partial refactorization, and indefinite matrices."""

import functools
from contextlib import closing
from unittest import mock

import numpy as np
import pytest
from helpers import SQUARE, hanging, needs_mkl, relative

import fastvem as fv
from fastvem.assembly._matrix import as_scipy, positions
from fastvem.meshing import Rectangle, voronoi
from fastvem.runtime._arrays import row_of_entries
from fastvem.runtime._tiles import Tiles
from fastvem.solvers import _interface, _linear_solver, _static
from fastvem.solvers._choose import direct_first, tangent_first
from fastvem.solvers._interface import NotDefinite, TooLarge
from fastvem.solvers._linear_solver import LinearSolver
from fastvem.solvers.direct import _cholesky, _factorisation, _fronts, _mkl, _pardiso, _superlu
from fastvem.solvers.multigrid import _multigrid

DIRECT = ["cholesky", "scipy", pytest.param("pardiso", marks=needs_mkl)]


@functools.cache
def system_on(cells, domain=SQUARE):
    with mock.patch.object(_static, "LinearSolver", wraps=LinearSolver) as constructor:
        hanging(voronoi(domain, cells)).solve("scipy")
    return constructor.call_args.args[1]


@pytest.fixture
def system():
    return system_on(300)


def on_springs(system, stiffness, centre=(0.8, 0.3), share=0.03):
    """A new matrix, with a spring at that share of the nodes."""
    matrix = system.matrix
    rows = np.argsort(np.linalg.norm(system.points - centre, axis=1))[: round(share * matrix.n_rows)]
    blocks = matrix.blocks.array.copy()
    blocks[positions(matrix, rows, rows)] += stiffness * np.eye(matrix.block_size)
    return matrix._replace(blocks=Tiles(blocks))


def forces_on(matrix):
    return np.random.default_rng(1).normal(size=(matrix.n_rows, matrix.block_size))


def check_update(solver, matrix):
    solver.update(matrix)
    expected = np.linalg.solve(as_scipy(matrix).toarray(), forces_on(matrix).ravel())
    for _ in range(2):
        assert relative(solver.solve(forces_on(matrix)).ravel(), expected) < 1e-7


def reusing(system):
    solver = LinearSolver(["cholesky"], system, {}, reuses_fronts=True)
    solver.solve(forces_on(system.matrix))
    return solver


@pytest.mark.parametrize("threads", [1, 2, 9])  # the tasks begin above, at and below the last level that is kept
@pytest.mark.parametrize(("cells", "domain"), [(4, SQUARE), (1500, SQUARE), (800, Rectangle(0, 0, 40, 1))])
def test_a_partial_refactorization_gives_the_bits_of_a_fresh_one(cells, domain, threads, monkeypatch):
    system, random = system_on(cells, domain), np.random.default_rng(2)
    forces = forces_on(system.matrix)
    tangents = [on_springs(system, 0.7, random.choice(system.points), share) for share in (0.1, 0.001, 0.03, 1, 0, 0.2)]
    fresh = [LinearSolver(["cholesky"], system._replace(matrix=each), {}).solve(forces) for each in tangents]
    monkeypatch.setattr(_fronts, "_LEAST_PARALLEL_ROWS", 0 if threads > 1 else 10**9)
    monkeypatch.setattr(_factorisation, "_SHARED_FROM_PANELS", 12)
    try:
        fv.set_threads(threads)
        solver = reusing(system)
        for tangent, expected in zip(tangents, fresh, strict=True):
            solver.update(tangent)
            assert np.array_equal(solver.solve(forces), expected)
            assert relative(as_scipy(tangent) @ expected.ravel(), forces.ravel()) < 1e-6
    finally:
        fv.set_threads(None)


def test_a_small_zone_costs_little_and_no_change_costs_nothing(monkeypatch):
    system = system_on(1500)
    solver = reusing(system)
    assert solver.statistics["refactorised_percent"] == 100
    for most in 35, 0:
        solver.update(on_springs(system, 0.7))
        solver.solve(forces_on(system.matrix))
        assert most / 10 <= solver.statistics["refactorised_percent"] <= most
        monkeypatch.setattr(_cholesky, "factorise", None)


def test_the_kept_update_matrices_add_at_most_half_and_are_counted(monkeypatch):
    system = system_on(1500)
    with mock.patch.object(_cholesky, "require_memory") as require:
        factor_bytes = 8 * reusing(system).statistics["factor_entries"]
        LinearSolver(["cholesky"], system, {}).solve(forces_on(system.matrix))
    kept, plain = (call.args[1] for call in require.call_args_list)
    assert plain < kept < plain + factor_bytes / 2
    monkeypatch.setattr(_interface, "available_memory", lambda: plain)
    with pytest.raises(TooLarge):
        reusing(system)


def test_no_failure_or_change_in_place_spoils_the_next_factor(system):
    solver = reusing(system)
    for stiffness in -9, -9, np.nan:
        solver.update(on_springs(system, stiffness))
        with pytest.raises(NotDefinite):
            solver.solve(forces_on(system.matrix))
    check_update(solver, on_springs(system, 2, (0.1, 0.9)))

    def interrupted(*arguments):
        _factorisation.factorise(*arguments)
        raise KeyboardInterrupt

    solver.update(on_springs(system, 5))
    with mock.patch.object(_cholesky, "factorise", interrupted), pytest.raises(KeyboardInterrupt):
        solver.solve(forces_on(system.matrix))
    check_update(solver, tangent := on_springs(system, 2, (0.1, 0.9)))
    tangent.blocks.array[:] *= 3
    check_update(solver, tangent)


def test_fronts_are_reused_with_one_dof_at_a_node(system):
    system = system._replace(matrix=system.matrix._replace(blocks=Tiles(system.matrix.blocks.array[:, :1, :1].copy())))
    check_update(solver := reusing(system), on_springs(system, 0.7))
    assert solver.statistics["refactorised_percent"] < 60
    assert tangent_first("auto", system)[0] != "cholesky"


@pytest.mark.parametrize("name", DIRECT)
def test_a_refactorization_shows_no_bar_and_makes_no_new_factor(name, system, monkeypatch):
    with closing(LinearSolver([name], system, {})) as solver:
        check_update(solver, system.matrix)
        for module in _cholesky, _pardiso, _superlu:
            monkeypatch.delattr(module, "progress")
        monkeypatch.delattr(_cholesky, "empty_factor")
        check_update(solver, on_springs(system, 0.7))


@pytest.fixture(params=["as installed", "without MKL"])
def tolerant(request, name, system, monkeypatch):
    monkeypatch.setattr(_multigrid, "MOST_DIRECT_ROWS", 100)
    if request.param == "without MKL":
        monkeypatch.setattr(_linear_solver, "library", lambda: None)
    with closing(LinearSolver([name], system, {}, reuses_fronts=True, may_be_indefinite=True)) as solver:
        yield solver


@pytest.mark.parametrize("name", [*DIRECT, "multigrid"])
@pytest.mark.slow
def test_an_indefinite_matrix_is_solved_and_its_negative_eigenvalues_are_counted(name, tolerant, system):
    for stiffness in -1.3, 0.4, -9, -0.6, 0:
        check_update(tolerant, tangent := on_springs(system, stiffness))
        expected = np.count_nonzero(np.linalg.eigvalsh(as_scipy(tangent).toarray()) < 0)
        assert tolerant.negative_eigenvalues == expected
        assert (expected > 0) == (stiffness < 0)
        assert expected or tolerant.name == name


@pytest.mark.parametrize("name", DIRECT)
@pytest.mark.parametrize("is_exact", [True, False])
def test_a_singular_matrix_is_refused(tolerant, system, is_exact):
    tangent = on_springs(system, -1.3)
    if is_exact:
        tangent.blocks.array[(row_of_entries(tangent.indptr) == 77) | (tangent.indices == 77)] = 0
    else:
        shift = np.linalg.eigvalsh(as_scipy(tangent).toarray())[40]
        tangent = on_springs(system._replace(matrix=tangent), -shift, share=1)
    tolerant.update(tangent)
    for _ in range(2):
        with pytest.raises(NotDefinite, match="not positive definite"):
            tolerant.solve(forces_on(tangent))
    for stiffness in -1.3, 1:
        check_update(tolerant, on_springs(system, stiffness))


@needs_mkl
def test_the_indefinite_factor_is_analysed_once(system):
    with (
        mock.patch.object(_mkl.Factor, "analyse", autospec=True, side_effect=_mkl.Factor.analyse) as analyse,
        closing(LinearSolver(["cholesky"], system, {}, may_be_indefinite=True)) as solver,
    ):
        for stiffness in 1, -2, 1, -3:
            check_update(solver, on_springs(system, stiffness))
    assert analyse.call_count == 1


def test_tangents_go_to_cholesky_if_the_cuts_are_short(system):
    assert tangent_first("auto", system) == ["cholesky", *direct_first("auto", system)]
    assert tangent_first("auto", system._replace(dissection=None)) == direct_first("auto", system)
    assert tangent_first("scipy", system) == ["scipy"]
