"""Without a warning, a solve to a tolerance has its peaks within two tolerances."""

import json
import warnings

import numpy as np
import pytest
from helpers import ROOT, SQUARE

import fastvem as fv
from benchmarks.parts import PLANE_FAMILIES, RING_FAMILIES, family_of
from benchmarks.tolerance_job import trial
from fastvem.meshing import Circle, Ellipse, Polygon, Rectangle, quads, voronoi

STEEL = fv.Isotropic(730, 0.27, expansion=2e-4)
MU, LAMBDA = 730 / 2.54, 730 * 0.27 / (1.27 * 0.46)


def on_rollers(mesh, material=STEEL, *, plane="stress", **options):
    problem = fv.Problem(mesh, material, plane=plane, **options)
    problem.roller("left")
    problem.roller("bottom")
    return problem


def pulled(*arguments, **options):
    problem = on_rollers(*arguments, **options)
    problem.traction("right", (1.7, 0))
    return problem


def stored_trials(family):
    suite = "tolerance" if family in PLANE_FAMILIES else "axisymmetric_tolerance"
    trials = json.loads((ROOT / "bench_results" / f"{suite}.json").read_text())["results"]["fastvem"]["trials"]
    own = {int(seed): each for seed, each in trials.items() if family_of(int(seed)) == family}
    return sorted(own.items(), key=lambda item: item[1]["dofs"])


@pytest.mark.parametrize("rank", [1, pytest.param(6, marks=pytest.mark.slow), pytest.param(12, marks=pytest.mark.slow)])
@pytest.mark.parametrize("family", [*PLANE_FAMILIES, *RING_FAMILIES])
@pytest.mark.slow
def test_a_sample_of_the_seeded_parts_against_ngsolve(family, rank):
    seed, stored = stored_trials(family)[rank]
    found = trial(seed, stored["values"])
    assert found["worst"] < 2
    assert found["warning"] == ""


@pytest.mark.parametrize(("order", "tolerance"), [(1, 0.05), (2, 0.05)])
def test_a_pressure_in_a_small_hole_has_no_steps_that_would_hide_its_peak(order, tolerance):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fv.MeshWarning)
        mesh = voronoi(Rectangle(-9, -9, 9, 9) - Ellipse(0, 0, 0.32, 0.16, name="hole"), 100)
    problem = on_rollers(mesh, order=order)
    problem.pressure("hole", 1.7)
    assert problem.solve(tolerance=tolerance).peak("principal_1").value == pytest.approx(
        3 * 1.7, rel=tolerance
    )  # Inglis


@pytest.mark.parametrize("tolerance", [0.002, 0.0016])
def test_one_solve_does_not_settle_a_peak(tolerance):
    problem = pulled(voronoi(Rectangle(0, 0, 5, 1) - Circle(0, 0, 0.5954773869346733)), fv.Isotropic(730, 0.3), order=3)
    solution = problem.solve(tolerance=tolerance)
    assert solution.history[0].relative_error < tolerance
    assert solution.peak().value == pytest.approx(1.7 * 5.2631, rel=2 * tolerance)  # NGSolve at order 6
    assert solution.peak_error() < tolerance
    first = problem.solve()
    assert 2 * first.peak_error() > first.peak().value / (1.7 * 5.2631) - 1 > 0.01


def test_a_step_that_hardly_moves_the_peak_does_not_settle_it():
    E1, E2, nu, G, angle = 140, 10, 0.3, 5, 60
    t, k = np.linspace(0, np.pi, 20001), np.sqrt(E1 / E2)  # Lekhnitskii's hoop stress
    n, s, c = np.sqrt(2 * (k - nu) + E1 / G), np.sin(t), np.cos(t)
    S, C = np.sin(np.radians(angle)), np.cos(np.radians(angle))
    hoop = (
        (-C * C + (k + n) * S * S) * k * c * c + ((1 + n) * C * C - k * S * S) * s * s - n * (1 + k + n) * S * C * s * c
    )
    hoop /= s**4 + (E1 / G - 2 * nu) * (s * c) ** 2 + k * k * c**4
    mesh = voronoi(Rectangle(-300, -300, 300, 300) - Circle(0, 0, 1))
    problem = fv.Problem(mesh, fv.Orthotropic(E1, E2, nu, G, angle), plane="stress", order=3)
    problem.fix([mesh.nearest_point(-300, -300)])
    problem.fix([mesh.nearest_point(300, -300)], uy=0)
    for side in "left", "right":
        problem.boundary_stress(side, (1.7, 0, 0))
    solution = problem.solve(tolerance=0.01)
    found = [solution.peak(field).value for field in ("principal_1", "principal_2")]
    assert found == pytest.approx([1.7 * hoop.max(), 1.7 * hoop.min()], abs=0.02 * 1.7 * np.abs(hoop).max())


