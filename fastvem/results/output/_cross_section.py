"""Integrals of the stress over a straight cut through the body: its resultants, and stress linearization."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastvem._checks import checked_array
from fastvem._errors import ModelError, place, unknown
from fastvem._types import Floats
from fastvem.element._edge_rule import gauss_rule
from fastvem.materials._cell_materials import just_inside
from fastvem.results.fields._measures import MEASURES, measures, tresca, zz_of
from fastvem.results.output._path_samples import BodyPath, PathSamples

_STRAIGHT = 1e-4  # radians
_LEAST_GAP = 1e-3  # of the wall. Just outside a curve, points may count as inside
_IN_PATH_AXES = ("stress_along", "stress_across", "stress_shear", "stress_zz")
_IN_XY = ("stress_xx", "stress_yy", "stress_xy")
_IN_AXISYMMETRY = {"stress_hoop": "stress_zz", "stress_radial": "stress_xx"}
LINEARIZED_FIELDS = (*MEASURES, "tresca", *_IN_PATH_AXES, *_IN_XY, *_IN_AXISYMMETRY)


class Resultant(NamedTuple):
    """The section forces on a line, from `Profile.resultant`.

    They are the forces that the material on the left of the line exerts on the material on its right.

    Attributes:

    - `normal`: the normal force, positive in tension.
    - `shear`: the shear force, positive in the direction of the line.
    - `moment`: the bending moment about the section's centroid, positive if it adds tension towards the line's end.
    - `x`, `y`: the location of that centroid.
    """

    normal: float
    shear: float
    moment: float
    x: float
    y: float


class Linearized(NamedTuple):
    """The parts of the stress through a wall, from `Profile.linearized`.

    `membrane` is one number. Each other attribute is a pair, with the values at the start and the end of the line.

    Attributes:

    - `membrane`: the mean stress through the wall.
    - `bending`: the linearly varying stress that has the same moment as the actual stress.
    - `membrane_plus_bending`: the linearized stress, which is the membrane and bending parts together.
    - `peak`: `total` minus `membrane_plus_bending`.
    - `total`: the actual stress.
    """

    membrane: float
    bending: tuple[float, float]
    membrane_plus_bending: tuple[float, float]
    peak: tuple[float, float]
    total: tuple[float, float]


def in_path_axes(stress: Floats, direction: Floats) -> tuple[Floats, Floats, Floats]:
    """Along, across and shear, from xx, yy and xy. Components come first."""
    (xx, yy, xy), (c, s) = stress, direction
    along = c * c * xx + s * s * yy + 2 * c * s * xy
    return along, xx + yy - along, c * s * (yy - xx) + (c * c - s * s) * xy


class _Points(NamedTuple):
    """Quadrature points on the parts of the line that lie in the body."""

    distance: Floats
    lengths: Floats
    thickness: Floats
    stress: Floats  # (4, k): along, across, shear and zz


class CrossSection(NamedTuple):
    samples: PathSamples
    thickness: Floats  # at the samples. In axisymmetry it is the circumference
    is_axisymmetric: bool
    knows_zz: bool

    @classmethod
    def on(cls, path: BodyPath) -> "CrossSection":
        materials, samples = path.state.materials, path.samples_for_integrals()
        is_inside = samples.cells >= 0
        cells, places = samples.cells[is_inside], samples.positions[is_inside]
        if not materials.is_axisymmetric:
            places = just_inside(places, path.state.layout.centroids[cells])
        thickness = np.zeros(len(is_inside))
        thickness[is_inside] = materials.thickness_at(cells, places)
        return cls(samples, thickness, materials.is_axisymmetric, materials.knows_zz)

    @property
    def _direction(self) -> Floats:
        return self.samples.directions[0]

    @property
    def _stress(self) -> Floats:
        stress = self.samples.stress
        return np.array([*in_path_axes(stress[:, :3].T, self._direction), zz_of(stress)])

    def _position(self, distance: Floats) -> Floats:
        return self.samples.positions[0] + distance[..., None] * self._direction

    def _points(self, what: str) -> _Points:
        """Values are linear between the samples, and two Gauss points integrate their products exactly."""
        samples = self.samples
        arms = samples.positions - samples.positions[0]
        turns = np.abs(samples.directions - self._direction).max()
        off_line = np.abs(arms @ (self._direction[::-1] * [-1, 1])).max()
        if turns > _STRAIGHT or off_line > _STRAIGHT * samples.distance[-1]:
            raise ModelError(f"{what} needs a straight line, such as along([(x0, y0), (x1, y1)])")
        is_inside = (samples.cells[:-1] >= 0) & (samples.cells[1:] >= 0)
        is_inside[samples.breaks - 1] = False
        first = np.flatnonzero(is_inside)
        distance = arms @ self._direction
        places, weights = gauss_rule(2)
        if not (lengths := np.outer(distance[first + 1] - distance[first], weights).ravel()).sum() > 0:
            raise ModelError(f"{what} needs a line through the body, and this one only touches it")

        def between(values: Floats) -> Floats:
            at_points = values[..., first, None] * (1 - places) + values[..., first + 1, None] * places
            return at_points.reshape(*values.shape[:-1], -1)

        return _Points(between(distance), lengths, between(self.thickness), between(self._stress))

    def resultant(self) -> Resultant:
        distance, lengths, thickness, (_, across, shear, _) = self._points("resultant")
        areas = lengths * thickness
        centre = np.average(distance, weights=areas if areas.any() else lengths)
        totals = areas @ across, areas @ shear, areas @ (across * (distance - centre))
        return Resultant(*map(float, totals), *self._position(np.array(centre)).tolist())

    def _ends_of_wall(self) -> list[int]:
        inside = np.flatnonzero(self.samples.cells >= 0)
        distance = self.samples.distance[inside]
        is_gap = (np.diff(inside) > 1) & (np.diff(distance) > _LEAST_GAP * np.ptp(distance))
        gaps = [*inside[:-1][is_gap], *(self.samples.breaks - 1)]
        if gaps:
            raise ModelError(
                f"linearized needs a line through one wall, but this one leaves the body at "
                f"{place(self.samples.positions[gaps[0]].round(9))} and enters it again"
            )
        return [inside[0], inside[-1]]

    def _weights(self, points: _Points, about: ArrayLike | None) -> Floats:
        """(4, k): the area on which each component acts. A wall's thickness itself has no weight along it."""
        of_hoop = np.ones(len(points.lengths))
        if about is not None:
            if not self.is_axisymmetric:
                raise ModelError("about is for the curved wall of an axisymmetric body")
            of_hoop = np.hypot(*(self._position(points.distance) - checked_array("about", about, (2,))).T)
        # On the axis the circumference is 0, and the limit of its ratio is the same for both normal stresses.
        is_on_axis = self.is_axisymmetric and points.thickness.max() < _STRAIGHT * points.lengths.sum()
        of_section = of_hoop if is_on_axis else points.thickness
        return points.lengths * np.array([np.ones(len(of_hoop)), of_section, of_section, of_hoop])

    def _field(self, name: str, stress: Floats) -> Floats:
        """Of stresses (4, k) in the path's axes."""
        if name in _IN_PATH_AXES:
            return stress[_IN_PATH_AXES.index(name)]
        if name in _IN_XY:
            return in_path_axes(stress[:3], self._direction * [1, -1])[_IN_XY.index(name)]
        rows = np.ascontiguousarray(stress.T)
        return tresca(rows) if name == "tresca" else measures(rows, self.is_axisymmetric)[:, MEASURES.index(name)]

    def linearized(self, field: str, about: ArrayLike | None) -> Linearized:
        """The linear stress with the same force and moment is the weighted least-squares fit."""
        known = [name for name in LINEARIZED_FIELDS if self.is_axisymmetric or name not in _IN_AXISYMMETRY]
        if isinstance(field, str) and field in _IN_AXISYMMETRY and not self.is_axisymmetric:
            raise ModelError(
                f"{field} is linearized only in axisymmetry. On a radial line through a plane ring, the hoop stress is "
                "stress_across, and the radial one is stress_along"
            )
        if not isinstance(field, str) or field not in known:
            raise ModelError(unknown("field", field, known))
        if not self.knows_zz and field in ("von_mises", "tresca", "stress_zz"):
            raise ModelError(f"{field} in plane strain needs the row zz of an Anisotropic material")
        points = self._points("linearized")
        ends = self._ends_of_wall()
        weights = self._weights(points, about)
        weights /= weights.sum(axis=1, keepdims=True)
        membrane = (weights * points.stress).sum(axis=1, keepdims=True)
        centres = (weights * points.distance).sum(axis=1, keepdims=True)
        arms = points.distance - centres
        slopes = (weights * arms * points.stress).sum(axis=1) / (weights * arms**2).sum(axis=1) * [0, 1, 0, 1]
        bending = slopes[:, None] * (self.samples.distance[ends] - centres)
        total = self._stress[:, ends]
        name = _IN_AXISYMMETRY.get(field, field)
        parts = bending, membrane + bending, total - membrane - bending, total
        return Linearized(
            float(self._field(name, membrane)[0]), *(tuple(self._field(name, each).tolist()) for each in parts)
        )
