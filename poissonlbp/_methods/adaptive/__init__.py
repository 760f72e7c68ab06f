"""The method "adaptive", which is also stage 1 of "sparse"."""

from lbpcore._api import kernel_importer

__getattr__ = kernel_importer(__name__)
