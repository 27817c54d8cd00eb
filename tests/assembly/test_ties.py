"""Rigid parts, periodic sides and supports by load case, against Lagrange multipliers and closed forms."""

import copy
import pickle

import numpy as np
import pytest
import scipy.linalg
from helpers import needs_mkl, relative

import fastvem as fv
from fastvem.meshing import Circle, Rectangle, quads, voronoi

E, NU, THICKNESS = 730, 0.27, 0.37
SOLID = fv.Isotropic(E, NU, density=1.9, expansion=1e-3)
PLATE = (Rectangle(1, 2, 5, 4) - Circle(4, 3.1, 0.4, name="pin")).with_regions(core=Circle(2.3, 2.9, 0.5))
MESH = voronoi(PLATE, 50, periodic=True)
BAR = voronoi(Rectangle(1, 2, 5, 3.5), 20, periodic=True)
STRAIN = np.array([0.013, -0.004, 0.021])
PLANE_STRESS = E / (1 - NU**2) * np.array([[1, NU, 0], [NU, 1, 0], [0, 0, (1 - NU) / 2]])


def new_problem(mesh=MESH, **options):
    return fv.Problem(mesh, SOLID, plane="stress", thickness=THICKNESS, **options)


class Lagrange:
    """Rows of conditions on the unknowns of stiffness(), and on the three motions of one rigid part."""

    def __init__(self, problem):
        self.nodes, self.K = problem.nodes, scipy.linalg.block_diag(problem.stiffness().toarray(), np.zeros((3, 3)))
        self.f, self.rows, self.values = np.append(problem.load_vector(), np.zeros(3)), [], []

    def add(self, value, *terms):
        self.rows.append(np.zeros(len(self.f)))
        self.values.append(value)
        for unknown, factor in terms:
            self.rows[-1][unknown] += factor

    def where(self, test):
        return np.flatnonzero(test(*self.nodes.T))

    def rigid(self, test, about):
        for node in self.where(test):
            x, y = self.nodes[node] - about
            self.add(0, (2 * node, 1), (-3, -1), (-1, y))
            self.add(0, (2 * node + 1, 1), (-2, -1), (-1, -x))

    def periodic(self, period, strain):
        jump = np.array([[strain[0], strain[2] / 2], [strain[2] / 2, strain[1]]]) @ period
        gaps = np.linalg.norm(self.nodes[:, None] + period - self.nodes, axis=2)
        for first, second in np.argwhere(gaps < 1e-9):
            for axis in range(2):
                self.add(jump[axis], (2 * second + axis, 1), (2 * first + axis, -1))

    def solved(self):
        basis, start = scipy.linalg.null_space(self.rows), np.linalg.lstsq(np.array(self.rows), self.values)[0]
        u = start + basis @ np.linalg.solve(basis.T @ self.K @ basis, basis.T @ (self.f - self.K @ start))
        return u[:-3].reshape(-1, 2), u[-3:]


def on_pin(x, y):
    return np.hypot(x - 4, y - 3.1) < 0.4001


@pytest.mark.slow
@pytest.mark.parametrize(
    ("order", "solver"), [(1, "scipy"), (2, "multigrid"), (3, "cholesky"), pytest.param(2, "pardiso", marks=needs_mkl)]
)
@pytest.mark.parametrize("held", [{}, {"uy": 0.02}, {"ux": -0.01, "rotation": 0.03}])
def test_a_rigid_pin_in_a_periodic_strip(order, solver, held):
    problem, about = new_problem(order=order), (4.6, 2.2)
    problem.body_force((0.3, -1.1))
    reference = Lagrange(problem)
    problem.periodic("left", "right", strain=STRAIN * [1, 0, 1])
    problem.fix("bottom", uy=lambda x, y: STRAIN[2] / 2 * x)
    problem.fix([MESH.nearest_point(5, 4)], ux=0.04)
    problem.rigid("pin", **held, force=(2.3, -0.7), moment=1.9, about=about)
    solution = problem.solve(solver)

    reference.periodic(np.array([4, 0]), STRAIN)
    reference.rigid(on_pin, about)
    reference.f[-3:] = 2.3, -0.7, 1.9
    for node in reference.where(lambda x, y: y == 2):
        reference.add(STRAIN[2] / 2 * reference.nodes[node, 0], (2 * node + 1, 1))
    reference.add(0.04, (2 * MESH.nearest_point(5, 4), 1))
    for name, value in held.items():
        reference.add(value, (("ux", "uy", "rotation").index(name) - 3, 1))
    u, motion = reference.solved()
    assert relative(solution.displacement, u[: MESH.n_points]) < 1e-7
    assert solution.motion("pin") == pytest.approx((*motion, *about), rel=1e-6)

    pin = reference.where(on_pin)
    forces, (x, y) = (
        (reference.K[:-3, :-3] @ u.ravel() - reference.f[:-3]).reshape(-1, 2)[pin],
        (reference.nodes[pin] - about).T,
    )
    on_part = np.array([*forces.sum(axis=0), x @ forces[:, 1] - y @ forces[:, 0]]) - reference.f[-3:]
    assert solution.reaction("pin", about) == pytest.approx(on_part, abs=1e-6)
    assert solution.reactions.sum(axis=0) == pytest.approx(-problem.load_vector().reshape(-1, 2).sum(axis=0))
    labelled = sum(solution.reaction(name).force for name in ("pin", "bottom", "the list of indices"))
    assert labelled == pytest.approx(solution.reactions.sum(axis=0))


