"""Keys out of place, idle parameters, Windows paths, a mesh in place of a case, and deep nesting."""

import json
import sys

import ezdxf
import numpy as np
import pytest

import fastvem as fv
from fastvem.cli._main import main
from fastvem.meshing import Rectangle, quads

TOP = 'mesh = "bar.npz"\nplane = "stress"\n'
MODEL = """
[material]
E = 200
nu = 0
[[fix]]
where = "left"
[[force]]
where = "right"
value = [30, 0]
"""
DOMAIN = 'plane = "stress"\n' + MODEL + "[domain]\ncells = 20\nadd = [{ rectangle = [0, 0, 4, 2] }]\n"
AT_THE_TOP = "at the top of the file, above the first [header]"


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quads(Rectangle(0, 0, 4, 2), 4, 3).write("bar.npz")

    def run(text, *options, command="solve", name="case.toml"):
        if text is not None:
            (tmp_path / name).write_text(text, "utf-8")
        return main([command, name, *options]), *capsys.readouterr()

    return run


def test_a_setting_below_parameters_is_warned_of_and_the_case_still_solves(run):
    status, out, err = run(TOP + "[parameters]\nthickness = 12\nOrder = 3\ncells = 9\nspare = 5\n" + MODEL, "--json")
    assert status == 0
    assert json.loads(out)["max_displacement"] == pytest.approx(30 * 4 / (200 * 2))
    thickness, order, cells, spare = err.splitlines()
    assert thickness.startswith("fastvem: warning: case.toml: the parameter 'thickness' is not used")
    assert AT_THE_TOP in thickness
    assert AT_THE_TOP in order
    assert "below [domain]" in cells
    assert "'spare' is not used" in spare


@pytest.mark.parametrize(
    "header",
    [
        "[parameters]",
        "[plot]",
        '[[roller]]\nwhere = "top"',
        "[[roller]]\n[roller.where]\ny = 0",
        '[[load_case]]\nname = "wind"',
        '[[load_case]]\nname = "wind"\n[[load_case.pressure]]\nwhere = "top"\nvalue = 2',
        "[boundaries]",
        "[regions]",
        "[point_sets]",
        "[edges]",
        "[thickness]",
        "",
        "[domain.points]",
        "[domain.regions]",
        "[[domain.subtract]]\ncircle = [2, 1, 0.3]",
    ],
)
@pytest.mark.parametrize("line", ["order = 2", 'solver = "scipy"', "probes = [[1, 1]]", "repair = true"])
def test_a_top_level_key_below_any_header_is_told_its_place(run, header, line):
    start = DOMAIN if "domain" in header or not header else TOP + MODEL
    err = run(f"{start}{header}\n{line}\n", command="check")[2]
    assert any(repr(line.split()[0]) in each and AT_THE_TOP in each for each in err.splitlines())


@pytest.mark.parametrize(
    ("text", "hint"),
    [
        ('mesh = "bar.npz"' + MODEL + 'plane = "stress"', "'plane' stands below [force], but belongs at the top"),
        ('plane = "stress"' + MODEL + 'mesh = "bar.npz"', "'mesh' stands below [force], but belongs at the top"),
        (TOP + MODEL.replace("nu = 0", "nu = 0\nthickness = 3"), "'thickness' stands below [material]"),
        (TOP + "[material.all]\nE = 2\nnu = 0\nthickness = 3", "'thickness' stands below [material.all]"),
        (TOP + "[parameters]\nmaterial = { E = 2, nu = 0 }", "'material' stands below [parameters]"),
        (TOP + "E = 200" + MODEL, "'E' stands at the top, but belongs below [material]"),
        ("lloyd = 3\n" + DOMAIN, "belongs below [domain]"),
        (TOP + "ux = 0" + MODEL, "belongs below [[fix]] or [[rigid]]"),
        (TOP + MODEL + "density = 3", "belongs below [material]"),
        (TOP + "pull = 30" + MODEL.replace("[30,", '["pull",'), "belongs below [parameters]"),
    ],
)
def test_an_error_says_where_a_key_belongs(run, text, hint):
    status, _, err = run(text)
    assert status == 2
    assert hint in err
    assert err.count("\n") == 1


def test_a_parameter_named_like_a_setting_does_not_set_it(run):
    text = "[parameters]\nthickness = 12\n" + MODEL.replace("[30,", '["30 * thickness",')
    assert f'write thickness = "thickness" {AT_THE_TOP}' in run(TOP + text)[2]
    assert run(TOP + text, command="info")[::2] == (0, "")
    status, out, err = run(TOP + 'thickness = "thickness"\n' + text, "--json")
    assert (status, err) == (0, "")
    assert json.loads(out)["max_displacement"] == pytest.approx(30 * 4 / (200 * 2))


@pytest.mark.parametrize("command", ["solve", "check", "info"])
def test_setting_an_idle_parameter_is_warned_of(run, command):
    # A boundary of the same name is no use of it.
    status, _, err = run(TOP + "[parameters]\nright = 2\n" + MODEL, "--set", "right=3", command=command)
    assert status == 0
    assert "--set right has no effect" in err


