"""Compile a kernel with the system's C++ compiler, once, into the user's cache folder."""

import ctypes
import hashlib
import os
import platform
import shlex
import shutil
import subprocess
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

import torch
from platformdirs import user_cache_path

SOURCES = Path(__file__).parent
_loaded: dict["Source", ctypes.CDLL] = {}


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


class Source(NamedTuple):
    kernel: str  # its folder
    arguments: str  # the text of "arguments.hpp", from its schema

    @property
    def path(self) -> Path:
        return SOURCES / self.kernel / "kernel.cpp"


@cache
def library_path(source: Source) -> Path:
    machine = (platform.system(), platform.machine(), platform.libc_ver())
    digest = hashlib.sha256(repr((_flags(), machine, source.arguments)).encode())
    for path in (source.path, *sorted(SOURCES.rglob("*.hpp"))):
        digest.update(path.read_bytes())
    return cache_folder() / f"{source.kernel}-{digest.hexdigest()[:16]}.so"


def is_built(*sources: Source) -> bool:
    return all(source in _loaded or library_path(source).exists() for source in sources)


def compiler() -> list[str]:
    named = os.environ.get("CXX")
    for command in [shlex.split(named)] if named else [["g++"], ["clang++"], ["c++"]]:
        if shutil.which(command[0]):
            return command
    raise CompilerError("no C++ compiler was found (install g++ or clang++, or set CXX)")


def _build(source: Source) -> None:
    target = library_path(source)
    with tempfile.TemporaryDirectory(dir=target.parent, suffix=".partial") as folder:
        Path(folder, "arguments.hpp").write_text(source.arguments)
        built = Path(folder, target.name)
        command = [*compiler(), *_flags(), f"-I{folder}", f"-I{SOURCES}", str(source.path)]
        for threads in (["-fopenmp"], []):  # Apple's clang has no OpenMP
            done = subprocess.run(
                [*command, *threads, "-o", str(built)], capture_output=True, text=True, errors="replace"
            )
            if done.returncode == 0:
                built.replace(target)
                return
    reason = done.stderr.strip()[:600]
    raise CompilerError(f"the C++ compiler failed on the {source.kernel} kernel ({reason})")


def _open(source: Source) -> ctypes.CDLL:
    with suppress(OSError):  # absent, or damaged
        return ctypes.CDLL(str(library_path(source)))
    try:
        _build(source)
        return ctypes.CDLL(str(library_path(source)))
    except OSError as error:
        raise CompilerError(f"the {source.kernel} kernel could not be built or loaded ({error})") from None


def load(*sources: Source) -> list[ctypes.CDLL]:
    """The kernels' libraries; those not in the cache are built side by side."""
    if missing := [source for source in sources if source not in _loaded]:
        with ThreadPoolExecutor(len(missing)) as pool:
            _loaded.update(zip(missing, pool.map(_open, missing), strict=True))
    return [_loaded[source] for source in sources]