@pytest.mark.parametrize("order", [1, 2, 3, 4])
def test_a_rigid_region_has_no_stress_and_acts_as_a_very_stiff_one(order):
    stiff = fv.Problem(MESH, {"core": fv.Isotropic(1e7 * E, NU), "rest": SOLID}, plane="stress", order=order)
    rigid = fv.Problem(MESH, SOLID, plane="stress", order=order)
    rigid.rigid("core")
    for problem in stiff, rigid:
        problem.fix("left")
        problem.traction("top", (0.7, -1.3))
    solution = rigid.solve()
    assert relative(solution.displacement, stiff.solve().displacement) < 1e-5
    assert np.abs(solution.stress[MESH.regions["core"]]).max() < 1e-9
    assert solution.motion("core")[3:] == pytest.approx((2.3, 2.9), abs=1e-10)
    assert solution.reaction("core") == (0, 0, 0)
    assert not solution.reactions[MESH.points[:, 0] > 1].any()


@pytest.mark.parametrize(("order", "tolerance"), [(1, 0.02), (3, 0.001)])
def test_a_shaft_twists_a_bonded_ring(order, tolerance):
    mesh = voronoi(Circle(1, 2, 3, name="rim") - Circle(1, 2, 0.8, name="shaft"), 40)
    problem = new_problem(mesh, order=order)
    problem.fix("rim")
    problem.rigid("shaft", moment=5.3)
    solution = problem.solve(tolerance=tolerance)
    angle = 5.3 / (4 * np.pi * PLANE_STRESS[2, 2] * THICKNESS) * (1 / 0.8**2 - 1 / 3**2)
    assert solution.motion("shaft").rotation == pytest.approx(angle, rel=tolerance / 5)
    assert solution.reaction("rim", about=(1, 2)).moment == pytest.approx(-5.3, rel=1e-8)
    assert not solution.peak_is_singular


def test_a_platen_that_touches_rollers_and_periodic_sides():
    """Its corners are held sideways, or tied to each other so that it cannot turn."""
    confined, endless = new_problem(BAR, order=2), new_problem(BAR, order=2)
    for name in "left", "right":
        confined.roller(name)
    endless.periodic("left", "right")
    for problem in confined, endless:
        problem.fix("bottom")
    confined.rigid("top", uy=-0.03)
    endless.rigid("top", force=(1.7, -2.9), moment=4)
    solution = confined.solve()
    assert solution.reaction("top").force == pytest.approx([0, -0.02 * PLANE_STRESS[1, 1] * 4 * THICKNESS], abs=1e-9)
    moved = 1.5 / (4 * THICKNESS) * np.array([1.7, -2.9, 0]) / np.diag(PLANE_STRESS)[::-1]
    assert endless.solve().motion("top")[:3] == pytest.approx(moved, abs=1e-12)


def test_rigid_parts_that_share_a_point_are_hinged():
    problem = new_problem(BAR)
    problem.rigid("left", ux=0, uy=0, rotation=0)
    problem.rigid("top", force=(0, -1.3))
    solution = problem.solve()
    left, top = solution.motion("left"), solution.motion("top")
    assert top.uy == pytest.approx(2 * top.rotation) and top.rotation < -1e-4
    assert left[:3] == (0, 0, 0)
    assert solution.reaction("left", about=(3, 3.5)) == pytest.approx((0, 1.3, 0), abs=1e-9)


