"""Starting, resuming and extending a study."""

import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from typing import Any

from ..engine.control import progress_bar
from ..io.pglib import save_problem
from ..model.errors import ImpossibleError, InputError, located, warn
from ..model.files import PathLike
from ..model.impossible import impossible_scenarios, warn_about_units
from ..model.reach import reach
from .executors import Local, executor
from .folder import Folder
from .manifest import Manifest, Piece, manifest_for
from .merge import merge
from .results import Study, task_for
from .spec import Spec, read_spec
from .work import environment


def run_study(
    spec: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    scheduler: str | None = None,
    shard: str | None = None,
    progress: bool | None = None,
) -> Study:
    """Do whatever work of a study the folder `out` still lacks.

    `spec` is a TOML file, or a dict with the same keys. `scheduler` is a Dask address. `shard`,
    such as "3/8", does one share of the work; the last share to end merges them all.
    """
    index, count = _shard(shard)
    study, folder = read_spec(spec), Folder(out)
    check_problems(study)
    folder.check_unused()
    with executor(scheduler) as where, ExitStack() as claims:
        with folder.locked():
            manifest = _manifest(study, folder, where)
            folder.claim(index, count, claims)
            _prepare(study, folder, manifest)

        def pending() -> Iterator[Piece]:
            return (
                piece
                for piece in manifest.pieces()
                if piece.number % count == index and not folder.has(piece)
            )

        tasks = (
            (
                piece,
                task_for(
                    manifest,
                    study.problems[piece.problem],
                    piece.variant,
                    piece.scenarios,
                    piece.runs,
                    study.device,
                ),
            )
            for piece in pending()
        )
        with progress_bar("study", sum(1 for _ in pending()), progress) as bar:
            for piece, content in where.run(tasks):
                folder.save_piece(piece, content)
                bar.update()
        results = Study(out)
        if results.complete:
            merge(folder, study.problems)
    return results


def _shard(shard: str | None) -> tuple[int, int]:
    """I may count from 0 or from 1, as job arrays do both: N/N is the same share as 0/N."""
    match = re.fullmatch(r"\s*([0-9]{1,9})\s*/\s*([0-9]{1,9})\s*", "0/1" if shard is None else str(shard))
    if not match or not int(match[1]) <= int(match[2]) > 0:
        raise InputError(f"the shard is '{shard}'; give I/N, with I from 0 to N-1 or from 1 to N")
    return int(match[1]) % int(match[2]), int(match[2])


def check_problems(spec: Spec) -> None:
    for problem in spec.problems:
        limits = reach(problem)
        warn_about_units(problem, limits)
        if impossible := impossible_scenarios(problem, limits):
            first, why = min(impossible.items())
            if problem.scenarios == 1:
                raise ImpossibleError(f"{problem.name} is impossible: {why}")
            warn(
                f"{problem.name} has {len(impossible):,} impossible scenario(s), which are marked so; "
                f"scenario {first}: {why}"
            )


def _manifest(spec: Spec, folder: Folder, where: Local) -> Manifest:
    """The folder's manifest as it will be; nothing is written yet."""
    if not folder.manifest_path.exists():
        return manifest_for(spec, *where.call(environment, spec.device, spec.compile, spec.variants))
    manifest = folder.manifest()
    wanted = manifest_for(spec)
    with located(folder.path):
        manifest.check_continues(wanted)
    if changed := [
        name for name in ("uc-torch", "torch") if manifest.versions[name] != wanted.versions[name]
    ]:
        warn(
            f"the study began under another version of {' and '.join(changed)}, so new runs may differ "
            "from an unbroken study's"
        )
    if spec.runs > manifest.run_counts[-1]:
        manifest.run_counts.append(spec.runs)
        manifest.spec = spec.document
    return manifest


def _prepare(spec: Spec, folder: Folder, manifest: Manifest) -> None:
    if not folder.manifest_path.exists() or folder.manifest().run_counts != manifest.run_counts:
        folder.save_manifest(manifest)
    folder.make("problems"), folder.make("pieces")
    for problem, entry in zip(spec.problems, manifest.problems, strict=True):
        if not (folder.path / entry["file"]).exists():
            save_problem(problem, folder.path / entry["file"])
