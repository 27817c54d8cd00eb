"""Input meshes and reference values as plain arrays, made once for a run."""

import functools
import math
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.runner import Job, run_once
from fastvem import meshing

KINDS = ("voronoi", "nonconvex", "quads", "triangles")
_folder = tempfile.TemporaryDirectory(prefix="fastvem-benchmarks-")


@functools.cache
def mesh_file(kind: str, dofs: int, *, shuffled: bool = True) -> str:
    """The unit square with about `dofs` unknowns, by default in random order."""
    rectangle = meshing.Rectangle(0, 0, 1, 1)
    if kind == "voronoi":
        mesh = meshing.voronoi(rectangle, round(dofs / 3.82), lloyd=10)  # under 4, since short edges are collapsed
    else:
        rows = round(math.sqrt(dofs / (10 if kind == "nonconvex" else 2)))
        mesh = getattr(meshing, kind)(rectangle, rows, rows)
    points, offsets, connectivity = mesh.points, mesh.offsets, mesh.connectivity
    if shuffled:
        random = np.random.default_rng(0)
        new_points, new_cells = random.permutation(mesh.n_points), random.permutation(mesh.n_cells)
        counts = np.diff(offsets)[new_cells]
        new_offsets = np.append(0, np.cumsum(counts))
        corners = np.repeat(offsets[new_cells] - new_offsets[:-1], counts) + np.arange(len(connectivity))
        points, offsets, connectivity = (points[np.argsort(new_points)], new_offsets, new_points[connectivity[corners]])
    path = Path(_folder.name, f"{kind}-{dofs}-{shuffled}.npz")
    np.savez(path, points=points, offsets=offsets, connectivity=connectivity)
    return str(path)


@functools.cache
def reference_file(side: int) -> str:
    """The stresses at the probes of the perforated plate, by NGSolve at order 8 on a fine mesh."""
    settings = {"task": "plate", "order": 8, "options": {"maxh": 0.15}, "bddc": "sparsecholesky"}
    result = run_once(Job("peers.ngsolve_accuracy_job", {"mesh": side, "warm_up": 1, **settings}, "ngsolve"))
    path = Path(_folder.name, f"plate-{side}.npy")
    np.save(path, result["stresses"])
    return str(path)
