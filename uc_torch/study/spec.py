"""Reading and checking a study's specification."""

import json
import os
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

from ..cases import bundled
from ..cases.forecast import sample_scenarios
from ..engine.backend.paths import COMPILE_WORDS
from ..engine.prepare import check_rules
from ..engine.rolling.horizon import checked_window
from ..engine.solve import checked_seed
from ..io.load import load
from ..io.source import read_toml
from ..methods.base import Method, settings_of
from ..methods.registry import method_class, method_named, path_of
from ..model.errors import InputError, listing, located, suggestion
from ..model.files import PathLike
from ..model.problem import Problem
from ..model.tolerances import MAX_STUDY_RUNS
from ..model.values import fields, flag, mapping, number, sequence, shown, text, whole
from .budget import Budget, effort_of

DEFAULTS = {"runs": 1, "seed": 0, "schedules": "best", "history": True, "compile": "auto", "device": "auto"}
LOAD_OPTIONS = (
    "reserve",
    "demand_columns",
    "start",
    "periods",
    "period_hours",
    "cost_order",
    "fuel_price",
    "decimal",
    "encoding",
    "drop_unsupported",
    "one_bus",
    "outages",
)
LOAD_FILES = ("demand", "mapping", "series", "storage", "lines", "buses", "limits")
SAMPLING = (
    "demand_error",
    "renewable_error",
    "correlation",
    "outage_rate",
    "repair_hours",
    "fuel_error",
    "seed",
)
STOPPING = ("time_limit", "gap")
ROLLING = ("window", "step")
MOST_SWEEP_POINTS = 10_000


@dataclass(frozen=True)
class Variant:
    """One point of a method's sweep, in a form that JSON can hold."""

    label: str
    name: str
    settings: dict[str, Any]
    time_limit: float | None = None  # for each run
    gap: float | None = None
    window: int | None = None
    step: int | None = None
    two_stage: bool = False
    max_evaluations: int | None = None  # of each run
    # The class, where the study was given an object: it may have no path to import it by.
    kind: type[Method] | None = field(default=None, compare=False)

    def method(self) -> Method:
        return method_named(self.kind or self.name, self.settings)

    def stored(self) -> dict[str, Any]:
        left_out = ("kind", *(ROLLING if self.window is None else ()), *["two_stage"] * (not self.two_stage))
        left_out += ("max_evaluations",) * (self.max_evaluations is None)
        return {key: value for key, value in vars(self).items() if key not in left_out}


@dataclass(frozen=True)
class Spec:
    problems: list[Problem]
    variants: list[Variant]
    runs: int
    seed: int
    schedules: str
    history: bool
    compile: Any
    device: Any
    piece_runs: int | None
    document: dict[str, Any]  # as the user wrote it


def read_spec(source: PathLike | Mapping[str, Any]) -> Spec:
    """From a TOML file, or from the same keys in a dict, whose problems may be Problem objects."""
    if isinstance(source, Mapping):
        return _spec(source, Path())
    with located(source):
        return _spec(read_toml(source), Path(source).parent)


