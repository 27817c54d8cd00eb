"""Each pair of features gives a result that passes independent checks, or is refused by both names."""

import json
import os
import re

import numpy as np
import pytest
from feature_jobs import DENSITY, DEPTH, SPEED, Frame, Job, solved, write_case
from features import HEIGHT, LEFT, PAGE, PAIRS, PUSH, RIGHT, is_refused, manual_table

import fastvem as fv
from fastvem.cli._main import main

pytestmark = pytest.mark.filterwarnings("ignore::fastvem.FastVEMWarning")  # the meshes are coarse
# These change how a result is found, and not what it is.
MEANS = {"load cases", "combination", "factors", "sequence", "PARDISO", "multigrid", "SciPy", "PETSc"}


def measures(job, result, frame):
    """Numbers that depend on neither the units nor the axes."""
    if "modes" in job.flags:
        return result.frequencies
    if "K" in job.flags:
        sizes = sorted(np.hypot(tip.K1, tip.K2) for tip in result.stress_intensity("crack"))
        return np.array(sizes) / (frame.stress * frame.length**0.5)
    if "limit load" in job.flags:
        return np.array([result.factor])
    values = [result.strain_energy / (job.force_unit(frame) * frame.length)]
    if "tolerance" not in job.keys:
        values += [result.von_mises.max() / frame.stress, result.von_mises.min() / frame.stress]
    return np.array(values)


def precision(job):
    """Rounding may change which cells are refined, or which load steps are taken."""
    if "tolerance" in job.keys:
        return 0.1 * job.keys["tolerance"]
    return 0.01 if "yield_stress" in job.material or job.flags & {"contact", "obstacle"} else 1e-5


def total_load(job):
    """By statics, on the undeformed body. In axisymmetry only its second component counts."""
    depth = np.pi * (LEFT + RIGHT) if job.is_revolved else job.keys.get("thickness", 1)
    top = (RIGHT - LEFT) * depth
    low = -DEPTH * ("contact" in job.flags)
    volume = top * (HEIGHT - low)
    tables = dict(job.tables)
    total = top * (PUSH - [0, tables.get("pressure", {"value": 0})["value"]])
    total += sum(np.array(tables[name]["value"]) for name in ("force", "point_load", "bearing") if name in tables)
    centre = np.array([(LEFT + RIGHT) / 2, (HEIGHT + low) / 2])
    if "bearing" in tables:  # the polygon of the hole, by the shoelace formula
        start, end = (
            np.dot(job.mesh(Frame()).points, [1, 1j])[each] for each in job.mesh(Frame()).boundaries["hole"].T
        )
        areas = (start.conj() * end).imag / 2
        moment = (areas * (start + end) / 3).sum()
        centre = (volume * centre + [moment.real, moment.imag]) / (volume + areas.sum())
        volume += areas.sum()
    total += volume * np.array(tables.get("body_force", {"value": [0, 0]})["value"])
    if "spin" in job.flags and not job.is_revolved:
        total += volume * DENSITY * SPEED**2 * (centre - [3, 5])
    return total


def check_equilibrium(job, solution):
    if "relief" in job.flags and "obstacle" not in job.flags:
        return
    factor = solution.factor if "limit load" in job.flags else 1
    is_large = "mu" in job.material or "large_strain" in job.keys
    is_following = is_large and "pressure" in dict(job.tables)
    load = factor * total_load(job)
    left_over = (solution.reactions.sum(axis=0) + load)[int(job.is_revolved) :]
    assert np.abs(left_over).max() < (0.01 if is_following else 1e-6) * np.abs(load).max()


def check_case_file(job, result, folder, capsys):
    assert main(["solve", str(write_case(job, folder)), "--json"]) == 0, capsys.readouterr().err
    summary = json.loads(capsys.readouterr().out)
    summary = (summary.get("load_cases", {}) | summary.get("combinations", {})).get("last", summary)
    if "modes" in job.flags:
        assert summary["frequencies"] == pytest.approx(result.frequencies, abs=1e-6)
    else:
        assert summary["strain_energy"] == pytest.approx(result.strain_energy, rel=1e-6)


def check_writing(job, result, folder):
    result.write(folder / "written.npz")
    mesh = fv.read_mesh(folder / "written.npz")
    expected = result.shapes[-1] if "modes" in job.flags else result.displacement
    assert any(
        each.shape[0] == len(expected) and np.array_equal(each[:, :2], expected)
        for each in mesh.point_data.values()
        if each.ndim == 2
    )


@pytest.mark.parametrize("pair", PAIRS, ids=lambda pair: " + ".join(each.name for each in pair))
@pytest.mark.slow
def test_pair(pair, tmp_path, capsys):
    job, plain = Job(pair), Frame()
    if is_refused(*pair):
        with pytest.raises(fv.ModelError) as caught:
            measures(job, solved(job, plain), plain)
        assert [each.name for each in pair if not (each.words and re.search(each.words, str(caught.value)))] == []
        return
    if job.keys.get("solver") == "petsc" and not os.environ.get("FASTVEM_REQUIRE_MPI"):
        pytest.skip("needs petsc4py: tox -e mpi")
    result = solved(job, plain)
    if "yield_stress" in job.material and "modes" not in job.flags:
        assert result.plastic_strain.max() > 0
    expected = measures(job, result, plain)
    expected = pytest.approx(expected, rel=precision(job), abs=precision(job) * expected.max() * ("modes" in job.flags))
    if "modes" not in job.flags:
        check_equilibrium(job, result)
    # The trace that scales the stabilization of an anisotropic material depends on the axes.
    keeps_axes = job.is_revolved or (job.keys.get("formulation") == "stabilized" and "angle" in job.material)
    other = Frame(37, 2.9e4, *((0, (0, -8)) if keeps_axes else (33, (5, -8))), seed=1)
    assert measures(job, solved(job, other), other) == expected
    if len(essentials := [each for each in pair if each.name not in MEANS]) < 2:
        assert measures(job, solved(Job(essentials), plain), plain) == expected
    if "case file" in job.flags:
        check_case_file(job, result, tmp_path, capsys)
    if "writing" in job.flags:
        check_writing(job, result, tmp_path)


def test_the_manual_has_the_table_of_refused_pairs():
    assert PAGE.read_text("utf-8").endswith(manual_table())
