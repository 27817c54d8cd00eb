"""fastvem check."""

import math
from collections.abc import Iterator
from pathlib import Path

from fastvem._errors import ModelError
from fastvem.analysis._inertia_relief import with_pins
from fastvem.analysis._static import refuse_unsupported
from fastvem.analysis.nonlinear._limit_load import check_can_collapse
from fastvem.assembly._model import DiscreteModel
from fastvem.cli._case import opened_case
from fastvem.cli._case_analysis import Analysis, case_analysis
from fastvem.cli._case_conduction import case_conduction, is_conduction_alone, reference_temperature
from fastvem.cli._case_mesh import case_mesh
from fastvem.cli._case_output import Output
from fastvem.cli._case_problem import Heat, case_combinations, case_problem, load_case_names
from fastvem.cli._file_names import check_distinct_file_names, path_for_load_case
from fastvem.model._conduction import conduction_model_of
from fastvem.model._problem import model_of
from fastvem.plotting._model_plot import described_contact, described_section, total_load
from fastvem.plotting._plot import check_plotting


def _described(analysis: Analysis, model: DiscreteModel, names: list[str | None]) -> Iterator[tuple[str, str]]:
    """The rows for a nonlinear model or a load path."""
    materials = model.materials
    if materials.is_nonlinear:
        for text in dict.fromkeys(described_section(each, materials) for each in materials.sections.listed):
            yield "material", text
        follows = ": pressure follows the surface, and the totals are for the undeformed body"
        yield "nonlinear", materials.nonlinearity + follows * materials.has_large_strain
    if analysis.factors:
        yield "load factors", ", ".join(f"{each:g}" for each in analysis.factors)
    if analysis.is_sequence:
        yield "sequence", ", then ".join(map(str, names))
    if analysis.finds_limit:
        yield (
            "limit load",
            "raises " + (f"the load case {analysis.limit_case}" if analysis.limit_case else "all forces"),
        )


def run(case: str, plot: str | None, settings: list[str]) -> None:
    with opened_case(case, settings) as table:
        if table.get("homogenize", bool):
            raise ModelError("a case with homogenize has no supports or loads to check; fastvem info draws its mesh")
        analysis = case_analysis(table)
        names: list[str | None] = [*load_case_names(table)] or [None]
        check_distinct_file_names(names)
        pictures = {name: path_for_load_case(Path(plot), name) for name in names if plot}
        for picture in pictures.values():
            check_plotting(picture)
        folder = Path(case).parent
        output = Output(table, folder, None, None)
        mesh = case_mesh(table, folder)
        output.select(mesh)
        case_combinations(table)
        heat = None
        if "conduction" in table:
            conduction = case_conduction(table, mesh)
            print(conduction)
            refuse_unsupported(conduction_model_of(conduction))
            if is_conduction_alone(table):
                if plot:
                    raise ModelError(
                        "--plot draws supports and loads, and the case has none; fastvem info draws its mesh"
                    )
                return
            heat = Heat(conduction.solve(), reference_temperature(table))
        problem = case_problem(table, mesh, folder, heat)
        print(problem)
        shown: list[tuple[str, str]] = []
        for name in names:
            model = model_of(problem, name)
            contacts = [("contact", described_contact(pair)) for pair in model.supports.contacts]
            rows = [row for row in (*_described(analysis, model, names), *contacts) if row not in shown]
            shown += rows
            for label, text in rows:
                print(f"{label:<17} {text}")
            fx, fy, moment = total_load(model) + 0.0
            total = f"force ({fx:.6g}, {fy:.6g})" + f", moment {moment:.6g}" * (not math.isnan(moment))
            if model.materials.is_axisymmetric:
                total = f"force along the axis {fy:.6g}"
            print(f"{'total load' if name is None else name:<17} {total}")
            if plot:
                problem.plot(name, path=pictures[name])
                print(f"{'wrote':<17} {pictures[name]}")
        output.check_curves(
            lambda: (model_of(problem, name) for name in ([analysis.limit_case] if analysis.finds_limit else names))
        )
        if analysis.finds_limit:
            check_can_collapse(model.materials)
        for name in [] if "modes" in table else names:
            (pinned,), _ = with_pins([model_of(problem, name)])
            refuse_unsupported(pinned)
