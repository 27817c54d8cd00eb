"""`join`: one mesh of separate bodies."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from fastvem._checks import check_name
from fastvem._errors import MeshError
from fastvem._types import Ints
from fastvem.mesh._extras import Extras, Stored
from fastvem.mesh._mesh import Mesh, extras_of, with_extras
from fastvem.mesh.curves._curved_edges import CurvedEdges
from fastvem.mesh.curves._curves import joined_curves
from fastvem.mesh.selection._select import boundary_edges
from fastvem.mesh.selection._spans import Spans
from fastvem.runtime._arrays import offsets_of


def _by_name(of_bodies: Mapping[str, Mapping[str, Any]], unite: Callable[[list[Any]], Any]) -> dict[str, Any]:
    """Each name for all the bodies that have it, and as body.name for each."""
    parts: dict[str, list[Any]] = {}
    for body, named in of_bodies.items():
        for name, members in named.items():
            parts.setdefault(name, []).append(members)
            parts.setdefault(f"{body}.{name}", []).append(members)
    return {name: unite(each) for name, each in parts.items()}


def _shared_fields(of_bodies: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    first, *others = of_bodies
    return {
        name: np.concatenate([each[name] for each in of_bodies])
        for name, values in first.items()
        if all(name in each and each[name].shape[1:] == values.shape[1:] for each in others)
    }


def _curved_edges(extras: list[Extras], first_points: Ints) -> CurvedEdges:
    curved = [each.curved for each in extras]
    first_curves = offsets_of(np.array([len(each.curves.degrees) for each in curved]))
    return CurvedEdges(
        joined_curves([each.curves for each in curved]),
        np.concatenate([each.edges + first for each, first in zip(curved, first_points, strict=False)]),
        np.concatenate([each.which + first for each, first in zip(curved, first_curves, strict=False)]),
        np.concatenate([each.reach for each in curved]),
        any(each.are_fitted for each in curved),
    )


def _spans(meshes: Mapping[str, Mesh], first_points: Ints) -> dict[str, Spans]:
    """A name that a function defined in only some of the bodies has its whole edges in the others."""
    partial = {name for mesh in meshes.values() for name in extras_of(mesh).spans}
    of_bodies = {}
    for (body, mesh), first in zip(meshes.items(), first_points, strict=False):
        whole = {name: Spans.whole(edges) for name, edges in mesh.boundaries.items() if name in partial}
        of_bodies[body] = {
            name: Spans(edges + first, reach) for name, (edges, reach) in (whole | extras_of(mesh).spans).items()
        }
    return _by_name(of_bodies, lambda parts: Spans(*map(np.concatenate, zip(*parts, strict=True))))


def _extras(meshes: Mapping[str, Mesh], first_points: Ints) -> Extras:
    extras = [extras_of(each) for each in meshes.values()]
    by_body = dict(zip(meshes, extras, strict=True))
    pairs = list(zip(extras, first_points, strict=False))
    bodies = [
        np.zeros(mesh.n_cells, np.int64) if each.bodies is None else each.bodies
        for mesh, each in zip(meshes.values(), extras, strict=True)
    ]
    first_bodies = offsets_of(np.array([each.max() + 1 for each in bodies]))
    stored = zip(*([rows + np.array([first, 0, 0]) for rows in each.stored] for each, first in pairs), strict=True)
    stepped = {body: each.stepped_sides for body, each in by_body.items()}
    return Extras(
        point_data=_shared_fields([each.point_data for each in extras]),
        cell_data=_shared_fields([each.cell_data for each in extras]),
        stored=Stored(*map(np.concatenate, stored)),
        spans=_spans(meshes, first_points),
        stepped_sides=_by_name(stepped, lambda parts: sorted({line for each in parts for line in each})),
        curved=_curved_edges(extras, first_points),
        crack_points=np.concatenate([each.crack_points + first for each, first in pairs]).astype(np.int64),
        places=frozenset(_by_name({body: dict.fromkeys(each.places) for body, each in by_body.items()}, len)),
        bodies=np.concatenate([each + first for each, first in zip(bodies, first_bodies, strict=False)]),
    )


def join(*unnamed: Mesh, **meshes: Mesh) -> Mesh:
    """Combine separate bodies into one mesh. The bodies may touch or overlap.

    The bodies press on each other only if you call `Problem.contact`. Each body becomes a region. A name such as "top"
    selects that part of every body that has it, and "lid.top" selects it in the body "lid" only. "lid.boundary" is the
    whole outline of that body. Points and cells are numbered one body after another.

    Args:
        meshes: the mesh of each body. The keyword is the body's name, and every mesh needs one.

    >>> import fastvem as fv
    >>> from fastvem.meshing import Rectangle, quads
    >>> stack = fv.join(base=quads(Rectangle(0, 0, 4, 1), 4, 1), lid=quads(Rectangle(0, 1, 4, 2), 3, 1))
    >>> list(stack.regions), len(stack.boundaries["top"]), len(stack.boundaries["lid.top"])
    (['base', 'lid'], 7, 3)
    """
    if unnamed or not meshes:
        raise MeshError("join needs meshes by name, as in join(shaft=first, hub=second)")
    for body, mesh in meshes.items():
        check_name(body)
        if not isinstance(mesh, Mesh):
            raise MeshError(f"the body {body!r} must be a Mesh, such as voronoi(domain), not {mesh!r:.60}")
    for body, mesh in meshes.items():
        if taken := [name for name in mesh.regions if name in meshes and name != body]:
            raise MeshError(f"{taken[0]!r} names both a body and a region of the body {body!r}: rename one of them")
        if body in mesh.regions and len(mesh.regions[body]) < mesh.n_cells:
            raise MeshError(f"{body!r} names both a body and a region that is only a part of it: rename one of them")
    bodies = list(meshes.values())
    first_points = offsets_of(np.array([each.n_points for each in bodies]))
    first_cells = offsets_of(np.array([each.n_cells for each in bodies]))

    def names_of(kind: str, firsts: Ints) -> dict[str, Ints]:
        of_bodies = {
            body: {name: members + first for name, members in getattr(mesh, kind).items()}
            for (body, mesh), first in zip(meshes.items(), firsts, strict=False)
        }
        return _by_name(of_bodies, np.concatenate)

    outlines = {
        f"{body}.boundary": boundary_edges(mesh) + first
        for (body, mesh), first in zip(meshes.items(), first_points, strict=False)
    }
    joined = Mesh.from_offsets(
        np.concatenate([each.points for each in bodies]),
        offsets_of(np.concatenate([np.diff(each.offsets) for each in bodies])),
        np.concatenate([each.connectivity + first for each, first in zip(bodies, first_points, strict=False)]),
        boundaries=outlines | names_of("boundaries", first_points),
        point_sets=names_of("point_sets", first_points),
        regions={body: np.arange(*first_cells[index : index + 2]) for index, body in enumerate(meshes)}
        | names_of("regions", first_cells),
    )
    return with_extras(joined, _extras(meshes, first_points))
