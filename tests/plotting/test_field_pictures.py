"""The colour range, the outline and the zoom of a field's plot; and what a notebook shows."""

import base64
import html
import re

import numpy as np
import pytest

import fastvem as fv
from fastvem.meshing import Circle, Rectangle, voronoi

STEEL = fv.Isotropic(730, 0.27)


@pytest.fixture(scope="module", params=[1, 3])
def cracked(request):
    plate = Rectangle(-2, -2, 2, 2).with_regions(insert=Circle(1.2, 1.2, 0.3)).with_cracks(crack=[(-0.5, 0), (0.5, 0)])
    problem = fv.Problem(
        voronoi(plate), {"insert": fv.Isotropic(900, 0.3), "rest": STEEL}, plane="stress", order=request.param
    )
    problem.roller("bottom")
    problem.inertia_relief()
    problem.traction("top", (0, 10))
    return problem.solve(tolerance=0.03)


def length_drawn(ax, name):
    (line,) = (each for each in ax.lines if each.get_gid() == name)
    return np.nansum(np.hypot(*np.diff(line.get_xydata(), axis=0).T))


@pytest.mark.slow
def test_singular_values_are_left_out_of_the_colours(cracked, tmp_path):
    ax = cracked.plot(path=tmp_path / "a.png")
    assert cracked.von_mises.max() > 60
    assert 15 < ax.collections[0].get_clim()[1] < 40
    assert "leaves out the singular points" in ax.get_title()
    assert ax.figure.axes[1].get_ylabel() == "von Mises stress"
    for ax in cracked.plot(vmax=500, path=tmp_path / "a.png"), cracked.plot("uy", path=tmp_path / "a.png"):
        assert ax.get_title() == ""


def test_the_outline_the_crack_and_the_interface_show_without_cell_edges(cracked, tmp_path):
    ax = cracked.plot(edges=False, path=tmp_path / "a.png")
    lengths = [length_drawn(ax, name) for name in ("outline", "cracks", "interfaces")]
    assert lengths == pytest.approx([18, 2, 0.6 * np.pi], rel=0.01)
    (colours,) = ax.collections
    assert not len(colours.get_edgecolor()) or not colours.get_linewidth().any() or colours.get_rasterized()


def test_a_field_of_both_signs_is_centred_on_zero(cracked, tmp_path):
    colours = cracked.plot("stress_xx", path=tmp_path / "a.png").collections[0]
    assert (sum(colours.get_clim()), colours.get_cmap().name) == (0, "RdBu_r")
    assert cracked.plot("uy", path=tmp_path / "a.png").collections[0].get_cmap().name == "viridis"
    assert cracked.plot("stress_xx", vmin=-3, path=tmp_path / "a.png").collections[0].get_clim()[0] == -3


def test_a_zoom_takes_its_colours_from_what_it_shows(cracked, tmp_path):
    ax = cracked.plot("uy", zoom=(-1, 1, 0, 2), path=tmp_path / "a.png")
    assert (*ax.get_xlim(), *ax.get_ylim()) == (-1, 0, 1, 2)
    assert ax.collections[0].get_clim()[0] == pytest.approx(cracked.displacement_at([-1, 1])[1], rel=0.07)
    assert cracked.plot(zoom="crack", path=tmp_path / "a.png").get_xlim() == pytest.approx((-0.8, 0.8))
    for zoom, message in ((1, 1, 0, 2), "x0 < x1"), ((7, 7, 8, 8), "no part"), ("crak", "did you mean"), (2, "zoom"):
        with pytest.raises(fv.ModelError, match=message):
            cracked.plot(zoom=zoom)


def test_rounding_noise_gets_no_colours(tmp_path):
    problem = fv.Problem(voronoi(Rectangle(0, 0, 2, 1), 20), STEEL, plane="stress")
    problem.pressure("boundary", 4)
    problem.inertia_relief()
    assert problem.solve().plot(path=tmp_path / "a.png").collections[0].get_clim() == pytest.approx((3.8, 4.2))


NOTEBOOK = [
    """
import fastvem as fv
mesh = fv.meshing.quads(fv.meshing.Rectangle(0, 0, 4, 1), 8, 2).with_boundaries(**{"<b>end": lambda x, y: x == 0})
mesh""",
    """
problem = fv.Problem(mesh, fv.Isotropic(730, 0), plane="stress", thickness=0.5)
problem.fix("<b>end")
problem.traction("right", (7, 0))
problem""",
    "problem.solve()",
    """
wall = fv.Conduction(mesh, 2.5)
wall.fix("left", 80)
wall.fix("right", 20)
wall.solve()""",
]


@pytest.mark.slow
def test_a_real_kernel_shows_a_picture_and_a_table(tmp_path):
    from jupyter_client import KernelManager

    manager = KernelManager(connection_file=str(tmp_path / "kernel.json"))
    manager.start_kernel()
    client = manager.client()
    shown = []
    try:
        client.start_channels()
        client.wait_for_ready(timeout=120)
        for cell in NOTEBOOK:
            messages = []
            client.execute_interactive(cell, output_hook=messages.append, timeout=240)
            (output,) = (
                each["content"] for each in messages if each["msg_type"] not in ("status", "execute_input", "stream")
            )
            shown.append(output["data"]["text/html"])
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)
    tables = []
    for page in shown:
        assert "<b>" not in page
        assert base64.b64decode(re.search('base64,([^"]*)', page)[1]).startswith(b"\x89PNG")
        tables.append(dict(re.findall(">([^<]*)</th><td[^>]*>([^<]*)", page)))
    assert (tables[0]["cells"], tables[1]["total load"]) == ("16, of 4 vertices", "(3.5, 0)")
    assert next(iter(tables[2].items()))[1].startswith("7 at (")
    assert html.unescape(tables[2]["reaction"]) == "<b>end: force (-3.5, 0), moment 1.75"
    assert tables[3]["heat flow"] == "37.5 out through right"
