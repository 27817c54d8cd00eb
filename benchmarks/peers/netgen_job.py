"""Netgen on the perforated plate, by its spline geometry, which is faster here than its OpenCascade one."""

from typing import Any

import ngsolve as ng
from netgen.geom2d import SplineGeometry

from benchmarks.worker import Result, Stopwatch, plate_holes, serve


def run(job: dict[str, Any], side: int) -> Result:
    holes, watch = plate_holes(side), Stopwatch()
    with ng.TaskManager(), watch("whole"):
        plate = SplineGeometry()
        plate.AddRectangle((0, 0), (side, side))
        for x, y, r in holes:
            plate.AddCircle((x, y), r, leftdomain=0, rightdomain=1)
        mesh = plate.GenerateMesh(**job.get("options", {}))
    counts = {"holes": len(holes), "cells": len(mesh.Elements2D()), "points": len(mesh.Points())}
    if counts["cells"] < 10 * len(holes):
        raise SystemExit("wrong result: Netgen left the plate empty")
    return {"seconds": watch.seconds, "version": f"NGSolve {ng.__version__}"} | counts


if __name__ == "__main__":
    serve(run)
