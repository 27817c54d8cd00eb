import numpy as np
import pytest
from helpers import relative
from materials.reference_laws import (
    BLOCK,
    EYE,
    METAL,
    NU,
    PLANES,
    RUBBER,
    WIDTH,
    YIELD,
    E,
    Hookean,
    block,
    deform,
    turn,
)

import fastvem as fv
from fastvem.meshing import Circle, Rectangle, voronoi
from fastvem.verification._plasticity import quarter_ring

PLATE = Rectangle(0, 0, 4, 3) - Circle(0, 0, 1, name="hole")


def von_mises(xx, yy, xy, zz):
    return np.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * xy**2)


def stretched_plate(material, plane, order, factors=(1,)):
    problem = block(material, plane, voronoi(PLATE, 60 // order), order=order)
    problem.fix("top", uy=0.013)
    return problem.solve(factors=factors, path_tolerance=None)


@pytest.mark.parametrize("plane", PLANES)
@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_no_reported_stress_is_outside_the_yield_surface(plane, order, tmp_path):
    points = np.random.default_rng(order).uniform(0, (4, 3), (400, 2))
    for solution in stretched_plate(METAL, plane, order, [1, -0.7]).increments:
        solution.write(tmp_path / "plate.vtu")
        written = fv.read_mesh(tmp_path / "plate.vtu")
        greatest = {
            "cells": solution.von_mises,
            "points": solution.nodal_von_mises,
            "their components": von_mises(*solution.nodal_stress.T, solution.nodal_stress_zz),
            "probes": von_mises(*solution.stress_at(points).T, solution.stress_zz_at(points)),
            "peak": solution.peak().value,
            "peak on the hole": solution.peak(where="hole").value,
            "hole": solution.along("hole")["von_mises"],
            "line": solution.along([(1, 0.1), (4, 2.5)])["von_mises"],
            "Tresca": solution.peak("tresca").value * 3**0.5 / 2,
            "written points": written.point_data["nodal_von_mises"],
            "written cells": written.cell_data["von_mises"],
        }
        assert [name for name, each in greatest.items() if not np.nanmax(each) <= YIELD * (1 + 1e-8)] == []
        assert solution.peak().value == pytest.approx(YIELD, rel=1e-6)
        assert np.nanmin(solution.plastic_strain_at(points)) >= 0
        assert solution.nodal_plastic_strain.min() >= 0


@pytest.mark.parametrize("order", [1, 3])
def test_the_yield_surface_of_each_point_is_hardened_and_graded(order):
    solution = stretched_plate(fv.ElastoPlastic(E, NU, lambda x, y: 200 + 20 * x, 3100), "strain", order)
    hole = solution.along("hole")
    # Order 1 has the yield stress of each cell's centroid.
    x = hole["x"] + (0.5 if order == 1 else 0)
    assert (hole["von_mises"] <= (200 + 20 * x + 3100 * hole["plastic_strain"]) * (1 + 1e-8)).all()
    assert hole["von_mises"].max() > 240


def test_the_plastic_strain_of_a_sphere():
    """With the plastic radius c it is 2 σ_y (1 − ν) (c³ / r³ − 1) / E."""
    problem = block(METAL, "axisymmetric", quarter_ring(1, 2, 80), order=3)
    problem.pressure("bore", 2 * YIELD * (np.log(1.5) + (1 - 0.75**3) / 3))
    solution = problem.solve()
    r = np.array([1.001, 1.2, 1.8])
    expected = 2 * YIELD * (1 - NU) / E * (1.5**3 / r**3 - 1).clip(0)
    assert relative(solution.plastic_strain_at(np.outer(r, [0.6, 0.8])), expected) < 0.01
    peak = solution.peak("plastic_strain")
    assert [peak.value, np.hypot(peak.x, peak.y)] == pytest.approx([expected[0], 1], rel=0.02)


def test_polar_stresses_and_profiles_are_in_the_deformed_axes():
    problem = fv.Problem(quarter_ring(1, 2, 30), RUBBER, plane="strain", order=3)
    F = turn(0.7) @ np.diag([1.1, 0.93, 1])
    deform(problem, F - EYE)
    solution = problem.solve()
    greater, lesser = solution.principal_stress[0]
    bottom = solution.along("bottom", about=(0, 0))
    assert relative(bottom["stress_along"], greater) < 1e-6
    assert relative(bottom["stress_hoop"], lesser) < 1e-6
    point = problem.mesh.nearest_point(0, 2)
    assert solution.nodal_polar_stress((0, 0))[point] == pytest.approx([lesser, greater], rel=1e-6)


def test_a_curve_has_every_step_and_is_written_and_drawn(tmp_path):
    problem = block(fv.ElastoPlastic(E, NU, YIELD, 3100), thickness=0.4, order=2)
    problem.traction("right", (300, 0))
    solution = problem.solve(factors=[0.5, 0.9, 1])
    curve = solution.curve("right")
    stress = 300 * curve["factor"]
    assert curve["step"].tolist() == list(range(solution.statistics["steps"] + 1))
    assert curve["ux"] == pytest.approx(WIDTH * (stress / E + (stress - YIELD).clip(0) / 3100), rel=1e-6)
    assert curve["fx"] == pytest.approx(0.36 * stress)
    assert solution.curve("left")["fx"] == pytest.approx(-0.36 * stress)
    assert solution.increments[0].curve("right")["factor"][-1] == 0.5
    curve.write(tmp_path / "curve.csv")
    assert "step,factor,ux,uy,fx,fy" in (tmp_path / "curve.csv").read_text()
    ax = curve.plot(path=tmp_path / "curve.png")
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("displacement along x", "force along x")
    with pytest.raises(fv.ModelError, match="rotation"):
        curve["rotation"]


def test_a_large_model_keeps_its_curves_on_the_boundary(monkeypatch):
    monkeypatch.setattr("fastvem.results._load_curve._MOST_KEPT_NODES", 5)
    problem = block(METAL)
    problem.traction("right", (100, 0))
    solution = problem.solve(factors=[1, 2])
    assert solution.curve("right")["ux"][-1] == pytest.approx(200 / E * WIDTH)
    with pytest.raises(fv.ModelError, match="choose a boundary"):
        solution.curve([BLOCK.nearest_point(0.6, 0.45)])


@pytest.mark.parametrize(
    ("material", "word"), [(METAL, "plasticity"), (RUBBER, "large strain"), (Hookean(), "a UserMaterial")]
)
def test_results_without_a_meaning_are_refused_by_name(material, word):
    problem = block(material)
    problem.pressure("top", 0.1)
    solution = problem.solve()
    for use in (
        lambda: solution + solution,
        lambda: solution - solution,
        lambda: 2 * solution,
        solution.stress_intensity,
        lambda: solution.errors((0, 0), (0, 0, 0)),
    ):
        with pytest.raises(fv.ModelError, match=f"no meaning with {word}"):
            use()


def test_fields_that_the_material_lacks_are_refused():
    problem = block(RUBBER)
    problem.pressure("top", 0.1)
    solution = problem.solve()
    line = solution.along([(0, 0.4), (WIDTH, 0.4)])
    for use, message in [
        (lambda: solution.plastic_strain, "needs an ElastoPlastic"),
        (lambda: solution.peak("plastic_strain"), "needs an ElastoPlastic"),
        (lambda: solution.plastic_strain_at([0.5, 0.5]), "needs an ElastoPlastic"),
        (lambda: solution.state_variables, "needs a UserMaterial"),
        (line.linearized, "not supported with large strain"),
        (line.resultant, "not supported with large strain"),
    ]:
        with pytest.raises(fv.ModelError, match=message):
            use()


@pytest.mark.parametrize("plane", PLANES)
def test_kinematic_hardening_moves_the_surface_that_limits_recovered_stresses(plane):
    solution = stretched_plate(fv.ElastoPlastic(E, NU, YIELD, kinematic=4700), plane, 2)
    hole = solution.along("hole")
    assert (hole["von_mises"] <= (YIELD + 4700 * hole["plastic_strain"]) * 1.001).all()
    assert hole["von_mises"].max() > YIELD + 0.9 * 4700 * hole["plastic_strain"].max()


def test_the_displacement_of_a_curve_is_weighted_by_the_thickness():
    mesh = fv.meshing.quads(Rectangle(0, 0, 4, 1), 4, 2).with_regions(thick=lambda x, y: y > 0.5)
    problem = fv.Problem(mesh, fv.Isotropic(E, NU), plane="stress", thickness={"rest": 2, "thick": 7}, order=2)
    problem.fix("left")
    problem.fix("right", ux=lambda x, y: 0.004 * y)
    assert problem.solve().curve("right")["ux"][-1] == pytest.approx(0.004 * (2 * 0.25 + 7 * 0.75) / 9)


def test_the_curve_of_the_axis_has_no_radial_force():
    mesh = fv.meshing.quads(Rectangle(0, 0, 4, 1), 8, 2)
    problem = fv.Problem(mesh, fv.ElastoPlastic(2e5, 0.3, 1e4), plane="axisymmetric")
    problem.fix("bottom")
    problem.pressure("top", lambda x, y: 10 - 2 * x)
    problem.pressure("right", 50)
    assert problem.solve().curve("left")["fx"][-1] == 0
