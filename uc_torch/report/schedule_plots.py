"""Pictures of schedules."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import StrMethodFormatter

from ..model.files import PathLike
from ..model.problem import Problem
from ..results.checked import NOTICEABLE
from ..results.grid import overflow_energy
from ..results.schedule import Schedule
from ..results.totals import days_in
from .figures import (
    LONGEST_TICK,
    label,
    legend_above,
    line_style,
    make_room_for_legends,
    new_figure,
    save,
    styled,
)
from .grid_plots import MOST_LINES, draw_bus_prices, draw_congestion
from .terminal import money
from .timeline import Timeline

MOST_NAMES = 40  # on the unit axis
MOST_LAYERS = 12  # in the stack; larger fleets are grouped
MERIT_GROUPS = 6
LEAST_DAYS_FOR_PRICES = 7
HATCHES = (None, "////", None, "\\\\\\\\")  # so that layers of like shade differ in greyscale
MOST_STORES = 5  # with a line each
AXIS_INCHES = 0.45  # of a panel's height, for its time axis
Draw = Callable[[Axes, Schedule], None]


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
    low = -0.5 if np.isnan(shares).any() else 0  # so that a unit on at no load differs from one that is off
    image = axes.imshow(
        shares.T[order], aspect="auto", cmap=colours, vmin=low, vmax=1, extent=extent, interpolation="nearest"
    )
    beside = axes.inset_axes((1.025, 0, 0.035, 1))
    bar = axes.figure.colorbar(image, cax=beside, label=meaning, format=StrMethodFormatter("{x:.0%}"))
    bar.ax.set_ylim(0, 1)
    if units > MOST_NAMES:
        axes.set_ylabel(f"{units:,} units, most used first")
    else:
        axes.set_yticks(range(1, units + 1), [label(name, LONGEST_TICK) for name in problem.unit_names])
    time.mark(axes)


def draw_commitment(axes: Axes, schedule: Schedule) -> None:
    capacity = np.array([unit.p_max for unit in schedule.problem.units]).clip(min=1e-9)
    loading = np.where(schedule.commitment, schedule.power / capacity, np.nan)
    draw_units(axes, schedule.problem, loading, "Loading (white: off)")


def _merit_groups(schedule: Schedule) -> list[np.ndarray]:
    """Units, the cheapest first: each alone, or in a larger fleet in groups of about equal energy."""
    full_load_cost = [unit.cost(unit.p_max) / max(unit.p_max, 1e-9) for unit in schedule.problem.units]
    merit = np.argsort(full_load_cost, kind="stable")
    if len(merit) <= MOST_LAYERS:
        return list(merit[:, None])
    energy = schedule.power.sum(0)[merit].cumsum()
    cuts = np.searchsorted(energy, energy[-1] * np.arange(1, MERIT_GROUPS) / MERIT_GROUPS) + 1
    return [group for group in np.split(merit, np.unique(cuts)) if len(group)]


def draw_stack(axes: Axes, schedule: Schedule) -> None:
    problem = schedule.problem
    groups = _merit_groups(schedule)
    shades = colormaps["viridis"](np.linspace(0.1, 0.95, len(groups)))
    first = 1
    layers: list[tuple[str, np.ndarray, Any, str | None]] = []
    for group, shade in zip(groups, shades, strict=True):
        name = (
            label(problem.units[group[0]].name, LONGEST_TICK)
            if len(group) == 1
            else f"Merit {first}–{first + len(group) - 1}"
        )
        layers.append((name, schedule.power[:, group].sum(1), shade, HATCHES[len(layers) % len(HATCHES)]))
        first += len(group)
    unserved = np.array([period.unserved for period in schedule.periods])
    hatch: str | None
    for name, values, colour, hatch in (
        ("Renewables", _resources(schedule).clip(0).sum(0), "#eef5fb", "...."),
        ("Discharged", schedule.storage[..., 1].sum(1), "#b5378f", "||||"),
        ("Unserved", unserved, "#d62728", "xxxxx"),
    ):
        if values.max() > 1e-4:
            layers.append((name, values, colour, hatch))
    time = Timeline(problem)
    edges = time.edges
    base = np.zeros(len(edges) - 1)
    for name, values, shade, hatch in layers:
        upper = base + time.means(values)
        axes.stairs(
            upper,
            edges,
            baseline=base,
            fill=True,
            facecolor=shade,
            edgecolor="#6baed6" if name == "Renewables" else "white",
            hatch=hatch,
            linewidth=0,
            label=name,
        )
        base = upper
    _draw_takers(axes, schedule, time)
    axes.set_ylabel("MW, daily mean" if time.is_daily else "MW")
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    legend_above(axes)
    time.mark(axes)


def _draw_takers(axes: Axes, schedule: Schedule, time: Timeline) -> None:
    """Over the stack: the demand, what else draws power up to the top of the stack, and the reserve."""
    problem = schedule.problem
    edges = time.edges
    taken = demand = problem.demand[0]
    for name, mw, colour, hatch in (
        ("Drawn", -_resources(schedule).clip(max=0).sum(0), "#444444", "xx"),
        ("Charged", schedule.storage[..., 0].sum(1), "#b5378f", "-----"),
    ):
        if mw.max() > 1e-4:
            lower, upper = time.means(taken), time.means(taken + mw)
            axes.stairs(
                upper, edges, baseline=lower, hatch=hatch, color=colour, linewidth=0.5, zorder=3, label=name
            )
            taken = taken + mw
    held = np.array([period.reserve for period in schedule.periods])
    for name, values, colour, style in (
        ("Demand", demand, "black", "-"),
        ("+ reserve needed", taken + problem.reserve[0], "black", "--"),
        ("+ reserve held", taken + held, "#e6550d", ":"),
    ):
        width = 0.9 if len(edges) < 100 else 0.5
        if name == "Demand" or len(edges) <= 100:  # or the three would run together
            axes.stairs(
                time.means(values),
                edges,
                baseline=None,
                label=name,
                color=colour,
                linestyle=style,
                linewidth=width,
                zorder=4,
            )


def _resources(schedule: Schedule) -> np.ndarray:
    """[renewables,T] MW, negative where one draws power."""
    return np.reshape(list(schedule.renewable_power.values()), (-1, schedule.problem.periods))


def draw_stored_energy(axes: Axes, schedule: Schedule) -> None:
    time = Timeline(schedule.problem)
    energy = time.means(schedule.storage[..., 3])
    names = [label(store.name) for store in schedule.problem.storage]
    if len(names) > MOST_STORES:
        energy = energy.sum(1, keepdims=True)
        names = [f"All {len(names):,} stores"]
    for index, (name, values) in enumerate(zip(names, energy.T, strict=True)):
        axes.plot(time.edges[1:], values, label=name, markevery=len(values) // 6 + 1, **line_style(index))
    axes.set_ylabel("MWh stored,\ndaily mean" if time.is_daily else "MWh stored")
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    legend_above(axes)
    time.mark(axes)


def draw_price_duration(axes: Axes, schedule: Schedule) -> None:
    assert schedule.prices is not None
    prices = np.sort(schedule.problem._per_mwh(schedule.prices))[::-1]
    axes.stairs(prices, np.linspace(0, 1, len(prices) + 1), baseline=None, color="black", linewidth=0.9)
    usual = np.percentile(abs(prices), 95)
    if abs(prices).max() > 10 * usual > 0:  # a few spikes would flatten the rest
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(usual)), linscale=2)
    axes.set(xlabel="Share of the time with at least this price", ylabel="Price per MWh", xlim=(-0.005, 1))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:.0%}"))
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))


def verdict(schedule: Schedule) -> str:
    return f"cost {money(schedule.cost)}, {_faults(schedule) or 'feasible'}"


def _faults(schedule: Schedule) -> str:
    faults = [f"INFEASIBLE: {len(schedule.violations):,} violation(s)"] * (not schedule.feasible)
    if (overflow := overflow_energy(schedule)) > NOTICEABLE:
        faults.append(f"{overflow:,.1f} MWh over the lines' limits")
    return "; ".join(faults)


def flag_faults(axes: Axes, schedule: Schedule) -> None:
    """A figure has no title, but must not pass for that of a sound schedule."""
    if faults := _faults(schedule):
        box = {"facecolor": "white", "edgecolor": "#a50f15", "pad": 2}
        place: dict[str, Any] = {"transform": axes.transAxes, "ha": "center", "va": "bottom", "zorder": 9}
        axes.text(0.5, 0.06, faults.replace("; ", "\n"), color="#a50f15", size=7, bbox=box, **place)


def chart_height(problem: Problem) -> float:
    """Inches, for `draw_units`."""
    units = len(problem.units)
    return 2.4 if units > MOST_NAMES else 0.6 + 0.115 * max(units, 10)


def panels(schedule: Schedule) -> dict[str, tuple[float, Draw]]:
    """By name, the pictures that it has, each with its height in inches."""
    problem = schedule.problem
    found: dict[str, tuple[float, Draw]] = {
        "dispatch": (2.0, draw_stack),
        "commitment": (chart_height(problem), draw_commitment),
    }
    if problem.storage:
        found["storage"] = (1.4, draw_stored_energy)
    if problem.network:
        found["congestion"] = (
            0.6 + 0.115 * min(max(len(schedule.binding_lines), 4), MOST_LINES),
            draw_congestion,
        )
    if schedule.bus_prices is not None:
        found["bus-prices"] = (1.6, draw_bus_prices)
    if schedule.prices is not None and days_in(problem) >= LEAST_DAYS_FOR_PRICES:
        found["price-duration"] = (1.5, draw_price_duration)
    return found


def plot_schedule(schedule: Schedule, path: PathLike | None = None) -> Figure:
    """The dispatch stack over the commitment chart, one column wide. `path` may end in .png, .svg or .pdf.

    Below come any stores' energy, any congestion and bus prices, and from a week on, a duration curve.
    """
    heights, draws = zip(*panels(schedule).values(), strict=True)
    with styled():
        figure = new_figure(sum(heights))
        rows = figure.subplots(len(draws), height_ratios=[height - AXIS_INCHES for height in heights])
        for draw, axes in zip(draws, rows, strict=True):
            draw(axes, schedule)
        flag_faults(rows[0], schedule)
        make_room_for_legends(figure)
    if path is not None:
        save(figure, path)
    return figure
