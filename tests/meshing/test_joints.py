"""Shapes that meet to within their typed digits are joined, and other slivers are warned of."""

import numpy as np
import pytest
import shapely
from random_domains import true_measures

import fastvem as fv
from fastvem.meshing import Circle, Polygon, Rectangle, from_shapely, voronoi


def typed(points, degrees, digits):
    """Turned and shifted, and then rounded to so many decimals, or by a format."""
    places = (np.array(points) @ [1, 1j]) * np.exp(1j * np.radians(degrees)) + (0.31 - 0.77j) / 3
    exact = np.column_stack([places.real, places.imag])
    return exact.round(digits) if isinstance(digits, int) else np.char.mod(digits, exact).astype(float)


def box(x0, y0, x1, y1, degrees, digits, **options):
    return Polygon(typed([(x0, y0), (x1, y0), (x1, y1), (x0, y1)], degrees, digits), **options)


def perimeter(mesh):
    return true_measures(mesh.with_boundaries(all="boundary"))[1]["all"]


@pytest.mark.parametrize("digits", [3, 4, 6, "%.5g"])
@pytest.mark.parametrize("degrees", [17, 61, 133])
@pytest.mark.slow
def test_a_web_on_a_flange_has_the_energy_of_the_exact_shape(degrees, digits):
    energies = []
    for each in 15, digits:
        flange = box(0, 0, 4, 6, degrees, each, sides=[None, None, None, "root"])
        mesh = voronoi(flange | box(4, 2, 9, 4, degrees, each))
        assert perimeter(mesh) == pytest.approx(30, abs=0.01)
        problem = fv.Problem(mesh, fv.Isotropic(1000, 0.3), plane="stress", order=2)
        problem.fix("root")
        problem.body_force((np.cos(np.radians(degrees)), np.sin(np.radians(degrees))))
        energies.append(problem.solve().strain_energy)
    assert energies[1] == pytest.approx(energies[0], rel=3e-3)


@pytest.mark.parametrize("seed", range(12))
def test_a_wall_of_bricks_has_no_gap_and_no_rest(seed):
    random = np.random.default_rng(seed)
    degrees, bricks = random.uniform(3, 87), []
    for row in range(4):
        joints = [0, *np.sort(random.choice(np.arange(1, 12), 2, replace=False)) * 0.61, 7.3]
        bricks += [box(joints[i], row, joints[i + 1], row + 1, degrees, int(random.choice([3, 4]))) for i in range(3)]
    bricks = [bricks[i] for i in random.permutation(len(bricks))]
    wall = bricks[0]
    for brick in bricks[1:]:
        wall = wall | brick
    assert perimeter(voronoi(wall, 100, 1)) == pytest.approx(22.6, abs=0.01)
    mesh = voronoi(box(0, 0, 7.3, 4, degrees, 4).with_regions(**{f"b{i}": b for i, b in enumerate(bricks)}), 100, 1)
    assert "rest" not in mesh.regions


def test_a_notch_that_starts_on_a_sloping_side_leaves_no_hair():
    for degrees in range(5, 90, 14):
        mesh = voronoi(box(0, 0, 6, 3, degrees, 3) - box(1.3, 0, 4.1, 1, degrees, 3), 100, 1)
        assert perimeter(mesh) == pytest.approx(20, abs=0.01)


def test_a_curve_along_a_side_that_a_joint_has_bent_keeps_its_length():
    for degrees in range(5, 90, 14):
        body = box(2, -1, 3, 0, degrees, 3) | box(0, 0, 6, 3, degrees, 3)
        mesh = voronoi(body.with_curves(seat=typed([(0.7, 0), (5.2, 0)], degrees, 3)), 100, 1)
        assert true_measures(mesh)[1]["seat"] == pytest.approx(4.5, abs=0.003)


