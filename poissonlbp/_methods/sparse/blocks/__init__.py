"""Collaborative filtering, as in BM3D: match blocks, shrink them in groups, and blend them."""

from lbpcore._api import kernel_importer

__getattr__ = kernel_importer(__name__)
