"""What a schedule on a network tells of its lines."""

from typing import Any

import numpy as np

from .checked import NOTICEABLE, CheckedSchedule


def overflow_energy(schedule: CheckedSchedule) -> float:
    """MWh over the lines' limits."""
    return sum(line["overflow"] for line in binding_lines(schedule))


def binding_lines(schedule: CheckedSchedule) -> list[dict[str, Any]]:
    problem = schedule.problem
    loading = schedule._loading
    if problem.network is None or loading is None:
        return []
    lines = problem.network.lines
    prices = schedule.line_prices
    found = []
    for index in np.flatnonzero((loading.excess > -NOTICEABLE).any(0)).tolist():
        line = lines[index]
        periods = np.flatnonzero(loading.excess[:, index] > -NOTICEABLE)
        overflow = loading.excess[:, index].clip(0)
        lost = loading.lost[periods, index]
        found.append(
            {
                "line": line.name,
                "periods": (periods + 1).tolist(),
                "outages": [lines[other].name for other in np.unique(lost[lost >= 0]).tolist()],
                "value_of_a_mw": None if prices is None else float(prices[:, index].sum()),
                "overflow": float(overflow.sum()) * problem.period_hours,
                "overflow_cost": float(
                    np.sum(overflow * (0 if line.overflow_cost is None else line.overflow_cost))
                ),
            }
        )
    return sorted(found, key=lambda row: (-round(row["overflow"], 3), -(row["value_of_a_mw"] or 0)))


def grid_document(schedule: CheckedSchedule) -> dict[str, Any]:
    """The series of a schedule's JSON that tell of its network."""
    network = schedule.problem.network
    if network is None:
        return {}
    tables = {
        "flow": (network.branch_names, schedule.flow),
        "bus_shed": (network.buses, schedule.bus_shed),
        "bus_prices": (network.buses, schedule.bus_prices),
        "line_prices": (network.branch_names[: len(network.lines)], schedule.line_prices),
    }
    return {
        key: None if table is None else dict(zip(names, table.T.tolist(), strict=True))
        for key, (names, table) in tables.items()
    }
