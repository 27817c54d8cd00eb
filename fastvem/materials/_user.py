"""UserMaterial, and the law that calls it."""

from __future__ import annotations

import numbers
import threading
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from fastvem._checks import checked_array
from fastvem._errors import ModelError
from fastvem._types import Floats, Place
from fastvem.materials._elastic import Material, NonlinearMaterial, Properties, Property
from fastvem.materials._law import MaterialLaw, PathError, PointResults, Response
from fastvem.materials._linear_law import Law
from fastvem.mesh._mesh import Mesh
from fastvem.mesh.selection._select import select_cells

_DIFFERENCE = 1e-6  # of the greatest strain: the step of a central difference
_SYMMETRIC = 1e-9  # of a tangent's greatest entry
_PLANE_STRESS = 1e-11  # of the greatest trial stress: what may be left of σ_zz
_ACCUMULATED = 0.3  # fitted to NAFEMS NL1
_PRESSURE_SHARE = 1e-3  # with which the mean stress counts in the size of a stress
_MOST_ITERATIONS = 40
_one_at_a_time = threading.RLock()  # a user's code need not be safe for threads


class UserMaterial:
    """The base class for your own small-strain law. Write `response` in NumPy, for k quadrature points at once.

    The law must not depend on time or on the number of steps. Its tangent at zero strain must be symmetric and positive
    definite. At other strains, the tangent may be unsymmetric.

    Attributes:
        state_size: the number of state variables at each quadrature point. They start at 0.
        density: as in `Isotropic`.
        expansion: as in `Isotropic`. fastvem subtracts the thermal and initial strain before it calls `response`.

    >>> import numpy as np
    >>> import fastvem as fv
    >>> class Stiffening(fv.UserMaterial):
    ...     def response(self, strain, state, positions):
    ...         return 70 * strain + 9e3 * strain**3, np.eye(4) * (70 + 27e3 * strain[:, None] ** 2), state
    >>> Stiffening().check_tangent([(0.01, -0.02, 0.03, 0.005)]) < 1e-8
    True
    """

    state_size: int = 0
    density: Property = None
    expansion: Property = None

    def __init__(self, *, density: Property = None, expansion: Property = None) -> None:
        self.density = self.density if density is None else density
        self.expansion = self.expansion if expansion is None else expansion

    def response(self, strain: Floats, state: Floats, positions: Floats) -> tuple[ArrayLike, ArrayLike, ArrayLike]:
        """Return the stress (k, 4), the tangent ∂stress/∂strain (k, 4, 4) or (4, 4), and the new state.

        Args:
            strain: the total strain (k, 4), as xx, yy, engineering xy and zz. In plane stress, fastvem finds the zz
                strain for you.
            state: the state variables (k, state_size) at the end of the last converged step. The array is a copy, which
                you may change.
            positions: the coordinates (k, 2) of the quadrature points.
        """
        raise ModelError(f"{type(self).__name__} must define the method response(strain, state, positions)")

    def check_tangent(self, strains: ArrayLike, position: Place = None) -> float:
        """Return the greatest relative difference between the tangent and central differences of the stress.

        A correct tangent gives about 1e-8 or less. With a wrong tangent, Newton's method converges slowly or fails.

        Args:
            strains: a strain path (steps, 4) that starts from zero strain. Each step starts from the state after the
                previous step. The path should reach every branch of the law, and no step should end exactly where two
                branches meet.
            position: the point (x, y) at which to evaluate the law. The default is the origin.
        """
        path = checked_array("strains", strains, (4,), (len(np.atleast_1d(np.array(strains, object))), 4))
        at = np.tile(checked_array("position", (0, 0) if position is None else position, (2,)), (9, 1))
        if not path.any():
            raise ModelError("strains must not all be 0")
        change = _DIFFERENCE * np.abs(path).max()
        offsets = change * np.concatenate([np.zeros((1, 4)), np.eye(4), -np.eye(4)])
        state: Floats = np.zeros((9, _state_size(self)))
        least_size = _DIFFERENCE * np.abs(_checked_response(self, 0 * offsets, state, at)[1]).max()
        errors = []
        for strain in path.reshape(-1, 4):
            stress, tangent, states = _checked_response(self, strain + offsets, state, at)
            differences = (stress[1:5] - stress[5:]).T / (2 * change)
            errors.append(np.abs(tangent[0] - differences).max() / max(np.abs(differences).max(), least_size))
            state = states[:1].repeat(9, axis=0)
        return float(np.max(errors))


def _state_size(material: UserMaterial) -> int:
    size = material.state_size
    if isinstance(size, bool) or not isinstance(size, numbers.Integral) or size < 0:
        raise ModelError(f"{type(material).__name__}.state_size must be a whole number of 0 or more, not {size!r:.40}")
    return int(size)


