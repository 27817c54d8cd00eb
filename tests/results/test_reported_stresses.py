"""Tresca and polar stresses, section resultants, linearization, and solutions from a user's own analysis."""

import numpy as np
import pytest
import scipy.integrate
import scipy.linalg
from helpers import relative

import fastvem as fv
from fastvem.meshing import Circle, Rectangle, quads, voronoi

STEEL = fv.Isotropic(730, 0.27, density=1.9, expansion=0.013)
A, B, P = 1.2, 2.0, 7.0
MEAN = P * A * A / (B * B - A * A)


def lame(r):
    return MEAN * (1 - B * B / r**2), MEAN * (1 + B * B / r**2)


def tube(centre=(0, 0), plane="strain", order=4):
    ring = Circle(*centre, B) - Circle(*centre, A, name="bore")
    problem = fv.Problem(voronoi(ring, 200), STEEL, plane=plane, order=order)
    problem.pressure("bore", P)
    problem.inertia_relief()
    return problem


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("plane", "expected"), [("stress", 9.0), ("strain", 9 - 0.27 * 13)])
def test_tresca_takes_the_third_principal_stress(plane, expected, order, tmp_path):
    problem = fv.Problem(voronoi(Rectangle(0, 0, 2, 1), 12), STEEL, plane=plane, order=order)
    problem.boundary_stress("boundary", (8, 5, 2))  # the principal stresses are 9 and 4
    problem.inertia_relief()
    solution = problem.solve()
    solution.write(tmp_path / "a.vtu", ["tresca", "nodal_tresca"])
    read = fv.read_mesh(tmp_path / "a.vtu")
    for values in (
        solution.tresca,
        solution.peak("tresca").value,
        solution.along("top")["tresca"],
        read.point_data["nodal_tresca"],
        read.cell_data["tresca"],
    ):
        assert values == pytest.approx(expected)
    assert "peak " in solution.plot("nodal_tresca", path=tmp_path / "a.png").get_title()


@pytest.mark.parametrize("about", [None, (3.0, -1.0)])
def test_polar_stresses_of_a_tube(about, tmp_path):
    centre = about or (0, 0)
    solution = tube(centre).solve()
    radial, hoop = lame(np.hypot(*(solution.mesh.points - centre).T))
    assert relative(solution.nodal_polar_stress(about), np.column_stack([radial, hoop])) < 1e-3
    assert relative(solution.polar_stress(about).T, lame(np.hypot(*(solution.mesh.centroids - centre).T))) < 0.02
    assert solution.peak("stress_hoop", "bore", about=about).value == pytest.approx(lame(A)[1], rel=1e-3)
    assert solution.peak("stress_radial", least=True, about=about).value == pytest.approx(-P, rel=2e-3)
    assert solution.peak_error("stress_hoop", about=about) < 0.01
    assert solution.along("bore", about=about)["stress_radial"] == pytest.approx(-P, rel=2e-3)
    solution.write(tmp_path / "a.vtu", ["nodal_stress_hoop", "stress_radial"], about=about)
    assert relative(fv.read_mesh(tmp_path / "a.vtu").point_data["nodal_stress_hoop"], hoop) < 1e-3
    colours = solution.plot("stress_hoop", about=about, path=tmp_path / "a.png").collections[0]
    assert colours.get_clim() == pytest.approx((lame(B)[1], lame(A)[1]), rel=1e-3)


def test_a_tolerance_resolves_a_watched_radial_stress():
    problem = tube((3, -1), order=2)
    problem.watch("stress_radial", "bore", least=True, about=(3, -1))
    peak = problem.solve(tolerance=0.003).peak("stress_radial", "bore", least=True, about=(3, -1))
    assert peak.value == pytest.approx(-P, rel=0.003)


def test_the_origin_is_the_centre_only_where_the_body_shows_it():
    solution = tube((3, -1), order=1).solve()
    for call in (
        lambda: solution.peak("stress_hoop"),
        lambda: solution.plot("stress_radial"),
        lambda: solution.along("bore")["stress_hoop"],
    ):
        with pytest.raises(fv.ModelError, match="need their centre"):
            call()
    with pytest.raises(fv.ModelError, match="about is only for"):
        solution.peak("von_mises", about=(3, -1))
    disc = fv.Problem(voronoi(Circle(0, 0, 3) - Circle(1.5, 0, 0.4, name="bolt"), 60), STEEL, plane="stress")
    disc.pressure("bolt", P)
    disc.inertia_relief()
    for call in lambda: disc.solve().peak("stress_hoop", "bolt"), lambda: disc.solve().along("bolt")["stress_hoop"]:
        with pytest.warns(fv.ModelWarning, match="not the centre of 'bolt'"):
            call()


@pytest.fixture(scope="module")
def pipe():
    """A closed pipe, with a further axial stress that grows with the radius."""
    problem = fv.Problem(voronoi(Rectangle(A, 0, B, 0.5), 120), STEEL, plane="axisymmetric", order=4)
    problem.pressure("left", P)
    problem.roller("bottom")
    problem.traction("top", lambda x, y: (0, MEAN + 3 * x))
    problem.initial_stress(lambda x, y: (0, 3 * x, 0, 0))
    return problem.solve()


