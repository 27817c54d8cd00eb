"""Chooses a reader by a file's extension."""

from collections.abc import Callable
from pathlib import Path

from fastvem._errors import MeshError
from fastvem._types import FilePath
from fastvem.io._abaqus import read_inp
from fastvem.io._contents import Contents
from fastvem.io._counted import read_off, read_txt, read_typ2
from fastvem.io._exodus import read_exodus
from fastvem.io._files import as_path
from fastvem.io._gmsh import read_msh
from fastvem.io._kratos import read_mdpa
from fastvem.io._matlab import read_mat
from fastvem.io._medit import read_medit
from fastvem.io._meshio_read import formats_of, read_with_meshio
from fastvem.io._nastran import read_bulk
from fastvem.io._neper import read_tess
from fastvem.io._npz import read_npz
from fastvem.io._obj import read_obj
from fastvem.io._ply import read_ply
from fastvem.io._pvd import frame_path, is_series
from fastvem.io._recognise import recognised
from fastvem.io._su2 import read_su2
from fastvem.io._tecplot import read_tecplot
from fastvem.io._triangle import read_triangle
from fastvem.io._unv import read_unv
from fastvem.io._vtk_legacy import read_vtk
from fastvem.io._vtu_read import read_vtu
from fastvem.io._xdmf import read_xdmf
from fastvem.mesh._mesh import Mesh

_READERS: dict[str, Callable[[Path], Contents]] = {
    **dict.fromkeys((".bdf", ".nas", ".fem"), read_bulk),
    **dict.fromkeys((".dat", ".tec"), read_tecplot),
    **dict.fromkeys((".e", ".exo", ".ex2", ".g", ".gen"), read_exodus),
    **dict.fromkeys((".node", ".ele"), read_triangle),
    **dict.fromkeys((".xdmf", ".xmf"), read_xdmf),
    ".mdpa": read_mdpa,
    ".mesh": read_medit,
    ".ply": read_ply,
    ".su2": read_su2,
    ".tess": read_tess,
    ".unv": read_unv,
    ".inp": read_inp,
    ".mat": read_mat,
    ".msh": read_msh,
    ".npz": read_npz,
    ".obj": read_obj,
    ".off": read_off,
    ".txt": read_txt,
    ".typ2": read_typ2,
    ".vtk": read_vtk,
    **dict.fromkeys((".vtu", ".pvtu", ".vtp", ".pvtp"), read_vtu),
}


def read_contents(path: Path) -> Contents:
    if not path.is_file():
        raise MeshError("it is not a file" if path.exists() else "there is no such file")
    if path.suffix.lower() in (".dxf", ".dwg"):
        raise MeshError(
            "a drawing is not a mesh. Read it with fastvem.meshing.read_domain, "
            'or in a case file with add = { drawing = "..." } under [domain]'
        )
    if is_series(path):
        raise MeshError(f"a series only lists other files. Read one of those, such as {frame_path(path, 1).name}")
    reader = recognised(path) or _READERS.get(path.suffix.lower())
    if reader is None and not formats_of(path):
        known = ", ".join(_READERS)
        raise MeshError(f"unknown mesh format {path.suffix!r}; fastvem reads {known} and meshio's formats")
    try:
        return (reader or read_with_meshio)(path)
    except MemoryError:
        raise MeshError("it asks for more memory than is available; a count in the file may be damaged") from None
    except RecursionError:
        raise MeshError("its contents are nested too deeply, or refer to themselves; export the mesh again") from None


def read_mesh(path: FilePath) -> Mesh:
    """Read a mesh and the names of its parts from a file. The file's extension determines the format.

    Args:
        path: a file from Gmsh (.msh), Abaqus (.inp), VTK (.vtu, .vtk), MATLAB (.mat) or fastvem (.npz), among others.

    >>> import fastvem as fv
    >>> fv.meshing.quads(fv.meshing.Rectangle(0, 0, 4, 1), 8, 2).write("beam.vtu")
    >>> fv.read_mesh("beam.vtu").n_cells
    16
    """
    path = as_path(path)
    try:
        return read_contents(path).mesh()
    except (MeshError, OSError) as error:
        raise MeshError(f"{path}: {getattr(error, 'strerror', error)}") from None
