"""The public calls: check the observation, choose the method, and wrap the result."""

import inspect
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from lbpcore._api import thread_count
from poissonlbp._array import Array
from poissonlbp._methods import pipeline
from poissonlbp._methods.names import PAPER_METHODS, Method, resolve
from poissonlbp._methods.solve import NEWTON_STEPS
from poissonlbp._observation import calibration, diagnosis, faults
from poissonlbp._observation.arguments import observe
from poissonlbp._observation.labels import labels_of, without_labels
from poissonlbp._observation.observation import Observation
from poissonlbp._observation.units import without_units
from poissonlbp._result import Restoration
from poissonlbp._warnings import DataWarning, warn

Advance = Callable[[int], object]  # is called with each number of pixels that is done


def restore(
    counts: ArrayLike,
    *,
    method: Method = "auto",
    axes: Sequence[int | str] = (-2, -1),
    spacing: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    background: ArrayLike | None = None,
    gain: ArrayLike | Literal["auto"] | None = None,
    offset: ArrayLike | None = None,
    read_noise: ArrayLike | None = None,
    saturation: ArrayLike | None = None,
    hot_pixels: bool = False,
    psf: ArrayLike | None = None,
    channel_axis: int | str | None = None,
    joint: bool = False,
    blank_unobserved: bool = False,
    workers: int | None = None,
    progress: bool = False,
) -> Restoration:
    """Restore an image, a stack or a volume of photon counts, with error bars.

    The model is photons ~ Poisson(psf ∗ (exposure × intensity) + background), and
    counts = gain × photons + offset + Normal(0, read_noise).

    Parameters
    ----------
    counts : array_like
        Real numbers, in at least two dimensions. Never modified or rescaled. It and the maps may
        be labelled arrays, which are aligned by name, or Astropy quantities.
    method : {"auto", "learned", "sparse", "adaptive", "lbp", "exact"}
        ``"auto"`` is ``"learned"`` for two coupled axes and ``"sparse"`` for three.
        ``"learned"`` ends with a small network that was trained on generated scenes.
        ``"sparse"`` has no learned part, and ``"adaptive"`` is its quicker first stage. The last
        two are Shouno's method, by belief propagation and by a dense inverse; they take plain
        counts only.
    axes : two or three ints or names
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
    saturation : array_like, optional
        Counts from here up are lower bounds. By default it is found from a pile-up at the greatest
        value, with a warning; ``inf`` means none.
    hot_pixels : bool
        Find lone pixels far above their neighbours, and fill them in. Leave it off where a true
        source can be one pixel wide.
    psf : array_like, optional
        The point spread function to remove: an array over the coupled axes, on the image's pixels,
        with its centre at ``shape // 2``. It need not be normalised.
    channel_axis : int or name, optional
        An axis of colours or energies. It is never smoothed along, and under ``gain="auto"`` each
        channel gets its own detector.
    joint : bool
        Let the channels share their structure, so that ratios and spectra hold.
    blank_unobserved : bool
        Give NaN more than 8 pixels from any observed one, in place of a guess.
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
        If the result disagrees with the data, naming the likely cause; or if pixels were masked or
        found saturated without being asked for.

    Examples
    --------
    >>> truth = np.tile(np.linspace(0.5, 4, 96), (96, 1))
    >>> counts = np.random.default_rng(0).poisson(truth)
    >>> result = restore(counts)
    >>> bool(np.std(result.intensity - truth) < np.std(counts - truth) / 10)
    True
    >>> low, high = result.interval(0.95)
    """
    return _restore(with_std=True, **locals())


