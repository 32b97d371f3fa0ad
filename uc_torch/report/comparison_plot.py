"""The picture of a comparison of plans."""

import math
from collections.abc import Mapping

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter, StrMethodFormatter

from ..model.files import PathLike
from ..study.plans import FORESIGHT, MeanInterval, Outcomes
from .figures import COLOURS, line_style, new_figure, save, styled

APART = 0.22  # of a row, between a plan's two marks


def plot_comparison(sets: Mapping[str, Outcomes], path: PathLike | None) -> Figure:
    with styled():
        figure = new_figure(3.6)
        costs, failures = figure.subplots(2, sharey=True)
        for index, (title, outcomes) in enumerate(sets.items()):
            for row, (name, own) in enumerate(outcomes.plans.items()):
                place = row + (2 * index - 1) * APART
                excess = outcomes.excess(name)
                _mark(costs, excess, place, index, None)
                _mark(failures, outcomes.failure_rate(name), place, index, None if row else title)
                if name != FORESIGHT and not own.feasible.all():
                    words = f"feasible in {excess.count:,} of {len(own.cost):,}"
                    at = (excess.mean if excess.count else 0, place)
                    costs.annotate(
                        words, at, (4, 3), textcoords="offset points", fontsize=6, color=COLOURS[index]
                    )
        names = [name.capitalize().replace(" ", "\n") for name in outcomes.plans]
        costs.set(yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.5, -0.5))
        costs.set_xlabel("Cost above perfect foresight")
        costs.xaxis.set_major_locator(MaxNLocator(3))
        costs.xaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
        failures.set(xlabel="Chance of being infeasible", xlim=(-0.03, 1.03))
        failures.xaxis.set_major_formatter(PercentFormatter(1, 0))
        for axes in (costs, failures):
            axes.grid(axis="x", alpha=0.25)
        figure.legend(loc="outside upper center", ncols=1, frameon=False, title="Means, with 95% intervals")
    if path is not None:
        save(figure, path)
    return figure


def _mark(axes: Axes, estimate: MeanInterval, place: float, index: int, name: str | None) -> None:
    mean, low, high, _ = estimate
    bars = None if math.isnan(low) else [[mean - low], [high - mean]]
    style = line_style(index)
    style.update(linestyle="none", markerfacecolor="white" if index else "black")
    axes.errorbar([mean], [place], xerr=bars, capsize=2, label=name, **style)
