"""A schedule's limits as a table for a terminal."""

from ..results.limits import limit_summaries
from ..results.schedule import Schedule
from .terminal import money, table

MOST_LIMITS = 15
HEADER = ["Limit", "Binding blocks", "Tightest use", "Its bound", "Top shadow price", "Excess", "Its cost"]


def limits_text(schedule: Schedule) -> str:
    summaries = limit_summaries(schedule)
    rows = [
        [
            limit["limit"],
            f"{limit['binding_blocks']:,} of {limit['blocks']:,}",
            *(_amount(limit[key]) for key in ("tightest_use", "its_bound", "top_shadow_price", "excess")),
            money(limit["cost"]),
        ]
        for limit in summaries[:MOST_LIMITS]
    ]
    lines = [table(HEADER, rows, left=1)]
    if len(summaries) > MOST_LIMITS:
        lines.append(f"and {len(summaries) - MOST_LIMITS:,} more, which --json lists")
    return "\n".join(lines)


def _amount(value: float | None) -> str:
    """A limit has its own units, of any size, so this counts digits and not decimals."""
    if value is None:
        return "-"
    return f"{value:z,.0f}" if abs(value) >= 1e5 else f"{value:z,.6g}"
