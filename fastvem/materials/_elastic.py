"""Linear elastic materials. Each property is a number, or a function of position."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, ClassVar, TypeAlias

import numpy as np

from fastvem._checks import checked_array, checked_number
from fastvem._coefficient import CheckedFunction
from fastvem._errors import ModelError, place, unknown
from fastvem._types import Flags, Floats, Value
from fastvem._values import MATRIX
from fastvem.materials._linear_law import Law, inverse, is_positive_definite, stacked, symmetric, times

PLANES = ("stress", "strain", "axisymmetric")

# A number, or a function of the arrays (x, y). A union would fail the type checks of code that computes with it.
Property: TypeAlias = Any
# By name. Each array has its components first, and then the same number of axes for the places.
Properties: TypeAlias = Mapping[str, Floats]
Require: TypeAlias = Callable[[Flags, str], None]  # a condition at each place, and the message if it fails


def check_plane(plane: str) -> None:
    if not isinstance(plane, str) or plane not in PLANES:
        raise ModelError(unknown("plane", plane, PLANES))


def described_plane(plane: str) -> str:
    return "axisymmetry" if plane == "axisymmetric" else f"plane {plane}"


class LinearMaterial:
    """What the elastic materials share, with each other and with a conductor of heat."""

    _COMPONENTS: ClassVar[dict[str, tuple[int, ...]]] = {}  # how many a property may have, unless it is one number
    _POSITIVE: ClassVar[tuple[str, ...]] = ()
    _OPTIONAL: ClassVar[tuple[str, ...]] = ("density", "expansion")
    _NOT_PROPERTIES: ClassVar[tuple[str, ...]] = ()

    def _check_constants(self) -> None:
        for name, value in stated_properties(self).items():
            if name not in self._COMPONENTS and not callable(value):
                checked_number(name, value)
        check_properties(self, {})

    def _check(self, properties: Properties, require: Require) -> None:
        """A property that is a function is missing until it has been evaluated."""

    def _law(self, properties: Properties, plane: str, axes: int) -> Law:
        raise NotImplementedError


class NonlinearMaterial(LinearMaterial):
    """Its linear law is that of the unloaded state. It serves the modes and the error estimates."""

    density: Property
    expansion: Property


def check_poissons_ratio(properties: Properties, require: Require) -> None:
    if (nu := properties.get("nu")) is not None:
        message = "nu must lie strictly between -1 and 0.5, not {nu}{at}"
        require((nu > -1) & (nu <= 0.5), message)
        require(nu < 0.5, message + "; use 0.4999 for an incompressible material")


def isotropic_law(E: Floats, nu: Floats, properties: Properties, plane: str, axes: int) -> Law:
    zero = np.zeros((1,) * axes)
    alpha = properties.get("expansion", zero)
    mu = E / (2 * (1 + nu))
    lam = 2 * mu * nu / (1 - nu if plane == "stress" else 1 - 2 * nu)
    normal = lam + 2 * mu
    C = symmetric(normal, lam, 0, normal, 0, mu)
    zz_by_stress, zz_modulus = (stacked(zero, 0, 0), zero) if plane == "stress" else (stacked(nu, nu, 0), E)
    return Law(C, zz_by_stress, zz_modulus, stacked(alpha, alpha, 0, alpha), properties.get("density", zero))


@dataclass(frozen=True)
class Isotropic(LinearMaterial):
    """A linear elastic material that is the same in every direction.

    Each property is a number, or a function of the arrays (x, y).

    Args:
        E, nu: Young's modulus and Poisson's ratio.
        density: the mass per volume. `Problem.modes` and `LoadCase.spin` need it.
        expansion: the coefficient of thermal expansion. A temperature change needs it.

    >>> import fastvem as fv
    >>> fv.Isotropic(200e3, 0.3, density=7.85e-9)
    Isotropic(E=200000.0, nu=0.3, density=7.85e-09, expansion=None)
    >>> graded = fv.Isotropic(lambda x, y: 70e3 + 5e3 * x, 0.3)
    """

    E: Property
    nu: Property
    _: KW_ONLY
    density: Property = None
    expansion: Property = None

    _POSITIVE = ("E",)

    def __post_init__(self) -> None:
        self._check_constants()

    def _check(self, properties: Properties, require: Require) -> None:
        check_poissons_ratio(properties, require)

    def _law(self, properties: Properties, plane: str, axes: int) -> Law:
        return isotropic_law(properties["E"], properties["nu"], properties, plane, axes)


@dataclass(frozen=True)
class Orthotropic(LinearMaterial):
    """A linear elastic material with three perpendicular axes. Axis 3 is z, or the hoop direction in axisymmetry.

    Each property may be a function of the arrays (x, y).

    Args:
        E1, E2, G12: Young's moduli along axes 1 and 2, and the shear modulus.
        nu12: Poisson's ratio for the contraction along axis 2 under tension along axis 1.
        angle: the anticlockwise angle from x to axis 1, in degrees.
        E3, nu13, nu23: the out-of-plane constants. Plane strain and axisymmetry need them.
        density: as in `Isotropic`.
        expansion: the thermal expansion, as one number or (α1, α2). In plane strain and axisymmetry, give one number or
            (α1, α2, α3).
    """

    E1: Property
    E2: Property
    nu12: Property
    G12: Property
    angle: Property = 0.0
    _: KW_ONLY
    E3: Property = None
    nu13: Property = None
    nu23: Property = None
    density: Property = None
    expansion: Value | None = None

    _COMPONENTS: ClassVar = {"expansion": (0, 2, 3)}
    _POSITIVE = ("E1", "E2", "G12", "E3")
    _OPTIONAL = ("density", "expansion", "E3", "nu13", "nu23")

    def __post_init__(self) -> None:
        along_z = {"E3": self.E3, "nu13": self.nu13, "nu23": self.nu23}
        if any(value is not None for value in along_z.values()):
            for name in (name for name, value in along_z.items() if value is None):
                checked_number(name, None)
        if self.expansion is not None and not callable(self.expansion):
            values = checked_array("expansion", self.expansion, (), (2,), (3,))
            object.__setattr__(self, "expansion", tuple(np.resize(values, 3 if not values.ndim else len(values))))
        self._check_constants()

    @staticmethod
    def _compliance(properties: Properties, *, is_held_along_z: bool) -> tuple[Floats, Floats]:
        """In the material's axes. Also returns σ_33 over the stress in the plane."""
        E1, E2 = properties["E1"], properties["E2"]
        nu13, nu23, zz = (properties[name] if is_held_along_z else np.zeros(()) for name in ("nu13", "nu23", "E3"))
        first, second = nu13 / E1, nu23 / E2
        across = -properties["nu12"] / E1 - zz * first * second
        compliance = symmetric(1 / E1 - zz * first**2, across, 0, 1 / E2 - zz * second**2, 0, 1 / properties["G12"])
        return compliance, stacked(zz * first, zz * second, 0)

    def _check(self, properties: Properties, require: Require) -> None:
        if not {"E1", "E2", "nu12", "G12"} <= properties.keys():
            return
        require(
            is_positive_definite(self._compliance(properties, is_held_along_z=False)[0]),
            "nu12 = {nu12} is impossible{at}: |nu12| must be below sqrt(E1/E2), where E1 = {E1} and E2 = {E2}",
        )
        if {"E3", "nu13", "nu23"} <= properties.keys():
            require(
                is_positive_definite(self._compliance(properties, is_held_along_z=True)[0]),
                "nu13 = {nu13} and nu23 = {nu23} are impossible with these moduli{at}",
            )

    def _law(self, properties: Properties, plane: str, axes: int) -> Law:
        if plane != "stress" and self.E3 is None:
            raise ModelError(f"an Orthotropic material in {described_plane(plane)} needs E3, nu13 and nu23")
        angle = np.radians(properties["angle"])
        zero = np.zeros((1,) * axes)
        c, s = np.cos(angle), np.sin(angle)
        # It takes a strain from the material's axes to x and y.
        turn = np.array([[c * c, s * s, -c * s], [s * s, c * c, c * s], [2 * c * s, -2 * c * s, c * c - s * s]])
        compliance, zz_by_stress = self._compliance(properties, is_held_along_z=plane != "stress")
        C = inverse(np.einsum("rs...,ts...->rt...", np.einsum("rs...,st...->rt...", turn, compliance), turn))
        given = properties.get("expansion", zero)
        alpha = [given] * 3 if given.ndim == angle.ndim else [*given, zero]
        expansion = stacked(*times(turn, stacked(alpha[0], alpha[1], 0)), alpha[2])
        zz_modulus = zero if plane == "stress" else properties["E3"]
        return Law(C, times(turn, zz_by_stress), zz_modulus, expansion, properties.get("density", zero))