@pytest.mark.parametrize("is_circle_first", [True, False])
def test_a_sector_is_joined_to_its_circle(is_circle_first):
    for start in 0.2, 1.1, 2.9:
        places = np.array([3, 4, 4, 3]) * np.exp(1j * (start + np.array([0, 0, 0.9, 0.9])))
        bulge = round(np.tan(0.9 / 4), 4)
        sector = Polygon(np.c_[places.real, places.imag].round(4), bulges=[0, bulge, 0, -bulge])
        mesh = voronoi(Circle(0, 0, 3) | sector if is_circle_first else sector | Circle(0, 0, 3))
        assert perimeter(mesh) == pytest.approx(6 * np.pi + 2 + 0.9, abs=0.002)


def test_a_side_along_an_axis_keeps_its_coordinate():
    ramp = Polygon([(0, 0), (7, 0), (7, 3.127)])
    mesh = voronoi(ramp | Polygon([(2, 0.893), (5, 2.234), (5, 4), (2, 4)], sides=[None, "right", None, None]))
    assert perimeter(mesh) == pytest.approx(7 + 3.127 + np.hypot(4, 1.787) + 3.107 + 3 + 1.766, abs=0.002)
    assert (mesh.points[mesh.boundaries["right"], 0] == 5).all()


def test_a_shape_as_thin_as_its_last_digit_is_kept():
    glue = Polygon([(0, 1), (1, 4), (1, 4.001)])
    mesh = voronoi(Polygon([(0, 0), (4, 0), (1, 4), (0, 1)]) | Polygon([(0, 1), (1, 4.001), (0, 5)]) | glue, 200)
    assert perimeter(mesh) == pytest.approx(4 + 5 + np.sqrt(2) + 5, abs=0.003)
    mesh = voronoi(Rectangle(0, 0, 4, 5).with_regions(below=Polygon([(0, 0), (1, 4), (0, 1)]), glue=glue), 200)
    assert mesh.areas[mesh.regions["glue"]].sum() == pytest.approx(0.0005, rel=1e-9)


def test_a_visible_gap_that_is_closed_is_warned_of():
    with pytest.warns(fv.FastVEMWarning, match=r"0.00071 apart at \(0.213, 0.214\) are joined"):
        voronoi(
            Polygon([(0, 0), (0.613, 0), (0.613, 0.613)]) | Polygon([(0.213, 0.214), (0.4, 0.4005), (0.1, 0.5)]), 50
        )


@pytest.mark.filterwarnings("ignore:shapes that are")
@pytest.mark.parametrize("size", [0.1, 0.35])
def test_a_small_joint_typed_to_three_decimals_is_joined(size):
    for degrees in range(5, 180, 19):
        flange, web = np.array([(0, 0, 4, 6), (4, 2, 9, 4)]) * size / 9
        mesh = voronoi(box(*flange, degrees, 3) | box(*web, degrees, 3), 100, 1)
        assert perimeter(mesh) == pytest.approx(30 * size / 9, abs=0.005)


@pytest.mark.filterwarnings("ignore:shapes that are")
@pytest.mark.parametrize("degrees", [11, 37, 58])
def test_an_edge_crack_on_a_sloping_side_opens_at_its_mouth(degrees):
    plate = box(0, 0, 0.15, 0.35, degrees, 3, sides=["near", None, "far", None])
    mesh = voronoi(plate.with_cracks(notch=typed([(0, 0.175), (0.06, 0.175)], degrees, 3)))
    problem = fv.Problem(mesh, fv.Isotropic(730, 0.3), plane="stress", order=2)
    problem.fix("near")
    problem.pressure("far", -2.1)
    (tip,) = problem.solve().stress_intensity()
    # Tada's strip with an edge crack through 0.4 of its width.
    assert pytest.approx(2.11 * 2.1 * np.sqrt(np.pi * 0.06), rel=0.03) == tip.K1


def test_a_crack_that_stays_a_rounding_short_of_a_side_is_warned_of():
    with pytest.warns(fv.MeshWarning, match="stays off it"):
        voronoi(box(0, 0, 1, 0.8, 23, 2).with_cracks(notch=typed([(0.004, 0.37), (0.3, 0.37)], 23, 2)), 100, 1)


