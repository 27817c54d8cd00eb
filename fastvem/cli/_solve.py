"""fastvem solve."""

import contextlib
import json as json_format
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from fastvem._errors import ModelError, at, unknown
from fastvem.analysis.adaptivity._loop import checked_target
from fastvem.cli._case import opened_case
from fastvem.cli._case_analysis import Analysis, case_analysis
from fastvem.cli._case_conduction import case_conduction, heated_sides, is_conduction_alone, reference_temperature
from fastvem.cli._case_contact import has_contact
from fastvem.cli._case_mesh import case_mesh
from fastvem.cli._case_output import ENVELOPE, Output
from fastvem.cli._case_problem import (
    Heat,
    case_combinations,
    case_problem,
    element_options,
    load_case_names,
)
from fastvem.cli._file_names import check_distinct_file_names
from fastvem.cli._table import Table
from fastvem.cli._unfinished import saving_unfinished, unfinished_name
from fastvem.mesh._mesh import Mesh
from fastvem.model._homogenize import Homogenized, homogenize
from fastvem.model._problem import Problem, model_of, watches_of
from fastvem.results._envelope import envelope
from fastvem.results._solution import Solution
from fastvem.results.output._summary import Summary, watched_summary, without_noise_levels
from fastvem.results.output._summary_path import deformation_summary, path_summary
from fastvem.results.output._summary_text import as_text
from fastvem.runtime._jit import compile_clock
from fastvem.runtime._launcher import launched_tasks
from fastvem.runtime._mpi_dispatch import follow, leading
from fastvem.runtime._progress import announce, timed
from fastvem.runtime._ranks import petsc, world
from fastvem.runtime._threads import set_threads
from fastvem.solvers._choose import check_solver

_UNIT_STRAINS = ("xx", "yy", "xy")  # the load cases of a periodic cell


def _homogenized_summary(cell: Homogenized) -> Summary:
    summary: Summary = {"C": cell.C.tolist(), "area": cell.area}
    if cell.expansion is not None:
        summary["expansion"] = cell.expansion.tolist()
    with contextlib.suppress(ModelError):  # an Anisotropic material in plane strain
        summary["constants"] = {name: value for name, value in cell.constants._asdict().items() if value is not None}
        if cell.free_expansion is not None:
            summary["free_expansion"] = cell.free_expansion.tolist()
    return summary


def _enveloped_names(case: Table, cases: list[str], combinations: list[str]) -> list[str]:
    """With `envelope = true`, the combinations, or the load cases if there are none."""
    stated = case.entries.get("envelope", False)
    names = (combinations or cases) if stated is True else stated
    with at("envelope"):
        if stated is not False and not (isinstance(names, list) and names):
            raise ModelError("it needs load cases, and is true or a list of their names or those of combinations")
        for name in names or ():
            if name not in (*cases, *combinations):
                raise ModelError(unknown("load case or combination", name, [*cases, *combinations]))
    return names or []


def _solve_cell(case: Table, mesh: Mesh, output: Output, options: dict[str, Any]) -> Summary:
    output.check_paths(_UNIT_STRAINS, mesh)
    cell = homogenize(mesh, **element_options(case, mesh), **options)
    solutions = zip(_UNIT_STRAINS, cell.solutions, strict=True)
    summaries = {name: output.report(name, each, options.get("tolerance"), None) for name, each in solutions}
    return {"load_cases": summaries, "homogenized": _homogenized_summary(cell)}


def _solutions(
    problem: Problem, analysis: Analysis, names: list[str], combinations: dict[str, Any], options: dict[str, Any]
) -> dict[Any, Solution]:
    """By name. Without load cases, the only one has the name None."""
    if analysis.finds_limit:
        return {None: problem.limit_load(**options, case=analysis.limit_case).solution}
    options = options | analysis.path_options
    if analysis.is_sequence:
        return problem.solve_sequence(**options)
    if names:
        return problem.solve_cases(**options, combinations=combinations)
    return {None: problem.solve(**options, factors=analysis.factors)}


