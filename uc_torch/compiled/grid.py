"""The network of a compiled problem: its flows, and the search for each line's worst outage."""

from typing import NamedTuple

import torch
from torch import Tensor

from .shifts import STRONG, Factors, Members, Shifts

ENTRIES_AT_ONCE = 2**19


class Grid(NamedTuple):
    """The lines of a network. An output [S,T,C] holds what each asset gives, as the rows count it."""

    factors: Factors
    base_flow: Tensor  # [S,T,F] with no output
    limit: Tensor  # [S,T,L]
    emergency_limit: Tensor
    overflow_price: Tensor  # [S,T,L]; infinite where a limit is hard

    @property
    def shifts(self) -> Shifts:
        return self.factors.on(self.base_flow.device)[0]

    @property
    def members(self) -> Members:
        return self.factors.on(self.base_flow.device)[1]

    def flows(self, output: Tensor) -> Tensor:
        """[S,T,F]."""
        shift = self.members.shift
        flow = self.base_flow + output[..., : len(shift)] @ shift
        shed = output[..., len(shift) :]
        if len(buses := shed.flatten(0, 1).any(0).nonzero()[:, 0]):
            flow += shed[..., buses] @ self.shifts.by_bus[buses]
        return flow

    def key_of(self, line: Tensor, outage: Tensor | int, is_reversed: Tensor | int) -> Tensor:
        """One number for a row: a line's flow in one direction, under one outage or none."""
        return 2 * (line * len(self.shifts.lost) + outage) + is_reversed

    def parts_of(self, key: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The line, the outage, and the sign of the flow. A key of −1 is no row, and has the sign 0."""
        pair = key.clamp(min=0) // 2
        count = len(self.shifts.lost)
        return pair // count, pair % count, (1.0 - 2 * (key % 2)).double() * (key >= 0)

    def excess_of(self, key: Tensor, flow: Tensor, share: float = 1.0) -> Tensor:
        """[S,T,W] the MW by which flow [S,T,F] exceeds this share of the limits of the rows key [S,T,W]."""
        line, outage, sign = self.parts_of(key)
        shifts = self.shifts
        after = flow.gather(-1, line) + shifts.outage[line, outage] * flow.gather(-1, shifts.lost[outage])
        usual, emergency = (
            x.expand(*key.shape[:2], -1).gather(-1, line) for x in (self.limit, self.emergency_limit)
        )
        return torch.where(key >= 0, sign * after - share * torch.where(outage > 0, emergency, usual), 0.0)

    def screened(self, flow: Tensor, share: float = 1.0) -> tuple[Tensor, Tensor]:
        """For flow [S,T,F]: each line's worst MW above this share of its limits, and that row's key, [S,T,L].

        Where a line has room, the excess is some number that is not positive.
        """
        shifts = self.shifts
        count = len(shifts.line)
        own = flow[..., :count]
        excess = own.abs() - share * self.limit
        line = torch.arange(count, device=flow.device)
        key = self.key_of(line, 0, (own < 0) & (shifts.line >= 0))
        if len(shifts.lost) == 1:
            return excess, key
        emergency = (share * self.emergency_limit).expand_as(own)
        by_line = [x.flatten(0, 1).T.contiguous() for x in (flow, emergency, excess, key)]
        for pairs in self._threats(*by_line[:2]).split(max(1, ENTRIES_AT_ONCE // by_line[0].shape[1])):
            self._try_outages(pairs, *by_line)
        return by_line[2].T.reshape(own.shape), by_line[3].T.reshape(own.shape)

    def _threats(self, flow: Tensor, limit: Tensor) -> Tensor:
        """[pairs,2] the lines and outages that pass no quick test, for flow [F,X] and limit [L,X]."""
        shifts = self.shifts
        size = flow.abs()
        room = (limit - size[: len(limit)]).amin(1).clamp(min=0)
        most_lost = size.amax(1)[shifts.lost]
        line, outage = shifts.strong.unbind(1)
        found = [shifts.strong[shifts.outage[line, outage].abs() * most_lost[outage] > room[line]]]
        near = (shifts.weakest * most_lost.max() > room).nonzero()[:, 0]
        for lines in near.split(max(1, ENTRIES_AT_ONCE // len(most_lost))):
            factor = shifts.outage[lines].abs()
            line, outage = ((factor * most_lost > room[lines, None]) & (factor < STRONG)).nonzero().unbind(1)
            found.append(torch.stack([lines[line], outage], 1))
        return torch.cat(found)

    def _try_outages(self, pairs: Tensor, flow: Tensor, limit: Tensor, excess: Tensor, key: Tensor) -> None:
        """Raise excess and key [L,X] wherever one of the pairs is worse."""
        shifts = self.shifts
        line, outage = pairs.unbind(1)
        after = flow[line].addcmul_(flow[shifts.lost[outage]], shifts.outage[line, outage, None])
        over = after.abs().sub_(limit[line])
        pair, column = (over > excess[line].clamp_(min=0)).nonzero().unbind(1)
        place = line[pair] * excess.shape[1] + column
        over = over[pair, column]
        excess.view(-1).scatter_reduce_(0, place, over, "amax")
        keys = self.key_of(line[pair], outage[pair], after[pair, column] < 0)
        keys = torch.where(over == excess.view(-1)[place], keys, -1)
        key.view(-1).scatter_reduce_(0, place, keys, "amax", include_self=False)
