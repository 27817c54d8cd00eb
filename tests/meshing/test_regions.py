"""Cell edges follow interfaces."""

import numpy as np
import pytest
from helpers import SQUARE, length_of, patch_errors, relative
from random_domains import true_measures

import fastvem as fv
from fastvem.meshing import Circle, Polygon, Rectangle, voronoi


def region_areas(mesh):
    areas = true_measures(mesh)[0]
    return {name: areas[cells].sum() for name, cells in mesh.regions.items()}


@pytest.mark.parametrize("size", [lambda x, y: np.maximum(np.hypot(x, y), 1), "auto"])
@pytest.mark.parametrize(("E", "nu"), [(10, 0.2), (0.25, 0.4)])
def test_the_stress_in_an_inclusion_is_uniform_and_that_of_the_closed_form(E, nu, size):
    mesh = voronoi(Rectangle(0, 0, 30, 30).with_regions(fibre=Circle(0, 0, 1)), 6000, size=size)
    problem = fv.Problem(mesh, {"fibre": fv.Isotropic(E, nu), "rest": fv.Isotropic(1, 0.3)}, plane="stress")
    problem.fix("left", ux=0)
    problem.fix("bottom", uy=0)
    problem.traction("right", (2.3, 0))
    solution = problem.solve()

    shear_ratio, kappa_inside, kappa = E * 1.3 / (1 + nu), (3 - nu) / (1 + nu), 2.7 / 1.3
    mean, deviator = 1 / (2 * shear_ratio + kappa_inside - 1), 1 / (shear_ratio * kappa + 1)
    exact = 2.3 * shear_ratio * (kappa + 1) / 2 * np.array([mean + deviator, mean - deviator, 0])
    assert relative(solution.stress[mesh.regions["fibre"]], exact) < 0.01
    assert relative(solution.nodal_stress_in("fibre")[np.hypot(*mesh.points.T) < 1 + 1e-9], exact) < 0.01


def test_regions_that_nest_touch_cover_and_cross_the_outline():
    domain = Rectangle(0, 0, 5, 3).with_regions(
        coat=Circle(1.5, 1.5, 0.9, name="outer bond"),
        core=Circle(1.5, 1.5, 0.6, name="inner bond"),
        neighbour=Circle(2.8, 1.5, 0.4),
        strip=Rectangle(4, -1, 4.7, 9),
        corner=Rectangle(4.3, 2, 7, 7),
    )
    mesh = voronoi(domain)
    expected = {"coat": 0.45 * np.pi, "core": 0.36 * np.pi, "neighbour": 0.16 * np.pi, "strip": 1.7, "corner": 0.7}
    assert region_areas(mesh) == pytest.approx(expected | {"rest": 15 - sum(expected.values())}, rel=1e-4)
    lengths = {"outer bond": 1.8 * np.pi, "inner bond": 1.2 * np.pi, "left": 3, "right": 3, "top": 5, "bottom": 5}
    assert true_measures(mesh)[1] == pytest.approx(lengths, rel=1e-4)
    assert max(patch_errors(mesh)) < 1e-10


def test_a_laminate_is_exact_on_a_handful_of_cells():
    mesh = voronoi(Rectangle(0, 0, 3, 1).with_regions(skin=Rectangle(0, 0.83, 3, 1)), 12)
    problem = fv.Problem(mesh, {"skin": fv.Isotropic(70, 0.3), "rest": fv.Isotropic(3, 0.3)}, plane="stress")
    problem.fix("left", ux=0)
    problem.fix("right", ux=0.6)
    problem.fix("bottom", uy=0)
    assert problem.solve().reaction("right").fx == pytest.approx(0.2 * (70 * 0.17 + 3 * 0.83), rel=1e-11)


def test_a_region_of_a_thousand_fibres():
    random = np.random.default_rng(2)
    centres = np.indices((40, 25)).reshape(2, -1).T + random.uniform(0.42, 0.58, (1000, 2))
    radii = random.uniform(0.2, 0.4, 1000)
    fibres = [Circle(x, y, r, name="bond") for (x, y), r in zip(centres, radii, strict=True)]
    mesh = voronoi(Rectangle(0, 0, 40, 25).with_regions(fibre=fibres), 20_000, lloyd=5)
    areas, lengths = true_measures(mesh)
    assert areas[mesh.regions["fibre"]].sum() == pytest.approx(np.pi * radii @ radii, rel=1e-4)
    assert lengths["bond"] == pytest.approx(2 * np.pi * radii.sum(), rel=1e-4)


def test_regions_that_fill_the_body_leave_no_rest():
    mesh = voronoi(SQUARE.with_regions(low=Rectangle(0, 0, 1, 0.3), high=Rectangle(0, 0.3, 1, 1)), 50)
    assert region_areas(mesh) == pytest.approx({"low": 0.3, "high": 0.7}, rel=1e-12)
    assert length_of(mesh, "top") == pytest.approx(1, rel=1e-12)


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        ({"far": Circle(7, 3, 1)}, r"'far' at \(7, 3\) lies outside"),
        ({"small": Circle(0.5, 0.4, 0.1), "big": Circle(0.5, 0.4, 0.3)}, "'small' .* under later regions"),
        ({"text": "left"}, "must be a domain"),
    ],
)
def test_a_region_with_no_cells_is_refused(regions, message):
    with pytest.raises(fv.MeshError, match=message):
        voronoi(SQUARE.with_regions(**regions))


@pytest.mark.parametrize(
    ("shape", "area"),
    [
        (Circle(0, 0, 0.5), np.pi / 4),
        (Polygon([(0.1, 0), (1.6, 0.5), (1.6, 0.6), (0.1, 0.1)]), 0.15),
        (Rectangle(-0.2, -0.2, 1.2, 0.3), 0.3),
    ],
)
def test_a_shape_as_wide_as_a_periodic_cell_comes_in_again_unless_it_is_a_layer(shape, area):
    assert region_areas(voronoi(SQUARE.with_regions(a=shape), 400, periodic=True))["a"] == pytest.approx(area, rel=1e-4)


def test_a_shape_far_wider_than_a_periodic_cell_is_warned_of():
    with pytest.warns(fv.FastVEMWarning, match="cut off at the sides"):
        voronoi(SQUARE.with_regions(a=Circle(0.5, -5, 5.4)), 100, periodic=True)
