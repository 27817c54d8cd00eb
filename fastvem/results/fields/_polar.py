"""Polar components of stress."""

import numpy as np
from numpy.typing import ArrayLike

from fastvem._checks import checked_array
from fastvem._errors import ModelError, ModelWarning, warn
from fastvem._types import Floats, Ints, Where
from fastvem.mesh._mesh import Mesh
from fastvem.mesh.curves._curves import as_complex
from fastvem.mesh.selection._select import boundary_edges
from fastvem.results.fields._measures import zz_of

POLAR_FIELDS = ("stress_radial", "stress_hoop")
Centre = tuple[float, float] | None  # None stands for the axis of an axisymmetric body
_SAME_RADIUS = 1e-5


def _has_arc_round_origin(mesh: Mesh, edges: Ints) -> bool:
    """Whether two of the edges meet, and have all their ends at one distance from the origin."""
    first, second = np.hypot(*mesh.points[edges.T].T).T
    chords = np.unique(np.sort(edges[np.abs(first - second) < _SAME_RADIUS * first], axis=1), axis=0)
    return bool(np.bincount(chords.ravel()).max(initial=0) > 1)


def is_centred_on_origin(mesh: Mesh) -> bool:
    return _has_arc_round_origin(mesh, np.concatenate([boundary_edges(mesh), *mesh.boundaries.values()]))


def origin_warning(mesh: Mesh, where: Where | None) -> str:
    """A warning, if `where` names a loop, such as a hole, that is no circle round the origin."""
    if not (isinstance(where, str) and where in mesh.boundaries):
        return ""
    edges = mesh.boundaries[where]
    if len(np.unique(edges)) != len(edges) or _has_arc_round_origin(mesh, edges):
        return ""
    return (
        f"the radial and hoop stresses are taken about the origin, which is not the centre of {where!r}. Give the "
        "centre that you mean as `about`"
    )


def checked_centre(mesh: Mesh, is_axisymmetric: bool, about: ArrayLike | None, where: Where | None = None) -> Centre:
    """Without `about` it is the origin, but only if the body shows that to be a centre."""
    if is_axisymmetric:
        if about is not None:
            raise ModelError("about has no meaning in axisymmetry: the radial and hoop stresses are about the axis")
        return None
    if about is not None:
        x, y = checked_array("about", about, (2,)).tolist()
        return x, y
    if not is_centred_on_origin(mesh):
        raise ModelError("stress_radial and stress_hoop need their centre, as about=(x, y)")
    if warning := origin_warning(mesh, where):
        warn(ModelWarning, warning)
    return 0.0, 0.0


def refuse_unused_centre(about: ArrayLike | None) -> None:
    if about is not None:
        raise ModelError("about is only for the fields stress_radial and stress_hoop")


def polar_stress(stress: Floats, positions: Floats, centre: Centre) -> Floats:
    """(k, 2): radial and hoop, from a stress with zz. At the centre itself the radius runs along x."""
    xx, yy, xy = stress[:, :3].T
    if centre is None:
        return np.column_stack([xx, zz_of(stress)])
    doubled = 2 * np.angle(as_complex(positions - centre))
    radial = (xx + yy) / 2 + (xx - yy) / 2 * np.cos(doubled) + xy * np.sin(doubled)
    return np.column_stack([radial, xx + yy - radial])
