"""Which prices of the rows make the cuts.

Any prices give a cut that is nowhere too high. The best ones for a commitment are its duals, so
each family sweeps one direction in which those move when units switch.
"""

import torch
from torch import Tensor

from ...compiled.rows import BALANCE, CAPACITY, RESERVE, Rows
from ...compiled.tree import lined_up
from ...kernels.ascent.definition import admissible
from .ladder import Ladder
from .settings import SETTINGS

FAMILY = SETTINGS.estimate.family


def cut_prices(
    rows: Rows, ladder: Ladder, centre: Tensor, *, by_merit: bool, scarcity: Tensor | None
) -> Tensor:
    """[S,R,K,T,J] around the prices centre [S,R,T,J]. The first cut is at the centre.

    Given the fleet's price as `scarcity` [S,1,1], one more family is for fast-start units.
    """
    lined = lined_up(rows, 1)
    balance = centre[..., BALANCE]
    marginal = ladder.around(balance - centre[..., RESERVE], FAMILY)  # of the units that hold reserve
    pairs = [(marginal, marginal), *_reserve_binding(lined, ladder, centre, marginal)]
    families = [_from_pair(lined, centre, *pair) for pair in pairs]
    if scarcity is not None:
        families.append(_scarce(lined, centre, scarcity[:, None]))
    if not by_merit:  # ramp prices only make sense beside the prices that they came with
        swept = _repeated(centre)
        swept[..., BALANCE] = ladder.around(balance, FAMILY)
        families.insert(0, swept)
    elif len(pairs) > 1:
        families.insert(0, families.pop(1))
    prices = torch.cat(families, -2).transpose(2, 3)

    lined = lined_up(rows, 2)
    room = lined.injections.price_cap[..., 0] - prices[..., CAPACITY]
    prices[..., BALANCE] = torch.minimum(prices[..., BALANCE], room)
    return admissible(lined, prices)


def _repeated(centre: Tensor) -> Tensor:
    return centre.unsqueeze(-2).repeat(1, 1, 1, FAMILY, 1)


def _scarce(rows: Rows, centre: Tensor, price: Tensor) -> Tensor:
    """A family [S,R,T,K,J] that raises the price of capacity, and then of reserve."""
    least, most = SETTINGS.estimate.scarcity
    steps = torch.linspace(0, 1, FAMILY // 2, dtype=centre.dtype, device=centre.device)
    steps = price * least * (most / least) ** steps
    swept = _repeated(centre)
    room = rows.injections.price_cap - centre[..., BALANCE, None]
    swept[..., : FAMILY // 2, CAPACITY] = torch.minimum(steps, room)
    swept[..., FAMILY // 2 :, RESERVE] = steps
    return swept


def _reserve_binding(
    rows: Rows, ladder: Ladder, centre: Tensor, marginal: Tensor
) -> list[tuple[Tensor, Tensor]]:
    """Pairs [S,R,T,K] of the marginal cost of units that hold reserve, and the price of energy."""
    injections = rows.injections
    if not (injections.are_priced or rows.prices_reserve or rows.bars_reserve):
        return []  # reserve is then only ever made by curtailing or shedding, which the tables hold exactly
    energy = (centre[..., BALANCE] + centre[..., CAPACITY]).unsqueeze(-1)
    pairs = [(marginal, marginal + energy - marginal[..., :1]), (marginal, energy)]
    if injections.are_priced:
        offers = injections.price[..., : injections.renewables]
        dearer = torch.where(offers > energy, offers, torch.inf).amin(-1, keepdim=True)
        pairs.append((marginal, torch.where(dearer.isfinite(), dearer, offers.amax(-1, keepdim=True))))
    if rows.bars_reserve:
        pairs.append((marginal[..., :1], ladder.around(energy[..., 0], FAMILY)))
    if rows.prices_reserve:
        shortfall = rows.price[..., RESERVE, None]
        pairs.append((marginal, marginal + shortfall))
        paid = ladder.around(energy[..., 0], FAMILY)
        if injections.sheds:
            paid[..., -1:] = injections.price_cap
        pairs.append((paid - shortfall, paid))
    if injections.sheds:
        pairs.append((marginal, injections.price_cap))
    return pairs


def _from_pair(rows: Rows, centre: Tensor, marginal: Tensor, energy: Tensor) -> Tensor:
    """[S,R,T,K,J] prices of the rows."""
    energy = torch.minimum(torch.maximum(marginal, energy), marginal + rows.price[..., RESERVE, None])
    energy = torch.minimum(energy, rows.injections.price_cap)
    # A cut is a period's own, so all cuts must give a row over a longer block one price.
    prices = _repeated(centre * rows.spans_periods)
    prices[..., BALANCE] = energy
    prices[..., RESERVE] = (energy - marginal).clamp(min=0)
    return prices
