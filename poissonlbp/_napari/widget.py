"""The panel: choose the layers and the detector, watch the job, and add its result."""

from typing import Any

import numpy as np
from magicgui.widgets import ComboBox, Container, Label, LineEdit, ProgressBar, PushButton
from napari.layers import Image, Labels
from napari.utils.notifications import show_error, show_warning
from qtpy.QtCore import Qt, QTimer
from qtpy.QtWidgets import QSizePolicy

from poissonlbp._methods.names import METHODS, PAPER_METHODS
from poissonlbp._napari import layers
from poissonlbp._napari.job import Job
from poissonlbp._observation.psf import gaussian_psf
from poissonlbp._result import Restoration

WATCH_EVERY = 50  # milliseconds


class RestoreWidget(Container):  # type: ignore[misc]
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__()
        self._viewer = napari_viewer
        self._job: Job | None = None
        self._source_name = ""
        self._placement: dict[str, Any] = {}
        self._add_fields()
        self._timer = QTimer(self.native, interval=WATCH_EVERY)
        self._timer.timeout.connect(self._watch)
        self.counts.changed.connect(self.axes.reset_choices)
        self.detector.changed.connect(self._show_camera)
        self.restore.changed.connect(self._start)
        self.cancel.changed.connect(self._cancel)
        self._show_camera()
        self._show_running(False)

    def _add_fields(self) -> None:
        """Each becomes an attribute by its name."""
        self.append(ComboBox(name="counts", choices=lambda _: self._layers(Image)))
        self.extend(
            [
                ComboBox(
                    name="axes",
                    label="restore as",
                    choices=self._axes_choices,
                    tooltip="The axes along which neighbours are alike",
                ),
                ComboBox(
                    name="mask",
                    choices=lambda _: [("none", None), *self._layers(Image, Labels)],
                    tooltip="Nonzero pixels are ignored and filled in",
                ),
                ComboBox(name="detector", choices=["photon counter", "camera"]),
                _text_field("gain", "gain", "estimate", "Counts per photon"),
                _text_field("offset", "offset", "", "The mean of a dark frame"),
                _text_field("read_noise", "read noise", "", "A dark frame's standard deviation"),
                ComboBox(
                    name="psf",
                    label="PSF",
                    choices=lambda _: [("none", None), *self._layers(Image)],
                    tooltip="The blur to remove, centred, on the image's pixels",
                ),
                _text_field(
                    "fwhm", "or FWHM", "pixels", "Of a Gaussian: one, or one for each axis"
                ),
                ComboBox(name="method", choices=[m for m in METHODS if m not in PAPER_METHODS]),
                PushButton(name="restore", text="Restore"),
                PushButton(name="cancel", text="Cancel"),
                ProgressBar(name="progress"),
            ]
        )
        self.status = Label()  # outside the form, to have its whole width
        self.status.native.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Minimum)
        self.status.native.setWordWrap(True)
        self.status.native.setTextFormat(Qt.TextFormat.PlainText)
        self.native.layout().addWidget(self.status.native)
        self.native.layout().addStretch()

    def _layers(self, *kinds: type) -> list[tuple[str, layers.Layer]]:
        found: list[layers.Layer] = [one for one in self._viewer.layers if isinstance(one, kinds)]
        return [(layer.name, layer) for layer in found]

    def _axes_choices(self, _: object) -> list[tuple[str, layers.Axes]]:
        return [] if self.counts.value is None else layers.axes_choices(self.counts.value)

    def _show_camera(self) -> None:
        for field in self.gain, self.offset, self.read_noise:
            field.visible = self.detector.value == "camera"

    def _show_running(self, running: bool) -> None:
        self.restore.enabled = not running
        self.cancel.enabled = self.progress.visible = running

    def _start(self) -> None:
        try:
            self._job = self._new_job()
        except ValueError as error:
            self._show_error(error)
            return
        self._source_name = self.counts.value.name
        self._placement = layers.placement(self.counts.value)
        self.native.destroyed.connect(self._job.cancel)
        self._job.start()
        self.status.value = f"Restoring {self._source_name}…"
        self._show_progress(0)
        self._show_running(True)
        self._timer.start()

    def _new_job(self) -> Job:
        self.axes.reset_choices()  # The layer may have been given other data.
        image, axes = self.counts.value, self.axes.value
        if image is None:
            raise ValueError("there is no image layer to restore; open an image first")
        counts = layers.counts(image, axes)
        arguments = {
            "method": self.method.value,
            "axes": axes,
            "spacing": layers.spacing(image, axes),
            "mask": None if self.mask.value is None else layers.mask(self.mask.value, image),
            "psf": self._psf(image, axes, counts.shape),
        }
        if self.detector.value == "camera":
            gain = _number(self.gain)
            arguments["gain"] = "auto" if gain is None else gain
            arguments |= {"offset": _number(self.offset), "read_noise": _number(self.read_noise)}
        return Job(counts, arguments)

    def _psf(self, image: layers.Layer, axes: layers.Axes, shape: tuple[int, ...]) -> Any:
        widths = _numbers(self.fwhm)
        if not widths:
            return None if self.psf.value is None else layers.psf(self.psf.value, image, axes)
        if self.psf.value is not None:
            raise ValueError("give the PSF as a layer or by its FWHM, not both")
        if len(widths) not in (1, len(axes)):
            raise ValueError(f"the FWHM needs one width, or one for each of {len(axes)} axes")
        return gaussian_psf(np.broadcast_to(widths, len(axes)).tolist(), [shape[a] for a in axes])

    def _cancel(self) -> None:
        if self._job is not None:
            self._job.cancel()
            self.cancel.enabled = False
            self.status.value = "Cancelling, after the plane or volume that is under way…"

    def _watch(self) -> None:
        job = self._job
        assert job is not None
        if job.is_alive():
            self._show_progress(job.part_done)
            return
        self._timer.stop()
        self.native.destroyed.disconnect(job.cancel)
        self._job = None
        self._show_running(False)
        if job.cancelled:
            self.status.value = "Cancelled."
            return
        if job.error is not None:
            self._show_error(job.error)
        elif job.result is not None:
            self._add_layers(job.result, job.warnings)
        for message in job.warnings:
            self.status.value += f"\n\nWarning: {message}"
            show_warning(message)

    def _show_progress(self, part: float) -> None:
        """Before the first plane is done, and after the last, the bar only says "busy"."""
        self.progress.native.setMaximum(100 if 0 < part < 1 else 0)
        self.progress.native.setValue(round(100 * part))

    def _show_error(self, error: Exception) -> None:
        explained = isinstance(error, ValueError | TypeError)
        message = str(error) if explained else f"{type(error).__name__}: {error}"
        self.status.value = f"Error: {message}"
        show_error(message)

    def _add_layers(self, result: Restoration, warnings: list[str]) -> None:
        detector = {name: getattr(result, name) for name in ("gain", "offset", "read_noise")}
        record = {"method": result.method, **detector, "warnings": warnings}
        for name, values in ("error", result.std), ("intensity", result.intensity):
            self._viewer.add_image(
                values,
                name=f"{self._source_name} {name}",
                rgb=False,
                visible=name == "intensity",
                metadata={"poissonlbp": record},
                **self._placement,
            )
        self.status.value = f"Restored {self._source_name} by {result.method!r}."
        if tuple(detector.values()) != (1, 0, 0):
            described = "\nGain {gain:.4g}, offset {offset:.4g}, read noise {read_noise:.4g}."
            self.status.value += described.format(**detector)


def _text_field(name: str, label: str, if_empty: str, tooltip: str) -> Any:
    field = LineEdit(name=name, label=label, tooltip=tooltip)
    field.native.setPlaceholderText(if_empty)
    return field


def _numbers(field: Any) -> list[float]:
    """Spaces part them. A comma is refused: it may be meant as a decimal mark."""
    try:
        numbers = [float(word) for word in field.value.split()]
        if np.isfinite(numbers).all():
            return numbers
    except ValueError:
        pass
    raise ValueError(f"{field.value!r} is no number; write it as 2.5, and part several by spaces")


def _number(field: Any) -> float | None:
    numbers = _numbers(field)
    if len(numbers) > 1:
        raise ValueError(f"the {field.label} must be one number, not {field.value!r}")
    return numbers[0] if numbers else None
