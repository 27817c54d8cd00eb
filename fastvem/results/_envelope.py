"""The envelope of several solutions: the worst of their values, and the case that governs."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastvem._errors import ModelError
from fastvem._types import FilePath, Floats, Ints, Place, Where
from fastvem.plotting._field_plot import checked_options
from fastvem.results._solution import Solution
from fastvem.results._superposition import check_same_mesh
from fastvem.results.fields._polar import Centre
from fastvem.results.output._files import Fields, write_fields
from fastvem.results.output._named_fields import (
    POINT_FIELDS,
    centre_for,
    check_plotted,
    field_of,
    inside_cells,
    is_singular_with_stress,
    scalars_of,
)
from fastvem.results.output._pictures import plot_governing, plot_state
from fastvem.results.output._subtriangulation import Subtriangulation
from fastvem.results.peaks._peak import Extreme, sign_of
from fastvem.runtime._arrays import read_only


class GoverningPeak(NamedTuple):
    """The worst peak of all cases, from `Envelope.peak`.

    Attributes:

    - `value`: the extreme value.
    - `x`, `y`: the location of the peak.
    - `case`: the name of the case that has the peak.
    """

    value: float
    x: float
    y: float
    case: str | int


def _worst(of_cases: Iterable[Floats], sign: int) -> tuple[Floats, Ints]:
    """The extreme values, and the first case that has each. Only one case is held at a time."""
    remaining = iter(of_cases)
    worst = sign * next(remaining)
    cases = np.zeros(len(worst), np.int64)
    for index, values in enumerate(remaining, 1):
        cases[sign * values > worst] = index
        worst = np.maximum(worst, sign * values)
    return sign * worst + 0.0, cases


class Envelope:
    """The worst values of several solutions, which `envelope` returns.

    The worst value of a field is its greatest value, or its least value with `least=True`. The examples continue from
    the example of `envelope`.

    Attributes:
        mesh: the mesh that the results are on.
        names: the names of the cases. For a list of solutions, the names are 0, 1, 2, …
    """

    def __init__(self, solutions: Mapping[Any, Solution]) -> None:
        self._solutions = list(solutions.values())
        self.mesh = self._solutions[0].mesh
        self.names: list[str | int] = list(solutions)

    def peak(
        self,
        field: str = "von_mises",
        where: Where | None = None,
        *,
        least: bool | None = None,
        about: Place = None,
    ) -> GoverningPeak:
        """Return the worst peak of all cases, with its location and its case.

        Args:
            field, where, least, about: as in `Solution.peak`.

        >>> worst.peak().case, round(worst.peak("stress_xx", least=True).value, 6)
        ('pull', -60.0)
        """
        first = self._solutions[0]
        extreme = Extreme.on(self.mesh, first._state.materials, field, where, least, about)
        values = [each._peaks.search(extreme, each._refined_selection(where)).peak.value for each in self._solutions]
        index = int(np.argmax(extreme.sign * np.array(values)))
        peak = self._solutions[index].peak(field, where, least=least, about=extreme.centre)  # with its warnings
        return GoverningPeak(*peak, self.names[index])

    def _of(self, field: str, least: bool | None, centre: Centre) -> tuple[Floats, Ints]:
        return _worst((scalars_of(each, field, centre).values for each in self._solutions), sign_of(field, least))

    def _centre(self, fields: Sequence[str], about: ArrayLike | None) -> Centre:
        for field in fields:
            check_plotted(field)
        return centre_for(self.mesh, self._solutions[0]._state.materials.is_axisymmetric, fields, about)

    def values(self, field: str = "von_mises", *, least: bool | None = None, about: Place = None) -> Floats:
        """Return the worst value of a field in each cell or at each point.

        Args:
            field: a name, as in `Solution.plot`. Displacements and fields with the prefix `nodal_` are at the points.
            least, about: as in `Solution.peak`.

        >>> round(float(worst.values().max()), 6)
        100.0
        """
        return read_only(self._of(field, least, self._centre([field], about))[0])

    def governing(self, field: str = "von_mises", *, least: bool | None = None, about: Place = None) -> Ints:
        """Return the case that gives each of the worst values, as an index into `names`.

        Args:
            field, least, about: as in `values`.

        >>> worst.names[worst.governing("stress_xx", least=True)[0]]
        'push'
        """
        return read_only(self._of(field, least, self._centre([field], about))[1])

    def _inside(
        self, triangles: Subtriangulation, field: str, least: bool | None, centre: Centre
    ) -> tuple[Floats, Ints] | None:
        if inside_cells(self._solutions[0], triangles, field, centre) is None:
            return None
        of_cases: Any = (inside_cells(each, triangles, field, centre) for each in self._solutions)
        return _worst(of_cases, sign_of(field, least))

    def write(
        self,
        path: FilePath,
        fields: Sequence[str] | None = None,
        *,
        revolve: bool | float = False,
        about: Place = None,
    ) -> None:
        """Write the mesh with the greatest and the least value of each field, and the index of each governing case.

        The arrays are named max_FIELD, min_FIELD, max_FIELD_case and min_FIELD_case.

        Args:
            fields: names, as in `values`. The default is nodal_von_mises, nodal_principal_1, nodal_principal_2 and
                displacement, and also nodal_plastic_strain in a plastic model.
            path, revolve, about: as in `Solution.write`.

        >>> worst.write("envelope.vtu", ["von_mises", "ux"])
        """
        state = self._solutions[0]._state
        if fields is None:
            fields = [name if name == "displacement" else f"nodal_{name}" for name in chief_fields(self)]
        names = [fields] if isinstance(fields, str) else fields
        if "reactions" in names:
            raise ModelError("an envelope writes no reactions: take them from each solution")
        centre = self._centre(names, about)
        ends = {f"{end}_{name}": (name, end == "min") for name in names for end in ("max", "min")}
        on_points = {key: each for key, each in ends.items() if field_of(each[0]) in POINT_FIELDS}
        on_cells = {key: each for key, each in ends.items() if key not in on_points}

        def with_cases(pairs: Mapping[str, Any]) -> dict[str, Floats]:
            return {key + suffix: pair[i] for key, pair in pairs.items() for i, suffix in enumerate(["", "_case"])}

        def inside(triangles: Subtriangulation) -> dict[str, Floats]:
            return with_cases({key: self._inside(triangles, *each, centre) for key, each in on_points.items()})

        of_points, of_cells = (
            with_cases({key: self._of(*each, centre) for key, each in on.items()}) for on in (on_points, on_cells)
        )
        write_fields(state, path, Fields(of_points, of_cells, inside), revolve)

    def plot(
        self,
        field: str = "von_mises",
        *,
        least: bool | None = None,
        governing: bool = False,
        about: Place = None,
        **style: Any,
    ) -> Any:
        """Draw the worst values of a field, and return the matplotlib Axes.

        Args:
            field, least, about: as in `values`.
            governing: True draws which case governs, instead of the values.
            style: any of `ax`, `path`, `cmap`, `vmin`, `vmax`, `zoom` and `edges`, as in `Solution.plot`.

        >>> ax = worst.plot("stress_xx", governing=True, path="governing.png")
        """
        options = checked_options(self.mesh, False, **style)
        centre = self._centre([field], about)
        first = self._solutions[0]
        scalars = scalars_of(first, field, centre)
        label = (
            f"{scalars.label}: the {'least' if sign_of(field, least) < 0 else 'greatest'} of {len(self.names)} cases"
        )
        if governing:
            of_cells = (scalars_of(each, field, centre).in_cells(self.mesh) for each in self._solutions)
            return plot_governing(first._state, _worst(of_cells, sign_of(field, least))[1], self.names, label, options)
        singular = None
        if is_singular_with_stress(field):
            singular = np.unique(np.concatenate([each._singular_peaks.points for each in self._solutions]))

        def inside(triangles: Subtriangulation) -> Floats | None:
            worst = self._inside(triangles, field, least, centre)
            return None if worst is None else worst[0]

        scalars = scalars._replace(values=self._of(field, least, centre)[0], label=label)
        return plot_state(first._state, scalars, inside, options, singular_points=singular)

    def __repr__(self) -> str:
        return f"<Envelope of the cases {self.names}>"


def envelope(solutions: Mapping[str, Solution] | Iterable[Solution]) -> Envelope:
    """Return the `Envelope` of several solutions on one mesh, such as load cases or their combinations.

    Args:
        solutions: a dict of solutions by name, as `Problem.solve_cases` returns, or a list of solutions.

    >>> import fastvem as fv
    >>> bar = fv.Problem(fv.meshing.quads(fv.meshing.Rectangle(0, 0, 4, 1), 4, 2), fv.Isotropic(2e5, 0), plane="stress")
    >>> bar.fix("left")
    >>> bar.load_case("pull").traction("right", (100, 0))
    >>> bar.load_case("push").traction("right", (-60, 0))
    >>> worst = fv.envelope(bar.solve_cases())
    """
    if not isinstance(solutions, Iterable):
        raise ModelError(f"an envelope needs a dict or a list of solutions, not {solutions!r:.60}")
    named: dict[Any, Any] = dict(solutions if isinstance(solutions, Mapping) else enumerate(solutions))
    if not named:
        raise ModelError("an envelope needs at least one solution")
    for name, each in named.items():
        if not isinstance(each, Solution):
            raise ModelError(f"an envelope takes what Problem.solve returns, but the case {name!r} is {each!r:.60}")
    first, *others = (each._state.model for each in named.values())
    for other in others:
        check_same_mesh(first, other)
        if other.materials.is_axisymmetric != first.materials.is_axisymmetric:
            raise ModelError("an envelope cannot mix plane and axisymmetric solutions")
    return Envelope(named)


def chief_fields(worst: Envelope) -> list[str]:
    """Those that are written and summarized by default."""
    states = [each._state for each in worst._solutions]
    is_plastic = all(each.is_plastic for each in states)
    stresses = ["von_mises"] * states[0].materials.knows_zz + ["principal_1", "principal_2"]
    return [*stresses, "displacement", *["plastic_strain"] * is_plastic]