def test_a_material_without_the_stress_across_the_plane_has_its_peak_resolved():
    material = fv.Anisotropic([[LAMBDA + 2 * MU, LAMBDA, 0], [LAMBDA, LAMBDA + 2 * MU, 0], [0, 0, MU]])
    problem = pulled(voronoi(Rectangle(0, 0, 50, 50) - Circle(0, 0, 1), 200), material, plane="strain", order=3)
    assert problem.solve(tolerance=0.01).peak("stress_xx").value == pytest.approx(3 * 1.7, rel=0.02)
    with pytest.raises(fv.ModelError, match="row zz"):
        problem.watch()


@pytest.mark.parametrize(("order", "tolerance"), [(1, 0.02), (3, 0.002)])
def test_uniform_heat_in_plane_strain_hides_no_error(order, tolerance):
    mesh = voronoi(Circle(0, 0, 10) & (Rectangle(0, 0, 11, 11) - Circle(0, 0, 1, name="bore")), 40)
    problem = on_rollers(mesh, plane="strain", order=order)
    problem.pressure("bore", 1.7)
    cold = problem.solve().relative_error
    problem.temperature(9000)
    assert problem.solve().relative_error == pytest.approx(cold, rel=1e-6)
    hoop = problem.solve(tolerance=tolerance).peak("principal_1").value
    assert hoop == pytest.approx(1.7 * 101 / 99, rel=2 * tolerance)


@pytest.mark.parametrize("solver", ["cholesky", "multigrid"])
@pytest.mark.parametrize("order", [1, 3])
def test_free_expansion_in_plane_strain_needs_no_step(order, solver):
    problem = on_rollers(voronoi(Rectangle(0, 0, 5, 2) - Circle(2, 1, 0.4), 300), plane="strain", order=order)
    problem.temperature(50)
    solution = problem.solve(solver, tolerance=0.01)
    assert (len(solution.history), solution.peak_error()) == (1, 0)
    assert solution.peak().value == pytest.approx(730 * 2e-4 * 50)


@pytest.mark.parametrize("order", [1, 3])
def test_the_peak_beside_a_heated_region_is_that_of_its_own_side(order):
    """Eshelby: round a hot disc in a wide plate, the hoop stress jumps from −E α ΔT / 2 to as much tension."""
    problem = on_rollers(voronoi(Rectangle(0, 0, 40, 40).with_regions(hot=Circle(0, 0, 1))), order=order)
    problem.temperature(90, "hot")
    problem.watch("principal_1", "hot")
    solution, half = problem.solve(tolerance=0.03 / order**2), 730 * 2e-4 * 90 / 2
    found = [solution.peak("principal_1", where).value for where in (None, "hot")]
    assert found == pytest.approx([half, -half], rel=0.06 / order**2)


def test_a_layer_between_two_supports_shows_its_error():
    """The forces are NGSolve's at order 6, on a mesh graded at the corners."""
    for mesh in quads(Rectangle(0, 0, 4, 1), 4, 1), fv.meshing.triangles(Rectangle(0, 0, 4, 1), 4, 1):
        problem = fv.Problem(mesh, fv.Isotropic(3, 0.45), plane="strain")
        problem.fix("bottom")
        problem.rigid("top", ux=0, uy=-0.01, rotation=0)
        assert problem.solve().relative_error > 0.2
        assert problem.solve(tolerance=0.04).reaction("top").fy == pytest.approx(-0.3108, rel=0.01)


def test_a_layer_between_two_supports_and_two_rollers_has_none():
    problem = fv.Problem(quads(Rectangle(0, 0, 4, 1), 4, 1), STEEL, plane="strain")
    problem.fix("bottom")
    problem.fix("top", ux=0, uy=-0.01)
    problem.roller("left")
    problem.roller("right")
    assert problem.solve().relative_error == 0


