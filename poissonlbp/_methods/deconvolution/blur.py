"""Convolution with a PSF, by Fourier transforms, with mirrored borders."""

import math
from typing import Any

import numpy as np
from scipy import fft

from poissonlbp._array import Array

MIN_MARGIN, FULL_MARGIN = 8, 48  # pixels; beyond the latter, only half a PSF's radius is added
WIENER_FLOOR = 0.07  # the squared transfer below which `wiener` stops making up for the PSF


class Blur:
    """For arrays of one `shape`. `dtype` is that of the arithmetic; results are float32."""

    def __init__(self, psf: Array, shape: tuple[int, ...], dtype: Any, workers: int) -> None:
        cuts = [max(n // 2 - length, 0) for n, length in zip(psf.shape, shape, strict=True)]
        psf = psf[tuple(slice(cut, n - cut) for cut, n in zip(cuts, psf.shape, strict=True))]
        radii = [n // 2 for n in psf.shape]
        margins = [max(min(r + MIN_MARGIN, FULL_MARGIN), (r + 1) // 2) if r else 0 for r in radii]
        self._padded = [
            fft.next_fast_len(max(n + 2 * margin, side), real=True)
            for n, margin, side in zip(shape, margins, psf.shape, strict=True)
        ]
        extra = [padded - n for padded, n in zip(self._padded, shape, strict=True)]
        self._pads = [(n // 2, n - n // 2) for n in extra]
        self._inside = tuple(slice(e // 2, e // 2 + n) for e, n in zip(extra, shape, strict=True))
        self._dtype, self._workers = dtype, workers

        kernel = np.zeros(self._padded, dtype)
        kernel[np.ix_(*(np.arange(-r, r + 1) for r in radii))] = psf / psf.sum()
        self._transfer = fft.rfftn(kernel, workers=workers)
        self._adjoint = self._transfer.conj()
        power = np.square(abs(self._transfer))
        self._wiener = self._adjoint * ((1 + WIENER_FLOOR) / (power + WIENER_FLOOR))

    def __call__(self, values: Array) -> Array:
        return self._filter(values, self._transfer)

    def adjoint(self, values: Array) -> Array:
        """Convolve with the mirrored PSF."""
        return self._filter(values, self._adjoint)

    def wiener(self, values: Array) -> Array:
        """The adjoint with fine detail amplified, so that this converges in few steps."""
        return self._filter(values, self._wiener)

    def _filter(self, values: Array, transfer: Array) -> Array:
        padded = np.pad(values.astype(self._dtype, copy=False), self._pads, "symmetric")
        spectrum = fft.rfftn(padded, workers=self._workers)
        spectrum *= transfer
        result = fft.irfftn(spectrum, self._padded, overwrite_x=True, workers=self._workers)
        return np.asarray(result[self._inside], np.float32)


def widths(psf: Array) -> list[float]:
    """Along each axis, the σ in pixels of a Gaussian that averages as many pixels."""
    profiles = (np.moveaxis(psf, k, 0).reshape(n, -1).sum(axis=1) for k, n in enumerate(psf.shape))
    return [1 / (2 * math.sqrt(math.pi) * float(profile @ profile)) for profile in profiles]
