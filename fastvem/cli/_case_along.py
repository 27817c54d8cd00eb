"""The tables [[along]] of a case file."""

from pathlib import Path
from typing import Any

import numpy as np

from fastvem._checks import checked_array
from fastvem._errors import ModelError, place
from fastvem.cli._case_contact import has_contact
from fastvem.cli._case_material import has_large_strain
from fastvem.cli._case_mesh import selection
from fastvem.cli._file_names import path_for_load_case
from fastvem.cli._table import Table, relative_path
from fastvem.mesh._mesh import Mesh
from fastvem.mesh.selection._select import label_of, select_cells, select_edges
from fastvem.results._conduction_solution import (
    THERMAL_COLUMNS,
    ConductionSolution,
)
from fastvem.results._solution import Solution
from fastvem.results.contact._profile import CONTACT_COLUMNS
from fastvem.results.output._cross_section import LINEARIZED_FIELDS
from fastvem.results.output._path_samples import checked_line, checked_point_count
from fastvem.results.output._profile import checked_columns
from fastvem.results.output._summary import Summary


class PathOutput:
    """Values along one path, as a table or a picture, and their integrals."""

    def __init__(self, table: Table, case: Table, folder: Path, is_thermal: bool) -> None:
        self._table = table
        self.csv = relative_path(table, "output", folder)
        self.picture = relative_path(table, "plot", folder)
        linearized = table.entries.get("linearized", False)
        self._linearized = (
            checked_columns(["von_mises" if linearized is True else linearized], LINEARIZED_FIELDS)[0]
            if linearized
            else ""
        )
        self._has_resultant = table.get("resultant", bool, False)
        if len(table.subset("where", "points")) != 1 or not (
            self.csv or self.picture or linearized or self._has_resultant
        ):
            raise ModelError(
                "it needs either where or points, and a file as output or plot, or linearized or resultant"
            )
        if is_thermal and (keys := table.subset("about", "linearized", "resultant")):
            raise ModelError(f"{next(iter(keys))} is for stresses, which need a [material]")
        if (linearized or self._has_resultant) and has_large_strain(case):
            raise ModelError("linearized and resultant are not supported with large strain")
        self._is_of_contact = table.get("contact", bool, False)
        if self._is_of_contact and (
            not has_contact(case) or table.subset("points", "side", "count", "about", "linearized", "resultant")
        ):
            raise ModelError(
                "contact = true is for a [[contact]] or an [[obstacle]], and takes only where, output, plot and field"
            )
        known = [(*CONTACT_COLUMNS, "ux", "uy")] if self._is_of_contact else [THERMAL_COLUMNS] * is_thermal
        self.fields = checked_columns(table.entries.get("field", known[0][0] if known else "von_mises"), *known)
        self._about: dict[str, Any] = {
            key: checked_array("about", each, (2,)) for key, each in table.numbers("about").items()
        }
        self._path: Any = checked_line(table.number("points")) if "points" in table else None
        self._options: dict[str, Any] = {key: checked_point_count(each) for key, each in table.numbers("count").items()}

    def select(self, mesh: Mesh) -> None:
        table = self._table
        if "where" in table:
            self._path = selection(table["where"], table, mesh)
            if isinstance(self._path, list):
                raise ModelError("where is a name or a comparison; for a line write points = [[x, y], …]")
            select_edges(mesh, self._path)
        if "side" in table:
            self._options["side"] = selection(table["side"], table, mesh, of_cells=True)
            select_cells(mesh, self._options["side"])

    def report(self, result: Solution | ConductionSolution, name: str | None, is_axisymmetric: bool) -> Summary:
        """Writes the files, and returns the integrals. In axisymmetry `about` is that of the linearization."""
        of_wall = self._about if is_axisymmetric and self._linearized else {}
        if self._is_of_contact and isinstance(result, Solution):
            profile = result.contact(self._path)
        else:
            profile = result.along(self._path, **self._options, **({} if of_wall else self._about))
        if self.csv:
            profile.write(path_for_load_case(self.csv, name))
        if self.picture:
            profile.plot(self.fields, path=path_for_load_case(self.picture, name))
        integrals: Summary = {}
        if self._has_resultant:
            integrals["resultant"] = profile.resultant()._asdict()
        if self._linearized:
            integrals["linearized"] = {"field": self._linearized} | profile.linearized(
                self._linearized, **of_wall
            )._asdict()
        is_line = isinstance(self._path, np.ndarray)
        label = " to ".join(map(place, self._path[[0, -1]])) if is_line else label_of(self._path)
        return {"path": label} | integrals if integrals else {}
