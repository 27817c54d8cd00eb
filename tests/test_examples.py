import re
import runpy

import numpy as np
import pytest
from helpers import EXAMPLES, ROOT

OFF_AXIS_MODULUS = 1 / (9 / 16 / 140e3 + 1 / 16 / 10e3 + 3 / 16 * (1 / 5e3 - 0.6 / 140e3))
PINS = {
    "rubber": (lambda v: v["tip"], 7.77, 0.01),
    "composite": (lambda v: v["modulus"], OFF_AXIS_MODULUS, 1e-5),
    "thermal": (lambda v: v["curvature"], 1.5e-3, 0.005),
    "supports": (lambda v: [v["on_springs"], v["on_slope"]], [5, 5 * np.sqrt(3)], 1e-10),
    "load_cases": (lambda v: [v["at_base"]["wind"].moment, v["at_base"]["snow"].fy], [4500, 74e3], 1e-3),
    "vibration": (lambda v: v["modes"].frequencies, [44.623, 130.03, 162.70], 0.003),
    "stresses": (lambda v: v["peak"].value, 3, 0.01),
    # The same algorithm on 60 x 20 bilinear finite elements goes from 1007 to 206.
    "topology": (lambda v: [v["compliances"][0], v["compliances"][-1]], [1007, 206], 0.06),
}


@pytest.mark.parametrize("name", sorted(path.stem for path in EXAMPLES.glob("*.py")))
def test_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pick, expected, tolerance = PINS[name]
    assert pick(runpy.run_path(str(EXAMPLES / f"{name}.py"))) == pytest.approx(expected, rel=tolerance)


def test_the_part_in_the_manual(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search("```python\n(.*?)```", (ROOT / "docs" / "meshing.md").read_text("utf-8"), re.DOTALL)[1], names)
    assert names["mesh"].areas.sum() == pytest.approx(40 + np.pi, rel=1e-3)


def test_the_readme(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(re.search("```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.DOTALL)[1], names)
    assert names["solution"].peak().value == pytest.approx(239.653, rel=2e-3)  # NGSolve at order 8
    assert f"peak of {names['solution'].peak().value:.1f} MPa" in (ROOT / "README.md").read_text("utf-8")


@pytest.mark.parametrize("page", ["orders.md", "adaptivity.md"])
def test_the_plates_in_the_manual(page):
    names = {}
    exec(re.search("```python\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)[1], names)
    assert names["solution"].peak().value == pytest.approx(3.3601, rel=2e-3)  # NGSolve at order 8
