"""A study's report: one self-contained page, with its figures and tables also as files."""

import base64
import json
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..model.files import PathLike, atomic, write_text
from ..model.problem import Problem
from ..results.schedule import Schedule
from ..study.manifest import slug
from ..study.results import Study
from . import latex, schedule_plots, study_plots, study_tables, tables, terminal
from .figures import make_room_for_legends, new_figure, rendered, styled
from .tables import ReportTable

MOST_ROWS = 200  # of a table on the page
MOST_CURVES = 1000  # behind each convergence band
EXPLANATION = (
    "runs counts every scenario's runs, and impossible those of scenarios that are shown to have no "
    "schedule; feasible, evaluations and seconds are over the other n_possible. Costs are of n feasible "
    "runs, and ci is the 95% interval of their mean. With several scenarios, a run's cost is its weighted "
    "mean over all that any method solved, and counts only if it is feasible in each. gap is the median "
    "distance of n_gap schedules above the best bound that any method proved."
)
Shown = dict[str, Any]  # a table or a figure, for the template


def write_report(study: Study | PathLike, *, control: str | None = None) -> Path:
    """Write `report/index.html` in the study's folder, with LaTeX, CSV, PDF and PNG files beside it.

    `control` is the label of the method to test the others against, in place of the spec's.
    It returns the page's path.
    """
    study = study if isinstance(study, Study) else Study(study)
    ranks = study_tables.ranks(study, control)
    summary = study_tables.summary(study)
    page = _Page(study)
    warnings = [
        f"{name}: dropped {item}" for name, problem in study.problems.items() for item in problem.dropped
    ]
    if not study.complete:
        warnings.append("This study is unfinished; the figures cover the runs done so far.")
    described = {key: getattr(study._manifest, key) for key in ("spec", "device", "compile_mode", "versions")}
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    html = environment.from_string(Path(__file__).with_name("page.html").read_text("utf-8")).render(
        title=study.folder.resolve().name,
        warnings=warnings,
        budget=" ".join(study_tables.budget_notes(study)),
        summary=page.table(summary, study_tables.telling_columns(summary.frame)),
        ranks=page.ranks(ranks) if len(ranks.frame) else None,
        comparisons=page.table(study_tables.comparisons(study, control)),
        control=study._control(control),
        sections=[page.section(str(name), rows) for name, rows in study.runs.groupby("problem", sort=False)],
        manifest=json.dumps(described, indent=1, ensure_ascii=False),
    )
    write_text(page.folder / "index.html", html.lstrip())
    return page.folder / "index.html"


def summary_text(study: Study, control: str | None = None) -> str:
    def text(frame: pd.DataFrame, left: int) -> str:
        return terminal.table(list(frame.columns), tables.cells(frame), left) if len(frame) else ""

    ranks = study_tables.ranks(study, control)
    comparisons = study_tables.comparisons(study, control)
    parts = [text(study.summary(), 2), EXPLANATION, " ".join(study_tables.budget_notes(study))]
    parts += [text(ranks.frame[list(ranks.printed)], 1), ranks.footnote]
    parts += [text(comparisons.frame, 4), comparisons.footnote]
    return "\n\n".join(filter(None, parts))


