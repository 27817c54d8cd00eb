import numpy as np
import pytest

import fastvem as fv
from fastvem.meshing import Circle, Rectangle, quads, voronoi


@pytest.fixture(scope="module")
def bodies():
    return {
        "base": quads(Rectangle(0, -2, 6, 0), 20, 2),
        "wheel": voronoi(Circle(3, 1.5, 1.5, name="rim").with_regions(axle=Circle(3, 1.5, 0.5)), 30),
    }


def test_names_are_kept_and_given_for_each_body(bodies):
    mesh = fv.join(**bodies, lid=quads(Rectangle(0, 3, 6, 4), 5, 1))
    assert [len(mesh.boundaries[name]) for name in ("top", "base.top", "lid.top", "lid.boundary")] == [25, 20, 5, 12]
    assert mesh.areas[mesh.regions["lid"]].sum() == pytest.approx(6)
    wheel = bodies["wheel"]
    assert mesh.centroids[mesh.regions["wheel.axle"]] == pytest.approx(wheel.centroids[wheel.regions["axle"]])
    assert np.hypot(*(mesh.points[mesh.boundaries["rim"]] - [3, 1.5]).T) == pytest.approx(1.5)


@pytest.mark.parametrize("suffix", [".npz", ".vtu"])
def test_a_joined_mesh_solves_the_same_after_a_file(bodies, tmp_path, suffix):
    def sinking(mesh):
        problem = fv.Problem(mesh, fv.Isotropic(700, 0.3), plane="strain", order=2)
        problem.fix("bottom")
        problem.contact("rim", "top", interference=0.01, friction=0.4)
        problem.body_force((0, -4), "wheel")
        return problem.solve().displacement

    mesh = fv.join(**bodies)
    mesh.write(tmp_path / f"joined{suffix}")
    assert sinking(fv.read_mesh(tmp_path / f"joined{suffix}")) == pytest.approx(sinking(mesh), abs=1e-10)


def test_a_repair_does_not_bond_the_bodies():
    mesh = fv.join(a=quads(Rectangle(0, 0, 2, 1), 2, 1), b=quads(Rectangle(0, 1, 2, 2), 2, 1))
    assert len(np.unique(mesh.repaired().connectivity)) == 12


def test_mistakes_are_named(bodies):
    with pytest.raises(fv.MeshError, match="by name"):
        fv.join(*bodies.values())
    with pytest.raises(fv.MeshError, match="'disc' must be a Mesh"):
        fv.join(disc=Circle(0, 0, 2))
    with pytest.raises(fv.MeshError, match="'axle' names both a body and a region"):
        fv.join(axle=bodies["base"], wheel=bodies["wheel"])


def test_a_repair_that_joins_parts_only_at_points_is_warned_of():
    """Two quarter rings, of which the outer has twice the cells along the seam."""
    points, cells = [], []
    for inner, outer, count in (10, 30, 12), (30, 60, 24):
        grid = quads(Rectangle(inner, 0, outer, np.pi / 2), 4, count)
        radius, angle = grid.points.T
        cells.append(grid.connectivity.reshape(-1, 4) + sum(map(len, points)))
        points.append(np.column_stack([radius * np.cos(angle), radius * np.sin(angle)]))
    mesh = fv.Mesh(np.concatenate(points), np.concatenate(cells))
    with pytest.warns(fv.MeshWarning, match="joined at 13 single points"):
        mesh.repaired()
    bonded = mesh.repaired(tolerance=0.1).with_boundaries(outline="boundary")
    assert len(bonded.boundaries["outline"]) == 12 + 24 + 2 * 8
