"""Loads on parts of a side, and selections that are likely not what is meant."""

import pickle

import numpy as np
import pytest
from helpers import relative

import fastvem as fv
from fastvem.meshing import Circle, Ellipse, Polygon, Rectangle, quads, voronoi

MATERIAL = fv.Isotropic(730, 0.27)
SLAB = voronoi(Rectangle(0, 0, 10, 5), 300, seed=2)
STRIP = quads(Rectangle(0, 0, 4, 1), 8, 1)


def resultant(mesh, call, *arguments, **options):
    """fx, fy and the moment about the origin, per thickness."""
    problem = fv.Problem(mesh, MATERIAL, plane="stress", thickness=0.37)
    getattr(problem, call)(*arguments, **options)
    (fx, fy), (x, y) = problem.load_vector().reshape(-1, 2).T, mesh.points.T
    return np.array([fx.sum(), fy.sum(), (x * fy - y * fx).sum()]) / (1 if call == "point_load" else 0.37)


def on_top(low, high):
    return lambda x, y: (y == y.max()) & (x >= low) & (x <= high)


@pytest.mark.parametrize(("low", "high"), [(4.4, 5.7), (0, 0.3), (3.01, 3.02), (9.2, 11)])
def test_a_partial_load_has_the_exact_force_and_moment(low, high):
    where, high = on_top(low, high), min(high, 10)
    length, first, second = ((high**k - low**k) / k for k in (1, 2, 3))
    expected = np.array([1.3 * length, -2.1 * first, -2.1 * second - 5 * 1.3 * length])
    for call, value in ("traction", lambda x, y: (1.3, -2.1 * x)), ("boundary_stress", lambda x, y: (9, -2.1 * x, 1.3)):
        assert relative(resultant(SLAB, call, where, value, partial=True), expected) < 1e-12
    assert relative(resultant(SLAB, "pressure", where, 2.1, partial=True), [0, -2.1 * length, -2.1 * first]) < 1e-12


def test_two_patches_on_one_edge():
    def where(x, y):
        return (y == 1) & (abs(abs(x - 0.25) - 0.1) < 0.03)

    assert resultant(STRIP, "pressure", where, 2.1, partial=True)[1] == pytest.approx(-2.1 * 0.12, rel=1e-12)


def test_the_two_ends_rule_stays_and_warns_of_what_it_loses():
    whole = resultant(STRIP, "pressure", on_top(0.8, 2.1), 2.1, partial=False)
    assert whole[1] == pytest.approx(-2.1)
    with pytest.warns(fv.FastVEMWarning, match=r"length of 1.3,.* 0.3 of it is lost.*partial=True"):
        assert (resultant(STRIP, "pressure", on_top(0.8, 2.1), 2.1) == whole).all()
    assert (resultant(STRIP, "pressure", on_top(0.996, 2.005), 2.1) == whole).all()
    with pytest.warns(fv.FastVEMWarning, match="2 is added"):
        resultant(STRIP, "pressure", lambda x, y: (y == 0) | (y == 1), 2.1)
    with pytest.raises(fv.ModelError, match=r"only a part of an edge.*partial=True"):
        resultant(STRIP, "pressure", on_top(0.8, 0.9), 2.1)
    with pytest.raises(fv.ModelError, match="true or false"):
        resultant(STRIP, "pressure", "top", 2.1, partial="yes")
    with pytest.raises(fv.ModelError, match="selects no part"):
        resultant(STRIP, "pressure", on_top(5, 6), 2.1, partial=True)


def test_a_name_remembers_the_parts_that_its_function_selected():
    mesh = pickle.loads(pickle.dumps(STRIP.with_boundaries(patch=on_top(0.8, 2.1)).with_regions(all=range(8))))
    with pytest.warns(fv.FastVEMWarning, match="'patch' selects a length of 1.3"):
        resultant(mesh, "pressure", "patch", 2.1)
    assert resultant(mesh, "pressure", "patch", 2.1, partial=True)[1] == pytest.approx(-2.1 * 1.3)
    assert resultant(mesh.with_boundaries(patch="top"), "pressure", "patch", 2.1, partial=True)[1] == pytest.approx(
        -8.4
    )