def _spec(document: Mapping[str, Any], folder: Path) -> Spec:
    fields(
        document,
        "the study",
        ("problems", "methods"),
        (*DEFAULTS, "scenarios", "piece_runs", *ROLLING, "two_stage", "budget", "control"),
    )
    given: dict[str, Any] = {**DEFAULTS, **document}
    if isinstance(given["schedules"], bool):
        given["schedules"] = "best" if given["schedules"] else "none"
    for key, choices in (("schedules", ["best", "all", "none"]), ("compile", [*COMPILE_WORDS, True, False])):
        if given[key] not in choices:
            raise InputError(f"{key} is {shown(given[key])}; {suggestion(given[key], map(str, choices))}")
    entries = [given["methods"]] if isinstance(given["methods"], Method) else given["methods"]
    rolls = checked_window(given.get("window"), given.get("step"))
    two_stage = flag(given.get("two_stage", False), "two_stage")
    budget = effort_of(given.get("budget"))
    variants = [
        variant
        for entry in sequence(entries, "methods")
        for variant in _variants(entry, rolls, two_stage, budget)
    ]
    if "control" in given:
        check_control(given["control"], [variant.label for variant in variants])
    problems = [_problem(entry, folder) for entry in sequence(given["problems"], "problems")]
    for names, what, key in (
        ([v.label for v in variants], "methods", "label"),
        ([p.name for p in problems], "problems", "name"),
    ):
        if twice := [name for name, count in Counter(names).items() if count > 1]:
            raise InputError(f"two {what} are called {listing(twice)}; remove one, or give each a '{key}'")
    if "scenarios" in given:
        with located("[scenarios]"):
            problems = [_with_scenarios(problem, given["scenarios"], folder) for problem in problems]
    for problem, variant in product(problems, variants):
        check_rules(problem, variant.method(), variant.label, two_stage=variant.two_stage)
    runs = whole(given["runs"], "runs", 1)
    if (in_all := runs * len(variants) * sum(problem.scenarios for problem in problems)) > MAX_STUDY_RUNS:
        raise InputError(
            f"it asks for {in_all:,} runs in all, and the limit is {MAX_STUDY_RUNS:,}; lower 'runs'"
        )
    return Spec(
        problems=problems,
        variants=variants,
        runs=runs,
        seed=checked_seed(given["seed"]),
        schedules=given["schedules"],
        history=flag(given["history"], "history"),
        compile=COMPILE_WORDS.get(given["compile"], given["compile"]),
        device=given["device"],
        piece_runs=whole(given["piece_runs"], "piece_runs", 1) if "piece_runs" in given else None,
        document=json.loads(json.dumps(document, default=str), parse_constant=str),
    )


def check_control(control: Any, labels: list[str]) -> None:
    if control not in labels:
        raise InputError(f"the control {shown(control)} is no method's label; {suggestion(control, labels)}")


def _path(value: Any, key: str, folder: Path) -> Path:
    path = folder / text(os.fspath(value) if isinstance(value, os.PathLike) else value, key)
    return path if path.exists() else folder / str(value).replace("\\", "/")  # as typed on Windows


def _problem(entry: Any, folder: Path) -> Problem:
    if isinstance(entry, Problem):
        return entry
    entry = entry if isinstance(entry, Mapping) else {"path": entry}
    fields(entry, "an entry of problems", ("path",), ("name", *LOAD_OPTIONS, *LOAD_FILES))
    options = {key: entry[key] for key in LOAD_OPTIONS if key in entry}
    options |= {key: _path(entry[key], key, folder) for key in LOAD_FILES if key in entry}
    source = entry["path"]
    if isinstance(source, list):
        source = [_path(one, "a problem's path", folder) for one in source]
    elif not (isinstance(source, str) and bundled(source)):
        source = _path(source, "a problem's path", folder)
    problem = load(source, **options)
    return replace(problem, name=text(entry["name"], "a problem's name")) if "name" in entry else problem


def _with_scenarios(problem: Problem, table: Any, folder: Path) -> Problem:
    fields(table, "the table", (), ("demand", "reserve", "start", "count", "weights", "limits", *SAMPLING))
    if "weights" in table or "limits" in table:
        rest = {key: value for key, value in table.items() if key not in ("weights", "limits")}
        problem = _with_scenarios(problem, rest, folder) if rest else problem
        limits = _by_scenario(table.get("limits", {}))
        return problem.with_scenarios(weights=table.get("weights"), limits=limits)
    if "demand" in table:
        fields(table, "a table that takes demand from a file", ("demand",), ("reserve", "start"))
        series = {**table, "demand": _path(table["demand"], "demand", folder)}
        window: dict[str, Any] = {"periods": problem.periods} if "start" in table else {}
        return load(problem, demand_columns="scenarios", **series, **window)
    fields(table, "a table that samples scenarios", ("count",), ("reserve", *SAMPLING))
    sampled = sample_scenarios(
        problem, table["count"], **{key: table[key] for key in SAMPLING if key in table}
    )
    return load(sampled, reserve=table["reserve"]) if "reserve" in table else sampled