@pytest.mark.parametrize("order", [pytest.param(1, marks=pytest.mark.slow), 3])
def test_a_narrow_dent_in_a_prescribed_displacement_is_followed(order):
    """On a half plane with ν = 0, a normal displacement of wave number k takes the pressure E k u / 2."""
    problem = on_rollers(voronoi(Rectangle(-1, 0, 1, 1)), fv.Isotropic(730, 0), order=order)
    problem.fix("top", uy=lambda x, y: -0.4 - 0.003 * np.exp(-((x / 0.01) ** 2)))
    solution = problem.solve(tolerance=0.01)
    assert solution.displacement_at([(0, 1)])[0, 1] == pytest.approx(-0.403, abs=3e-5)
    assert solution.peak("principal_2").value == pytest.approx(-730 * (0.4 + 0.3 / np.sqrt(np.pi)), rel=0.02)


@pytest.mark.parametrize("order", [1, 3])
def test_a_function_for_the_stiffness_is_evaluated_on_each_mesh(order):
    problem = on_rollers(voronoi(SQUARE, 30), order=order)
    problem.scale_stiffness(lambda x, y: 8**x)
    problem.fix("top", uy=0.003)
    # Order 1 takes one value in each cell, while higher orders integrate the function.
    first_error = problem.solve().relative_error
    assert first_error > 0.08 if order == 1 else first_error < 1e-5
    solution = problem.solve(tolerance=0.03)
    assert solution.peak().value == pytest.approx(8 * 730 * 0.003, rel=0.06)
    assert solution.reaction("top").fy == pytest.approx(7 / np.log(8) * 730 * 0.003, rel=0.003)


def test_stiffness_factors_that_are_doubtful_or_impossible():
    problem = pulled(quads(SQUARE, 12, 2), order=2)
    with pytest.raises(fv.ModelError, match=r"must be positive, but is -0.45.* at \(0.958"):
        problem.scale_stiffness(lambda x, y: 0.5 - x)
    problem.scale_stiffness(1 + problem.mesh.centroids[:, 0])
    with pytest.warns(fv.FastVEMWarning, match="stiffness factor that is an array .* keeps its steps"):
        problem.solve(tolerance=0.2)


@pytest.mark.parametrize("tolerance", [None, 1e-4])
@pytest.mark.parametrize("order", [1, 3])
@pytest.mark.parametrize("is_function", [False, True])
def test_a_small_step_in_stiffness_is_not_smoothed_away(is_function, order, tolerance):
    problem = on_rollers(quads(Rectangle(0, 0, 4, 1), 8, 4), order=order)

    def layers(x, y):
        return np.where(y < 0.5, 1.2, 1)

    problem.scale_stiffness(layers if is_function else layers(*problem.mesh.centroids.T))
    problem.fix("right", ux=0.012)
    solution = problem.solve(tolerance=tolerance)
    assert [solution.peak().value, solution.peak(least=True).value] == pytest.approx([1.2 * 2.19, 2.19])


@pytest.mark.parametrize("partial", [False, pytest.param(True, marks=pytest.mark.slow)])
@pytest.mark.parametrize("order", [2, 4])
def test_the_overshoot_at_the_end_of_a_pressure_is_no_peak(order, partial):
    """Flamant: under a strip load p that subtends the angle α, the principal stresses are −p (α ± sin α) / π."""

    def exact(x, y):
        left, right = np.arctan2(x + 0.37, -y), np.arctan2(x - 0.37, -y)
        mean, swing = left - right, np.sin(left - right)
        turn = left + right
        return (
            -1.7 / np.pi * np.array([mean - swing * np.cos(turn), mean + swing * np.cos(turn), -swing * np.sin(turn)])
        )

    block = Polygon([(0, -2), (2, -2), (2, 0), (0, 0)], sides=["far", "far", "top", "left"])
    mesh = voronoi(block if partial else block.with_curves(pad=[(0, 0), (0.37, 0)]), 60)
    problem = fv.Problem(mesh, STEEL, plane="stress", order=order)
    problem.roller("left")
    problem.fix([mesh.nearest_point(0, -2)], uy=0)
    problem.boundary_stress("far", exact)
    problem.pressure((lambda x, y: (y == 0) & (x < 0.37)) if partial else "pad", 1.7, partial=partial)
    solution = problem.solve(tolerance=0.005)
    found = [solution.peak(field).value for field in ("von_mises", "principal_1", "principal_2")]
    angles = np.linspace(0, np.pi, 1000)
    assert found == pytest.approx([1.7 * np.hypot(angles, 3**0.5 * np.sin(angles)).max() / np.pi, 0, -1.7], abs=0.017)


