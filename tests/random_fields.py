"""Inputs for the tests of kernels."""

import numpy as np

WIDTHS = range(1, 71)  # every remainder of a row, for every width of vector


def random(shape, seed=0, low=0.5):
    return np.random.default_rng(seed).uniform(low, 3, shape).astype(np.float32)
