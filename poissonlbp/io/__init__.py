"""Read and write images: TIFF, FITS, Zarr, PNG, NumPy files and text matrices.

Each format's library is imported when a file of that format is first used.
"""

from ._errors import FileError
from ._image import Image
from ._read import read
from ._write import write

__all__ = ["FileError", "Image", "read", "write"]