def with_two_holes(order=3):
    """The small hole feels the plate's own stress, and the large one is pressed on."""
    plate = Rectangle(0, 0, 60, 60) - Circle(0, 0, 0.4, name="small") - Circle(50, 50, 1, name="large")
    problem = pulled(voronoi(plate, 150, size="auto"), order=order)
    problem.pressure("large", 9)
    return problem


@pytest.mark.parametrize("kind", ["name", "function", "mask", "indices"])
@pytest.mark.slow
def test_a_watched_peak_is_resolved_below_a_higher_one(kind):
    problem = with_two_holes()
    mask = np.hypot(*problem.mesh.points.T) < 0.41
    where = {"name": "small", "function": lambda x, y: x + y < 9, "mask": mask, "indices": np.flatnonzero(mask)}[kind]
    problem.watch("principal_2", where)
    problem.watch(where=where)
    solution = problem.solve(tolerance=0.004)
    assert solution.peak().x > 48
    assert solution.peak(where=where) == pytest.approx((3 * 1.7, 0, 0.4), abs=0.04)
    assert solution.peak("principal_2", where) == pytest.approx((-1.7, 0.4, 0), abs=0.04)
    assert solution.peak_error(where=where) < 0.004


def test_a_peak_that_was_not_watched_is_warned_of():
    solution = with_two_holes(2).solve(tolerance=0.01)
    with pytest.warns(fv.FastVEMWarning, match=r"not refined for it.*problem.watch\('von_mises'\)"):
        solution.peak(where="small")


def test_a_watch_on_a_singular_point_is_warned_of():
    problem = fv.Problem(voronoi(Rectangle(0, 0, 3, 1), 40), STEEL, plane="stress", order=2)
    problem.fix("left")
    problem.traction("right", (1.7, 0.4))
    problem.watch("stress_xx", "bottom")
    with pytest.warns(fv.FastVEMWarning, match=r"stress_xx on 'bottom' sits at a singular point"):
        assert problem.solve(tolerance=0.01).peak_error("stress_xx", "bottom") == np.inf


