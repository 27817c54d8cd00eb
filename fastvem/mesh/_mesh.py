"""The Mesh class, and the functions by which the rest of the package reads its private parts."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastvem._errors import MeshError
from fastvem._types import FilePath, Floats, Ints, Where
from fastvem.mesh._arrays import checked_cells, checked_points, checked_set, flat_cells, flattened
from fastvem.mesh._cracks import Cracks, find_cracks
from fastvem.mesh._edge_table import EdgeTable
from fastvem.mesh._extras import REST, Extras
from fastvem.mesh._layout import Layout, lay_out
from fastvem.mesh._topology import edges_from
from fastvem.mesh.curves._normals import Chain
from fastvem.mesh.selection._select import select_all_edges, select_cells, select_edges, select_points, spans_if_known
from fastvem.mesh.selection._spans import Spans
from fastvem.runtime._arrays import read_only, take_rows

IndicesByName = Mapping[str, ArrayLike] | None


class Mesh:
    """A mesh of polygons in the plane, with named boundaries, point sets and regions. A mesh never changes.

    Args:
        points: the coordinates (n, 2). Points that no cell uses are kept.
        cells: the point indices of each cell, counted from 0, as a list of lists or a 2-D array. fastvem reverses
            clockwise cells. If a cell lists a vertex twice in a row, fastvem keeps it once.
        boundaries: for each name, its edges (k, 2) as pairs of point indices.
        point_sets: for each name, its point indices.
        regions: for each name, its cell indices.

    >>> import fastvem as fv
    >>> fv.Mesh([(0, 0), (2, 0), (2, 1), (0, 1), (3, 0)], [[0, 1, 2, 3], [1, 4, 2]], boundaries={"wall": [(3, 0)]})
    <Mesh of 2 cells and 5 points, names ['wall']>
    """

    def __init__(
        self,
        points: ArrayLike,
        cells: Any,
        *,
        boundaries: IndicesByName = None,
        point_sets: IndicesByName = None,
        regions: IndicesByName = None,
    ) -> None:
        self._build(points, *flat_cells(cells))
        self._add_names(boundaries, point_sets, regions)

    @classmethod
    def from_offsets(
        cls,
        points: ArrayLike,
        offsets: ArrayLike,
        connectivity: ArrayLike,
        *,
        boundaries: IndicesByName = None,
        point_sets: IndicesByName = None,
        regions: IndicesByName = None,
    ) -> Mesh:
        """Create a mesh from flat arrays.

        Args:
            offsets, connectivity: the cells. Cell i has the vertices `connectivity[offsets[i]:offsets[i + 1]]`.
            points, boundaries, point_sets, regions: as in `Mesh`.
        """
        mesh = cls.__new__(cls)
        mesh._build(points, offsets, connectivity)
        mesh._add_names(boundaries, point_sets, regions)
        return mesh

    def _build(self, points: Any, offsets: Any, connectivity: Any) -> None:
        points = checked_points(points)
        self._offsets, connectivity = checked_cells(offsets, connectivity, len(points))
        self._points = flattened(points, connectivity)
        self._layout = lay_out(self._points, self._offsets, connectivity)
        self._boundaries: dict[str, Ints] = {}
        self._point_sets: dict[str, Ints] = {}
        self._regions: dict[str, Ints] = {}
        self._extras = Extras()

    def _add_names(
        self, boundaries: IndicesByName = None, point_sets: IndicesByName = None, regions: IndicesByName = None
    ) -> None:
        vars(self).pop("_named_edges", None)
        self._boundaries = self._boundaries | {
            name: read_only(self._checked_edges(name, edges)) for name, edges in (boundaries or {}).items()
        }
        self._point_sets = self._point_sets | {
            name: _distinct(checked_set(name, points, "point", self.n_points))
            for name, points in (point_sets or {}).items()
        }
        self._regions = self._regions | {
            name: _distinct(checked_set(name, cells, "cell", self.n_cells)) for name, cells in (regions or {}).items()
        }

    def _checked_edges(self, name: str, given: Any) -> Ints:
        """The edges without repeats. One on the boundary is directed so that the body lies on its left."""
        edges = checked_set(name, given, "point", self.n_points)
        if edges.size and (edges.ndim != 2 or edges.shape[1] != 2):
            raise MeshError(f"boundary {name!r} must be edges of shape (k, 2), not {edges.shape}")
        edges = edges.reshape(-1, 2)
        edges = edges[np.sort(EdgeTable(edges).first_rows)]
        sides = self._layout.sides_of(edges)
        if (stray := (sides < 0).all(axis=1)).any():
            a, b = edges[stray][0]
            raise MeshError(f"boundary {name!r}: no cell has an edge between points {a} and {b}")
        return np.where(sides[:, :1] < 0, edges[:, ::-1], edges)

    @property
    def points(self) -> Floats:
        """(n_points, 2): the coordinates of the points."""
        return read_only(self._points)

    @property
    def offsets(self) -> Ints:
        """(n_cells + 1,): the start of each cell in `connectivity`.

        Cell i has the vertices `connectivity[offsets[i]:offsets[i + 1]]`.
        """
        return read_only(self._offsets)

    @property
    def connectivity(self) -> Ints:
        """The point indices of all cells, one cell after another. Each cell runs anticlockwise."""
        return read_only(self._connectivity)

    @property
    def n_points(self) -> int:
        """The number of points, including those that no cell uses."""
        return len(self._points)

    @property
    def n_cells(self) -> int:
        """The number of cells."""
        return len(self._offsets) - 1

    @property
    def areas(self) -> Floats:
        """(n_cells,): the area of each cell."""
        return read_only(self._areas)

    @property
    def centroids(self) -> Floats:
        """(n_cells, 2): the centroid of each cell."""
        return read_only(self._centroids)

    @cached_property
    def _connectivity(self) -> Ints:
        """Built on first use, to save memory: a solve does not need it."""
        return self._layout.user_connectivity(self._offsets)

    @cached_property
    def _areas(self) -> Floats:
        return self._layout.user_cells(self._layout.areas)

    @cached_property
    def _centroids(self) -> Floats:
        return self._layout.user_cells(self._layout.centroids)

    @cached_property
    def _cracks(self) -> Cracks:
        return find_cracks(self._layout).without(self._extras.crack_points)

    @cached_property
    def _named_edges(self) -> tuple[EdgeTable, np.ndarray]:
        """The edges of all boundaries in one table, and the name that lists each row of it."""
        names = np.array(list(self._boundaries), object).repeat([len(edges) for edges in self._boundaries.values()])
        return EdgeTable(np.concatenate(list(self._boundaries.values()))), names

    @property
    def boundaries(self) -> Mapping[str, Ints]:
        """The edges (k, 2) of each named boundary or curve. A named curve may lie inside the body."""
        return MappingProxyType(self._boundaries)

    @property
    def point_sets(self) -> Mapping[str, Ints]:
        """The point indices of each named point set."""
        return MappingProxyType(self._point_sets)

    @property
    def regions(self) -> Mapping[str, Ints]:
        """The cell indices of each named region."""
        return MappingProxyType(self._regions)

    @property
    def point_data(self) -> Mapping[str, np.ndarray]:
        """The point fields that were read from the mesh file, such as the displacement of a result."""
        return _frozen(self._extras.point_data)

    @property
    def cell_data(self) -> Mapping[str, np.ndarray]:
        """The cell fields that were read from the mesh file, such as the stress of a result."""
        return _frozen(self._extras.cell_data)

    def with_boundaries(self, /, **where: Where) -> Mesh:
        """Return a new mesh with additional named boundaries. Each has the boundary edges whose two ends are selected.

        Args:
            where: a selection for each new name. It is an existing name, a function (x, y) -> bool array, a mask or
                point indices.

        >>> len(mesh.with_boundaries(seat=lambda x, y: (y == 0) & (x <= 1)).boundaries["seat"])
        2
        """
        edges = {}
        for name, each in where.items():
            is_confirmed = isinstance(each, str) and each == name and name in self._extras.stepped_sides
            edges[name] = self._boundaries[name] if is_confirmed else select_edges(self, each, MeshError)
        return self._with(self._spans_of(where), boundaries=edges)

    def _spans_of(self, where: Mapping[str, Where], inside_too: bool = False) -> dict[str, Spans]:
        by_name = {name: spans_if_known(self, each, inside_too) for name, each in where.items()}
        return {name: spans for name, spans in by_name.items() if spans is not None}

    def with_edges(self, /, **edges: ArrayLike) -> Mesh:
        """Return a new mesh with additional named edges, on the boundary or inside the body.

        Args:
            edges: for each new name, exactly its edges (k, 2), as pairs of point indices.
        """
        return self._with({}, boundaries=edges)

    def with_curves(self, /, **where: Where) -> Mesh:
        """Return a new mesh with named curves. `where` is as in `with_boundaries`, but also selects interior edges."""
        edges = {name: select_all_edges(self, each, MeshError) for name, each in where.items()}
        return self._with(self._spans_of(where, inside_too=True), boundaries=edges)

    def with_point_sets(self, /, **where: Where) -> Mesh:
        """Return a new mesh with additional named point sets. `where` selects the points, as in `with_boundaries`."""
        points = {name: select_points(self, each, MeshError) for name, each in where.items()}
        return self._with(self._spans_of(where), point_sets=points)

    def with_regions(self, /, **where: Where) -> Mesh:
        """Return a new mesh with additional named regions.

        The cells that are in no region form the region "rest". A later call removes the cells that it names from
        "rest", unless the domain, a file or you defined that region.

        Args:
            where: for each new name, a region's name, a function of the centroids, a mask or cell indices.

        >>> regions = mesh.with_regions(core=lambda x, y: x < 1).regions
        >>> len(regions["core"]), len(regions["rest"])
        (4, 12)
        """
        mesh = self._with({}, regions={name: select_cells(self, each, MeshError) for name, each in where.items()})
        is_taken = REST in (*self._regions, *self._boundaries, *self._point_sets) and not self._extras.has_own_rest
        if REST in where or is_taken or not where:
            return with_extras(mesh, replace(mesh._extras, has_own_rest=False)) if REST in where else mesh
        mesh._regions = {name: cells for name, cells in mesh._regions.items() if name != REST}
        is_left = np.ones(self.n_cells, bool)
        is_left[np.concatenate(list(mesh._regions.values()))] = False
        if is_left.any():
            mesh._add_names(regions={REST: np.flatnonzero(is_left)})
        return with_extras(mesh, replace(mesh._extras, has_own_rest=True))

    def _with(self, spans: dict[str, Spans], **names: IndicesByName) -> Mesh:
        # A name that is given again loses its old meaning, both as a boundary and as a point set.
        renamed = {*(names.get("boundaries") or ()), *(names.get("point_sets") or ())}

        def without_renamed(named: dict[str, Any]) -> dict[str, Any]:
            kept = named.copy()
            for name in renamed:
                kept.pop(name, None)
            return kept

        extras = self._extras
        extras = replace(
            extras, spans=without_renamed(extras.spans) | spans, stepped_sides=without_renamed(extras.stepped_sides)
        )
        mesh = with_extras(self, replace(extras, places=extras.places - renamed))
        mesh._boundaries, mesh._point_sets = without_renamed(self._boundaries), without_renamed(self._point_sets)
        mesh._add_names(**names)
        return mesh

    def nearest_point(self, x: float, y: float) -> int:
        """Return the index of the point that is nearest to (x, y), among the points that cells use."""
        offset = self._layout.cells.points - checked_points([[x, y]])
        return int(self._layout.point_order[np.argmin(np.einsum("ij,ij->i", offset, offset))])

    def repaired(self, tolerance: float | None = None) -> Mesh:
        """Return a new mesh with coincident points merged, and with hanging nodes inserted into their cells.

        Points and cells keep their indices, so a merged point remains as an unused point. Cracks that were defined on
        the domain stay open.

        Args:
            tolerance: the widest gap to close. The default is 1e-5 of the length of the adjoining edge.
        """
        from fastvem.mesh._repair import repaired_mesh

        return repaired_mesh(self, tolerance)

    def refined(self, where: Where | None = None, *, periodic: bool | None = None) -> Mesh:
        """Return a new mesh with some or all cells subdivided. Names, curves, cracks and fields carry over.

        Points and unrefined cells keep their indices. The first part of a refined cell takes the index of that cell.
        The neighbour of a refined cell gains a vertex. The neighbour is also subdivided if it would otherwise be far
        larger than the cells beside it.

        Args:
            where: a region's name, a function of the centroids, a mask or cell indices. By default all cells.
            periodic: whether opposite sides keep matching points. By default they do if all four sides match and their
                points are not evenly spaced. The second condition excludes a plain grid.

        >>> mesh.refined().n_cells, mesh.refined([0]).n_cells
        (64, 19)
        """
        from fastvem.mesh.refinement._refine import refined_mesh

        return refined_mesh(self, where, periodic)

    @property
    def parents(self) -> Ints:
        """(n_cells,): the index of each cell's parent in the mesh before `refined` or a solve to a tolerance."""
        return read_only(np.arange(self.n_cells) if self._extras.parents is None else self._extras.parents)

    def write(self, path: FilePath) -> None:
        """Write the mesh to a file.

        Args:
            path: the file. Its extension chooses the format. The formats .vtu and .npz keep everything, and the formats
                of meshio are also available.
        """
        from fastvem.io._write import write_mesh

        write_mesh(path, self, self._extras.point_data, self._extras.cell_data)

    def plot(self, *, ax: Any = None, path: FilePath | None = None) -> Any:
        """Draw the cells with their regions, boundaries and point sets, and return the matplotlib Axes.

        Args:
            ax, path: as in `Solution.plot`.
        """
        from fastvem.plotting._plot import plot_mesh

        return plot_mesh(self, ax, path)

    def _repr_html_(self) -> str:
        from fastvem.plotting._notebook import mesh_html

        return mesh_html(self)

    def __copy__(self) -> Mesh:
        duplicate = object.__new__(type(self))
        vars(duplicate).update(vars(self))
        return duplicate

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Make the named sets read-only again: arrays come out of a pickle or a deep copy writable."""
        vars(self).update(state)
        for kind in "_boundaries", "_point_sets", "_regions":
            vars(self)[kind] = dict(_frozen(state[kind]))

    def __repr__(self) -> str:
        names = [*self._boundaries, *self._point_sets, *self._regions]
        return f"<Mesh of {self.n_cells:,} cells and {self.n_points:,} points, names {names}>"


def layout_of(mesh: Mesh) -> Layout:
    return mesh._layout


def cracks_of(mesh: Mesh) -> Cracks:
    return mesh._cracks.within_bodies(mesh._layout, mesh._extras.bodies)


def touching_bodies(mesh: Mesh) -> Ints:
    """(k, 2): of a joined mesh, the two bodies at each place where they touch or overlap."""
    bodies = mesh._extras.bodies
    return np.empty((0, 2), np.int64) if bodies is None else mesh._cracks.between_bodies(mesh._layout, bodies)


def region_of(mesh: Mesh, cells: Ints) -> str | None:
    """The name of the first region that has just these rising cells."""
    return next((name for name, members in mesh.regions.items() if np.array_equal(members, cells)), None)


def extras_of(mesh: Mesh) -> Extras:
    return mesh._extras


def chain_of(mesh: Mesh, edges: Ints) -> Chain:
    return mesh._extras.curved.chain(mesh.points, edges)


def boundaries_with(mesh: Mesh, edge: Ints) -> list[str]:
    """The names of the boundaries that list this edge."""
    if not mesh._boundaries:
        return []
    table, names = mesh._named_edges
    return names[table.find_rows(edge[None])[1]].tolist()


def used_points(mesh: Mesh, points: Ints) -> Ints:
    """Those of the points that a cell uses."""
    return points[mesh._layout.point_rank[points] >= 0]


def cells_beside(mesh: Mesh, edges: Ints) -> Ints:
    """(k, 2): the cell to the left and to the right of each edge, or -1."""
    sides = mesh._layout.sides_of(edges)
    return np.where(sides >= 0, mesh._layout.cell_order[sides], -1)


def edges_of_cells(mesh: Mesh, cells: Ints) -> Ints:
    """(k, 2): the outline of each cell in turn. An edge between two of the cells appears twice."""
    return edges_from(mesh.offsets, mesh.connectivity, take_rows(mesh.offsets, cells)[1]).astype(np.int64)


def with_extras(mesh: Mesh, extras: Extras) -> Mesh:
    new = copy.copy(mesh)
    new._extras = extras
    if extras.crack_points is not mesh._extras.crack_points:
        vars(new).pop("_cracks", None)
    return new


def with_names(
    mesh: Mesh, boundaries: IndicesByName = None, point_sets: IndicesByName = None, regions: IndicesByName = None
) -> Mesh:
    """A new mesh with these names too. As in a file, one name may stand for edges, points and cells at once."""
    new = copy.copy(mesh)
    new._add_names(boundaries, point_sets, regions)
    return new


def _distinct(indices: Ints) -> Ints:
    ordered = np.sort(indices, axis=None)
    return read_only(ordered[np.diff(ordered, prepend=-1) > 0])


def _frozen(arrays: dict[str, np.ndarray]) -> Mapping[str, np.ndarray]:
    return MappingProxyType({name: read_only(array) for name, array in arrays.items()})
