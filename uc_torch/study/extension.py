"""Adding runs, methods and problems to a study that a folder holds, and refusing any other change."""

import json
from dataclasses import replace
from typing import Any

from ..io.pglib import as_in_format_2
from ..model.errors import InputError, listing, warn
from ..model.problem import Problem
from .manifest import Manifest, entry_of
from .spec import Spec

CURE = "runs, methods and problems may only be added, so use another --out"


def in_stored_order(spec: Spec, stored: Manifest) -> Spec:
    """What is new comes last, wherever the spec has it, so that the pieces keep their numbers."""
    problems = {problem.name: problem for problem in spec.problems}
    variants = {variant.label: variant for variant in spec.variants}
    names = [entry["name"] for entry in stored.problems]
    labels = [entry["label"] for entry in stored.methods]
    for what, old, new in (("problems", names, problems), ("methods", labels, variants)):
        if gone := [key for key in old if key not in new]:
            raise InputError(f"it holds a study with other {what}: the spec lacks {listing(gone)}; {CURE}")
    for index, entry in enumerate(stored.problems):
        problems[entry["name"]] = _as_stored(problems[entry["name"]], index, entry)
    return replace(
        spec,
        problems=[problems[name] for name in dict.fromkeys([*names, *problems])],
        variants=[variants[label] for label in dict.fromkeys([*labels, *variants])],
    )


def _as_stored(problem: Problem, index: int, entry: dict[str, Any]) -> Problem:
    """The problem without what an earlier release did not store, if the folder holds just that."""
    if entry_of(index, problem) == entry:
        return problem
    earlier = as_in_format_2(problem)
    for candidate in (earlier, replace(earlier, timestamps=None)):
        if entry_of(index, candidate) == entry:
            return candidate
    return problem


def extended(stored: Manifest, wanted: Manifest) -> Manifest:
    """`wanted` is that of a new study, from the spec in the stored order."""
    _check_continues(stored, wanted)
    if stored.versions["torch"] != wanted.versions["torch"]:
        warn(
            "the study began under another version of torch, so new runs may differ from an unbroken study's"
        )
    if (stored.run_counts[-1:], stored.sizes[-1:]) == (wanted.run_counts, wanted.sizes):
        is_same = stored.spec.get("control") == wanted.spec.get("control")
        return stored if is_same else replace(stored, spec=wanted.spec)
    piece_runs = [list(row) for row in wanted.piece_runs]
    for row, old in zip(piece_runs, stored.piece_runs, strict=False):
        row[: len(old)] = old
    return replace(
        wanted,
        versions=stored.versions,
        methods=stored.methods + wanted.methods[len(stored.methods) :],
        fingerprints=wanted.fingerprints | stored.fingerprints,
        run_counts=stored.run_counts + wanted.run_counts,
        sizes=stored.sizes + wanted.sizes,
        piece_runs=piece_runs,
    )


def _check_continues(stored: Manifest, wanted: Manifest) -> None:
    def refuse_unless_same(old: Any, new: Any, what: str) -> None:
        if json.dumps(old, sort_keys=True) != json.dumps(new, sort_keys=True):
            raise InputError(f"it holds a study with other {what}; {CURE}")

    for old, new in zip(stored.problems, wanted.problems, strict=False):
        refuse_unless_same(old, new, f"problems or scenarios: {old['name']} has changed")
    refuse_unless_same(stored.spec.get("budget"), wanted.spec.get("budget"), "budget")
    # Other code may have other defaults. Its fingerprint then says so, where that matters.
    is_as_written = all(entry in _entries(wanted) for entry in _entries(stored))
    for old, new in zip(stored.methods, wanted.methods, strict=False):
        label = old["label"]
        if is_as_written and stored.fingerprints[label] != wanted.fingerprints[label]:
            new = new | {"settings": old["settings"]}
        refuse_unless_same(old, new, f"methods: {label} has changed")
    for field in ("seed", "schedules", "history", "compile"):
        refuse_unless_same(getattr(stored, field), getattr(wanted, field), field)
    if wanted.run_counts[-1] < stored.run_counts[-1]:
        raise InputError(f"it holds {stored.run_counts[-1]:,} runs; 'runs' may be raised but not lowered")


def _entries(manifest: Manifest) -> list[Any]:
    methods = manifest.spec["methods"]
    return methods if isinstance(methods, list) else [methods]
