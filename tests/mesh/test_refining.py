"""mesh.refined keeps the body, its names and its fields."""

import csv

import numpy as np
import pytest
from helpers import SQUARE, cells_of, length_of, patch_errors

import fastvem as fv
from fastvem.meshing import Circle, Ellipse, Rectangle, nonconvex, quads, triangles, voronoi

PLATE = Rectangle(0.3, -0.7, 3.4, 1.2)
MESHES = {
    "voronoi": lambda: voronoi(PLATE, 30),
    "raw": lambda: voronoi(PLATE, 30, lloyd=0),
    "heptagons": lambda: nonconvex(PLATE, 3, 2),
    "triangles": lambda: triangles(PLATE, 3, 2),
    "stretched": lambda: quads(PLATE, 2, 30),
    "comb": lambda: fv.Mesh(
        [(0, 0), (5, 0), (5, 3), (4, 3), (4, 1), (3, 1), (3, 3), (2, 3), (2, 1), (0, 3)], [range(10)]
    ),
}


def cells_at(mesh, point):
    return np.searchsorted(mesh.offsets, np.flatnonzero(mesh.connectivity == point), "right") - 1


def roundness(mesh):
    """Of the worst cell: 1 for a square."""
    perimeters = [np.hypot(*(mesh.points[cell] - mesh.points[np.roll(cell, 1)]).T).sum() for cell in cells_of(mesh)]
    return (16 * mesh.areas / np.square(perimeters)).min()


def assert_parts_fill_their_cells(mesh, finer):
    assert np.array_equal(finer.points[: mesh.n_points], mesh.points)
    assert np.array_equal(finer.parents[: mesh.n_cells], np.arange(mesh.n_cells))
    assert np.bincount(finer.parents, finer.areas) == pytest.approx(mesh.areas, rel=1e-9)


@pytest.mark.parametrize("name", MESHES)
def test_any_cells_are_cut_into_a_conforming_mesh(name):
    mesh, random = MESHES[name](), np.random.default_rng(3)
    for _ in range(3):
        chosen = np.union1d(np.flatnonzero(random.random(mesh.n_cells) < 0.3), [0])
        finer = mesh.refined(chosen)
        assert_parts_fill_their_cells(mesh, finer)
        assert np.bincount(finer.parents)[chosen].min() >= 3
        mesh = finer
    assert max(patch_errors(mesh)) < 1e-10  # a crack would also be warned of


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*not used")
def test_published_meshes(public_meshes):
    rows = csv.DictReader((public_meshes / "index.tsv").read_text().splitlines(), delimiter="\t")
    for name in [row["file"] for row in rows if row["cells"]]:
        read = fv.read_mesh(public_meshes / name)
        mesh = fv.Mesh(read.points, cells_of(read))
        finer = mesh.refined(np.arange(0, mesh.n_cells, 3))
        assert_parts_fill_their_cells(mesh, finer)
        assert max(patch_errors(finer)) < 1e-8, name


@pytest.mark.slow
@pytest.mark.parametrize("name", ["voronoi", "heptagons", "triangles"])
def test_quality_does_not_decay_over_25_levels(name):
    mesh, found = MESHES[name](), []
    point = mesh.nearest_point(1.4, 0.3)
    for _ in range(25):
        mesh = mesh.refined(cells_at(mesh, point))
        found.append(roundness(mesh))
    assert mesh.areas[cells_at(mesh, point)].max() < 4.0**-24
    assert found[-1] > 0.8 * found[3]
    assert np.diff(mesh.offsets).max() <= 10
    assert mesh.n_cells < 1500


def test_new_points_lie_on_the_curves_also_after_a_file(tmp_path):
    domain = (PLATE - Ellipse(1, 0.2, 0.5, 0.3, name="hole")).with_regions(fibre=Circle(2.5, 0.3, 0.4, name="bond"))
    voronoi(domain, 60).refined().write(tmp_path / "a.npz")
    mesh = fv.read_mesh(tmp_path / "a.npz").refined().refined()
    x, y = mesh.points[mesh.boundaries["hole"]].T
    assert np.hypot((x - 1) / 0.5, (y - 0.2) / 0.3) == pytest.approx(1, abs=1e-12)
    x, y = mesh.points[mesh.boundaries["bond"]].T
    assert np.hypot(x - 2.5, y - 0.3) == pytest.approx(0.4, abs=1e-12)
    inscribed = np.abs((x[0] - 2.5) * (y[1] - 0.3) - (x[1] - 2.5) * (y[0] - 0.3)).sum() / 2
    assert mesh.areas[mesh.regions["fibre"]].sum() == pytest.approx(inscribed, rel=1e-12)
    assert length_of(mesh, "top") == pytest.approx(3.1)


