"""A mesh knows its curves, and rollers, foundations and probes use them."""

import meshio
import numpy as np
import pytest
from helpers import ROOT, SQUARE, relative

import fastvem as fv
from fastvem.mesh._mesh import extras_of
from fastvem.meshing import Circle, Ellipse, Polygon, Rectangle, voronoi

MATERIAL = fv.Isotropic(730, 0.27, density=1.9)
RING = Circle(0.3, 0.2, 2, name="outer") - Circle(0.3, 0.2, 1, name="inner")


def middles_of_curved_edges(mesh):
    curved = extras_of(mesh).curved
    return curved.curves.at(curved.which, curved.reach.mean(axis=1))[0]


def on_circle(radius, count=200):
    angles = np.linspace(0, 6.28, count)
    return (0.3, 0.2) + radius * np.column_stack([np.cos(angles), np.sin(angles)])


def bare(mesh):
    """As from a file that holds no curves."""
    return fv.Mesh.from_offsets(mesh.points, mesh.offsets, mesh.connectivity, boundaries=mesh.boundaries)


def second_order_ring(path, count=7):
    """Eight-node quadrilaterals of unequal angles, with every node on its circle."""
    corners = np.append(0, np.cumsum(np.random.default_rng(1).uniform(0.7, 1.3, count)))
    angles = 2 * np.pi * np.interp(np.arange(2 * count) / 2, np.arange(count + 1), corners / corners[-1])
    places = 0.3 + 0.2j + np.outer(np.exp(1j * angles), [1, 1.5, 2]).ravel()
    cells = (6 * np.arange(count)[:, None] + [0, 2, 8, 6, 1, 5, 7, 3]) % (6 * count)
    meshio.write_points_cells(path, np.column_stack([places.real, places.imag, 0 * places.real]), [("quad8", cells)])
    if path.suffix == ".inp":
        path.write_text(path.read_text().replace("S8R5", "CPS8"))
    mesh = fv.read_mesh(path)
    radii = np.abs(places - 0.3 - 0.2j)
    return mesh.with_boundaries(inner=radii < 1.1, outer=radii > 1.9)


@pytest.mark.parametrize("suffix", [".npz", ".vtu", ".pvtu"])
def test_curves_survive_new_names_repair_and_files(tmp_path, suffix):
    mesh = voronoi(Ellipse(0, 0, 3, 2, name="rim").with_regions(core=Circle(0, 0, 0.7, name="bond")), 120)
    named = mesh.with_boundaries(a="rim").with_curves(b="bond").with_point_sets(c=[3]).with_regions(d=[5])
    named.with_edges(e=mesh.boundaries["rim"][:2]).repaired().write(tmp_path / f"a{suffix}")
    x, y = middles_of_curved_edges(fv.read_mesh(tmp_path / f"a{suffix}")).T
    assert np.isclose(np.hypot(x / 3, y / 2), 1, rtol=1e-14, atol=0).sum() == len(mesh.boundaries["rim"])
    assert np.isclose(np.hypot(x, y), 0.7, rtol=1e-14, atol=0).sum() == len(mesh.boundaries["bond"])


@pytest.mark.parametrize("name", ["version2.npz", "version2.vtu"])
def test_files_of_format_version_2_still_open(name):
    mesh = fv.read_mesh(ROOT / "tests" / "data" / name)
    assert np.hypot(*(middles_of_curved_edges(mesh) - (0.3, 0.2)).T) == pytest.approx([2] * len(mesh.boundaries["rim"]))
    assert np.array_equal(extras_of(mesh).crack_points, np.unique(mesh.boundaries["slit"]))


def test_only_a_mesh_that_needs_version_2_is_written_as_it(tmp_path):
    for domain, version in (SQUARE, 1), (RING, 2), (SQUARE.with_cracks(a=[(0, 0.3), (0.5, 0.4)]), 2):
        voronoi(domain, 40).write(tmp_path / "a.npz")
        assert np.load(tmp_path / "a.npz")["format_version"] == version


