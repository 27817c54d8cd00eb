"""fastvem solve."""

import contextlib
import json as json_format
import re
from pathlib import Path
from typing import Any

import numpy as np

from fastvem._checks import checked_array, checked_number
from fastvem._errors import ModelError, SolverError
from fastvem.cli._case import read_case
from fastvem.cli._case_mesh import case_mesh
from fastvem.cli._case_problem import case_problem, has_loads, load_case_names
from fastvem.cli._summary import as_text
from fastvem.cli._table import Table, at, relative_path
from fastvem.io._write import check_holds_refined_cells, check_output
from fastvem.model._adaptive import checked_target
from fastvem.results._named_fields import check_plotted, check_written
from fastvem.results._plot import check_plotting
from fastvem.results._summary import Summary, modal_summary, static_summary
from fastvem.runtime._jit import compile_clock
from fastvem.runtime._launcher import launched_rank, launched_ranks
from fastvem.runtime._orders import follow, leading
from fastvem.runtime._progress import timed
from fastvem.runtime._ranks import petsc
from fastvem.runtime._threads import set_threads
from fastvem.solvers._choose import check_solver


def _for_case(path: Path | None, name: str | None) -> Path | None:
    """result.vtu becomes result-wind.vtu."""
    if path is None or name is None:
        return path
    return path.with_name(path.stem + "-" + re.sub(r"[^\w+-]", "_", name) + path.suffix)


class _Job:
    """All that can be checked is checked before the solve."""

    def __init__(self, path: Path, case: Table, output: str | None, picture: str | None) -> None:
        self._folder, self._case = path.parent, case
        self._output = Path(output) if output else relative_path(case, "output", path.parent)
        self._picture = Path(picture) if picture else None
        self._fields = case.get("fields", list)
        check_written(self._fields or [])
        self._probes = np.reshape(
            [checked_array("a probe", each, (2,)) for each in case.get("probes", list, [])], (-1, 2)
        )
        with at("[plot]"):
            self._style = Table(case.get("plot", dict, {}), "mode" if "modes" in case else "field", "deformed").entries
            check_plotted(self._style.get("field", "von_mises"))
            if not isinstance(self._style.get("deformed", True), bool):
                checked_number("deformed", self._style["deformed"])
        if "modes" in case and (has_loads(case) or "probes" in case or "fields" in case):
            raise ModelError("modes together with loads, probes or fields are not supported: use two case files")
        self._target = case.given("tolerance", "max_unknowns")
        if checked_target(self._target.get("tolerance"), self._target.get("max_unknowns")) and "modes" in case:
            raise ModelError("modes together with a tolerance are not supported: compare two meshes or two orders")
        self._check_paths([None])

    def _check_paths(self, names: list[Any], mesh: Any = None) -> None:
        source = relative_path(self._case, "mesh", self._folder)
        if len({str(_for_case(Path("file"), name)).lower() for name in names}) < len(names):
            raise ModelError("two load cases have names so alike that their files would be the same")
        for name in names:
            if output := _for_case(self._output, name):
                check_output(output, mesh)
                if self._target:
                    check_holds_refined_cells(output)
                if source and source.exists() and output.exists() and output.samefile(source):
                    raise ModelError(f"the output {output} would overwrite the mesh")
            if self._picture:
                check_plotting(_for_case(self._picture, name))

    def run(self, solver: str) -> Summary:
        timings: dict[str, float] = {}
        with timed(timings, "mesh"):
            mesh = case_mesh(self._case, self._folder)
        with timed(timings, "model"):
            problem = case_problem(self._case, mesh)
        names = load_case_names(self._case)
        self._check_paths(names or [None], mesh)
        results: dict[Any, Any]
        if "modes" in self._case:
            results = {None: problem.modes(self._case["modes"], solver)}
        else:
            results = (
                problem.solve_cases(solver, **self._target) if names else {None: problem.solve(solver, **self._target)}
            )
        summaries = {name: self._report(name, result) for name, result in results.items()}
        first = next(iter(summaries.values()))
        first["timings"] = (
            timings | first["timings"] | ({"compile": compile_clock.seconds} if compile_clock.seconds else {})
        )
        return (
            first if None in summaries else {"dofs": first["dofs"], "solver": first["solver"], "load_cases": summaries}
        )

    def _report(self, name: str | None, result: Any) -> Summary:
        output, picture, is_modal = _for_case(self._output, name), _for_case(self._picture, name), "modes" in self._case
        with timed(result.timings, "results"):
            tolerance = self._target.get("tolerance")
            summary = modal_summary(result) if is_modal else static_summary(result, self._probes, tolerance)
        if output:
            with timed(result.timings, "writing"):
                result.write(output, *([] if is_modal else [self._fields]))
        if picture:
            with timed(result.timings, "plot"):
                shown = self._style.get("mode", 0) if is_modal else self._style.get("field", "von_mises")
                result.plot(shown, deformed=self._style.get("deformed", is_modal), path=picture)
        return summary | {"files": [str(path) for path in (output, picture) if path]}


def _solver_of(case: Table) -> str:
    solver = case.keyword("solver", "auto")
    check_solver(solver)
    if launched_ranks() > 1 and solver != "petsc":
        raise ModelError(
            f'started on {launched_ranks()} MPI ranks, but solver "{solver}" would solve it all on each: '
            'set solver = "petsc", or run without mpiexec'
        )
    return solver


def _has_petsc() -> bool:
    try:
        return bool(petsc())
    except SolverError:
        return False


def run(case: str, output: str | None, plot: str | None, json: bool, threads: int | None) -> None:
    if threads is not None:
        set_threads(threads)
    # The ranks meet before any file is read, so that none can fail while another waits to start MPI.
    on_ranks = launched_ranks() > 1 and _has_petsc()
    if launched_rank():
        if on_ranks:
            follow()
        return
    with leading() if on_ranks else contextlib.nullcontext(), at(case):
        table = read_case(Path(case))
        solver = _solver_of(table)
        if solver == "petsc":
            petsc()
        summary = _Job(Path(case), table, output, plot).run(solver)
    print(json_format.dumps(summary, indent=2) if json else as_text(summary))
