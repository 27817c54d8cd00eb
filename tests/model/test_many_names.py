"""A model with three times the names, on three times the cells, must take three times the work. None is timed."""

import copy
import pickle
import sys
import tracemalloc
from collections import Counter

import pytest
from helpers import ROOT

import fastvem as fv
from benchmarks.names_job import LOADS, SOLID, SUPPORTS, TASKS, grains
from fastvem.cli._main import main
from fastvem.meshing import Circle, Rectangle, quads, voronoi
from fastvem.runtime import _limits

FEW, MANY = 18, 54


@pytest.fixture(autouse=True)
def one_thread():
    """What other threads allocate would be counted for the line that waits for them."""
    fv.set_threads(1)
    yield
    fv.set_threads(None)


def work_by_line(job):
    """How often each line of the package runs, and how many bytes it allocates."""
    runs, allocated = Counter(), Counter()
    package, last_line, in_use = str(ROOT / "fastvem"), None, 0

    def trace(frame, event, argument):
        nonlocal last_line, in_use
        if not frame.f_code.co_filename.startswith(package):
            return None
        allocated[last_line] += tracemalloc.get_traced_memory()[1] - in_use
        last_line = frame.f_code.co_filename, frame.f_lineno
        runs[last_line] += 1
        tracemalloc.reset_peak()
        in_use = tracemalloc.get_traced_memory()[0]
        return trace

    tracer = sys.gettrace()
    tracemalloc.start()
    sys.settrace(trace)
    try:
        job()
    finally:
        sys.settrace(tracer)
        tracemalloc.stop()
    return runs, allocated


def quadratic_lines(job_of):
    """Those that run for each name, and whose work grows far more than threefold. A square grows ninefold."""
    job_of(FEW)()  # imports and compiles
    (few_runs, few_bytes), (runs, allocated) = (work_by_line(job_of(count)) for count in (FEW, MANY))
    return [
        (line, few_runs[line], runs[line], few_bytes[line], allocated[line])
        for line in runs
        if few_runs[line] >= FEW // len(LOADS)
        and runs[line] >= 2.5 * few_runs[line]
        and (runs[line] > 6 * few_runs[line] + 2 * MANY or allocated[line] > 5 * few_bytes[line] + 200 * runs[line])
    ]


def test_the_count_finds_a_call_that_costs_the_whole_mesh():
    def job_of(count):
        problem = fv.Problem(grains(count), SOLID, plane="stress")
        return lambda: [problem.point_load(lambda x, y: x == 0, (2, 3)) for _ in range(count)]

    assert quadratic_lines(job_of)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("task", TASKS)
@pytest.mark.slow
def test_the_benchmarks_models_are_right_and_take_linear_work(task, order):
    computed, exact = TASKS[task](FEW, order)
    assert computed == pytest.approx(exact, rel=1e-9)
    assert quadratic_lines(lambda count: lambda: TASKS[task](count, order)) == []


@pytest.mark.slow
@pytest.mark.parametrize("order", [1, 2, 3])
def test_functions_indices_load_cases_and_refinement_take_linear_work(order):
    def job(count):
        mesh = grains(count).refined()
        thickness = {f"grain {i}": 2 + i / count for i in range(count)}
        problem = fv.Problem(mesh, SOLID, thickness=thickness, plane="stress", order=order)
        case = problem.load_case("moved")
        for i in range(count):
            for support in SUPPORTS:
                support(problem, i)
            for load in LOADS:
                load(case, i)
            case.fix(f"foot {i}", ux=lambda x, y: 1e-4 * x)
            problem.fix(f"corner {i}", uy=0)
            problem.pressure(mesh.boundaries[f"head {i}"], lambda x, y: x)
            problem.body_force(lambda x, y: (x, y), f"grain {i}")
            problem.temperature(lambda x, y: x * y, f"core {i}")
            problem.rigid(f"core {i}", uy=0, about=(3 * i, 1))
            case.rigid(f"core {i}", uy=0.01, moment=2)
        solution = problem.solve_cases()["moved"]
        for i in range(count):
            solution.reaction(f"grain {i}")
            solution.motion(f"head {i}")

    assert quadratic_lines(lambda count: lambda: job(count)) == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::fastvem.FastVEMWarning")