def test_polar_stresses_in_axisymmetry_are_about_the_axis(pipe):
    assert relative(pipe.nodal_polar_stress().T, lame(pipe.mesh.points[:, 0])) < 1e-5
    assert pipe.peak("stress_hoop") == pipe.peak("stress_zz")
    with pytest.raises(fv.ModelError, match="about has no meaning in axisymmetry"):
        pipe.peak("stress_hoop", about=(0, 0))


def test_the_axisymmetric_forms(pipe):
    def integral(function):
        return scipy.integrate.quad(function, A, B)[0]

    profile = pipe.along([(1, 0.2), (2.3, 0.2)])  # it begins and ends outside
    centroid = integral(lambda r: r * r) / integral(lambda r: r)
    force = integral(lambda r: 2 * np.pi * r * (MEAN + 3 * r))
    moment = integral(lambda r: 2 * np.pi * r * 3 * r * (r - centroid))
    assert profile.resultant() == pytest.approx((force, 0, moment, centroid, 0.2), rel=1e-5, abs=1e-5)

    axial = profile.linearized("stress_across")
    assert axial.membrane == pytest.approx(MEAN + 3 * centroid, rel=1e-6)
    assert axial.bending == pytest.approx((3 * (A - centroid), 3 * (B - centroid)), rel=1e-5)
    assert axial.peak == pytest.approx((0, 0), abs=1e-4)
    hoop = profile.linearized("stress_hoop")
    bending = 6 / (B - A) ** 2 * integral(lambda r: lame(r)[1] * (1.6 - r))
    assert hoop.membrane == pytest.approx(P * A / (B - A), rel=1e-5)
    assert hoop.bending == pytest.approx((bending, -bending), rel=1e-4)
    assert hoop.total == pytest.approx((lame(A)[1], lame(B)[1]), rel=1e-5)
    assert hoop.peak[0] == pytest.approx(lame(A)[1] - hoop.membrane - bending, rel=1e-3)

    radial = integral(lambda r: lame(r)[0]) / (B - A)  # it has no bending part
    tresca = profile.linearized("tresca")
    assert tresca.membrane == pytest.approx(hoop.membrane - radial, rel=1e-4)
    assert tresca.membrane_plus_bending[0] == pytest.approx(hoop.membrane + bending - radial, rel=1e-4)


def test_a_sphere_has_the_same_membrane_stress_both_ways():
    shell = (Circle(0, 0, B) - Circle(0, 0, A, name="bore")) & Rectangle(0, 0, 3, 3)
    problem = fv.Problem(voronoi(shell, 100), STEEL, plane="axisymmetric", order=4)
    problem.pressure("bore", P)
    problem.roller("bottom")
    solution = problem.solve()
    for end in (1.5, 2.1), (0, 2.1):
        profile = solution.along([(0, 0), end])
        for field in "stress_across", "stress_hoop":
            assert profile.linearized(field, about=(0, 0)).membrane == pytest.approx(MEAN, rel=2e-4)


@pytest.mark.parametrize("order", [3, 4])
def test_the_resultants_of_a_cantilever_balance_its_load(order):
    beam = (Rectangle(0, 0, 4, 1) - Circle(2, 0.6, 0.15)).with_regions(flange=Rectangle(-1, -1, 5, 0.2))
    problem = fv.Problem(voronoi(beam, 500), STEEL, plane="stress", thickness={"flange": 0.9, "rest": 0.3}, order=order)
    problem.fix("left")
    problem.force("right", (5, -2), about=(4, 0.5))
    solution = problem.solve(tolerance=0.001)
    for x, areas, heights in (1, [0.18, 0.24], [0.1, 0.6]), (2, [0.18, 0.075, 0.075], [0.1, 0.325, 0.875]):
        centroid = np.average(heights, weights=areas)
        moment = 2 * (4 - x) + 5 * (0.5 - centroid)  # it stretches the top
        assert solution.along([(x, 0), (x, 1)]).resultant() == pytest.approx((5, 2, moment, x, centroid), rel=3e-3)
        assert solution.along([(x, -900), (x, 900)], 3).resultant() == pytest.approx(
            (5, 2, moment, x, centroid), rel=3e-3
        )
    slanted = solution.along([(2.8, 0), (3.4, 1)]).resultant()
    assert np.hypot(slanted.normal, slanted.shear) == pytest.approx(np.hypot(5, 2), rel=1e-3)
    assert solution.along("right").resultant().normal == pytest.approx(5, rel=0.01)
    with pytest.raises(fv.ModelError, match=r"leaves the body at \(2, 0.45"):
        solution.along([(2, 0), (2, 1)]).linearized()
    with pytest.raises(fv.ModelError, match="the hoop stress is stress_across"):
        solution.along([(1, 0), (1, 1)]).linearized("stress_hoop")
    with pytest.raises(fv.ModelError, match="resultant needs a straight line"):
        solution.along([(1, 0), (1, 0.5), (1.2, 1)]).resultant()


