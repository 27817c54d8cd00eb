"""The plastic and the hyperelastic materials. Their linear law is that of the unloaded state."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass
from typing import ClassVar

import numpy as np

from fastvem._checks import checked_array, checked_number
from fastvem._errors import ModelError
from fastvem._types import Floats
from fastvem.materials._elastic import (
    NonlinearMaterial,
    Properties,
    Property,
    Require,
    check_poissons_ratio,
    isotropic_law,
)
from fastvem.materials._linear_law import Law

_SAME_STRESS = 1e-6  # relative, between the yield stress and the first row of a table


def _checked_table(hardening: object, yield_stress: Property) -> tuple[tuple[float, float], ...]:
    """It begins with the yield stress at a plastic strain of 0."""
    rows = len(hardening) if isinstance(hardening, list | tuple | np.ndarray) else 0
    if not rows or any(np.shape(row) != (2,) for row in hardening):  # type: ignore[attr-defined]
        raise ModelError(
            f"hardening is a modulus, or rows of (plastic strain, stress) for a hardening table, not {hardening!r:.60}"
        )
    table = checked_array("a hardening table of (plastic strain, stress)", hardening, (rows, 2))
    if callable(yield_stress):
        raise ModelError("with a hardening table, yield_stress must be a number")
    first = checked_number("yield_stress", yield_stress, positive=True)
    if table[0, 0] != 0:
        table = np.insert(table, 0, (0, first), axis=0)
    elif abs(table[0, 1] - first) > _SAME_STRESS * first:
        raise ModelError(f"the hardening table begins with the stress {table[0, 1]:g}, but yield_stress is {first:g}")
    table[0, 1] = first
    rises, gains = np.diff(table, axis=0).T
    order = "Each row is (plastic strain, stress), from (0, yield_stress) on"
    if (rises <= 0).any():
        raise ModelError(f"the plastic strains of a hardening table must rise, but are {table[:, 0].tolist()}. {order}")
    if (gains < 0).any():
        raise ModelError(
            f"the stress of a hardening table must not fall, as it does at {table[1 + gains.argmin()].tolist()}: with "
            f"softening the result would depend on the mesh. {order}"
        )
    return tuple(map(tuple, table.tolist()))


@dataclass(frozen=True)
class ElastoPlastic(NonlinearMaterial):
    """Von Mises plasticity at small strain.

    Each property may be a function of the arrays (x, y). With a hardening table, `yield_stress` must be a number.

    Args:
        E, nu, density, expansion: as in `Isotropic`.
        yield_stress: the yield stress in a tension test.
        hardening: the isotropic hardening. Give the slope of the stress against the plastic strain in a tension test,
            or a table of rows (plastic strain, stress). Beyond the last row, the stress stays constant.
        kinematic: the slope of linear kinematic hardening. It adds to the isotropic slope.

    >>> import fastvem as fv
    >>> mild = fv.ElastoPlastic(210e3, 0.3, 240)
    >>> tested = fv.ElastoPlastic(70e3, 0.33, 240, hardening=[(0.01, 280), (0.08, 310)])
    """

    E: Property
    nu: Property
    yield_stress: Property
    hardening: Property = 0
    kinematic: Property = 0
    _: KW_ONLY
    density: Property = None
    expansion: Property = None

    _COMPONENTS: ClassVar = {"hardening": (0,)}
    _POSITIVE = ("E", "yield_stress")

    def __post_init__(self) -> None:
        if isinstance(self.hardening, list | tuple) or np.ndim(self.hardening):
            object.__setattr__(self, "hardening", _checked_table(self.hardening, self.yield_stress))
        elif not callable(self.hardening):
            checked_number("hardening", self.hardening)
        self._check_constants()

    def _check(self, properties: Properties, require: Require) -> None:
        check_poissons_ratio(properties, require)
        for name in ("kinematic", *["hardening"] * (not hardening_table(self))):
            if name in properties:
                require(properties[name] >= 0, f"{name} must not be negative, but is {{{name}}}{{at}}")
        if {"E", "yield_stress"} <= properties.keys():
            require(
                properties["yield_stress"] < properties["E"],
                "yield_stress = {yield_stress} is not below E = {E}{at}: give both in the same unit",
            )

    def _law(self, properties: Properties, plane: str, axes: int) -> Law:
        return isotropic_law(properties["E"], properties["nu"], properties, plane, axes)


def hardening_table(material: ElastoPlastic) -> tuple[tuple[float, float], ...]:
    return material.hardening if isinstance(material.hardening, tuple) else ()


class Hyperelastic(NonlinearMaterial):
    """W = c10 (Ī₁ − 3) + c20 (Ī₁ − 3)² + c30 (Ī₁ − 3)³ + c01 (Ī₂ − 3) + bulk (J − 1)² / 2."""

    _SHEAR_MODULUS: ClassVar[dict[str, float]]  # the factor of each property in it

    def __post_init__(self) -> None:
        self._check_constants()

    def _shear_modulus(self, properties: Properties) -> Floats:
        return np.asarray(sum(factor * properties[name] for name, factor in self._SHEAR_MODULUS.items()))

    def _check(self, properties: Properties, require: Require) -> None:
        if not {"bulk", *self._SHEAR_MODULUS} <= properties.keys():
            return
        mu = self._shear_modulus(properties)
        require(mu > 0, " + ".join(self._SHEAR_MODULUS) + " must be positive{at}")
        require(
            properties["bulk"] >= 2 * mu / 3,
            "bulk = {bulk} is under 2/3 of the shear modulus{at}, so Poisson's ratio would be negative. It is the bulk "
            "modulus, which for rubber is about 1,000 times the shear modulus, and not Abaqus's D1 = 2 / bulk",
        )

    def _law(self, properties: Properties, plane: str, axes: int) -> Law:
        mu, bulk = self._shear_modulus(properties), properties["bulk"]
        E = 9 * bulk * mu / (3 * bulk + mu)
        return isotropic_law(E, (3 * bulk - 2 * mu) / (6 * bulk + 2 * mu), properties, plane, axes)


@dataclass(frozen=True)
class NeoHookean(Hyperelastic):
    """Rubber with the strain energy W = mu (Ī₁ − 3) / 2 + bulk (J − 1)² / 2. It turns on large strain.

    Each property may be a function of the arrays (x, y).

    Args:
        mu, bulk: the shear modulus and the bulk modulus. In Abaqus, C10 is mu / 2 and D1 is 2 / bulk.
        density, expansion: as in `Isotropic`.

    >>> import fastvem as fv
    >>> rubber = fv.NeoHookean(0.8, 2000)
    """

    mu: Property
    bulk: Property
    _: KW_ONLY
    density: Property = None
    expansion: Property = None

    _POSITIVE = ("mu", "bulk")
    _SHEAR_MODULUS: ClassVar = {"mu": 1}


@dataclass(frozen=True)
class MooneyRivlin(Hyperelastic):
    """Rubber with the strain energy W = c10 (Ī₁ − 3) + c01 (Ī₂ − 3) + bulk (J − 1)² / 2.

    Args:
        c10, c01: the coefficients, which are the same as in Abaqus. Each may be a function of the arrays (x, y).
        bulk, density, expansion: as in `NeoHookean`.
    """

    c10: Property
    c01: Property
    bulk: Property
    _: KW_ONLY
    density: Property = None
    expansion: Property = None

    _POSITIVE = ("bulk",)
    _SHEAR_MODULUS: ClassVar = {"c10": 2, "c01": 2}


@dataclass(frozen=True)
class Yeoh(Hyperelastic):
    """Rubber with the strain energy W = c10 (Ī₁ − 3) + c20 (Ī₁ − 3)² + c30 (Ī₁ − 3)³ + bulk (J − 1)² / 2.

    Args:
        c10, c20, c30: the coefficients, which are the same as in Abaqus. Each may be a function of the arrays (x, y).
        bulk, density, expansion: as in `NeoHookean`.
    """

    c10: Property
    c20: Property
    c30: Property
    bulk: Property
    _: KW_ONLY
    density: Property = None
    expansion: Property = None

    _POSITIVE = ("c10", "bulk")
    _SHEAR_MODULUS: ClassVar = {"c10": 2}
