"""The steps that led to a solution."""

from typing import NamedTuple

from fastvem.mesh.refinement._origin import Origin
from fastvem.results.peaks._peak import Peak


class Step(NamedTuple):
    """One solve in the `history` of a solution.

    In a solve to a tolerance, the error leaves out the cells round point loads and point supports.

    Attributes:

    - `cells`: the number of cells.
    - `unknowns`: the number of DOFs.
    - `relative_error`: the estimated relative error.
    - `peak`: the peak of the von Mises stress, or None if that stress is not available.
    - `seconds`: the time that the solve took.
    """

    cells: int
    unknowns: int
    relative_error: float
    peak: Peak | None
    seconds: float


class AdaptiveRun(NamedTuple):
    """The record of the adaptive run that led to a solution."""

    origin: Origin
    tolerance: float
    steps: tuple[Step, ...] = ()
    is_met: bool = False  # the tolerance is met for the energy, the peaks and the crack tips
    growing: tuple[Peak, ...] = ()  # peaks that grew at each refinement, though no singular point is known there
