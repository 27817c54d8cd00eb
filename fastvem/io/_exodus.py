"""Exodus II, in classic netCDF or in HDF5: blocks, side sets, node sets and the last step of results."""

import io
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fastvem._errors import MeshError
from fastvem._types import Ints
from fastvem.io._contents import Contents, Named, solid_error
from fastvem.io._elements import LINE, POINT, QUAD, TRIANGLE, Elements, joined, warn_of_time_steps
from fastvem.io._files import read_bytes
from fastvem.io._foreign import foreign_errors
from fastvem.io._hdf5 import HDF5, array_of, opened

_CORNERS = {"TRI": TRIANGLE, "QUA": QUAD, "SHE": QUAD, "BAR": LINE, "BEA": LINE, "TRU": LINE, "EDG": LINE}
_CORNERS |= {"SPH": POINT, "CIR": POINT}


class _File(NamedTuple):
    arrays: Named
    kinds: dict[str, str]  # of the elements in each connectivity

    def texts(self, key: str) -> list[str]:
        rows = self.arrays.get(key, ())
        return [row.tobytes().partition(b"\0")[0].decode(errors="replace").strip() for row in rows]

    def groups(self, kind: str, members: str) -> list[tuple[int, str]]:
        """The number in the keys of each, and its name. One without a name goes by its id."""
        numbers = sorted(int(key[len(members) :]) for key in self.arrays if re.fullmatch(members + r"\d+", key))
        names, ids = (
            dict(enumerate(self.texts(f"{kind}_names"), 1)),
            dict(enumerate(self.arrays.get(f"{kind}_prop1", ()), 1)),
        )
        return [(number, names.get(number) or str(ids.get(number, number))) for number in numbers]

    def whole(self, key: str) -> Ints:
        return self.arrays[key].astype(np.int64)


def _loaded(data: bytes) -> _File:
    if data.startswith(HDF5):
        with opened(io.BytesIO(data), "this Exodus file") as file:
            arrays = {key: array_of(each) for key, each in file.items() if hasattr(each, "nbytes")}
            kinds = {key: each.attrs.get("elem_type", b"") for key, each in file.items()}
    elif data.startswith(b"CDF\x05"):
        raise MeshError("netCDF's format CDF-5 is not read: convert it with nccopy -k nc4")
    else:
        from scipy.io import netcdf_file

        with netcdf_file(io.BytesIO(data)) as file:
            arrays = {key: np.array(each.data) for key, each in file.variables.items()}
            kinds = {key: getattr(each, "elem_type", b"") for key, each in file.variables.items()}
    return _File(
        arrays, {key: (each.decode() if isinstance(each, bytes) else each).upper() for key, each in kinds.items()}
    )


def _add_block(elements: Elements, file: _File, number: int) -> Ints:
    kind, nodes = file.kinds[f"connect{number}"], file.whole(f"connect{number}")
    if kind.startswith("NSIDED"):
        return elements.add_polygons(file.whole(f"ebepecnt{number}"), nodes.ravel())
    if kind[:3] not in _CORNERS:
        raise solid_error(f"{kind} elements")
    is_line = kind.startswith("SHE") and nodes.shape[1] < 4  # a shell in a plane model
    return elements.add(LINE if is_line else _CORNERS[kind[:3]], nodes)


def _with_vectors(fields: Named) -> Named:
    found = dict(fields)
    for name in fields:
        for marks in ("XYZ", ("_R", "_Z")):
            keys = [name.removesuffix(marks[0]) + mark for mark in marks]
            if all(key in fields for key in keys):
                found[name.removesuffix(marks[0]) or name] = np.column_stack([fields[key] for key in keys])
    return found


def read_exodus(path: Path) -> Contents:
    data = read_bytes(path)
    with foreign_errors("Exodus"):
        file = _loaded(data)
        arrays = file.arrays
        axes = arrays["coord"] if "coord" in arrays else [arrays[f"coord{a}"] for a in "xyz" if f"coord{a}" in arrays]
        if not len(axes):
            raise MeshError("the file holds no nodes")
        elements, first_sides = Elements(np.column_stack(list(axes)).astype(float), 1), []
        for number, name in file.groups("eb", "connect"):
            keys, kind = _add_block(elements, file, number), file.kinds[f"connect{number}"]
            elements.name(name, keys)
            # A shell counts its two faces first, and so does a triangle in space.
            first_sides.append(np.full(len(keys), 3 if "SHELL" in kind or (kind[:3], len(axes)) == ("TRI", 3) else 1))
            for index, field in enumerate(file.texts("name_elem_var"), 1):
                if len(steps := arrays.get(f"vals_elem_var{index}eb{number}", np.empty(0))):
                    elements.add_field(field, keys, np.asarray(steps[-1]))
        for number, name in file.groups("ss", "elem_ss"):
            keys, sides = file.whole(f"elem_ss{number}") - 1, file.whole(f"side_ss{number}")
            elements.name_sides(name, keys, sides - joined(first_sides)[keys])
        for number, name in file.groups("ns", "node_ns"):
            elements.name_points(name, file.whole(f"node_ns{number}"))
        for index, field in enumerate(file.texts("name_nod_var")):
            steps = arrays["vals_nod_var"][:, index] if "vals_nod_var" in arrays else arrays[f"vals_nod_var{index + 1}"]
            if len(steps):
                elements.point_data[field] = steps[-1]
        elements.point_data = _with_vectors(elements.point_data)
        if len(arrays.get("time_whole", ())) > 1:
            warn_of_time_steps()
        return elements.contents()