def _by_scenario(limits: Any) -> dict[str, dict[str, Any]]:
    """Changes to limits, in which a plain list has a value for each scenario, and not for each block."""

    def rows(values: Any) -> Any:
        is_listed = isinstance(values, list | tuple) or getattr(values, "ndim", 0) == 1
        return [x if hasattr(x, "__len__") else [x] for x in values] if is_listed else values

    return {
        name: {key: rows(values) for key, values in mapping(changes, f"the changes to limit {name}").items()}
        for name, changes in mapping(limits, "limits").items()
    }


def _variants(
    entry: Any, rolls_by_default: tuple[int, int] | None, two_stage: bool, budget: Budget | None
) -> list[Variant]:
    """A list sweeps a setting; several lists give every combination."""
    given = dict(
        mapping({"name": entry} if isinstance(entry, str | Method) else entry, "an entry of methods")
    )
    if "name" not in given:
        raise InputError(
            f"an entry of methods has no 'name', only {listing(given) or 'nothing'}; add name = \"guided\""
        )
    name = given.pop("name")
    label = given.pop("label", None)
    kind = type(name) if isinstance(name, Method) else None
    if kind is not None:
        given = _changed_settings(name) | given
        name = path_of(kind)
    text(name, "a method's name")
    swept = [key for key, value in given.items() if isinstance(value, list)]
    variants: list[Variant] = []
    for values in product(*(sequence(given[key], key) if key in swept else [given[key]] for key in given)):
        if len(variants) == MOST_SWEEP_POINTS:
            raise InputError(
                f"method {name} sweeps more than {MOST_SWEEP_POINTS:,} combinations; shorten its lists"
            )
        point = dict(zip(given, values, strict=True))
        detail = ", ".join(f"{key}={point[key]}" for key in (given if label is None else swept))
        options: dict[str, Any] = {key: number(point.pop(key), key, 0) for key in STOPPING if key in point}
        own = method_class(kind or name).__dataclass_fields__  # a user's setting of the same name wins
        window, step = (None if key in own else point.pop(key, None) for key in ROLLING)
        if (
            rolls := checked_window(window, step)
            if window is not None or step is not None
            else rolls_by_default
        ):
            options |= dict(zip(ROLLING, rolls, strict=True))
        options["two_stage"] = (
            two_stage if "two_stage" in own else flag(point.pop("two_stage", two_stage), "two_stage")
        )
        method = method_named(kind or name, point, also_known=("label", *STOPPING, *ROLLING, "two_stage"))
        if budget is not None:
            options |= budget.limits(options, name)
            method = method if "iterations" in point else budget.spent_by(method)
        title = method.name if label is None else text(label, "a method's label")
        title = f"{title}({detail})" if detail else title
        variants.append(Variant(title, name, _storable(method, point), kind=kind, **options))
    return variants


def _changed_settings(method: Method) -> dict[str, Any]:
    """Those that differ from the defaults. A list is one value here, not a sweep."""
    defaults = {name: setting.default for name, setting in method.__dataclass_fields__.items()}
    settings = {key: value for key, value in settings_of(method).items() if value != defaults[key]}
    return {key: tuple(value) if isinstance(value, list) else value for key, value in settings.items()}


def _storable(method: Method, given: Mapping[str, Any]) -> dict[str, Any]:
    """All settings, so that a later change of a default cannot change what a stored study means."""
    settings = {
        key: value
        for key, value in settings_of(method).items()
        if key in given or isinstance(value, str | int | float | None)
    }
    try:
        return json.loads(json.dumps(settings))
    except TypeError:
        raise InputError(
            f"a setting of method {method.name} cannot be stored; use numbers, text or true/false"
        ) from None
