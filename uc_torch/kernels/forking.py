"""Let a process fork after it has used threads.

GNU OpenMP, which torch and the kernels share, goes on waiting in a child for its parent's threads.
"""

import ctypes
import os
from contextlib import suppress

import torch

SOFT_PAUSE = 1  # omp_pause_soft
_paused = False


def _end_idle_threads() -> None:
    """OpenMP starts them again when it next needs them."""
    global _paused
    _paused = False
    with suppress(OSError, AttributeError):
        _paused = ctypes.CDLL(torch._C.__file__).omp_pause_resource_all(SOFT_PAUSE) == 0


def _do_without_threads() -> None:
    if not _paused:
        torch.set_num_threads(1)


def make_forks_safe() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=_end_idle_threads, after_in_child=_do_without_threads)
