"""Pictures of many runs."""

import textwrap
from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, NullFormatter, StrMethodFormatter

from ..model.tolerances import NO_COST
from ..study.statistics import run_costs
from .figures import label, legend_above, line_style

MOST_DOTS = 400
POINTS = 80  # along a convergence curve
NAME_WIDTH = 18  # characters in a line, beside an axis
AXES = {"evaluations": "Fitness evaluations", "seconds": "Seconds a run", "iteration": "Iteration"}


def known_axes(histories: Mapping[str, pd.DataFrame]) -> list[str]:
    """Runs from before format 3 have only their iterations."""
    for rows in histories.values():
        if "evaluations" not in rows or any(
            np.isnan(spent[0]) and not np.isnan(objective[0])
            for spent, objective in zip(rows.evaluations, rows.objective, strict=True)
        ):
            return ["iteration"]
    return ["evaluations", "seconds"]


def draw_convergence(
    axes: Axes, histories: Mapping[str, pd.DataFrame], runs: pd.DataFrame, axis: str
) -> None:
    """The median and the 10–90% band, above the lowest feasible cost of each run's scenario."""
    best = runs[runs.feasible].groupby("scenario").cost.min()
    best = best if len(best) else runs.groupby("scenario").cost.min()
    drawn = [0.0]
    for index, (method, rows) in enumerate(histories.items()):
        rows = rows[rows.scenario.isin(best.index) & rows[axis].map(lambda spent: spent[-1] > 0)]
        steps, (low, middle, high) = convergence_band(rows, best, axis)
        has_value = np.flatnonzero(np.isfinite(middle))
        style = line_style(index)
        marks = has_value[::-1][:: POINTS // 5].tolist()  # the last point always has one
        name = label(method) + " (no value)" * (not len(has_value))
        axes.plot(steps, middle, markevery=marks, label=name, **style)
        axes.fill_between(steps, low, high, color=style["color"], alpha=0.15, linewidth=0)
        drawn += [*low[np.isfinite(low)], *middle[has_value], *high[np.isfinite(high)]]
    if len(drawn) == 1:
        axes.set_xlim(1, 10)
    axes.set_xscale("log")
    axes.set_yscale("symlog", linthresh=0.01, linscale=0.5)
    axes.set_ylim(min(1.5 * min(drawn), -0.002), max(2 * max(drawn), 0.01))
    axes.yaxis.get_major_locator().set_params(numticks=9)  # type: ignore[call-arg]
    for own in (axes.xaxis, axes.yaxis):
        own.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
        own.set_minor_formatter(NullFormatter())
    left, right = axes.get_xlim()
    axes.set_xlim(min(left, right / 12), right)  # so that some power of ten is in view
    axes.set(xlabel=AXES[axis], ylabel="Objective above the best cost" + " (%)" * _has_shares(best))
    axes.grid(alpha=0.25)
    legend_above(axes)


def convergence_band(rows: pd.DataFrame, best: pd.Series, axis: str) -> tuple[np.ndarray, np.ndarray]:
    """Points [X] along the axis, and the 10%, 50% and 90% runs there, [3,X] above `best`.

    That is in per cent, or in money if some best cost is zero.
    A run counts with the last value that it had reached by then. Before its first, that is infinite.
    """
    if rows.empty:
        return np.zeros(0), np.zeros((3, 0))
    first = min(spent[spent > 0][0] for spent in rows[axis])
    last = max(spent[-1] for spent in rows[axis])
    steps = np.geomspace(float(first), float(last), POINTS if last > first else 1)
    curves = np.array(
        [
            np.r_[np.inf, objective][np.searchsorted(spent, steps, side="right")]
            for spent, objective in zip(rows[axis], rows.objective, strict=True)
        ]
    )
    reference = best[rows.scenario].to_numpy()[:, None]
    above = (curves - reference) * (100 / abs(reference) if _has_shares(best) else 1)
    return steps, np.quantile(above, [0.1, 0.5, 0.9], axis=0, method="inverted_cdf")


def _has_shares(best: pd.Series) -> bool:
    return bool((best.abs() > NO_COST).all())


def _wrapped(method: str) -> str:
    return "\n".join(textwrap.wrap(label(method).replace("(", " (", 1), NAME_WIDTH))


def height_of(methods: Iterable[str]) -> float:
    """Inches, for a figure with a row for each."""
    lines = [_wrapped(method).count("\n") + 2 for method in methods]
    return 0.65 + 0.125 * max(lines) * len(lines)


def draw_distributions(axes: Axes, runs: pd.DataFrame) -> None:
    """A box of the costs that the summary gives for each method, with some of the runs as dots."""
    names = []
    by_method = run_costs(runs)
    for row, (method, by_run) in enumerate(by_method.items()):
        costs = by_run.dropna().to_numpy()
        names.append(f"{_wrapped(method)}\n({len(costs):,} of {len(by_run):,})")
        if len(costs):
            dots = costs[:: -(-len(costs) // MOST_DOTS)]
            spread = (np.arange(len(dots)) * 0.618 % 1 - 0.5) * 0.4
            axes.scatter(dots, row + spread, s=5, color="grey", alpha=0.6, linewidths=0)
            lines = {f"{part}props": {"linewidth": 0.6} for part in ("box", "whisker", "cap")}
            axes.boxplot(
                costs,
                positions=[row],
                orientation="horizontal",
                widths=0.6,
                whis=(0, 100),
                medianprops={"color": "black", "linewidth": 1.2},
                manage_ticks=False,
                **lines,  # type: ignore[arg-type]
            )
    axes.set_yticks(range(len(names)), names)
    solved = runs.scenario[runs.feasible].nunique()
    quantity = f"Mean cost over {solved:,} scenarios" if solved > 1 else "Cost of feasible runs"
    axes.set(xlabel=quantity, ylim=(len(names) - 0.4, -0.6))
    axes.xaxis.set_major_locator(MaxNLocator(3))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.grid(axis="x", alpha=0.25)
    _stretch_near_best(axes, pd.concat([by_run for _, by_run in by_method.items()]).dropna())


def _stretch_near_best(axes: Axes, costs: pd.Series) -> None:
    """Where one poor method would squeeze all others into a line, the axis is logarithmic above the best."""
    best = costs.min()
    if not best > NO_COST or (widest := costs.max() / best - 1) < 0.005:
        return
    width = 1e-4 * best  # of the linear part
    scale = (lambda cost: np.arcsinh((cost - best) / width), lambda place: best + width * np.sinh(place))
    axes.set_xscale("function", functions=scale)
    shares = [0, *(10.0**power for power in range(-4, 3) if 10.0**power < 1.5 * widest)]
    axes.set_xticks([best * (1 + share) for share in shares], [f"{100 * share:,.10g}" for share in shares])
    axes.set_xlim(best - 0.3 * width, best * (1 + 1.5 * widest))
    axes.set_xlabel(f"{axes.get_xlabel()},\n% above {best:,.0f}")


def draw_ranks(axes: Axes, ranks: pd.DataFrame) -> None:
    places = np.arange(len(ranks))
    axes.hlines(places, 1, ranks.mean_rank, color="grey", linewidth=0.8)
    axes.plot(ranks.mean_rank, places, "o", color="black", markersize=4)
    axes.set_yticks(places, [_wrapped(method) for method in ranks.method])
    axes.set(xlim=(0.8, len(ranks) + 0.2), ylim=(len(ranks) - 0.4, -0.6))
    axes.set_xlabel(f"Mean rank over {ranks.n[0]:,} {ranks.over[0]}")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(axis="x", alpha=0.25)
