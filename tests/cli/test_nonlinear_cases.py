"""Plasticity, large strain and load paths from case files, and their summaries."""

import csv
import json
import shutil
import signal

import numpy as np
import pytest
from helpers import EXAMPLES
from scipy.optimize import brentq

import fastvem as fv
from fastvem.analysis.nonlinear._analysis import Run
from fastvem.cli._main import main

STEEL = "E = 2e5, nu = 0.3, yield_stress = 200"
HARDENING = STEEL + ", hardening = 1e4"
ELASTIC = "E = 2e5, nu = 0.3"
RUBBER = "mu = 2, bulk = 2e3"
CURVE = 'curve = { where = "right", output = "c.csv" }\n'


def pull(stress):
    return f'traction = {{ where = "right", value = [{stress}, 0] }}\n'


def cases(**stresses):
    return "".join(f'[[load_case]]\nname = "{name}"\n{pull(stress)}' for name, stress in stresses.items())


def columns(path):
    rows = list(csv.DictReader(path.read_text().splitlines()))
    return {key: np.array([float(row[key]) for row in rows]) for key in rows[0] if key != "name"}


@pytest.fixture
def run(tmp_path, capsys):
    """On a bar of 4 by 1, on two rollers. Returns what is printed, or else the status and the error."""
    fv.meshing.quads(fv.meshing.Rectangle(0, 0, 4, 1), 4, 2).write(tmp_path / "bar.npz")

    def run(material, text, *flags, command="solve", has_rollers=True):
        head = 'mesh = "bar.npz"\nplane = "stress"\n' + f"material = {{ {material} }}\n" * (material is not None)
        head += 'roller = [{ where = "left" }, { where = "bottom" }]\n' * has_rollers
        (tmp_path / "case.toml").write_text(head + text)
        status = main([command, str(tmp_path / "case.toml"), *map(str, flags)])
        printed = capsys.readouterr()
        return (status, printed.err) if status else json.loads(printed.out) if "--json" in flags else printed.out

    return run


@pytest.fixture
def written(tmp_path):
    return lambda: {path.name for path in tmp_path.iterdir()} - {"bar.npz", "case.toml"}


@pytest.mark.parametrize(
    "hardening",
    [
        'hardening = "H"',
        'hardening = "H + 0 * x"',
        'hardening = [[0.001, 210], [0.01, "200 + H / 100"]]',
        'hardening = 4e3, kinematic = "0.6 * H"',
    ],
)
def test_a_bar_is_loaded_and_unloaded(run, tmp_path, hardening):
    text = 'parameters.H = 1e4\nfactors = ["1 / 2", 1, 0]\npath_tolerance = false\n' + pull(250) + CURVE
    summary = run(f"{STEEL}, {hardening}", text, "--json")
    assert (summary["factor"], summary["yielded_share"], summary["nonlinearity"]) == (0, 1, "plasticity")
    assert summary["peak_plastic_strain"]["value"] == pytest.approx(0.005)
    assert [each["peak"]["value"] for each in summary["increments"]] == pytest.approx([125, 250, 0], abs=1e-4)
    curve = columns(tmp_path / "c.csv")
    assert curve["fx"] == pytest.approx(250 * curve["factor"])
    assert curve["ux"][-1] == pytest.approx(4 * 0.005)


def test_the_text_of_an_unloaded_bar(run, written):
    curve = 'curve = { where = "right", plot = "c.png", x = "ux", y = "factor" }\n'
    text = run(HARDENING, 'factors = [1, 0]\noutput = "r.pvd"\n' + pull(250) + curve)
    assert text.startswith("load factor       0\npeak von Mises    0 at")
    assert "plastic strain    up to 0.005 at" in text
    assert "cells with 100 % of the volume" in text
    assert "factor  steps  iterations  displacement  von Mises  plastic strain  yielded" in text
    assert "too coarse" not in text
    assert written() == {"r.pvd", "r_0001.vtu", "r_0002.vtu", "c.png"}


def test_the_yielded_share_is_of_the_volume(run):
    text = 'thickness = "where(x < 1, 1, 3)"\nfix = { where = "right", ux = 0.01 }'
    summary = run('E = 2e5, nu = 0, yield_stress = "where(x < 1, 200, 1e4)"', text, "--json")
    assert summary["yielded_share"] == pytest.approx(0.1)


def test_a_long_table_of_a_linear_model_is_cut_short(run):
    text = run(ELASTIC, f"factors = {list(range(1, 31))}\n" + pull(2))
    assert text.startswith("load factor       30\npeak von Mises    60 at")
    assert "these are 12 of 30" in text
    assert "Newton" not in text
    assert "load factor" not in run(ELASTIC, pull(2))


