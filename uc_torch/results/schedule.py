"""The schedule that users see: a checked one, with all the ways to show and save it."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..model.errors import warn
from ..model.files import PathLike, write_json
from ..model.storage import STORAGE_COLUMNS
from .checked import CheckedSchedule
from .grid import binding_lines, grid_document
from .limits import limit_summaries, limits_document
from .totals import months_of, totals

if TYPE_CHECKING:
    import pandas as pd

FORMAT_VERSION = 3  # a schedule is written in the earliest format that holds it


class Schedule(CheckedSchedule):
    """`commitment` and `power` as [T,N] arrays, with the cost and violations that the checker finds.

    `storage` [T,K,4] holds each store's charge, discharge and spill in MW, and its energy in MWh.
    On a network, or where a limit names a renewable, `injections` [T,I] hold each renewable's output,
    each link's flow, and with a `shedding_cost` the load shed at each bus.
    Periods beyond `solved_periods`, where a rolling solve was cut short, are a violation and cost nothing.
    With `two_stage`, the commitment is a plan that all scenarios share, and may run through an outage.
    `lower_bound`, `prices` [T] and `origin` (method, seed, run and so on) come from a solver. So do
    `bus_prices` [T,buses], and `line_prices` [T,lines], the saving from one more MW on a line's limits.
    `limit_prices` [T,limits] repeat each block's shadow price in its periods; read them as `shadow_prices`.
    """

    @property
    def binding_lines(self) -> list[dict[str, Any]]:
        """Each line that is at or over a limit, the worst first.

        It has `periods` from 1, the `outages` under which it binds, its `overflow` in MWh and
        `overflow_cost`, and `value_of_a_mw`: the saving from one more MW on its limits in all periods.
        """
        return binding_lines(self)

    def by_month(self) -> list[dict[str, Any]]:
        """Each month's cost and starts, and its MWh: demand, thermal, renewable, curtailed, shed and more.

        Months count from 1, as if the first period began on 1 January.
        """
        return totals(self, months_of(self.problem), "month")

    @property
    def _format_version(self) -> int:
        problem = self.problem
        if problem._states_injections and not problem.network:
            return 3  # an earlier reader would put the renewables in the order of their prices
        is_unsolved = self.solved_periods < problem.periods
        return 2 if problem.storage or problem.network or is_unsolved or self.two_stage else 1

    def summary(self) -> dict[str, Any]:
        """Everything but the series, ready for JSON."""
        return {
            "problem": self.problem.name,
            **self.origin,
            **({"two_stage": True} if self.two_stage else {}),
            "cost": self.cost,
            "feasible": self.feasible,
            "violations": [asdict(violation) for violation in self.violations],
            "costs": self.costs,
            "lower_bound": self.lower_bound,
            "gap": self.gap,
            "prices": None if self.prices is None else self.prices.tolist(),
            "dropped": list(self.problem.dropped),
            **({"simultaneous_use": self.simultaneous_use} if self.problem.storage else {}),
            **({"binding_lines": self.binding_lines} if self.problem.network else {}),
            **({"limits": limit_summaries(self)} if self.problem.limits else {}),
        }

    def to_dict(self) -> dict[str, Any]:
        names = self.problem.unit_names
        document = {
            "format_version": self._format_version,
            **self.summary(),
            "commitment": dict(zip(names, self.commitment.T.astype(int).tolist(), strict=True)),
            "power": dict(zip(names, self.power.T.tolist(), strict=True)),
        }
        if self.solved_periods < self.problem.periods:
            document["solved_periods"] = self.solved_periods
        if self.problem.renewables:
            document["renewable_power"] = self.renewable_power
        if self.problem.storage:
            document["storage"] = {
                store.name: dict(zip(STORAGE_COLUMNS, plan.tolist(), strict=True))
                for store, plan in zip(self.problem.storage, self.storage.transpose(1, 2, 0), strict=True)
            }
        if self.problem.shedding_cost is not None:
            document["shed"] = self._shed
        return document | grid_document(self) | limits_document(self)

    def save(self, path: PathLike) -> None:
        """Write the schedule as JSON, or as a table if `path` ends in .csv or .xlsx."""
        if Path(path).suffix.lower() not in (".csv", ".xlsx"):
            write_json(path, self.to_dict())
            return
        from .export import save_table

        save_table(self, path, self._format_version)

    def to_frame(self, what: str = "power") -> "pd.DataFrame":
        """A row for each period, indexed by the problem's timestamps, or else counted from 1.

        `what` is "power" or "commitment" by unit, "system", "renewables", "storage", "flow" or
        "bus_prices". Power is in MW, and prices are per MWh.
        "limits" has a row for each limit and block, indexed by the limit and the block's first period.
        """
        from .frames import frame_of

        if not self.feasible:
            warn(f"this schedule is INFEASIBLE: {self.violations[0]}")
        return frame_of(self, what)

    def to_pypsa(self, network: Any, snapshots: Any = None) -> None:
        """Write the results onto the PyPSA network from which the problem was loaded.

        `snapshots` names those of a window, where the problem's timestamps do not.
        """
        from .to_pypsa import write_results

        write_results(self, network, snapshots)

    def _repr_html_(self) -> str:
        from .display import schedule_card

        return schedule_card(self)

    def __repr__(self) -> str:
        state = "feasible" if self.feasible else f"INFEASIBLE with {len(self.violations)} violation(s)"
        return f"Schedule({self.problem.name!r}, cost={self.cost:,.2f}, {state})"
