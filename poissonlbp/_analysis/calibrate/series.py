"""Each pixel's mean and variance over a series of frames, which is read in pieces."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from poissonlbp import _checks
from poissonlbp._array import Array
from poissonlbp._warnings import DataWarning, warn

PIXELS_PER_PIECE = 2**22
OUTLIER = 8.0  # read noises
UNSTEADY = 0.25  # of the pixels' variance in the dark, for that of the frames' levels
LEVEL_SAMPLE = 4000  # pixels of a dark
LEAST_ROW = 32  # pixels, for a row's own mean to stand for the lamp


class Moments(NamedTuple):
    n_frames: int
    mean: Array
    variance: Array
    piled: tuple[float, float]  # the part of all values that are the least, and the greatest


def checked(name: str, frames: Any, least: int) -> Any:
    """Anything that can be sliced stays where it is, in memory or on disk."""
    if not hasattr(frames, "shape"):
        frames = _checks.real_array(name, frames)
    if len(frames.shape) != 3 or not math.prod(frames.shape[1:]):
        raise ValueError(
            f"{name} must be a series, with the axes (frames, rows, columns), but the shape is "
            f"{tuple(frames.shape)}"
        )
    if frames.shape[0] < least:
        raise ValueError(
            f"{name} has too few frames to measure the noise: {frames.shape[0]}, and at least "
            f"{least} are needed. A hundred or more give good maps"
        )
    return frames


def of_darks(frames: Any) -> Moments:
    """A pixel's greatest or least value is left out if it is an outlier, as a cosmic ray is."""
    first = next(pieces(frames[:1]))[0]  # it is subtracted, so that the sums lose no digits
    total, squares, greatest, least = (0.0 * first for _ in range(4))
    ends, levels = _Ends(), []
    for piece in pieces(frames):
        ends.add(piece)
        piece -= first
        total += piece.sum(axis=0)
        squares += np.einsum("tyx,tyx->yx", piece, piece)
        np.maximum(greatest, piece.max(axis=0), out=greatest)
        np.minimum(least, piece.min(axis=0), out=least)
        levels += _levels(piece).tolist()
    n = np.full(first.shape, frames.shape[0])
    for extreme in greatest, least:
        mean, variance = _moments(n - 1, total - extreme, squares - extreme**2)
        usual = np.median(np.nan_to_num(variance))
        odd = (extreme - mean) ** 2 > OUTLIER**2 * np.maximum(variance, usual)
        n, total, squares = n - odd, total - odd * extreme, squares - odd * extreme**2
    mean, variance = _moments(n, total, squares)
    _check_steady(np.array(levels), float(np.median(np.nan_to_num(variance))))
    return Moments(frames.shape[0], first + mean, variance, ends.parts())


def _levels(piece: Array) -> Array:
    """The mean of each frame, without its highest and lowest tenth."""
    values = piece.reshape(len(piece), -1)
    values = np.sort(np.nan_to_num(values[:, :: 1 + values.shape[1] // LEVEL_SAMPLE]))
    tenth = values.shape[1] // 10
    return np.asarray(values[:, tenth : values.shape[1] - tenth].mean(axis=1))


def _moments(n: Array, total: Array, squares: Array) -> tuple[Array, Array]:
    return total / n, (squares - total**2 / n) / (n - 1)


def _check_steady(levels: Array, variance: float) -> None:
    if levels.var() > UNSTEADY * variance > 0:
        change = levels - np.median(levels)
        frame = int(abs(change).argmax())
        text = (
            f"the darks' level changes from frame to frame, by {change[frame]:+.3g} in frame "
            f"{frame}; leave out blank or lit frames, and let the camera settle"
        )
        warn(text, DataWarning)


def of_flats(frames: Any, offset: Array) -> Moments:
    """Above the offset. The variance is about each frame's own light, since lamps flicker.

    The light is taken row by row, as a rolling shutter sees it.
    """
    total, squares, products, lamp_squares = (np.zeros(offset.shape) for _ in range(4))
    axes, ends = (2,) if offset.shape[1] >= LEAST_ROW else (1, 2), _Ends()
    for piece in pieces(frames):
        ends.add(piece)
        piece -= offset
        lamp = np.nan_to_num(piece).mean(axes, keepdims=True)
        total += piece.sum(axis=0)
        squares += np.einsum("tyx,tyx->yx", piece, piece)
        products += np.sum(lamp * piece, axis=0)
        lamp_squares += np.sum(lamp * lamp, axis=0)
    n, averaged = frames.shape[0], math.prod(frames.shape[axis] for axis in axes)
    variance = (squares - products**2 / (lamp_squares + 1e-300)) / (n - 1)
    # The lamp's estimate has taken a part of the noise with it.
    return Moments(n, total / n, variance * averaged / max(averaged - 1, 1), ends.parts())


def pieces(frames: Any) -> Iterator[Array]:
    """Copies, with NaN for what is masked or infinite."""
    step = max(PIXELS_PER_PIECE // math.prod(frames.shape[1:]), 1)
    for start in range(0, frames.shape[0], step):
        piece = frames[start : start + step]
        piece = piece.compute() if hasattr(piece, "compute") else piece
        values = _checks.real_array("the frames", piece).astype(np.float64)
        values[np.ma.getmaskarray(piece) | np.isinf(values)] = np.nan
        yield values


class _Ends:
    """Counts the values at either end of the range."""

    def __init__(self) -> None:
        self._ends, self._numbers, self._size = [-math.inf] * 2, [0, 0], 0

    def add(self, piece: Array) -> None:
        self._size += piece.size
        for k, (sign, extreme) in enumerate([(-1, np.fmin), (1, np.fmax)]):
            end = sign * extreme.reduce(piece, axis=None)
            if end > self._ends[k]:
                self._ends[k], self._numbers[k] = end, 0
            self._numbers[k] += int(np.count_nonzero(piece == sign * self._ends[k]))

    def parts(self) -> tuple[float, float]:
        return self._numbers[0] / self._size, self._numbers[1] / self._size