@pytest.mark.parametrize("order", [1, 2, 4])
def test_a_uniform_cell_takes_its_mean_strain_with_no_estimated_error(order):
    for mesh in BAR, quads(Rectangle(1, 2, 5, 3.5), 3, 1):
        problem = new_problem(mesh, order=order)
        problem.periodic(strain=STRAIN)
        problem.fix([mesh.nearest_point(5, 3.5)])
        solution, stress = problem.solve(), PLANE_STRESS @ STRAIN
        assert relative(solution.nodal_stress, stress) < 1e-10
        assert solution.relative_error < 1e-9
        assert solution.reaction("right").force == pytest.approx(1.5 * THICKNESS * stress[[0, 2]])
        assert solution.reaction("the list of indices") == pytest.approx((0, 0, 0), abs=1e-9)


def test_free_motions_know_of_ties():
    problem = new_problem()
    problem.periodic()
    with pytest.raises(fv.ModelError, match="free to translate in x and y; add"):
        problem.solve()
    problem = new_problem()
    problem.rigid("pin", ux=0, uy=0)
    with pytest.raises(fv.ModelError, match=r"free to rotate about \(4, 3.1\)"):
        problem.solve()
    apart = new_problem(voronoi(Rectangle(0, 0, 1, 1) | Rectangle(2, 0, 3, 1), 20))
    apart.fix(lambda x, y: x == 0)
    apart.rigid(lambda x, y: (x == 1) | (x == 2))
    apart.force(lambda x, y: x == 3, (0.4, 0.9))
    assert apart.solve().reactions.sum(axis=0) == pytest.approx([-0.4, -0.9])


