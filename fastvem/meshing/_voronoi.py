"""The Voronoi mesher."""

from __future__ import annotations

import math

import numpy as np

from fastvem._checks import checked_count
from fastvem._errors import MeshError
from fastvem._types import Field
from fastvem.mesh._arrays import MAX_CORNERS
from fastvem.mesh._extras import Extras
from fastvem.mesh._mesh import Mesh, cracks_of, layout_of, with_extras
from fastvem.mesh._topology import edges_from
from fastvem.meshing._clip import Clipped, clip
from fastvem.meshing._collapse import collapse_short_edges
from fastvem.meshing._diagram import Relaxation
from fastvem.meshing._domains import Domain
from fastvem.meshing._outline import Outline
from fastvem.meshing._seeds import random_seeds
from fastvem.runtime._progress import progress

_ATTEMPTS = 4
_AREA_TOLERANCE = 0.1


def voronoi(domain: Domain, cells: int, lloyd: int = 20, seed: int = 0, size: Field | None = None) -> Mesh:
    """A mesh of exactly `cells` Voronoi cells, with the domain's names as its boundaries.

    Args:
        domain: a shape such as Rectangle or Circle, or a combination of shapes.
        cells: how many.
        lloyd: the number of steps that even the cells out.
        seed: the same seed gives the same mesh.
        size: a function of the arrays (x, y) that gives the relative width of the cells. Only its ratios matter.

    >>> from fastvem.meshing import Circle, Rectangle, voronoi
    >>> sorted(voronoi(Rectangle(0, 0, 4, 2) - Circle(2, 1, 0.4, name="hole"), 300).boundaries)
    ['bottom', 'hole', 'left', 'right', 'top']
    """
    if not isinstance(domain, Domain):
        raise MeshError(f"voronoi needs a domain such as Rectangle or Circle, not {domain!r:.60}")
    cells, lloyd = checked_count("cells", cells, 1), checked_count("lloyd", lloyd, 0)
    if 6 * cells > MAX_CORNERS:
        raise MeshError(f"{cells:,} cells are too many: the limit is {MAX_CORNERS // 6:,}")
    if size is not None and not callable(size):
        raise MeshError(f"size must be a function of (x, y), not {size!r:.60}")
    random = np.random.default_rng(checked_count("seed", seed, 0))
    spacing = math.sqrt(Outline(domain, None).geometry.area / cells)
    outline = Outline(domain, spacing * (2e-3 if size is None else 1e-4))

    with progress("meshing") as report:
        relaxation = Relaxation(outline, random_seeds(outline, cells, size, random), size)
        for done in range(lloyd):
            relaxation.step()
            report((done + 1) / (lloyd + 4))
        # A vertex can fall between a curve and its chord by chance. One more step moves it away.
        for _ in range(_ATTEMPTS):
            try:
                return _finished(outline, clip(outline, *relaxation.cells()), cells)
            except MeshError as error:
                obstacle = str(error)
    raise MeshError(f"too few cells ({cells:,}) to resolve {obstacle}; ask for more, or grade them with size")


def _finished(outline: Outline, clipped: Clipped, count: int) -> Mesh:
    collapse_short_edges(clipped, max(1e-8 * outline.size, outline.tolerance))
    points, offsets, connectivity = clipped.cells
    used = np.zeros(len(points), bool)
    used[connectivity] = True
    connectivity = (np.cumsum(used, dtype=np.int32) - 1)[connectivity]

    corners = np.flatnonzero(clipped.pieces >= 0)
    edges = edges_from(offsets, connectivity, corners)
    has_length = edges[:, 0] != edges[:, 1]
    edges, pieces = edges[has_length], clipped.pieces[corners[has_length]]
    named = {name: edges[np.isin(pieces, own)] for name, own in outline.named_pieces().items()}
    try:
        mesh = Mesh.from_offsets(
            points[used], offsets, connectivity, boundaries={n: e for n, e in named.items() if len(e)}
        )
    except MeshError as error:
        raise MeshError(f"the domain ({error})") from None
    area_error = abs(layout_of(mesh).areas.sum() / outline.geometry.area - 1)
    conforming = len(layout_of(mesh).boundary[0]) == len(edges) and not len(cracks_of(mesh).overlapping)
    if mesh.n_cells != count or not conforming or area_error > _AREA_TOLERANCE:
        raise MeshError("the domain's outline")
    return with_extras(mesh, Extras(stepped_sides=outline.stepped_sides()))