@pytest.mark.parametrize(
    ("material", "slope_1", "slope_2"),
    [
        ("mu = 2", 1, 0),
        ("c10 = 0.7, c01 = 0.2", 0.7, 0.2),
        ("c10 = 1, c20 = -0.05, c30 = 0.01", 1 - 0.1 * 2 + 0.03 * 2**2, 0),
    ],
)
def test_rubber_is_stretched_to_twice_its_length(run, material, slope_1, slope_2):
    summary = run(material + ", bulk = 1e5", 'fix = { where = "right", ux = 4 }', "--json")
    assert summary["peak"]["value"] == pytest.approx(2 * (2**2 - 1 / 2) * (slope_1 + slope_2 / 2), rel=1e-3)
    assert (summary["max_strain"], summary["is_deformation_too_large"]) == (pytest.approx(np.log(2)), False)


def test_what_is_said_of_large_deformations(run):
    moved = 'factors = [1, 0]\nfix = { where = "right", ux = 0.4 }\n'
    assert "strains reach 10 % and rotations" in run(ELASTIC, moved)
    assert "or set large_strain" in run(ELASTIC, moved)
    plastic = run(STEEL, moved)
    assert "too large for a material law of small strain" in plastic
    assert "large_strain" not in plastic
    large = run(ELASTIC, moved + "large_strain = true")
    assert "too large" not in large
    assert "too coarse" not in large
    assert "max displacement  0\n" in large


def test_a_sequence_has_one_series_one_curve_and_an_envelope(run, tmp_path, written):
    text = 'sequence = true\nenvelope = true\noutput = "r.pvd"\n' + CURVE + cases(load=250, release=0)
    summary = run(HARDENING, text, "--json")
    assert summary["load_cases"]["release"]["peak_plastic_strain"]["value"] == pytest.approx(0.005)
    peaks = summary["envelope"]["peaks"]
    assert (peaks["von_mises"]["case"], peaks["plastic_strain"]["value"]) == ("load", pytest.approx(0.005))
    assert written() == {"r.pvd", "r_0001.vtu", "r_0002.vtu", "r-envelope.vtu", "c.csv"}
    assert columns(tmp_path / "c.csv")["factor"][-1] == 2
    assert f"sequence\nwrote             {tmp_path / 'r.pvd'}" in run(HARDENING, text)
    assert "sequence          load, then release" in run(HARDENING, text, command="check")


def test_load_cases_that_are_no_sequence_start_afresh(run, written):
    summary = run(HARDENING, 'output = "r.vtu"\n' + CURVE + cases(a=250, b=100), "--json")
    assert [each["yielded_share"] for each in summary["load_cases"].values()] == [1, 0]
    assert written() == {"r-a.vtu", "r-b.vtu", "c-a.csv", "c-b.csv"}


def test_the_limit_load(run):
    assert run(STEEL, "limit_load = true\n" + pull(80), "--json")["limit_load"] == pytest.approx(2.5, rel=1e-4)
    text = run("E = 1e3, nu = 0.3, yield_stress = 200", 'limit_load = "live"\n' + pull(80) + cases(other=1, live=30))
    assert text.startswith("limit load        4 times the loads, where the body collapses")
    assert "max displacement  has no meaning" in text
    assert "too large" not in text


@pytest.mark.parametrize(
    ("text", "files"),
    [
        ("factors = [0.5, 1]\n" + pull(300), ["r-unfinished.pvd", "c-unfinished.csv"]),
        ("sequence = true\n" + cases(a=100, b=300), ["r-unfinished.pvd", "c-unfinished.csv"]),
        (
            cases(a=100, b=300, c=1),
            ["r-a-unfinished.pvd", "c-a-unfinished.csv", "r-b-unfinished.pvd", "c-b-unfinished.csv"],
        ),
    ],
)
def test_a_failed_solve_leaves_what_converged(run, tmp_path, written, text, files):
    status, error = run(STEEL, 'output = "r.npz"\n' + CURVE + text)
    assert status == 2
    assert error.endswith(
        f"limit_load = true finds. What converged is in {', '.join(str(tmp_path / each) for each in files)}\n"
    )
    assert {name for name in written() if "-unfinished_" not in name} == set(files)
    assert columns(tmp_path / files[-1])["fx"][-1] == pytest.approx(200, rel=0.01)


def test_a_failed_solve_without_files(run):
    assert "To keep what converges, give an output" in run(STEEL, pull(300))[1]


