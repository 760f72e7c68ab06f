"""Shrinkage in overlapping cosine blocks: set the kernels up, and run them in turn."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from lbpcore import _kernels
from lbpcore._buffers import Array, rows, zeros

KAISER_BETA = 3.0  # of the window that blends blocks
GROUP = 8  # blocks, at most
SITES_PER_SIDE = 4  # blocks start at every quarter of their side


class Matches(NamedTuple):
    nearest: Array  # for each reference block, indices into `offsets`
    offsets: Array  # in sites


class Groups(NamedTuple):
    """Which blocks are filtered together: those that match, or else so many planes of one."""

    matches: Matches | None
    planes: int
    stride: int  # sites from one group to the next


class Blend(NamedTuple):
    """Several estimates, each weighted by the inverse of its posterior variance."""

    total: Array
    norm: Array  # the sum of the weights
    size: int


@cache
def cosine_matrix(n: int) -> Array:
    matrix = math.sqrt(2 / n) * np.cos(np.pi * np.outer(np.arange(n), np.arange(n) + 0.5) / n)
    matrix[0] /= math.sqrt(2)
    aligned = rows(1, n * n)[0, : n * n].reshape(n, n)
    aligned[...] = matrix
    return aligned


@cache
def window(n: int) -> Array:
    return np.kaiser(n, KAISER_BETA).astype(np.float32)


@cache
def _offsets(reach: int) -> Array:
    """All within a square but (0, 0), the nearest first."""
    square = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1).T
    return square[np.argsort((square**2).sum(axis=1), kind="stable")[1:]].astype(np.int32)


def match(image: Array, reach: int, workers: int) -> Matches:
    """Match the 8×8 blocks of each plane with those up to `reach` sites away.

    Matches found on an image binned by two serve for its blocks of 16.
    """
    depth, height, width = image.shape
    nearest = np.empty((depth, height // 4 - 1, width // 4 - 1, GROUP - 1), np.uint8)
    _kernels.matching.match(workers, image, _offsets(reach), nearest)
    return Matches(nearest, _offsets(reach))


def shrink(
    data: Array,
    noise: Array,
    side: int,
    strength: float,
    workers: int,
    groups: Groups,
    guide: Array | None = None,
    blend: Blend | None = None,
) -> Blend:
    """Filter `data`, whose pixels have the variance `noise`; see ``blocks.shrink``.

    The estimate joins those of `blend`, which is used up.
    """
    matches, planes, stride = groups
    sites = (
        data.shape[0],
        *(math.ceil((n - side) / (side // SITES_PER_SIDE)) + 1 for n in data.shape[1:]),
    )
    variance = np.empty(sites, np.float32)
    _kernels.overlap.block_means(workers, noise, side, variance)

    total = zeros(data.shape, np.float32, workers)
    at_sites = zeros((2, *sites), np.float32, workers)
    _kernels.blocks.shrink(
        workers,
        data,
        guide,
        variance,
        matches.nearest if matches else None,
        matches.offsets if matches else None,
        cosine_matrix(side),
        cosine_matrix(planes),
        window(side),
        window(planes),
        stride,
        max(planes // SITES_PER_SIDE, 1),
        strength,
        total,
        *at_sites,
    )
    norm = blend.norm if blend else np.empty(data.shape, np.float32)
    earlier = blend.total if blend else None
    _kernels.overlap.blend(workers, at_sites, window(side), earlier, total, norm)
    return Blend(total, norm, 1 + (blend.size if blend else 0))
