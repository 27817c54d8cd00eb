"""What a case file asks for besides the summary. All that can be checked is checked before the solve."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from fastvem._checks import checked_array, checked_number
from fastvem._errors import ModelError, at
from fastvem._types import Where
from fastvem.assembly._model import DiscreteModel
from fastvem.cli._case_along import PathOutput
from fastvem.cli._case_analysis import STATIC_KEYS
from fastvem.cli._case_conduction import is_conduction_alone
from fastvem.cli._case_curve import CURVE_KEYS, CurveOutput
from fastvem.cli._case_material import has_material
from fastvem.cli._case_mesh import mesh_files, selection
from fastvem.cli._file_names import check_distinct_file_names, path_for_load_case
from fastvem.cli._table import Table, relative_path
from fastvem.io._pvd import check_series, is_frame_of, is_series
from fastvem.io._revolved import checked_revolution
from fastvem.io._write import check_holds_refined_cells, check_output
from fastvem.materials._nonlinear import ElastoPlastic
from fastvem.mesh._mesh import Mesh
from fastvem.mesh.selection._select import select_points
from fastvem.plotting._field_plot import checked_scale, checked_zoom
from fastvem.plotting._plot import check_plotting
from fastvem.results._conduction_solution import (
    PLOTTED_FIELDS,
    WRITTEN_FIELDS,
    ConductionSolution,
    temperature_near,
)
from fastvem.results._envelope import Envelope
from fastvem.results._modes import Modes
from fastvem.results._solution import Solution
from fastvem.results.output._named_fields import centre_for, check_fields, check_plotted, check_written
from fastvem.results.output._profile import check_table
from fastvem.results.output._summary import Summary, conduction_summary, envelope_summary, modal_summary, static_summary
from fastvem.runtime._progress import timed

OUTPUT_KEYS = ("output", "revolve", "plot", "curve", *STATIC_KEYS)
_STYLE_KEYS = ("deformed", "cmap", "vmin", "vmax", "zoom", "edges")
OUTPUT_TABLES = {
    "plot": ("field", "mode", "about", *_STYLE_KEYS),
    "along": (
        "where",
        "points",
        "side",
        "count",
        "output",
        "plot",
        "field",
        "about",
        "linearized",
        "resultant",
        "contact",
    ),
    "curve": CURVE_KEYS,
}
_OF_HEAT_ALONE = [name for name in PLOTTED_FIELDS if name != "error_estimate"]
ENVELOPE = "envelope"  # in the names of its files


class Output:
    """The files, probes and stress intensities that a case asks for."""

    def __init__(self, case: Table, folder: Path, output: str | None, picture: str | None) -> None:
        self._case = case
        self._mesh_files = mesh_files(case, folder)
        self._output = Path(output) if output else relative_path(case, "output", folder)
        self._picture = Path(picture) if picture else None
        self._revolve = case.number("revolve") if "revolve" in case else False
        self._is_axisymmetric = case.keyword("plane", "") == "axisymmetric"
        checked_revolution(self._revolve, self._output or "none.vtu", self._is_axisymmetric)
        is_thermal = is_conduction_alone(case)
        self._fields = case.get("fields", list)
        if is_thermal:
            check_fields(self._fields or [], WRITTEN_FIELDS)
        else:
            check_written(self._fields or [])
        self._about = {"about": case.number("polar_about")} if "polar_about" in case else {}
        probes = case.number("probes") if case.get("probes", list) else []
        self._probes = np.reshape([checked_array("a probe", each, (2,)) for each in probes], (-1, 2))
        with at("[plot]"):
            self._read_plot_table(is_thermal)
        self._along = {}
        for label, entry in case.entries_of("along"):
            with at(label):
                self._along[label] = PathOutput(case.table(entry, *OUTPUT_TABLES["along"]), case, folder, is_thermal)
        self._curves = {}
        for label, entry in case.entries_of("curve"):
            with at(label):
                self._curves[label] = CurveOutput(case.table(entry, *CURVE_KEYS), folder)
        self._is_sequence = case.get("sequence", bool, False)
        is_static = not (is_thermal or "modes" in case)
        self._series = self._output if is_static and self._output and is_series(self._output) else None
        self._check_plastic_fields()
        self._cracks: dict[str, Any] = {}
        self.check_paths([None])

    def _read_plot_table(self, is_thermal: bool) -> None:
        case = self._case
        keys = ["mode"] if "modes" in case else ["field", "about"]
        style = case.table(case.get("plot", dict, {}), *keys, *_STYLE_KEYS)
        numbers = ["deformed", "vmin", "vmax", "about", *["zoom"] * (not isinstance(style.entries.get("zoom"), str))]
        self._style = {"deformed": "modes" in case} | style.entries | style.numbers(*numbers)
        self._shown: Any = self._style.pop(
            keys[0], 0 if "modes" in case else "temperature" if is_thermal else "von_mises"
        )
        self._shows_heat = "conduction" in case and (is_thermal or self._shown in _OF_HEAT_ALONE)
        if self._shows_heat:
            check_fields([self._shown], list(PLOTTED_FIELDS))
            if self._style.pop("deformed") or "about" in style:
                raise ModelError(f"deformed and about are not for a plot of {self._shown}")
        else:
            check_plotted(style.entries.get("field", "von_mises"))
            if not isinstance(self._style["deformed"], bool):
                checked_number("deformed", self._style["deformed"])
        checked_scale(*(self._style.get(key) for key in ("cmap", "vmin", "vmax")))
        style.get("edges", bool)

    def _check_plastic_fields(self) -> None:
        names = [*(self._fields or ()), self._shown, *(name for each in self._along.values() for name in each.fields)]
        asked = [name for name in names if name in ("plastic_strain", "nodal_plastic_strain")]
        if asked and not has_material(self._case, ElastoPlastic):
            raise ModelError(f"the field {asked[0]} needs a material with a yield_stress")

    @property
    def _curve_paths(self) -> list[Path]:
        return [path for each in self._curves.values() for path in (each.csv, each.picture) if path]

    @property
    def _history_paths(self) -> list[Path]:
        """The files that hold a whole load path. A sequence writes them once, and not for each load case."""
        return [*filter(None, [self._series]), *self._curve_paths]

    def _paths(self, name: str | None) -> list[Path]:
        along_files = [path for each in self._along.values() for path in (each.csv, each.picture)]
        paths = [path for path in (self._output, self._picture, *along_files, *self._curve_paths) if path]
        shared = self._history_paths if self._is_sequence and name is not None else []
        return [path_for_load_case(path, name) for path in paths if path not in shared]

    def _check_result_file(self, output: Path, mesh: Mesh | None) -> None:
        if self._series:
            check_series(
                output, max(len(self._case.get("factors", list, ())), len(self._case.entries_of("load_case")), 1)
            )
        else:
            check_output(output, mesh)
            if "tolerance" in self._case:
                check_holds_refined_cells(output)
        for source in filter(Path.exists, self._mesh_files):
            is_the_mesh = output.exists() and output.samefile(source)
            if is_the_mesh or (self._series and is_frame_of(output, source)):
                raise ModelError(f"the output {output} would overwrite the mesh")

    def check_paths(self, names: Sequence[str | None], mesh: Mesh | None = None) -> None:
        check_distinct_file_names(names)
        shared = self._history_paths if self._is_sequence and None not in names else []
        written = Counter(path.absolute() for paths in (shared, *map(self._paths, names)) for path in paths)
        if twice := [path for path, count in written.items() if count > 1]:
            raise ModelError(f"{twice[0].name} would be written twice")
        graphs: list[PathOutput | CurveOutput] = [*self._along.values(), *self._curves.values()]
        for name in names:
            if self._output:
                self._check_result_file(path_for_load_case(self._output, name), mesh)
            for picture in filter(None, [self._picture, *(each.picture for each in graphs)]):
                check_plotting(path_for_load_case(picture, name))
            for table in filter(None, [each.csv for each in graphs]):
                check_table(path_for_load_case(table, name))

    def check_curves(self, models: Callable[[], Iterable[DiscreteModel]]) -> None:
        for label, each in self._curves.items():
            with at(label):
                each.check_axes(models)

    def select(self, mesh: Mesh) -> None:
        for label, each in (self._along | self._curves).items():
            with at(label):
                each.select(mesh)
        with at("[plot]"):
            checked_zoom(mesh, self._style.get("zoom"))
            centre_for(mesh, self._is_axisymmetric, [self._shown], self._style.get("about"))
        with at("polar_about"):
            centre_for(mesh, self._is_axisymmetric, self._fields or [], self._about.get("about"))
        cracks = self._case.entries.get("stress_intensity", False)
        with at("stress_intensity"):
            if cracks is True:
                self._cracks["all"] = None
            elif cracks:
                for name in cracks if isinstance(cracks, list) else [cracks]:
                    if not isinstance(name, str):
                        raise ModelError(f"it is true, or the names of cracks, not {cracks!r:.40}")
                    self._cracks[name] = selection(name, self._case, mesh)
            for where in filter(None, self._cracks.values()):
                select_points(mesh, where)

    def _files(self, name: str | None) -> Summary:
        return {"files": list(map(str, self._paths(name)))}

    def _plot(self, result: Any, name: str | None) -> None:
        if self._picture:
            with timed(result.timings, "plot"):
                result.plot(self._shown, **self._style, path=path_for_load_case(self._picture, name))

    def _sections(self, result: Solution | ConductionSolution, name: str | None) -> list[Summary]:
        sections = []
        for label, each in self._along.items():
            with at(label), timed(result.timings, "writing"):
                sections.append(each.report(result, name, self._is_axisymmetric))
        return list(filter(None, sections))

    def report_modes(self, modes: Modes) -> Summary:
        with timed(modes.timings, "results"):
            summary = modal_summary(modes)
        if self._output:
            with timed(modes.timings, "writing"):
                modes.write(self._output, revolve=self._revolve)
        self._plot(modes, None)
        return summary | self._files(None)

    def summarise_heat(self, heat: ConductionSolution, tolerance: float | None, sides: Mapping[str, Where]) -> Summary:
        with timed(heat.timings, "results"):
            return conduction_summary(heat, self._probes, tolerance, sides)

    def write_heat(self, heat: ConductionSolution) -> Summary:
        """For a case that has no stresses."""
        if self._output:
            with timed(heat.timings, "writing"):
                heat.write(self._output, self._fields, revolve=self._revolve)
        self._plot(heat, None)
        self._sections(heat, None)
        return self._files(None)

    def _write(self, path: Path, solution: Solution, heat: ConductionSolution | None) -> None:
        with timed(solution.timings, "writing"):
            own = {"temperature": temperature_near(heat, solution.mesh.points)} if heat else None
            solution.write(path, self._fields, point_data=own, revolve=self._revolve, **self._about)

    def _write_curves(self, name: str | None, solution: Solution) -> None:
        for label, each in self._curves.items():
            with at(label), timed(solution.timings, "writing"):
                each.write(solution, name)

    def write_sequence(self, last: Solution, heat: ConductionSolution | None) -> Summary:
        if self._series:
            self._write(self._series, last, heat)
        self._write_curves(None, last)
        return {"files": list(map(str, self._history_paths))}

    def write_unfinished(self, name: str, last: Solution, heat: ConductionSolution | None) -> list[Path]:
        """The result is a series, whatever format the finished one would have had."""
        series = [path_for_load_case(self._output, name).with_suffix(".pvd")] if self._output else []
        for path in series:
            self._write(path, last, heat)
        self._write_curves(name, last)
        return series + [path_for_load_case(path, name) for path in self._curve_paths]

    def report(
        self, name: str | None, solution: Solution, tolerance: float | None, heat: ConductionSolution | None
    ) -> Summary:
        """Writes the files and returns the summary. Stress intensities come last, since they may be refused."""
        with timed(solution.timings, "results"):
            summary = static_summary(solution, self._probes, tolerance)
        if self._output and not (self._series and self._is_sequence):
            self._write(path_for_load_case(self._output, name), solution, heat)
        if not self._is_sequence:
            self._write_curves(name, solution)
        self._plot(heat if self._shows_heat else solution, name)
        if sections := self._sections(solution, name):
            summary["sections"] = sections
        for crack, where in self._cracks.items():
            with timed(solution.timings, "results"):
                tips = [tip._asdict() for tip in solution.stress_intensity(where)]
            summary.setdefault("stress_intensity", {})[crack] = tips
        return summary | self._files(name)

    def report_envelope(self, worst: Envelope) -> Summary:
        """Its file has the default fields, and its picture the case's field."""
        files = []
        if self._output:
            files.append(
                path_for_load_case(self._series.with_suffix(".vtu") if self._series else self._output, ENVELOPE)
            )
            worst.write(files[-1], revolve=self._revolve)
        if self._picture and not self._shows_heat:
            files.append(path_for_load_case(self._picture, ENVELOPE))
            worst.plot(
                self._shown, **{key: each for key, each in self._style.items() if key != "deformed"}, path=files[-1]
            )
        return envelope_summary(worst) | {"files": list(map(str, files))}
