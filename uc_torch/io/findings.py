"""What a reader assumed, doubted, or could not express."""

import logging
from dataclasses import dataclass, field, replace

from ..model.errors import InputError, listing, warn
from ..model.problem import Problem

log = logging.getLogger("uc_torch")
ONE_BUS = "the network is left out as asked: all buses are one, and no line has a limit"


@dataclass
class Findings:
    notes: list[str] = field(default_factory=list)
    unsupported: dict[str, list[str]] = field(default_factory=dict)
    one_bus: bool = False  # whether a reader is to leave a network out
    drops_network: bool = False  # and to count it among what is dropped

    def note(self, message: str) -> None:
        if message not in self.notes:
            self.notes.append(message)

    def cannot_express(self, what: str, *names: object) -> None:
        """`what` says, in brackets, what dropping it does, where that is not plain."""
        self.unsupported.setdefault(what, []).extend(map(str, names))

    def leaves_out(self, what: str, *names: object) -> None:
        """A part of a network, where there is to be one bus."""
        if self.drops_network:
            self.cannot_express(what, *names)
        else:
            self.note(ONE_BUS)

    def refuse_unless(self, drop: bool) -> tuple[str, ...]:
        dropped = tuple(
            f"{what}: {listing(dict.fromkeys(names))}" if names else what
            for what, names in self.unsupported.items()
        )
        if dropped and not drop:
            items = "".join(f"\n  - {item}" for item in dropped)
            raise InputError(
                f"it holds what uc-torch does not model:{items}\n"
                "Remove these, or solve without them by passing --drop-unsupported (drop_unsupported=True)"
            )
        return dropped

    def applied_to(self, problem: Problem, drop: bool) -> Problem:
        dropped = self.refuse_unless(drop)
        for message in self.notes:
            log.warning(message)
        for item in dropped:
            warn(f"dropped {item}")
        if not dropped and not self.notes:
            return problem
        return replace(problem, notes=(*problem.notes, *self.notes), dropped=(*problem.dropped, *dropped))
