"""The package's warning classes."""

import inspect
import warnings


class PoissonLBPWarning(UserWarning):
    """Base of every warning that this package gives."""


class ConvergenceWarning(PoissonLBPWarning):
    """An iteration stopped before it reached its tolerance."""


class DataWarning(PoissonLBPWarning):
    """The data may not be what the model assumes, or lost something on the way."""


def warn(message: str, category: type[PoissonLBPWarning]) -> None:
    """Warn, pointing at the caller's line outside this package."""
    frame, level = inspect.currentframe(), 1
    inside = ("poissonlbp.", "contextlib")  # which stands between a `with` and its manager
    while frame is not None and frame.f_globals.get("__name__", "").startswith(inside):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
