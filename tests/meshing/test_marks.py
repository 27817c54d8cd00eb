"""Cracks, curves and points of a domain."""

import numpy as np
import pytest
from helpers import SQUARE, length_of, relative

import fastvem as fv
from fastvem.meshing import Circle, Rectangle, voronoi

MATERIAL = fv.Isotropic(730, 0.27)
PLATE = Rectangle(0, 0, 4, 3)


def doubled_points(mesh):
    return mesh.n_points - len(np.unique(mesh.points, axis=0))


def test_an_inner_crack_opens_as_griffiths():
    mesh = voronoi(Rectangle(-40, -40, 40, 40).with_cracks(slit=[(-1.3, 0), (1.3, 0)]), 12_000, size="auto")
    problem = fv.Problem(mesh, MATERIAL, plane="stress")
    problem.fix("bottom")
    problem.pressure("slit", 2.1)
    assert problem.solve().strain_energy == pytest.approx(np.pi * 2.1**2 * 1.3**2 / 730, rel=0.015)


@pytest.mark.parametrize(
    ("polyline", "length", "tips"),
    [
        ([(1, 1), (2.2, 1.5)], 1.3, 2),
        ([(0, 1), (1.2, 1.5), (1.2, 2.1)], 1.9, 1),
        ([(1.7, -5), (1.7, 0.8)], 0.8, 1),
        ([(1.7, 0.00002), (1.7, 0.8)], 0.8, 1),
        ([(2.2, 1.1), (3.7, 1.1)], 1.5, 2),
    ],
)
def test_both_faces_have_their_own_points_but_for_the_tips(polyline, length, tips):
    mesh = voronoi(PLATE.with_regions(stiff=Rectangle(3, 0, 4, 3)).with_cracks(slit=polyline), 600)
    assert length_of(mesh, "slit") == pytest.approx(2 * length, rel=1e-12)
    assert doubled_points(mesh) == len(mesh.boundaries["slit"]) // 2 + 1 - tips
    # A pressure in the crack that equals the one outside leaves the stress uniform.
    problem = fv.Problem(mesh, MATERIAL, plane="stress")
    problem.roller("left")
    problem.roller("bottom")
    for name in "right", "top", "slit":
        problem.pressure(name, 2.1)
    assert relative(problem.solve().stress, [-2.1, -2.1, 0]) < 1e-9


def test_a_crack_right_through_leaves_a_loose_part():
    problem = fv.Problem(voronoi(PLATE.with_cracks(cut=[(2, -1), (2.5, 4)]), 200), MATERIAL, plane="stress")
    problem.fix("left")
    with pytest.raises(fv.ModelError, match="is loose"):
        problem.solve()


@pytest.mark.parametrize("suffix", [".npz", ".vtu"])
def test_a_crack_stays_open_and_unwarned_through_files_and_repair(tmp_path, suffix):
    mesh = voronoi(PLATE.with_cracks(cross=[[(1, 1), (3, 2)], [(1, 2), (3, 1)]]), 300)
    mesh.write(tmp_path / f"a{suffix}")
    read = fv.read_mesh(tmp_path / f"a{suffix}").repaired().with_point_sets(first=[0])
    fv.Problem(read, MATERIAL, plane="stress")
    assert np.array_equal(read.connectivity, mesh.connectivity)


def test_loads_end_exactly_where_curves_and_points_say():
    domain = PLATE.with_curves(seat=[(0.37, 3), (1.52, 3)], weld=[(1, 1), (2.2, 1.5)], ring=Circle(3, 2, 0.4))
    mesh = voronoi(domain.with_points(hook=(2.71, 0.83), edge=(4, 1.11)), 300)
    assert mesh.points[mesh.point_sets["hook"]].tolist() == [[2.71, 0.83]]
    assert mesh.points[mesh.point_sets["edge"]].tolist() == [[4, 1.11]]
    assert np.hypot(*(mesh.points[mesh.boundaries["ring"]] - (3, 2)).T) == pytest.approx(0.4, rel=1e-14)
    assert (length_of(mesh, "top"), doubled_points(mesh)) == (pytest.approx(4), 0)
    problem = fv.Problem(mesh, MATERIAL, plane="stress")
    problem.fix("bottom")
    problem.pressure("seat", 2.1)
    problem.traction("weld", (0.7, 0))
    problem.point_load("hook", (0, 5))
    moment = 2.1 * 1.15 * 0.945 + 0.7 * 1.3 * 1.25 - 5 * 2.71
    assert problem.solve().reaction("bottom") == pytest.approx((-0.7 * 1.3, 2.1 * 1.15 - 5, moment), rel=1e-10)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SQUARE.with_cracks(far=[(3, 2), (4, 2)]), r"no part of 'far', which is at \(3, 2\)"),
        (lambda: SQUARE.with_cracks(rim=[(0.2, 0), (0.7, 0)]), "no part of 'rim'"),
        (lambda: SQUARE.with_cracks(dot=[(0.3, 0.2), (0.3, 0.2)]), "two different points"),
        (lambda: SQUARE.with_curves(bad=[(0.3, np.nan), (0.3, 0.2)]), "the curve 'bad'"),
        (lambda: SQUARE.with_points(far=(1.5, 0.2)), r"point at \(1.5, 0.2\) lies outside"),
        (lambda: SQUARE.with_points(left=(0.5, 0.2)), "both a point and a curve"),
    ],
)
def test_bad_marks_are_refused(make, message):
    with pytest.raises(fv.MeshError, match=message):
        voronoi(make(), 40)