def _checked_response(
    material: UserMaterial, strain: Floats, state: Floats, positions: Floats
) -> tuple[Floats, Floats, Floats]:
    # Both branches of np.where are evaluated, so a division by 0 is usual. A result that is not finite fails the step.
    with _one_at_a_time, np.errstate(all="ignore"):
        result: Any = material.response(strain.copy(), state.copy(), positions.copy())
    name = f"{type(material).__name__}.response"
    if not (isinstance(result, tuple | list) and len(result) == 3):
        raise ModelError(f"{name} must return three arrays: the stress, the tangent and the new state")
    arrays = []
    shapes = {"stress": strain.shape, "tangent": (len(strain), 4, 4), "state": state.shape}
    for (what, shape), given in zip(shapes.items(), result, strict=True):
        array = np.zeros(shape) if what == "state" and given is None and not state.size else np.asarray(given)
        if array.dtype.kind not in "iuf" or array.shape not in (shape, shape[-2:]):
            raise ModelError(
                f"{name} must return a {what} of real numbers of the shape {shape}, not {array.dtype} of {array.shape}"
            )
        arrays.append(np.broadcast_to(array.astype(float), shape))
    return arrays[0], arrays[1], arrays[2]


@dataclass(frozen=True, eq=False)
class UserDefined(NonlinearMaterial):
    """A UserMaterial among the sections."""

    user: UserMaterial
    C: Floats  # (4, 4): the tangent at zero strain, in the middle of the material's first cell
    density: Property
    expansion: Property

    _COMPONENTS: ClassVar = {"C": (16,)}
    _NOT_PROPERTIES = ("user",)

    @classmethod
    def of(cls, user: UserMaterial, position: Floats) -> UserDefined:
        stress, (C,), _ = _checked_response(user, np.zeros((1, 4)), np.zeros((1, _state_size(user))), position[None])
        name = type(user).__name__
        if not (np.isfinite(C).all() and np.isfinite(stress).all()):
            raise ModelError(f"the stress or the tangent of {name} is not finite at zero strain")
        if np.abs(C - C.T).max() > _SYMMETRIC * np.abs(C).max() or np.linalg.eigvalsh(C)[0] <= 0:
            raise ModelError(f"at zero strain the tangent of {name} must be symmetric and positive definite, not {C}")
        material = cls(user, (C + C.T) / 2, user.density, user.expansion)
        material._check_constants()
        return material

    def _law(self, properties: Properties, plane: str, axes: int) -> Law:
        in_plane, column, corner = self.C[:3, :3], self.C[:3, 3], self.C[3, 3]
        zz_by_stress = np.linalg.solve(in_plane, column)
        moduli = in_plane, zz_by_stress, corner - zz_by_stress @ column
        if plane == "stress":
            moduli = in_plane - np.outer(column, column) / corner, np.zeros(3), np.zeros(())
        C, zz_by_stress, zz_modulus = (np.reshape(each, np.shape(each) + (1,) * axes) for each in moduli)
        zero = np.zeros((1,) * axes)
        alpha = properties.get("expansion", zero)
        return Law(
            C, zz_by_stress, zz_modulus, np.stack([alpha, alpha, 0 * alpha, alpha]), properties.get("density", zero)
        )


StatedMaterial: TypeAlias = Material | UserMaterial | Mapping[str, Material | UserMaterial]


def with_user_materials(mesh: Mesh, stated: StatedMaterial) -> Material | Mapping[str, Material]:
    """Puts a UserDefined in place of each UserMaterial."""
    if isinstance(stated, UserMaterial):
        return UserDefined.of(stated, mesh.centroids[0])
    if not isinstance(stated, Mapping):
        return stated
    users = {id(each): (name, each) for name, each in stated.items() if isinstance(each, UserMaterial)}
    defined = {
        key: UserDefined.of(each, mesh.centroids[select_cells(mesh, name)[0]]) for key, (name, each) in users.items()
    }
    return {name: defined.get(id(each), each) for name, each in stated.items()}  # type: ignore[misc, arg-type]