@pytest.mark.parametrize("order", [1, 2])
def test_modes_of_an_endless_strip_and_with_a_rigid_part(order):
    problem = new_problem(quads(Rectangle(0, 0, 4, 0.1), 80 // order**2, 1), order=order)
    problem.periodic()
    wave = np.sqrt(PLANE_STRESS[[2, 0], [2, 0]] / 1.9) / 4
    assert problem.modes(6).frequencies == pytest.approx([0, 0, *wave.repeat(2)], rel=1e-3)
    stiff = fv.Problem(
        MESH, {"core": fv.Isotropic(1e6 * E, NU, density=1.9), "rest": SOLID}, plane="stress", order=order
    )
    rigid = new_problem(order=order)
    rigid.rigid("core")
    for each in stiff, rigid:
        each.fix("left")
    assert rigid.modes(5).frequencies == pytest.approx(stiff.modes(5).frequencies, rel=1e-4)


def test_load_cases_prescribe_their_own_displacements():
    def alone(*calls):
        problem = new_problem(order=2)
        problem.fix("left")
        problem.body_force((0, -1.1))
        for name, *arguments in calls:
            getattr(problem, name)(*arguments)
        return problem

    problem = alone(("fix", "right"))
    problem.load_case("settles").fix("right", uy=lambda x, y: -0.01 * y)
    problem.load_case("propped").fix("core", uy=0.02)
    problem.load_case("plain")
    problem.load_case("turned").rigid("pin", rotation=0.1)
    expected = {
        "settles": alone(("fix", "right", 0, lambda x, y: -0.01 * y)),
        "propped": alone(("fix", "right"), ("fix", "core", None, 0.02)),
        "plain": alone(("fix", "right")),
        "turned": alone(("fix", "right"), ("rigid", "pin", None, None, 0.1)),
    }
    solutions = copy.deepcopy(pickle.loads(pickle.dumps(problem))).solve_cases()
    for name, solution in solutions.items():
        single = expected[name].solve()
        assert relative(solution.displacement, single.displacement) < 1e-10
        assert solution.reaction("right") == pytest.approx(single.reaction("right"))
    assert [each.timings["assembly"] > 0 for each in solutions.values()] == [True, True, False, True]
    refined = problem.solve_cases(tolerance=0.05)["settles"]
    assert refined.mesh.n_cells > MESH.n_cells
    right = refined.mesh.boundaries["right"]
    assert refined.displacement[right] == pytest.approx(refined.mesh.points[right] * [0, -0.01], abs=1e-14)


def test_a_load_case_moves_the_problems_rigid_part():
    problem = new_problem()
    problem.fix("left")
    problem.rigid("pin", ux=0, uy=0)
    problem.load_case("pull").rigid("pin", ux=0.01)
    problem.load_case("push").rigid("pin", ux=-0.03)
    pull, push = problem.solve_cases().values()
    assert push.motion("pin")[:2] == (-0.03, 0)
    assert push.reaction("pin") == pytest.approx(-3 * np.array(pull.reaction("pin")))
    problem.load_case("push").rigid("pin", ux=0.02)
    with pytest.raises(fv.ModelError, match="conflicting supports on 'pin'"):
        problem.solve_cases()


@pytest.mark.parametrize(
    ("calls", "message"),
    [
        (lambda p: p.rigid([3]), "needs two places"),
        (lambda p: p.rigid("pin", ux=lambda x, y: x), "ux must be a finite number"),
        (lambda p: (p.rigid("top", uy=0.1, rotation=0), p.fix("left")), "conflicting supports on 'top'"),
        (lambda p: (p.periodic(strain=STRAIN), p.fix("bottom")), "moves with its opposite"),
        (lambda p: (p.periodic(), p.periodic("left", "right", strain=STRAIN)), "different strains"),
        (lambda p: p.periodic("left"), "both a side and its opposite"),
        (lambda p: p.periodic("left", "left"), "share edges"),
        (lambda p: p.periodic("left", "top"), "do not match"),
        (lambda p: (p.fix("left"), p.solve().motion("top")), "'top' is not within one rigid part"),
    ],
)
def test_refusals(calls, message):
    problem = new_problem()
    with pytest.raises(fv.ModelError, match=message):
        calls(problem)
        problem.solve()


@pytest.mark.slow
@pytest.mark.parametrize(("order", "cells"), [(1, 30_000), (3, 2500)])
def test_ties_cost_multigrid_few_iterations_and_our_factor_little_fill(order, cells):
    mesh = voronoi(PLATE, cells, periodic=True)
    plain, tied = new_problem(mesh, order=order), new_problem(mesh, order=order)
    plain.fix("pin")
    tied.rigid("pin", ux=0, uy=0)
    tied.rigid("core", moment=0.3)
    tied.periodic(strain=STRAIN)
    for problem in plain, tied:
        problem.body_force((0.3, -1.1))
    iterated, factorised = tied.solve("multigrid"), tied.solve("cholesky")
    assert relative(iterated.displacement, factorised.displacement) < 1e-7
    assert iterated.statistics["iterations"] < 2.5 * plain.solve("multigrid").statistics["iterations"]
    assert factorised.statistics["factor_entries"] < 2 * plain.solve("cholesky").statistics["factor_entries"]


def test_half_a_punch_is_warned_of_unless_its_turning_is_stated():
    def solved(**options):
        problem = new_problem(BAR)
        problem.roller("bottom")
        problem.roller("left")
        problem.rigid("right", force=(3, 0), **options)
        return problem.solve()

    with pytest.warns(fv.FastVEMWarning, match=r"only at \(5, 2\).* rotation=0"):
        solved()
    assert abs(solved(moment=0.2).motion("right").rotation) > 1e-4
    assert solved(rotation=0).motion("right").rotation == 0


def test_further_calls_keep_the_point_of_a_rigid_part():
    problem = new_problem(BAR)
    problem.fix("left")
    problem.load_case("pulled").rigid("right", force=(0, 1.3))
    problem.load_case("moved").rigid("right", uy=0.1)
    problem.rigid("right", about=(8, 2.75))
    problem.rigid("right", force=(0, 0.4))
    solutions = problem.solve_cases()
    assert solutions["pulled"].reaction("left", about=(1, 2.75)).moment == pytest.approx(-1.7 * 7)
    assert solutions["moved"].motion("right").uy == 0.1
    assert solutions["moved"].reaction("left", about=(8, 2.75)).moment == pytest.approx(0, abs=1e-9)


def test_a_rigid_region_is_a_rigid_hole():
    """Muskhelishvili: a rigid disc that does not expand, in a wide heated plate, has σ_rr = E α ΔT / (1 + ν)."""
    body = Circle(1, 2, 60, name="rim").with_regions(core=Circle(1, 2, 0.7))
    problem = new_problem(voronoi(body), order=3)
    problem.rigid("core", ux=0, uy=0, rotation=0)
    problem.temperature(13)
    solution, radial = problem.solve(tolerance=0.003), E * 1e-3 * 13 / (1 + NU)
    outside, inside = solution.stress_at([(1.70001, 2), (1.3, 2.1)])
    assert outside[:2] == pytest.approx([radial, -radial], 0.01)
    assert inside == pytest.approx(0, abs=1e-9)


def test_a_strain_that_no_tie_feels_is_warned_of():
    problem = new_problem(BAR)
    problem.fix([0])
    problem.periodic("left", "right", strain=(0, 1e-3, 0))
    with pytest.warns(fv.FastVEMWarning, match="does nothing"):
        problem.solve()