@pytest.mark.parametrize("arguments", [["solve"], ["check"], ["info"], ["convert", "out.vtu"]])
def test_natural_names_raise_no_alarm(run, arguments):
    text = """
    mesh = "bar.npz"
    plane = "stress"
    tolerance = "goal"
    material = { E = "name", nu = 0, expansion = 1e-5 }
    parameters = { factor = 3, goal = 0.5, base = 100, name = "2 * base", force = 30, temperature = 40, end = 4 }
    boundaries = { fix = "left", force = "x == end", output = { y = 2 }, pressure = [15, 16] }
    point_sets = { probes = [3, 8, 9] }
    fix = [{ where = "fix" }]
    watch = [{ where = "probes" }]
    [[load_case]]
    name = "hot"
    temperature = "temperature"
    force = [{ where = "force", value = ["force", 0] }]
    """
    command, *options = arguments
    assert run(text, *options, "--set", "force=10*factor", command=command)[::2] == (0, "")


def test_a_wall_of_a_periodic_cell_may_be_called_thickness(run):
    text = 'plane = "stress"\nhomogenize = true\nparameters = { thickness = 3 }\nmaterial = { E = "thickness", nu = 0 }'
    assert run('mesh = "bar.npz"\n' + text)[::2] == (0, "")


def test_a_name_may_refer_to_one_above_it_and_an_error_says_which_is_at_fault(run):
    names = '[boundaries]\nend = "left"\nend2 = "right"\nright = "end2"\nleft = "end"\n'
    assert "left: force (-30," in run(TOP + names + MODEL)[1]
    assert "[boundaries] lost: " in run(TOP + names + "lost = { x = 9 }\nlid = { y = 2 }" + MODEL)[2]


@pytest.mark.parametrize(
    "text",
    [
        TOP + 'output = "PATH.vtu"' + MODEL,
        TOP.replace("bar.npz", "PATH.npz") + MODEL,
        TOP + MODEL + '[[along]]\nwhere = "top"\noutput = "PATH.csv"',
        TOP + MODEL + '[[along]]\nwhere = "top"\nplot = "PATH.png"',
        DOMAIN.replace("rectangle = [0, 0, 4, 2]", 'drawing = "PATH.dxf"'),
    ],
)
@pytest.mark.parametrize("path", [r"C:\temp\new", r"results\beam", r"C:\Users\me\part", r"D:\work\part"])
def test_a_windows_path_in_double_quotes_gets_the_remedy(run, tmp_path, text, path):
    status, _, err = run(text.replace("PATH", path))
    assert status == 2
    assert "in single quotes" in err
    assert "forward slashes" in err
    assert sorted(each.name for each in tmp_path.iterdir()) == ["bar.npz", "case.toml"]


def test_the_remedy_for_a_path_works_and_other_errors_do_not_offer_it(run, tmp_path):
    (tmp_path / "temp").mkdir()
    assert run(TOP + r"output = 'temp\new.vtu'" + MODEL)[::2] == (0, "")
    assert (tmp_path / "temp" / "new.vtu").exists()
    assert "single quotes" in run(TOP + 'output = "temp\\"')[2]
    assert "single quotes" not in run(TOP + "output = out.vtu\n")[2]


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such files")
def test_a_file_that_has_a_tab_in_its_name_is_still_read(run, tmp_path):
    (tmp_path / "bar.npz").rename(tmp_path / "a\tb.npz")
    status, _, err = run(TOP.replace("bar", r"a\tb") + MODEL)
    assert status == 0
    assert "warning: the path of mesh has the control character" in err


def write_deck(path):
    nodes = "*NODE, NSET=ALL\n1, 0, 0\n2, 4, 0\n3, 4, 2\n4, 0, 2\n*ELEMENT, TYPE=CPS4\n1, 1, 2, 3, 4\n"
    path.write_text(nodes + "*NSET, NSET=WALL\n1, 4\n*NSET, NSET=TIP\n2, 3\n")


def write_drawing(path):
    drawing, corners = ezdxf.new(), [(0, 0), (4, 0), (4, 2), (0, 2), (0, 0)]
    for i, layer in enumerate(["0", "right", "0", "left"]):
        drawing.modelspace().add_line(corners[i], corners[i + 1], dxfattribs={"layer": layer})
    drawing.saveas(path)


def write_named_mesh(path):
    grid = quads(Rectangle(0, 0, 4, 2), 4, 3)
    names = {'the "wall"': grid.boundaries["left"], "a\\b": grid.boundaries["right"]}
    fv.Mesh.from_offsets(grid.points, grid.offsets, grid.connectivity, boundaries=names).write(path)


@pytest.mark.parametrize("command", ["solve", "check"])
@pytest.mark.parametrize(
    ("name", "write"),
    [("deck.inp", write_deck), ("part.DXF", write_drawing), ("a.npz", write_named_mesh), ("é.vtu", write_named_mesh)],
)
def test_a_mesh_in_place_of_a_case_shows_a_case_that_solves(run, tmp_path, command, name, write):
    write(tmp_path / name)
    status, out, err = run(None, command=command, name=name)
    message, shown = err.split("\n", 1)
    assert (status, out) == (2, "")
    assert "a case file is needed" in message
    (reaction,) = json.loads(run(shown, "--json")[1])["reactions"].values()
    assert reaction == pytest.approx([-100 * 2, 0], abs=1e-7)


