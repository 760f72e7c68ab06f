"""The package's warning classes."""

import inspect
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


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


Reporter = Callable[[str, str], None]  # takes the kind of a warning, and its message
_reporter: ContextVar[Reporter | None] = ContextVar("reporter", default=None)


def warn_of_data(kind: str, message: str) -> None:
    """Give a `DataWarning` that may arise again in every tile of an image."""
    if reporter := _reporter.get():
        reporter(kind, message)
    else:
        warn(message, DataWarning)


@contextmanager
def data_warnings_sent_to(reporter: Reporter) -> Iterator[None]:
    """Within the block, and on this thread alone, `warn_of_data` only calls `reporter`."""
    token = _reporter.set(reporter)
    try:
        yield
    finally:
        _reporter.reset(token)
