"""Natural frequencies and mode shapes."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastvem._errors import ModelError
from fastvem._types import FilePath, Floats
from fastvem.assembly._unknowns import Unknowns
from fastvem.element._higher_fields import projected_displacement
from fastvem.io._files import as_path
from fastvem.io._write import write_mesh
from fastvem.mesh._mesh import Mesh
from fastvem.results._picture import Picture
from fastvem.results._plot import Detail, checked_scale, plot_field, shows_detail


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
    _at_nodes: tuple[Unknowns, Floats] | None = field(default=None, init=False)  # the shapes, at higher orders

    def write(self, path: FilePath) -> None:
        """Write the mesh with one field for each mode, named as in "mode 0 (44.6)" with its frequency."""
        names, shown = [f"mode {i} ({frequency:.17g})" for i, frequency in enumerate(self.frequencies)], None
        if self._at_nodes is not None and as_path(path).suffix.lower() == ".vtu":
            picture, shapes = self._pictured(slice(None))
            shown = picture.contents(dict(zip(names, shapes, strict=True)), {})
        write_mesh(path, self.mesh, dict(zip(names, self.shapes, strict=True)), {}, shown)

    def plot(
        self,
        index: int = 0,
        *,
        deformed: bool | float = True,
        ax: Any = None,
        path: FilePath | None = None,
        cmap: Any = None,
        vmin: float | None = None,
        vmax: float | None = None,
    ) -> Any:
        """Draw one mode, counted from 0. The other arguments and the result are those of `Solution.plot`."""
        if index not in range(len(self.frequencies)):
            raise ModelError(f"there is no mode {index!r}: they are counted from 0 to {len(self.frequencies) - 1}")
        shape, label = self.shapes[index], f"mode {index}, frequency {self.frequencies[index]:.5g}"
        scale, detail = checked_scale(cmap, vmin, vmax), self._detail(index)
        return plot_field(self.mesh, np.hypot(*shape.T), True, label, shape, deformed, ax, path, scale, detail)

    def _detail(self, index: int) -> Detail | None:
        if self._at_nodes is None or not shows_detail(self.mesh):
            return None
        picture, (shape,) = self._pictured([index])
        return Detail(picture, shape, np.hypot(*shape.T))

    def _pictured(self, chosen: slice | list[int]) -> tuple[Picture, list[Floats]]:
        assert self._at_nodes is not None
        unknowns, shapes = self._at_nodes
        assert unknowns.higher is not None
        picture, elements = Picture(unknowns, unknowns.higher), unknowns.higher
        return picture, [picture.displacement(each, projected_displacement(elements, each)) for each in shapes[chosen]]

    def __repr__(self) -> str:
        return f"<Modes of frequencies {self.frequencies}>"


def modes_of(unknowns: Unknowns, squares: Floats, at_nodes: Floats, timings: dict[str, float]) -> Modes:
    """From ω² and the shapes (count, nodes, 2)."""
    at_points = np.array([unknowns.at_user_points(shape) for shape in at_nodes])
    modes = Modes(unknowns.mesh, np.sqrt(squares) / (2 * np.pi), at_points, timings)
    if unknowns.order > 1:
        object.__setattr__(modes, "_at_nodes", (unknowns, at_nodes))  # the public constructor takes no more
    return modes
