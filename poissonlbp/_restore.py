"""The public calls: check the observation, choose the method, and wrap the result."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from lbpcore._api import thread_count
from poissonlbp._array import Array
from poissonlbp._methods.names import PAPER_METHODS, Method, resolve
from poissonlbp._methods.planes import restore_planes
from poissonlbp._methods.solve import NEWTON_STEPS
from poissonlbp._observation import calibration
from poissonlbp._observation.arguments import Observation, observe
from poissonlbp._result import Restoration
from poissonlbp._warnings import DataWarning, warn


def restore(
    counts: ArrayLike,
    *,
    method: Method = "auto",
    axes: Sequence[int] = (-2, -1),
    spacing: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    background: ArrayLike | None = None,
    gain: ArrayLike | Literal["auto"] | None = None,
    offset: ArrayLike | None = None,
    read_noise: ArrayLike | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Restoration:
    """Restore an image, a stack or a volume of photon counts, with error bars.

    The model is photons ~ Poisson(exposure × intensity + background), and
    counts = gain × photons + offset + Normal(0, read_noise).

    Parameters
    ----------
    counts : array_like
        Real numbers, in at least two dimensions. Never modified or rescaled.
    method : {"auto", "learned", "sparse", "adaptive", "lbp", "exact"}
        ``"auto"`` is ``"learned"`` for two coupled axes and ``"sparse"`` for three.
        ``"learned"`` ends with a small network that was trained on generated scenes.
        ``"sparse"`` has no learned part, and ``"adaptive"`` is its quicker first stage. The last
        two are Shouno's method, by belief propagation and by a dense inverse; they take plain
        counts only.
    axes : two or three ints
        The axes along which neighbours are alike. Along the others, planes are restored separately.
    spacing : sequence of float, optional
        The pixel size along each of `axes`. Only the ratios matter.
    mask : array_like, optional
        Nonzero where a pixel is to be ignored and filled in. NaN, and the masked entries of a
        masked array, are ignored too.
    exposure : array_like, optional
        In any unit; zero means unobserved. It, and each other map, broadcasts against `counts`.
    background : array_like, optional
        Expected photons per pixel that are not part of the intensity.
    gain : array_like or "auto", optional
        Counts per photon. ``"auto"`` estimates it from the image, and also the offset or, if that
        is given, the read noise; the result reports them.
    offset, read_noise : array_like, optional
        The mean and the standard deviation of `counts` in the dark, in its own units.
    workers : int, optional
        Threads; by default the cores that this process may use. The result does not depend on it.
    progress : bool
        Show a progress bar, which advances plane by plane, on standard error.

    Returns
    -------
    Restoration

    Warns
    -----
    DataWarning
        If the noise is plainly not Poisson and no gain is given, or gap flags were masked.

    Examples
    --------
    >>> truth = np.tile(np.linspace(0.5, 4, 96), (96, 1))
    >>> counts = np.random.default_rng(0).poisson(truth)
    >>> result = restore(counts)
    >>> bool(np.std(result.intensity - truth) < np.std(counts - truth) / 10)
    True
    >>> low, high = result.interval(0.95)
    """
    maps: dict[str, Any] = {"mask": mask, "exposure": exposure, "background": background}
    detector: dict[str, Any] = {"gain": gain, "offset": offset, "read_noise": read_noise}
    observation = checked_observation(
        counts, method, axes=axes, spacing=spacing, **maps, **detector
    )
    return restore_observation(observation, method, workers, progress)


def denoise(
    counts: ArrayLike,
    *,
    method: Method = "auto",
    axes: Sequence[int] = (-2, -1),
    spacing: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    background: ArrayLike | None = None,
    gain: ArrayLike | Literal["auto"] | None = None,
    offset: ArrayLike | None = None,
    read_noise: ArrayLike | None = None,
    workers: int | None = None,
    progress: bool = False,
) -> Array:
    """The intensity alone: ``restore(...).intensity``, without the work for the error bars.

    Examples
    --------
    >>> denoise(np.random.default_rng(0).poisson(3, (3, 40, 50))).shape
    (3, 40, 50)
    """
    maps: dict[str, Any] = {"mask": mask, "exposure": exposure, "background": background}
    detector: dict[str, Any] = {"gain": gain, "offset": offset, "read_noise": read_noise}
    observation = checked_observation(
        counts, method, axes=axes, spacing=spacing, **maps, **detector
    )
    if method in PAPER_METHODS:  # whose error bars cost next to nothing
        return restore_observation(observation, method, workers, progress).intensity
    method, threads = resolve(method, len(observation.axes)), thread_count(workers)
    with _progress_bar(progress, observation.counts.size) as advance:
        return restore_planes(observation, method, False, threads, advance).intensity


def checked_observation(
    counts: ArrayLike, method: str, allow_empty: bool = True, **arguments: Any
) -> Observation:
    """Check the arguments. Then estimate the detector, or test that the noise is Poisson."""
    observation = observe(counts, **arguments)
    method = resolve(method, len(observation.axes))
    if observation.ignored is not None and observation.ignored.all():
        problem = "every pixel is NaN, masked or unexposed, so nothing can be restored"
        if not allow_empty:
            raise ValueError(problem)
        warn(f"{problem}; note that nonzero in mask means ignored", DataWarning)
    if isinstance(arguments["gain"], str):
        if method in PAPER_METHODS:
            raise ValueError(f"method={method!r} cannot honour gain; use method='auto'")
        return calibration.estimate_detector(observation)
    if not observation.has_detector:
        calibration.doubt_poisson(observation)
    return observation


def restore_observation(
    observation: Observation, method: Method, workers: int | None, progress: bool
) -> Restoration:
    method, threads = resolve(method, len(observation.axes)), thread_count(workers)
    with _progress_bar(progress, observation.counts.size) as advance:
        if method in ("lbp", "exact"):
            from poissonlbp._methods.paper import planes  # it loads much of SciPy

            return planes.restore_planes(observation, method, threads, advance)
        intensity, std = restore_planes(observation, method, True, threads, advance)
    assert std is not None
    return Restoration(
        intensity,
        std,
        method,
        converged=True,
        n_iter=NEWTON_STEPS[method],
        gain=_finite_copy(observation.gain, 1.0),
        offset=_finite_copy(observation.offset, 0.0),
        read_noise=_finite_copy(observation.read_noise, 0.0),
        _exposure=_finite_copy(observation.exposure, 1.0),
        _background=_finite_copy(observation.background, 0.0),
    )


def _finite_copy(values: Array | None, default: float) -> Any:
    """The result's own copy of a map, with no value that is not finite."""
    if values is None:
        return default
    finite = np.where(np.isfinite(values), values, np.float32(default))
    return float(finite.item()) if finite.size == 1 else finite


@contextmanager
def _progress_bar(wanted: bool, pixels: int) -> Iterator[Callable[[int], object]]:
    if not wanted:
        yield lambda _: None
        return
    from tqdm import tqdm

    with tqdm(total=pixels, unit="px", unit_scale=True, desc="restoring") as bar:
        yield bar.update
