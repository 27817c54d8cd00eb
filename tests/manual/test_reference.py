"""The code of the README and of the reference pages, and what the manual must list."""

import re

import numpy as np
import pytest
from figures import DOCS, pages_in, run_page
from helpers import ROOT

import fastvem as fv


def test_the_readme():
    names = run_page("../README.md")
    assert names["solution"].peak().value == pytest.approx(239.653, rel=2e-3)  # NGSolve at order 8
    assert f"peak of {names['solution'].peak().value:.1f} MPa" in (ROOT / "README.md").read_text("utf-8")


def test_the_part():
    names = run_page("reference/meshing.md")
    assert names["mesh"].areas.sum() == pytest.approx(40 + np.pi, rel=1e-3)


@pytest.mark.parametrize("page", ["reference/orders.md", "reference/tolerance.md"])
def test_the_plates(page):
    names = run_page(page)
    assert names["solution"].peak().value == pytest.approx(3.3601, rel=2e-3)  # NGSolve at order 8


def test_the_hot_tube_and_the_report():
    flow = 2 * np.pi * 10 * 130 / (np.log(70 / 40) / 0.045 + 1 / (70 * 2e-3))
    assert run_page("reference/conduction.md")["heat"].heat_flow("left") == pytest.approx(flow, rel=1e-6)
    names = run_page("reference/reporting.md")
    assert names["cut"].resultant()[:3] == pytest.approx((45e3, 2700, 675e3), rel=0.01)
    assert names["parts"].membrane_plus_bending[1] == pytest.approx(
        np.hypot(45e3 / 800 + 20.25, 2 * 2700 / 800), rel=0.005
    )
    assert names["worst"].peak("von_mises", "hole").case == "ultimate"


def test_the_tube_and_the_ground():
    assert run_page("reference/axisymmetry.md")["solution"].peak("stress_zz").value == pytest.approx(500 / 3, rel=0.001)
    # Kirsch's stress at the side of a deep tunnel is 3 σ_v − σ_h. This one is only eight radii deep.
    assert run_page("reference/grading.md")["solution"].peak("principal_2").value == pytest.approx(-2400, rel=0.03)


def test_the_tube_and_the_mount():
    names = run_page("reference/nonlinear.md")
    limit = 2 / np.sqrt(3) * 240 * np.log(2)
    assert 180 * np.array([names["collapse"].factor, names["reached"]]) == pytest.approx(limit, rel=0.002)
    assert names["stretched"].curve("top")["uy"][-1] == 9


def test_the_contacts():
    names = run_page("reference/contact.md")
    assert names["pulled"].peak("principal_1", "hole").value == pytest.approx(197.8, rel=0.005)  # NGSolve
    assert names["dragged"].reaction("top").fx == pytest.approx(0.2 * 4000)


def test_the_cell_and_the_crack():
    assert run_page("reference/periodic-cells.md")["cell"].C[0, 0] == pytest.approx(2.984620, rel=1e-5)
    assert (
        pytest.approx(2.826 * 100 * np.sqrt(np.pi * 10), rel=0.005) == run_page("reference/cracks.md")["tip"].K1
    )  # Tada


@pytest.mark.slow
@pytest.mark.parametrize("page", pages_in("reference", "method"))
def test_a_page_runs_without_a_warning(page):
    assert run_page(page).keys() > {"__builtins__"}


def test_the_api_page_lists_every_public_name():
    public = {*fv.__all__, *(f"meshing.{name}" for name in fv.meshing.__all__)} - {"meshing"}
    assert set(re.findall(r"~fastvem\.(\S+)", (DOCS / "reference" / "api.md").read_text("utf-8"))) == public


def test_the_manual_has_its_pictures_and_no_others():
    pages = "".join(path.read_text("utf-8") for path in (ROOT / "README.md", *DOCS.rglob("*.md")))
    assert set(re.findall(r"figures/(\w+.png)", pages)) == {path.name for path in (DOCS / "figures").iterdir()}


@pytest.mark.parametrize("page", ["README.md", "bench_results/README.md"])
def test_the_links_of_a_page_that_sphinx_does_not_check(page):
    links = re.findall(r"\]\(([^)#:]+)#?([^)]*)\)", (ROOT / page).read_text("utf-8"))
    assert links
    for name, anchor in links:
        target = (ROOT / page).parent / name
        assert target.exists()
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text("utf-8").lower())
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
