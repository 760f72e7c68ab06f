"""The one error that files cause, and the one-line messages of this package."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .. import _warnings

DAMAGED = "is truncated or damaged ({}); copy or export it again"


class FileError(ValueError):
    """A file cannot be read or written. The message is one line: file, cause and remedy."""


def damaged(detail: str) -> FileError:
    """Return the error for a file that breaks the rules of its format."""
    return FileError(DAMAGED.format(detail))


def one_line(text: str) -> str:
    """Spell out line breaks, terminal escapes and other characters that do not print."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def warn(path: Path, message: str) -> None:
    """Give a `DataWarning` about a file."""
    _warnings.warn(one_line(f"{path}: {message}"), _warnings.DataWarning)


@contextmanager
def blame(path: Path, unexpected: str) -> Iterator[None]:
    """Turn whatever goes wrong with `path` into a `FileError` that names it.

    Decoders answer a broken file with nearly every exception there is, so all are caught, and
    described in the template `unexpected`. Code inside the block leaves the name out.
    """
    try:
        yield
    except (MemoryError, Warning):
        raise
    except FileError as error:
        raise FileError(one_line(f"{path}: {error}")) from error.__cause__
    except Exception as error:
        detail = " ".join(str(error).split())[:200] or type(error).__name__
        raise FileError(one_line(f"{path}: {unexpected.format(detail)}")) from error
