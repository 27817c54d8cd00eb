"""Counts that decide the speed, and do not depend on the clock."""

import json
import re
import tracemalloc

import numba
import numpy as np
import pyamg
import pytest
from helpers import ROOT, SQUARE, UNIT, hanging, needs_mkl

import fastvem as fv
from benchmarks import tables
from benchmarks.regression import verdict
from benchmarks.suites import SUITES
from fastvem.element._dense import block_product
from fastvem.element.first_order._stiffness import stiffness_kernel
from fastvem.meshing import nonconvex, quads, triangles, voronoi
from fastvem.runtime import _pages
from fastvem.runtime._jit import compile_clock
from fastvem.runtime._tiles import LANES, lanes
from fastvem.solvers.direct import _mkl, _pardiso


@needs_mkl
@pytest.mark.slow
def test_the_geometric_ordering_fills_little_more_than_metis(monkeypatch):
    problem = hanging(voronoi(SQUARE, 20_000, 5))
    ours = problem.solve("pardiso").statistics["factor_entries"]
    monkeypatch.setattr(_pardiso, "LARGE_ROWS", 10**9)
    assert ours < 1.1 * problem.solve("pardiso").statistics["factor_entries"]


@pytest.mark.slow
@needs_mkl
def test_thin_cells_along_a_curve_are_left_to_metis(monkeypatch):
    grid = quads(SQUARE, 320, 100)
    radius, angle = 1 + 1e-3 * grid.points[:, 0], 5 * grid.points[:, 1]
    points = radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])
    problem = fv.Problem(fv.Mesh.from_offsets(points, grid.offsets, grid.connectivity), UNIT, plane="strain")
    problem.fix("boundary")
    chosen = problem.solve("pardiso").statistics["factor_entries"]
    monkeypatch.setattr(_pardiso, "LARGE_ROWS", 10**9)
    assert chosen == problem.solve("pardiso").statistics["factor_entries"]


@needs_mkl
def test_single_precision_factors_flush_subnormals_and_leave_the_mode_as_it_was():
    # The second pivot is subnormal in single precision, so it counts as zero.
    arrays = np.arange(3, dtype=np.int32), np.arange(2, dtype=np.int32), np.array([1, 1e-40], np.float32)
    factor = _mkl.Factor(*arrays, None, True)
    factor.analyse()
    with pytest.raises(fv.SolverError, match="not positive definite"):
        factor.factorise()
    factor.release()
    assert arrays[2][1] * np.float32(2) > 0


@pytest.mark.slow
def test_iterations_stay_level_as_the_mesh_grows_and_are_no_more_than_pyamgs():
    problems = [hanging(voronoi(SQUARE, cells, 5)) for cells in (5000, 20_000, 80_000)]
    counts = [problem.solve("multigrid").statistics["iterations"] for problem in problems]
    assert max(counts) <= min(counts[0] + 4, 22)
    x, y = problems[0].mesh.points.T
    free, residuals = np.repeat(x > 0, 2), []
    rigid = np.column_stack([np.tile(np.eye(2), (len(x), 1)), np.column_stack([-y, x]).ravel()])
    np.random.seed(0)
    peer = pyamg.smoothed_aggregation_solver(problems[0].stiffness()[free][:, free].tobsr((2, 2)), rigid[free])
    peer.solve(problems[0].load_vector()[free], tol=1e-8, accel="cg", residuals=residuals)
    assert counts[0] <= len(residuals)


@pytest.mark.slow
def test_bytes_for_each_unknown(monkeypatch):
    monkeypatch.setattr(_pages, "_HUGE_FROM_BYTES", 2**60)  # tracemalloc sees only NumPy's own arrays
    mesh = voronoi(SQUARE, 40_000, 5)
    hanging(mesh).solve("multigrid")
    tracemalloc.start()
    hanging(mesh).solve("multigrid")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak / (2 * mesh.n_points) < 1000


def test_other_vertex_counts_and_array_types_do_not_compile_again():
    hanging(triangles(SQUARE, 3, 3)).solve()
    seconds, mesh = compile_clock.seconds, nonconvex(SQUARE, 3, 3)
    other = fv.Mesh(np.asfortranarray(mesh.points, np.float32), mesh.connectivity.reshape(-1, 7).astype(np.uint16))
    hanging(other, formulation="stabilized").solve()
    fv.element_matrices(mesh.points[mesh.connectivity[:7]], UNIT, plane="strain", degree=5)
    assert compile_clock.seconds == seconds
    assert len(stiffness_kernel.signatures) == 1


def test_the_element_kernel_uses_vector_instructions():
    # Cached code cannot be inspected, so compile the innermost step afresh.
    product = numba.njit(block_product.py_func)
    product.compile((*[numba.typeof(lanes(2, 3))] * 2, *[numba.int64] * 4))
    assert f"<{LANES} x double>" in product.inspect_llvm(product.signatures[0])
    assert re.search(r"(fmadd\d+|mul)pd|fmla\S*\s+v|fmla\.2d", product.inspect_asm(product.signatures[0]))


@pytest.mark.parametrize(("ratio", "right"), [(0.6, "ok"), (1, "ok"), (1.1, "SLOWER"), (1.7, "SLOWER")])
def test_the_regression_verdict_tells_a_slowdown_from_noise(ratio, right):
    def decided(seed):
        ratios = ratio * np.exp(0.1 * np.random.default_rng(seed).standard_t(4, 150))
        return next((found for count in range(150) if (found := verdict(ratios[:count])) != "undecided"), None)

    assert sum(decided(seed) == right for seed in range(50)) >= 48


@pytest.mark.parametrize("suite", SUITES)
def test_the_published_tables_are_those_of_the_stored_results(suite):
    stored = json.loads((ROOT / "bench_results" / f"{suite}.json").read_text())
    report = getattr(tables, suite)(stored["results"])
    for page, text in zip(("docs/method/performance.md", "bench_results/README.md"), report, strict=True):
        assert not text or f"<!-- {suite} -->\n{text}\n<!-- end -->" in (ROOT / page).read_text(encoding="utf-8")