def test_holes_and_cracks_take_linear_work():
    def job_of(count):
        plate = Rectangle(0, 0, 3 * count, 3)
        for i in range(count):
            plate -= Circle(3 * i + 1, 1.5, 0.5, name=f"hole {i}")
        cracks = {f"crack {i}": [(3 * i + 2.4, 1), (3 * i + 2.4, 2)] for i in range(count)}
        mesh = voronoi(plate.with_cracks(**cracks), 60 * count)

        def job():
            problem = fv.Problem(mesh.repaired(), SOLID, plane="stress", order=2)
            for i in range(count):
                problem.roller(f"hole {i}")
                problem.bearing(f"hole {i}", (2, 3))
                problem.traction(f"crack {i}", (2, 3))
                problem.point_load(f"crack {i}", (2, 3))
            problem.solve()

        return job

    assert quadratic_lines(job_of) == []


@pytest.mark.slow
def test_a_case_file_takes_linear_work(tmp_path, capsys):
    def job_of(count):
        grains(count).write(tmp_path / "grains.npz")
        text = 'mesh = "grains.npz"\nplane = "stress"\noutput = "result.vtu"\n'
        for table, line in {
            "parameters": "E{i} = 7{i}",
            "regions": 'zone{i} = "grain {i}"',
            "boundaries": 'seat{i} = "foot {i}"',
            "material": 'zone{i} = {{ E = "E{i}", nu = 0.3 }}',
        }.items():
            text += f"[{table}]\n" + "".join(line.format(i=i) + "\n" for i in range(count))
        for i in range(count):
            text += f'[[fix]]\nwhere = "seat{i}"\nuy = 0\nux = 0\n[[pressure]]\nwhere = "head {i}"\nvalue = 3\n'
        (tmp_path / "case.toml").write_text(text)
        return lambda: main(["solve", str(tmp_path / "case.toml")])

    assert quadratic_lines(job_of) == []
    assert f"seat{MANY - 1}: force" in capsys.readouterr().out


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy, lambda mesh: pickle.loads(pickle.dumps(mesh))])
def test_the_names_of_a_copied_mesh_stay_read_only(copied):
    mesh = copied(grains(2))
    for members in mesh.regions["grain 1"], mesh.boundaries["foot 1"], mesh.point_sets["corner 1"]:
        with pytest.raises(ValueError, match="read-only"):
            members[0] = 3


def test_calls_on_a_copy_of_a_problem_do_not_reach_the_original():
    problem = fv.Problem(grains(2), SOLID, plane="stress")
    problem.fix("bottom")
    copy.copy(problem).rigid("core 1", uy=0, about=(9, 7))
    problem.rigid("core 1", force=(0, -6))
    motion = problem.solve().motion("core 1")
    assert (motion.x, motion.y) == pytest.approx((4.5, 1.5))
    assert motion.uy < 0


@pytest.mark.slow
def test_more_pairs_of_material_and_thickness_than_32_bits_count():
    count = 47_000
    grid = quads(Rectangle(0, 0, count, 1), count, 1)
    regions = {str(i): [i] for i in range(count)}
    mesh = fv.Mesh.from_offsets(grid.points, grid.offsets, grid.connectivity, regions=regions)
    materials = {str(i): fv.Isotropic(5 + i, 0.3) for i in range(count)}
    problem = fv.Problem(mesh, materials, thickness={str(i): 2 + i for i in range(count)}, plane="stress")
    problem.body_force((3, 0), str(count - 1))
    assert problem.load_vector().sum() == pytest.approx(3 * (count + 1))


def test_too_many_rigid_parts_that_touch_are_refused(monkeypatch):
    problem = fv.Problem(grains(200), SOLID, plane="stress")
    for i in range(200):
        problem.rigid(f"grain {i}")
    monkeypatch.setattr(_limits, "available_memory", lambda: 20e6)
    with pytest.raises(fv.ModelError, match="200 rigid parts that touch each other are too many"):
        problem.solve()