def _solve_problem(
    case: Table,
    analysis: Analysis,
    folder: Path,
    mesh: Mesh,
    output: Output,
    options: dict[str, Any],
    timings: dict[str, float],
) -> Summary:
    names, combinations = [] if analysis.finds_limit else load_case_names(case), case_combinations(case)
    enveloped = _enveloped_names(case, names, list(combinations))
    output.check_paths([*names, *combinations, *[ENVELOPE] * bool(enveloped)] or [None], mesh)
    own_paths = [] if analysis.is_sequence else names
    if analysis.nonlinearity:
        check_distinct_file_names([*names, unfinished_name(None), *map(unfinished_name, own_paths)])
    tolerance = options.get("tolerance")
    others: Summary = {}
    heat = None
    if "conduction" in case:
        reference = reference_temperature(case)
        result = case_conduction(case, mesh).solve(**options)
        heat = Heat(result, reference)
        others["conduction"] = output.summarise_heat(result, tolerance, heated_sides(case, mesh)) | {
            "reference": reference
        }
    with timed(timings, "model"):
        problem = case_problem(case, mesh, folder, heat)
    if "modes" in case:
        return output.report_modes(problem.modes(case.number("modes"), options["solver"]))

    solved: Sequence[str | None] = names or (analysis.limit_case,)
    output.check_curves(lambda: (model_of(problem, name) for name in solved))
    temperature = heat.result if heat else None

    def report(name: str | None, solution: Solution) -> Summary:
        summary = output.report(name, solution, tolerance, temperature)
        if watches := watches_of(problem):
            summary["watched"] = [watched_summary(solution, each.extreme, each.where) for each in watches]
        return summary | deformation_summary(solution) | path_summary(solution, not analysis.is_sequence)

    saving = saving_unfinished(own_paths, partial(output.write_unfinished, heat=temperature))
    with saving if analysis.nonlinearity else contextlib.nullcontext():
        solutions = _solutions(problem, analysis, names, combinations, options)
    if not names:
        return report(None, solutions[None]) | others
    if analysis.is_sequence:
        others |= output.write_sequence(solutions[names[-1]], temperature)
    summary = {"load_cases": {name: report(name, solutions[name]) for name in names}}
    if combinations:
        summary["combinations"] = {name: report(name, solutions[name]) for name in combinations}
    if enveloped:
        summary["envelope"] = output.report_envelope(envelope({name: solutions[name] for name in enveloped}))
    return summary | others


def _solve_case(case: Table, analysis: Analysis, folder: Path, solver: str, output: Output) -> Summary:
    timings: dict[str, float] = {}
    options: dict[str, Any] = {"solver": solver} | case.numbers("tolerance", "max_unknowns")
    checked_target(options.get("tolerance"), options.get("max_unknowns"))
    with timed(timings, "mesh"):
        mesh = case_mesh(case, folder)
    output.select(mesh)
    if case.get("homogenize", bool):
        summary = _solve_cell(case, mesh, output, options)
    elif is_conduction_alone(case):
        output.check_paths([None], mesh)
        heat = case_conduction(case, mesh).solve(**options)
        summary = output.summarise_heat(heat, options.get("tolerance"), heated_sides(case, mesh)) | output.write_heat(
            heat
        )
    else:
        summary = _solve_problem(case, analysis, folder, mesh, output, options, timings)
    first = next(iter(summary["load_cases"].values())) if "load_cases" in summary else summary
    compiling = {"compile": compile_clock.seconds} if compile_clock.seconds else {}
    first["timings"] = timings | first["timings"] | compiling
    parameters = {"parameters": case.parameters} if case.parameters else {}
    return {"dofs": first["dofs"], "solver": first["solver"]} | summary | parameters


def _check_same_case(case: str, output: str | None, settings: list[str]) -> None:
    """Only the case of rank 0 is solved, so all ranks must have the same."""
    if len(set(world().allgather((Path(case).read_bytes(), Path(case).name, output, tuple(settings))))) > 1:
        raise ModelError(
            'solver "petsc" solves one case on all tasks, but they were given different ones. Use another solver, '
            "or start one run for each case"
        )


def run(case: str, output: str | None, plot: str | None, json: bool, threads: int | None, settings: list[str]) -> None:
    if threads is not None:
        set_threads(threads)
    with opened_case(case, settings) as table:
        solver = table.keyword("solver", "auto")
        check_solver(solver, has_contact=has_contact(table))
        if solver == "petsc":
            petsc()
        on_ranks = launched_tasks() > 1 and solver == "petsc"
        if on_ranks:
            _check_same_case(case, output, settings)
            if world().rank:
                return follow()
        elif launched_tasks() > 1:
            announce(
                f'one of {launched_tasks()} tasks solves {case} alone; only solver "petsc" shares a case among them'
            )
        with leading() if on_ranks else contextlib.nullcontext():
            analysis = case_analysis(table)
            folder = Path(case).parent
            summary = _solve_case(table, analysis, folder, solver, Output(table, folder, output, plot))
    print(json_format.dumps(without_noise_levels(summary), indent=2) if json else as_text(summary))
