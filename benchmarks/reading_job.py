"""Reading triangles from text with their checks, beside solving them."""

import io
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import fastvem as fv
from benchmarks.worker import Result, Stopwatch, serve


def _lines(form: str, *columns: Any) -> str:
    np.savetxt(text := io.StringIO(), np.column_stack(columns), form)
    return text.getvalue()


def _text(suffix: str, points: Any, cells: Any) -> str:
    nodes, elements, n, m = np.arange(len(points)) + 1, np.arange(len(cells)) + 1, len(points), len(cells)
    if suffix == ".inp":
        text = "*NODE\n" + _lines("%d, %.13g, %.13g", nodes, points)
        return text + "*ELEMENT, TYPE=CPE3, ELSET=ALL\n" + _lines("%d, %d, %d, %d", elements, cells)
    if suffix == ".bdf":
        text = "BEGIN BULK\n" + _lines("GRID*   %-32d%16.9E%16.9E\n*       0.", nodes, points)
        return text + _lines("CTRIA3  %-8d1       %-8d%-8d%-8d", elements, cells) + "ENDDATA\n"
    text = f"$MeshFormat\n4.1 0 8\n$EndMeshFormat\n$Nodes\n1 {n} 1 {n}\n2 1 0 {n}\n" + _lines("%d", nodes)
    text += _lines("%.16g %.16g 0", points) + f"$EndNodes\n$Elements\n1 {m} 1 {m}\n2 1 2 {m}\n"
    return text + _lines("%d %d %d %d", elements, cells) + "$EndElements\n"


def run(job: dict[str, Any], triangles: int) -> Result:
    rows, watch = round((triangles / 2) ** 0.5), Stopwatch()
    grid = fv.meshing.triangles(fv.meshing.Rectangle(0, 0, 1, 1), rows, rows)
    points = grid.points * (1 + np.sin(grid.points[:, ::-1]) / 7)  # so that every digit counts
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mesh").with_suffix(job["suffix"])
        size = path.write_text(_text(job["suffix"], points, grid.connectivity.reshape(-1, 3) + 1), "utf-8")
        with watch("read"):
            mesh = fv.read_mesh(path)
    with watch("whole"):
        problem = fv.Problem(mesh, fv.Isotropic(1, 0.3), plane="strain")
        problem.fix(lambda x, y: x == 0)
        problem.body_force((0, -1))
        problem.solve()
    if not np.allclose(mesh.points, points, rtol=1e-9, atol=0) or mesh.n_cells != grid.n_cells:
        raise SystemExit("the mesh was read wrongly")
    return {"seconds": watch.seconds, "cells": mesh.n_cells, "bytes": size}


if __name__ == "__main__":
    serve(run)
