"""Vectorised, threaded belief propagation on Gaussian lattices."""

from lbpcore._kernels import instruction_set, instruction_sets
from lbpcore._lattice import GaussianLattice

__all__ = ["GaussianLattice", "instruction_set", "instruction_sets"]
