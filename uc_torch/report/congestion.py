"""A network's binding lines and overflow, in words."""

from ..model.errors import listing
from ..results.schedule import Schedule
from .terminal import money, table

MOST_LINES = 15


def congestion_text(schedule: Schedule) -> str:
    binding = schedule.binding_lines
    if not binding:
        return "No line is at its limit."
    rows = [
        [
            line["line"],
            listing(line["outages"], 2) or "-",
            f"{len(line['periods']):,}",
            "-" if line["value_of_a_mw"] is None else money(line["value_of_a_mw"] + 0),
            f"{line['overflow']:,.2f}",
            money(line["overflow_cost"]),
        ]
        for line in binding[:MOST_LINES]
    ]
    periods = f"{schedule.problem.period_name.capitalize()}s"
    header = ["Binding line", "After the loss of", periods, "One more MW saves", "Overflow (MWh)", "Its cost"]
    more = [f"and {len(binding) - MOST_LINES:,} more, which --json lists"] * (len(binding) > MOST_LINES)
    return "\n".join([table(header, rows, left=2), *more])
