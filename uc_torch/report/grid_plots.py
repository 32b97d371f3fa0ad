"""Pictures of a network's congestion."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import Patch
from matplotlib.ticker import StrMethodFormatter

from ..results.checked import NOTICEABLE
from ..results.schedule import Schedule
from .figures import LONGEST_TICK, label, legend_above
from .timeline import Timeline

MOST_LINES = 12
STATES = {"At its limit": "#9ecae1", "After an outage": "#3182bd", "Over it": "#4d0008"}


def draw_congestion(axes: Axes, schedule: Schedule) -> None:
    """When each of the worst lines binds. A day shows its worst period."""
    network = schedule.problem.network
    loading = schedule._loading
    assert network is not None and loading is not None
    time = Timeline(schedule.problem)
    names = [line["line"] for line in schedule.binding_lines]
    shown = [network.branch_names.index(name) for name in names[:MOST_LINES]]
    if not shown:
        axes.text(0.5, 0.5, "No line is at its limit", ha="center", transform=axes.transAxes)
        axes.set_axis_off()
        return
    excess = loading.excess[:, shown]
    state = np.select([excess > NOTICEABLE, excess > -NOTICEABLE], [3, 1 + (loading.lost[:, shown] >= 0)])
    state = np.maximum.reduceat(state, time.firsts)
    extent = (0.5, len(state) + 0.5, len(shown) + 0.5, 0.5)
    colours = ListedColormap(["white", *STATES.values()])
    axes.imshow(
        state.T, aspect="auto", cmap=colours, vmin=-0.5, vmax=3.5, extent=extent, interpolation="nearest"
    )
    axes.set_yticks(range(1, len(shown) + 1), [label(name, LONGEST_TICK) for name in names[:MOST_LINES]])
    axes.set_ylabel("Line" if len(names) == len(shown) else f"{len(shown)} of {len(names):,} lines")
    legend_above(axes, [Patch(color=colour, label=name) for name, colour in STATES.items()])
    time.mark(axes)


def draw_bus_prices(axes: Axes, schedule: Schedule) -> None:
    assert schedule.bus_prices is not None and schedule.prices is not None
    problem = schedule.problem
    time = Timeline(problem)
    prices = problem._per_mwh(schedule.bus_prices)
    for share, colour, name in ((0, "#c6dbef", "All buses"), (10, "#4292c6", "Middle 80%")):
        low, high = (time.means(end) for end in np.percentile(prices, [share, 100 - share], axis=1))
        axes.stairs(high, time.edges, baseline=low, fill=True, color=colour, label=name)
    mean = time.means(problem._per_mwh(schedule.prices))
    axes.stairs(mean, time.edges, baseline=None, color="black", label="Mean, by load")
    if (
        abs(prices).max() > 10 * (usual := np.percentile(abs(mean), 95)) > 0
    ):  # or a few buses flatten the rest
        axes.set_yscale("symlog", linthresh=10 ** np.ceil(np.log10(usual)), linscale=2)
    axes.use_sticky_edges = False
    axes.set_ylabel("Price per MWh,\ndaily mean" if time.is_daily else "Price per MWh")
    axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,.10g}"))
    legend_above(axes)
    time.mark(axes)
