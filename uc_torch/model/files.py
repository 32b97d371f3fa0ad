"""Writing files so that a reader sees the old content or the new, never a part."""

import json
import os
import tempfile
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from .errors import InputError

PathLike = str | os.PathLike[str]
PARTIAL_SUFFIX = ".partial"


def _unwritable(path: PathLike, reason: object) -> InputError:
    return InputError(f"cannot write {path}: {reason}; choose another path, or create or free the folder")


def _is_stream(path: Path) -> bool:
    return path.exists() and not path.is_file() and not path.is_dir()


def check_writable(path: PathLike, inputs: Iterable[PathLike | None] = ()) -> None:
    """Fail now, rather than after a long solve, if `path` cannot be written or is one of the inputs."""
    target = Path(path)
    try:
        if target.is_dir() or os.fspath(path).endswith(("/", os.sep)):
            raise _unwritable(path, "it is a folder")
        if target.exists() and not os.access(target, os.W_OK):
            raise _unwritable(path, "it is read-only")
        if target.is_file() and any(
            name and Path(name).is_file() and target.samefile(name) for name in inputs
        ):
            raise _unwritable(path, "it is an input")
        if not _is_stream(target):
            tempfile.TemporaryFile(dir=target.resolve().parent).close()
    except OSError as error:
        raise _unwritable(path, error.strerror) from None


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary path beside `path`, which replaces it once the block has succeeded."""
    target = Path(path).resolve()  # a symbolic link keeps pointing at the new content
    partial = target.with_name(f".{uuid.uuid4().hex}{PARTIAL_SUFFIX}")
    try:
        if _is_stream(Path(path)):  # a pipe or a device must be written to, not replaced
            yield Path(path)
            return
        try:
            yield partial
            with partial.open("rb+") as written:
                os.fsync(written.fileno())
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise _unwritable(path, error.strerror or error) from None


def write_text(path: PathLike, content: str, encoding: str = "utf-8") -> None:
    with atomic(path) as partial:
        partial.write_text(content, encoding=encoding, newline="")


def write_json(path: PathLike, document: Any, indent: int | None = None) -> None:
    write_text(path, json.dumps(document, indent=indent, allow_nan=False, ensure_ascii=False) + "\n")
