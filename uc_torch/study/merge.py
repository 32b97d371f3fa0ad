"""From pieces to the table, the histories and the schedules, one piece in memory at a time."""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from ..engine.collect import HISTORIES
from ..engine.result import expectation
from ..model.files import atomic, write_json
from ..model.problem import Problem
from ..results.prices import price_fields
from ..results.schedule import Schedule
from .bounds import Bounds, gaps
from .folder import Folder
from .manifest import Manifest, Piece, slug

KEYS = [("problem", pa.string()), ("method", pa.string()), ("scenario", pa.int64()), ("run", pa.int64())]
FIGURES = [
    *(("cost", pa.float64()), ("feasible", pa.bool_()), ("lower_bound", pa.float64()), ("gap", pa.float64())),
    *(
        ("violation", pa.float64()),
        ("seconds", pa.float64()),
        ("status", pa.string()),
        ("settings", pa.string()),
    ),
]
WEIGHT = ("weight", pa.float64())  # of the scenario; only where some differ
EXPECTED = [("expected_cost", pa.float64()), ("expected_lower_bound", pa.float64())]  # of two-stage runs
LATER = [("best_bound", pa.float64()), ("evaluations", pa.int64())]  # from format 3
SERIES = dict(zip(("objective", "evaluations", "seconds"), HISTORIES, strict=True))  # a column's array
HISTORY_COLUMNS = pa.schema(
    [*KEYS, ("iteration", pa.list_(pa.int64())), *((name, pa.list_(pa.float32())) for name in SERIES)]
)
BOUNDED = ("cost", "violation", "lower_bound", "expected_cost", "expected_lower_bound")
Arrays = dict[str, np.ndarray]


def schedule_path(
    folder: Folder, manifest: Manifest, problem: int, variant: int, scenario: int, run: int | None = None
) -> Path:
    cell = Path(
        slug(problem, manifest.problems[problem]["name"]), slug(variant, manifest.methods[variant]["label"])
    )
    return (
        folder.path
        / "schedules"
        / cell
        / f"scenario-{scenario}-{'best' if run is None else f'run-{run}'}.json"
    )


def merge(folder: Folder, problems: list[Problem] | None = None, *, again: bool = False) -> tuple[int, int]:
    """Bring the merged files up to date. Returns how many pieces are finished, and of how many."""
    manifest = folder.manifest()
    table_path = folder.path / "runs.parquet"
    finished = [piece for piece in manifest.pieces() if folder.has(piece)]
    counts = len(finished), manifest.count_pieces()
    if not finished or (not again and _pieces_in(table_path) == len(finished)):
        return counts
    with folder.locked():
        if not again and _pieces_in(table_path) == len(finished):  # another shard was quicker
            return counts
        problems = problems or [folder.problem(entry) for entry in manifest.problems]
        finished.sort(key=lambda piece: (piece.problem, piece.variant, piece.number))
        settings = _setting_columns(manifest)
        weighted = any(np.ptp(problem.weights) > 0 for problem in problems)
        has_two_stages = any(variant.two_stage for variant in manifest.variants)
        is_later = manifest.format_version >= 3  # an older folder keeps the table that it had
        bounds = _bounds(folder, manifest, finished) if is_later else None
        schema = pa.schema(
            [
                *KEYS,
                *FIGURES,
                *LATER * is_later,
                *[WEIGHT] * weighted,
                *EXPECTED * has_two_stages,
                *((name, values.type) for name, values in settings.items()),
            ],
            {"pieces": str(len(finished))},
        )
        with ExitStack() as stack:  # the table is replaced last, and so marks a merge that is complete

            def writer(path: Path, schema: pa.Schema) -> pq.ParquetWriter:
                return stack.enter_context(pq.ParquetWriter(stack.enter_context(atomic(path)), schema))

            runs = writer(table_path, schema)
            histories = (
                writer(folder.path / "histories.parquet", HISTORY_COLUMNS) if manifest.history else None
            )
            best: dict[tuple[int, int, int], tuple[float, float, int]] = {}
            for piece in finished:
                arrays = folder.read_piece(piece)
                keys, first = _keys(manifest, piece), np.full(arrays["cost"].size, piece.variant)
                columns = [
                    *keys,
                    *_figures(manifest, piece, arrays, bounds),
                    *[problems[piece.problem].weights[keys[2]]] * weighted,
                    *_expected(arrays) * has_two_stages,
                    *(values.take(first) for values in settings.values()),
                ]
                runs.write_table(pa.table(columns, schema=schema))
                if histories is not None:
                    histories.write_table(pa.table([*keys, *_histories(arrays)], schema=HISTORY_COLUMNS))
                for s, _, run in _kept(piece, arrays):
                    key, at = (piece.problem, piece.variant, piece.scenarios[s]), (s, run - piece.runs.start)
                    rank = (arrays["violation"][at], arrays["cost"][at], run)
                    if "expected_cost" in arrays:  # so that every scenario's best is of the same run
                        rank = (arrays["violation"][:, at[1]].sum(), arrays["expected_cost"][at[1]], run)
                    best[key] = min(best.get(key, rank), rank)
            for piece in finished if manifest.schedules != "none" else ():
                _write_schedules(folder, manifest, problems[piece.problem], piece, best)
    return counts


