"""The kernels' sources, and the folder in which their builds are kept."""

import hashlib
import os
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from platformdirs import user_cache_path

INCLUDE = Path(__file__).parent / "include"


class CompilerError(Exception):
    """No kernel could be built or loaded here."""


class Source(NamedTuple):
    kernel: str  # its folder
    arguments: str  # the text of "arguments.hpp", from its schema

    @property
    def path(self) -> Path:
        return INCLUDE.parent / self.kernel / "kernel.cpp"

    def files(self) -> dict[str, bytes]:
        """All that it may include, and itself, by name."""
        paths = [self.path, *sorted(self.path.parent.glob("*.hpp")), *sorted(INCLUDE.glob("*.hpp"))]
        return {"arguments.hpp": self.arguments.encode(), **{path.name: path.read_bytes() for path in paths}}

    def name_for(self, *target: object) -> str:
        """It changes with the source, and with whatever else the build depends on."""
        return f"{self.kernel}-{digest(self.files(), *target)}"


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:12]


def named_folder() -> Path:
    return Path(os.environ.get("UC_TORCH_CACHE") or user_cache_path("uc-torch"))


@cache
def writable_folder() -> Path:
    """The named one; or else one for this process, as on a cluster with a read-only home."""
    folder = named_folder()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(tempfile.mkdtemp(prefix="uc-torch-"))
    return folder


def stored(pattern: str) -> list[Path]:
    """The builds that match. A folder that cannot be written is read all the same."""
    with suppress(OSError):
        if found := sorted(named_folder().glob(pattern)):
            return found
    return sorted(writable_folder().glob(pattern))


def building() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(dir=writable_folder(), suffix=".partial", ignore_cleanup_errors=True)


def publish(built: Path) -> Path:
    """Keep a file under its name, unless another process was first.

    Nothing is ever replaced: on NFS, that would pull a library from under a node that has it mapped.
    """
    target = writable_folder() / built.name
    with built.open("r+b") as file:
        os.fsync(file.fileno())
    try:
        os.link(built, target)
    except OSError:
        if not target.exists():  # the file system has no hard links
            built.rename(target)
    return target
