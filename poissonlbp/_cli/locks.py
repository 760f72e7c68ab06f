"""Keep two runs from writing the same output.

The lock is the operating system's, on a hidden file beside the output. It ends with its process,
so the file that a killed run leaves behind blocks nothing.
"""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from poissonlbp._warnings import PoissonLBPWarning, warn
from poissonlbp.io import FileError


@contextmanager
def locked(outputs: Iterable[Path]) -> Iterator[None]:
    """Hold every output for the block, or refuse at once if another run holds one."""
    with ExitStack() as stack:
        # In one order, so that of two runs with the same outputs one gets them all.
        for target, path in sorted((Path(os.path.realpath(path)), path) for path in outputs):
            try:
                stack.enter_context(_holding(target.with_name(f".{target.name}.lock")))
            except BlockingIOError:
                raise FileError(
                    f"{path}: another run is writing it; wait for that run, or choose another name"
                ) from None
            except OSError as error:  # Some network file systems have no locks.
                warn(
                    f"{path}: cannot be locked ({error.strerror}); let no other run write it",
                    PoissonLBPWarning,
                )
        yield


if sys.platform == "win32":
    import msvcrt

    @contextmanager
    def _holding(lock: Path) -> Iterator[None]:
        try:
            with lock.open("ab", buffering=0) as file:
                try:
                    msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
                except PermissionError:
                    raise BlockingIOError from None
                try:
                    yield
                finally:
                    msvcrt.locking(file.fileno(), msvcrt.LK_UNLCK, 1)
        finally:
            with suppress(OSError):  # Windows removes no file that another run has open.
                lock.unlink()

else:
    import fcntl

    @contextmanager
    def _holding(lock: Path) -> Iterator[None]:
        while True:
            with lock.open("ab") as file:
                try:
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                except BlockingIOError:
                    raise
                except OSError:
                    lock.unlink(missing_ok=True)
                    raise
                if not _is_named(lock, file.fileno()):  # Its last holder has just removed it.
                    continue
                try:
                    yield
                finally:
                    with suppress(OSError):
                        lock.unlink()
                return

    def _is_named(path: Path, descriptor: int) -> bool:
        try:
            return os.path.samestat(path.stat(), os.fstat(descriptor))
        except FileNotFoundError:
            return False
