"""Solve for the scene λ whose blur Hλ is the restored image u, to within u's error σ.

These are Richardson–Lucy steps with Nesterov's momentum on log λ, under the penalty of
`roughness.py`. They go on until the scene comes to rest, which a dim one does in a dozen steps.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from poissonlbp._array import Array
from poissonlbp._deconvolution import roughness
from poissonlbp._deconvolution import steps_kernels as kernels
from poissonlbp._deconvolution.canvas import Canvas, canvas_for
from poissonlbp._methods.shared.filters import Filters

MOST_STEPS = 48  # more would sharpen bright stacks further, but break up bright, small spots
MOST_MOMENTUM = 0.92
# Errors a step. A place comes to rest once nothing nearby moves half as fast, whatever goes on
# elsewhere, so that tiles agree.
TOLERANCE, NEARBY = 0.1, 12
CHECK_EVERY = 4  # steps
ERROR_SIGMA = 3.0  # pixels over which σ is smoothed
# The misfit goes back through the PSF to this power, which is narrower and so converges sooner.
POWERS = 1.1, 1.0
UNSEEN = 0.01  # a pixel of whose light this part is observed takes half a step
FLOAT32_CONTRAST = 1e5  # of u to σ: beyond this, the transforms' rounding would show
FLOOR = 0.5  # of σ: light that is fainter than this is fitted less closely


class View(NamedTuple):
    """One restored image of the scene, as fields whose values are about 1 or less."""

    restored: Array
    std: Array
    weight: Array | float  # at most 1 in all the views together, and 0 where not observed
    psf: Array


class Scene(NamedTuple):
    intensity: Array
    uncertainty: Array  # σ / u, of all the views together
    blurred: list[Array]  # Hλ for each view, with the light from beyond the borders


class _Fit(NamedTuple):
    """What the steps need of a view."""

    restored: Array
    floor: Array
    weight: Array | float
    forward: object  # transfers, in the canvas's own form
    backward: object


def solve(views: Sequence[View], filters: Filters, advance: Callable[[float], object]) -> Scene:
    """`advance` is called after each step, with the part of the work that it has done."""
    workers, shape = filters.workers, views[0].restored.shape
    contrast = max(v.restored.max() / np.median(v.std[::2, ::4, ::4]) for v in views)
    dtype = np.float64 if contrast > FLOAT32_CONTRAST else np.float32
    canvas = canvas_for(shape, [view.psf for view in views], dtype, workers)
    fits = [_fit(view, canvas, filters) for view in views]
    intensity, uncertainty = _start(fits, filters)
    intensity, uncertainty = canvas.continued(intensity), canvas.mirrored(uncertainty)
    step_size = _spread(canvas, fits, lambda fit: np.ones(shape, np.float32))
    step_size = (1 + UNSEEN) / (np.maximum(step_size, 0, out=step_size) + np.float32(UNSEEN))
    ahead, active = intensity.copy(), np.ones_like(intensity)

    def misfit(fit: _Fit) -> Array:
        blurred = canvas.blurred(ahead, fit.forward)
        return kernels.misfit(
            workers, restored=fit.restored, blurred=blurred, floor=fit.floor, out=blurred
        )

    for step in range(1, MOST_STEPS + 1):
        change = _spread(canvas, fits, misfit)
        change *= step_size
        roughness.smooth(change, ahead, uncertainty, filters.spacing, workers)
        kernels.advance(
            workers,
            intensity=intensity,
            ahead=ahead,
            change=change,
            active=active,
            least=1e-12,
            momentum=min(step / (step + 3), MOST_MOMENTUM),
            out_intensity=intensity,
            out_ahead=ahead,
        )
        del change
        advance(1 / MOST_STEPS)
        if step % CHECK_EVERY == 0:
            inside = intensity[canvas.inside], ahead[canvas.inside], uncertainty[canvas.inside]
            np.minimum(active, canvas.mirrored(_activity(*inside, filters)), out=active)
            if not active.any():
                advance(1 - step / MOST_STEPS)
                break
    blurred = [np.maximum(canvas.blurred(intensity, fit.forward), 0) for fit in fits]
    return Scene(intensity[canvas.inside], uncertainty[canvas.inside], blurred)


def _fit(view: View, canvas: Canvas, filters: Filters) -> _Fit:
    floor = FLOOR * filters.blur(view.std, ERROR_SIGMA) + np.float32(1e-12)
    backward = canvas.adjoint_transfer(_back_projector(view.psf))
    return _Fit(view.restored, floor, view.weight, canvas.transfer(view.psf), backward)


def _start(fits: Sequence[_Fit], filters: Filters) -> tuple[Array, Array]:
    """The mean of the views by their precision, and its relative error."""
    if len(fits) == 1:
        mean, floor = fits[0].restored, fits[0].floor
    else:
        precisions = [fit.floor.astype(np.float64) ** -2 for fit in fits]
        total = np.sum(precisions, axis=0)
        parts = [p / total * fit.restored for p, fit in zip(precisions, fits, strict=True)]
        mean, floor = np.sum(parts, axis=0).astype(np.float32), (total**-0.5).astype(np.float32)
    uncertainty = floor / (FLOOR * filters.blur(mean, ERROR_SIGMA) + floor)
    return np.maximum(mean, 0.01 * np.minimum(floor, 1)), np.maximum(uncertainty, 1e-6)


def _spread(canvas: Canvas, fits: Sequence[_Fit], values: Callable[[_Fit], Array]) -> Array:
    """The sum of each view's weighted `values`, sent back to the scene."""
    total = None
    for fit in fits:
        weighted = values(fit)
        if not isinstance(fit.weight, float) or fit.weight != 1:
            weighted *= fit.weight
        part = canvas.spread(weighted, fit.backward)
        total = part if total is None else np.add(total, part, out=total)
    assert total is not None
    return total


def _activity(intensity: Array, ahead: Array, uncertainty: Array, filters: Filters) -> Array:
    """From 0 at rest to 1, by the speed of the fastest neighbourhood nearby."""
    squares = (ahead - intensity) / uncertainty
    squares /= filters.blur(intensity, ERROR_SIGMA)
    squares = filters.blur(np.square(squares, out=squares), ERROR_SIGMA)
    radii = [
        round(NEARBY / step) * (n > 1) for step, n in zip(filters.spacing, ahead.shape, strict=True)
    ]
    speed = np.sqrt(filters.dilate(squares, radii), out=squares)
    return np.asarray(np.clip(speed * (2 / TOLERANCE) - 1, 0, 1, out=speed))


def _back_projector(psf: Array) -> Array:
    """The highest of the PSF's `POWERS` with which no ripple grows to twice its size.

    A power of a lopsided or hollow PSF sends some ripples back with the wrong phase.
    """
    shape = [fft.next_fast_len(n + n // 2) for n in psf.shape]
    transfer = fft.rfftn(psf.astype(np.float32), shape)
    for power in POWERS:
        back = psf**power / np.sum(psf**power)
        kept = 1 - transfer * fft.rfftn(back.astype(np.float32), shape).conj()
        # A ripple is multiplied at each step by a root z of z² = kept × ((1 + m) z − m).
        half = kept * (1 + MOST_MOMENTUM) / 2
        root = np.sqrt(half**2 - MOST_MOMENTUM * kept)
        if max(abs(half + root).max(), abs(half - root).max()) < 2 ** (1 / MOST_STEPS):
            break
    return np.asarray(back)
