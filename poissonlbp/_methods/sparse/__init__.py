"""The method "sparse": shrinkage in cosine blocks, then non-local means at edges."""

from lbpcore._api import kernel_importer

__getattr__ = kernel_importer(__name__)