def test_a_partial_foundation_has_the_exact_stiffness():
    bare, rested = (fv.Problem(SLAB, MATERIAL, plane="stress", thickness=0.37) for _ in range(2))
    rested.foundation(on_top(4.4, 5.7), 31, 17, partial=True)
    x = SLAB.points[:, 0]
    u = np.column_stack([0.3 + 0 * x, 0.2 * x]).ravel()
    expected = 0.37 * (17 * 0.09 * 1.3 + 31 * 0.04 * (5.7**3 - 4.4**3) / 3)
    assert u @ (rested.stiffness() - bare.stiffness()) @ u == pytest.approx(expected)


def test_a_tolerance_does_not_reach_round_a_corner():
    problem = fv.Problem(SLAB, MATERIAL, plane="stress")
    problem.foundation(lambda x, y: y < 1e-6, 31, partial=True)
    with pytest.raises(fv.ModelError, match="x"):
        problem.solve()


@pytest.mark.parametrize(
    "test",
    [lambda x, y: np.isclose(np.hypot(x, y), 2) & (abs(x) < 0.7) & (y > 0), lambda x, y: (abs(x) < 0.7) & (y > 0)],
    ids=["on the arc", "on the chords"],
)
def test_part_of_a_circle(test):
    mesh = voronoi(Circle(0, 0, 2), 400)
    assert resultant(mesh, "pressure", test, 2.1, partial=True)[1] == pytest.approx(-2.1 * 1.4, rel=2e-3)
    with pytest.warns(fv.FastVEMWarning, match="is lost"):
        resultant(mesh, "pressure", test, 2.1)


def test_functions_that_only_work_on_the_points_keep_their_meaning():
    ellipse = voronoi(Ellipse(0, 0, 3, 1, name="rim"), 200)
    for partial in (None, True):
        found = resultant(ellipse, "traction", lambda x, y: abs(x * x / 9 + y * y - 1) < 1e-9, (1, 2), partial=partial)
        assert relative(found, resultant(ellipse, "traction", "rim", (1, 2))) < 1e-12
    listed = STRIP.points[STRIP.boundaries["top"], 0]
    for where in (lambda x, y: (y == 1) & np.isin(x, listed), lambda x, y: y.reshape(18) > 0):
        assert resultant(STRIP, "pressure", where, 2.1)[1] == pytest.approx(-8.4)


def test_an_exact_test_on_a_slanted_side_is_refused():
    mesh = fv.Mesh([(0, 0), (3, 0), (0, 3), (1, 2), (2, 1)], [[0, 1, 4], [0, 4, 3], [0, 3, 2]])
    assert resultant(mesh, "pressure", lambda x, y: 3 - x == y, 2.1)[0] == pytest.approx(-6.3)
    with pytest.raises(fv.ModelError, match="isclose"):
        resultant(mesh, "pressure", lambda x, y: 3 - x == y, 2.1, partial=True)
    found = resultant(mesh, "pressure", lambda x, y: np.isclose(3 - x, y) & (x < 1.7), 2.1, partial=True)
    assert found[0] == pytest.approx(-2.1 * 1.7)


@pytest.mark.parametrize(
    ("where", "message", "meant"),
    [
        ((4, 1), r"nearest_point\(4, 1\)", [4, 1]),
        ([(4, 1), (2, 0)], r"nearest_point\(4, 1\)", [4, 1, 2, 0]),
        (np.array([[4, 1]]), r"nearest_point\(4, 1\)", [4, 1]),
        ((STRIP.points[:, 0] == 4) * 1, r"astype\(bool\)", [0, 1]),
    ],
)
def test_indices_that_look_like_something_else(where, message, meant):
    with pytest.warns(fv.FastVEMWarning, match=message):
        found = resultant(STRIP, "point_load", where, (1.3, 2.1))
    assert (found == resultant(STRIP, "point_load", meant, (1.3, 2.1))).all()


def test_a_mask_of_cells_and_places_that_are_no_indices():
    with pytest.warns(fv.FastVEMWarning, match="for each cell"):
        STRIP.with_regions(end=(STRIP.centroids[:, 0] > 3) * 1)
    assert resultant(STRIP, "point_load", (7, 12), (0, 1))[1] == 2
    with pytest.raises(fv.ModelError, match="nearest_point"):
        resultant(STRIP, "point_load", (4.0, 0.5), (0, 1))


