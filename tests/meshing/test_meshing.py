import numpy as np
import pytest
from helpers import SQUARE, cells_of, patch_errors

import fastvem as fv
from fastvem.meshing import Circle, Ellipse, Polygon, Rectangle, nonconvex, quads, triangles, voronoi

DOMAINS = {
    "L": (Rectangle(0, 0, 2, 2) - Rectangle(1, 1, 3, 3), 3, [(1, 1), (2, 1), (1, 2), (0, 0)]),
    "slit": (SQUARE - Rectangle(0.3, 0.499, 2, 0.501), 0.9986, [(0.3, 0.499), (0.3, 0.501)]),
    "closed outline": (Polygon([(0, 0), (0, 1), (3, 0), (0, 0)]), 1.5, [(3, 0), (0, 1)]),
    "slot": (Rectangle(0, 0, 3, 1) | Circle(0, 0.5, 0.5), 3 + np.pi / 8, [(3, 1)]),
    "lens": (Circle(-3, 0, 5) & Circle(3, 0, 5), 50 * np.arccos(0.6) - 24, [(0, 4), (0, -4)]),
    "ring": (Ellipse(0, 0, 3, 2) - Circle(0, 0, 1), 5 * np.pi, []),
}


@pytest.mark.parametrize("lloyd", [0, 10])
@pytest.mark.parametrize("name", DOMAINS)
def test_voronoi_fills_the_domain_and_keeps_its_corners(name, lloyd):
    domain, area, corners = DOMAINS[name]
    mesh = voronoi(domain, 800, lloyd=lloyd)
    assert mesh.n_cells == 800
    assert mesh.areas.sum() == pytest.approx(area, rel=2e-3 if name in ("slot", "lens", "ring") else 1e-12)
    for corner in corners:
        assert np.abs(mesh.points[mesh.nearest_point(*corner)] - corner).max() < 1e-14
    assert max(patch_errors(mesh)) < 1e-11


@pytest.mark.parametrize("offset", [0, 5e6])
def test_curves_are_followed_by_one_or_two_edges_and_none_is_tiny(offset):
    mesh = voronoi(Rectangle(offset, offset, offset + 5, offset + 5) - Circle(offset, offset, 1, name="hole"), 500)
    assert set(mesh.boundaries) == {"left", "right", "top", "bottom", "hole"}
    assert (mesh.points[mesh.boundaries["left"], 0] == offset).all()
    on_hole = np.unique(mesh.boundaries["hole"])
    assert np.abs(np.hypot(*(mesh.points[on_hole] - offset).T) - 1).max() <= 2 * np.spacing(offset + 1.0)
    for cell, area in zip(cells_of(mesh), mesh.areas, strict=True):
        assert np.isin(cell, on_hole).sum() <= 3
        assert np.hypot(*(mesh.points[cell] - mesh.points[np.roll(cell, 1)]).T).min() > 0.08 * np.sqrt(area)


def test_a_seed_gives_one_mesh_on_any_number_of_threads():
    meshes = []
    for threads, seed in ((1, 3), (3, 3), (None, 4)):
        fv.set_threads(threads)
        meshes.append(voronoi(SQUARE, 5000, lloyd=2, seed=seed).points)
    assert np.array_equal(meshes[0], meshes[1])
    assert not np.array_equal(meshes[0][:100], meshes[2][:100])


def test_cells_follow_the_size_function():
    mesh = voronoi(SQUARE, 3000, lloyd=40, size=lambda x, y: 0.1 + x)
    assert np.polyfit(np.log(0.1 + mesh.centroids[:, 0]), np.log(mesh.areas) / 2, 1)[0] == pytest.approx(1, abs=0.05)


def test_a_rectangular_hole_does_not_take_the_outer_names():
    mesh = voronoi(Rectangle(0, 0, 3, 3) - Rectangle(1, 1, 2, 2), 200)
    assert (mesh.points[mesh.boundaries["left"], 0] == 0).all()
    assert (mesh.points[mesh.boundaries["cut_left"], 0] == 1).all()


@pytest.mark.parametrize(("make", "cells", "vertices"), [(quads, 6, 4), (triangles, 12, 3), (nonconvex, 12, 7)])
def test_structured_meshes(make, cells, vertices):
    mesh = make(Rectangle(1, 2, 4, 3), 3, 2)
    assert np.diff(mesh.offsets).tolist() == [vertices] * cells
    assert mesh.areas.sum() == pytest.approx(3)
    assert (mesh.points[mesh.boundaries["top"], 1] == 3).all()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: voronoi(SQUARE - Circle(0, 0, 9), 10), "empty"),
        (lambda: voronoi(SQUARE & Rectangle(1, 0, 2, 1), 10), "empty"),
        (lambda: Polygon([(0, 0), (1, 1), (1, 0), (0, 1)]), "self-crossing"),
        (lambda: voronoi(SQUARE | Circle(3, 0.5, 0.2), 1), r"too few cells \(1\).* 2 separate parts.* near \([23]\."),
        (lambda: voronoi(SQUARE, 10, width=0.3), "not both"),
        (lambda: voronoi(SQUARE, width=-0.3), "width must be a positive"),
        (lambda: voronoi(SQUARE, width=1e-7), "too many"),
        (lambda: voronoi(SQUARE, size=0.3), "for one number, give `width`"),
        (lambda: voronoi(SQUARE, 10, size=lambda x, y: x - 0.5), "size must be positive"),
        (lambda: voronoi(SQUARE, 0), "cells must be"),
    ],
)
def test_bad_domains_are_refused(make, message):
    with pytest.raises(fv.MeshError, match=message):
        make()
