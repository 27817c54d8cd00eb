"""From a list of holes to a mesh of the perforated plate, whose area is checked."""

import functools
import math
import operator
from typing import Any

from benchmarks.plate import holes_of
from benchmarks.worker import Result, Stopwatch, serve
from fastvem.meshing import Circle, Domain, Rectangle, voronoi


def plate_domain(side: int, holes: list[list[float]]) -> Domain:
    return functools.reduce(operator.sub, (Circle(*hole) for hole in holes), Rectangle(0, 0, side, side))


def run(job: dict[str, Any], side: int) -> Result:
    holes, watch = holes_of(side) if job.get("has_holes", True) else [], Stopwatch()
    cells = job.get("cells") and math.ceil(job["cells"] * (side / job["mesh"]) ** 2)
    with watch("whole"):
        mesh = voronoi(plate_domain(side, holes), cells, size="auto" if holes else None)
    cut_out = math.pi * sum(r * r for _, _, r in holes)
    if abs(side**2 - mesh.areas.sum() - cut_out) > 0.03 * cut_out + 1e-9:
        raise SystemExit("wrong result: the cells do not fill the plate")
    return {"seconds": watch.seconds, "holes": len(holes), "cells": mesh.n_cells, "points": mesh.n_points}


if __name__ == "__main__":
    serve(run)