def test_bad_watches():
    problem, limit = pulled(quads(SQUARE, 3, 3)), 0.5
    for arguments, message in (["mises"], "did you mean"), (["ux", "tpo"], "did you mean 'top'"):
        with pytest.raises(fv.ModelError, match=message):
            problem.watch(*arguments)
    with pytest.raises(fv.ModelError, match="selects no point"):
        problem.watch(where=lambda x, y: x > 2)
    problem.watch(where=lambda x, y: x > limit)
    problem.pressure("top", lambda x, y: x**2)
    limit = 0.1
    with pytest.raises(fv.ModelError, match="no longer gives"):
        problem.solve(tolerance=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("cells", [200, 1500])
@pytest.mark.parametrize(("gap", "expected"), [(3e-3, 46.06), (1e-3, 82.1), (1e-4, 267.4)])
def test_a_thin_ligament_is_found_from_a_coarse_mesh(gap, expected, cells):
    """The peaks are those on the automatic mesh, which resolves the gap from the start."""
    mesh = voronoi(Rectangle(0, 0, 4, 2) - Circle(2, 0.3 + gap, 0.3), cells)
    problem = fv.Problem(mesh, fv.Isotropic(1000, 0.3), plane="stress", order=3)
    problem.fix("left")
    problem.traction("right", (1, 0))
    assert problem.solve(tolerance=0.01).peak().value == pytest.approx(expected, rel=0.02)


def test_a_foundation_on_a_polygon_keeps_its_normals_on_finer_meshes():
    """Radial springs on a hole that the mesh knows only by its points hold no torque, and equal a pressure."""
    ring = voronoi(Circle(0, 0, 2, name="rim") - Circle(0, 0, 1, name="bore"), 60)
    mesh = fv.Mesh.from_offsets(ring.points, ring.offsets, ring.connectivity, boundaries=ring.boundaries)
    problem = fv.Problem(mesh, STEEL, plane="stress", order=2)
    problem.foundation("bore", 900)
    problem.fix("rim", lambda x, y: -0.01 * y, lambda x, y: 0.01 * x)
    problem.pressure("bore", 1e-3)
    with pytest.warns(fv.FastVEMWarning, match="stand for a curve|not met"):
        solution = problem.solve(tolerance=0.01, max_unknowns=6000)
    assert solution.mesh.n_cells > 2 * mesh.n_cells
    assert abs(solution.reaction("bore").moment) < 1e-4 * 900 * 0.01 * 2 * np.pi


def kirsch(x, y):
    z = x + 1j * y
    mean, deviator = 0.5 - (1 / z**2).real, 0.5 - (1 / z**2 - 3 / z**4 + 2 * z.conj() / z**3).conj() / 2
    return 1.7 * np.array([mean + deviator.real, mean - deviator.real, deviator.imag])


@pytest.mark.parametrize("order", [1, 3])
def test_the_corner_of_a_watched_area_is_found_inside_a_cell(order):
    problem, tolerance = on_rollers(voronoi(Rectangle(0, 0, 5, 5) - Circle(0, 0, 1), 40), order=order), 0.02 / order**2
    for side in "right", "top":
        problem.boundary_stress(side, kirsch)

    def box(x, y):
        return (x >= 0.3) & (y >= 1.1)

    problem.watch("stress_xx", box)
    with pytest.warns(fv.FastVEMWarning, match=r"selects the point \(5, 5\) and nothing round it"):
        problem.watch(where=lambda x, y: np.isclose(x, y))
    peak = problem.solve(tolerance=tolerance).peak("stress_xx", box)
    assert peak == pytest.approx((kirsch(np.array(0.3), np.array(1.1))[0], 0.3, 1.1), rel=2 * tolerance)


def test_a_watch_may_come_close_to_a_singular_point():
    def clear(x, y):
        return x > 0.02

    def peak(cells, order, tolerance):
        problem = fv.Problem(voronoi(Rectangle(0, 0, 3, 1), cells), STEEL, plane="stress", order=order)
        problem.fix("left")
        problem.traction("right", (1.7, 0.4))
        problem.watch(where=clear)
        return problem.solve(tolerance=tolerance).peak(where=clear).value

    assert peak(12, 2, 0.02) == pytest.approx(peak(None, 4, 0.001), rel=0.04)


def test_a_watch_in_a_far_softer_region_is_measured_on_its_own():
    """Between stiff parts the two moduli only scale the soft part's stress."""

    def peak(softness, cells):
        plate = (Rectangle(0, 0, 10, 4) - Circle(7, 2, 0.3)).with_regions(soft=Circle(7, 2, 1))
        problem = pulled(voronoi(plate, cells), {"soft": fv.Isotropic(730 * softness, 0.3), "rest": STEEL}, order=4)
        problem.watch(where="soft")
        return problem.solve(tolerance=0.01).peak(where="soft").value / softness

    assert peak(1e-6, 100) == pytest.approx(peak(1e-3, None), rel=0.02)


def test_a_thin_skin_of_temperature_is_seen():
    problem = on_rollers(quads(Rectangle(0, 0, 0.25, 1), 1, 2), order=3)
    problem.roller("right")
    problem.temperature(lambda x, y: -90 - 90 * np.exp((y - 1) / 0.003))
    assert problem.solve(tolerance=0.02).peak().value == pytest.approx(730 * 2e-4 * 180, rel=0.04)


def test_cells_of_equal_error_are_all_cut():
    problem = on_rollers(quads(Rectangle(0, 0, 2, 1), 4, 2), order=3)
    problem.scale_stiffness(lambda x, y: 1 + (2 * y - 1) ** 2)
    problem.fix("right", ux=0.006)
    assert problem.solve(tolerance=0.04).peak().value == pytest.approx(2 * 730 * 0.003, rel=0.08)


def test_a_prescribed_displacement_has_its_exact_peak():
    problem = fv.Problem(voronoi(Rectangle(0, 0, 3, 1), 20), STEEL, plane="stress", order=3)
    problem.fix("left")
    problem.traction("right", (1.7, 0.4))
    assert problem.solve().peak("displacement", "left").value == 0