def test_coarse_digits_do_not_move_a_vertex_on_to_a_circle():
    body = Circle(0, 0, 0.0503) - Polygon([(0.03, 0.04), (0.001, 0.012), (0.013, 0.002)])
    assert [0.03, 0.04] in voronoi(body, lloyd=1).points.tolist()


@pytest.mark.parametrize("scale", [1, 0.01])
@pytest.mark.parametrize(("x", "y"), [(1000, 700.1), (1000, 1300.1), (612.3, 912.4), (400, 1431.7)])
def test_a_sloping_slit_that_is_one_last_digit_wide_stays_open(x, y, scale):
    below = [(0, 0), (x, 0), (x, y), (0, 300.1)]
    above = [(0, 300.2), (x, y + 0.1), (x, 1500), (0, 1500)]
    below, above = (Polygon((np.array(each) * scale).round(6)) for each in (below, above))
    with pytest.warns(fv.MeshWarning, match="a gap near"):
        mesh = voronoi(below | above | Rectangle(-50 * scale, 0, 0, 1500 * scale), 300, 1)
    assert mesh.areas.sum() == pytest.approx(((x + 50) * 1500 - 0.1 * x) * scale**2, rel=1e-9)


def test_thirds_on_a_slope_of_a_half_are_joined():
    body = Polygon([(0, 0), (2, 0), (2, 1)]) | Polygon([(0.6667, 0.3333), (1.3333, 0.6667), (0.5, 1.5)])
    sides = np.hypot(1 / 6, 7 / 6) + np.hypot(5 / 6, 5 / 6)
    assert perimeter(voronoi(body, 100, 1)) == pytest.approx(3 + np.sqrt(5) * 2 / 3 + sides, abs=1e-3)


SLIVERS = {
    "two decimals": (box(0, 0, 4, 6, 17, 2) | box(4, 2, 9, 4, 17, 2), "a gap"),
    "wrong digit": (box(0, 0, 4, 6, 17, 4) | box(4.0007, 2, 9, 4, 17, 4), "a gap"),
    "along an axis": (Rectangle(0, 0, 4, 6) | Rectangle(4.0001, 2, 9, 4) | Rectangle(0, 3.5, 9, 6), "a gap"),
    "between regions": (
        box(0, 0, 9, 6, 17, 15).with_regions(a=box(0, 0, 4, 6, 17, 15), b=box(4.003, 0, 9, 6, 17, 15)),
        "a layer",
    ),
    "united by Shapely": (
        from_shapely(shapely.box(0, 0, 4, 6) | shapely.Polygon([(3.99999, 2), (9, 2), (9, 4), (4.0001, 4)])),
        "a gap",
    ),
    "two circles": (Circle(0, 0, 3.3333) | (Circle(0, 0, 5) - Circle(0, 0, 10 / 3)), "a gap"),
}


@pytest.mark.parametrize("cells", [None, 300])
@pytest.mark.parametrize("name", SLIVERS)
def test_any_other_sliver_is_warned_of(name, cells):
    domain, kind = SLIVERS[name]
    with pytest.warns(fv.FastVEMWarning, match=rf"{kind} near \(.*\) is .* long and only .* wide"):
        voronoi(domain, cells, 1)


def test_the_warning_gives_the_place_and_size_of_a_gap():
    with pytest.warns(fv.FastVEMWarning, match=r"gap near \(4, 2.[67]\d*\) is about 1.5 long and only 0.0001 "):
        voronoi(SLIVERS["along an axis"][0], 100, 1)


@pytest.mark.parametrize(
    "domain",
    [
        Rectangle(0, 0, 4, 3) - Rectangle(1, 1, 3, 1.0001),
        Rectangle(-4, -1, 4, 0) | Circle(0, 3, 3),
        Rectangle(0, 0, 4, 3) - Polygon([(1, 3), (1.1, 1), (1.2, 3)]),
    ],
)
def test_slots_cusps_and_notches_are_no_slivers(domain):
    assert voronoi(domain).n_cells < 20_000