def test_point_sets_and_fields_carry_over(tmp_path):
    mesh = voronoi(PLATE.with_points(hook=(1.1, 0.4)), 30).with_point_sets(foot=lambda x, y: y == -0.7)
    problem = fv.Problem(mesh, fv.Isotropic(7, 0.2), plane="stress")
    problem.fix("boundary", lambda x, y: 0.3 * x - 0.7 * y, 0)
    problem.scale_stiffness(1.7)
    problem.solve().write(tmp_path / "a.vtu", ["displacement", "cell_energy"])
    mesh = fv.read_mesh(tmp_path / "a.vtu")
    finer = mesh.refined()
    assert finer.points[finer.point_sets["hook"]].tolist() == [[1.1, 0.4]]
    assert sorted(finer.point_sets["foot"]) == np.flatnonzero(finer.points[:, 1] == -0.7).tolist()
    assert finer.point_data["displacement"][:, 0] == pytest.approx(finer.points @ [0.3, -0.7])
    assert np.array_equal(finer.cell_data["cell_energy"], mesh.cell_data["cell_energy"][finer.parents])


def test_the_faces_of_a_crack_keep_the_same_points():
    mesh = voronoi(PLATE.with_cracks(slit=[(0.3, 0.1), (1.9, 0.4)]), 40)
    for _ in range(3):
        mesh = mesh.refined(lambda x, y: (y > 0.1 + (x - 0.3) * 0.3 / 1.6) & (x < 2))
    _, counts = np.unique(mesh.points[np.unique(mesh.boundaries["slit"])], axis=0, return_counts=True)
    assert sorted(counts) == [1] + [2] * (len(counts) - 1)
    assert length_of(mesh, "slit") == pytest.approx(2 * np.hypot(1.6, 0.3))
    assert len(mesh.repaired().boundaries["slit"]) == len(mesh.boundaries["slit"])
    fv.Problem(mesh, fv.Isotropic(1, 0.3), plane="stress")  # no warning


def test_periodic_sides_keep_the_same_points_and_a_plain_grid_need_not():
    def heights(mesh, side):
        return np.unique(mesh.points[mesh.boundaries[side], 1])

    mesh, grid = voronoi(SQUARE - Circle(0.1, 0.4, 0.2), 60, periodic=True), quads(SQUARE, 4, 4)
    for finer in mesh.refined(lambda x, y: x < 0.3), grid.refined([0], periodic=True):
        assert heights(finer, "left") == pytest.approx(heights(finer, "right"), abs=1e-14)
    assert len(heights(grid.refined([0]), "right")) == 5


def test_what_cannot_be_done_is_refused():
    mesh = voronoi(PLATE, 12)
    with pytest.raises(fv.MeshError, match="not periodic"):
        mesh.refined(periodic=True)
    with pytest.raises(fv.MeshError, match="steel"):
        mesh.refined("steel")
    with pytest.raises(fv.MeshError, match="too small"):
        for _ in range(70):
            mesh = mesh.refined(cells_at(mesh, mesh.nearest_point(3.4, 1.2)))


@pytest.mark.parametrize("cells", [200, 1500])
@pytest.mark.parametrize("gap", [3e-3, 1e-4])
def test_a_thin_ligament_keeps_its_curve(gap, cells):
    mesh = voronoi(Rectangle(0, 0, 4, 2) - Circle(2, 0.3 + gap, 0.3, name="hole"), cells)
    for _ in range(4):
        chosen = np.unique(
            np.searchsorted(
                mesh.offsets, np.flatnonzero(np.hypot(*(mesh.points[mesh.connectivity] - [2, 0]).T) < 0.1), "right"
            )
            - 1
        )
        mesh = mesh.refined(chosen)
        assert (np.bincount(mesh.parents)[chosen] > 1).all()
    distances = np.hypot(*(mesh.points - [2, 0.3 + gap]).T)
    assert distances[mesh.boundaries["hole"]] == pytest.approx(0.3, abs=1e-12)
    assert distances.min() > 0.3 - 1e-12
