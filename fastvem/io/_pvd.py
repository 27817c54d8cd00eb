"""Writes .pvd: a series for ParaView, which lists one .vtu file for each load factor."""

import os
import re
from collections.abc import Iterable, Sequence
from html import escape
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fastvem._errors import MeshError
from fastvem._types import FilePath
from fastvem.io._contents import Contents, Fields
from fastvem.io._files import as_path, check_writable, replacing
from fastvem.io._vtu_write import OPENING, write_vtu
from fastvem.mesh._mesh import Mesh


class SeriesEntry(NamedTuple):
    """The fields of one file, as `write_mesh` takes them."""

    point_data: Fields
    cell_data: Fields
    shown: Contents | None


def is_series(path: FilePath) -> bool:
    return as_path(path).suffix.lower() == ".pvd"


def frame_path(series: Path, number: int) -> Path:
    """The numbers count from 1. Their zeros keep them apart from the pieces of a .pvtu."""
    return series.with_name(f"{series.stem}_{number:04}.vtu")


def is_frame_of(series: Path, path: Path) -> bool:
    number = re.search(r"_(\d+)$", path.stem)
    return number is not None and frame_path(series, int(number[1])).resolve() == path.resolve()


def check_series(path: FilePath, count: int) -> None:
    """Find what would stop a write of so many files."""
    path = as_path(path)
    if unfit := re.search(r"[\x00-\x1f\ud800-\udfff]", path.name):
        raise MeshError(f"cannot write {path.name!r}: a .pvd file cannot list names with the character {unfit[0]!r}")
    check_writable(path)
    beside_target = Path(os.path.realpath(path)).with_name(path.name)
    for number in range(1, count + 1):
        check_writable(frame_path(beside_target, number))


def _times(factors: Sequence[float]) -> Sequence[float]:
    """ParaView sorts a series by time, and merges the files that have the same."""
    return factors if all(a < b for a, b in pairwise(factors)) else range(1, len(factors) + 1)


def write_pvd(path: FilePath, mesh: Mesh, factors: Sequence[float], frames: Iterable[SeriesEntry]) -> None:
    """No file takes its place until all are written. Only one frame is held at a time."""
    check_series(path, len(factors))
    with replacing(path) as staged:
        lines = [OPENING.format("Collection"), "<Collection>"]
        for number, (factor, time, frame) in enumerate(zip(factors, _times(factors), frames, strict=True), 1):
            file = frame_path(staged, number)
            write_vtu(file, mesh, *frame, notes={"load_factor": np.array([factor])})
            lines.append(f'  <DataSet timestep="{time!r}" part="0" file="{escape(file.name)}"/>')
        staged.write_text("\n".join([*lines, "</Collection>", "</VTKFile>\n"]), encoding="utf-8")
