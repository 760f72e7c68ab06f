"""How much memory there is to work with."""

import math
import os
import sys
from contextlib import suppress
from pathlib import Path

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available_memory() -> float:
    """Return the bytes that this process can hope to allocate; infinity where that is unknown."""
    bounds = [math.inf]
    if sys.platform != "win32":
        import resource

        with suppress(OSError, ValueError):
            bounds.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        bounds.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    with suppress(OSError, ValueError, IndexError):
        after = Path("/proc/meminfo").read_text().split("MemAvailable:")[1]
        bounds.append(int(after.split()[0]) * 1024)
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            bounds.append(int(Path(name).read_text()))
    return min(bound for bound in bounds if bound > 0)
