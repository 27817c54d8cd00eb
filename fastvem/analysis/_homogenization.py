"""Computational homogenization: the effective law of a periodic cell, from its solutions under unit strains."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fastvem._errors import AccuracyWarning, ModelError, warn
from fastvem._types import Floats
from fastvem.results._solution import Solution, state_of
from fastvem.results._sums import weighted_sum
from fastvem.runtime._arrays import read_only

_WARNED_ERROR = 0.02  # of a modulus
_NO_STIFFNESS = 1e-10  # of the greatest modulus


class Constants(NamedTuple):
    """The engineering constants of a periodic cell, from `Homogenized.constants`.

    Attributes:

    - `Ex`: Young's modulus along x.
    - `Ey`: Young's modulus along y.
    - `Gxy`: the shear modulus.
    - `nuxy`: Poisson's ratio for the contraction along y under tension along x.
    - `nuyx`: Poisson's ratio for the contraction along x under tension along y.
    - `Ez`: Young's modulus along z. It is None in plane stress, as are `nuzx` and `nuzy`.
    - `nuzx`: Poisson's ratio for the contraction along x under tension along z.
    - `nuzy`: Poisson's ratio for the contraction along y under tension along z.
    """

    Ex: float
    Ey: float
    Gxy: float
    nuxy: float
    nuyx: float
    Ez: float | None = None
    nuzx: float | None = None
    nuzy: float | None = None


def _pseudo_inverse(C: Floats, greatest: float) -> Floats:
    """A cell that is not joined up in some direction has no stiffness there."""
    values, vectors = np.linalg.eigh(C)
    is_stiff = values > _NO_STIFFNESS * greatest
    return vectors[:, is_stiff] / values[is_stiff] @ vectors[:, is_stiff].T


def _under_one_stress(C: Floats, component: int) -> tuple[float, Floats]:
    """The modulus, and each contraction over the strain."""
    others = np.delete(np.arange(len(C)), component)
    contractions = np.zeros(len(C))
    contractions[others] = _pseudo_inverse(C[np.ix_(others, others)], C.max()) @ C[others, component]
    modulus = float(C[component, component] - C[component] @ contractions)
    return modulus if modulus > _NO_STIFFNESS * C.max() else 0.0, contractions


def _mean_stress(solution: Solution, area: float) -> Floats:
    """From the forces on the sides, so that it needs no fields."""
    state = state_of(solution)
    positions = state.space.positions[state.model.supports.constraints.nodes]
    (xx, xy), (yx, yy) = state.result.constraint_forces.T @ (positions - positions.mean(axis=0))
    return np.array([xx, yy, (xy + yx) / 2]) / area


def _mean_zz(solution: Solution, area: float) -> float:
    return state_of(solution).force_along_z / area


class Homogenized:
    """The effective properties of a periodic cell, which `homogenize` returns.

    The mean stress is C (mean strain − expansion ΔT). The means are taken over the whole cell, including its holes.

    Attributes:
        solutions: the three solutions for the mean strains ε_xx = 1, ε_yy = 1 and γ_xy = 1.
        thermal: the solution for ΔT = 1 with no mean strain, or None if a material has no `expansion`.
        area: the area of the periodic cell.
    """

    def __init__(self, solutions: Mapping[str, Solution], plane: str, area: float) -> None:
        self.solutions = [solutions[name] for name in ("xx", "yy", "xy")]
        self.thermal = solutions.get("heat")
        self.area = area
        self._plane = plane
        self._stretched = solutions.get("zz")
        columns = np.array([_mean_stress(each, area) for each in self.solutions])
        self._C = (columns + columns.T) / 2

    @property
    def C(self) -> Floats:
        """(3, 3): the effective stiffness, which gives the mean stress from the mean strain (ε_xx, ε_yy, γ_xy)."""
        return read_only(self._C)

    @property
    def expansion(self) -> Floats | None:
        """(3,): the effective thermal expansion, which is the mean strain per degree at zero mean in-plane stress.

        Plane strain keeps ε_zz at 0. The value is None if a material has no `expansion`.
        """
        if self.thermal is None:
            return None
        return -_pseudo_inverse(self._C, self._C.max()) @ _mean_stress(self.thermal, self.area)

    def _with_z(self) -> Floats:
        """(4, 4) in plane strain, with zz last."""
        if self._plane == "stress":
            return self._C
        if self._stretched is None:
            raise ModelError("in plane strain this needs the moduli along z, which an Anisotropic material lacks")
        column = _mean_stress(self._stretched, self.area)
        return np.vstack([np.column_stack([self._C, column]), [*column, _mean_zz(self._stretched, self.area)]])

    @property
    def constants(self) -> Constants:
        """The engineering constants. Each is defined under a single stress component.

        σ_zz is then 0 even in plane strain, so a uniform cell gives the E and ν of its material.
        """
        C = self._with_z()
        (Ex, under_x), (Ey, under_y), (Gxy, _), *along_z = (
            _under_one_stress(C, component) for component in range(len(C))
        )
        of_z = [value for Ez, under_z in along_z for value in (Ez, float(under_z[0]), float(under_z[1]))]
        return Constants(Ex, Ey, Gxy, float(under_x[1]), float(under_y[0]), *of_z)

    @property
    def free_expansion(self) -> Floats | None:
        """The thermal expansion of a body that is also free along z.

        In plane strain it has the four components xx, yy, xy and zz. In plane stress it equals `expansion`.
        """
        if self.thermal is None or self._plane == "stress":
            return self.expansion
        C = self._with_z()
        stress = np.append(_mean_stress(self.thermal, self.area), _mean_zz(self.thermal, self.area))
        return -_pseudo_inverse(C, C.max()) @ stress

    def __repr__(self) -> str:
        return f"<Homogenized cell with C = {self._C.round(6 - int(np.log10(self._C.max() or 1))).tolist()}>"


def principal_solutions(solutions: list[Solution]) -> list[Solution]:
    """The solutions under the eigenvectors of C, as sums of the first three.

    A lattice may stretch its struts under each of the three, and bend them only under a sum. Any modulus has at most
    the errors of these together.
    """
    columns = np.array([_mean_stress(each, 1) for each in solutions[:3]])
    moduli, strains = np.linalg.eigh(columns + columns.T)
    return [weighted_sum(weights, solutions[:3]) for weights in strains.T[moduli > _NO_STIFFNESS * moduli.max()]]


def warn_of_coarse_mesh(solutions: list[Solution]) -> None:
    error = max((each.relative_error for each in principal_solutions(solutions)), default=0) ** 2
    if error > _WARNED_ERROR:
        warn(
            AccuracyWarning,
            f"the mesh is too coarse: moduli may be too high by {100 * error:.0f} % or more. Give a tolerance, or use "
            "smaller cells or a higher order",
        )
