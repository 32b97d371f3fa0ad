"""Pictures of many runs."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from ..study.statistics import run_costs
from .figures import label

MOST_DOTS = 400


def draw_convergence(axes: Axes, histories: Mapping[str, pd.DataFrame], runs: pd.DataFrame) -> None:
    """The median and the 10–90% band, above the lowest feasible cost of each run's scenario."""
    best = runs[runs.feasible].groupby("scenario").cost.min()
    best = best if len(best) else runs.groupby("scenario").cost.min()
    lowest = 0.0
    for index, (method, rows) in enumerate(histories.items()):
        rows = rows[rows.scenario.isin(best.index)]
        if rows.empty:
            continue
        steps = max(rows.iteration, key=lambda counts: counts[-1])
        curves = np.array(
            [np.interp(steps, x, y) for x, y in zip(rows.iteration, rows.objective, strict=True)]
        )
        reference = best[rows.scenario].to_numpy()[:, None]
        low, middle, high = np.quantile(
            100 * (curves - reference) / np.maximum(abs(reference), 1e-9), [0.1, 0.5, 0.9], axis=0
        )
        style = ["-", "--", ":"][index // 10 % 3]
        axes.plot(
            steps,
            middle,
            style,
            color=f"C{index}",
            marker="o" if len(steps) == 1 else None,
            label=f"{label(method)}, n = {len(rows):,}",
        )
        axes.fill_between(steps, low, high, color=f"C{index}", alpha=0.2, linewidth=0)
        lowest = min(lowest, low.min())
    axes.set_xscale("log")
    axes.set_yscale("symlog", linthresh=0.01, linscale=0.5)
    axes.set_ylim(bottom=min(1.5 * lowest, -0.002), top=max(2 * axes.dataLim.ymax, 0.01))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
        axis.set_minor_formatter(NullFormatter())
    axes.set(xlabel="Iteration", ylabel="Objective, penalties included\n(% above the best cost)")
    axes.grid(alpha=0.25)
    if axes.lines:
        axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, fontsize=8)


def draw_distributions(axes: Axes, runs: pd.DataFrame) -> None:
    """A box of the costs that the summary gives for each method, with some of the runs as dots."""
    names = []
    for row, (method, by_run) in enumerate(run_costs(runs).items()):
        costs = by_run.dropna().to_numpy()
        names.append(f"{label(method)}\nn = {len(costs):,} of {len(by_run):,} runs")
        if len(costs):
            dots = costs[:: -(-len(costs) // MOST_DOTS)]
            axes.scatter(
                dots,
                row + (np.arange(len(dots)) * 0.618 % 1 - 0.5) * 0.4,
                s=7,
                color=f"C{row}",
                alpha=0.5,
                linewidths=0,
            )
            axes.boxplot(
                costs,
                positions=[row],
                orientation="horizontal",
                widths=0.6,
                whis=(0, 100),
                medianprops={"color": "black"},
                manage_ticks=False,
            )
    axes.set_yticks(range(len(names)), names)
    solved = runs.scenario[runs.feasible].nunique()
    quantity = (
        f"A feasible run's mean cost over {solved:,} scenarios" if solved > 1 else "Cost of feasible runs"
    )
    axes.set(xlabel=quantity, ylim=(len(names) - 0.4, -0.6))
    axes.xaxis.set_major_locator(MaxNLocator(6))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.grid(axis="x", alpha=0.25)
