"""A study's report: one self-contained page, with its figures and tables also as files."""

import base64
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..model.files import PathLike, atomic, write_text
from ..results.schedule import Schedule
from ..study import statistics
from ..study.manifest import slug
from ..study.results import Study
from . import grid_plots, schedule_plots, study_plots, tables, terminal
from .figures import label, new_figure, rendered, styled

MOST_ROWS = 200  # of a table on the page
MOST_CURVES = 1000  # behind each convergence band
EXPLANATION = (
    "runs counts every scenario's runs, and impossible those of scenarios that are shown to have no "
    "schedule; feasible and seconds are over the other n_possible. Costs are of n feasible runs, and ci is "
    "the 95% interval of their mean. With several scenarios, a run's cost is its weighted mean over all "
    "that any method solved, and counts only if it is feasible in each. gap is the median distance "
    "of n_gap schedules above the proven bound."
)


def write_report(study: Study | PathLike) -> Path:
    """Write `report/index.html` in the study's folder, and return its path."""
    study = study if isinstance(study, Study) else Study(study)
    runs, manifest, page = study.runs, study._manifest, _Page(study)
    warnings = [
        f"{name}: dropped {item}" for name, problem in study.problems.items() for item in problem.dropped
    ]
    if not study.complete:
        warnings.append("This study is unfinished; the figures cover the runs done so far.")
    described = {key: getattr(manifest, key) for key in ("spec", "device", "compile_mode", "versions")}
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    html = environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8")).render(
        title=study.folder.resolve().name,
        warnings=warnings,
        explanation=EXPLANATION,
        summary=page.table("summary", "Costs", statistics.summary(runs)),
        comparisons=page.table("comparisons", "Rank tests", statistics.comparisons(runs)),
        sections=[page.section(str(name), rows) for name, rows in runs.groupby("problem", sort=False)],
        manifest=json.dumps(described, indent=1, ensure_ascii=False),
    )
    write_text(page.folder / "index.html", html.lstrip())
    return page.folder / "index.html"


def summary_text(study: Study) -> str:
    parts = []
    for frame, left in ((statistics.summary(study.runs), 2), (statistics.comparisons(study.runs), 4)):
        if not frame.empty:
            parts.append(terminal.table(list(frame.columns), tables.cells(frame), left))
    return "\n\n".join([parts[0], EXPLANATION, *parts[1:]])


