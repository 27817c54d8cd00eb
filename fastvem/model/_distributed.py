"""Solves and writes on all ranks. Rank 0 has the model, and sends each rank its share.

In a script every rank runs the same lines, and gets the whole solution. Under the command only
rank 0 does: it leads, and the others follow its orders.
"""

import warnings
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fastvem._errors import FastVEMError, ModelError
from fastvem._types import FilePath, Floats, Ints
from fastvem.assembly._assembler import Assembler
from fastvem.assembly._constraints import ConstrainedSystem
from fastvem.assembly._partition import Share, cell_range, share_of
from fastvem.assembly._supports import Supports
from fastvem.element._fields import cell_energies
from fastvem.io._files import as_path, replacing
from fastvem.io._vtu_write import cut_piece, piece_path, write_index, write_piece
from fastvem.io._write import write_mesh
from fastvem.mesh._mesh import Mesh, layout_of
from fastvem.mesh._topology import stars_of
from fastvem.model._loads import LoadCase
from fastvem.results._solution import Solution
from fastvem.runtime._progress import timed
from fastvem.runtime._ranks import together, world
from fastvem.solvers._petsc import Petsc, triplets_of
from fastvem.solvers._refinement import balance
from fastvem.solvers._static import Outcome

if TYPE_CHECKING:
    from fastvem.model._problem import Problem

_leads = False


@contextmanager
def leading() -> Iterator[None]:
    """On rank 0, while the other ranks are in `follow`."""
    global _leads
    ranks, _leads = world(), True
    try:
        yield
    except Exception:
        ranks.bcast("stop")
        raise
    else:
        ranks.bcast("stop")
    finally:
        _leads = False


def follow() -> None:
    while (order := world().bcast(None)) != "stop":
        try:
            _solve_shares(None, {}) if order == "solve" else _write_pieces(None)
        except FastVEMError:
            continue  # rank 0 has the same error, and reports it


def _order(order: str) -> None:
    if _leads:
        world().bcast(order)


def _handed_out(make: Callable[[int], Any] | None) -> Any:
    """Rank 0 makes and sends one item at a time, so that it never holds them all."""
    ranks, item = world(), None
    with together():
        if make is None:
            item = ranks.recv(source=0)
        else:
            waiting = list(range(ranks.size - 1, 0, -1))
            try:
                while waiting:
                    ranks.send(make(waiting[0]), dest=waiting[0])
                    del waiting[0]
                item = make(0)
            finally:
                for rank in waiting:
                    ranks.send(None, dest=rank)
    return item


class _Piece(NamedTuple):
    """One rank's part of a solution."""

    points: Ints
    displacement: Floats
    held_points: Ints
    held_reactions: Floats  # its share, where other ranks have the point too
    cell_energies: Floats


class _Gathered(NamedTuple):
    pieces: list[_Piece]  # on rank 0 alone
    statistics: dict[str, int]
    timings: dict[str, float]
    is_uncertain: bool


def _assembled(share: Share, timings: dict[str, float]) -> ConstrainedSystem:
    matrix = Assembler(share.plan, stars_of(share.plan.cells)).matrix(share.materials.factors, timings)
    share.springs.add_to(matrix)
    return ConstrainedSystem(matrix, share.constraints, share.springs)


