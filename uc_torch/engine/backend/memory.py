"""How much memory this process may still take."""

import math
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import torch

from ...model.errors import InputError

GB = 2**30
# Below this, asking the system costs more than it can save.
ALWAYS_FITS = 64 * 2**20


class TooBigForGpuError(Exception):
    """The CPU may still have room for it."""


def available_bytes() -> float:
    """The least that the machine, a container and a limit on address space leave."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError):  # Windows has no sysconf
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, KeyError):
        limits.append(_kilobytes("/proc/meminfo", "MemAvailable") + _kilobytes("/proc/meminfo", "SwapFree"))
    for path in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError, KeyError):
            limits.append(int(Path(path).read_text()) - _kilobytes("/proc/self/status", "RssAnon"))
    with suppress(ImportError, OSError, KeyError):
        import resource

        for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                limits.append(limit - _kilobytes("/proc/self/status", used))
    return min(limits)


def _kilobytes(path: str, key: str) -> int:
    """In bytes."""
    entries = dict(line.split(":", 1) for line in Path(path).read_text().splitlines())
    return 1024 * int(entries[key].split()[0])


def check_fits(needed: float, what: str, cure: str) -> None:
    if needed > ALWAYS_FITS and needed > (free := available_bytes()):
        raise InputError(
            f"{what} would not fit in memory: {needed / GB:,.1f} GB are needed, and "
            f"{max(free, 0) / GB:,.1f} GB are free; {cure}"
        )


def is_out_of_memory(error: BaseException) -> bool:
    """Torch reports a failed allocation on the CPU as a plain RuntimeError."""
    words = ("can't allocate memory", "not enough memory", "bad_alloc")
    in_words = isinstance(error, RuntimeError) and any(word in str(error) for word in words)
    return in_words or isinstance(error, MemoryError | torch.OutOfMemoryError)


@contextmanager
def refusing_what_does_not_fit() -> Iterator[None]:
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if not is_out_of_memory(error):
            raise
        raise InputError(
            "the work does not fit in memory; use fewer runs, particles, units or periods"
        ) from None
