"""Guards for RosettaSciIO's compiled decoder of BCF maps, which checks no bounds.

A damaged map can crash it, so it runs in a process of its own, with this file as the script.
"""

import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rsciio.bruker._api import BCF_reader, SFS_reader

_CONTAINER_HEADER = 280  # bytes


def is_complete(path: Path) -> bool:
    """Tell whether the file is as long as it declares."""
    file = SFS_reader(str(path))
    return bool(path.stat().st_size >= _CONTAINER_HEADER + file.sfs_n_of_chunks * file.chunksize)


def decode_map(path: Path, number: int) -> NDArray[Any]:
    """Return one of the file's maps, counted from 0."""
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "map.npy")
        command = [sys.executable, "-P", __file__, str(path), str(number), str(result)]
        if subprocess.run(command, capture_output=True, check=False).returncode:
            raise ValueError("its spectra cannot be decoded")
        values: NDArray[Any] = np.load(result)
    return values


def _save_map(path: str, number: str, result: str) -> None:
    """The library guesses a type from the mean spectrum, which a bright particle can overflow."""
    file = BCF_reader(path)
    index = file.available_indexes[int(number)]
    values = file.parse_hypermap(index)
    if values.sum() < file.header.spectra_data[index].data.sum():
        wider = np.uint16 if values.itemsize == 1 else np.uint32
        file.header.estimate_map_depth = lambda **options: wider
        again = file.parse_hypermap(index)
        values = again if again.max() > np.iinfo(values.dtype).max else values
    np.save(result, values)


if __name__ == "__main__":
    _save_map(*sys.argv[1:])
