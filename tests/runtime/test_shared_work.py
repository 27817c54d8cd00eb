"""Array operations that threads share give NumPy's and SciPy's own results."""

import numpy as np
import pytest
import scipy.sparse
from scipy.sparse.csgraph import connected_components

import fastvem as fv
from fastvem.mesh._topology import stars_of_rows
from fastvem.meshing import Rectangle, quads
from fastvem.runtime._arrays import offsets_of, stable_order
from fastvem.runtime._rows import by_rows, extremes_of, inverse_of, taken


@pytest.fixture(autouse=True, params=[1, 3, 32])
def threads(request):
    fv.set_threads(request.param)
    yield
    fv.set_threads(None)


@pytest.mark.parametrize(("count", "greatest"), [(0, 5), (37, 5), (200_003, 1), (200_003, 7), (200_003, 2**40)])
def test_the_order_is_stable(count, greatest):
    keys = np.random.default_rng(count).integers(greatest, size=count)
    for each in keys, np.sort(keys)[::-1]:
        assert np.array_equal(stable_order(each), np.argsort(each, kind="stable"))


@pytest.mark.parametrize(("rows", "points"), [(3, 2), (500, 17), (60_001, 1024), (60_001, 70_003)])
def test_stars_are_the_transpose(rows, points):
    random = np.random.default_rng(points)
    offsets = offsets_of(random.integers(1, 7, rows))
    indices = random.integers(points, size=offsets[-1], dtype=np.uint32)
    indices[: len(indices) // 2].sort()
    stars, order = stars_of_rows(offsets, indices, points), np.argsort(indices, kind="stable")
    assert np.array_equal(np.diff(stars.offsets), np.bincount(indices, minlength=points))
    assert np.array_equal(offsets[stars.cells] + stars.places, order)


def test_rows_are_taken_inverted_and_compared():
    random = np.random.default_rng(4)
    values, order = random.normal(size=(90_001, 2)), random.permutation(90_001)
    assert np.array_equal(taken(values, order - 1), values[order - 1])
    assert np.array_equal(inverse_of(order, len(order), np.int32), np.argsort(order))
    assert np.array_equal(by_rows(np.multiply, values, 3.7), 3.7 * values)
    assert extremes_of(values) == (values.min(), values.max())
    values[71_234, 1] = np.nan
    assert np.isnan(extremes_of(values)).all()
    with np.errstate(over="raise"), pytest.raises(FloatingPointError):
        by_rows(np.multiply, np.append(np.ones(90_000), 1e300), 1e300)


def test_every_loose_part_of_a_large_mesh_is_found():
    grid = quads(Rectangle(0, 0, 3, 2), 240, 161)
    is_kept = np.arange(161) % 7 != 3
    cells = grid.connectivity.reshape(-1, 4)[is_kept[(grid.centroids[:, 1] * 80.5).astype(int)]].astype(int)
    links = scipy.sparse.coo_array((np.ones(cells.size), (cells.ravel(), cells[:, 0].repeat(4))), (grid.n_points,) * 2)
    count, strips = connected_components(links, directed=False)
    problem = fv.Problem(fv.Mesh(grid.points, cells), fv.Isotropic(730, 0.27, density=2.9), plane="stress")
    problem.fix((grid.points[:, 0] == 0) & (strips != strips[-1]))
    assert count == 24
    with pytest.raises(fv.FastVEMError, match="free to"):
        problem.solve()
