"""Warnings about models that will solve, but perhaps not to what the user means."""

import itertools
from collections import Counter
from collections.abc import Sequence

import numpy as np

from fastvem._errors import AccuracyWarning, MeshWarning, ModelWarning, place, warn
from fastvem._types import Flags, Ints, Where
from fastvem.materials._cell_materials import CellMaterials
from fastvem.materials._elastic import Isotropic, described_plane, is_function
from fastvem.materials._nonlinear import ElastoPlastic
from fastvem.materials._user import UserDefined
from fastvem.mesh._cracks import bodies_at
from fastvem.mesh._layout import Layout
from fastvem.mesh._mesh import Mesh, chain_of, cracks_of, extras_of, layout_of, region_of, touching_bodies
from fastvem.mesh.selection._covered import Covered, joining
from fastvem.mesh.selection._select import described
from fastvem.model._contacts import Contact
from fastvem.model._cut_cells import REMEDY
from fastvem.model._loads import BodyForce, CellTemperatures, InitialStrain, InitialStress, Load, Spin
from fastvem.model._supports import Fix, Rigid, Roller, Support
from fastvem.results.fields._zones import MOST_LEVELS


def warn_of_cracks(mesh: Mesh) -> None:
    if faults := cracks_of(mesh).describe():
        warn(
            MeshWarning,
            f"{'; '.join(faults)}. To close cracks use mesh.repaired(), or repair = true in a case file; "
            "if they are meant, as between parts in contact, set allow_cracks",
        )


def warn_of_untied_bodies(mesh: Mesh, supports: Sequence[Support]) -> None:
    """Where several bodies meet, two of them may touch at only a corner, and need no contact."""
    if (bodies := extras_of(mesh).bodies) is None:
        return
    tied: set[tuple[int, ...]] = set()
    for contact in (each for each in supports if isinstance(each, Contact)):
        sides = (np.unique(bodies_at(layout_of(mesh), bodies, face.edges)).tolist() for face in contact.faces)
        tied |= {tuple(sorted(pair)) for pair in itertools.product(*sides)}
    counts = Counter(map(tuple, touching_bodies(mesh).tolist()))
    fewest_places = 2 if tied else 1
    if untied := [pair for pair, count in counts.items() if pair not in tied and count >= fewest_places]:
        names = [name for body in untied[0] if (name := region_of(mesh, np.flatnonzero(bodies == body)))]
        which = " {!r} and {!r}".format(*names) if len(names) == 2 else ""
        warn(
            MeshWarning,
            f"the joined bodies{which} touch, but nothing passes between them: join does not bond. Let them press on "
            "each other by contact; or to bond them, mesh them as regions of one domain",
        )


def warn_of_insulated_bodies(mesh: Mesh) -> None:
    if len(touching_bodies(mesh)):
        warn(
            MeshWarning,
            "no heat passes between joined bodies. For a perfect thermal contact, solve the conduction on one mesh of "
            "both, with a region for each; if they are meant to be insulated, set allow_cracks",
        )


def warn_of_kinks(mesh: Mesh, edges: Ints, where: Where) -> None:
    if len(kinks := chain_of(mesh, edges).kinks()):
        x, y = mesh.points[kinks[0]]
        warn(
            ModelWarning,
            f"the roller on {described(where)} has straight sides that meet at under 40° at ({x:.6g}, {y:.6g}), and "
            "slides round there as on a curve. For a corner give each side its own roller; for a curve give the normal",
        )


def _has_many_triangles(vertex_counts: Ints) -> bool:
    return bool((vertex_counts == 3).mean() > 0.25)


def _warn_of_triangles(mesh: Mesh, is_incompressible: Flags, order: int) -> None:
    counts = np.diff(layout_of(mesh).cells.offsets)[is_incompressible]
    if order < 4 and len(counts) and _has_many_triangles(counts):
        warn(
            AccuracyWarning,
            f"plastic flow and rubber keep their volume, so they may lock on triangles of order {order}: the body is "
            "then too stiff, and its limit load too high. Use order 4, quadrilaterals or polygons",
        )


