"""The curves through the mid-side nodes of second-order cells are smooth where their nodes are."""

import numpy as np
import pytest

import fastvem as fv


def membrane(tmp_path, radii, columns=2, rows=3, digits=12):
    """A quarter ring of 8-node cells. `radii` gives x and y from the place across it, and the angle."""
    s, t = (
        each.ravel()
        for each in np.meshgrid(np.linspace(0, 1, 2 * columns + 1), np.linspace(0, np.pi / 2, 2 * rows + 1))
    )
    width = 2 * columns + 1
    cell = np.array([0, 2, 2 * width + 2, 2 * width, 1, width + 2, 2 * width + 1, width])
    cells = [2 * width * j + 2 * i + 1 + cell for j in range(rows) for i in range(columns)]
    nodes = "".join(f"{n},{x},{y}\n" for n, (x, y) in enumerate(np.column_stack(radii(s, t)).round(digits), 1))
    elements = "".join(f"{n},{','.join(map(str, each))}\n" for n, each in enumerate(cells, 1))
    (tmp_path / "ring.inp").write_text(f"*NODE\n{nodes}*ELEMENT,TYPE=CPS8\n{elements}")
    return fv.read_mesh(tmp_path / "ring.inp")


def elliptic(s, t):
    return (2 + 1.25 * s) * np.cos(t), (1 + 1.75 * s) * np.sin(t)


def pulled(mesh, is_outer):
    problem = fv.Problem(mesh, fv.Isotropic(210e3, 0.3), plane="stress", order=3)
    problem.fix(lambda x, y: abs(x) < 1e-9, ux=0)
    problem.fix(lambda x, y: abs(y) < 1e-9, uy=0)
    problem.pressure(is_outer, -10, partial=False)
    return problem


def inner_points(mesh):
    mesh = mesh.with_boundaries(bore=lambda x, y: abs(np.hypot(x / 2, y) - 1) < 0.01).refined().refined()
    return mesh.points[np.unique(mesh.boundaries["bore"])].T


def test_an_ellipse_is_followed_exactly_and_survives_a_file(tmp_path):
    membrane(tmp_path, elliptic).write(tmp_path / "ring.vtu")
    x, y = inner_points(fv.read_mesh(tmp_path / "ring.vtu"))
    assert len(x) > 12
    assert np.hypot(x / 2, y) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("digits", [12, 3])
def test_nafems_le1_on_six_cells(tmp_path, digits):
    problem = pulled(membrane(tmp_path, elliptic, digits=digits), lambda x, y: np.hypot(x / 3.25, y / 2.75) > 0.98)
    assert problem.solve(tolerance=0.001).peak("stress_yy").value == pytest.approx(
        92.7, rel=0.002 if digits > 3 else 0.02
    )


def test_a_curve_that_is_no_conic_is_smooth_too(tmp_path):
    def wavy(s, t):
        radius = (1 - s) * (1.6 + 0.15 * np.cos(4 * t)) + 4 * s
        return radius * np.cos(t), radius * np.sin(t)

    def peak(rows):
        return (
            pulled(membrane(tmp_path, wavy, rows=rows), lambda x, y: np.hypot(x, y) > 3.9)
            .solve(tolerance=0.002)
            .peak()
            .value
        )

    assert peak(8) == pytest.approx(peak(32), rel=0.02)


def test_a_corner_between_two_circles_stays(tmp_path):
    def two_arcs(s, t):
        """Each half of the bore is an arc about its own centre, and they meet at 45°."""
        along = 0.05 * np.where(t < np.pi / 4, np.cos(t), np.sin(t))
        radius = (1 - s) * (along + np.sqrt(along**2 + 1.5**2 - 0.05**2)) + 4 * s
        return radius * np.cos(t), radius * np.sin(t)

    mesh = membrane(tmp_path, two_arcs, rows=4).with_boundaries(bore=lambda x, y: np.hypot(x, y) < 1.7).refined()
    x, y = mesh.points[np.unique(mesh.boundaries["bore"])].T
    assert np.hypot(np.maximum(x, y) - 0.05, np.minimum(x, y)) == pytest.approx(1.5, abs=1e-9)


def test_a_kink_that_remains_is_blamed_on_the_mesh(tmp_path):
    """One side says nothing of the ellipse, and its circle does not meet the axes at right angles."""
    problem = pulled(membrane(tmp_path, elliptic, rows=1), lambda x, y: np.hypot(x / 3.25, y / 2.75) > 0.98)
    with pytest.warns(fv.FastVEMWarning, match=r"meet in a kink at .* the mesh is the cause"):
        problem.solve(tolerance=0.005)
