"""The tutorials and how-to guides print what they say, and that agrees with independent values."""

import json
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from figures import DOCS, blocks_of, pages_in, run_page
from helpers import EXAMPLES
from pytest import approx
from scipy.integrate import quad
from scipy.optimize import brentq

from fastvem.cli._main import main

pytestmark = pytest.mark.slow
STRIP_PEAK = 3.74 * 10e3 / (50 * 5)  # Howland's factor on the gross stress, for a hole of 0.4 widths
LUG_PEAK = 328.8  # NGSolve at order 7


def first_model(names):
    assert names["peak"].value == approx(STRIP_PEAK, rel=0.004)


def beyond_yield(names):
    """Unloading is elastic."""
    at_hole = [each.stress_at([(0, 10)])[0, 0] for each in (names["loaded"], names["unloaded"])]
    assert at_hole[0] == approx(355 + 2000 * names["loaded"].peak("plastic_strain").value, rel=0.005)
    assert at_hole[0] - at_hole[1] == approx(4.5 * STRIP_PEAK, rel=0.01)


def lifting_lug(names):
    assert names["solution"].peak().value == approx(LUG_PEAK, rel=0.004)
    assert names["finer"].peak().value == approx(LUG_PEAK, rel=0.001)


def peak_stress(names):
    assert names["peak"].value == approx(224.59, rel=0.005)  # NGSolve at order 8


def press_fit(names):
    """Lamé's cylinders, and the growth of spinning discs."""
    hoop_factor = (45**2 + 20**2) / (45**2 - 20**2)
    pressure = 0.02 / (20 * ((hoop_factor + 0.33) / 70e3 + 0.7 / 210e3))
    assert names["pressure"] == approx(pressure, rel=0.002)
    assert names["fitted"].peak("stress_hoop", "hub").value == approx(hoop_factor * pressure, rel=0.002)
    growth = 20 / 4 * (2.7e-9 / 70e3 * (3.33 * 45**2 + 0.67 * 20**2) - 7.85e-9 / 210e3 * 0.7 * 20**2)
    assert names["loose"] == approx(np.sqrt(0.02 / growth) * 30 / np.pi, rel=0.002)


def pressure_vessel(names):
    solution = names["solution"]
    assert -solution.reaction("cut").fy == approx(4 * np.pi * 500**2)
    outside = names["mesh"].points[names["mesh"].boundaries["outside"]]
    assert np.hypot(outside[..., 0] / 520, outside[..., 1].clip(0) / 270) == approx(1)
    assert outside[..., 0].min() == approx(0)
    assert solution.stress_zz_at([(500, -600)])[0] == approx(4 * (520**2 + 500**2) / (520**2 - 500**2), rel=0.003)


def thermal_stress(names):
    """Timoshenko's long cylinder with a logarithmic temperature."""
    logarithm = np.log(70 / 50)
    resistances = 1 / (50 * 5e-3), logarithm / 0.045, 1 / (70 * 2e-3)
    drop = 270 * resistances[1] / sum(resistances)
    assert names["inner"] - names["outer"] == approx(drop, rel=0.001)
    scale = 210e3 * 12e-6 * drop / (2 * 0.7 * logarithm)
    hoop = [scale * (1 - 2 * radius**2 / (70**2 - 50**2) * logarithm) for radius in (70, 50)]
    assert [names["inner_hoop"], names["outer_hoop"]] == approx(hoop, rel=0.002)


def limit_load(names):
    assert 40 * names["collapse"].factor == approx(2 / np.sqrt(3) * 250 * np.log(1.5), rel=0.005)
    assert 1 <= 100 * names["bending"].factor / 187.5 < 1.02  # a uniform bar of the waist's depth is a lower bound


def free_body(names):
    assert names["stresses"] == approx(-50 * (1 - np.array([20, 100, 180]) / 200), abs=0.01)
    assert names["solution"].along([(0, -20), (0, 20)]).resultant().normal == approx(10e3, rel=0.002)


def growing_crack(names):
    def tada(a):
        """Good to 0.5 %."""
        return 60 * np.sqrt(np.pi * a * 1e-3) * np.polyval([30.382, -21.710, 10.550, -0.231, 1.122], a / 50)

    assert tada(names["lengths"]) == approx(names["K"], rel=0.01)
    assert names["cycles"] == approx(quad(lambda a: 1e-3 / (1e-10 * tada(a) ** 3), 2, 20)[0], rel=0.02)


def load_combinations(names):
    moments = [names["solutions"][name].reaction("left", about=(0, 50)).moment for name in ("gravity", "uplift")]
    assert moments == approx([1.35 * 1000 * 400 + 1.5 * 4000 * 200, 1000 * 400 - 1.5 * 3000 * 400])


def mesh_file(names):
    assert names["solution"].reaction("left").fy == approx(500)


def rubber_seal(names):
    """At 5 % it is nearly Hertz's cylinder between two plates, whose plane strain modulus is 4 mu."""

    def squeeze(load):
        half_width = np.sqrt(4 * load * 1.5 / (np.pi * 8))
        return 2 * load / (np.pi * 8) * (2 * np.log(4 * 1.5 / half_width) - 1)

    load = brentq(lambda load: squeeze(load) - 0.15, 0.01, 2)
    assert -names["solution"].increments[0].reaction("upper").fy == approx(2 * np.pi * 20 * load, rel=0.05)
    assert names["sealed"].motion("upper").uy == approx(-0.6)


@pytest.mark.parametrize("page", pages_in("tutorials", "how-to"))
def test_page(page, capsys):
    names = run_page(page)
    assert capsys.readouterr().out == "".join(blocks_of(page, "text"))
    shown = re.findall(r"figures/(\w+.png)", (DOCS / page).read_text("utf-8"))
    assert {path.name for path in Path().glob("*.png")} == set(shown)
    globals()[Path(page).stem.replace("-", "_")](names)


def run_commands(page, capsys):
    """What each fastvem command of the page prints."""
    printed = []
    for line in re.findall(r"(?m)^fastvem (.*)", "".join(blocks_of(page, "sh"))):
        assert main([each.replace("examples/", f"{EXAMPLES.as_posix()}/") for each in shlex.split(line)]) == 0
        printed.append(capsys.readouterr().out)
    return printed


def test_the_commands_for_the_strip(capsys):
    page = "tutorials/case-file.md"
    Path("strip.toml").write_text(*blocks_of(page, "toml"))
    checked, *solved, as_json = run_commands(page, capsys)
    assert "force (5000, 0)" in checked
    assert json.loads(as_json)["peak"]["value"] == approx(STRIP_PEAK, rel=0.004)
    for summary in solved:
        peak = float(re.search(r"peak von Mises +(\S+)", summary)[1])
        assert f" {peak:.0f} MPa" in (DOCS / page).read_text("utf-8")


def test_the_commands_for_the_lug_and_the_mesh_file(capsys):
    checked, _ = run_commands("tutorials/lifting-lug.md", capsys)
    assert "force (20000, 34641)" in checked
    assert main(["solve", str(EXAMPLES / "lifting_lug.toml"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["peak"]["value"] == approx(LUG_PEAK, rel=0.004)
    assert "'left'" in run_commands("how-to/mesh-file.md", capsys)[0]