def test_an_edge_array_that_picks_up_further_edges():
    edges = np.r_[STRIP.boundaries["top"], STRIP.boundaries["bottom"]]
    with pytest.warns(fv.FastVEMWarning, match="2 further edges.*with_edges"):
        assert resultant(STRIP, "traction", edges, (0, 1))[1] == pytest.approx(10)
    assert resultant(STRIP, "traction", edges.ravel(), (0, 1))[1] == pytest.approx(10)
    assert resultant(STRIP, "traction", edges, (0, 1), partial=True)[1] == pytest.approx(8)
    assert resultant(STRIP.with_edges(faces=edges), "traction", "faces", (0, 1))[1] == pytest.approx(8)
    assert resultant(STRIP, "pressure", edges[:8, ::-1], 1, partial=True)[1] == pytest.approx(-4)


def test_a_default_name_on_several_lines():
    mesh = voronoi(Rectangle(0, 0, 1, 1) | Rectangle(1, 0, 3, 0.5), 200)
    for call, value in ("traction", (0, 1)), ("fix", 0):
        with pytest.warns(fv.FastVEMWarning, match="'right' covers .* x = 1, x = 3"):
            resultant(mesh.repaired(), call, "right", value)
    assert resultant(mesh, "traction", "bottom", (0, 1))[1] == pytest.approx(3)
    assert resultant(mesh.with_boundaries(right="right"), "traction", "right", (0, 1))[1] == pytest.approx(1)
    named = Polygon([(0, 0), (3, 0), (3, 1), (1, 1), (1, 2), (0, 2)], sides=[None, "right", None, "right", None, None])
    assert resultant(voronoi(named, 200), "traction", "right", (0, 1))[1] == pytest.approx(2)


@pytest.mark.parametrize("naming", ["with_boundaries", "with_curves", "with_point_sets"])
@pytest.mark.parametrize("suffix", [".npz", ".vtu", ".pvtu"])
def test_the_parts_of_a_name_survive_repair_and_files(naming, suffix, tmp_path):
    getattr(STRIP, naming)(patch=on_top(0.8, 2.1)).repaired().write(tmp_path / f"a{suffix}")
    mesh = fv.read_mesh(tmp_path / f"a{suffix}")
    assert resultant(mesh, "pressure", "patch", 2.1, partial=True) == pytest.approx([0, -2.73, -2.73 * 1.45])
    with pytest.warns(fv.FastVEMWarning, match="is lost"):
        resultant(mesh, "pressure", "patch", 2.1)


def test_part_of_a_curve_inside_the_body_and_of_a_crack_that_is_closed():
    def where(x, y):
        return np.isclose(y, 1) & (x > 0.8) & (x < 3.3)

    expected = pytest.approx([0, 5.25, 5.25 * 2.05])
    inside = quads(Rectangle(0, 0, 4, 2), 4, 2).with_curves(line=where)
    assert resultant(inside, "traction", "line", (0, 2.1), partial=True) == expected
    points = [(0, 0), (4, 0), (4, 1), (2, 1), (1, 1), (0, 1), (0, 1), (4, 1), (4, 2), (3, 1), (0, 2)]
    cracked = fv.Mesh(points, [[0, 1, 2, 3, 4, 5], [6, 9, 7, 8, 10]]).with_boundaries(faces=where)
    assert resultant(cracked.repaired(), "traction", "faces", (0, 1.05), partial=True) == expected


@pytest.mark.parametrize(("low", "high"), [(0.8, 2.1), (1.1, 1.4)])
def test_the_reaction_of_a_partial_foundation_is_whole(low, high):
    problem = fv.Problem(STRIP, MATERIAL, plane="stress", thickness=0.37)
    problem.foundation(on_top(low, high), 31, 17, partial=True)
    problem.traction("bottom", (1.3, -2.1))
    expected = 0.37 * 4 * np.array([-1.3, 2.1, 2.1 * 2])
    assert problem.solve().reaction(on_top(low, high)) == pytest.approx(expected)


def test_many_pins_given_by_their_indices_are_warned_of():
    mesh = quads(Rectangle(0, 0, 10, 2), 5, 2)
    problem = fv.Problem(mesh, fv.Isotropic(730, 0.27), plane="stress", order=3)
    problem.fix(mesh.points[:, 1] == 0)
    pins = [mesh.nearest_point(x, 0) for x in range(0, 11, 2)]
    for where in pins, np.array(pins):
        with pytest.warns(fv.FastVEMWarning, match="also holds the edge .* one call for each"):
            problem.fix(where)
