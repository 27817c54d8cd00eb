"""Conjugate gradients under a smoothed-aggregation multigrid cycle. Higher orders first coarsen to vertices."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fastvem._errors import SolverError
from fastvem._types import Floats
from fastvem.assembly._constraints import Constraints, block_array
from fastvem.assembly._matrix import BlockMatrix, as_scipy, of_complex, positions
from fastvem.assembly._unknowns import Unknowns
from fastvem.runtime._jit import kernel
from fastvem.runtime._progress import progress, timed
from fastvem.runtime._threads import in_parallel
from fastvem.runtime._tiles import Tiles, columns, zero_of
from fastvem.solvers._aggregation import Sites, prolongator
from fastvem.solvers._cg import conjugate_gradients, row_product
from fastvem.solvers._interface import Solver, Stalled, System, TooLarge
from fastvem.solvers._mkl import library
from fastvem.solvers._pardiso import LARGE_ROWS, Pardiso
from fastvem.solvers._patches import PatchSmoother
from fastvem.solvers._products import product, transpose
from fastvem.solvers._scipy import SuperLU
from fastvem.solvers._smoother import Smoother

TOLERANCE = 3e-9
_COARSEST_ROWS = 3000
_FINE_THRESHOLD, _COARSE_THRESHOLD = 0.08, 0.02


class _Level(NamedTuple):
    smoother: Smoother | PatchSmoother
    prolongation: BlockMatrix
    restriction: BlockMatrix
    coarse_side: Tiles
    coarse: BlockMatrix | None  # the next matrix, if its level is visited twice


@kernel
def _transfer(start: int, stop: int, matrix: BlockMatrix, vector: Tiles, add: bool, out: Tiles) -> None:
    for row in range(start, stop):
        out[row] = row_product(matrix, row, vector, out[row] if add else zero_of(out))


class Multigrid(Solver):
    name = "multigrid"

    def __init__(self, system: System, timings: dict[str, float], most_iterations: int = 1000) -> None:
        super().__init__(timings)
        self._matrix, self._most_iterations = system.matrix, most_iterations
        self._levels: list[_Level] = []
        # Beside the sweeps of a higher order a W-cycle costs little, and it keeps the iterations level.
        self._visits_twice = system.unknowns is not None and system.unknowns.order > 1
        with timed(timings, "solve.setup"), progress("setting up", at_once=system.matrix.n_rows >= LARGE_ROWS):
            matrix, sites = system.matrix, Sites(system.points, np.zeros(len(system.points)))
            # Single precision has too little range for some units.
            self._scale = 1 / matrix.blocks.array[: matrix.indptr[1]].max()
            threshold = _FINE_THRESHOLD
            if matrix.n_rows > _COARSEST_ROWS and (unknowns := system.unknowns) and unknowns.higher:
                vertices = unknowns.layout.cells.points
                smoother = PatchSmoother(matrix, self._scale, unknowns.higher)
                matrix = self._add_level(matrix, smoother, _from_vertices(unknowns, system.constraints), len(vertices))
                sites = Sites(vertices, np.zeros(len(vertices)))
            while matrix.n_rows > _COARSEST_ROWS and (coarsened := prolongator(matrix, sites, threshold)):
                prolongation, sites = coarsened
                matrix = self._add_level(matrix, Smoother(matrix, self._scale), prolongation, len(sites.radii))
                threshold = _COARSE_THRESHOLD
            self._coarsest = _direct(matrix, sites.centres, bool(self._levels))
        self.statistics["levels"] = len(self._levels) + 1

    def _add_level(
        self, matrix: BlockMatrix, smoother: Smoother | PatchSmoother, prolongation: BlockMatrix, count: int
    ) -> BlockMatrix:
        """Returns the matrix of the next coarser one, which has `count` rows."""
        restriction = transpose(prolongation, count)
        coarse = product(restriction, product(matrix, prolongation, count), count)
        coarse_side = columns(np.empty((count, prolongation.blocks.array.shape[2])))
        self._levels.append(
            _Level(smoother, prolongation, restriction, coarse_side, coarse if self._visits_twice else None)
        )
        return coarse

    def _cycle(self, right_side: Tiles, depth: int = 0) -> Tiles:
        """An approximate solution with scale × A."""
        if depth == len(self._levels):
            return columns(self._coarsest.solve(right_side.array[..., 0]) / self._scale)
        smoother, prolongation, restriction, coarse_side, coarse = self._levels[depth]
        residual = smoother.before(right_side)
        in_parallel(_transfer, restriction.n_rows, restriction, residual, False, coarse_side, grain=1024)
        correction = self._cycle(coarse_side, depth + 1)
        if coarse is not None and depth + 1 < len(self._levels):
            first = correction.array[..., 0].copy()
            in_parallel(_transfer, coarse.n_rows, coarse, columns(-self._scale * first), True, coarse_side, grain=1024)
            correction = columns(first + self._cycle(coarse_side, depth + 1).array[..., 0])
        in_parallel(_transfer, prolongation.n_rows, prolongation, correction, True, smoother.x)
        return smoother.after(right_side)

    def solve(self, right_side: Floats) -> Floats:
        return self.solve_from(None, right_side)

    def solve_from(self, start: Callable[[], Floats] | None, right_side: Floats) -> Floats:
        with timed(self.timings, "solve.iterate"):
            solution, iterations = conjugate_gradients(
                self._matrix, self._cycle, right_side, TOLERANCE, self._most_iterations, start() if start else None
            )
        self.statistics["iterations"] = iterations
        return solution

    def close(self) -> None:
        self._coarsest.close()


def _from_vertices(unknowns: Unknowns, constraints: Constraints | None) -> BlockMatrix:
    """The interpolation to all nodes. Beside a vertex that follows others, it takes its value from those."""
    plain = of_complex(unknowns.from_points)
    if constraints is None or not len(constraints.leaders):
        return plain
    count, vertices = plain.n_rows, unknowns.at_points(unknowns.layout.point_order)
    kept = np.tile(np.eye(2), (count, 1, 1))
    kept[constraints.nodes] = constraints.own_blocks
    kept[vertices] = 0
    every, interpolation = np.arange(count), as_scipy(plain, len(vertices))
    at_vertices = np.isin(every, vertices)[:, None, None] * np.eye(2)
    tied = block_array(every, every, kept, count) @ interpolation @ constraints.among(vertices).whole_T(len(vertices))
    tied += block_array(every, every, at_vertices, count) @ interpolation
    return BlockMatrix(tied.indptr.astype(np.int64), tied.indices.astype(np.uint32), Tiles(tied.data))


def _direct(matrix: BlockMatrix, centres: Floats, is_coarse: bool) -> Solver:
    if is_coarse:
        ordered = as_scipy(matrix).sorted_indices()
        matrix = BlockMatrix(matrix.indptr, ordered.indices.astype(np.uint32), Tiles(ordered.data))
    if matrix.blocks.array.shape[1] == 3:
        # A group of coincident points has no stiffness against rotation.
        rows = np.arange(matrix.n_rows)
        diagonal = positions(matrix, rows, rows)
        empty = diagonal[matrix.blocks.array[diagonal, 2, 2] <= 0]
        matrix.blocks.array[empty, 2, 2] = matrix.blocks.array[empty, 0, 0]
    system = System(matrix, centres)
    try:
        # One thread, since MKL's idle threads spin and would slow ours.
        return Pardiso(system, {}, single=False, threads=1) if library() else SuperLU(system, {})
    except TooLarge:
        raise
    except SolverError as error:
        raise Stalled(f"multigrid failed on its coarsest level: {error}") from None
