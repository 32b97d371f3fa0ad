"""What a study folder says about itself, and the pieces of work that follow from that."""

import hashlib
import json
import platform
import re
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version
from itertools import product
from typing import Any, NamedTuple

from ..engine.chunks import Chunk
from ..io.pglib import problem_document
from ..model.errors import InputError
from ..model.problem import Problem
from ..model.tolerances import MAX_STUDY_PIECES
from ..version import __version__
from .fingerprint import fingerprint
from .spec import Spec, Variant

FORMAT_VERSION = 3
PIECE_SECONDS = 3.0  # of one core: about what a kill can lose
PIECE_BYTES = 40e6
GPU_PIECE_FACTOR = 10


class Piece(NamedTuple):
    number: int
    problem: int
    variant: int
    scenarios: range
    runs: range


@dataclass
class Manifest:
    format_version: int
    spec: dict[str, Any]  # as last written by the user
    versions: dict[str, str]
    device: str
    compile_mode: dict[str, str]  # by method label
    seed: int
    schedules: str
    history: bool
    compile: Any
    problems: list[dict[str, Any]]  # name, file, scenarios, sha256
    methods: list[dict[str, Any]]  # each a Variant
    run_counts: list[int]  # one entry for the first spec, and one for each extension
    piece_runs: list[list[int]]  # by problem and method
    fingerprints: dict[str, str | None]  # of each method's code, by label; None where none was recorded
    sizes: list[list[int]]  # beside each of `run_counts`, how many problems and methods there were

    @property
    def variants(self) -> list[Variant]:
        return [Variant(**method) for method in self.methods]

    def _cells(self) -> Iterator[tuple[int, int, Chunk]]:
        """The work that each extension adds, by problem and method."""
        done: dict[tuple[int, int], int] = {}
        for runs, (problems, methods) in zip(self.run_counts, self.sizes, strict=True):
            for p, v in product(range(problems), range(methods)):
                if added := range(done.get((p, v), 0), runs):
                    scenarios = range(self.problems[p]["scenarios"])
                    yield p, v, Chunk(scenarios, added, self.methods[v].get("two_stage", False))
                done[p, v] = runs

    def pieces(self) -> Iterator[Piece]:
        """Every piece. An extension only appends, so numbers never change."""
        number = 0
        for p, v, cell in self._cells():
            for chunk in cell.split(self.piece_runs[p][v]):
                yield Piece(number, p, v, chunk.scenarios, chunk.runs)
                number += 1

    def count_pieces(self) -> int:
        count = sum(cell.count_parts(self.piece_runs[p][v]) for p, v, cell in self._cells())
        if count > MAX_STUDY_PIECES:
            raise InputError(
                f"the study would have {count:,} pieces, and the limit is {MAX_STUDY_PIECES:,}; "
                "lower 'runs', or raise 'piece_runs'"
            )
        return count


def upgraded(document: dict[str, Any]) -> dict[str, Any]:
    """Before format 3, only the runs could be extended. Format 1 has no fingerprints either: the
    built-in methods were then all at version 1."""
    if document.get("format_version") in (1, 2) and "sizes" not in document:
        size = [len(document["problems"]), len(document["methods"])]
        document = {**document, "sizes": [size] * len(document["run_counts"])}
    if document.get("format_version") != 1 or "fingerprints" in document:
        return document
    built_in = ("guided", "milp", "hpso", "hpso-hourly")
    fingerprints = {
        method["label"]: f"{method['name']} 1" if method["name"] in built_in else None
        for method in document["methods"]
    }
    return {**document, "fingerprints": fingerprints}


def slug(index: int, name: str) -> str:
    """A file name that is safe on any system, and unique by its index."""
    return f"{index}-{re.sub(r'[^A-Za-z0-9]+', '-', name)[:60].strip('-')}".rstrip("-")


def manifest_for(spec: Spec, device: str = "cpu", modes: dict[str, str] | None = None) -> Manifest:
    libraries = {name: version(name) for name in ("torch", "numpy", "scipy", "highspy", "pyarrow")}
    factor = GPU_PIECE_FACTOR if device == "cuda" else 1
    return Manifest(
        format_version=FORMAT_VERSION,
        spec=spec.document,
        versions={"uc-torch": __version__, "python": platform.python_version(), **libraries},
        device=device,
        compile_mode=modes or {},
        seed=spec.seed,
        schedules=spec.schedules,
        history=spec.history,
        compile=spec.compile,
        problems=[entry_of(index, problem) for index, problem in enumerate(spec.problems)],
        methods=[variant.stored() for variant in spec.variants],
        run_counts=[spec.runs],
        sizes=[[len(spec.problems), len(spec.variants)]],
        piece_runs=[[_piece_runs(spec, p, v, factor) for v in spec.variants] for p in spec.problems],
        fingerprints={v.label: fingerprint(type(v.method())) for v in spec.variants},
    )


def digest(document: Any) -> str:
    return hashlib.sha256(json.dumps(document).encode()).hexdigest()


def entry_of(index: int, problem: Problem) -> dict[str, Any]:
    sha256 = digest(problem_document(problem))
    file = f"problems/{slug(index, problem.name)}.json"
    return {"name": problem.name, "file": file, "scenarios": problem.scenarios, "sha256": sha256}


def _piece_runs(spec: Spec, problem: Problem, variant: Variant, factor: int) -> int:
    if variant.time_limit is not None:  # so that the limit is each run's own
        return 1  # with two stages, of all scenarios
    seconds = variant.method()._rough_seconds(problem)
    each_period = (
        9 * len(problem.units)
        + 32 * len(problem.storage)
        + 8 * (problem._injection_count + problem._price_count - 1)
    )
    fitting = min(PIECE_SECONDS / seconds, PIECE_BYTES / (problem.periods * each_period + 200))
    return spec.piece_runs or max(1, int(factor * fitting))
