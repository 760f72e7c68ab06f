"""Keep a library's own messages from the user, who gets one line instead."""

import logging
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class _Errors(logging.Handler):
    def __init__(self) -> None:
        super().__init__(logging.ERROR)
        self.messages: list[str] = []
        self._thread = threading.get_ident()

    def emit(self, record: logging.LogRecord) -> None:
        if record.thread == self._thread:
            self.messages.append(record.getMessage())


@contextmanager
def quiet(library: str) -> Iterator[list[str]]:
    """Hide a library's warnings and log. Yield a list, which gathers the errors that it logs."""
    logger, errors = logging.getLogger(library), _Errors()
    logger.addHandler(errors)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=library)
            yield errors.messages
    finally:
        logger.removeHandler(errors)
