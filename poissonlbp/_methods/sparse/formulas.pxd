# Functions that several pixel formulas of this method use.

from lbpcore._api cimport floats, splat


cdef inline floats smoothness(floats dof, float smooth_dof) noexcept nogil:
    """d₀² / (d² + d₀²): 1 where the blocks kept few coefficients, and ½ at d = d₀."""
    return splat(smooth_dof * smooth_dof) / (dof * dof + splat(smooth_dof * smooth_dof))