def test_ctrl_c_leaves_what_converged(run, tmp_path, written, monkeypatch):
    def stopped_after_two(self, level):
        if len(self.increments) == 2:
            assert callable(signal.getsignal(signal.SIGINT))
            signal.raise_signal(signal.SIGINT)
        reach(self, level)

    reach = Run.reach
    monkeypatch.setattr(Run, "reach", stopped_after_two)
    former = signal.signal(signal.SIGINT, signal.SIG_DFL)  # as the command has it
    try:
        status, error = run(HARDENING, 'factors = [0.5, 1, 0]\noutput = "r.pvd"\n' + pull(250) + CURVE)
    finally:
        signal.signal(signal.SIGINT, former)
    assert status == 130
    assert error.startswith("fastvem: stopped: What converged is in")
    assert written() == {"r-unfinished.pvd", "r-unfinished_0001.vtu", "r-unfinished_0002.vtu", "c-unfinished.csv"}
    assert columns(tmp_path / "c-unfinished.csv")["fx"][-1] == pytest.approx(250)


COMBINATION = '[[combination]]\nname = "c"\nfactors.a = 2\n'
MISTAKES = [
    (ELASTIC + ", hardening = 3", "", "'yield_stress' is missing. ElastoPlastic needs E, nu, yield_stress"),
    ("c10 = 1, bulk = 9", "", "MooneyRivlin needs c10, c01, bulk; Yeoh needs c10, c20, c30, bulk"),
    ("mu = 1", "", "'bulk' is missing"),
    (RUBBER + ", yield_stress = 3", "", "'yield_stress' does not go with mu, bulk"),
    ("c10 = 1, c01 = 1, c20 = 1, bulk = 9", "", "'c20' does not go with c10, c01, bulk"),
    (ELASTIC + ", yield = 3", "", "unknown key 'yield'"),
    (STEEL + ', hardening = [[0.1, "300 + x"]]', "", "depends on x or y"),
    (STEEL + ", large_strain = true", "", "'large_strain' stands below [material]"),
    (STEEL, "large_strain = true", "plasticity is not supported with large strain"),
    (RUBBER, "large_strain = false", "NeoHookean implies large strain"),
    (STEEL, "factors = 2", "factors is a list"),
    (STEEL, "path_tolerance = true", "or false"),
    (STEEL, "path_tolerance = 5", "must be under 1"),
    (STEEL, "factors = [1]\n" + cases(a=1), "factors together with load_case"),
    (STEEL, "factors = [1]\nlimit_load = true", "limit_load together with factors"),
    (STEEL, "path_tolerance = 0.1\nlimit_load = true", "limit_load together with path_tolerance"),
    (STEEL, 'sequence = true\nlimit_load = "a"\n' + cases(a=1), "limit_load together with sequence"),
    (STEEL, "limit_load = true\n" + cases(a=1), 'as in limit_load = "a"'),
    (STEEL, 'limit_load = "b"\n' + cases(a=1), "unknown load case 'b'"),
    (STEEL, "limit_load = 1", "it is true, or the name"),
    (HARDENING, "limit_load = true", "hardens without end"),
    (ELASTIC, "limit_load = true", "Give the material a yield_stress"),
    (STEEL, "sequence = true", "sequence needs [[load_case]]"),
    (ELASTIC, "sequence = true\n" + cases(a=1) + COMBINATION, "sequence together with combination"),
    (STEEL, cases(a=1) + COMBINATION, "combination is not supported with plasticity"),
    (RUBBER, "stress_intensity = true", "stress_intensity is not supported with large strain"),
    (STEEL, "modes = 2", "modes is not supported with plasticity"),
    (ELASTIC, "modes = 2\nfactors = [1]", "modes together with factors"),
    (ELASTIC, 'modes = 2\noutput = "r.pvd"', "only for the increments"),
    (RUBBER, 'fields = ["plastic_strain"]', "plastic_strain needs a material with a yield_stress"),
    (STEEL, 'output = "none/r.pvd"', "its folder does not exist"),
    (STEEL, 'curve = { where = "right" }', "[[curve]] 1: it needs where, and a file"),
    (STEEL, CURVE.replace("right", "rihgt"), "did you mean 'right'"),
    (STEEL, CURVE.replace("csv", "txt"), "its output is a .csv file"),
    (STEEL, CURVE.replace("c.csv", "none/c.csv"), "its folder does not exist"),
    (STEEL, CURVE.replace("curve", "curves"), "belongs below [[curve]], without an s"),
    (STEEL, CURVE.replace(" }", ', x = "ux" }'), "x chooses an axis of the plot"),
    (STEEL, 'curve = { where = "right", plot = "c.png", y = "force" }', "unknown column 'force'"),
    (STEEL, 'curve = { where = "right", plot = "c.png", y = "moment" }', "only a [[rigid]] part has a moment"),
    (STEEL, CURVE + CURVE.replace("curve", "along"), "c.csv would be written twice"),
    (STEEL, '[[traction]]\nwhere = "right"\nvalue = [1, 0]\nfactors = [1]', "'factors' stands below [traction]"),
]