@pytest.mark.parametrize("plane", ["strain", "axisymmetric"])
@pytest.mark.parametrize("order", [1, 3])
def test_the_mass_and_the_stiffness_give_the_modes(order, plane):
    problem = fv.Problem(voronoi(Rectangle(1, 0, 2.4, 1), 12), STEEL, plane=plane, order=order)
    problem.fix("bottom")
    K, M = problem.stiffness().toarray(), problem.mass().toarray()
    assert M[::2, ::2].sum() == pytest.approx(1.9 * 1.4 * (2 * np.pi * 1.7 if plane == "axisymmetric" else 1))
    free = np.flatnonzero((problem.nodes[:, 1] > 0).repeat(2))
    inverse_squares = scipy.linalg.eigh(M[np.ix_(free, free)], K[np.ix_(free, free)], eigvals_only=True)
    assert inverse_squares[:-4:-1] ** -0.5 / (2 * np.pi) == pytest.approx(problem.modes(3).frequencies, rel=1e-8)


@pytest.mark.parametrize("order", [1, 3])
def test_a_solution_from_the_users_own_solve(order):
    problem = fv.Problem(voronoi(Rectangle(1, 0, 2.4, 1), 12), STEEL, plane="strain", order=order)
    problem.fix("bottom")
    problem.foundation("left", 90)
    problem.pressure("top", P)
    problem.temperature(lambda x, y: x * y)
    free = np.flatnonzero((problem.nodes[:, 1] > 0).repeat(2))
    u = np.zeros(problem.nodes.size)
    u[free] = np.linalg.solve(problem.stiffness().toarray()[np.ix_(free, free)], problem.load_vector()[free])
    ours, theirs = problem.solve(), problem.solution_from(u)
    u[:] = 0
    for field in "displacement", "reactions", "nodal_stress", "error_estimate":
        assert relative(getattr(theirs, field), getattr(ours, field)) < 1e-9
    with pytest.warns(fv.ModelWarning, match="differs by 0.3 from what the supports prescribe"):
        problem.solution_from(u + 0.3)
    with pytest.raises(fv.ModelError, match=r"the displacement at problem\.nodes"):
        problem.solution_from(u[:-2])


def test_the_mass_needs_a_density():
    with pytest.raises(fv.ModelError, match="the mass needs the density"):
        fv.Problem(quads(Rectangle(0, 0, 1, 1), 2, 2), fv.Isotropic(730, 0.27), plane="stress").mass()


def test_the_rest_of_a_mesh():
    def counts(mesh):
        return {name: len(cells) for name, cells in mesh.regions.items()}

    one = quads(Rectangle(0, 0, 5, 1), 5, 2).with_regions(a=lambda x, y: x < 1)
    assert counts(one) == {"a": 2, "rest": 8}
    assert counts(one.with_regions(b=lambda x, y: x > 3)) == {"a": 2, "b": 4, "rest": 4}
    assert counts(one.with_regions(b="rest")) == {"a": 2, "b": 8}
    assert counts(one.with_regions(rest=[9]).with_regions(b=[9])) == {"a": 2, "b": 1, "rest": 1}
    meshed = voronoi(Rectangle(0, 0, 5, 1).with_regions(a=Circle(1, 0.5, 0.3)), 30)
    assert counts(meshed.with_regions(probe=lambda x, y: x > 3))["rest"] == counts(meshed)["rest"]


def test_a_line_may_begin_in_the_hollow_of_a_curved_wall():
    """It crosses the chord of an edge before it reaches the curve."""
    section = (Circle(0, 0, 240) - Circle(0, 0, 200, name="bore")) & Rectangle(0, 0, 300, 300)
    problem = fv.Problem(voronoi(section, 40), fv.Isotropic(2e5, 0.3), plane="axisymmetric", order=3)
    problem.roller("bottom")
    problem.pressure("bore", 10)
    solution = problem.solve()
    for angle in np.radians([3, 9, 45, 70]):
        line = solution.along(np.outer([190, 250], [np.cos(angle), np.sin(angle)]))
        hoop = line.linearized("stress_hoop", about=(0, 0)).membrane
        assert hoop == pytest.approx(10 * 200**2 / (240**2 - 200**2), rel=0.001)


@pytest.mark.parametrize("order", [1, 2])
def test_the_more_stressed_side_of_an_interface_counts_the_stress_along_z(order):
    mesh = voronoi(
        Rectangle(0, 0, 2, 1).with_regions(inner=Rectangle(0, 0, 1, 1)).with_curves(seam=[(1, 0), (1, 1)]), 30
    )
    problem = fv.Problem(mesh, fv.Isotropic(1000, 0.3), plane="strain", order=order)
    for side in "left", "bottom", "top":
        problem.roller(side)
    problem.initial_stress((0, 7, 0, 0), "inner")
    problem.initial_stress((0, 0, 0, 11), "rest")
    solution = problem.solve()
    assert solution.along("seam")["von_mises"] == pytest.approx(11)
    assert solution.nodal_stress_zz[mesh.nearest_point(1, 0)] == pytest.approx(11)
    with pytest.raises(fv.ModelError, match="field"):
        solution.along("seam")[["ux", "uy"]]
