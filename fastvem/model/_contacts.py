"""Records of the contacts that the user stated, and the checks of their arguments."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from fastvem._checks import checked_array, number_or_nan
from fastvem._errors import AccuracyWarning, ModelError, warn
from fastvem._types import Flags, Floats, Ints, Where
from fastvem.assembly.contact._faces import Face, face_on, split_crack
from fastvem.assembly.contact._mortar import BodyPair
from fastvem.assembly.contact._obstacle import ObstaclePair
from fastvem.element._space import Space
from fastvem.materials._cell_materials import CellMaterials
from fastvem.mesh._edge_table import are_among
from fastvem.mesh._mesh import Mesh
from fastvem.mesh.curves._surface import Surface
from fastvem.mesh.refinement._transfer import Refinement
from fastvem.mesh.selection._select import described, label_of
from fastvem.meshing.geometry._boundary import boundary_of
from fastvem.meshing.geometry._domains import Domain
from fastvem.model._axisymmetry import are_edges_on_axis, refuse
from fastvem.model._edges import whole_edges

_SIMILAR_LENGTH = 1.1


def _is_rigid(face: Face, is_rigid: Flags) -> bool:
    return bool(is_rigid[face.edges].all())


@dataclass(frozen=True)
class Contact:
    """An argument that was left out is NaN."""

    faces: tuple[Face, Face]  # the slave first
    friction: float
    interference: float

    def refined(self, refinement: Refinement) -> Self:
        return replace(self, faces=tuple(face.refined(refinement) for face in self.faces))  # type: ignore[arg-type]

    def pair(self, space: Space, materials: CellMaterials, is_rigid: Flags, is_ever_rigid: Flags) -> BodyPair:
        """The masks mark the points that cannot deform: where this contact is stated, and in any load case.

        The slave must deform. It is the same in all load cases, so that the friction of one carries over to the next.
        """
        first, second = self.faces
        if _is_rigid(first, is_rigid) and _is_rigid(second, is_rigid):
            raise ModelError(
                f"contact is not supported between {first.label!r} and {second.label!r}, since both are rigid or fixed"
            )
        if _is_rigid(first, is_ever_rigid) and _is_rigid(second, is_ever_rigid):
            warn(
                AccuracyWarning,
                f"{first.label!r} and {second.label!r} are each rigid or fixed in some load case, so the pressure of "
                "their contact may oscillate in such a case. Let one side deform in all load cases",
            )
            is_ever_rigid = is_rigid
        faces = (second, first) if _is_rigid(first, is_ever_rigid) else self.faces
        return BodyPair.of(space, materials, faces, self.friction, self.interference)


@dataclass(frozen=True)
class Obstacle:
    face: Face
    outline: Surface
    friction: float
    motion: Floats
    force: Floats

    def refined(self, refinement: Refinement) -> Self:
        return replace(self, face=self.face.refined(refinement))

    def pair(self, space: Space, materials: CellMaterials, is_rigid: Flags) -> ObstaclePair:
        if _is_rigid(self.face, is_rigid):
            raise ModelError(f"an obstacle is not supported on {self.face.label!r}, since that is rigid or fixed too")
        return ObstaclePair.of(space, materials, self.face, self.outline, self.friction, self.motion, self.force)


def _checked_friction(friction: float | None) -> float:
    if (value := number_or_nan("friction", friction)) < 0:
        raise ModelError(f"friction is Coulomb's coefficient, and must not be negative, but is {value:g}")
    return value


def _edges(mesh: Mesh, materials: CellMaterials, where: Where) -> Ints:
    """The axis is no surface."""
    edges = whole_edges(mesh, where, "contact")
    if materials.is_axisymmetric:
        edges = edges[~are_edges_on_axis(mesh, edges)]
    if not len(edges):
        refuse(f"contact on {described(where)}", "that lies on the axis")
    return edges


def contact_on(
    mesh: Mesh,
    materials: CellMaterials,
    where: Where,
    other: Where | None,
    friction: float | None,
    interference: float | None,
) -> Contact:
    """The slave is the shorter side, which the other covers; or else the finer one."""
    edges = _edges(mesh, materials, where)
    if other is None:
        edges, is_first = split_crack(mesh, edges)
        if not is_first.any():
            raise ModelError(
                f"{described(where)} is not a crack: it has no two faces that lie against each other. For two "
                "boundaries give both, as in contact('seat', 'bore')"
            )
        sides = (label_of(where), edges[is_first]), (label_of(where), edges[~is_first])
    else:
        sides = (label_of(where), edges), (label_of(other), _edges(mesh, materials, other))
        if are_among(edges, sides[1][1]).any():
            raise ModelError(
                f"{described(where)} and {described(other)} have edges in common, and a contact needs two sides. "
                "After join, write a name as 'body.name'. For a crack, leave out the second"
            )
    first, second = (face_on(mesh, *each) for each in sides)
    ratio = first.surface.lengths.sum() / second.surface.lengths.sum()
    is_similar = 1 / _SIMILAR_LENGTH < ratio < _SIMILAR_LENGTH
    is_slave = len(first.edges) >= len(second.edges) if is_similar else ratio < 1
    faces = (first, second) if is_slave else (second, first)
    return Contact(faces, _checked_friction(friction), number_or_nan("interference", interference))


def obstacle_on(
    mesh: Mesh,
    materials: CellMaterials,
    where: Where,
    shape: Domain,
    friction: float | None,
    motion: tuple[float | None, float | None],
    force: ArrayLike | None,
) -> Obstacle:
    if not isinstance(shape, Domain):
        raise ModelError(f"an obstacle's shape is a domain, such as Circle(0, 0, 10), not {shape!r:.60}")
    moved = np.array([number_or_nan(name, each) for name, each in zip(("ux", "uy"), motion, strict=True)])
    pushed = checked_array("the force", (0, 0) if force is None else force, (2,))
    for axis in np.flatnonzero((pushed != 0) & (np.nan_to_num(moved) != 0)):
        raise ModelError(f"an obstacle is either moved or pushed along {'xy'[axis]}: give u{'xy'[axis]} or the force")
    moved[pushed != 0] = np.nan
    if materials.is_axisymmetric and pushed[0]:
        refuse("a radial force on an obstacle", "a rigid ring can only be pushed along the axis")
    face = face_on(mesh, label_of(where), _edges(mesh, materials, where))
    return Obstacle(face, boundary_of(shape), _checked_friction(friction), moved, pushed)
