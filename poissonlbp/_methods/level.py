"""Photons at one resolution, with what is known of their exposure and background."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from lbpcore import _kernels
from lbpcore._fields import Fields
from poissonlbp._array import Array

MOST_BINNINGS = 3
MOST_BINNINGS_DEEP = 2  # which put as many voxels in a bin
SHORTEST_BINNED = (4, 16, 16)  # in depth, down and along: the bins must still hold a block
NEARBY = 2.0  # the width, in pixels, over which the typical exposure is taken
HOLE = 0.05  # the part of the usual exposure below which a place counts as a hole
WIDER, WIDER_HOLE = 3.0, 0.01  # a hole's fill: its blur's width, and its own limit, as factors
LEAST_EXPOSURE = 1e-9  # of a plane's greatest; less than this says nothing, and counts as none


@dataclass
class Level:
    """photons ~ Poisson(exposure × intensity + background), where intensity is per bin.

    The exposure is zero where nothing was seen, and so are the photons and the background.
    `typical` is the exposure of the seen pixels nearby, and `pedestal` their background over it.
    """

    fields: Fields
    photons: Array
    exposure: Array | float = 1.0
    background: Array | float = 0.0
    typical: Array | float = 1.0
    pedestal: Array | float = 0.0
    coarser: "Level | None" = None
    binnings: int = 0

    @property
    def shape(self) -> tuple[int, ...]:
        return self.photons.shape

    @property
    def plain(self) -> bool:
        return isinstance(self.exposure, float) and isinstance(self.background, float)

    def pyramid(self) -> list["Level"]:
        """This level and all the coarser ones."""
        return [self, *(self.coarser.pyramid() if self.coarser else [])]

    def unbinned(self, values: Array) -> Array:
        """Values on the coarsest level, interpolated to this one."""
        for finer in reversed(self.pyramid()[:-1]):
            values = self.fields.enlarge(values, finer.shape, mean=True)
        return values

    def from_coarser(self, estimate: Callable[["Level"], tuple[Array, Array]]) -> Array | None:
        """The intensity by `estimate` on the next level, whose maps are then freed.

        Those of the coarsest are small, and the error bars need them.
        """
        if (coarser := self.coarser) is None:
            return None
        intensity = estimate(coarser)[0]
        if coarser.coarser:
            outline = np.broadcast_to(np.float32(0), coarser.shape)
            self.coarser = Level(coarser.fields, outline, coarser=coarser.coarser)
        return intensity

    def rows(self, rows: slice) -> "Level":
        """A view of these rows of every plane."""
        maps = {k: v[:, rows] for k, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **maps)  # type: ignore[arg-type]

    def part_seen(self) -> Array | float:
        """Each pixel's exposure over the typical one."""
        if isinstance(self.exposure, float):
            return 1.0
        return self.fields.apply(_kernels.pixels.divide, self.exposure, self.typical)[0]

    def data(self, intensity: Array) -> Array:
        """The photons as an intensity, with `intensity` standing in for what was not seen."""
        if self.plain:
            return self.photons
        maps = self.photons, self.exposure, self.background, self.typical
        return self.fields.apply(_kernels.pixels.impute, intensity, *maps)[0]

    def noise(self, intensity: Array, extra_photons: float = 0.0) -> Array:
        """The variance of `data`, were every pixel seen as well as its neighbours."""
        if self.plain and not extra_photons:
            return intensity
        return self.fields.apply(
            _kernels.pixels.noise,
            intensity,
            self.typical,
            self.pedestal,
            constants=(extra_photons,),
        )[0]

    def per_exposure(
        self, amount: Array, width: float, usual: Array | float, wider: Array | None = None
    ) -> Array:
        """A blur of `amount` over that of the exposure.

        Where the exposure is far below the `usual` one, this gives way to `wider`. By default that
        is a wider blur, and far from all data the mean.
        """
        if isinstance(self.exposure, float):
            return self.fields.blur(amount, width)
        if wider is None:
            axes = None if self.fields.deep else (1, 2)
            sums = [a.sum(axes, np.float64, keepdims=True) for a in (amount, self.exposure)]
            mean = np.broadcast_to(sums[0] / (sums[1] + 1e-300), self.shape).astype(np.float32, "C")
            wider = self.per_exposure(amount, WIDER * width, WIDER_HOLE * usual, mean)
        blurred = (self.fields.blur(a, width) for a in (amount, self.exposure))
        return self.fields.apply(_kernels.pixels.fill, *blurred, wider, usual, constants=(HOLE,))[0]


def build(level: Level) -> Level:
    """Give `level` its coarser levels, and each of them its typical exposure and pedestal."""
    fields, (shape, spacing) = level.fields, next_lattice(level)
    if shape != level.shape:
        level.coarser = build(
            Level(
                Fields(fields.workers, spacing, fields.deep),
                fields.shrink(level.photons, shape),
                _shrink(fields, level.exposure, shape, mean=True),
                _shrink(fields, level.background, shape, mean=False),
                binnings=level.binnings + 1,
            )
        )
    coarser, exposure, background = level.coarser, level.exposure, level.background
    if isinstance(exposure, np.ndarray):
        squares = exposure * exposure
        if coarser:  # in logarithms, because the interpolation undershoots at a step
            wider = np.exp(fields.enlarge(np.log(coarser.typical), level.shape, mean=True))
        else:
            wider = level.per_exposure(squares, 2 * NEARBY, LEAST_EXPOSURE / HOLE)
            wider[wider == 0] = 1  # a plane of which nothing was seen
        typical = level.per_exposure(squares, NEARBY, wider, wider)
        level.typical = np.maximum(typical, exposure, out=typical)
    if isinstance(background, np.ndarray):
        around = fields.enlarge(np.asarray(coarser.pedestal), level.shape) if coarser else None
        nearby = np.maximum(level.per_exposure(background, NEARBY, level.typical, around), 0)
        level.pedestal = (background + (level.typical - exposure) * nearby) / level.typical
    return level


def _shrink(
    fields: Fields, values: Array | float, shape: tuple[int, ...], mean: bool
) -> Array | float:
    return values if isinstance(values, float) else fields.shrink(values, shape, mean=mean)


def next_lattice(level: Level) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """The next level's shape and spacing. Only the most finely sampled axes are binned."""
    deep, spacing = level.fields.deep, level.fields.spacing
    able = [k for k in range(0 if deep else 1, 3) if level.shape[k] >= SHORTEST_BINNED[k]]
    if not able or level.binnings == (MOST_BINNINGS_DEEP if deep else MOST_BINNINGS):
        return level.shape, spacing
    finest = min(spacing[k] for k in able)
    factors = [2 if k in able and spacing[k] < 1.5 * finest else 1 for k in range(3)]
    steps = [step * factor for step, factor in zip(spacing, factors, strict=True)]
    least = min(steps[k] for k in able)
    return (
        tuple(-(-n // factor) for n, factor in zip(level.shape, factors, strict=True)),
        tuple(max(step / least, 1.0) for step in steps),
    )