def denoise(
    counts: ArrayLike,
    *,
    method: Method = "auto",
    axes: Sequence[int | str] = (-2, -1),
    spacing: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    exposure: ArrayLike | None = None,
    background: ArrayLike | None = None,
    gain: ArrayLike | Literal["auto"] | None = None,
    offset: ArrayLike | None = None,
    read_noise: ArrayLike | None = None,
    saturation: ArrayLike | None = None,
    hot_pixels: bool = False,
    psf: ArrayLike | None = None,
    channel_axis: int | str | None = None,
    joint: bool = False,
    blank_unobserved: bool = False,
    workers: int | None = None,
    progress: bool = False,
) -> Array:
    """The intensity alone: ``restore(...).intensity``, without the work for the error bars.

    Examples
    --------
    >>> denoise(np.random.default_rng(0).poisson(3, (3, 40, 50))).shape
    (3, 40, 50)
    """
    return _restore(with_std=False, **locals()).intensity


def _restore(
    with_std: bool, method: Method, workers: int | None, progress: bool, **arguments: Any
) -> Restoration:
    observation = checked_observation(method=method, **plain_arguments(arguments))
    result = restore_observation(observation, method, workers, progress, with_std)
    return replace(result, _labels=labels_of(arguments["counts"]))


def plain_arguments(arguments: dict[str, Any]) -> dict[str, Any]:
    """The arguments that describe the observation, without labels or units."""
    return without_units(without_labels(arguments))


def bound_arguments(counts: Any, given: dict[str, Any], **more: Any) -> dict[str, Any]:
    """All the arguments of `restore`, and `more` maps, without labels or units."""
    bound = inspect.signature(restore).bind(counts, **given)
    bound.apply_defaults()
    return plain_arguments(bound.arguments | more)


def checked_observation(
    counts: ArrayLike,
    method: str,
    allow_empty: bool = True,
    fit_detector: calibration.Fit = calibration.fit,
    **arguments: Any,
) -> Observation:
    """Check the arguments, estimate the detector if that is asked for, and look for its faults."""
    observation = observe(counts, **arguments)
    method = resolve(method, len(observation.axes))  # type: ignore[arg-type]
    if observation.ignored is not None and observation.ignored.all():
        problem = "every pixel is NaN, masked or unexposed, so nothing can be restored"
        if not allow_empty:
            raise ValueError(problem)
        warn(f"{problem}; note that nonzero in mask means ignored", DataWarning)
    else:
        faults.check_hidden_photons(observation, arguments.get("mask"))
    if not isinstance(arguments.get("gain"), str):
        return faults.with_faults_found(observation, may_mask=method not in PAPER_METHODS)
    if method in PAPER_METHODS:
        raise ValueError(f"method={method!r} cannot honour gain; use method='auto'")
    return faults.calibrated(observation, fit_detector)


def restore_observation(
    observation: Observation,
    method: Method,
    workers: int | None,
    progress: bool | Advance,
    with_std: bool = True,
) -> Restoration:
    """Without `with_std`, only the result's intensity may be used."""
    method, threads = resolve(method, len(observation.axes)), thread_count(workers)
    with _progress_bar(progress, observation.counts.size) as advance:
        if method in ("lbp", "exact"):
            from poissonlbp._methods.paper import planes  # it loads much of SciPy

            result = planes.restore_planes(observation, method, threads, advance)
            diagnosis.check_result(observation, observation.counts, signal=None)
            return result
        intensity, std, blurred = pipeline.run(observation, method, with_std, threads, advance)
    if std is None:
        return Restoration(intensity, intensity, method, True, NEWTON_STEPS[method])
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
        _blurred=blurred,
    )


def _finite_copy(values: Array | None, default: float) -> Any:
    """The result's own copy of a map, with no value that is not finite."""
    if values is None:
        return default
    finite = values.astype(np.result_type(values, np.float32))
    finite[~np.isfinite(finite)] = default
    return float(finite.item()) if finite.size == 1 else finite


@contextmanager
def _progress_bar(progress: bool | Advance, pixels: int) -> Iterator[Advance]:
    if callable(progress) or not progress:
        yield progress or (lambda _: None)
        return
    from tqdm import tqdm

    with tqdm(total=pixels, unit="px", unit_scale=True, desc="restoring") as bar:
        yield bar.update
