"""Singular corners at large strain. The material there rolls over, so ever smaller cells would turn inside out."""

from collections.abc import Sequence

import numpy as np

from fastvem._errors import SingularityWarning, place, warn
from fastvem._types import Flags, Floats, Ints
from fastvem.analysis.adaptivity._indicators import percent
from fastvem.analysis.adaptivity._marks import Marks
from fastvem.analysis.adaptivity._thresholds import KEPT_WIDTHS, MOST_STRAIN_AT_CORNERS
from fastvem.mesh._mesh import Mesh
from fastvem.results._solution import Solution, singular_peaks_of, singularities_of, state_of
from fastvem.results.fields._measures import strain_sizes


def _strains_at_corners(solution: Solution) -> tuple[Ints, Floats]:
    """The singular points, and the greatest principal strain of the cells at each."""
    points = singular_peaks_of(solution).points
    return points, singularities_of(solution).max_over_star(points, strain_sizes(state_of(solution).strain))


class Folds:
    """Discs round such corners, in which the cells keep their size and are left out of the error."""

    def __init__(self) -> None:
        self._centres: Floats = np.empty((0, 2))
        self._radii: Floats = np.empty(0)

    def _hold(self, positions: Floats) -> Flags:
        is_within = np.zeros(len(positions), bool)
        for centre, radius in zip(self._centres, self._radii, strict=True):
            is_within |= np.hypot(*(positions - centre).T) < radius
        return is_within

    def _keep(self, solution: Solution, points: Ints) -> None:
        positions = state_of(solution).layout.cells.points
        points = points[~self._hold(positions[points])]
        widths = singularities_of(solution).max_over_star(points, singular_peaks_of(solution).widths)
        self._centres = np.concatenate([self._centres, positions[points]])
        self._radii = np.append(self._radii, KEPT_WIDTHS * widths)

    def kept_cells(self, solutions: Sequence[Solution]) -> Flags | None:
        """In the user's numbering. It first adds the corners whose cells are now much strained."""
        if not state_of(solutions[0]).materials.has_large_strain:
            return None
        for solution in solutions:
            points, strains = _strains_at_corners(solution)
            self._keep(solution, points[strains > MOST_STRAIN_AT_CORNERS])
        return self._hold(solutions[0].mesh.centroids) if len(self._radii) else None

    def keep_all(self, solutions: Sequence[Solution]) -> bool:
        """After a finer mesh has failed. Returns whether that changes anything."""
        count = len(self._radii)
        for solution in solutions if state_of(solutions[0]).materials.has_large_strain else ():
            points, strains = _strains_at_corners(solution)
            self._keep(solution, points[strains > strains.max(initial=0) / 4])
        return len(self._radii) > count

    def without_kept(self, marks: Marks, mesh: Mesh) -> Marks:
        is_free = ~self._hold(mesh.points[marks.points])
        return Marks(marks.levels * ~self._hold(mesh.centroids), marks.points[is_free], marks.widths[is_free])

    def warn(self, solutions: Sequence[Solution], tolerance: float) -> bool:
        """Returns whether the kept cells have more error than the tolerance."""
        error = max(each.relative_error for each in solutions)
        if len(self._radii) and error > tolerance:
            widest = self._radii.argmax()
            warn(
                SingularityWarning,
                f"the tolerance leaves out the cells within {self._radii[widest]:.2g} of the corner at "
                f"{place(self._centres[widest])}" + ", and those at other corners" * (len(self._radii) > 1) + ". The "
                "material folds there, so smaller cells would turn inside out. Their stress is not a number to design "
                f"with, and with them the error is {percent(error)}. To resolve it, round the corner",
            )
        return bool(len(self._radii)) and error > tolerance
