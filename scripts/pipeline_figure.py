"""Draw docs/images/pipeline.png: one scene after each stage of the default method."""

from pathlib import Path

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from poissonlbp import restore
from poissonlbp._methods.learned import candidates
from poissonlbp._methods.shared import pyramid
from poissonlbp._methods.shared.filters import Filters

y, x = np.mgrid[:160, :160]
truth = 0.15 + 12 * (1 + (np.hypot(y - 95, x - 65) / 6) ** 2) ** -1.5
truth += 1.2 * np.exp(-((np.hypot(y - 190, x - 190) - 75) ** 2) / 8)
for row, column, photons in (25, 30, 25), (35, 85, 40), (30, 135, 120), (85, 130, 30):
    truth += photons / (4.5 * np.pi) * np.exp(-(np.hypot(y - row, x - column) ** 2) / 4.5)
counts = np.random.default_rng(0).poisson(truth)

level = pyramid.Level(Filters(workers=1), counts[None].astype(np.float32))
pyramid.build(level)
pilot, result = candidates.pilot(level), restore(counts)
panels = {
    "counts  →": np.maximum(counts, 1e-3),
    "1. belief propagation  →": pilot.stage_1[0],
    "2. sparse prior  →": pilot.intensity[0],
    "3. network, and flux": result.intensity,
    "its error bar": result.std,
    "the truth": truth,
}
figure = Figure((8.2, 5.3), layout="constrained")
grid = figure.subplots(2, 3)
for axes, (title, image) in zip(grid.flat, panels.items(), strict=True):
    shown = axes.imshow(image, norm=LogNorm(0.02, 12), cmap="magma", interpolation="nearest")
    axes.set(title=title, xticks=[], yticks=[])
figure.colorbar(shown, ax=grid, label="photons a pixel", shrink=0.7)
figure.savefig(Path(__file__).parents[1] / "docs/images/pipeline.png", dpi=100)
