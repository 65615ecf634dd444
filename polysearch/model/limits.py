"""The largest inputs that are accepted, each well above real use. They are checked before anything is allocated."""

import os
from pathlib import PurePosixPath

from polysearch.model.errors import InputError

TEXT_FILE_BYTES = 500_000_000  # after decompression
POINTS = 2_000_000  # of one conformation
LANDSCAPE_POINTS = 5_000_000
SITES = 4000
CELLS = 256  # along one side of the box
MOLECULES = 5_000_000
SPECIES = 200
REACTIONS = 1000
RECORD_TIMES = 10_000
TARGETS = 10_000
ROADBLOCKS = 100_000
SWEEP_POINTS = 10_000
RUNS = 10**13
EXPRESSION_CHARACTERS = 10_000
EXPRESSION_DEPTH = 100


def at_most(what: str, count: float, limit: int) -> None:
    if count > limit:
        raise InputError(f"Too many {what}: {count:,.0f}, and the limit is {limit:,}. Use fewer.")


def _number_in(path: str, label: str = "") -> float:
    """The first number after `label` in a kernel file, or infinity where there is none."""
    try:
        with open(path) as file:
            return float(file.read().partition(label or "\0")[2 if label else 0].split()[0])
    except (OSError, ValueError, IndexError):
        return float("inf")


def _cgroup_limit_files() -> list[str]:
    """Those of this process's control group and of all above it, such as a container's or a batch job's."""
    try:
        with open("/proc/self/cgroup") as file:
            group = PurePosixPath(file.read().partition("0::")[2].strip() or "/")
    except OSError:
        return []
    return [f"/sys/fs/cgroup{folder}/memory.max" for folder in (group, *group.parents)]


def memory_available() -> float:
    """Bytes that this process may still take: the least of the machine's, its container's and its own allowance."""
    bounds = [_number_in("/proc/meminfo", "MemAvailable:") * 1024, *map(_number_in, _cgroup_limit_files())]
    if os.name == "posix":
        import resource

        bounds.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        for kind, label in ((resource.RLIMIT_AS, "VmSize:"), (resource.RLIMIT_DATA, "VmData:")):
            cap = resource.getrlimit(kind)[0]
            if cap != resource.RLIM_INFINITY:
                used = _number_in("/proc/self/status", label) * 1024
                bounds.append(cap - used if used < float("inf") else cap)
    return min(bounds)


def cores() -> int:
    """How many this process may run on."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def gigabytes(size: float) -> str:
    """So many bytes, for a message."""
    return f"{size / 1e9:,.0f} GB" if size >= 1e10 else f"{max(size, 0) / 1e9:.2g} GB"


def require_memory(what: str, size: float, fix: str) -> None:
    """Refuse work that needs `size` bytes where there are fewer. `fix` is a sentence."""
    available = memory_available()
    if size > available:
        raise InputError(f"{what} needs about {gigabytes(size)} of memory, and {gigabytes(available)} is free. {fix}")
