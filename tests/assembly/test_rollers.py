"""Where rollers meet: in a corner, or smoothly."""

import numpy as np
import pytest
from helpers import relative

import fastvem as fv
from fastvem.meshing import Circle, Ellipse, Polygon, Rectangle, quads, voronoi

MATERIAL = fv.Isotropic(730, 0.27)


def wedge(degrees, sides="abooo"):
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return voronoi(Polygon([(-1, 0), (0, 0), (c, s), (c, 2), (-1, 2)], sides=list(sides)), 200)


@pytest.mark.parametrize("degrees", [0.1, 2, 20, 39, 41, -25])
def test_two_straight_rollers_meet_in_a_corner_at_any_angle(degrees):
    problem = fv.Problem(wedge(degrees), MATERIAL, plane="stress")
    problem.roller("a")
    problem.roller("b")
    problem.pressure("o", 2.1)
    assert relative(problem.solve().stress, [-2.1, -2.1, 0]) < 1e-9


def test_one_roller_over_a_kink_is_warned_of():
    problem = fv.Problem(wedge(20, "aaooo"), MATERIAL, plane="stress")
    with pytest.warns(fv.FastVEMWarning, match=r"meet at under 40° at \(0, 0\).*its own roller"):
        problem.roller("a")


def halves(mesh, name, cut=0.0):
    edges = mesh.boundaries[name]
    upper = mesh.points[edges, 1].mean(axis=1) > cut
    return mesh.with_edges(upper=edges[upper], lower=edges[~upper])


def stresses_with_one_and_two_rollers(mesh, name, held):
    found = []
    for names in ([name], ["upper", "lower"]):
        problem = fv.Problem(mesh, MATERIAL, plane="stress")
        for each in names:
            problem.roller(each)
        problem.fix([mesh.nearest_point(*held)], ux=0.013, uy=0.007)
        found.append(problem.solve().stress)
    return found


@pytest.mark.parametrize("shape", [Circle(0, 0, 1.3, name="rim"), Ellipse(0, 0, 2, 1.1, name="rim")])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("cut", [0, 0.6])
def test_two_halves_of_a_curve_act_as_one_roller(shape, seed, cut):
    mesh = halves(voronoi(shape, 200, seed=seed), "rim", cut)
    assert relative(*stresses_with_one_and_two_rollers(mesh, "rim", (0.5, 0.3))) < 1e-9


def test_rounded_coordinates_make_no_corner_in_a_straight_side():
    exact = voronoi(Polygon([(0, -1), (1, -1), (1.7, 1), (0, 1)], sides=[None, "slope", None, None]), 200)
    mesh = fv.Mesh.from_offsets(exact.points.round(5), exact.offsets, exact.connectivity, boundaries=exact.boundaries)
    for cut in (-0.5, 0, 0.5):
        assert relative(*stresses_with_one_and_two_rollers(halves(mesh, "slope", cut), "slope", (0, 0))) < 1e-9


@pytest.mark.parametrize(("height", "is_corner"), [(1, False), (0.99, True)])
def test_a_line_meets_an_arc_smoothly_only_along_its_tangent(height, is_corner):
    outline = Circle(0, 0, 1, name="arc") & Rectangle(-2, -2, 2, height) | Rectangle(-3, -0.5, 0, height)
    mesh = voronoi(outline, 400)
    problem = fv.Problem(mesh, MATERIAL, plane="stress")
    problem.roller("top")
    problem.roller("arc")
    problem.fix("left", ux=0.013)
    joint = mesh.nearest_point(np.sqrt(1 - height**2), height)
    assert (not problem.solve().displacement[joint].any()) == is_corner


@pytest.mark.parametrize("rounded", [lambda p: p.round(3), lambda p: p.round(6), np.float32])
@pytest.mark.parametrize("first", [2, 3])
def test_rounded_coordinates_make_no_corner_between_short_rollers(rounded, first):
    grid = quads(Rectangle(0, 0, 4, 1), 4, 2)
    names = {**grid.boundaries, "a": grid.boundaries["bottom"][:first], "b": grid.boundaries["bottom"][first:]}
    for angle in np.radians(np.arange(3, 90, 7)):
        points = grid.points @ [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
        mesh = fv.Mesh.from_offsets(rounded(points), grid.offsets, grid.connectivity, boundaries=names)
        problem = fv.Problem(mesh, MATERIAL, plane="stress")
        for name in ("a", "b", "left"):
            problem.roller(name)
        problem.pressure("right", 2.1)
        assert np.hypot(*problem.solve().reaction("left").force) == pytest.approx(2.1, rel=5e-3)
