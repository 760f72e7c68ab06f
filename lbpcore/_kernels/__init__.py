"""The compiled kernels of belief propagation: sweeps, marginals and multigrid."""

from lbpcore._runtime.dispatch import kernel_importer

__getattr__ = kernel_importer(__name__)
