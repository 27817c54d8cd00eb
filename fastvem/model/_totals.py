"""Loads that are given by their resultant. On each mesh they are scaled anew, so that it is exact."""

from dataclasses import dataclass, replace
from typing import ClassVar, Self

import numpy as np

from fastvem._errors import ModelError
from fastvem._types import Floats, Where
from fastvem.assembly._loads import LoadSum
from fastvem.assembly._rigid import spread_forces
from fastvem.mesh._mesh import Mesh, extras_of
from fastvem.mesh.curves._curves import as_complex, as_vectors, unit
from fastvem.mesh.refinement._transfer import Refinement
from fastvem.mesh.selection._centres import circle_through, traced
from fastvem.mesh.selection._select import described
from fastvem.mesh.selection._spans import Spans
from fastvem.model._edges import face_shares

_ROUND = 0.01  # of the radius, by which a hole's points may be off their circle
_COVERED = np.radians(2)  # what may be missing from a quarter of the hole


@dataclass(frozen=True)
class _Total:
    spans: Spans
    centre: Floats
    resultant: Floats  # fx, fy, and the moment about the centre

    def refined(self, refinement: Refinement) -> Self:
        return replace(self, spans=refinement.spans(self.spans)[0])


@dataclass(frozen=True)
class Force(_Total):
    """An even traction, and one that grows linearly from the centre for the moment."""

    acts_at_centroid: bool = False  # of the loaded area on each mesh, and not at `centre`

    def add_to(self, total: LoadSum) -> None:
        samples = total.space.samples_on(self.spans)
        lengths = np.linalg.norm(samples.normals, axis=2, keepdims=True)
        lengths = lengths * face_shares(total.space.mesh, self.spans.edges)[..., None]
        areas = total.thickness_at(samples) * lengths * samples.weights[..., None]
        positions = samples.positions.reshape(-1, 2)
        centre = np.average(positions, axis=0, weights=areas.ravel()) if self.acts_at_centroid else self.centre
        traction = spread_forces(positions, centre, self.resultant, areas.ravel())
        total.add_traction(samples, traction.reshape(samples.positions.shape) * lengths)


@dataclass(frozen=True)
class Bearing(_Total):
    """A radial pressure cos θ (a + b sin θ), where θ is from the force's line. A symmetric mesh needs no b."""

    outward: int  # +1 if it pushes away from the centre, as in a hole
    is_half_model: bool

    only_pushes: ClassVar[bool] = True  # so it cannot be reversed

    def add_to(self, total: LoadSum) -> None:
        if not (force := complex(*self.resultant[:2])):
            return
        samples = total.space.samples_on(self.spans)
        lengths = np.linalg.norm(samples.normals, axis=2)
        areas = total.thickness_at(samples)[..., 0] * lengths * samples.weights
        pushes = self.outward * unit(as_complex(samples.positions - self.centre))
        cosine, sine = (pushes / unit(force)).real, (pushes / unit(force)).imag
        shapes = np.maximum(cosine, 0) * np.array([np.ones(sine.shape), sine][: 2 - self.is_half_model])
        resultants = np.einsum("ikg,jkg,kg->ij", [cosine, sine][: len(shapes)], shapes, areas)
        sizes = np.linalg.solve(resultants, [abs(force), 0][: len(shapes)])
        traction = np.tensordot(sizes, shapes, 1) * pushes * lengths
        total.add_traction(samples, as_vectors(traction))


def _circle_of(mesh: Mesh, spans: Spans, where: Where) -> Floats:
    middles, is_curved = extras_of(mesh).curved.positions_along(mesh.points, spans.edges, np.array([0.5]))
    points = np.concatenate([mesh.points[np.unique(spans.edges)], middles[is_curved, 0]])
    centre, radius = circle_through(points)
    # The corners of any rectangle lie on a circle.
    is_coarse = (np.hypot(*(middles[:, 0] - centre).T) < 0.8 * radius).any()
    if is_coarse or np.abs(np.hypot(*(points - centre).T) / radius - 1).max() > _ROUND:
        raise ModelError(
            f"a bearing needs the edges of one round hole, and {described(where)} is not that. "
            "For several holes make one call for each; for another shape use force or pressure"
        )
    return centre


def bearing_on(mesh: Mesh, spans: Spans, where: Where, force: Floats) -> Bearing:
    centre = _circle_of(mesh, spans, where)
    positions, steps = traced(mesh, spans)
    arms = as_complex(positions - centre)
    turns = (as_complex(steps) / arms).imag
    outward = 1 if turns.sum() < 0 else -1
    ends = outward * as_complex(mesh.points[spans.edges] - centre) / (complex(*force) or 1)
    middles = np.angle(unit(ends).sum(axis=1))
    halves = np.abs(turns.sum(axis=1)) / 2
    left, right = (
        (np.clip(side * middles + halves, 0, np.pi / 2) - np.clip(side * middles - halves, 0, np.pi / 2)).sum()
        for side in (1, -1)
    )
    is_half_model = bool(min(left, right) < _COVERED)
    if force.any() and (max if is_half_model else min)(left, right) < np.pi / 2 - _COVERED:
        raise ModelError(
            f"a pin presses on the 180° of its hole that face its force, and {described(where)} has only "
            f"{np.degrees(left + right):.0f}° of those. It needs them all, or the 90° beside a line of symmetry"
        )
    return Bearing(spans, centre, np.append(force, 0), outward, is_half_model)
