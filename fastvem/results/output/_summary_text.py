"""A result's summary as text, and as a notebook's table. It leads with the answer and its error."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from fastvem._errors import counted
from fastvem.plotting._notebook import as_html
from fastvem.results._conduction_solution import ConductionSolution
from fastvem.results._solution import Solution
from fastvem.results.output._named_fields import in_words
from fastvem.results.output._summary import NOISE, Summary, conduction_summary, static_summary
from fastvem.results.output._summary_path import deformation_summary, path_summary

Rows = Iterator[tuple[str, str]]
_SINGULAR = "at a singular point, where it grows as the mesh is refined: not a number to design with"
_OF_A_LIST = 1e-9  # of its greatest entry: a smaller one is rounding
_LEAST_PERCENT = 0.001
_MOST_INCREMENTS = 12  # in the table
_KIND_OF_FIELD = dict.fromkeys(("displacement", "ux", "uy"), "displacement") | {"plastic_strain": "strain"}


def _number(value: float, noise: float = 0.0) -> str:
    return f"{value if abs(value) > noise else 0:.6g}"


def _vector(values: list[float], noise: float = 0.0) -> str:
    noise = max(noise, _OF_A_LIST * max(map(abs, values)))
    return f"({', '.join(_number(value, noise) for value in values)})"


def _percent(share: float) -> str:
    value = float(f"{100 * share:.2g}")
    return f"under {_LEAST_PERCENT} %" if value < _LEAST_PERCENT else f"about {value:g} %"


class _Text:
    """Of one summary."""

    def __init__(self, summary: Summary) -> None:
        self._summary = summary
        self._noise = summary.get(NOISE, {})
        self._is_axisymmetric = summary.get("is_axisymmetric", False)

    def _number(self, value: float, kind: str) -> str:
        return _number(value, self._noise.get(kind, 0))

    def _vector(self, values: list[float], kind: str) -> str:
        return _vector(values, self._noise.get(kind, 0))

    def _place(self, entry: Summary) -> str:
        return self._vector([entry["x"], entry["y"]], "length")

    def _peak(self, peak: Summary, error: float | None, field: str = "von_mises") -> str:
        value = self._number(peak["value"], _KIND_OF_FIELD.get(field, "stress"))
        accuracy = f", with an error of {_percent(error)}" if error and value != "0" else ""
        return f"{value} at {self._place(peak)}{accuracy}"

    def _accuracy(self, quantity: str) -> Rows:
        summary = self._summary
        steps = summary.get("history", [])
        error = steps[-1]["relative_error"] if steps else summary["relative_error"]
        if error is not None:
            yield "average error", f"{_percent(error)} of the {quantity}, over the whole body"
        if error not in (None, summary["relative_error"]):
            yield (
                "",
                "but for the cells round "
                + ("point loads and point supports" if quantity == "stress" else "singular points"),
            )
        if summary["is_too_coarse"]:
            yield (
                "",
                "the mesh is too coarse to trust" + ("" if steps else ": set a tolerance, such as 0.01, or an order"),
            )
        if steps:
            verdict = "met" if summary["tolerance_is_met"] else "NOT met"
            cells = f"from {steps[0]['cells']:,} cells to {steps[-1]['cells']:,}"
            yield "tolerance", f"{summary['tolerance']:g} {verdict} after {counted(len(steps), 'solve')}, {cells}"

    def _peaks(self) -> Rows:
        summary = self._summary
        if peak := summary["peak"]:
            yield "peak von Mises", self._peak(peak, summary["peak_error"])
            if summary["peak_is_singular"]:
                yield "", _SINGULAR
            elif summary["max_von_mises"] > max(1.01 * peak["value"], self._noise["stress"]):
                yield "", f"but one cell has a mean of {summary['max_von_mises']:.6g}: use smaller cells there"
        for each in summary.get("watched", []):
            field = "least " * each["least"] + each["field"] + (f" on {each['where']}" if each["where"] else "")
            yield "watched peak", f"{field}: {self._peak(each, each['error'], each['field'])}"
            if each["is_singular"]:
                yield "", _SINGULAR
        for label, tips in summary.get("stress_intensity", {}).items():
            for tip in tips:
                noise = _OF_A_LIST * max(abs(tip["K1"]), abs(tip["K2"]))
                factors = f"K1 {_number(tip['K1'], noise)}, K2 {_number(tip['K2'], noise)}"
                yield (
                    "stress intensity",
                    f"{label} at {self._place(tip)}: {factors}, with an error of {_percent(tip['relative_error'])}",
                )

    def _load(self, force: list[float], moment: float) -> str:
        return f"force {self._vector(force, 'force')}, moment {self._number(moment, 'moment')}"

    def _supports(self) -> Rows:
        summary = self._summary
        for label, force in summary["reactions"].items():
            radial, axial = (self._number(each, "force") for each in force)
            of_ring = f"{axial} along the axis, and {radial} radially round the ring"
            in_plane = self._load(force, summary["reaction_moments"][label])
            yield "reaction", f"{label}: {of_ring if self._is_axisymmetric else in_plane}"
        if "relieved_load" in summary:
            *force, moment = summary["relieved_load"]
            of_ring = f"{self._number(force[1], 'force')} along the axis"
            yield "inertia balances", of_ring if self._is_axisymmetric else self._load(force, moment)
        for label, motion in summary.get("motions", {}).items():
            moved = (
                f"displacement {self._vector([motion['ux'], motion['uy']], 'displacement')} at {self._place(motion)}"
            )
            yield "rigid motion", f"{label}: {moved}, rotation {self._number(motion['rotation'], 'rotation')}"

    def _contacts(self) -> Rows:
        contacts = self._summary.get("contacts", [])
        totals = Counter(each["where"] for each in contacts if each["other"] is None)
        seen: Counter[str] = Counter()
        for each in contacts:
            seen[each["where"]] += each["other"] is None
            obstacle = f"obstacle {seen[each['where']]}" if totals[each["where"]] > 1 else "an obstacle"
            name = f"{each['where']} with {each['other'] or obstacle}"
            name = f"the faces of {each['where']}" if each["where"] == each["other"] else name
            if not each["length"]:
                yield "contact", f"{name}: open, with a least gap of {self._number(each['least_gap'], 'displacement')}"
                continue
            force = f"force {self._vector(each['force'], 'force')}"
            if self._is_axisymmetric:
                force = f"force {self._number(each['force'][1], 'force')} along the axis"
            yield "contact", f"{name}: {force}, of a pressure that sums to {_number(each['normal_force'])}"
            peak = each["peak_pressure"]
            slipping = f", of which {100 * each['slipping_share']:.3g} % slips" if "slipping_share" in each else ""
            yield "", f"peak pressure {_number(peak['value'])} at {self._place(peak)}"
            if each["peak_is_singular"]:
                yield "", "an edge presses on a surface, so the peak grows as the mesh is refined: round that edge"
            elif not each["is_resolved"]:
                yield "", "too few nodes touch to trust it: set a tolerance, such as 0.01"
            yield "", f"touches along {each['length']:.4g}{slipping}"
            if any(each.get("obstacle_displacement", ())):
                yield "", f"the obstacle moves by {self._vector(each['obstacle_displacement'], 'displacement')}"

    def _sections(self) -> Rows:
        for section in self._summary.get("sections", []):
            if forces := section.get("resultant"):
                normal, shear = (self._number(forces[key], "force") for key in ("normal", "shear"))
                moment = f"moment {self._number(forces['moment'], 'moment')} about {self._place(forces)}"
                yield "resultant", f"{section['path']}: normal force {normal}, shear force {shear}, {moment}"
            if parts := section.get("linearized"):
                field = parts["field"]
                yield "linearized", f"{section['path']}: {field}, membrane {self._number(parts['membrane'], 'stress')}"
                for key in "bending", "membrane_plus_bending", "peak", "total":
                    start, end = (self._number(each, "stress") for each in parts[key])
                    yield "", f"{key.replace('_', ' ')} {start} at the start, {end} at the end"

    def _probes(self) -> Rows:
        kinds = {"displacement": "displacement", "stress": "stress", "heat_flux": "stress"}
        for probe in self._summary.get("probes", []):
            values = (
                []
                if probe.get("temperature") is None
                else [f"temperature {self._number(probe['temperature'], 'displacement')}"]
            )
            values += [
                f"{key.replace('_', ' ')} {self._vector(probe[key], kind)}"
                for key, kind in kinds.items()
                if probe.get(key)
            ]
            if probe.get("stress_zz") is not None:
                values.append(f"hoop stress {self._number(probe['stress_zz'], 'stress')}")
            yield "probe", f"{_vector(probe['at'])}: {', '.join(values) or 'outside the body'}"

    def _path(self) -> Rows:
        summary = self._summary
        if "limit_load" in summary:
            event = "collapses" if summary["has_collapsed"] else "becomes unstable"
            yield "limit load", f"{summary['limit_load']:.5g} times the loads, where the body {event}"
        elif "factor" in summary:
            yield "load factor", _number(summary["factor"])

    def _plasticity(self) -> Rows:
        summary = self._summary
        if (share := summary.get("yielded_share")) is None:
            return
        peak = summary["peak_plastic_strain"]
        if not share:
            yield "plastic strain", "none: the body has stayed elastic"
            return
        size = "greatest" if summary.get("has_collapsed") else f"up to {_number(peak['value'])}"
        yield "plastic strain", f"{size} at {self._place(peak)}"
        yield "yielded", f"cells with {100 * share:.3g} % of the volume"

    def _deformation(self) -> Rows:
        summary = self._summary
        if not summary.get("is_deformation_too_large"):
            return
        sizes = f"strains reach {100 * summary['max_strain']:.3g} % and rotations {summary['max_rotation']:.3g} rad"
        if summary.get("nonlinearity", "contact") != "contact":
            advice = "The change of shape is left out, so the result is only a guide. The load may be near collapse"
            yield "deformation", f"too large for a material law of small strain: {sizes}. {advice}"
        else:
            advice = "Unless the loads are only unit loads, check them and the units, or set large_strain"
            yield "deformation", f"too large for linear theory: {sizes}. {advice}"

    def _cells_of(self, number: int, increment: Summary) -> dict[str, str]:
        """One row of the table of increments, by its headings."""
        cells = {"": str(number), "factor": _number(increment["factor"])}
        if "steps" in increment:
            cells |= {"steps": str(increment["steps"]), "iterations": str(increment["newton_iterations"])}
        cells["displacement"] = self._number(increment["max_displacement"], "displacement")
        if peak := increment["peak"]:
            cells["von Mises"] = self._number(peak["value"], "stress")
        if "yielded_share" in increment:
            cells["plastic strain"] = _number(increment["peak_plastic_strain"]["value"])
            cells["yielded"] = f"{100 * increment['yielded_share']:.3g} %"
        return cells

    def _steps(self) -> Rows:
        summary = self._summary
        if "steps" in summary:
            count = summary["newton_iterations"]  # a linear body with contact needs none after the predictor
            iterations = f"{counted(count, 'Newton iteration')} and " if count else ""
            yield "load steps", f"{summary['steps']:,}, with {iterations}{counted(summary['cut_backs'], 'cut-back')}"
        if not (increments := summary.get("increments")):
            return
        shown = np.linspace(0, len(increments) - 1, min(len(increments), _MOST_INCREMENTS)).round().astype(int)
        rows = [self._cells_of(index + 1, increments[index]) for index in shown]
        table = [list(rows[0]), *(list(row.values()) for row in rows)]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        for index, row in enumerate(table):
            yield "" if index else "increments", "  ".join(map(str.rjust, row, widths))
        if len(rows) < len(increments):
            yield "", f"these are {len(rows)} of {len(increments):,}"

    def _static(self) -> Rows:
        summary = self._summary
        yield from self._path()
        yield from self._peaks()
        yield from self._contacts()
        yield from self._plasticity()
        if summary.get("has_collapsed"):
            yield (
                "max displacement",
                "has no meaning at collapse: displacements and strains show only how the body fails",
            )
        else:
            yield "max displacement", self._number(summary["max_displacement"], "displacement")
        yield from self._accuracy("stress")
        yield from self._deformation()
        yield from self._sections()
        yield from self._probes()
        yield from self._supports()
        yield "strain energy", self._number(summary["strain_energy"], "energy")
        yield from self._steps()

    def _conduction(self) -> Rows:
        summary = self._summary
        for key in "hottest", "coldest":
            yield key, f"{self._number(summary[key]['value'], 'displacement')} at {self._place(summary[key])}"
        yield from self._accuracy("heat flux")
        yield from self._probes()
        for label, flow in summary["heat_flows"].items():
            yield (
                "heat flow",
                f"{self._number(abs(flow), 'force')} {'out' if flow < -self._noise['force'] else 'in'} through {label}",
            )
        flows = [*summary["heat_flows"].values(), summary["heat_generated"]]
        if summary.get("has_all_heat_flows", True) and abs(sum(flows)) > 1e3 * self._noise["force"]:
            yield "", "these do not add up: each is the net flow of all conditions there, and the places overlap"
        if summary["heat_generated"]:
            yield "heat generated", _number(summary["heat_generated"])
        if "reference" in summary:
            yield "reference", f"{summary['reference']:g}: the temperature at which the body has no stress"

    def _modal(self) -> Rows:
        summary = self._summary
        for index, (frequency, error) in enumerate(
            zip(summary["frequencies"], summary["relative_errors"], strict=True)
        ):
            accuracy = f", with an error of {_percent(error**2 / 2)}" if error else ""
            yield f"mode {index}", f"frequency {frequency:.6g}{accuracy}"
        if summary["is_too_coarse"]:
            yield (
                "",
                "the mesh is too coarse to trust them all, and they may be further off: use smaller cells or an order",
            )

    def _envelope(self) -> Rows:
        for field, peak in self._summary["peaks"].items():
            yield "worst", f"{in_words(field, False)} in {peak['case']}: {self._peak(peak, peak['error'], field)}"
            if peak["is_singular"]:
                yield "", _SINGULAR

    def results(self) -> Rows:
        summary = self._summary
        kinds = {"frequencies": self._modal, "hottest": self._conduction, "peaks": self._envelope}
        yield from next((rows for key, rows in kinds.items() if key in summary), self._static)()
        if "dofs" in summary:
            yield "unknowns", f"{summary['dofs']:,}"

    def run(self) -> Rows:
        summary = self._summary
        if "solver" in summary:
            yield "solver", summary["solver"]
        timings = summary.get("timings", {})
        if phases := {phase: seconds for phase, seconds in timings.items() if "." not in phase and phase != "compile"}:
            yield "seconds", ", ".join(f"{phase} {seconds:.2f}" for phase, seconds in phases.items())
        if compiling := timings.get("compile"):
            yield "", f"of which {compiling:.1f} s to compile kernels, which later runs reuse"
        for path in summary.get("files", []):
            yield "wrote", path


def _homogenized_rows(cell: Summary) -> Rows:
    noise = _OF_A_LIST * np.abs(cell["C"]).max()
    for label, row in zip(("effective C", "", ""), cell["C"], strict=True):
        yield label, "".join(f"{value if abs(value) > noise else 0:<15.7g}" for value in row).rstrip()
    if "constants" in cell:
        constants = cell["constants"].items()
        yield (
            "constants",
            ", ".join(f"{name} {_number(value, _OF_A_LIST * name.startswith('nu'))}" for name, value in constants),
        )
    for key in "expansion", "free_expansion":
        if key in cell and (key == "expansion" or len(cell[key]) > 3):
            yield key.replace("_", " "), _vector(cell[key])


def _aligned(*parts: Rows) -> str:
    return "\n".join(f"{label:<18}{text}" for rows in parts for label, text in rows)


def _block(summary: Summary, heading: str = "") -> str:
    text = _Text(summary)
    return f"{heading}\n" * bool(heading) + _aligned(text.results(), text.run())


def as_text(summary: Summary) -> str:
    """What answers the case comes first: an envelope before its combinations, and stresses before the temperature."""
    blocks = [_aligned(_homogenized_rows(summary["homogenized"]))] if "homogenized" in summary else []
    if "envelope" in summary:
        blocks.append(_block(summary["envelope"], f"envelope of {', '.join(summary['envelope']['cases'])}"))
    headings = {"combinations": "combination", "load_cases": "mean strain" if "homogenized" in summary else "load case"}
    for key, heading in headings.items():
        blocks += [_block(each, f"{heading} {name}") for name, each in summary.get(key, {}).items()]
    if "load_cases" not in summary:
        blocks.append(_block(summary))
    elif summary.get("files"):
        blocks.append("sequence\n" + _aligned(("wrote", path) for path in summary["files"]))
    if "conduction" in summary:
        blocks.append(_block(summary["conduction"], "conduction"))
    return "\n\n".join(blocks)


def _tolerance_of(solution: Solution) -> float | None:
    run = solution._adaptive_run
    return run.tolerance if run and run.steps else None


def solution_html(solution: Solution) -> str:
    summary = static_summary(solution, np.empty((0, 2)), _tolerance_of(solution)) | deformation_summary(solution)
    summary |= path_summary(solution)
    field = "von_mises" if summary["peak"] else "principal_1"
    return as_html(solution.mesh, lambda ax: solution.plot(field, ax=ax), _Text(summary).results())


def conduction_html(result: ConductionSolution) -> str:
    supports = result._state.model.supports
    labels = [label for label, _ in (*supports.dirichlet, *supports.foundations)]
    sides = {label: label for label in labels if label in (*result.mesh.boundaries, "boundary")}
    summary = conduction_summary(result, np.empty((0, 2)), _tolerance_of(result._analogue), sides)
    summary["has_all_heat_flows"] = False  # a result knows no names of fluxes
    return as_html(result.mesh, lambda ax: result.plot(ax=ax), _Text(summary).results())
