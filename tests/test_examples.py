import json
import runpy

import numpy as np
import pytest
from helpers import EXAMPLES, ROOT

from fastvem.cli._main import main

OFF_AXIS_MODULUS = 1 / (9 / 16 / 140e3 + 1 / 16 / 10e3 + 3 / 16 * (1 / 5e3 - 0.6 / 140e3))
PINS = {
    "drucker_prager": (lambda v: v["strength"], 198.754, 1e-5),
    "o_ring": (lambda v: v["seal"]["gap"].min() + np.ptp(v["seal"]["y"] + v["seal"]["uy"]), 2.25, 1e-9),
    "rubber": (lambda v: v["tip"], 7.77, 0.01),
    "composite": (lambda v: v["modulus"], OFF_AXIS_MODULUS, 1e-5),
    "thermal": (lambda v: v["curvature"], 1.5e-3, 0.005),
    "supports": (lambda v: [v["on_springs"], v["on_slope"]], [5, 5 * np.sqrt(3)], 1e-10),
    "load_cases": (lambda v: [v["at_base"]["wind"].moment, v["at_base"]["snow"].fy], [4500, 74e3], 1e-3),
    "vibration": (lambda v: v["modes"].frequencies, [44.623, 130.03, 162.70], 0.003),
    "flywheel": (lambda v: v["solution"].peak().value, 164.885, 0.002),  # NGSolve
    "stresses": (lambda v: v["peak"].value, 3, 0.01),
    "fibre_cell": (lambda v: v["cell"].C[[0, 0, 2], [0, 1, 2]], [2.984620, 0.932867, 0.749486], 1e-5),  # NGSolve
    "cracked_plate": (lambda v: [tip[:2] for tip in v["tips"]], [[297.25, 171.62]] * 2, 0.001),
    # The same algorithm on 60 x 20 bilinear finite elements goes from 1007 to 206.
    "topology": (lambda v: [v["compliances"][0], v["compliances"][-1]], [1007, 206], 0.06),
}


@pytest.mark.parametrize("name", sorted(path.stem for path in EXAMPLES.glob("*.py")))
@pytest.mark.slow
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pick, expected, tolerance = PINS[name]
    found = pick(runpy.run_path(str(EXAMPLES / f"{name}.py")))
    assert np.array(found) == pytest.approx(np.array(expected), rel=tolerance)


def test_the_vessel_and_the_tunnel(capsys):
    def summary_of(name):
        assert main(["solve", str(EXAMPLES / f"{name}.toml"), "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    (probe,) = summary_of("vessel")["probes"]
    assert probe["stress_zz"] == pytest.approx(10 * (110**2 + 100**2) / (110**2 - 100**2), rel=0.001)  # Lamé
    assert summary_of("tunnel")["reactions"]["bottom"][1] == pytest.approx(20 * (50 * 80 - np.pi * 5**2 / 2), rel=1e-7)


def test_the_hot_pipe(capsys):
    assert main(["solve", str(EXAMPLES / "hot_pipe.toml"), "--json"]) == 0
    (probe,) = json.loads(capsys.readouterr().out)["conduction"]["probes"]
    resistances = 1 / (50 * 2e-3), np.log(60 / 50) / 0.045, 1 / (60 * 1e-4)
    assert probe["temperature"] == pytest.approx(300 - 280 * resistances[0] / sum(resistances), rel=1e-5)


def test_the_press_fit(capsys):
    assert main(["solve", str(EXAMPLES / "press_fit.toml"), "--json"]) == 0
    (contact,) = json.loads(capsys.readouterr().out)["contacts"]
    growth = 5 * (20_000 * np.pi / 30) ** 2 * (2.7e-9 / 70e3 * (3.3 * 45**2 + 280) - 7.85e-9 / 210e3 * 280)
    compliance = 20 * (((45**2 + 400) / (45**2 - 400) + 0.3) / 70e3 + 0.7 / 210e3)
    assert contact["peak_pressure"]["value"] == pytest.approx((0.02 - growth) / compliance, rel=0.001)


def test_the_gallery_has_every_example():
    gallery = (ROOT / "docs" / "gallery.md").read_text("utf-8")
    examples = [path.name for path in EXAMPLES.iterdir() if path.suffix in (".py", ".toml")]
    assert [name for name in examples if name not in gallery] == []
