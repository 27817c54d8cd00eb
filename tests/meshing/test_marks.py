"""Cracks, curves and points of a domain."""

import numpy as np
import pytest
from helpers import SQUARE, length_of, relative

import fastvem as fv
from fastvem.meshing import Arc, Circle, Rectangle, voronoi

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
        ([(1.7, 0.000002), (1.7, 0.8)], 0.8, 1),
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
        (lambda: SQUARE.with_curves(bad=Arc(0, 0, 0.3, 20, 400)), "a whole turn is a Circle"),
        (lambda: SQUARE.with_regions(a=Circle(0, 0, 0.3).with_points(b=(0.1, 0.1))), "'a' has points of its own"),
        (lambda: SQUARE.with_points(far=(1.5, 0.2)), r"point at \(1.5, 0.2\) lies outside"),
        (lambda: SQUARE.with_points(left=(0.5, 0.2)), "both a point and a curve"),
    ],
)
def test_bad_marks_are_refused(make, message):
    with pytest.raises(fv.MeshError, match=message):
        voronoi(make(), 40)


def test_only_rounded_digits_move_a_point():
    beam = Rectangle(0, 0, 10_000, 500).with_regions(glue=Rectangle(0, 250, 10_000, 250.2))
    places = [[1500, 250.1], [7000, 499.1]]
    mesh = voronoi(beam.with_points(here=places).with_cracks(deep=[(5000, 300), (5000, 499.1)]), 3000)
    assert sorted(mesh.points[mesh.point_sets["here"]].tolist()) == places
    assert mesh.points[mesh.boundaries["deep"], 1].max() == 499.1
    mesh = voronoi((PLATE - Circle(0, 0, 1)).with_cracks(slit=[(0.7071, 0.7071), (1.5, 1.5)]), 300)
    assert np.hypot(*mesh.points[mesh.boundaries["slit"]].T).min() == pytest.approx(1, rel=1e-14)


@pytest.mark.parametrize(
    ("domain", "message"),
    [
        (PLATE.with_cracks(slit=[(1.7, 0.0002), (1.7, 0.8)]), r"is 0.0002 from the curve at \(1.7, 0\)"),
        (PLATE.with_cracks(left=[(1, 1), (2, 2)]), "'left': given to a part of the outline, and also"),
        (PLATE.with_regions(fibre=Circle(2, 1, 0.5, name="top")), "'top': given to a part of the outline, and also"),
        (PLATE - Circle(20, 15, 5), r"nothing is cut from the body.* \(20, 15\)"),
    ],
)
def test_likely_slips_are_warned_of(domain, message):
    with pytest.warns(fv.FastVEMWarning, match=message):
        voronoi(domain, 300)


def test_a_hairline_layer_is_warned_of_before_it_is_meshed():
    domain = Rectangle(0, 0, 10, 10 / 3).with_regions(upper=Rectangle(0, 2, 10, 3.333))
    with pytest.raises(fv.FastVEMWarning, match=r"layer near \(.*, 3.333.*same digits"):
        voronoi(domain)


def test_the_faces_at_a_crack_mouth_share_a_point_load():
    mesh = voronoi(PLATE.with_cracks(slit=[(1.7, 3), (1.7, 2)]).with_points(hooks=[(1.7, 3), (3.1, 3)]), 200)
    problem = fv.Problem(mesh, MATERIAL, plane="stress")
    problem.fix("bottom")
    problem.point_load("hooks", (0, -5))
    assert problem.solve().reaction("bottom") == pytest.approx((0, 10, 5 * 4.8), abs=1e-9)


def test_a_debond_and_a_seat_follow_their_circles():
    body = (PLATE - Circle(3, 1.5, 0.4)).with_regions(fibre=Circle(1.2, 1.5, 0.7))
    mesh = voronoi(body.with_cracks(debond=Arc(1.2, 1.5, 0.7, -25, 50)).with_curves(seat=Arc(3, 1.5, 0.4, 170, 260)))
    assert length_of(mesh, "debond") == pytest.approx(2 * 0.7 * np.radians(75), rel=3e-3)
    assert length_of(mesh, "seat") == pytest.approx(0.4 * np.pi / 2, rel=5e-3)
    assert doubled_points(mesh) == len(mesh.boundaries["debond"]) // 2 - 1
    assert mesh.n_cells < 2500
