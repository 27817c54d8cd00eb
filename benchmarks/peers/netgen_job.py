"""Netgen on the perforated plate, by its spline geometry, which is faster here than its OpenCascade one."""

from typing import Any

import ngsolve as ng
from netgen.geom2d import SplineGeometry

from benchmarks.plate import holes_of
from benchmarks.worker import Result, Stopwatch, serve


def plate_mesh(side: int, holes: list[list[float]], options: dict[str, Any]) -> Any:
    plate = SplineGeometry()
    plate.AddRectangle((0, 0), (side, side), bcs=("bottom", "right", "top", "left"))
    for x, y, r in holes:
        plate.AddCircle((x, y), r, leftdomain=0, rightdomain=1, bc="hole")
    return plate.GenerateMesh(**options)


def run(job: dict[str, Any], side: int) -> Result:
    holes, watch = holes_of(side), Stopwatch()
    with ng.TaskManager(), watch("whole"):
        mesh = plate_mesh(side, holes, job.get("options", {}))
    counts = {"holes": len(holes), "cells": len(mesh.Elements2D()), "points": len(mesh.Points())}
    if counts["cells"] < 10 * len(holes):
        raise SystemExit("wrong result: Netgen left the plate empty")
    return {"seconds": watch.seconds, "version": f"NGSolve {ng.__version__}"} | counts


if __name__ == "__main__":
    serve(run)