def test_a_case_may_have_a_meshs_extension_and_an_unreadable_mesh_says_why(run):
    assert run(TOP + MODEL, name="case.inp")[::2] == (0, "")
    assert "not valid TOML" in run(TOP + "[material", name="case.txt")[2]
    err = run("ISO-10303-21;", name="part.step")[2]
    assert "a case file is needed" in err
    assert "a geometry, not a mesh" in err


@pytest.mark.parametrize("depth", [100, 400, 3000])
@pytest.mark.parametrize("key", ["thickness", "body_force", "probes", "scale_stiffness", "fields", "parameters.a"])
def test_deep_lists_and_tables_get_one_line(run, key, depth):
    for nested in " = " + "[" * depth + "2" + "]" * depth, ".a" * depth + " = 2":
        status, _, err = run(TOP + key + nested + MODEL, command="check")
        assert status == 2
        assert err.count("fastvem: error:") == 1


def test_a_path_of_deeply_nested_points_is_refused(run):
    points = "[" * 100 + "2" + "]" * 100
    assert "real numbers only" in run(TOP + MODEL + f'[[along]]\noutput = "a.csv"\npoints = [{points}, [1, 2]]')[2]


@pytest.mark.slow
def test_shapes_may_be_nested_but_not_without_end(run):
    def inline(depth):
        return DOMAIN.replace("[{ rect", "[{ add = " * depth + "[{ rect").replace("2] }]", "2] }]" + " }]" * depth)

    assert run(inline(120), command="info")[0] == 0
    by_headers = "".join(f"[[domain{'.add' * depth}]]\n" for depth in range(1, 520)) + "circle = [0, 0, 2]"
    for text in inline(1200), by_headers:
        status, _, err = run(text, command="info")
        assert status == 2
        assert "nested too deeply" in err


@pytest.mark.parametrize("is_round", [False, True])
def test_the_case_that_is_shown_for_a_drawing_without_layers_solves(run, is_round):
    drawing = ezdxf.new()
    if is_round:
        drawing.modelspace().add_circle((7, 1), 3)
    else:
        drawing.modelspace().add_lwpolyline([(1 / 3, 0), (4.1, 0), (4.1, 2), (1 / 3, 2)], close=True)
    drawing.saveas("part.dxf")
    shown = run(None, name="part.dxf")[2].split("\n", 1)[1]
    (reaction,) = json.loads(run(shown, "--json")[1])["reactions"].values()
    assert reaction[0] == pytest.approx(-100 * 2 * np.pi if is_round else -100 * 2, rel=0.1 if is_round else 1e-9)


@pytest.mark.parametrize(
    ("names", "held"), [(("LOAD", "FIX"), '"FIX"'), (("LOAD", "a"), '"a"'), (("a", "Supports"), '"Supports"')]
)
def test_the_case_that_is_shown_holds_what_is_named_like_a_support(run, names, held):
    grid = quads(Rectangle(0, 0, 4, 2), 4, 3)
    sides = dict(zip(names, [grid.boundaries["right"], grid.boundaries["left"]], strict=True))
    fv.Mesh.from_offsets(grid.points, grid.offsets, grid.connectivity, boundaries=sides).write("a.npz")
    assert f"[[fix]]\nwhere = {held}" in run(None, name="a.npz")[2]


def test_the_case_that_is_shown_for_a_mesh_without_names_solves(run):
    grid = quads(Rectangle(0, 0, 4, 2), 4, 3)
    fv.Mesh.from_offsets(grid.points, grid.offsets, grid.connectivity).write("a.npz")
    assert run(run(None, name="a.npz")[2].split("\n", 1)[1])[0] == 0


@pytest.mark.parametrize("line", ["voids = [[1, 1]]", 'layers = ["0"]', "tolerance = 0.1", "regions.a = [1, 1]"])
def test_a_key_of_a_drawing_below_domain_gets_a_hint(run, line):
    write_drawing("part.dxf")
    status, _, err = run(f'[domain]\nadd = [{{ drawing = "part.dxf" }}]\n{line}', command="info")
    assert status == 2
    assert f'beside the key drawing, as in {{ drawing = "part.dxf", {line.split()[0]} = ' in err


def test_the_case_that_is_shown_does_not_load_the_side_that_it_holds(run, tmp_path):
    nodes = "*NODE,NSET=ALL\n1,0,0\n2,4,0\n3,4,2\n4,0,2\n*ELEMENT,TYPE=CPS4\n1,1,2,3,4\n"
    (tmp_path / "deck.inp").write_text(nodes + "*NSET,NSET=Set-1\n1,4\n*SURFACE,NAME=Surf-1\n1,S4\n")
    summary = json.loads(run(run(None, name="deck.inp")[2].split("\n", 1)[1], "--json")[1])
    assert summary["max_displacement"] == pytest.approx(100 * 4 / 210e3, rel=0.1)