class _Page:
    def __init__(self, study: Study) -> None:
        self.study = study
        self.folder = study._folder.make("report")

    def table(self, table: ReportTable, columns: Any = None) -> Shown:
        """The page shows these `columns`, by default all."""
        name = table.name
        write_text(self.folder / f"{name}.csv", tables.as_csv(table.frame))
        pages = latex.pages(table) if table.printed else []
        files = {f"{name}{f'-{number}' * (number > 1)}.tex": text for number, text in enumerate(pages, 1)}
        for file, text in files.items():
            write_text(self.folder / file, text)
        for path in self.folder.glob(f"{name}-*.tex"):  # from a report with more rows
            if path.name not in files and re.fullmatch("-[0-9]+", path.stem.removeprefix(name)):
                path.unlink()
        columns = list(columns or table.frame.columns)
        text_cells, bold = (part[columns].to_numpy().tolist() for part in table.cells(MOST_ROWS))
        return {
            "title": table.title,
            "files": ", ".join([f"{name}.csv", *files]),
            "header": [tables.heading(column) for column in columns],
            "text": tables.is_text(table.frame[columns]),
            "rows": [list(zip(*row, strict=True)) for row in zip(text_cells, bold, strict=True)],
            "more": max(len(table.frame) - MOST_ROWS, 0),
            "footnote": table.footnote,
        }

    def figure(self, name: str, caption: str, height: float, draw: Callable[[Axes], None]) -> Shown:
        """`height` is in inches, without any legend."""
        with styled():
            figure = new_figure(height)
            draw(figure.subplots())
            make_room_for_legends(figure)
        files = {kind: rendered(figure, kind) for kind in ("png", "pdf")}
        for kind, content in files.items():
            with atomic(self.folder / f"{name}.{kind}") as unfinished:
                unfinished.write_bytes(content)
        return {"name": name, "caption": caption, "png": base64.b64encode(files["png"]).decode()}

    def ranks(self, table: ReportTable) -> Shown:
        draw = partial(study_plots.draw_ranks, ranks=table.frame)
        figure = self.figure(
            "ranks", "Mean ranks: 1 is the best.", study_plots.height_of(table.frame.method), draw
        )
        return {"table": self.table(table, table.printed), "figure": figure}

    def section(self, name: str, runs: pd.DataFrame) -> Shown:
        problem = self.study.problems[name]
        stem = slug(list(self.study.problems).index(name), name)
        figures = self._of_runs(name, stem, runs)
        listed = [self.table(study_tables.scenarios(stem, runs))] if problem.scenarios > 1 else []
        if self.study._manifest.schedules != "none":
            winners = runs.sort_values(["violation", "cost"], kind="stable").drop_duplicates("scenario")
            winners = winners.sort_values("scenario")
            winners = winners[winners.feasible] if winners.feasible.any() else winners
            self._add_best_schedule(problem, stem, winners.iloc[0], figures, listed)
            if problem.scenarios > 1 and winners.feasible.any():
                self._add_chance_on(problem, stem, winners, figures, listed)
        title = f"{name}: {len(problem.units):,} units, {problem.periods} periods"
        return {"title": title, "figures": figures, "tables": listed}

    def _of_runs(self, name: str, stem: str, runs: pd.DataFrame) -> list[Shown]:
        methods = list(runs.method.unique())
        figures = []
        if self.study._manifest.history:
            histories = {method: _thinned(self.study.histories(name, method)) for method in methods}
            for axis, ending in zip(study_plots.known_axes(histories), ("", "-seconds"), strict=False):
                caption = (
                    "Convergence of each search's own objective, penalties included: the median run, and the "
                    "band from 10% to 90%. A line begins where half of the runs have a value."
                )
                draw = partial(study_plots.draw_convergence, histories=histories, runs=runs, axis=axis)
                figures.append(self.figure(f"{stem}-convergence{ending}", caption, 2.3, draw))
        draw = partial(study_plots.draw_distributions, runs=runs)
        caption = "The costs in the first table: quartiles and range. In brackets: feasible runs, of all."
        return [*figures, self.figure(f"{stem}-costs", caption, study_plots.height_of(methods), draw)]

    def _add_best_schedule(
        self, problem: Problem, stem: str, row: pd.Series, figures: list[Shown], listed: list[Shown]
    ) -> None:
        best = self.study.best(problem.name, row.method, int(row.scenario))
        whose = f"The best schedule, from {row.method}" + f", in scenario {row.scenario}" * (
            problem.scenarios > 1
        )
        caption = f"{whose}: {schedule_plots.verdict(best)}."
        for kind, (height, draw) in schedule_plots.panels(best).items():
            figures.append(self.figure(f"{stem}-{kind}", caption, height, partial(_flagged, draw, best)))
        listed.append(self.table(study_tables.units(stem, best)))
        if best.binding_lines:
            listed.append(self.table(study_tables.lines(stem, best)))
        if problem.limits:
            listed.append(self.table(study_tables.limits(stem, best)))

    def _add_chance_on(
        self, problem: Problem, stem: str, winners: pd.DataFrame, figures: list[Shown], listed: list[Shown]
    ) -> None:
        weights = problem.weights[winners.scenario.to_numpy()]
        weights = weights / weights.max() if weights.any() else np.ones(len(weights))
        chance = np.zeros((problem.periods, len(problem.units)))
        for weight, row in zip(weights / weights.sum(), winners.itertuples(), strict=True):
            chance += weight * self.study.best(problem.name, row.method, row.scenario).commitment
        caption = f"Chance of being on, over the best schedules of {len(winners):,} feasible scenarios."
        draw = partial(
            schedule_plots.draw_units, problem=problem, shares=chance, meaning="Chance of being on"
        )
        figures.append(self.figure(f"{stem}-chance-on", caption, schedule_plots.chart_height(problem), draw))
        frame = pd.DataFrame(np.transpose(chance), columns=[str(t + 1) for t in range(problem.periods)])
        frame.insert(0, "unit", problem.unit_names)
        title = f"Each unit's chance of being on, by {problem.period_name}"
        listed.append(self.table(ReportTable(f"{stem}-chance-on", title, frame)))


def _flagged(draw: schedule_plots.Draw, schedule: Schedule, axes: Axes) -> None:
    draw(axes, schedule)
    schedule_plots.flag_faults(axes, schedule)


def _thinned(histories: pd.DataFrame) -> pd.DataFrame:
    return histories.iloc[:: max(1, -(-len(histories) // MOST_CURVES))].copy()
