"""The method "learned": a small network chooses how each pixel is averaged, and how sure it is."""

from lbpcore._api import kernel_importer

__getattr__ = kernel_importer(__name__)
