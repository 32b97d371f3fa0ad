"""Each store's own rules, period by period."""

from collections.abc import Sequence

from ..model.problem import Problem
from ..model.storage import Storage
from .accounts import Audit


def audit_store(result: Audit, problem: Problem, store: Storage, plan: Sequence[Sequence[float]]) -> None:
    """`plan` [T][4] holds charge, discharge, spill and energy."""
    given = {key: values[0].tolist() for key, values in store._over(problem.periods).items()}
    last = problem.periods - 1
    before = plan[last][3] if store.cyclic else float(store._starts_with()[0, 0])
    for period, (charge, discharge, spill, energy) in enumerate(plan):
        now = {key: values[period] for key, values in given.items()}
        gained = now["charge_efficiency"] * charge - discharge / now["discharge_efficiency"]
        gained += now["inflow"] - spill
        expected = (1 - now["standing_loss"]) * before + problem.period_hours * gained
        misses = {
            "storage_charge": max(charge - now["charge_max"], -charge),
            "storage_discharge": max(discharge - now["discharge_max"], -discharge),
            "storage_spill": max(spill - max(now["inflow"], 0.0), -spill),
            "storage_balance": abs(energy - expected),
            "storage_energy": max(energy - now["energy_max"], now["energy_min"] - energy),
        }
        account = result.periods[period]
        account.stored += charge - discharge
        account.storage += now["charge_cost"] * charge + now["discharge_cost"] * discharge
        account.storage += now["spill_cost"] * spill + now["holding_cost"] * energy
        if period == last:
            account.storage -= now["final_value"] * energy
            misses["storage_final"] = max(
                now.get("final_min", energy) - energy, energy - now.get("final_max", energy)
            )
        for rule, miss in misses.items():
            result.require(rule, store.name, period, miss)
        before = energy
