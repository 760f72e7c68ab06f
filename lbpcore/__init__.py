"""Vectorised, threaded belief propagation on Gaussian lattices."""

from lbpcore._lattice import GaussianLattice
from lbpcore._runtime.dispatch import instruction_set, instruction_sets

__all__ = ["GaussianLattice", "instruction_set", "instruction_sets"]