def test_stored_curves_that_are_damaged_or_left_behind(tmp_path):
    voronoi(RING, 40).write(path := tmp_path / "a.npz")
    arrays = dict(np.load(path))
    np.savez(path, **arrays | {"points": 25.4 * arrays["points"]})
    with pytest.warns(fv.FastVEMWarning, match="moved off their curves"):
        assert not len(extras_of(fv.read_mesh(path)).curved.edges)
    for number, damaged in (2, [[3, 6]]), (3, [[0, 0, 1.0]]), (4, [[0, 1, 99]]), (5, [[np.nan, 1]]):
        np.savez(path, **arrays | {f"array_{number}": np.array(damaged)})
        with pytest.raises(fv.MeshError, match="curve"):
            fv.read_mesh(path)


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".inp"])
def test_side_nodes_define_curves(tmp_path, suffix):
    radii = np.hypot(*(middles_of_curved_edges(second_order_ring(tmp_path / f"a{suffix}")) - (0.3, 0.2)).T)
    assert np.sort(radii) == pytest.approx(np.repeat([1, 2], 14), rel=1e-12)


@pytest.mark.parametrize("seed", [1, 2, 18])
def test_a_coarse_frictionless_pin_carries_no_moment(seed):
    mesh = voronoi(Rectangle(-1, -1, 3, 1) - Circle(0.1, 0.2, 0.06, name="pin"), 1000, seed=seed)
    problem = fv.Problem(mesh, MATERIAL, plane="stress")
    problem.roller("pin")
    problem.fix("right", ux=0.02, uy=-0.01)
    reaction = problem.solve().reaction("pin", about=(0.1, 0.2))
    assert abs(reaction.moment) < 1e-12 * np.hypot(*reaction.force)


def test_a_roller_knows_a_true_corner_from_a_coarse_curve():
    """Two arcs that meet at 22° hold the body, and two halves of a circle do not."""
    for bulge, is_held in (0.82, True), (1, False):
        mesh = voronoi(Polygon([(-1, 0), (1, 0)], bulges=bulge, name="rim"), 30)
        problem = fv.Problem(mesh, MATERIAL, plane="stress")
        problem.roller("rim")
        assert (problem.modes(1).frequencies[0] > 0) == is_held


@pytest.mark.parametrize("source", ["mesher", "bare", "side nodes"])
def test_radial_springs_on_a_circle_hold_no_torque(tmp_path, source):
    mesh = second_order_ring(tmp_path / "a.vtu") if source == "side nodes" else voronoi(RING, 100)
    problem = fv.Problem(bare(mesh) if source == "bare" else mesh, MATERIAL, plane="stress")
    problem.foundation("outer", 130)
    assert problem.modes(1).frequencies[0] == 0
    with pytest.raises(fv.ModelError, match=r"free to rotate about \(0.3, 0.2\)"):
        problem.solve()


def test_a_disc_on_radial_springs_has_the_closed_form():
    problem = fv.Problem(voronoi(Circle(0, 0, 2, name="rim").with_points(hub=(1, 0)), 300), MATERIAL, plane="stress")
    problem.foundation("rim", 130)
    problem.fix("hub", uy=0)
    problem.pressure("rim", 2.1)
    stress = -2.1 / (1 + 130 * 2 * 0.73 / 730)
    assert relative(problem.solve().stress.mean(axis=0), [stress, stress, 0]) < 1e-3


@pytest.mark.parametrize("source", ["mesher", "bare", "side nodes"])
def test_probes_on_the_true_rim_are_inside(tmp_path, source):
    mesh = second_order_ring(tmp_path / "a.vtu") if source == "side nodes" else voronoi(RING, 150)
    problem = fv.Problem(bare(mesh) if source == "bare" else mesh, MATERIAL, plane="stress")
    problem.fix("boundary", ux=lambda x, y: 0.3 * x - 0.7 * y, uy=lambda x, y: 1.1 * x + 0.2 * y)
    solution, points = problem.solve(), np.concatenate([on_circle(1), on_circle(2)])
    assert relative(solution.displacement_at(points), points @ [[0.3, 1.1], [-0.7, 0.2]]) < 1e-9
    assert relative(solution.stress_at(points.round(5) if source == "mesher" else points), solution.stress[0]) < 1e-9
    assert np.isnan(solution.stress_at(on_circle(2.03 if source != "mesher" else 2.0001))).all()


def test_a_probe_beside_an_interface_has_the_material_of_its_true_side():
    mesh = voronoi(Rectangle(-3, -3, 3, 3).with_regions(core=Circle(0.3, 0.2, 1)), 150)
    problem = fv.Problem(mesh, {"core": fv.Isotropic(50, 0), "rest": fv.Isotropic(2, 0)}, plane="stress")
    problem.fix(lambda x, y: x < 9, ux=lambda x, y: 0.3 * x, uy=0)
    solution = problem.solve()
    assert solution.stress_at(on_circle(0.9999))[:, 0] == pytest.approx(15)
    assert solution.stress_at(on_circle(1.0001))[:, 0] == pytest.approx(0.6)