def _pieces_in(path: Path) -> int:
    try:
        return int(pq.read_schema(path).metadata[b"pieces"])
    except (OSError, ValueError, KeyError, TypeError):
        return -1


def _setting_columns(manifest: Manifest) -> dict[str, pa.Array]:
    """A column per setting, with an entry per method."""
    variants = manifest.variants
    rows = [
        {
            "seed": manifest.seed,
            "time_limit": v.time_limit,
            "max_evaluations": v.max_evaluations,
            "gap": v.gap,
            "window": v.window,
            "step": v.step,
            "two_stage": v.two_stage if any(other.two_stage for other in variants) else None,
            **v.settings,
        }
        for v in variants
    ]
    taken, columns = (
        {name for name, _ in [*KEYS, *FIGURES, WEIGHT, *EXPECTED, *LATER * (manifest.format_version >= 3)]},
        {},
    )
    for name in dict.fromkeys(key for row in rows for key, value in row.items() if value is not None):
        values = [row.get(name) for row in rows]
        try:
            column = pa.array(values)
        except (pa.ArrowException, OverflowError):  # mixed types, or an integer too large
            column = pa.array([None if value is None else str(value) for value in values])
        columns[f"setting_{name}" if name in taken else name] = column
    return columns


def _keys(manifest: Manifest, piece: Piece) -> list[Any]:
    scenario, run = np.meshgrid(
        *(np.arange(r.start, r.stop) for r in (piece.scenarios, piece.runs)), indexing="ij"
    )
    names = manifest.problems[piece.problem]["name"], manifest.methods[piece.variant]["label"]
    return [*(pa.repeat(name, run.size) for name in names), scenario.ravel(), run.ravel()]


