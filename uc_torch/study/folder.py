"""A study's folder: its manifest, its pieces, and who may write to it."""

import json
import math
import zipfile
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, SoftFileLock, Timeout

from ..io.pglib import check_version, problem_from, save_problem
from ..io.source import decode, parse_json, read_bytes
from ..model import values
from ..model.errors import InputError, located, warn
from ..model.files import PARTIAL_SUFFIX, PathLike, atomic, write_json
from ..model.problem import Problem
from .manifest import FORMAT_VERSION, Manifest, Piece, digest, upgraded

OWN_NAMES = ("problems", "pieces", "schedules", "report", "runs.parquet", "histories.parquet")


class Folder:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.manifest_path = self.path / "manifest.json"
        self.spare_manifest_path = self.path / "manifest-copy.json"

    @property
    def holds_study(self) -> bool:
        return self.manifest_path.exists() or self.spare_manifest_path.exists()

    def make(self, name: str) -> Path:
        try:
            (self.path / name).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot create {self.path / name}: {error.strerror}; free space or choose another folder"
            ) from None
        return self.path / name

    def check_unused(self) -> None:
        used = [name for name in OWN_NAMES if (self.path / name).exists()]
        if used and not self.holds_study:  # in this order, as another shard may be starting
            raise InputError(f"{self.path} holds '{used[0]}' but no study; use another --out")

    def manifest(self) -> Manifest:
        """The manifest, restored from its copy if it is damaged or gone."""
        if not self.holds_study:
            raise InputError(
                f"{self.path} holds no study (no manifest.json); give the folder that --out named"
            )
        if manifest := _manifest_in(self.manifest_path):
            return manifest
        if manifest := _manifest_in(self.spare_manifest_path):
            warn(f"{self.manifest_path} was damaged or missing, and is restored from its copy")
            with suppress(InputError):  # a read-only folder still opens
                self.save_manifest(manifest)
            return manifest
        raise InputError(
            f"{self.manifest_path} is damaged, and has no sound copy. To restore it, start the same study "
            "with a new --out, and copy the manifest.json that it writes at once over this one. If the study "
            "was ever extended, start it with each spec in turn"
        )

    def save_manifest(self, manifest: Manifest) -> None:
        document = json.loads(json.dumps(asdict(manifest)), parse_constant=str)
        write_json(self.manifest_path, document, indent=1)
        write_json(self.spare_manifest_path, document, indent=1)

    def problem(self, entry: dict[str, Any]) -> Problem:
        path = self.path / entry["file"]
        try:  # our own file, which with many scenarios may pass the size limit for input
            return problem_from(parse_json(decode(path.read_bytes())), entry["name"])
        except (OSError, InputError) as error:
            fault = error.strerror if isinstance(error, OSError) else str(error).partition(";")[0]
            raise InputError(
                f"{path} is damaged or missing ({fault}); run the study again with the same spec and "
                "--out, which restores it and repeats no work"
            ) from None

    def keep_problem(self, entry: dict[str, Any], problem: Problem) -> None:
        """Write the problem's file, unless it is there and whole."""
        path = self.path / entry["file"]
        if path.exists():
            with suppress(OSError, ValueError, RecursionError):
                if digest(json.loads(path.read_bytes())) == entry["sha256"]:
                    return
            warn(f"{path} was damaged, and is restored from the study's spec")
        save_problem(problem, path)

    def piece_path(self, piece: Piece) -> Path:
        return self.path / "pieces" / f"{piece.number:07d}.npz"

    def has(self, piece: Piece) -> bool:
        return self.piece_path(piece).exists()

    def save_piece(self, piece: Piece, content: bytes) -> None:
        with atomic(self.piece_path(piece)) as partial:
            partial.write_bytes(content)

    def read_piece(self, piece: Piece, only: Collection[str] | None = None) -> dict[str, np.ndarray]:
        try:
            with self.piece_path(piece).open("rb") as file:
                stored = np.load(file, allow_pickle=False)
                return {name: stored[name] for name in stored if only is None or name in only}
        except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{self.piece_path(piece)} is damaged ({error}); delete it and run the study again"
            ) from None

    @contextmanager
    def locked(self, name: str = "folder", *, wait: bool = True) -> Iterator[None]:
        """The system drops these locks when their process dies, so a kill leaves none behind."""
        path = self.make("locks") / f"{name}.lock"
        try:
            lock = _system_lock(path, timeout=-1 if wait else 0)
        except Timeout:
            raise
        except (OSError, NotImplementedError) as error:
            raise InputError(
                f"cannot lock {path} ({error}); use a writable folder on a file system with working "
                "locks (on Lustre, mounted with -o flock)"
            ) from None
        try:
            yield
        finally:
            lock.release()

    def claim(self, shard: int, shards: int, stack: ExitStack) -> bool:
        """Hold every piece whose number is `shard` modulo `shards`. Call this with the folder locked.

        Returns whether no other process is at work in the folder.
        """
        alone = True
        for path in (self.path / "locks").glob("shard-*-of-*.lock"):
            other, others = map(int, path.stem.split("-")[1::2])
            try:
                with self.locked(path.stem, wait=False):
                    continue
            except Timeout:
                alone = False
            if (shard - other) % math.gcd(shards, others) == 0:
                raise InputError(
                    f"another process is writing the same pieces of {self.path}; wait for it, or stop it"
                )
        stack.enter_context(self.locked(f"shard-{shard}-of-{shards}"))
        if alone:
            for leftover in [
                *self.path.glob(f".*{PARTIAL_SUFFIX}"),
                *self.path.glob(f"pieces/.*{PARTIAL_SUFFIX}"),
            ]:
                leftover.unlink(missing_ok=True)
        return alone


def _system_lock(path: Path, timeout: float) -> Any:
    """An acquired lock. A marker file will not do: one that a dead node left would be waited on for ever."""
    if issubclass(FileLock, SoftFileLock):
        raise NotImplementedError("this system has no file locks")
    lock = FileLock(path, timeout=timeout, fallback_to_soft=False)
    lock.acquire()
    return lock


def _manifest_in(path: Path) -> Manifest | None:
    """None if the file is damaged. One from a later release is an error."""
    try:
        document = dict(values.mapping(parse_json(decode(read_bytes(path))), "it"))
    except InputError:
        return None
    with located(path):
        check_version(document, FORMAT_VERSION)
    try:
        return Manifest(**upgraded(document))
    except (KeyError, TypeError):
        return None