@dataclass(frozen=True, eq=False)
class Anisotropic(LinearMaterial):
    """A linear elastic material that is given by its stiffness matrix.

    Each property may be a function of the arrays (x, y). A function for `C` returns three rows of three values.

    Args:
        C: the 3 × 3 matrix that gives (σ_xx, σ_yy, σ_xy) from (ε_xx, ε_yy, γ_xy). fastvem uses it unchanged in both
            plane stress and plane strain.
        zz: the row that gives σ_zz from the same strains. In plane strain, the von Mises stress needs it.
        density: as in `Isotropic`.
        expansion: the thermal expansion, as one number or as the strains (xx, yy, xy) per degree.
    """

    C: Value
    _: KW_ONLY
    zz: Value | None = None
    density: Property = None
    expansion: Value | None = None

    _COMPONENTS: ClassVar = {"C": (MATRIX,), "zz": (3,), "expansion": (0, 3)}
    _OPTIONAL = ("density", "expansion", "zz")

    def __post_init__(self) -> None:
        if not callable(self.C):
            C = checked_array("C", self.C, (3, 3))
            if np.abs(C - C.T).max() > 1e-10 * np.abs(C).max():
                raise ModelError(f"C must be symmetric, not {C.tolist()}")
            if not is_positive_definite(C):
                raise ModelError(f"C must be positive definite, but has the eigenvalues {np.linalg.eigvalsh(C)}")
            self._keep("C", (C + C.T) / 2)
        if self.zz is not None and not callable(self.zz):
            self._keep("zz", checked_array("zz", self.zz, (3,)))
        if self.expansion is not None and not callable(self.expansion):
            values = checked_array("expansion", self.expansion, (), (3,))
            self._keep("expansion", values if values.ndim else values * [1, 1, 0])
        self._check_constants()

    def _keep(self, name: str, array: Floats) -> None:
        array.flags.writeable = False
        object.__setattr__(self, name, array)

    def _check(self, properties: Properties, require: Require) -> None:
        if (C := properties.get("C")) is not None:
            asymmetry = np.abs(C - C.swapaxes(0, 1)).max(axis=(0, 1))
            require(asymmetry <= 1e-10 * np.abs(C).max(axis=(0, 1)), "C must be symmetric, but is not{at}")
            require(is_positive_definite(C), "C must be positive definite, but is not{at}")

    def _law(self, properties: Properties, plane: str, axes: int) -> Law:
        if plane == "axisymmetric":
            raise ModelError("an Anisotropic material has no hoop modulus, which axisymmetry needs: use Orthotropic")
        C = properties["C"]
        zero = np.zeros((1,) * axes)
        alpha = properties.get("expansion", zero)
        expansion = stacked(alpha, alpha, 0, 0) if alpha.ndim == zero.ndim else stacked(*alpha, 0)
        has_zz = plane == "strain" and self.zz is not None
        zz_by_stress = times(inverse(C), properties["zz"]) if has_zz else stacked(zero, 0, 0)
        return Law((C + C.swapaxes(0, 1)) / 2, zz_by_stress, zero, expansion, properties.get("density", zero))


