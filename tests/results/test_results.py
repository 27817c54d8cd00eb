import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.linalg
from helpers import SQUARE, UNIT, hanging, relative

import fastvem as fv
from fastvem.meshing import Circle, Rectangle, nonconvex, quads, voronoi
from fastvem.verification._exact import plate_with_hole


def test_the_greatest_error_is_the_length_of_a_vector():
    problem = fv.Problem(quads(SQUARE, 2, 2), UNIT, plane="stress")
    problem.fix("left")
    assert problem.solve().errors((0.3, -0.4), (0, 0, 0)).linf == pytest.approx(0.5)


def test_errors_equal_closed_form_integrals():
    problem = fv.Problem(nonconvex(SQUARE, 2, 2), fv.Isotropic(1, 0), plane="stress")
    problem.fix("left")
    errors = problem.solve().errors(lambda x, y: (x**3, 0), lambda x, y: (3 * x**2, 0, 0))
    assert errors == pytest.approx([1, np.sqrt(1 / 7), np.sqrt(9 / 5)], rel=1e-13)


@pytest.mark.parametrize("formulation", ["stabilization-free", "stabilized", "locking-free"])
def test_cell_energies_add_up_to_the_matrix_energy(formulation):
    problem = hanging(voronoi(SQUARE, 80), formulation=formulation, thickness=2)
    problem.scale_stiffness(1 + problem.mesh.centroids[:, 0])
    solution = problem.solve()
    u = solution.displacement.ravel()
    assert [solution.cell_energy.sum(), solution.strain_energy] == pytest.approx([u @ problem.stiffness() @ u / 2] * 2)


def test_fields_at_points_are_exact_for_shear_and_nan_outside():
    mesh = voronoi(Rectangle(-1, -1, 1, 1) - Circle(0, 0, 0.5), 300, lloyd=0)
    problem = fv.Problem(mesh, fv.Isotropic(2, 0), plane="stress")
    problem.fix("boundary", ux=lambda x, y: y, uy=0)
    solution, points = problem.solve(), np.random.default_rng(0).uniform(-1.2, 1.2, (20_000, 2))
    within, radius = np.abs(points).max(axis=1) < 1, np.hypot(*points.T)
    inside = np.concatenate([points[within & (radius > 0.5)], mesh.points])
    assert relative(solution.displacement_at(inside), inside[:, ::-1] * [1, 0]) < 1e-11
    assert relative(solution.stress_at(inside), [0, 0, 1]) < 1e-10
    assert np.isnan(solution.stress_at([*points[~within | (radius < 0.47)], (np.nan, 0)])).all()
    assert relative(solution.principal_stress, [1, -1]) < 1e-11
    assert relative(solution.principal_angle, 45) < 1e-11


@pytest.mark.parametrize("cells", [250, 1500, 6000])
def test_the_error_estimate_is_within_a_fifth_of_the_true_error(cells):
    exact = plate_with_hole()
    solution = exact.problem(voronoi(exact.domain, cells)).solve()
    true_error = solution.errors(exact.displacement, exact.strain).energy
    assert np.linalg.norm(solution.error_estimate) / true_error == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("solver", ["auto", "scipy"])
def test_modes_of_a_free_square_match_a_dense_solve(solver):
    mesh = quads(SQUARE, 8, 8)
    problem = fv.Problem(mesh, UNIT, plane="stress")
    masses = np.repeat(np.bincount(mesh.connectivity), 2) / 256
    expected = np.sqrt(scipy.linalg.eigvalsh(problem.stiffness().toarray(), np.diag(masses))[3:10]) / (2 * np.pi)
    modes = problem.modes(10, solver)
    assert modes.frequencies[:3].tolist() == [0, 0, 0]
    assert relative(modes.frequencies[3:], expected) < 1e-8
    shapes = modes.shapes.reshape(10, -1)
    assert relative(shapes * masses @ shapes.T, np.eye(10)) < 1e-8


def test_plots_show_the_field_and_keep_names_as_text(tmp_path):
    mesh = quads(SQUARE, 3, 2).with_boundaries(**{r"_$\bad{$": "top"})
    assert mesh.plot(path=tmp_path / "mesh.png").get_legend().get_texts()[-1].get_text() == r"_$\bad{$"
    solution = hanging(mesh).solve()
    ax = solution.plot("stress_xy", deformed=2.0)
    cells = ax.collections[0]
    assert np.array_equal(cells.get_array(), solution.stress[:, 2])
    assert cells.colorbar is not None
    assert np.allclose(
        cells.get_paths()[0].vertices[:4], (mesh.points + 2 * solution.displacement)[mesh.connectivity[:4]]
    )
    plt.close(ax.figure)
    with pytest.raises(fv.ModelError, match="did you mean 'von_mises'"):
        solution.plot("vonmises")


def test_each_plotted_component_is_the_one_that_is_named():
    solution = hanging(quads(SQUARE, 3, 2)).solve()
    corners = solution.mesh.connectivity.reshape(-1, 4)
    in_cells = {"strain_yy": solution.strain[:, 1], "principal_2": solution.principal_stress[:, 1]}
    at_points = {"ux": solution.displacement[:, 0], "uy": solution.displacement[:, 1]}
    at_points |= {"nodal_stress_xy": solution.nodal_stress[:, 2], "reactions": np.hypot(*solution.reactions.T)}
    for name, values in (in_cells | {name: each[corners].mean(axis=1) for name, each in at_points.items()}).items():
        ax = solution.plot(name)
        assert relative(ax.collections[0].get_array(), values) < 1e-14, name
        plt.close(ax.figure)


def test_a_file_of_modes_pairs_each_shape_with_its_frequency(tmp_path):
    modes = hanging(quads(SQUARE, 3, 2)).modes(3)
    modes.write(tmp_path / "modes.vtu")
    fields = fv.read_mesh(tmp_path / "modes.vtu").point_data
    assert [float(name.split()[2].strip("()")) for name in fields] == modes.frequencies.tolist()
    assert np.array_equal(list(fields.values()), modes.shapes)
