# Only kernels use this module, through formula.pxd.
