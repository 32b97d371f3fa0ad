"""Build a kernel with the system's C++ compiler, once, and run it on the CPU."""

import ctypes
import os
import platform
import shlex
import shutil
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from pathlib import Path

import torch

from .cache import INCLUDE, CompilerError, Source, building, digest, publish, stored, writable_folder

COPIES = 3  # of one build: a damaged one is left alone, and the next takes its place
_loaded: dict[Source, ctypes.CDLL] = {}


@cache
def vector_flags() -> tuple[str, ...]:
    """AVX2 rather than -march=native, so that unlike nodes of a cluster share one binary and its results."""
    if torch.backends.cpu.get_cpu_capability() in ("AVX2", "AVX512"):
        return ("-mavx2", "-mfma")
    with suppress(OSError):
        if platform.machine() == "x86_64" and " sse4_2" in Path("/proc/cpuinfo").read_text():
            return ("-msse4.2",)
    return ()


def flags() -> list[str]:
    return ["-std=c++17", "-O2", "-ffp-contract=fast", "-fno-math-errno", "-shared", "-fPIC", *vector_flags()]


def compiler() -> list[str]:
    if os.name == "nt":
        raise CompilerError("the CPU's kernels are not built on Windows (run uc-torch in WSL to have them)")
    named = os.environ.get("CXX")
    for command in [shlex.split(named)] if named else [["g++"], ["clang++"], ["c++"]]:
        if shutil.which(command[0]):
            return command
    raise CompilerError("no C++ compiler was found (install g++ or clang++, or set CXX)")


@cache
def version_of(*command: str) -> str:
    try:
        done = subprocess.run([*command, "--version"], capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise CompilerError(f"the C++ compiler {command[0]} does not start ({error})") from None
    return done.stdout.partition("\n")[0]


def _stem(source: Source) -> str:
    """Of its library's name. A machine with no compiler takes the build of any."""
    try:
        command = compiler()
        maker = digest(version_of(*command), command[1:])
    except CompilerError:
        maker = "*"
    return f"{source.name_for(flags(), platform.system(), platform.machine(), platform.libc_ver())}-{maker}"


def is_built(*sources: Source) -> bool:
    return all(source in _loaded or stored(f"{_stem(source)}-?.so") for source in sources)


def _build(source: Source, name: str) -> Path:
    with building() as folder:
        Path(folder, "arguments.hpp").write_text(source.arguments)
        built = Path(folder, name)
        command = [*compiler(), *flags(), f"-I{folder}", f"-I{INCLUDE}", str(source.path), "-o", str(built)]
        for threads in ("-fopenmp", "-pthread"):  # Apple's clang has no OpenMP
            done = subprocess.run([*command, threads], capture_output=True, text=True, errors="replace")
            if done.returncode == 0:
                return publish(built)
    reason = done.stderr.strip()[:600]
    raise CompilerError(f"the C++ compiler failed on the {source.kernel} kernel ({reason})")


def _open(source: Source) -> ctypes.CDLL:
    stem = _stem(source)
    for path in stored(f"{stem}-?.so"):
        with suppress(OSError):  # it is damaged
            return ctypes.CDLL(str(path))
    compiler()
    copy = len(list(writable_folder().glob(f"{stem}-?.so")))
    path = writable_folder() / f"{stem}-{min(copy, COPIES - 1)}.so"
    try:
        return ctypes.CDLL(str(_build(source, path.name) if copy < COPIES else path))
    except OSError as error:
        raise CompilerError(
            f"the {source.kernel} kernel could not be built or loaded ({error}); "
            "set UC_TORCH_CACHE to an empty folder from which programs may run"
        ) from None


def load(*sources: Source) -> list[ctypes.CDLL]:
    """The kernels' libraries; those not in the cache are built side by side."""
    if missing := [source for source in sources if source not in _loaded]:
        with ThreadPoolExecutor(len(missing)) as pool:
            for source, library in zip(missing, pool.map(_open, missing), strict=True):
                library.scratch_bytes.restype = ctypes.c_int64
                library.threading.restype = ctypes.c_char_p
                _loaded[source] = library
    return [_loaded[source] for source in sources]


def run(source: Source, arguments: ctypes.Structure) -> None:
    (library,) = load(source)
    threads = torch.get_num_threads()
    size = library.scratch_bytes(ctypes.byref(arguments), threads)
    scratch = torch.empty(size, dtype=torch.uint8, device="cpu")
    library.run(ctypes.byref(arguments), ctypes.c_void_p(scratch.data_ptr()), threads)
