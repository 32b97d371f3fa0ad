"""Pictures of schedules."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from ..model.files import PathLike
from ..model.problem import Problem
from ..results.grid import NOTICEABLE
from ..results.schedule import Schedule
from ..results.totals import days_in
from .congestion import overflow_energy
from .figures import label, new_figure, save, styled
from .grid_plots import draw_bus_prices, draw_congestion
from .terminal import money
from .timeline import Timeline

MOST_NAMES = 40  # on the unit axis
MOST_LAYERS = 12  # in the stack; larger fleets are grouped
LEAST_DAYS_FOR_PRICES = 7


def draw_units(axes: Axes, problem: Problem, shares: np.ndarray, meaning: str) -> None:
    """shares [T,N] from 0 to 1, NaN where blank. Many units are sorted by how much they run."""
    units = len(problem.units)
    if not units:
        axes.set_axis_off()
        return
    time = Timeline(problem)
    shares = time.means(shares)
    order = np.arange(units)
    if units > MOST_NAMES:
        running = np.nan_to_num(shares, nan=-1.0)
        order = np.lexsort((-running.sum(0), -(running >= 0).sum(0)))
    extent = (0.5, len(shares) + 0.5, units + 0.5, 0.5)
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
    time.mark(axes)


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
        ("Discharged", schedule.storage[..., 1].sum(1), "#e377c2"),
        ("Unserved", unserved, "#d62728"),
    ):
        if values.max() > 1e-4:
            layers.append((name, values, colour))
    time = Timeline(problem)
    edges = time.edges
    base = np.zeros(len(edges) - 1)  # what draws power lies below zero, so that the stack ends at demand
    for name, values, colour in (
        ("Drawn by resources", resources.clip(max=0).sum(0), "grey"),
        ("Charged", -schedule.storage[..., 0].sum(1), "#b5378f"),
    ):
        if values.min() < -1e-4:
            lower = base + time.means(values)
            axes.stairs(lower, edges, baseline=base, hatch="///", color=colour, zorder=3, label=name)
            base = lower
    for name, values, shade in layers:
        upper = base + time.means(values)
        axes.stairs(upper, edges, baseline=base, fill=True, color=shade, label=name)
        base = upper
    demand, held = problem.demand[0], np.array([period.reserve for period in schedule.periods])
    for name, values, colour, style in (
        ("Demand", demand, "black", "-"),
        ("Demand + reserve needed", demand + problem.reserve[0], "black", "--"),
        ("Demand + reserve held", demand + held, "#e6550d", ":"),
    ):
        width = 1.3 if len(edges) < 100 else 0.7
        if name == "Demand" or len(edges) <= 200:  # or the three would run together
            axes.stairs(
                time.means(values),
                edges,
                baseline=None,
                label=name,
                color=colour,
                linestyle=style,
                linewidth=width,
            )
    axes.set_ylabel("MW, daily mean" if time.is_daily else "MW")
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1.02), frameon=False, fontsize=7.5, reverse=True)
    time.mark(axes)


def draw_stored_energy(axes: Axes, schedule: Schedule) -> None:
    time = Timeline(schedule.problem)
    energy = time.means(schedule.storage[..., 3])
    names = [label(store.name) for store in schedule.problem.storage]
    if len(names) > 10:
        energy = energy.sum(1, keepdims=True)
        names = [f"All {len(names):,} stores"]
    for name, values in zip(names, energy.T, strict=True):
        axes.plot(time.edges[1:], values, label=name, linewidth=1.1, marker="." if len(values) < 3 else None)
    axes.set_ylabel("MWh stored, daily mean" if time.is_daily else "MWh stored")
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    axes.legend(loc="upper left", bbox_to_anchor=(1.01, 1.02), frameon=False, fontsize=7.5)
    time.mark(axes)


def draw_price_duration(axes: Axes, schedule: Schedule) -> None:
    assert schedule.prices is not None
    prices = np.sort(schedule.prices)[::-1] / schedule.problem.period_hours
    axes.stairs(prices, np.linspace(0, 1, len(prices) + 1), baseline=None, color="black")
    usual = np.percentile(abs(prices), 95)
    if abs(prices).max() > 10 * usual > 0:  # a few spikes would flatten the rest
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(usual)), linscale=2)
    axes.set(xlabel="Share of the time with at least this price", ylabel="Price per MWh", xlim=(-0.005, 1))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:.0%}"))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))


def caption(schedule: Schedule) -> str:
    verdict = "feasible" if schedule.feasible else f"INFEASIBLE, {len(schedule.violations)} violation(s)"
    if (overflow := overflow_energy(schedule)) > NOTICEABLE:
        verdict += f", with {overflow:,.1f} MWh over the lines' limits"
    return f"{label(schedule.problem.name)}: cost {money(schedule.cost)}, {verdict}"


def plot_schedule(schedule: Schedule, path: PathLike | None = None) -> Figure:
    """The dispatch stack over the commitment chart. `path` may end in .png, .svg or .pdf.

    Below come any stores' energy, any congestion and bus prices, and from a week on, a duration curve.
    """
    problem = schedule.problem
    extras = [draw_stored_energy] * bool(problem.storage)
    extras += [draw_congestion] * bool(problem.network) + [draw_bus_prices] * (
        schedule.bus_prices is not None
    )
    extras += [draw_price_duration] * (
        schedule.prices is not None and days_in(problem) >= LEAST_DAYS_FOR_PRICES
    )
    with styled():
        figure = new_figure(7.2 + 0.1 * max(0, min(len(problem.units), MOST_NAMES) - 20) + 2.2 * len(extras))
        stack, chart, *others = figure.subplots(2 + len(extras), height_ratios=[1, 1, *[0.55] * len(extras)])
        for draw, axes in zip(extras, others, strict=True):
            draw(axes, schedule)
        draw_stack(stack, schedule)
        draw_commitment(chart, schedule)
        stack.set_title(caption(schedule))
    if path is not None:
        save(figure, path)
    return figure