def _solve_shares(make: Callable[[int], Share] | None, timings: dict[str, float]) -> list[_Gathered]:
    with timed(timings, "partition"):
        share = _handed_out(make)
    plan, results = share.plan, []
    with together():
        triplets = triplets_of(_assembled(share, timings).matrix, share.numbers)
    with closing(Petsc(share.owned_points, share.numbers)) as solver:
        with timed(timings, "assembly"):
            solver.set_matrix(triplets)
        with timed(timings, "solve"), timed(timings, "solve.setup"):
            solver.set_up()
        with together():
            # Residuals need the rank's own matrix. Kept through the set-up, it would raise the peak of memory.
            system = _assembled(share, timings)
        for loading in share.loadings:
            solver.timings = timings
            with timed(timings, "solve"), together(communicates=True), warnings.catch_warnings():
                if world().rank:
                    warnings.simplefilter("ignore")
                found = balance(solver, system, plan.cells, share.materials, loading)
                heat = loading.temperature
                free_strain = None if heat is None else share.materials.thermal_strain(heat)
                energies = cell_energies(plan.elements, plan.moduli, found.displacement, free_strain)
            held = share.numbers[share.constraints.points]
            piece = _Piece(share.numbers, found.displacement, held, found.held_reactions, energies)
            statistics = {"iterations": solver.iterations, "ranks": world().size, "corrections": found.corrections}
            results.append(_Gathered(world().gather(piece), statistics, timings, found.is_uncertain))
            timings = {"assembly": 0.0}
    return results


def _outcome(supports: Supports, gathered: _Gathered) -> Outcome:
    held = supports.constraints.points
    displacement, reactions = np.empty(supports.layout.cells.points.shape), np.zeros((len(held), 2))
    for piece in gathered.pieces:
        displacement[piece.points] = piece.displacement
        reactions[np.searchsorted(held, piece.held_points)] += piece.held_reactions
    energies = np.concatenate([piece.cell_energies for piece in gathered.pieces])
    return Outcome(
        displacement, reactions, "petsc", gathered.statistics, gathered.timings, gathered.is_uncertain, energies
    )


def solve_on_ranks(problem: "Problem", cases: list[LoadCase | None]) -> list[Solution]:
    ranks, supports, timings = world(), problem._supports, {}  # type: ignore[var-annotated]
    with ExitStack() as stack:
        if not _leads:
            stack.enter_context(together())
        loadings = problem._prepare(cases, timings)
    plan, materials = problem._plan, problem._materials
    if not _leads:
        arrays = [*supports.layout.cells, *plan.moduli, materials.factors, *supports.constraints, *supports.springs]
        arrays += [loading.forces for loading in loadings]
        fingerprints = ranks.allgather([zlib.crc32(np.ascontiguousarray(each).ravel().data) for each in arrays])
        with together():
            if fingerprints[ranks.rank] != fingerprints[0]:
                raise ModelError(f"rank {ranks.rank} has another model than rank 0: every rank must build the same one")

    def make(rank: int) -> Share:
        return share_of(supports, plan, materials, loadings, rank, ranks.size)

    _order("solve")
    results = _solve_shares(None if ranks.rank else make, timings)
    outcomes = [] if ranks.rank else [_outcome(supports, gathered) for gathered in results]
    solutions = problem._solutions(outcomes if _leads else ranks.bcast(outcomes), loadings)
    for solution in solutions:
        solution._write = _write_on_ranks
    return solutions


def _write_on_ranks(path: FilePath, mesh: Mesh, point_data: Mapping[str, Any], cell_data: Mapping[str, Any]) -> None:
    """Each rank writes a piece of a .pvtu. Any other format is written by rank 0."""
    ranks, path = world(), as_path(path)

    def make(rank: int) -> Any:
        cells = layout_of(mesh).cell_order[cell_range(mesh.n_cells, rank, ranks.size)]
        return path, *cut_piece(mesh, cells, point_data, cell_data, rank == 0)

    if path.suffix.lower() == ".pvtu":
        _order("write")
        _write_pieces(None if ranks.rank else make)
    elif _leads:
        write_mesh(path, mesh, point_data, cell_data)
    else:
        with together():
            if ranks.rank == 0:
                write_mesh(path, mesh, point_data, cell_data)


def _write_pieces(make: Callable[[int], tuple[Path, Any, Any]] | None) -> None:
    """No piece takes its place until all are written."""
    ranks, (path, piece, names) = world(), _handed_out(make)
    with together(), ExitStack() as staged, together():
        if ranks.rank == 0:
            write_index(staged.enter_context(replacing(path)), piece, ranks.size)
        write_piece(staged.enter_context(replacing(piece_path(path, ranks.rank))), piece, names)
