"""The entry to refinement: builds the refined `Mesh`, with the names, curves and fields of the old one."""

from dataclasses import replace

import numpy as np

from fastvem._errors import MeshError, ModelWarning, warn
from fastvem._types import Floats, Ints, Where
from fastvem.mesh._edge_table import are_among
from fastvem.mesh._extras import Stored
from fastvem.mesh._facing_edges import Twins, twins_of
from fastvem.mesh._mesh import Mesh, cells_beside, extras_of, used_points, with_extras
from fastvem.mesh._periodic_sides import matched_periods
from fastvem.mesh.refinement._subdivision import subdivided
from fastvem.mesh.refinement._transfer import Refinement
from fastvem.mesh.selection._covered import Covered, covered_by
from fastvem.mesh.selection._select import select_cells
from fastvem.runtime._limits import check_memory

_BYTES_PER_CUT_CELL = 500
_WHOLE_EDGE = 0.999  # a span that covers more of its edge covers all of it
_NO_CELLS = np.empty(0, np.int64)


def _covered_by_points(mesh: Mesh, where: Where, points: Ints) -> Covered:
    covered = covered_by(mesh, where, used_points(mesh, points))._replace(points=points)
    if not (isinstance(where, str) and covered.ambiguity and (spans := extras_of(mesh).spans.get(where))):
        return covered
    # The set was defined by a function, whose spans tell which boundary edges are meant.
    is_inner = (cells_beside(mesh, covered.edges) >= 0).all(axis=1)
    is_meant = are_among(covered.edges, spans.edges[spans.shares > _WHOLE_EDGE])
    return covered._replace(edges=covered.edges[is_inner | is_meant], ambiguity="")


def _point_sets(mesh: Mesh, refinement: Refinement, may_warn: bool) -> dict[str, Ints]:
    sets = {}
    for name, points in mesh.point_sets.items():
        covered = _covered_by_points(mesh, name, points)
        sets[name] = refinement.covered(covered).points
        if may_warn and covered.ambiguity and len(sets[name]) > len(points):
            warn(
                ModelWarning,
                f"the point set {name!r} gains the new points between its own, and {covered.ambiguity}. If it means "
                "separate points, give each a name of its own; if it means edges, name those by with_boundaries",
            )
    return sets


def _stored(mesh: Mesh, refinement: Refinement) -> Stored:
    """The supports and loads of a mesh file. New points between two held ones are held too. Forces do not move."""
    supports, loads = extras_of(mesh).stored
    rows = [supports]
    for is_fixed, flags in zip(supports[:, 1:].T != 0, np.eye(2), strict=True):
        if len(points := np.unique(supports[is_fixed, 0]).astype(np.int64)):
            added = refinement.covered(_covered_by_points(mesh, points, points)).points[len(points) :]
            rows.append(np.column_stack([added, np.tile(flags, (len(added), 1))]))
    return Stored(np.concatenate(rows), loads)


def _crack_points(mesh: Mesh, refinement: Refinement, twins: Twins) -> Ints:
    points = extras_of(mesh).crack_points
    is_on_crack = np.isin(twins.table.edges, points).any(axis=1) & np.isin(twins.opposite, points).any(axis=1)
    middles = refinement.middles(twins.table.edges[is_on_crack])
    return np.append(points, middles[middles >= 0])


def refine(
    mesh: Mesh, cells: Ints, periods: Floats, *, may_warn: bool, across: Ints = _NO_CELLS
) -> tuple[Mesh, Refinement]:
    """One pass: subdivide `cells`. Those also listed in `across` are only cut in two."""
    twins = twins_of(mesh, periods)
    extras = extras_of(mesh)
    refinement, curved = subdivided(mesh, cells, twins, across)
    finer = Mesh.from_offsets(
        *refinement.cells,
        boundaries={name: refinement.edges(edges) for name, edges in mesh.boundaries.items()},
        point_sets=_point_sets(mesh, refinement, may_warn),
        regions={name: refinement.parts(members) for name, members in mesh.regions.items()},
    )
    carried = replace(
        extras,
        point_data={name: refinement.point_values(values) for name, values in extras.point_data.items()},
        cell_data={name: values[refinement.parents] for name, values in extras.cell_data.items()},
        stored=_stored(mesh, refinement),
        spans={name: refinement.spans(spans)[0] for name, spans in extras.spans.items()},
        curved=refinement.curved(curved),
        crack_points=_crack_points(mesh, refinement, twins),
        parents=refinement.parents,
        bodies=None if extras.bodies is None else extras.bodies[refinement.parents],
    )
    return with_extras(finer, carried), refinement


def refined_mesh(mesh: Mesh, where: Where | None, periodic: bool | None) -> Mesh:
    if not isinstance(periodic, bool | np.bool_ | None):
        raise MeshError(f"periodic must be true or false, not {periodic!r:.60}")
    cells = np.arange(mesh.n_cells) if where is None else select_cells(mesh, where, MeshError)
    check_memory(_BYTES_PER_CUT_CELL * len(cells), f"the parts of {len(cells):,} cells")
    periods = matched_periods(mesh, periodic)
    parents = np.arange(mesh.n_cells)
    may_warn = True
    while len(cells):  # in one pass a thin cell on a curve may only gain points, and stay whole
        mesh, refinement = refine(mesh, cells, periods, may_warn=may_warn)
        parents = parents[refinement.parents]
        may_warn = False
        cells = cells[np.bincount(refinement.parents)[cells] == 1]
    return with_extras(mesh, replace(extras_of(mesh), parents=parents))
