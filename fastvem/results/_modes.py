"""Natural frequencies and mode shapes."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from fastvem._errors import ModelError
from fastvem._types import FilePath, Floats
from fastvem.io._write import write_mesh
from fastvem.mesh._mesh import Mesh
from fastvem.results._plot import plot_field


@dataclass(frozen=True, eq=False, repr=False)
class Modes:
    """What `Problem.modes` returns.

    Attributes:
        mesh: the mesh that the shapes are on.
        frequencies: (count,), rising, in cycles per unit time.
        shapes: (count, n_points, 2), each of unit modal mass.
        timings: the seconds of each phase.
    """

    mesh: Mesh
    frequencies: Floats
    shapes: Floats
    timings: dict[str, float]

    def write(self, path: FilePath) -> None:
        """Write the mesh with one field for each mode, named as in "mode 0 (44.6)" with its frequency."""
        pairs = enumerate(zip(self.frequencies, self.shapes, strict=True))
        write_mesh(path, self.mesh, {f"mode {i} ({frequency:.17g})": shape for i, (frequency, shape) in pairs}, {})

    def plot(
        self, index: int = 0, *, deformed: bool | float = True, ax: Any = None, path: FilePath | None = None
    ) -> Any:
        """Draw one mode, counted from 0. The other arguments and the result are those of `Solution.plot`."""
        if index not in range(len(self.frequencies)):
            raise ModelError(f"there is no mode {index!r}: they are counted from 0 to {len(self.frequencies) - 1}")
        shape, label = self.shapes[index], f"mode {index}, frequency {self.frequencies[index]:.5g}"
        return plot_field(self.mesh, (shape**2).sum(axis=1) ** 0.5, True, label, shape, deformed, ax, path)

    def __repr__(self) -> str:
        return f"<Modes of frequencies {self.frequencies}>"
