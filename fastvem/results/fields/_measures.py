"""Scalar measures of stress, in cells and at points. A stress is xx, yy, xy, and zz unless that is 0."""

import math

import numpy as np

from fastvem._types import Floats
from fastvem.mesh._layout import Layout
from fastvem.mesh._topology import Cells, Stars
from fastvem.runtime._jit import kernel, step
from fastvem.runtime._threads import in_parallel

MEASURES = ("von_mises", "principal_1", "principal_2")  # the columns of `measures`


@step
def _von_mises(stress: Floats, row: int, zz: float) -> float:
    xx, yy, xy = stress[row, 0], stress[row, 1], stress[row, 2]
    return math.sqrt(((xx - yy) ** 2 + (yy - zz) ** 2 + (zz - xx) ** 2) / 2 + 3 * xy**2)


@step
def _measures(stress: Floats, row: int, has_hoop: bool) -> tuple[float, float, float]:
    xx, yy, xy = stress[row, 0], stress[row, 1], stress[row, 2]
    centre, radius = (xx + yy) / 2, math.hypot((xx - yy) / 2, xy)
    zz = stress[row, 3] if stress.shape[1] > 3 else 0.0
    third = zz if has_hoop else centre
    return _von_mises(stress, row, zz), max(centre + radius, third), min(centre - radius, third)


@kernel
def _measure_rows(start: int, stop: int, stress: Floats, has_hoop: bool, out: Floats) -> None:
    for row in range(start, stop):
        out[row, 0], out[row, 1], out[row, 2] = _measures(stress, row, has_hoop)


def zz_of(stress: Floats) -> Floats:
    return stress[:, 3:].sum(axis=1)


def measures(stress: Floats, has_hoop: bool = False) -> Floats:
    """(k, 3): the von Mises stress, and the greatest and least principal stress. zz counts only as a hoop stress."""
    out = np.empty((len(stress), 3))
    in_parallel(_measure_rows, len(out), stress, has_hoop, out)
    return out


def tresca(stress: Floats) -> Floats:
    """The greatest less the least of all three principal stresses."""
    _, greatest, least = measures(stress, has_hoop=True).T
    return greatest - least


def strain_sizes(strain: Floats) -> Floats:
    """The larger magnitude of the two principal strains in the plane."""
    xx, yy, xy = strain.T
    return np.abs(xx + yy) / 2 + np.hypot(xx - yy, xy) / 2


def principal_angles(stress: Floats) -> Floats:
    xx, yy, xy = stress.T
    return np.degrees(np.arctan2(2 * xy, xx - yy)) / 2


@kernel
def _worst_measures(
    start: int, stop: int, cells: Cells, stars: Stars, at_corners: Floats, has_hoop: bool, out: Floats
) -> None:
    for point in range(start, stop):
        worst = 0.0, -math.inf, math.inf
        for entry in range(stars.offsets[point], stars.offsets[point + 1]):
            corner = cells.offsets[stars.cells[entry]] + stars.places[entry]
            von_mises, greater, lesser = _measures(at_corners, corner, has_hoop)
            worst = max(worst[0], von_mises), max(worst[1], greater), min(worst[2], lesser)
        out[point, 0], out[point, 1], out[point, 2] = worst


def point_measures(layout: Layout, at_corners: Floats, has_hoop: bool) -> Floats:
    """As `measures`. Where materials meet, each is that of the side on which it is worst."""
    out = np.empty((len(layout.cells.points), 3))
    in_parallel(_worst_measures, len(out), layout.cells, layout.stars, at_corners, has_hoop, out)
    return out


@kernel
def _most_stressed(
    start: int, stop: int, cells: Cells, stars: Stars, at_corners: Floats, has_zz: bool, out: Floats
) -> None:
    for point in range(start, stop):
        greatest = -1.0
        for entry in range(stars.offsets[point], stars.offsets[point + 1]):
            corner = cells.offsets[stars.cells[entry]] + stars.places[entry]
            size = _von_mises(at_corners, corner, at_corners[corner, 3] if has_zz else 0.0)
            if size > greatest:
                greatest = size
                for k in range(out.shape[1]):
                    out[point, k] = at_corners[corner, k]


def point_stresses(layout: Layout, at_corners: Floats, has_zz: bool) -> Floats:
    """At each point, the stress on its most stressed side. Corners with NaN are left out."""
    out = np.full((len(layout.cells.points), at_corners.shape[1]), np.nan)
    in_parallel(_most_stressed, len(out), layout.cells, layout.stars, at_corners, has_zz and out.shape[1] > 3, out)
    return out
