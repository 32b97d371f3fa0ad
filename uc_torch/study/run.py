"""Starting, resuming and extending a study."""

import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import Any

from ..engine.backend.devices import without_default_device
from ..engine.control import progress_bar
from ..engine.diagnose.clashes import raise_for_scenarios, raise_for_units
from ..engine.diagnose.impossible import impossible_scenarios
from ..engine.diagnose.shown import raise_if_alone, warn_of_impossible
from ..engine.diagnose.surprises import warn_about_problem
from ..engine.prepare import Prepared
from ..methods.registry import BUILT_IN
from ..model.errors import InputError, located
from ..model.files import PathLike
from .executors import Local, executor
from .extension import extended, in_stored_order
from .fingerprint import fingerprint
from .folder import Folder
from .manifest import FORMAT_VERSION, Manifest, Piece, manifest_for
from .merge import merge
from .results import Study, task_for
from .spec import Spec, read_spec
from .work import Task, environment


def run_study(
    spec: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    scheduler: str | None = None,
    shard: str | None = None,
    progress: bool | None = None,
) -> Study:
    """Do whatever work of a study the folder `out` still lacks.

    More runs, methods or problems than it holds extend it.
    `spec` is a TOML file, or a dict with the same keys, whose problems and methods may be objects.
    `scheduler` is a Dask address. `shard`,
    such as "3/8", does one share of the work; the last share to end merges them all.
    """
    index, count = _shard(shard)
    study, folder = read_spec(spec), Folder(out)
    check_problems(study)
    manifest_for(study).count_pieces()
    folder.check_unused()
    with executor(scheduler) as where, ExitStack() as claims:
        with folder.locked():
            study, manifest = _planned(study, folder, where)
            alone = folder.claim(index, count, claims)
            _check_code(study, folder, manifest, alone)
            _prepare(study, folder, manifest)

        def pending() -> Iterator[Piece]:
            own = (piece for piece in manifest.pieces() if piece.number % count == index)
            return (piece for piece in own if not folder.has(piece))

        def task(piece: Piece) -> Task:
            problem = study.problems[piece.problem]
            variant = study.variants[piece.variant]
            return task_for(manifest, problem, variant, piece.scenarios, piece.runs, study.device)

        tasks = ((piece, task(piece)) for piece in pending())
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


@without_default_device()
def check_problems(spec: Spec) -> None:
    for problem in spec.problems:
        warn_about_problem(problem)
        if two_stages := [variant for variant in spec.variants if variant.two_stage]:
            prepared = Prepared(problem, two_stage=True)
            if any(variant.window is None or variant.window >= problem.periods for variant in two_stages):
                raise_for_scenarios(problem, impossible_scenarios(prepared))
            raise_for_units(prepared)
        if len(two_stages) < len(spec.variants) and (impossible := impossible_scenarios(Prepared(problem))):
            raise_if_alone(problem, impossible)
            warn_of_impossible(problem, impossible)


def _planned(spec: Spec, folder: Folder, where: Local) -> tuple[Spec, Manifest]:
    """The spec in the folder's order, and the folder's manifest as it will be. Nothing is written yet."""
    if not folder.holds_study:
        return spec, manifest_for(spec, *where.call(environment, spec.device, spec.compile, spec.variants))
    stored = folder.manifest()
    with located(folder.path):
        spec = in_stored_order(spec, stored)
        modes = dict(stored.compile_mode)
        if added := spec.variants[len(stored.methods) :]:
            device = "cpu" if stored.device == "cpu" else spec.device
            modes |= where.call(environment, device, spec.compile, added)[1]
        manifest = extended(stored, manifest_for(spec, stored.device, modes))
    manifest.count_pieces()
    return spec, manifest


def _check_code(spec: Spec, folder: Folder, manifest: Manifest, alone: bool) -> None:
    """Refuse to add rows from other code to a method's rows. One with no rows yet may change."""
    for index, variant in enumerate(spec.variants):
        stored = manifest.fingerprints[variant.label]
        present = fingerprint(type(variant.method()))
        if stored == present:
            continue
        done = {folder.has(piece) for piece in manifest.pieces() if piece.variant == index}
        was_edited = stored is not None and variant.name not in BUILT_IN
        if done == {False} and alone:
            manifest.fingerprints[variant.label] = present
            manifest.methods[index] = variant.stored()
        elif False in done or was_edited:
            raise InputError(
                f"{folder.path}: method {variant.label} has changed since its rows were made "
                f"(then: {stored or 'code not recorded'}; now: {present}), and a study never mixes the two. "
                "Use another --out, or go back to the code, release and Python version that it began with"
            )


def _prepare(spec: Spec, folder: Folder, manifest: Manifest) -> None:
    if not folder.holds_study or folder.manifest() != manifest:
        folder.save_manifest(replace(manifest, format_version=FORMAT_VERSION))
    folder.make("problems")
    folder.make("pieces")
    for problem, entry in zip(spec.problems, manifest.problems, strict=True):
        folder.keep_problem(entry, problem)
