"""Compile a kernel with the system's C++ compiler, once, into the user's cache folder."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
import uuid
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import torch
from platformdirs import user_cache_path

SOURCES = Path(__file__).parent
_loaded: dict[str, ctypes.CDLL] = {}


class CompilerError(Exception):
    """No kernel could be built here."""


@cache
def cache_folder() -> Path:
    folder = Path(os.environ.get("UC_TORCH_CACHE") or user_cache_path("uc-torch"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:  # a read-only home, as on some clusters
        return Path(tempfile.mkdtemp(prefix="uc-torch-"))
    return folder


def _flags() -> list[str]:
    # AVX2 rather than -march=native, so that unlike nodes of a cluster share one binary and its results.
    vectors = ["-mavx2", "-mfma"] if torch.backends.cpu.get_cpu_capability() in ("AVX2", "AVX512") else []
    return ["-std=c++17", "-O2", "-ffp-contract=fast", "-fno-math-errno", "-shared", "-fPIC", *vectors]


@cache
def library_path(kernel: str) -> Path:
    digest = hashlib.sha256(
        repr((_flags(), platform.system(), platform.machine(), platform.libc_ver())).encode()
    )
    for source in (SOURCES / f"{kernel}.cpp", *sorted(SOURCES.glob("*.hpp"))):
        digest.update(source.read_bytes())
    return cache_folder() / f"{kernel}-{digest.hexdigest()[:16]}.so"


def is_built(*kernels: str) -> bool:
    return all(kernel in _loaded or library_path(kernel).exists() for kernel in kernels)


def compiler() -> list[str]:
    named = os.environ.get("CXX")
    for command in [shlex.split(named)] if named else [["g++"], ["clang++"], ["c++"]]:
        if shutil.which(command[0]):
            return command
    raise CompilerError("no C++ compiler was found (install g++ or clang++, or set CXX)")


def _build(kernel: str) -> None:
    target = library_path(kernel)
    partial = target.with_suffix(f".{uuid.uuid4().hex}.partial")
    command = [*compiler(), *_flags(), str(SOURCES / f"{kernel}.cpp"), "-o", str(partial)]
    try:
        for threads in (["-fopenmp"], []):  # Apple's clang has no OpenMP
            done = subprocess.run([*command, *threads], capture_output=True, text=True, errors="replace")
            if done.returncode == 0:
                partial.replace(target)
                return
    finally:
        partial.unlink(missing_ok=True)
    raise CompilerError(f"the C++ compiler failed on {kernel}.cpp ({done.stderr.strip()[:600]})")


def _open(kernel: str) -> ctypes.CDLL:
    try:
        return ctypes.CDLL(str(library_path(kernel)))
    except OSError:  # absent, or damaged
        pass
    try:
        _build(kernel)
        return ctypes.CDLL(str(library_path(kernel)))
    except OSError as error:
        raise CompilerError(f"the {kernel} kernel could not be built or loaded ({error})") from None


def load(*kernels: str) -> list[ctypes.CDLL]:
    """The kernels' libraries; those not in the cache are built side by side."""
    if missing := [kernel for kernel in kernels if kernel not in _loaded]:
        with ThreadPoolExecutor(len(missing)) as pool:
            _loaded.update(zip(missing, pool.map(_open, missing), strict=True))
    return [_loaded[kernel] for kernel in kernels]