class UserLaw(MaterialLaw):
    """Its state is (points, state_size + 1). The last column is the strain zz, from which plane stress starts."""

    def __init__(self, linear: Law, material: UserDefined, positions: Floats, factors: Floats) -> None:
        super().__init__(linear)
        self._material = material
        self._shape = positions.shape[1:]
        self._positions = positions.reshape(2, -1).T
        self._factors = factors

    def _at_points(self, strain: Floats, state: Floats | None) -> tuple[Floats, Floats, Floats]:
        """With the points first, as the user has them, and from the mechanical strain."""
        user, positions = self._material.user, self._positions
        if state is None:
            state = np.zeros((len(positions), _state_size(user) + 1))
        whole = np.column_stack([strain.reshape(len(strain), -1).T, state[:, -1]])[:, :4]
        stress, tangent, history = map(np.array, _checked_response(user, whole, state[:, :-1], positions))
        if len(strain) == 3:
            self._reach_plane_stress(whole, state[:, :-1], (stress, tangent, history))
            tangent = (
                tangent[:, :3, :3] - tangent[:, :3, 3:] * tangent[:, 3:, :3] / self._along_z(tangent)[:, None, None]
            )
        return stress, tangent, np.column_stack([history, whole[:, 3]])

    def _along_z(self, tangent: Floats) -> Floats:
        return np.maximum(tangent[:, 3, 3], _PLANE_STRESS * self._material.C[3, 3])

    def _reach_plane_stress(self, strain: Floats, state: Floats, response: tuple[Floats, Floats, Floats]) -> None:
        """Newton's method on the strain zz, in place. It bisects where it would leave a known bracket."""
        stress, tangent, history = response
        allowed = _PLANE_STRESS * np.abs(self._material.C).max() * np.abs(strain).max()
        low, high = np.full((2, len(strain)), [[-np.inf], [np.inf]])
        for _ in range(_MOST_ITERATIONS):
            if not len(rows := np.flatnonzero(np.abs(stress[:, 3]) > allowed)):
                return
            zz, excess = strain[rows, 3], stress[rows, 3]
            low[rows], high[rows] = np.where(excess < 0, zz, low[rows]), np.where(excess > 0, zz, high[rows])
            longest = np.abs(strain[rows]).max(axis=1) + np.abs(excess) / self._material.C[3, 3]
            zz = zz - (excess / self._along_z(tangent[rows])).clip(-longest, longest)
            is_outside = (zz <= low[rows]) | (zz >= high[rows])
            zz[is_outside] = (low[rows[is_outside]] + high[rows[is_outside]]) / 2
            strain[rows, 3] = zz
            stress[rows], tangent[rows], history[rows] = _checked_response(
                self._material.user, strain[rows], state[rows], self._positions[rows]
            )
        stress[np.abs(stress[:, 3]) > allowed] = np.nan

    def _batched(self, of_points: Floats) -> Floats:
        return np.moveaxis(of_points, 0, -1).reshape(*of_points.shape[1:], *self._shape)

    def response(self, strain: Floats, state: Floats | None, *, with_tangent: bool = False) -> Response:
        stress, tangent, _ = self._at_points(self.mechanical(strain), state)
        scaled = self._factors * self._batched(stress[:, : len(strain)])
        if not with_tangent:
            return Response(scaled)
        tangent = self._factors * self._batched(tangent)
        skew = (tangent - tangent.swapaxes(0, 1)) / 2
        is_symmetric = np.abs(skew).max() <= _SYMMETRIC * np.abs(tangent).max()
        regularised = tangent - skew + self.LEAST_STIFFNESS * self.linear.tangent(len(strain))
        return Response(scaled, regularised, skew=None if is_symmetric else skew)

    def advanced(self, strain: Floats, state: Floats | None) -> Floats:
        return self._at_points(self.mechanical(strain), state)[2]

    def path_errors(self, before: Floats, predicted: Floats, strain: Floats, state: Floats | None) -> PathError | None:
        """By step doubling along a straight strain path. With no correction, the sum of them goes as their root."""
        if not self._material.user.state_size:
            return None
        after = self.mechanical(strain)
        whole, _, reached = self._at_points(after, state)
        halves = self._at_points(after, self._at_points((before + after) / 2, state)[2])[0]
        former = 0 if state is None else state[:, :-1]
        has_changed = (reached[:, :-1] != former).any(axis=1)
        # A confining pressure must not hide the error of the shear stress.
        pressure = (1 - _PRESSURE_SHARE) * whole[:, [0, 1, 3]].mean(axis=1, keepdims=True) * [1, 1, 0, 1]
        size = np.sqrt(np.mean((whole - pressure) ** 2, where=has_changed[:, None])) if has_changed.any() else 0
        errors = 2 * np.sqrt(np.mean((whole - halves) ** 2, axis=1)) / (size or 1)
        return PathError(np.where(has_changed, np.sqrt(_ACCUMULATED * errors), -1).reshape(self._shape))

    def results(self, strain: Floats, state: Floats | None) -> PointResults:
        stress, _, reached = self._at_points(self.mechanical(strain), state)
        return PointResults(self._factors * self._batched(stress), variables=self._batched(reached[:, :-1]))