Material: TypeAlias = Isotropic | Orthotropic | Anisotropic | NonlinearMaterial


def stated_properties(material: Any) -> dict[str, Any]:
    names = [field.name for field in fields(material) if field.name not in material._NOT_PROPERTIES]
    values = {name: getattr(material, name) for name in names}
    return {name: value for name, value in values.items() if value is not None or name not in material._OPTIONAL}


def is_function(value: object) -> bool:
    return callable(value) or isinstance(value, CheckedFunction)


def component_counts(material: Material, name: str) -> tuple[int, ...]:
    return material._COMPONENTS.get(name, (0,))


def _with_constants(material: LinearMaterial, of_functions: Properties, axes: int) -> Properties:
    stated = stated_properties(material).items()
    constants = {name: np.array(value, float) for name, value in stated if not is_function(value)}
    return {name: each.reshape(each.shape + (1,) * axes) for name, each in constants.items()} | dict(of_functions)


def check_properties(material: LinearMaterial, of_functions: Properties, positions: Floats | None = None) -> None:
    """Refuses impossible values. `of_functions` has those of the material's functions, at positions (k, 2)."""
    properties = _with_constants(material, of_functions, 1)

    def require(holds: Flags, message: str) -> None:
        if not holds.all():
            row = int(holds.argmin())
            shown = {name: f"{each[row % len(each)]:.10g}" for name, each in properties.items() if each.ndim == 1}
            raise ModelError(message.format(**shown, at="" if positions is None else f" at {place(positions[row])}"))

    for name in (*material._POSITIVE, "density", "thickness"):
        if name in properties:
            require(properties[name] > 0, f"{name} must be positive, not {{{name}}}{{at}}")
    material._check(properties, require)


def law_of(material: Material, plane: str, of_functions: Properties | None = None, axes: int = 0) -> Law:
    """`of_functions` has the values of the material's functions, with so many axes for the places."""
    return material._law(_with_constants(material, of_functions or {}, axes), plane, axes)


def knows_zz(material: Material, plane: str) -> bool:
    return plane == "stress" or not isinstance(material, Anisotropic) or material.zz is not None


def expansion_fault(material: Material, plane: str) -> str:
    """Why the material cannot take a temperature change, if so."""
    expansion: Any = material.expansion
    if expansion is None:
        return "a temperature change needs the material's expansion"
    if plane != "stress" and isinstance(material, Anisotropic):
        return "a temperature change is not supported for an Anisotropic material in plane strain"
    if plane != "stress" and (expansion.components if is_function(expansion) else np.size(expansion)) == 2:
        return f"a temperature change needs the material's expansion along all three axes in {described_plane(plane)}"
    return ""
