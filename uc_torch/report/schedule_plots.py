"""Pictures of schedules."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, StrMethodFormatter

from ..model.files import PathLike
from ..model.problem import Problem
from ..results.schedule import Schedule
from .figures import label, new_figure, save, styled
from .text import money

MOST_NAMES = 40  # on the unit axis
MOST_LAYERS = 12  # in the stack; larger fleets are grouped


def _hours(axes: Axes, problem: Problem) -> None:
    axes.set(xlabel=problem.period_name.capitalize(), xlim=(0.5, problem.periods + 0.5))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def draw_units(axes: Axes, problem: Problem, shares: np.ndarray, meaning: str) -> None:
    """shares [T,N] from 0 to 1, NaN where blank. Many units are sorted by how much they run."""
    units = len(problem.units)
    if not units:
        axes.set_axis_off()
        return
    order = np.arange(units)
    if units > MOST_NAMES:
        running = np.nan_to_num(shares, nan=-1.0)
        order = np.lexsort((-running.sum(0), -(running >= 0).sum(0)))
    extent = (0.5, problem.periods + 0.5, units + 0.5, 0.5)
    colours = colormaps["YlGnBu"].with_extremes(bad="white")
    low = -0.25 if np.isnan(shares).any() else 0  # so that a unit on at no load differs from one that is off
    image = axes.imshow(
        shares.T[order], aspect="auto", cmap=colours, vmin=low, vmax=1, extent=extent, interpolation="nearest"
    )
    bar = axes.figure.colorbar(image, ax=axes, label=meaning, format=StrMethodFormatter("{x:.0%}"), pad=0.015)
    bar.ax.set_ylim(0, 1)
    if units > MOST_NAMES:
        axes.set_ylabel(f"{units:,} units, most used first")
    else:
        axes.set_yticks(range(1, units + 1), [label(name) for name in problem.unit_names])
    _hours(axes, problem)


def draw_commitment(axes: Axes, schedule: Schedule) -> None:
    capacity = np.array([unit.p_max for unit in schedule.problem.units]).clip(min=1e-9)
    loading = np.where(schedule.commitment, schedule.power / capacity, np.nan)
    draw_units(axes, schedule.problem, loading, "Output as a share of Pmax (white: off)")


def draw_stack(axes: Axes, schedule: Schedule) -> None:
    problem = schedule.problem
    merit = np.argsort(
        [unit.cost(unit.p_max) / max(unit.p_max, 1e-9) for unit in problem.units], kind="stable"
    )
    groups = np.array_split(merit, len(merit) if len(merit) <= MOST_LAYERS else 10) if len(merit) else []
    shades = colormaps["viridis"](np.linspace(0.1, 0.95, len(groups)))
    first = 1
    layers = []
    for group, shade in zip(groups, shades, strict=True):
        name = (
            label(problem.units[group[0]].name)
            if len(group) == 1
            else f"merit order {first}–{first + len(group) - 1}"
        )
        layers.append((name, schedule.power[:, group].sum(1), shade))
        first += len(group)
    resources = np.reshape(list(schedule.renewable_power.values()), (-1, problem.periods))
    unserved = np.array([period.unserved for period in schedule.periods])
    for name, values, colour in (
        ("Renewables", resources.clip(0).sum(0), "#bfe3f5"),
        ("Unserved", unserved, "#d62728"),
    ):
        if values.max() > 1e-4:
            layers.append((name, values, colour))
    edges = np.arange(problem.periods + 1) + 0.5
    base = resources.clip(max=0).sum(0)  # so that the stack still ends at demand
    if base.min() < -1e-4:
        axes.stairs(base, edges, baseline=0, hatch="///", color="grey", zorder=3, label="Drawn by resources")
    for name, values, shade in layers:
        axes.stairs(base + values, edges, baseline=base, fill=True, color=shade, label=name)
        base = base + values
    demand, held = problem.demand[0], np.array([period.reserve for period in schedule.periods])
    for name, values, colour, style in (
        ("Demand", demand, "black", "-"),
        ("Demand + reserve needed", demand + problem.reserve[0], "black", "--"),
        ("Demand + reserve held", demand + held, "#e6550d", ":"),
    ):
        axes.stairs(values, edges, baseline=None, color=colour, linestyle=style, linewidth=1.3, label=name)
    axes.set_ylabel("MW")
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1.02), frameon=False, fontsize=7.5, reverse=True)
    _hours(axes, problem)


def caption(schedule: Schedule) -> str:
    verdict = "feasible" if schedule.feasible else f"INFEASIBLE, {len(schedule.violations)} violation(s)"
    return f"{label(schedule.problem.name)}: cost {money(schedule.cost)}, {verdict}"


def plot_schedule(schedule: Schedule, path: PathLike | None = None) -> Figure:
    """The dispatch stack over the commitment chart. `path` may end in .png, .svg or .pdf."""
    with styled():
        figure = new_figure(7.2 + 0.1 * max(0, min(len(schedule.problem.units), MOST_NAMES) - 20))
        stack, chart = figure.subplots(2)
        draw_stack(stack, schedule)
        draw_commitment(chart, schedule)
        stack.set_title(caption(schedule))
    if path is not None:
        save(figure, path)
    return figure
