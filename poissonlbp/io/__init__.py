"""Read and write images, read instruments' own files, and bin event lists.

Each format's library is imported when a file of that format is first used.
"""

from poissonlbp.io._errors import FileError
from poissonlbp.io._events import bin_events
from poissonlbp.io._image import Image
from poissonlbp.io._read import read
from poissonlbp.io._write import write

__all__ = ["FileError", "Image", "bin_events", "read", "write"]
