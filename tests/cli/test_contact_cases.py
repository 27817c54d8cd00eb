"""Joined bodies, contacts and obstacles from case files."""

import csv

import pytest
from helpers import run_case

import fastvem as fv

BODIES = """
plane = "stress"
order = 2
material = { E = 2e5, nu = 0.3 }
roller = [{ where = "left" }, { where = "base.bottom" }]
join.base = { mesh = "base.npz" }
join.lid = { add = [{ rectangle = [0, 1, 4, 2.5] }], cells = 9 }
"""
CONTACT = 'contact = { where = "base.top", other = "lid.bottom", friction = 0.2 }\n'
PLATE = 'where = "lid.top", shape = { rectangle = [-1, 2.6, 5, 3] }'
PUSHED = f"obstacle = {{ {PLATE}, force = [0, -52] }}\n"


@pytest.fixture
def run(tmp_path, capsys):
    fv.meshing.quads(fv.meshing.Rectangle(0, 0, 4, 1), 3, 2).write(tmp_path / "base.npz")

    def run(text, *flags, command="solve"):
        return run_case(tmp_path, capsys, BODIES + text, command, flags)

    return run


def test_the_summary_and_the_profile(run, tmp_path):
    along = 'along = { where = "base.top", contact = true, output = "p.csv", plot = "p.png" }\n'
    between, pushed = run(CONTACT + PUSHED + along, "--json")["contacts"]
    assert [between["normal_force"], between["length"], between["peak_pressure"]["value"]] == pytest.approx([52, 4, 13])
    assert pushed["force"] == pytest.approx([0, -52], abs=1e-8)
    assert pushed["obstacle_displacement"] == pytest.approx([0, -0.1 - 13 * 2.5 / 2e5])
    pressures = [float(row["pressure"]) for row in csv.DictReader((tmp_path / "p.csv").read_text().splitlines())]
    assert [min(pressures), max(pressures)] == pytest.approx([13, 13])
    assert "peak pressure 13 at" in run(CONTACT + PUSHED)


def test_the_summary_tells_two_obstacles_of_one_boundary_apart(run):
    far = 'where = "lid.top", shape = { circle = [2, 9, 1] }'
    printed = run(CONTACT + f"obstacle = [{{ {PLATE}, force = [0, -52] }}, {{ {far} }}]")
    assert "lid.top with obstacle 1: force" in printed
    assert "lid.top with obstacle 2: open" in printed
    assert "Newton" not in printed


def test_check_lists_the_pairs_and_counts_the_obstacles_force(run, tmp_path):
    printed = run(CONTACT + PUSHED, "--plot", tmp_path / "model.png", command="check")
    assert "friction 0.2" in printed
    assert "force (0, -52)\n" in printed


def test_a_sequence_moves_an_obstacle(run):
    cases = "".join(
        f'[[load_case]]\nname = "{name}"\nobstacle = {{ {PLATE}, uy = {uy} }}\n'
        for name, uy in (("down", -0.101), ("up", -0.1004))
    )
    text = CONTACT + f"sequence = true\nobstacle = {{ {PLATE} }}\n" + 'pressure = { where = "lid.top", value = 3 }\n'
    summaries = run(text + cases, "--json")["load_cases"]
    assert [each["contacts"][0]["peak_pressure"]["value"] for each in summaries.values()] == pytest.approx([80, 32])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (CONTACT + "modes = 2", "contact"),
        (CONTACT + PUSHED + 'solver = "multigrid"', "not supported with contact"),
        (CONTACT + 'mesh = "base.npz"', "or else a [join.NAME]"),
        (CONTACT + 'obstacle = { where = "lid.top" }', "shape"),
        (CONTACT + 'solver = "petsc"', "not supported with contact"),
        (CONTACT.replace("friction", "fiction"), "friction"),
    ],
)
def test_mistakes_are_named(run, text, words):
    assert words in run(text)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('along = { where = "base.top", contact = true, output = "p.csv" }', "is for a [[contact]]"),
        ("large_strain = true\nalong = { points = [[1, 0], [1, 1]], resultant = true }", "with large strain"),
        ('along = { points = [[1, 0], [1, 1]], linearized = ["tresca", "von_mises"] }', "unknown field"),
    ],
)
def test_check_refuses_a_path_that_would_fail_after_the_solve(run, text, words):
    assert words in run(text, command="check")


def test_check_lists_the_contacts_of_later_load_cases(run):
    cases = f'[[load_case]]\nname = "rest"\n[[load_case]]\nname = "pushed"\n{PUSHED}'
    printed = run(CONTACT + cases, command="check")
    assert printed.count("friction 0.2") == printed.count("obstacle") == 1
