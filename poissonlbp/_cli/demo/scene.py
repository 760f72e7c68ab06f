"""A made-up sky with a sharp shell, filaments, stars and a faint glow."""

import numpy as np
from scipy import ndimage

from poissonlbp._array import Array

SIZE = 512
MEAN = 1.0  # photons a pixel
PROFILE_ROW = 290


def nebula() -> Array:
    """The intensity, the same at each call."""
    rng = np.random.default_rng(7)
    y, x = np.mgrid[:SIZE, :SIZE] / SIZE

    def clouds(width: float) -> Array:
        field = ndimage.gaussian_filter(rng.normal(size=x.shape), width, mode="wrap")
        return np.asarray(field / field.std())

    glow = 0.12 * np.exp(0.6 * clouds(40)) + 0.35 * np.exp(-(((x + y - 0.55) / 0.2) ** 2))
    radius = np.hypot(x - 0.44, y - PROFILE_ROW / SIZE) / 0.33 + 0.025 * clouds(22)
    shell = (radius < 1) * (0.35 + 2.6 * radius**12 * np.exp(0.35 * clouds(18)))
    # A smooth field crosses zero along winding lines.
    threads = np.exp(-((clouds(20) / 0.11) ** 2)) + 0.6 * np.exp(-((clouds(28) / 0.06) ** 2))
    filaments = 3.2 * threads * np.clip(3 * (0.95 - radius), 0, 1)

    across, along = np.hypot(x - 0.83, y - 0.17), np.arctan2(y - 0.17, x - 0.83)
    arms = np.cos(along - 2.4 * np.log(across + 0.01)) ** 4
    galaxy = 9 * np.exp(-across / 0.014) + 6 * arms * np.exp(-((across / 0.085) ** 2))

    stars = np.zeros(x.shape)
    rows, columns = rng.integers(8, SIZE - 8, (2, 45))
    stars[rows, columns] = rng.uniform(40, 260, rows.size)
    stars[PROFILE_ROW, round(0.44 * SIZE)] = 250
    scene = glow + shell + filaments + galaxy + ndimage.gaussian_filter(stars, 1.6)
    return np.asarray(scene * (MEAN / scene.mean()))
