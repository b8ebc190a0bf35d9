"""How much more memory this process may take."""

import sys
from contextlib import suppress
from pathlib import Path

_GROUPS = Path("/sys/fs/cgroup")


def free_memory() -> float:
    """In bytes: the least that the machine, `ulimit -v`, and a container or a batch job allow."""
    import psutil

    free = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        process = psutil.Process()
        if (limit := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
            free.append(limit - process.memory_info().vms)
        free += [limit - process.memory_info().rss for limit in _group_limits()]
    return float(max(min(free), 0))


def _group_limits() -> list[int]:
    """Of this process's control group and those above it, in either version of the interface."""
    files = []
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, kind, name = line.split(":", 2)
            if kind in ("", "memory"):
                group = Path(name.lstrip("/"))
                file = "memory.limit_in_bytes" if kind else "memory.max"
                files += [_GROUPS / kind / each / file for each in (group, *group.parents)]
    limits = []
    for path in files:
        with suppress(OSError, ValueError):  # It is absent, or says "max".
            limits.append(int(path.read_text()))
    return limits
