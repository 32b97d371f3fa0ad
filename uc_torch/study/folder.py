"""A study's folder: its manifest, its pieces, and who may write to it."""

import json
import math
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from ..io.pglib import check_version, problem_from
from ..io.source import decode, parse_json, read_bytes
from ..model import values
from ..model.errors import InputError, located
from ..model.files import PARTIAL_SUFFIX, PathLike, atomic, write_json
from ..model.problem import Problem
from .manifest import FORMAT_VERSION, Manifest, Piece

OWN_NAMES = ("problems", "pieces", "schedules", "report", "runs.parquet", "histories.parquet")


class Folder:
    def __init__(self, path: PathLike) -> None:
        self.path = Path(path)
        self.manifest_path = self.path / "manifest.json"

    def make(self, name: str) -> Path:
        try:
            (self.path / name).mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"cannot create {self.path / name}: {error.strerror}; free space or choose another folder"
            ) from None
        return self.path / name

    def check_unused(self) -> None:
        if not self.manifest_path.exists():
            for name in OWN_NAMES:
                if (
                    self.path / name
                ).exists() and not self.manifest_path.exists():  # another shard may be starting
                    raise InputError(f"{self.path} holds '{name}' but no study; use another --out")

    def manifest(self) -> Manifest:
        if not self.manifest_path.exists():
            raise InputError(
                f"{self.path} holds no study (no manifest.json); give the folder that --out named"
            )
        with located(self.manifest_path):
            document = values.mapping(parse_json(decode(read_bytes(self.manifest_path))), "it")
            check_version(document, FORMAT_VERSION)
            return Manifest(**values.fields(document, "it", [field.name for field in fields(Manifest)]))

    def save_manifest(self, manifest: Manifest) -> None:
        write_json(self.manifest_path, json.loads(json.dumps(asdict(manifest)), parse_constant=str), indent=1)

    def problem(self, entry: dict[str, Any]) -> Problem:
        path = self.path / entry["file"]
        with located(path):
            try:  # our own file, which with many scenarios may pass the size limit for input
                return problem_from(parse_json(decode(path.read_bytes())), entry["name"])
            except OSError as error:
                raise InputError(f"{error.strerror}; run the study again to restore it") from None

    def piece_path(self, piece: Piece) -> Path:
        return self.path / "pieces" / f"{piece.number:07d}.npz"

    def has(self, piece: Piece) -> bool:
        return self.piece_path(piece).exists()

    def save_piece(self, piece: Piece, content: bytes) -> None:
        with atomic(self.piece_path(piece)) as partial:
            partial.write_bytes(content)

    def read_piece(self, piece: Piece) -> dict[str, np.ndarray]:
        try:
            with self.piece_path(piece).open("rb") as file:
                return dict(np.load(file, allow_pickle=False))
        except (OSError, ValueError, EOFError, zipfile.BadZipFile) as error:
            raise InputError(
                f"{self.piece_path(piece)} is damaged ({error}); delete it and run the study again"
            ) from None

    @contextmanager
    def locked(self, name: str = "folder", *, wait: bool = True) -> Iterator[None]:
        """The system drops these locks when their process dies, so a kill leaves none behind."""
        lock = FileLock(self.make("locks") / f"{name}.lock", timeout=-1 if wait else 0)
        try:
            lock.acquire()
        except Timeout:
            raise
        except (OSError, NotImplementedError) as error:
            raise InputError(
                f"cannot lock {lock.lock_file} ({error}); use a writable folder that supports locks"
            ) from None
        try:
            yield
        finally:
            lock.release()

    def claim(self, shard: int, shards: int, stack: ExitStack) -> None:
        """Hold every piece whose number is `shard` modulo `shards`. Call this with the folder locked."""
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
