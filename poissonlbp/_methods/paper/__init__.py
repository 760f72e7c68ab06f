"""Shouno's method: a variational bound, a Gaussian Markov random field, and EM."""

from lbpcore._api import kernel_importer

__getattr__ = kernel_importer(__name__)