class _Page:
    def __init__(self, study: Study) -> None:
        self.study, self.folder = study, study._folder.make("report")

    def table(self, name: str, title: str, frame: pd.DataFrame) -> dict[str, Any]:
        write_text(self.folder / f"{name}.csv", tables.as_csv(frame))
        write_text(self.folder / f"{name}.tex", tables.as_latex(frame))
        shown = {
            "header": list(frame.columns),
            "text": tables.is_text(frame),
            "rows": tables.cells(frame[:MOST_ROWS]),
        }
        return {"name": name, "title": title, "more": max(len(frame) - MOST_ROWS, 0), **shown}

    def figure(
        self, name: str, title: str, caption: str, height: float, draw: Callable[[Axes], None]
    ) -> dict[str, str]:
        with styled():
            figure = new_figure(height)
            draw(axes := figure.subplots())
            axes.set_title(title)
        files = {kind: rendered(figure, kind) for kind in ("png", "pdf")}
        for kind, content in files.items():
            with atomic(self.folder / f"{name}.{kind}") as partial:
                partial.write_bytes(content)
        return {"name": name, "caption": caption, "png": base64.b64encode(files["png"]).decode()}

    def section(self, name: str, runs: pd.DataFrame) -> dict[str, Any]:
        study, problem = self.study, self.study.problems[name]
        stem, title, methods = (
            slug(list(study.problems).index(name), name),
            label(name),
            list(runs.method.unique()),
        )
        winners = (
            runs.sort_values(["violation", "cost"], kind="stable")
            .drop_duplicates("scenario")
            .sort_values("scenario")
        )
        usable = winners[winners.feasible] if winners.feasible.any() else winners
        best = study.best(name, usable.method.iloc[0], int(usable.scenario.iloc[0]))
        whose = (
            f"The best schedule, from {usable.method.iloc[0]}"
            + f", in scenario {usable.scenario.iloc[0]}" * (problem.scenarios > 1)
        )
        tall = 1.6 + 0.16 * min(max(len(problem.units), 10), schedule_plots.MOST_NAMES)
        plans: list[tuple[str, str, str, float, Callable[[Axes], None]]] = [
            (
                "costs",
                title,
                "The costs in the table above: quartiles and range.",
                1.3 + 0.45 * len(methods),
                lambda axes: study_plots.draw_distributions(axes, runs),
            ),
            (
                "commitment",
                schedule_plots.caption(best),
                f"{whose}.",
                tall,
                lambda axes: schedule_plots.draw_commitment(axes, best),
            ),
            (
                "dispatch",
                schedule_plots.caption(best),
                f"{whose}; cheapest units at the bottom.",
                4,
                lambda axes: schedule_plots.draw_stack(axes, best),
            ),
        ]
        if study._manifest.history:
            histories = {method: _thinned(study.histories(name, method)) for method in methods}
            caption = "Convergence: the median, and the band from 10% to 90% of runs."
            plans.insert(
                0,
                (
                    "convergence",
                    title,
                    caption,
                    max(3.8, 0.2 * len(methods)),
                    lambda axes: study_plots.draw_convergence(axes, histories, runs),
                ),
            )
        listed = [self.table(f"{stem}-units", "Units in the best schedule", _unit_table(best))]
        if problem.network:
            draw = grid_plots.draw_congestion
            plans.append(("congestion", title, f"{whose}.", 3, lambda axes: draw(axes, best)))
        if best.bus_prices is not None:
            of_buses = grid_plots.draw_bus_prices
            plans.append(("bus-prices", title, f"{whose}.", 3, lambda axes: of_buses(axes, best)))
        if best.binding_lines:
            listed.append(
                self.table(f"{stem}-lines", "Binding lines in the best schedule", _line_table(best))
            )
        if problem.scenarios > 1:
            listed.append(self.table(f"{stem}-scenarios", "Each scenario", statistics.by_scenario(runs)))
        if problem.scenarios > 1 and winners.feasible.any():
            weights = problem.weights[usable.scenario.to_numpy()]
            weights = weights / weights.max() if weights.any() else np.ones(len(weights))
            chance = sum(
                weight * study.best(name, row.method, row.scenario).commitment
                for weight, row in zip(weights, usable.itertuples(), strict=True)
            ) / sum(weights)
            caption = f"Chance of being on, over the best schedules of {len(usable):,} feasible scenarios."
            plans.append(
                (
                    "chance-on",
                    title,
                    caption,
                    tall,
                    lambda axes: schedule_plots.draw_units(
                        axes, problem, np.asarray(chance), "Chance of being on"
                    ),
                )
            )
            frame = pd.DataFrame(np.transpose(chance), columns=[str(t + 1) for t in range(problem.periods)])
            frame.insert(0, "unit", problem.unit_names)
            listed.append(
                self.table(
                    f"{stem}-chance-on", f"Each unit's chance of being on, by {problem.period_name}", frame
                )
            )
        figures = [self.figure(f"{stem}-{kind}", *plan) for kind, *plan in plans]  # type: ignore[arg-type]
        return {
            "title": f"{name}: {len(problem.units):,} units, {problem.periods} periods",
            "figures": figures,
            "tables": listed,
        }


def _thinned(histories: pd.DataFrame) -> pd.DataFrame:
    return histories.iloc[:: max(1, -(-len(histories) // MOST_CURVES))].copy()


def _line_table(schedule: Schedule) -> pd.DataFrame:
    lines = pd.DataFrame(schedule.binding_lines).astype({"value_of_a_mw": float})
    return lines.assign(periods=lines.periods.map(len), outages=lines.outages.map(", ".join))


def _unit_table(schedule: Schedule) -> pd.DataFrame:
    problem, on = schedule.problem, schedule.commitment
    before = np.vstack([[unit.initially_on for unit in problem.units], on[:-1]])
    energy = schedule.power.sum(0) * problem.period_hours
    return pd.DataFrame(
        {"unit": problem.unit_names, "periods_on": on.sum(0), "starts": (on & ~before).sum(0), "MWh": energy}
    )
