import numpy as np
import pytest
from helpers import PLANE_STRESS, SQUARE

import fastvem as fv
from fastvem.cli import _verify
from fastvem.cli._main import main
from fastvem.meshing import voronoi
from fastvem.verification._convergence import convergence_study
from fastvem.verification._exact import cylinder


@pytest.mark.slow
def test_every_study_passes_and_is_drawn(tmp_path, capsys):
    assert main(["verify", "--plot", str(tmp_path)]) == 0
    assert capsys.readouterr().out.count("    ok  ") == 269
    assert len(list(tmp_path.glob("*.png"))) == 20


def test_a_study_that_locks_fails_the_command(monkeypatch, capsys):
    exact = cylinder(0.4999)
    meshes = ([voronoi(exact.domain, count)] for count in (100, 400))
    with pytest.warns(fv.FastVEMWarning, match="will lock"):
        study = convergence_study("locked", "Locked", exact, meshes, {"plain": {}})
    monkeypatch.setattr(_verify, "all_studies", lambda full: [study])
    assert main(["verify"]) == 1
    assert "FAILED: Locked" in capsys.readouterr().out


@pytest.mark.parametrize("C", [PLANE_STRESS, np.array([[5, 1, 1.2], [1, 2, -0.4], [1.2, -0.4, 1]])])
@pytest.mark.slow
def test_rates_of_a_manufactured_solution_with_a_body_force(C):
    def displacement(x, y):
        return np.sin(2 * x + y), np.sin(x - 3 * y)

    def strain(x, y):
        return np.outer([2, 0, 1], np.cos(2 * x + y)) + np.outer([0, -3, 1], np.cos(x - 3 * y))

    def force(x, y):
        first = np.array([[2, 0, 1], [0, 1, 2]]) @ C @ [2, 0, 1]
        second = np.array([[1, 0, -3], [0, -3, 1]]) @ C @ [0, -3, 1]
        return np.outer(first, np.sin(2 * x + y)) + np.outer(second, np.sin(x - 3 * y))

    counts, errors = np.array([250, 1000, 4000, 16_000]), []
    for count in counts:
        problem = fv.Problem(voronoi(SQUARE, count), fv.Anisotropic(C), plane="stress")
        problem.fix("boundary", lambda x, y: displacement(x, y)[0], lambda x, y: displacement(x, y)[1])
        problem.body_force(force)
        errors.append(problem.solve().errors(displacement, strain))
    _, l2, energy = np.polyfit(-np.log(counts) / 2, np.log(errors), 1)[0]
    assert l2 == pytest.approx(2, abs=0.15)
    assert energy == pytest.approx(1, abs=0.1)
