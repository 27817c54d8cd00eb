"""The paper's numerical section."""

from collections.abc import Iterable, Iterator

import numpy as np

import fastvem as fv
from fastvem.meshing import Rectangle, nonconvex, quads, voronoi
from fastvem.verification._benchmarks import benchmarks
from fastvem.verification._exact import Exact, cantilever, cylinder, patch, plate_with_hole
from fastvem.verification._report import Study
from fastvem.verification._spurious import eigenvalue_study

_NORMS = ("Linf", "L2", "energy")
_RATES = {"L2": (2, 0.15), "energy": (1, 0.1)}
_PLAIN, _BOTH = ("stabilization-free",), ("stabilization-free", "stabilized")


def patch_study() -> Study:
    exact, square = patch(), Rectangle(0, 0, 1, 1)
    meshes = {
        "uniform": quads(square, 4, 4),
        "random": voronoi(square, 16, lloyd=0),
        "3 Lloyd steps": voronoi(square, 16, lloyd=3),
    }
    study = Study("patch", "Patch test on 16 cells", ["mesh", *_NORMS], meshes=list(meshes.values()))
    errors = {name: exact.errors(mesh) for name, mesh in meshes.items()}
    study.rows = [[name, *(f"{error:.1e}" for error in each)] for name, each in errors.items()]
    study.checks.append(("no error is above 1e-12", bool(np.max(list(errors.values())) <= 1e-12)))
    return study


def convergence_study(
    name: str, title: str, exact: Exact, levels: Iterable[list[fv.Mesh]], formulations: tuple[str, ...]
) -> Study:
    """Rates are least-squares slopes against h, the root of the mean cell area. Errors are means over a level."""
    study = Study(name, title, ["formulation", "cells", "unknowns", "h", *_NORMS])
    sizes, counts, errors = [], [], []
    for meshes in levels:
        mesh = meshes[0]
        sizes.append(float(np.sqrt(mesh.areas.mean())))
        counts.append([f"{mesh.n_cells:,}", f"{2 * mesh.n_points:,}", f"{sizes[-1]:.4f}"])
        errors.append(np.mean([[exact.errors(own, each) for each in formulations] for own in meshes], axis=0))
        study.meshes += [mesh][: 3 - len(study.meshes)]
    for formulation, own in zip(formulations, np.swapaxes(errors, 0, 1), strict=True):
        study.rows += [
            [formulation, *count, *(f"{error:.3e}" for error in row)] for count, row in zip(counts, own, strict=True)
        ]
        rates = dict(zip(_NORMS, np.polyfit(np.log(sizes), np.log(own), 1)[0], strict=True))
        study.rows.append([formulation, "", "", "rate", *(f"{rate:.2f}" for rate in rates.values())])
        for norm, values in zip(_NORMS, own.T, strict=True):
            study.convergence.setdefault(norm, {})[formulation] = sizes, values.tolist()
        for norm, (expected, allowed) in _RATES.items():
            study.checks.append(
                (f"{formulation}: {norm} rate is {expected} +- {allowed}", abs(rates[norm] - expected) <= allowed)
            )
    return study


def _meshes_of(exact: Exact, cells: int) -> list[fv.Mesh]:
    """A few cells hold most of a coarse mesh's error, so it varies by a sixth with the seed."""
    return [voronoi(exact.domain, cells, seed=seed) for seed in range(max(1, min(16, 6000 // cells)))]


def convergence_studies(full: bool) -> Iterator[Study]:
    def on_voronoi(
        name: str, title: str, exact: Exact, counts: tuple[int, ...], formulations: tuple[str, ...]
    ) -> Study:
        counts = (*counts, *((80_000, 250_000) if full else ()))
        return convergence_study(name, title, exact, (_meshes_of(exact, count) for count in counts), formulations)

    beam, rings = cantilever(), (250, 1500, 6000, 24_000)
    yield on_voronoi("cantilever", "Cantilever on Voronoi cells", beam, (150, 1000, 3500, 14_000), _BOTH)
    rows = (2, 4, 8, 16, 32, *((64, 112) if full else ()))
    heptagons = ([nonconvex(Rectangle(0, -0.5, 8, 0.5), 8 * count, count)] for count in rows)
    yield convergence_study("cantilever_nonconvex", "Cantilever on nonconvex heptagons", beam, heptagons, _BOTH)
    yield on_voronoi("plate", "Plate with a hole", plate_with_hole(), rings, _PLAIN)
    yield on_voronoi("cylinder", "Cylinder under pressure", cylinder(), rings, _PLAIN)
    yield on_voronoi("rubber_cylinder", "Cylinder at nu = 0.4999", cylinder(0.4999), rings, ("locking-free",))


def all_studies(full: bool) -> Iterator[Study]:
    yield patch_study()
    yield eigenvalue_study()
    yield from convergence_studies(full)
    yield benchmarks()
