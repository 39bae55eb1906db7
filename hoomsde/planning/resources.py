"""Refuses a run that cannot fit, before it starts."""

import shutil
from pathlib import Path

import psutil

from hoomsde.common.control_groups import memory_limit
from hoomsde.errors import TooLargeError

REMEDY = (
    "Lower output.keep, lengthen run.sample_interval, or use fewer trajectories or grid points; "
    "output.zoom resolves a narrow line in little memory."
)
_HEADROOM = 200 * 2**20


def in_words(size: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB", "TB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} PB"


def available_memory() -> int:
    """The least of what the machine, the process's own limit and its control group leave."""
    limits = [psutil.virtual_memory().available]
    process = psutil.Process()
    if hasattr(psutil, "RLIMIT_AS") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) != psutil.RLIM_INFINITY:
        limits.append(cap - process.memory_info().vms)
    return int(max(min(*limits, memory_limit() - process.memory_info().rss), 0))


def check_memory(needed: float, rough: bool = False) -> None:
    """Of `needed` bytes. A `rough` check, early in planning, allows that a resuming process holds many already."""
    available = available_memory()
    held = psutil.Process().memory_info().rss if rough else 0
    if needed - held > max(available - _HEADROOM, available / 4):
        raise TooLargeError(
            f"The run needs about {in_words(needed)} of memory, and {in_words(available)} is free. {REMEDY}"
        )


def check_disk(needed: float, folder: Path) -> None:
    """Of `needed` bytes, on the disk that holds `folder`."""
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise TooLargeError(
            f"The result and its checkpoints need about {in_words(needed)} of disk space, and {folder} has "
            f"{in_words(free)}. Free some space, or write elsewhere. {REMEDY}"
        )
