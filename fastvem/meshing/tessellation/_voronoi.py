"""The Voronoi mesher."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable

import numpy as np

from fastvem._checks import checked_count
from fastvem._errors import MeshError, place
from fastvem._types import Field, Floats
from fastvem.mesh._mesh import Mesh
from fastvem.meshing.geometry._domains import Domain
from fastvem.meshing.geometry._outline import Outline
from fastvem.meshing.sizing._plan import MeshOptions, SizingPlan, check_cell_count, too_few_cells
from fastvem.meshing.tessellation._dual import Dual
from fastvem.meshing.tessellation._lloyd import LloydIteration
from fastvem.meshing.tessellation._to_mesh import mesh_of_cells, seed_of_invalid_cell
from fastvem.meshing.tessellation._walls import Walls
from fastvem.meshing.tessellation._wide_cells import halved_cells, wide_cells
from fastvem.runtime._progress import progress

_MOST_ATTEMPTS = 12  # to make all cells valid
_MOST_NARROWINGS = 40  # rounds of halving the cells that are too wide
_MOST_STEPS = 100_000  # of Lloyd's iteration


def voronoi(
    domain: Domain,
    cells: int | None = None,
    lloyd: int = 20,
    seed: int = 0,
    size: Field | str | None = None,
    *,
    width: float | None = None,
    periodic: bool = False,
) -> Mesh:
    """Mesh a domain with Voronoi cells. The mesh follows the domain's curves, regions and cracks, and keeps its names.

    Args:
        domain: a shape such as `Rectangle` or `Circle`, or a combination of shapes.
        cells: the exact number of cells. By default, the curvature, narrow parts and corners decide the cell sizes.
        lloyd: the number of steps of Lloyd's iteration, which makes the cells more regular.
        seed: the random seed. The same seed gives the same mesh, within one release of fastvem.
        size: a function of the arrays (x, y). Without `cells`, it gives the approximate greatest width of the cells.
            With `cells`, it gives their relative width, and "auto" lets the geometry decide the relative widths.
        width: the greatest width of a cell, if you do not give `cells`.
        periodic: whether the opposite sides of a rectangle, a parallelogram or a hexagon get matching points. A hole,
            region or crack that crosses a side then enters again at the opposite side.

    >>> from fastvem.meshing import Circle, Rectangle, voronoi
    >>> sorted(voronoi(Rectangle(0, 0, 4, 2) - Circle(2, 1, 0.4, name="hole")).boundaries)
    ['bottom', 'hole', 'left', 'right', 'top']
    """
    if not isinstance(domain, Domain):
        raise MeshError(f"voronoi needs a domain such as Rectangle or Circle, not {domain!r:.60}")
    options = _checked_options(cells, size, width, periodic)
    lloyd = checked_count("lloyd", lloyd, 0)
    if lloyd > _MOST_STEPS:
        raise MeshError(f"lloyd is at most {_MOST_STEPS:,} steps, not {lloyd:,}; a few dozen even the cells out")
    random = np.random.default_rng(checked_count("seed", seed, 0))
    with progress("meshing") as report:
        outline = Outline(domain, options.periodic)
        plan = SizingPlan(outline, options)
        seeds = plan.seeds(random)
        for _ in range(_MOST_NARROWINGS):
            walls, seeds = _lloyd_smoothed(plan, seeds, lloyd, report)
            dual = _valid_cells(walls, seeds, options.cells is not None, random)
            mesh = mesh_of_cells(outline, walls, dual)
            wide, spans = wide_cells(mesh, options.width)
            if not len(wide):
                break
            seeds = halved_cells(dual, walls, mesh, wide, spans)
            lloyd = min(lloyd, 1)
        else:
            raise MeshError(f"the cells near {place(spans[0, 0])} cannot be made as narrow as {options.width:g}")
    plan.warn_of_small_curves()
    plan.warn_of_crowded_cells(mesh)
    return mesh


def _lloyd_smoothed(
    plan: SizingPlan, seeds: Floats, lloyd: int, report: Callable[[float], None]
) -> tuple[Walls, Floats]:
    iteration = LloydIteration(plan.dense_walls, seeds, plan.sizes)
    for done in range(lloyd):
        iteration.step()
        report((done + 2) / (lloyd + 8))
    return plan.final_walls(iteration.owners_of_walls(), iteration.seeds)


def _valid_cells(walls: Walls, seeds: Floats, keeps_count: bool, random: np.random.Generator) -> Dual:
    """The first attempt nearly always succeeds. The others serve an outline that is much finer than the cells."""
    trouble = seeds[0]
    for attempt in range(_MOST_ATTEMPTS):
        iteration = LloydIteration(walls, seeds, None)
        dual = iteration.dual()
        if (moved := iteration.seeds_in_body(random)) is not None:
            seeds = moved
        elif len(added := iteration.missing_seeds()):
            trouble = added[0]
            seeds = iteration.seeds
            if keeps_count:
                spare = iteration.spare_seeds(random)[: len(added)]
                seeds = np.delete(seeds, spare, axis=0)
                added = added[: len(spare)]
            seeds = np.concatenate([seeds, added])
        elif (failed := seed_of_invalid_cell(dual)) is not None:
            trouble = walls.from_grid(dual.mesh.points[failed])
            iteration.step()
            seeds = iteration.seeds
            if attempt >= _MOST_ATTEMPTS // 2 and not keeps_count:  # smoothing has not helped
                seeds = np.delete(seeds, failed - dual.mesh.first_seed, axis=0)
        else:
            return dual
    if keeps_count:
        raise too_few_cells(len(seeds), "the outline", trouble)
    raise MeshError(
        f"no valid cells fit near {place(trouble)}, where the domain is too thin or too finely drawn. Make that part "
        "thicker or simpler, or try another seed"
    )


def _checked_options(cells: int | None, size: Field | str | None, width: float | None, periodic: bool) -> MeshOptions:
    if not (size is None or callable(size) or (isinstance(size, str) and size == "auto")):
        raise MeshError(f'size must be a function of (x, y) or "auto", not {size!r:.60}; for one number, give `width`')
    if not isinstance(periodic, bool | np.bool_):
        raise MeshError(f"periodic must be true or false, not {periodic!r:.60}")
    if width is not None:
        if isinstance(width, bool) or not isinstance(width, numbers.Real) or not 1e-100 < float(width) < math.inf:
            raise MeshError(f"width must be a positive number, not {width!r:.60}")
        if cells is not None:
            raise MeshError("give either the count of cells or their width, not both")
    if cells is not None:
        cells = checked_count("cells", cells, 1)
        check_cell_count(cells)
    return MeshOptions(cells, size, None if width is None else float(width), bool(periodic))
