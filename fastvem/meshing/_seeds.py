"""Random seeds in a domain, as dense as a size function asks."""

import numpy as np
import shapely

from fastvem._errors import MeshError
from fastvem._types import Field, Floats
from fastvem._values import evaluated
from fastvem.mesh._curve import curve_order
from fastvem.meshing._outline import Outline

_STRATA = 4000  # about how many cell-sized patches share out the seeds
_PROBES = np.array([[1 / 3, 1 / 3, 1 / 3], [0.9, 0.05, 0.05], [0.05, 0.9, 0.05], [0.05, 0.05, 0.9]])


def sizes_at(size: Field, points: Floats) -> Floats:
    values = evaluated("size", size, points, fault=MeshError)
    if values.min() <= 0:
        x, y = points[values.argmin()]
        raise MeshError(f"size must be positive inside the domain, but is {values.min():g} at ({x:.10g}, {y:.10g})")
    return values


def _strata(outline: Outline, cells: int, size: Field | None) -> tuple[Floats, Floats]:
    """Triangles over which the size hardly varies, and the share of the seeds that each should get."""
    pieces = shapely.get_parts(shapely.constrained_delaunay_triangles(outline.geometry))
    triangles = shapely.get_coordinates(pieces).reshape(-1, 4, 2)[:, :3]
    done: list[tuple[Floats, Floats]] = []
    total = 0.0  # of the weights of the finished triangles
    while len(triangles):
        sides = np.roll(triangles, -1, axis=1) - triangles
        areas = np.abs(sides[:, 0, 0] * sides[:, 1, 1] - sides[:, 0, 1] * sides[:, 1, 0]) / 2
        lengths = np.hypot(sides[..., 0], sides[..., 1])
        sizes: Floats = np.ones((1, len(areas)))
        if size is not None:
            probes = np.tensordot(_PROBES, triangles, (1, 1)).reshape(-1, 2)
            sizes = sizes_at(size, probes + outline.origin).reshape(len(_PROBES), -1)
        weights = areas * (1 / sizes**2).mean(axis=0)
        allowed = np.sqrt((total + weights.sum()) / min(max(cells, 200), _STRATA)) * sizes.min(axis=0)
        long = lengths.max(axis=1) > np.maximum(1.5 * allowed, 1e-6 * outline.size)
        done.append((triangles[~long], weights[~long]))
        total += done[-1][1].sum()
        turned = (lengths[long].argmax(axis=1)[:, None] + np.arange(3)) % 3
        a, b, c = triangles[np.flatnonzero(long), turned.T]
        triangles = np.concatenate([np.stack([a, (a + b) / 2, c], 1), np.stack([(a + b) / 2, b, c], 1)])
    triangles, weights = (np.concatenate(each) for each in zip(*done, strict=True))
    return triangles, weights / total


def random_seeds(outline: Outline, cells: int, size: Field | None, random: np.random.Generator) -> Floats:
    """Stratified along a space-filling curve, since Lloyd steps even out the density only locally."""
    triangles, shares = _strata(outline, cells, size)
    order = curve_order(triangles.mean(axis=1))
    marks = (np.arange(cells) + random.random(cells)) / cells
    chosen = order[np.minimum(np.searchsorted(np.cumsum(shares[order]), marks), len(order) - 1)]
    outward, across = np.sqrt(random.random((cells, 1))), random.random((cells, 1))
    a, b, c = (np.take(triangles[:, i], chosen, axis=0) for i in range(3))
    seeds = a + outward * (b - a + across * (c - b))
    return np.take(seeds, curve_order(seeds), axis=0)


def density_slopes(outline: Outline, seeds: Floats, size: Field) -> Floats:
    """∇ log ρ for ρ = size⁻⁴, the weight under which Lloyd steps keep cells of that size."""
    points, step = seeds + outline.origin, max(1e-8 * outline.size, 100 * outline.tolerance)
    here = sizes_at(size, points)
    return np.column_stack([np.log(here / sizes_at(size, points + step * axis)) for axis in np.eye(2)]) * 4 / step
