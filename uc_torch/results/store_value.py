"""What the energy in a store is worth, given the prices at its bus."""

import numpy as np

from ..model.storage import Storage
from ..model.values import Array

DRAIN = 1e-5  # MWh a period: well above the solver's tolerance, and too little to pass a corner


def value_of_stored_energy(store: Storage, prices: Array, hours: float) -> Array:
    """[T] the cost of one more MWh from the store, where a MW for a period of `hours` costs prices [T].

    At the prices of a dispatch, the store's plan is also the best that it could make on its own. So the
    duals of that small programme's energy balance are duals of the whole dispatch. The store has no inflow.
    Where they are not unique, one set is the highest in every period, and a slight drain picks that.
    """
    from scipy import sparse
    from scipy.optimize import linprog

    periods = len(prices)
    own = {key: values[0] for key, values in store._over(periods).items()}
    kept = 1 - own["standing_loss"]
    period = np.arange(periods)
    is_carried = (period > 0) | store.cyclic
    carried = sparse.coo_array((kept * is_carried, (period, np.roll(period, 1))), shape=(periods, periods))
    # E[t] − kept·E[t−1] − h·charge_efficiency·charge + h·discharge / discharge_efficiency = 0
    balance = [
        sparse.identity(periods) - carried,
        sparse.diags(-hours * own["charge_efficiency"]),
        sparse.diags(hours / own["discharge_efficiency"]),
    ]
    least = np.r_[own["energy_min"], np.zeros(2 * periods)]
    most = np.r_[own["energy_max"], own["charge_max"], own["discharge_max"]]
    cost = np.r_[own["holding_cost"], own["charge_cost"] + prices, own["discharge_cost"] - prices]
    initial = kept * store._starts_with().item() * ~is_carried
    for drain in (DRAIN, 0.0):  # in some period there may be no more to take
        found = linprog(cost, A_eq=sparse.hstack(balance), b_eq=initial - drain, bounds=np.c_[least, most])
        if found.success:
            return -found.eqlin.marginals
    return np.full(periods, np.nan)
