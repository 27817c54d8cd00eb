"""What a reader finds in a file, what it says of the rest, and how that becomes a Mesh."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from fastvem._checks import check_name
from fastvem._errors import FileWarning, IndexedMeshError, MeshError, counted, listed, warn
from fastvem._types import Floats, Ints
from fastvem.io._side_nodes import curves_of_side_nodes
from fastvem.io._stored_curves import arrays_of, checked_curved_edges
from fastvem.mesh._arrays import whole_numbers
from fastvem.mesh._extras import Extras, Stored
from fastvem.mesh._mesh import Mesh, extras_of, layout_of, with_extras, with_names
from fastvem.mesh.curves._curved_edges import CurvedEdges
from fastvem.mesh.selection._spans import Spans
from fastvem.mesh.selection._warnings import are_edges

Named = dict[str, np.ndarray]
Fields = Mapping[str, np.ndarray]
_FORMAT_VERSION = 2  # of .npz files, and of the names in VTU files
KINDS_OF_VERSION_2 = ("curves:", "cracks:", "mesh:")
_PLURALS = {"boundary": "boundaries", "point_set": "point_sets", "region": "regions"}
_KINDS = (*_PLURALS, "stored", "parts", "curves", "cracks", "point_data", "cell_data")  # of the arrays in such files


@dataclass
class Contents:
    """The arrays of a mesh file, not yet checked. Indices count from 0."""

    points: Floats
    offsets: Ints
    connectivity: Ints
    boundaries: Named = field(default_factory=dict)
    point_sets: Named = field(default_factory=dict)
    regions: Named = field(default_factory=dict)
    point_data: Named = field(default_factory=dict)
    cell_data: Named = field(default_factory=dict)
    stored: Named = field(default_factory=dict)  # "supports" and "loads", as in Stored
    parts: Named = field(default_factory=dict)  # names on parts of edges: rows of two points and two length fractions
    boundary_lists: Named = field(default_factory=dict)  # point sets that also name the boundary edges between them
    corner_counts: Ints | None = None  # of each cell, where some have nodes on their sides too
    curves: Named = field(default_factory=dict)
    cracks: Named = field(default_factory=dict)  # "points", and the "bodies" of the cells

    def mesh(self) -> Mesh:
        try:
            mesh = Mesh.from_offsets(self.points, self.offsets, self.connectivity)
        except IndexedMeshError as error:
            raise MeshError(f"{error} (counting from 0 in the order of the file)") from None
        mesh = with_names(mesh, point_sets=self.point_sets | self.boundary_lists, regions=self.regions)
        boundaries = _edges_between(mesh, self.boundary_lists)
        for name, given in self.boundaries.items():
            # A boundary that has lost all its lines is dropped, since a load on it would have no effect.
            if np.size(edges := _on_cells(mesh, name, given)) or not np.size(given):
                boundaries[name] = edges
        mesh = with_names(mesh, boundaries)
        extras = Extras(
            point_data=_checked_fields(self.point_data, mesh.n_points),
            cell_data=_checked_fields(self.cell_data, mesh.n_cells),
            stored=Stored(_checked_rows(mesh, "supports", self.stored), _checked_rows(mesh, "loads", self.stored)),
            spans={name: _checked_spans(mesh, name, rows) for name, rows in self.parts.items()},
            curved=self._curved_edges(mesh),
            crack_points=whole_numbers(self.cracks.get("points", np.empty(0)), "the points of cracks").ravel(),
            bodies=whole_numbers(self.cracks["bodies"], "the bodies").ravel() if "bodies" in self.cracks else None,
        )
        if extras.bodies is not None and not (
            len(extras.bodies) == mesh.n_cells and 0 <= extras.bodies.min() <= extras.bodies.max() < mesh.n_cells
        ):
            raise MeshError("the array 'cracks:bodies' must have the number of a body for each cell")
        if not ((extras.crack_points >= 0) & (extras.crack_points < mesh.n_points)).all():
            raise MeshError("a crack lists a point that the mesh does not have")
        return with_extras(mesh, extras)

    def _curved_edges(self, mesh: Mesh) -> CurvedEdges:
        if self.curves:
            return checked_curved_edges(mesh, self.curves)
        if self.corner_counts is None:
            return CurvedEdges()
        offsets, connectivity = (np.asarray(each, np.int64) for each in (self.offsets, self.connectivity))
        return curves_of_side_nodes(mesh.points, offsets, connectivity, self.corner_counts)


def _edges_between(mesh: Mesh, point_lists: Named) -> Named:
    by_name = {name: layout_of(mesh).edges_between(mesh.point_sets[name], on_boundary=True)[1] for name in point_lists}
    return {name: edges for name, edges in by_name.items() if len(edges)}


def _checked_spans(mesh: Mesh, name: str, rows: Floats) -> Spans:
    if rows.ndim == 2 and rows.shape[1] == 4 and rows.dtype.kind == "f":
        spans = Spans(whole_numbers(rows[:, :2], f"the edges of {name!r}"), rows[:, 2:].astype(np.float64))
        is_in_range = (spans.edges >= 0) & (spans.edges < mesh.n_points) & (spans.reach >= 0) & (spans.reach <= 1)
        if is_in_range.all() and (spans.shares > 0).all() and are_edges(mesh, spans.edges):
            return spans
    raise MeshError(
        f"the parts of {name!r} must be rows of an edge's two points and two rising fractions of its length"
    )


def _parts(mesh: Mesh) -> Named:
    """The spans of the boundaries that cover only parts of their edges."""
    parts = {}
    for name, spans in extras_of(mesh).spans.items():
        is_whole = (spans.shares == 1).all() and len(spans.edges) == len(mesh.boundaries.get(name, spans.edges))
        if len(spans.edges) and not is_whole:
            parts[name] = np.column_stack(spans)
    return parts


def _on_cells(mesh: Mesh, name: str, edges: Ints) -> Ints:
    edges = whole_numbers(edges, f"the edges of {name!r}")
    if edges.ndim != 2 or edges.shape[1] != 2 or not edges.size or edges.min() < 0 or edges.max() >= mesh.n_points:
        return edges  # the mesh says what is wrong with them
    is_edge = (layout_of(mesh).sides_of(edges) >= 0).any(axis=1)
    if stray := np.count_nonzero(~is_edge & (edges[:, 0] != edges[:, 1])):
        warn(FileWarning, f"{stray} of the {len(edges)} lines of {name!r} are not edges of any cell, and are left out")
    return edges[is_edge]


def _checked_fields(fields: Named, count: int) -> Named:
    for name, values in fields.items():
        check_name(name)
        if values.shape[:1] != (count,) or values.dtype.kind not in "biuf":
            raise MeshError(f"the field {name!r} should hold numbers for {count} items, but has shape {values.shape}")
    return {name: np.array(values, values.dtype.newbyteorder("=")) for name, values in fields.items()}


def _checked_rows(mesh: Mesh, kind: str, stored: Named) -> Floats:
    rows = stored.get(kind, np.empty((0, 3)))
    if rows.ndim != 2 or rows.shape[1] != 3 or rows.dtype.kind not in "biuf" or not np.isfinite(rows).all():
        raise MeshError(f"the {kind} must be rows of a point and two finite numbers")
    points = whole_numbers(rows[:, 0], f"the points of the {kind}")
    if (outside := (points < 0) | (points >= mesh.n_points)).any():
        raise MeshError(f"row {outside.argmax() + 1} of the {kind} names a point that the mesh does not have")
    if kind == "supports" and not np.isin(rows[:, 1:], (0, 1)).all():
        raise MeshError("the supports must mark each direction with 1 for fixed or 0 for free")
    return rows.astype(np.float64)


def named_arrays(mesh: Mesh) -> Named:
    """All that a mesh holds besides its geometry and fields, under keys of the form kind:name."""
    stored = {kind: rows for kind, rows in extras_of(mesh).stored._asdict().items() if len(rows)}
    groups = {"boundary": mesh.boundaries, "point_set": mesh.point_sets, "region": mesh.regions, "stored": stored}
    groups |= {"parts": _parts(mesh), "curves": arrays_of(extras_of(mesh).curved)}
    if len(crack_points := extras_of(mesh).crack_points):
        groups["cracks"] = {"points": crack_points}
    if (bodies := extras_of(mesh).bodies) is not None:
        groups["cracks"] = {**groups.get("cracks", {}), "bodies": bodies}
    return {f"{kind}:{name}": array for kind, arrays in groups.items() for name, array in arrays.items()}


def named_fields(point_data: Fields, cell_data: Fields) -> Named:
    """The fields under keys of the form kind:name."""
    groups = {"point_data": point_data, "cell_data": cell_data}
    return {f"{kind}:{name}": array for kind, arrays in groups.items() for name, array in arrays.items()}


def add_named_arrays(contents: Contents, arrays: Named) -> None:
    for key, array in arrays.items():
        kind, _, name = key.partition(":")
        if kind in _KINDS:
            getattr(contents, _PLURALS.get(kind, kind))[name] = array


def version_for(keys: Iterable[str]) -> int:
    """The oldest format version that holds these arrays, so that earlier releases can open most files."""
    return 2 if any(key.startswith(KINDS_OF_VERSION_2) for key in keys) else 1


def check_version(version: np.ndarray) -> None:
    if version.size != 1 or version.dtype.kind not in "iu" or not 1 <= version.item() <= _FORMAT_VERSION:
        raise MeshError(
            f"its format version is {version.tolist()}, and this fastvem reads up to {_FORMAT_VERSION}: upgrade fastvem"
        )


def outline_order(corners: int, between: int) -> list[int]:
    """The order of the nodes round a cell that lists its corners first, then `between` nodes on each side in turn."""
    order = []
    for side in range(corners):
        first_between = corners + side * between
        order += [side, *range(first_between, first_between + between)]
    return order


def extend(named: Named, name: str, items: np.ndarray) -> None:
    named[name] = np.concatenate([named[name], items]) if name in named else items


def solid_error(what: str) -> MeshError:
    return MeshError(f"the mesh is 3-D: it has {what}, and fastvem solves plane problems only")


def warn_of_unread(what: str, names: Collection[str]) -> None:
    if names:
        listing = listed("", sorted(set(names)), 12).partition(" ")[2]
        warn(FileWarning, f"the file holds {what} that are not used: {listing}")


def warn_of_axisymmetry(kind: str) -> None:
    warn(FileWarning, f"{kind} elements are axisymmetric, but fastvem takes them as plane")


def warn_of_discrete(count: int, kind: str) -> None:
    warn(FileWarning, f"{counted(count, kind + ' element')} in the file: springs, masses and connectors are left out")


def warn_of_time_steps() -> None:
    warn(FileWarning, "the file has several time steps, and only the last is read")