def _judged(arrays: Arrays) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The costs [S,R] that the bounds [S] are of, and which are feasible. With two stages, the expected."""
    cost, feasible = arrays["cost"], arrays["violation"] == 0
    if "expected_cost" not in arrays:
        return cost, feasible, arrays["lower_bound"]
    cost, feasible = (np.broadcast_to(x, cost.shape) for x in (arrays["expected_cost"], feasible.all(0)))
    return cost, feasible, np.full(len(cost), arrays["expected_lower_bound"])


def _bounds(folder: Folder, manifest: Manifest, pieces: list[Piece]) -> dict[tuple[int, bool], Bounds]:
    """By problem, and by whether it has two stages."""
    found: dict[tuple[int, bool], Bounds] = {}
    for piece in pieces:
        arrays = folder.read_piece(piece, BOUNDED)
        problem = manifest.problems[piece.problem]
        if (key := (piece.problem, "expected_cost" in arrays)) not in found:
            found[key] = Bounds(problem["name"], problem["scenarios"])
        cost, feasible, bound = _judged(arrays)
        cheapest = np.where(feasible, cost, np.inf).min(1)
        found[key].add(manifest.methods[piece.variant]["label"], np.array(piece.scenarios), cheapest, bound)
    return found


def _figures(
    manifest: Manifest, piece: Piece, arrays: Arrays, bounds: dict[tuple[int, bool], Bounds] | None
) -> list[Any]:
    gap = arrays["gap"]
    later = []
    if bounds is not None:
        best = bounds[piece.problem, "expected_cost" in arrays].best[np.array(piece.scenarios), None]
        gap = gaps(*_judged(arrays)[:2], best)
        counts = arrays["evaluations"].ravel() if "evaluations" in arrays else pa.nulls(gap.size, pa.int64())
        later = [np.broadcast_to(best, gap.shape).ravel(), counts]
    cost, violation, runs = arrays["cost"].ravel(), arrays["violation"].ravel(), len(piece.runs)
    status = pa.array([str(arrays["status"]), "impossible"]).take(
        arrays["impossible"].astype(np.int8).repeat(runs)
    )
    settings = pa.repeat(json.dumps(manifest.methods[piece.variant]["settings"]), cost.size)
    seconds = np.full(cost.size, arrays["seconds"])
    return [
        cost,
        violation == 0,
        arrays["lower_bound"].repeat(runs),
        gap.ravel(),
        violation,
        seconds,
        status,
        settings,
        *later,
    ]


def _expected(arrays: Arrays) -> list[np.ndarray]:
    return [np.broadcast_to(arrays.get(name, np.nan), arrays["cost"].shape).ravel() for name, _ in EXPECTED]


def _histories(arrays: Arrays) -> list[pa.Array]:
    rows, iterations = arrays["cost"].size, arrays["iterations"]
    offsets = np.arange(rows + 1, dtype=np.int32) * len(iterations)
    unknown = np.full_like(arrays["history"], np.nan)  # in a piece from before format 3
    series = [np.tile(iterations, rows), *(arrays.get(name, unknown).ravel() for name in SERIES.values())]
    return [pa.ListArray.from_arrays(offsets, values) for values in series]


def _kept(piece: Piece, arrays: Arrays) -> Iterator[tuple[int, int, int]]:
    """The position among the piece's schedules, and the run number, of each that it holds."""
    return (
        (s, k, piece.runs[run]) for (s, k), run in np.ndenumerate(arrays.get("kept", np.zeros((0, 0), int)))
    )


def _write_schedules(
    folder: Folder,
    manifest: Manifest,
    problem: Problem,
    piece: Piece,
    best: dict[tuple[int, int, int], tuple[float, float, int]],
) -> None:
    cell, variant = (piece.problem, piece.variant), manifest.variants[piece.variant]
    if manifest.schedules != "all" and not any(best[*cell, s][2] in piece.runs for s in piece.scenarios):
        return
    arrays = folder.read_piece(piece)
    folder.make(str(schedule_path(folder, manifest, *cell, 0).parent.relative_to(folder.path)))
    for s, k, run in _kept(piece, arrays):
        scenario = piece.scenarios[s]
        wanted = [None] * (best[*cell, scenario][2] == run) + [run] * (manifest.schedules == "all")
        if not wanted:
            continue
        bound, prices = (
            float(arrays["lower_bound"][s]),
            arrays["prices"][s, k].reshape(problem.periods, -1) if "prices" in arrays else None,
        )
        origin: dict[str, Any] = {
            "method": variant.label,
            "settings": variant.settings,
            "seed": manifest.seed,
            "run": run,
            "scenario": scenario,
            **({} if variant.window is None else {"window": variant.window, "step": variant.step}),
        }
        if variant.two_stage:
            cost = float(arrays["expected_cost"][run - piece.runs.start])
            origin |= expectation(cost, float(arrays["expected_lower_bound"]))
        document = Schedule(
            problem.scenario(scenario),
            arrays["commitment"][s, k],
            arrays["power"][s, k],
            storage=arrays["storage"][s, k] if "storage" in arrays else None,
            injections=arrays["injections"][s, k] if "injections" in arrays else None,
            solved_periods=int(arrays["solved_periods"]) if "solved_periods" in arrays else None,
            two_stage=variant.two_stage,
            lower_bound=bound,
            **price_fields(problem, prices),
            origin={
                **origin,
                "device": manifest.device,
                "compile_mode": manifest.compile_mode[variant.label],
            },
        ).to_dict()
        for name in wanted:
            write_json(schedule_path(folder, manifest, *cell, scenario, name), document)
