"""Compile a kernel for a GPU with NVRTC, which comes with CUDA torch. It needs no GPU and no toolkit."""

import re
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import torch

from ..cache import CompilerError, Source, building, digest, publish, stored

# Every function is for the device, so that the sources need not say so.
OPTIONS = ("--std=c++17", "--device-as-default-execution-space", "-DGPU_LAYOUT")


class Build(NamedTuple):
    image: bytes  # machine code, or PTX
    log: str

    def resources(self) -> tuple[int, int, int, int]:
        """Registers a thread, and the bytes of spills, stack and fixed shared memory."""
        patterns = (
            r"Used (\d+) registers",
            r"(\d+) bytes spill stores",
            r"(\d+) bytes stack frame",
            r"(\d+) bytes smem",
        )
        registers, spills, stack, shared = (
            [int(x) for x in re.findall(pattern, self.log)] for pattern in patterns
        )
        return max(registers), sum(spills), max(stack), max(shared, default=0)


@cache
def library() -> Any:
    major = (torch.version.cuda or "13").partition(".")[0]
    try:
        from cuda.bindings import nvrtc

        nvrtc.nvrtcVersion()
    except (ImportError, RuntimeError, OSError) as error:
        also = "" if torch.version.cuda else " nvidia-cuda-nvrtc"
        reason = str(error).partition("\n")[0][:200]
        raise CompilerError(
            f'NVRTC cannot be loaded ({reason}); pip install "cuda-bindings=={major}.*"{also}'
        ) from None
    return nvrtc


def _checked(returned: tuple[Any, ...]) -> Any:
    """The bindings return a status, and then their results."""
    status, *results = returned
    if status != 0:
        raise CompilerError(f"NVRTC failed ({status.name})")
    return results[0] if len(results) == 1 else results


def version() -> str:
    return "{}.{}".format(*_checked(library().nvrtcVersion()))


def architectures() -> list[str]:
    return [f"sm_{number}" for number in _checked(library().nvrtcGetSupportedArchs())]


def architecture_for(major: int, minor: int) -> str:
    """For a GPU that is newer than NVRTC, PTX, which its driver then translates."""
    known = [int(name.removeprefix("sm_")) for name in architectures()]
    own = 10 * major + minor
    if own < min(known):
        raise CompilerError(
            f"NVRTC {version()} builds for sm_{min(known)} and later, and this GPU is sm_{own}"
        )
    return f"sm_{own}" if own in known else f"compute_{max(number for number in known if number < own)}"


def build(source: Source, architecture: str) -> Build:
    nvrtc = library()
    files = source.files()
    text = files.pop(source.path.name)
    names = [name.encode() for name in files]
    program = _checked(nvrtc.nvrtcCreateProgram(text, b"kernel.cu", len(files), list(files.values()), names))

    def fetched(what: str) -> bytes:
        content = bytearray(_checked(getattr(nvrtc, f"nvrtcGet{what}Size")(program)))
        _checked(getattr(nvrtc, f"nvrtcGet{what}")(program, content))
        return bytes(content)

    try:
        options = [*OPTIONS, f"--gpu-architecture={architecture}", "--ptxas-options=--verbose"]
        (status,) = nvrtc.nvrtcCompileProgram(program, len(options), [option.encode() for option in options])
        log = fetched("ProgramLog").decode(errors="replace").strip("\0 \n")
        if status != 0:
            raise CompilerError(f"NVRTC failed on the {source.kernel} kernel ({log[:600]})")
        return Build(fetched("CUBIN" if architecture.startswith("sm_") else "PTX"), log)
    finally:
        nvrtc.nvrtcDestroyProgram(program)


def _stem(source: Source, architecture: str) -> str:
    return f"{source.name_for(OPTIONS, version())}-{architecture}"


def stored_image(source: Source, architecture: str) -> bytes | None:
    """Its name holds its checksum, since the driver would read a damaged one past its end."""
    for path in stored(f"{_stem(source, architecture)}-*.cuda"):
        if path.stem.endswith(digest(content := path.read_bytes())):
            return content
    return None


def store(source: Source, architecture: str, image: bytes) -> bytes:
    with building() as folder:
        built = Path(folder, f"{_stem(source, architecture)}-{digest(image)}.cuda")
        built.write_bytes(image)
        publish(built)
    return image


def image_of(source: Source, architecture: str) -> bytes:
    """From the cache, if it is there."""
    return stored_image(source, architecture) or store(
        source, architecture, build(source, architecture).image
    )
