"""A domain from a drawing."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fastvem._checks import check_name
from fastvem._errors import FileWarning, MeshError, at, place, warn
from fastvem._types import FilePath, Flags, Floats, Ints
from fastvem.meshing.drawings._faces import ON_A_LINE, OUTSIDE, Faces
from fastvem.meshing.drawings._file import quiet_ezdxf, read_document
from fastvem.meshing.drawings._hatches import hatches_of_faces
from fastvem.meshing.drawings._loose import describe_loose, find_faces
from fastvem.meshing.drawings._material import Material
from fastvem.meshing.drawings._visible import VisibleGeometry, visible_geometry
from fastvem.meshing.geometry._domains import Domain, Mark, plane_points
from fastvem.meshing.geometry._shapes import Loops
from fastvem.meshing.geometry._strokes import Stroke
from fastvem.runtime._arrays import lowest_linked

_VOID = ""  # in place of a region's name


def read_domain(
    path: FilePath,
    *,
    layers: Sequence[str] | None = None,
    tolerance: float | None = None,
    regions: Mapping[str, ArrayLike] | None = None,
    voids: ArrayLike | None = None,
) -> Domain:
    """Read a domain from a DXF drawing. Inner loops become holes, and each edge gets the name of its layer.

    Faces that share edges become regions. They are named "face 1", "face 2" and so on, from the largest to the
    smallest. The command `fastvem info part.dxf` lists each face with a point inside it. To read drawings, install
    fastvem with the extra "dxf".

    Args:
        path: a .dxf file.
        layers: the layers that contain the outline. By default, all visible layers without their dashed lines.
        tolerance: the widest gap between two line ends to close. The default is 1e-5 of the drawing's size.
        regions: for each region's name, a point (x, y) inside a face, or a list of points. These faces are material.
        voids: a list of points (x, y) inside the faces that are empty.
    """
    return Drawing(path, layers, tolerance, regions, voids).domain()


def _checked_points(what: str, points: ArrayLike) -> Floats:
    """From one point, or a list of any number."""
    if isinstance(points, list | tuple | np.ndarray) and np.iterable(points):
        if not len(points):
            return np.empty((0, 2))
        points = [points] if isinstance(points[0], numbers.Real) else points
    return plane_points(what, points)


def _marked_points(regions: Mapping[str, ArrayLike] | None, voids: ArrayLike | None) -> dict[str, Floats]:
    if not isinstance(regions, Mapping | None):
        raise MeshError(f"regions must give a point for each name, as in {{'magnet': (30, 20)}}, not {regions!r:.60}")
    marks = {}
    for name, points in (regions or {}).items():
        check_name(name)
        marks[name] = _checked_points(f"the points of the region {name!r}", points)
        if not len(marks[name]):
            raise MeshError(f"the region {name!r} needs a point inside one of the drawing's faces")
    marks[_VOID] = _checked_points("the points in voids", [] if voids is None else voids)
    return marks


def _read_geometry(path: Path, layers: Sequence[str] | None) -> VisibleGeometry:
    try:
        with quiet_ezdxf():
            return visible_geometry(read_document(path), layers)
    except (MeshError, Warning, MemoryError):
        raise
    except Exception as error:  # a damaged file can fail anywhere in ezdxf
        raise MeshError(f"not a valid DXF file ({str(error) or type(error).__name__:.200})") from None


def _described(name: str) -> str:
    return "`voids`" if name == _VOID else f"the region {name!r}"


class Drawing:
    """The faces of a drawing, with their names and what fills them. The arguments are those of read_domain."""

    def __init__(
        self,
        path: FilePath,
        layers: Sequence[str] | None = None,
        tolerance: float | None = None,
        regions: Mapping[str, ArrayLike] | None = None,
        voids: ArrayLike | None = None,
    ) -> None:
        layers = [layers] if isinstance(layers, str) else layers
        for name in layers or ():
            check_name(name)
        if tolerance is not None and not (isinstance(tolerance, numbers.Real) and 0 < tolerance < math.inf):
            raise MeshError(f"tolerance must be a positive distance, not {tolerance!r:.60}")
        marks = _marked_points(regions, voids)
        points = np.concatenate(list(marks.values()))
        with at(str(path)):
            geometry = _read_geometry(Path(path), layers)
            self.faces, self.loose_lines = find_faces(geometry.strokes, tolerance, points)
            self._marks = self._marked_faces([name for name, each in marks.items() for _ in each], points)
            all_faces = np.arange(len(self.faces))
            is_void = np.isin(all_faces, [face for face, name in self._marks.items() if name == _VOID])
            is_named = np.isin(all_faces, list(self._marks)) & ~is_void
            hatches = hatches_of_faces(geometry.hatched_areas, self.faces)
            material = Material(self.faces, is_named, is_void, hatches, trusts_layers=layers is not None)
            self.is_solid = material.is_solid
            self.names = [self._marks.get(face) or f"face {face}" for face in material.region_faces.tolist()]
            default_names = {f"face {face}" for face in material.region_faces[self.is_solid] if not is_named[face]}
            if taken := marks.keys() & default_names:
                raise MeshError(f"{min(taken)!r} is the default name of another face. Choose another name")
        if self.loose_lines:
            warn(FileWarning, f"{path}: {describe_loose(self.loose_lines)}")
        has_annotations = bool(self.loose_lines) or geometry.has_arrowheads
        for message in material.warnings(voids is not None and not is_void.any(), has_annotations):
            warn(FileWarning, f"{path}: {message}")

    def _marked_faces(self, names: list[str], points: Floats) -> dict[int, str]:
        marks: dict[int, str] = {}
        for name, point, face in zip(names, points, self.faces.of_points.tolist(), strict=True):
            if face in (OUTSIDE, ON_A_LINE):
                raise MeshError(
                    f"the point {place(point)} of {_described(name)} lies "
                    f"{'outside all faces' if face == OUTSIDE else 'on a line'}. "
                    "`fastvem info` on the drawing gives a point inside each face"
                )
            if marks.setdefault(face, name) != name:
                raise MeshError(
                    f"the face at {place(point)} is given to both {_described(marks[face])} and {_described(name)}. "
                    "If a line should part them, check that its ends meet other lines"
                )
        return marks

    def domain(self) -> Domain:
        faces = self.faces
        names = [name if is_solid else _VOID for name, is_solid in zip(self.names, self.is_solid, strict=True)]
        beside = np.array(names, object)[faces.beside]
        borders = np.flatnonzero(beside[:, 0] != beside[:, 1])
        is_outline = (beside[borders] == _VOID).any(axis=1)
        interface_layers = _interface_layers(faces, borders, is_outline)
        outline: list[Stroke] = []
        regions: dict[str, list[Stroke]] = {name: [] for name in [*self._marks.values(), *names]}
        for stretch, stroke in zip(borders.tolist(), faces.strokes_along(borders), strict=True):
            layers = faces.layers[stretch]
            if _VOID in beside[stretch]:
                outline += _named(stroke, layers)
            for name in beside[stretch]:
                regions[name] += _named(stroke, interface_layers.get(stretch, []))
        del regions[_VOID]
        if is_outline.all() and regions.keys().isdisjoint(self._marks.values()):
            return Loops(outline)
        body = Loops(outline)
        user_names = set(self._marks.values())
        body._marks = tuple(
            Mark("regions", name, Loops(each), name not in user_names) for name, each in regions.items()
        )
        return body


def _interface_layers(faces: Faces, borders: Ints, is_outline: Flags) -> dict[int, list[str]]:
    """The layers that name each interface.

    A layer that draws the part names none, so that a support on that layer holds only the outline.
    """
    rows_of_layers: dict[str, list[int]] = {}
    for row, stretch in enumerate(borders.tolist()):
        for layer in faces.layers[stretch]:
            rows_of_layers.setdefault(layer, []).append(row)
    ends = faces.network.ends[borders[is_outline]]
    x = faces.network.joints[ends, 0].max(axis=1)
    outer_lengths = np.zeros(len(borders))  # of the outline without its holes
    outer_lengths[is_outline] = faces.lengths[borders[is_outline]] * _are_connected_to(ends, x == x.max())
    half_way_round = outer_lengths.sum() / 2
    names: dict[int, list[str]] = {}
    for layer, rows in rows_of_layers.items():
        stretches = borders[rows]
        if is_outline[rows].any():
            if layer == "0" or outer_lengths[rows].sum() > half_way_round:
                continue
            stretches = stretches[~_are_connected_to(faces.network.ends[stretches], is_outline[rows])]
        for stretch in stretches.tolist():
            names.setdefault(stretch, []).append(layer)
    return names


def _are_connected_to(ends: Ints, is_chosen: Flags) -> Flags:
    """Which edges are connected to a chosen one."""
    joints, numbers = np.unique(ends.ravel(), return_inverse=True)
    components = lowest_linked(numbers.reshape(-1, 2), len(joints))[numbers[::2]]
    return np.isin(components, components[is_chosen])


def _named(stroke: Stroke, layers: list[str]) -> list[Stroke]:
    """A copy for each layer. Copies of a stroke count once in a shape."""
    unnamed = stroke._replace(name=None, side=None)
    return [unnamed._replace(name=layer) for layer in layers] or [unnamed]