def warn_of_locking(mesh: Mesh, materials: CellMaterials, order: int) -> None:
    locking = materials.nearly_incompressible
    if materials.is_nonlinear and materials.formulation == "locking-free":
        flows = materials.sections.are_of_kind(ElastoPlastic) | materials.sections.are_of_kind(UserDefined)
        _warn_of_triangles(mesh, locking | (flows[materials.index] & (materials.plane != "stress")), order)
        return
    if not locking.any():
        return
    if materials.has_large_strain:
        warn(AccuracyWarning, "a nearly incompressible linear material will lock at large strain; use NeoHookean")
        return
    material = materials.material_of(int(locking.argmax()))
    cause = "a nearly incompressible material"
    if isinstance(material, Isotropic) and not is_function(material.nu):
        cause = f"{described_plane(materials.plane)} with nu = {material.nu}"
    counts = np.diff(layout_of(mesh).cells.offsets)[locking]
    if order > 1:
        if materials.formulation != "locking-free":
            warn(
                AccuracyWarning,
                f'{cause} will lock in part, and the stresses will oscillate; use formulation "locking-free"',
            )
        elif order < 4 and _has_many_triangles(counts):
            warn(
                AccuracyWarning,
                f"{cause} will lock in part on triangles of order {order}; use order 4, quadrilaterals or polygons",
            )
    elif _has_many_triangles(counts):
        warn(
            AccuracyWarning,
            f"{cause} will lock on triangles under every formulation, and the displacements will be too small; "
            'use quadrilaterals or polygons, with formulation "locking-free"',
        )
    elif materials.formulation != "locking-free":
        warn(
            AccuracyWarning,
            f'{cause} will lock, and the displacements will be too small; use formulation "locking-free"',
        )


def warn_of_ambiguous_edges(covered: Covered, label: str, when: str) -> None:
    if covered.ambiguity:
        warn(
            ModelWarning,
            f"{when}, the support on {label} {covered.ambiguity}. To hold exactly the edges that you "
            "mean, select them by a function, or name them by mesh.with_boundaries or with_edges; "
            "for separate points, make one call for each",
        )


def warn_of_inherited_supports(supports: Sequence[Support], order: int) -> None:
    """Finer meshes hold what the first one did. The error estimate does not include errors in a support's extent."""
    calls = {(each.label, each.shortfall): each for each in supports if isinstance(each, Fix | Roller | Rigid)}
    for (label, shortfall), support in calls.items():
        if isinstance(support, Fix | Rigid) and order == 1:
            warn_of_ambiguous_edges(support.covered, repr(label), "on finer meshes")
        if shortfall:
            warn(
                ModelWarning,
                f"the support on {label!r} {shortfall}: it ends at a point of the first mesh, also on finer ones. "
                "Give the domain a point or a curve where the support ends, by with_points or with_curves",
            )


def warn_of_steps(loads: Sequence[Load], materials: CellMaterials) -> None:
    """An array with many values probably stands for a smooth field, which finer meshes would not approach."""
    arrays = [("a temperature", each.changes) for each in loads if isinstance(each, CellTemperatures)]
    arrays += [("a stiffness factor", materials.factors)] if materials.factor_spread is None else []
    for what in dict.fromkeys(what for what, values in arrays if len(np.unique(values)) > MOST_LEVELS):
        warn(
            ModelWarning,
            f"{what} that is an array over the cells keeps its steps on finer meshes, and the tolerance holds "
            "for the stress that those steps cause. If it stands for a smooth field, give a function of (x, y)",
        )


def warn_of_cut_cells(loads: Sequence[Load]) -> None:
    for shortfall in dict.fromkeys(each.shortfall for each in loads if isinstance(each, BodyForce) and each.shortfall):
        warn(ModelWarning, f"for a body force, {shortfall}, also on finer meshes. {REMEDY}")


def warn_of_nodal_forces(mesh: Mesh, points: Ints) -> None:
    """For higher orders. Forces that make an even load at order 1 are separate spikes there."""
    if len(points) > 1 and len(edges := joining(mesh, points).edges):
        warn(
            ModelWarning,
            f"point loads on neighbouring points, such as {place(mesh.points[edges[0, 0]])}, do not add up to an even "
            "load at this order: each makes its own peak of stress. For a distributed load use traction or "
            "body_force; for separate forces, make one call for each",
        )


def warn_of_distant_origin(layout: Layout) -> None:
    low, high = layout.bounds
    if (np.maximum(low, -high) > 1e-6 * (high - low)).any():
        warn(
            ModelWarning,
            "the body spins about the origin, which lies outside it. Give the point that you mean as `about`",
        )


def warn_of_stress_stiffening(loads: Sequence[Load], materials: CellMaterials, has_motions: bool) -> None:
    if materials.is_nonlinear and (loads or has_motions):
        warn(
            ModelWarning,
            f"the modes are those of the unloaded body: with {materials.nonlinearity}, its loads would change them",
        )
    elif any(isinstance(each, Spin | InitialStress | InitialStrain) for each in loads):
        warn(
            ModelWarning,
            "the modes are those of the body at rest without stress: spin, initial_stress and initial_strain do not "
            "stiffen or soften it",
        )