@pytest.mark.parametrize(("material", "text", "message"), MISTAKES)
def test_mistakes_are_refused_before_the_solve(run, monkeypatch, material, text, message):
    monkeypatch.setattr(fv.Problem, "_solve", None)
    for command in "solve", "check":
        status, error = run(material, text, command=command)
        assert status == 2
        assert message in error


@pytest.mark.parametrize(
    ("material", "text", "message"),
    [
        (ELASTIC, "homogenize = true\nlarge_strain = true", "homogenize is not supported with large strain"),
        (ELASTIC, "homogenize = true\nfactors = [1]", "factors is not supported with it"),
        (None, "conduction.conductivity = 1\n" + CURVE, "curve is for stresses"),
        (STEEL, "sequence = true\n" + cases(unfinished=1), "their files would be the same"),
    ],
)
def test_further_mistakes(run, material, text, message):
    assert message in run(material, text, has_rollers=False)[1]


def test_a_series_does_not_overwrite_the_mesh(tmp_path, capsys):
    fv.meshing.quads(fv.meshing.Rectangle(0, 0, 4, 1), 4, 2).write(tmp_path / "r_0001.vtu")
    (tmp_path / "c.toml").write_text(f'mesh = "r_0001.vtu"\noutput = "r.pvd"\nmaterial = {{ {STEEL} }}')
    assert main(["solve", str(tmp_path / "c.toml")]) == 2
    assert "would overwrite the mesh" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("material", "text", "described"),
    [
        (STEEL + ", hardening = [[0.1, 310]]", "", "ElastoPlastic, E = 2e+05, yield_stress = 200, hardens to 310,"),
        (STEEL + ', kinematic = "x"', "", "yield_stress = 200, thickness 1, kinematic varies"),
        ("c10 = 0.7, c01 = 0.2, bulk = 900", "", "MooneyRivlin, c10 = 0.7, c01 = 0.2, bulk = 900,"),
        (ELASTIC, "large_strain = true", "E = 2e+05, large strain,"),
    ],
)
def test_check_describes_the_material(run, material, text, described):
    assert described in run(material, text, command="check")


def test_a_notebook_shows_the_path():
    mesh = fv.meshing.quads(fv.meshing.Rectangle(0, 0, 4, 1), 4, 2)
    problem = fv.Problem(mesh, fv.ElastoPlastic(2e5, 0, 200, 1e4), plane="stress")
    problem.roller("left")
    problem.roller("bottom")
    problem.traction("right", (250, 0))
    assert "order 1, with plasticity" in problem._repr_html_()
    html = problem.solve(factors=[1, 0])._repr_html_()
    assert "up to 0.005 at" in html
    assert "Newton iterations" in html


def solved_example(name, tmp_path, capsys):
    assert main(["solve", shutil.copy(EXAMPLES / f"{name}.toml", tmp_path), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_plastic_tube(tmp_path, capsys):
    """Hill's tube in plane strain. It is exact for ν = 0.5, and close for others."""
    k, pressure = 750 / np.sqrt(3), 500
    front = brentq(lambda c: k * (2 * np.log(c / 50) + 1 - (c / 100) ** 2) - pressure, 50, 100)
    summary = solved_example("plastic_tube", tmp_path, capsys)
    assert summary["probes"][0]["stress_zz"] == pytest.approx(2 * k - pressure - pressure * 5 / 3, rel=0.01)
    assert summary["yielded_share"] == pytest.approx((front**2 - 50**2) / (100**2 - 50**2), abs=0.05)
    assert columns(tmp_path / "plastic_tube.csv")["fx"].max() == pytest.approx(pressure * 2 * np.pi * 50 * 10)


@pytest.mark.slow
def test_the_rubber_mount(tmp_path, capsys):
    """Rivlin's incompressible bush has a torque that is proportional to the angle."""
    solved_example("rubber_mount", tmp_path, capsys)
    curve = columns(tmp_path / "rubber_mount.csv")
    assert curve["rotation"][-1] == pytest.approx(np.pi / 6)
    assert curve["moment"] == pytest.approx(4 * np.pi * 0.8 * 40 / (12**-2 - 25**-2) * curve["rotation"], rel=0.002)
