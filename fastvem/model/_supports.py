"""Records of the supports that the user stated. Selections are in the user's numbering."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fastvem._coefficient import Coefficient, Constant
from fastvem._errors import ModelError, listed
from fastvem._types import Flags, Floats, Ints
from fastvem.assembly._constraints import DirichletConditions
from fastvem.assembly._loads import InterpolationErrors
from fastvem.assembly._multipoint import PeriodicPairs, joined_pairs
from fastvem.assembly._rigid import RigidPart
from fastvem.assembly._springs import Springs, edge_springs
from fastvem.assembly._supports import HeldEdges, Supports, roller_conditions
from fastvem.assembly.contact._pairs import ContactPair, merged
from fastvem.element._space import Space
from fastvem.materials._cell_materials import CellMaterials, thickness_beside
from fastvem.mesh._mesh import Mesh, chain_of, extras_of
from fastvem.mesh._periodic_sides import Sides
from fastvem.mesh.refinement._transfer import Refinement
from fastvem.mesh.selection._covered import Covered, edges_within
from fastvem.mesh.selection._spans import Spans
from fastvem.model._axisymmetry import agreeing_with_axis, are_edges_on_axis, axis_nodes
from fastvem.model._contacts import Contact, Obstacle
from fastvem.model._dirichlet_error import interpolation_errors
from fastvem.model._edges import face_shares
from fastvem.model._fixed_temperatures import with_means_at_jumps


@dataclass(frozen=True)
class Fix:
    """The displacement along `direction` is `value`."""

    label: str
    covered: Covered
    direction: Coefficient
    value: Coefficient
    shortfall: str = ""  # for a warning, if whole edges hold less length than a function selects
    errors: InterpolationErrors | None = None  # of a function, on the problem's mesh

    def refined(self, refinement: Refinement) -> Self:
        return replace(self, covered=refinement.covered(self.covered), errors=None)

    def interpolation_errors(self, space: Space) -> InterpolationErrors | None:
        if self.errors is not None or isinstance(self.value, Constant):
            return self.errors
        return interpolation_errors(space, edges_within(space.mesh, self.covered), self.value.at)

    def held_edges(self, mesh: Mesh, conditions: DirichletConditions) -> HeldEdges:
        edges = edges_within(mesh, self.covered)
        by_point = np.argsort(self.covered.points)
        rows = by_point[np.searchsorted(self.covered.points, edges, sorter=by_point)]
        return _held_between(edges, conditions.directions[rows])

    def conditions(self, space: Space) -> DirichletConditions:
        nodes = space.within(self.covered)
        positions = space.places_within(self.covered)
        directions = self.direction.at(positions)[: len(nodes)]
        lengths = np.hypot(*directions.T)
        if not lengths.all():
            without_direction = space.user_numbers[nodes[lengths == 0]]
            raise ModelError(f"the roller's normal is zero at {listed('point', without_direction)}")
        values = space.values_within(self.covered, self.value.at(positions))
        return DirichletConditions(nodes, directions / lengths[:, None], values)


@dataclass(frozen=True)
class Roller:
    label: str
    edges: Ints
    shortfall: str = ""
    normals: Floats | None = None  # at the ends of the edges, from the first mesh of an adaptive solve

    def refined(self, refinement: Refinement) -> Self:
        assert self.normals is not None
        return replace(self, edges=refinement.edges(self.edges), normals=refinement.along(self.edges, self.normals))


@dataclass(frozen=True)
class Foundation:
    label: str
    spans: Spans
    normal: Coefficient
    tangential: Coefficient
    normals: Floats | None = None

    def refined(self, refinement: Refinement) -> Self:
        assert self.normals is not None
        spans, is_kept = refinement.spans(self.spans)
        return replace(self, spans=spans, normals=refinement.along(self.spans.edges, self.normals)[is_kept])

    def springs(self, space: Space, materials: CellMaterials) -> Springs:
        places = space.modulus_places(self.spans)
        normal, tangential = self.normal.at(places), self.tangential.at(places)
        if (least := min(normal.min(), tangential.min())) < 0:
            what = "the film coefficient h" if materials.is_thermal else "a foundation's modulus"
            raise ModelError(f"{what} must not be negative, but is {least:g}")
        normals = _inherited(space.mesh, self.spans.edges, self.normals, _normals_of(self, space.mesh))
        positions = space.samples_on(self.spans).positions
        thickness = thickness_beside(space.mesh, materials, self.spans.edges, positions).mean(axis=2)
        thickness = thickness * face_shares(space.mesh, self.spans.edges)
        return edge_springs(space, self.spans, normals, thickness * normal, thickness * tangential)


@dataclass(frozen=True)
class Rigid:
    label: str
    covered: Covered
    about: Floats
    motion: Floats  # as in RigidPart
    shortfall: str
    is_about_given: bool
    is_turning_stated: bool  # by a rotation or a moment

    @property
    def points(self) -> Ints:
        return self.covered.points

    def refined(self, refinement: Refinement) -> Self:
        return replace(self, covered=refinement.covered(self.covered))

    def part(self, space: Space) -> RigidPart:
        cells = space.layout.cell_rank[self.covered.cells]
        return RigidPart(self.label, space.within(self.covered), len(self.points), cells, self.about, self.motion)

    def held_edges(self, mesh: Mesh) -> HeldEdges:
        edges = edges_within(mesh, self.covered)
        return HeldEdges(edges.repeat(2, axis=0), np.tile(np.eye(2), (len(edges), 1)))


@dataclass(frozen=True)
class Periodic:
    sides: Sides
    strain: Floats

    def refined(self, refinement: Refinement) -> Self:
        edges, opposite, period = self.sides
        return replace(self, sides=Sides(refinement.edges(edges), refinement.edges(opposite), period))

    def periodic_pairs(self, space: Space, has_large_strain: bool) -> PeriodicPairs:
        first, second = map(space.on_edges, self.sides.paired(space.mesh))
        xx, yy, xy = self.strain
        # The two differ by a rotation. At large strain only simple shear keeps the volume.
        gradient = [[xx, 0], [xy, yy]] if has_large_strain else [[xx, xy / 2], [xy / 2, yy]]
        jumps = (space.positions[second] - space.positions[first]) @ gradient
        return PeriodicPairs(first, second, jumps)


@dataclass(frozen=True)
class FreeBody:
    """Says that inertia balances the loads, in any rigid motion that the other supports leave free."""

    def refined(self, refinement: Refinement) -> Self:
        return self


Support = Fix | Roller | Foundation | Rigid | Periodic | FreeBody | Contact | Obstacle


def is_moving(support: Support) -> bool:
    """Whether it prescribes a motion other than 0."""
    if isinstance(support, Fix):
        return not isinstance(support.value, Constant) or bool(support.value.value.any())
    if isinstance(support, Rigid):
        return bool(np.nan_to_num(support.motion).any())
    return isinstance(support, Periodic) and bool(support.strain.any())


def _held_between(edges: Ints, at_ends: Floats) -> HeldEdges:
    """From the directions (k, 2, 2) that are held at the ends."""
    first, second = at_ends[:, 0], at_ends[:, 1]
    means = first + np.where((first * second).sum(axis=1, keepdims=True) < 0, -second, second)
    return HeldEdges(edges, means / np.maximum(np.linalg.norm(means, axis=1, keepdims=True), 1e-300))


def _normals_of(foundation: Foundation, mesh: Mesh) -> Floats:
    return chain_of(mesh, foundation.spans.edges).normals()


def _sliding_normals(rollers: list[Roller], mesh: Mesh) -> list[Floats]:
    """The rollers are taken together, so that two that meet smoothly make no corner."""
    if not rollers:
        return []
    counts = [len(each.edges) for each in rollers]
    chain = chain_of(mesh, np.concatenate([each.edges for each in rollers]))
    return np.split(chain.sliding_normals(np.repeat(np.arange(len(rollers)), counts)), np.cumsum(counts)[:-1])


def with_normals(records: Sequence[Support], mesh: Mesh) -> tuple[Support, ...]:
    """Stores the normals before the mesh is refined, since halved chords no longer show the curve they stand for."""
    sliding = iter(_sliding_normals([each for each in records if isinstance(each, Roller)], mesh))

    def stored(record: Support) -> Support:
        if isinstance(record, Roller):
            return replace(record, normals=next(sliding))
        return replace(record, normals=_normals_of(record, mesh)) if isinstance(record, Foundation) else record

    return tuple(map(stored, records))


def _inherited(mesh: Mesh, edges: Ints, stored: Floats | None, computed: Floats) -> Floats:
    """The normals stored from the first mesh, except on edges whose true curve is known."""
    if stored is None:
        return computed
    is_true = extras_of(mesh).curved.has(edges) & computed.any(axis=(1, 2))
    lengths = np.maximum(np.linalg.norm(stored, axis=2, keepdims=True), 1e-300)
    return np.where(is_true[:, None, None], computed, stored / lengths)


def has_contact(records: Iterable[Support]) -> bool:
    return any(isinstance(each, Contact | Obstacle) for each in records)


def _rigid_points(records: Sequence[Support], mesh: Mesh) -> Flags:
    """Those that cannot deform."""
    held = np.zeros((mesh.n_points, 2), bool)
    for each in records:
        if isinstance(each, Rigid):
            held[each.points] = True
        elif isinstance(each, Fix) and isinstance(each.direction, Constant):
            held[each.covered.points] |= np.abs(each.direction.value) == 1
    return held[:, 0] & held[:, 1]


def _contact_pairs(
    records: Sequence[Support], of_model: Sequence[Support], space: Space, materials: CellMaterials
) -> tuple[ContactPair, ...]:
    if not has_contact(records):
        return ()
    is_rigid, is_ever_rigid = (_rigid_points(each, space.mesh) for each in (records, [*records, *of_model]))
    return merged(
        each.pair(space, materials, is_rigid)
        if isinstance(each, Obstacle)
        else each.pair(space, materials, is_rigid, is_ever_rigid)
        for each in records
        if isinstance(each, Contact | Obstacle)
    )


def supports_of(
    records: Sequence[Support], space: Space, materials: CellMaterials, of_model: Sequence[Support] = ()
) -> Supports:
    """`of_model` has the records of the problem and all its load cases. They decide the slave of each contact."""
    mesh = space.mesh
    fixes = [each for each in records if isinstance(each, Fix)]
    conditions = [(each.label, each.conditions(space)) for each in fixes]
    held_edges = []
    if not space.has_edge_nodes:
        held_edges += [fix.held_edges(mesh, each) for fix, (_, each) in zip(fixes, conditions, strict=True)]
        held_edges += [each.held_edges(mesh) for each in records if isinstance(each, Rigid)]
    rollers = [each for each in records if isinstance(each, Roller)]
    for roller, computed in zip(rollers, _sliding_normals(rollers, mesh), strict=True):
        normals = _inherited(mesh, roller.edges, roller.normals, computed)
        conditions.append((roller.label, roller_conditions(space, roller.edges, normals)))
        held_edges.append(_held_between(roller.edges, normals))
    foundations = [(each.label, each.springs(space, materials)) for each in records if isinstance(each, Foundation)]
    parts = tuple(each.part(space) for each in records if isinstance(each, Rigid))
    periodic_pairs = joined_pairs(
        space,
        [each.periodic_pairs(space, materials.has_large_strain) for each in records if isinstance(each, Periodic)],
    )
    axis = None
    jumps = None
    if materials.is_thermal:
        conditions, jumps = with_means_at_jumps(space, conditions)
    elif materials.is_axisymmetric:
        axis = axis_nodes(space)
        conditions = [(label, agreeing_with_axis(space, label, each)) for label, each in conditions]
        edges = space.layout.point_order[space.layout.boundary[0]]
        edges = edges[are_edges_on_axis(mesh, edges)]
        held_edges.append(HeldEdges(edges, np.tile([1.0, 0.0], (len(edges), 1))))
    is_free = any(isinstance(each, FreeBody) for each in records)
    return Supports(
        space,
        tuple(conditions),
        tuple(foundations),
        parts,
        periodic_pairs,
        tuple(held_edges),
        axis,
        is_free,
        jumps,
        _contact_pairs(records, of_model, space, materials),
    )
