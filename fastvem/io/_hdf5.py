"""Opens HDF5 files, and takes from them only what their size can justify."""

from typing import Any

import numpy as np

from fastvem._errors import MeshError

HDF5 = b"\x89HDF\r\n\x1a\n"
_MOST_COMPRESSION = 2000


def opened(source: Any, what: str) -> Any:
    try:
        import h5py
    except ImportError:
        raise MeshError(f"{what} needs h5py: install fastvem with its extra 'hdf5'") from None
    return h5py.File(source, "r")


def array_of(dataset: Any) -> np.ndarray:
    if dataset.nbytes > _MOST_COMPRESSION * dataset.file.id.get_filesize():
        raise MeshError(f"{dataset.name} announces more data than the file can hold")
    return np.asarray(dataset[()])
