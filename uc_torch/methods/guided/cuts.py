"""Which prices of the rows make the cuts.

Any prices give a cut that is nowhere too high. The best ones for a commitment are its duals, so
each family sweeps one direction in which those move when units switch.
"""

import torch
from torch import Tensor

from ...compiled.rows import BALANCE, RESERVE, Rows
from ...compiled.tree import lined_up
from ...kernels.ascent.definition import CAPACITY, Relaxation, admissible
from ...model.problem import Problem
from .ladder import Ladder

FAMILY = 16  # cuts
LEARNT = FAMILY  # more on a network, from exact dispatches
SCARCITY = (0.03, 10.0)  # the range of its prices, in units of the fleet's


def cut_prices(problem: Relaxation, ladder: Ladder, centre: Tensor, *, exact: bool) -> Tensor:
    """[S,R,K,T,J] around the prices centre [S,R,T,J]. `exact` says that dispatch is by merit order."""
    rows = lined_up(problem.rows, 1)
    balance = centre[..., BALANCE]
    marginal = ladder.around(balance - centre[..., RESERVE], FAMILY)  # of the units that hold reserve
    pairs = [(marginal, marginal), *_reserve_binding(rows, ladder, centre, marginal)]
    families = [_from_pair(rows, *pair) for pair in pairs]
    if problem.sharing is not None and len(problem.sharing.fast):
        families += _scarcity(rows, centre, lined_up(problem.price_scale, 1))
    if not exact:  # ramp prices only make sense beside the prices that they came with
        swept = centre.unsqueeze(-2).repeat(1, 1, 1, FAMILY, 1)
        swept[..., BALANCE] = ladder.around(balance, FAMILY)
        families.insert(0, swept)
    elif len(pairs) > 1:  # the cut at the centre itself comes first
        families.insert(0, families.pop(1))
    prices = torch.cat(families, -2).transpose(2, 3)

    rows = lined_up(problem.rows, 2)
    room = rows.price[..., BALANCE] - prices[..., CAPACITY]
    prices[..., BALANCE] = torch.minimum(prices[..., BALANCE], room)
    return admissible(rows, prices)


def _scarcity(rows: Rows, centre: Tensor, price: Tensor) -> list[Tensor]:
    """A family [S,R,T,K,J] that raises the price of capacity, and then of reserve, for fast-start units."""
    steps = torch.linspace(0, 1, FAMILY // 2, dtype=centre.dtype, device=centre.device)
    steps = price * SCARCITY[0] * (SCARCITY[1] / SCARCITY[0]) ** steps
    swept = centre.unsqueeze(-2).repeat(1, 1, 1, FAMILY, 1)
    room = (rows.price[..., BALANCE] - centre[..., BALANCE]).unsqueeze(-1)
    swept[..., : FAMILY // 2, CAPACITY] = torch.minimum(steps, room)
    swept[..., FAMILY // 2 :, RESERVE] = steps
    return [swept]


def family_count(problem: Problem) -> int:
    """About how many families there are, for sizing chunks."""
    sweeps = sum(
        rule in problem.rules for rule in ("priced resources", "priced reserve", "units barred from reserve")
    )
    return 1 + problem._ties_periods_or_buses + bool(problem.network) + (sweeps and 3 + sweeps)


def _sweeps_reserve(rows: Rows) -> bool:
    """Otherwise reserve is only ever made by curtailing or shedding, which the tables hold exactly."""
    return rows.prices_resources or rows.prices_reserve or rows.bars_reserve


def _reserve_binding(
    rows: Rows, ladder: Ladder, centre: Tensor, marginal: Tensor
) -> list[tuple[Tensor, Tensor]]:
    """Pairs [S,R,T,K] of the marginal cost of units that hold reserve, and the price of energy."""
    if not _sweeps_reserve(rows):
        return []
    energy = (centre[..., BALANCE] + centre[..., CAPACITY]).unsqueeze(-1)
    pairs = [(marginal, marginal + energy - marginal[..., :1]), (marginal, energy)]
    if rows.prices_resources:
        offers = rows.resources.price
        dearer = torch.where(offers > energy, offers, torch.inf).amin(-1, keepdim=True)
        pairs.append((marginal, torch.where(dearer.isfinite(), dearer, offers[..., -1:])))
    if rows.bars_reserve:
        pairs.append((marginal[..., :1], ladder.around(energy[..., 0], FAMILY)))
    shedding = rows.price[..., BALANCE, None]
    if rows.prices_reserve:
        shortfall = rows.price[..., RESERVE, None]
        pairs.append((marginal, marginal + shortfall))
        paid = ladder.around(energy[..., 0], FAMILY)
        if rows.prices_shedding:
            paid[..., -1:] = shedding
        pairs.append((paid - shortfall, paid))
    if rows.prices_shedding:
        pairs.append((marginal, shedding))
    return pairs


def _from_pair(rows: Rows, marginal: Tensor, energy: Tensor) -> Tensor:
    """[S,R,T,K,J] prices of the rows."""
    energy = torch.minimum(torch.maximum(marginal, energy), marginal + rows.price[..., RESERVE, None])
    energy = torch.minimum(energy, rows.price[..., BALANCE, None])
    prices = energy.new_zeros(*energy.shape, len(rows.output))
    prices[..., BALANCE] = energy
    prices[..., RESERVE] = (energy - marginal).clamp(min=0)
    return prices
