"""The units of a compiled problem. `rules/` fills these in, and the solvers read nothing else."""

from typing import NamedTuple

from torch import Tensor

from .tree import map_tensors


class Curves(NamedTuple):
    """cost(P) = constant + linear·P + quadratic·P² + Σ slope·clamp(P − start, 0, width).

    On a network, surcharge·max(P − export_limit, 0) adds the overflow of the unit's own line.
    """

    constant: Tensor  # [S,T,N]
    linear: Tensor  # [S,T,N]
    quadratic: Tensor  # [S,T,N]
    start: Tensor  # [N,G] segments; unused ones have no width
    width: Tensor  # [N,G]
    slope: Tensor  # [S,T,N,G]
    export_limit: Tensor | None = None  # [S,T,N]
    surcharge: Tensor | None = None

    @property
    def polynomial(self) -> tuple[Tensor, Tensor, Tensor]:
        return self.constant, self.linear, self.quadratic


class Switching(NamedTuple):
    """Minimum times, and the cost of starts and stops. [N] unless stated."""

    min_up: Tensor
    min_down: Tensor
    initially_on: Tensor  # [S,1,N]
    initial_periods: Tensor  # [S,1,N]
    tier_lag: Tensor  # [J,N] a unit with fewer tiers repeats its last
    tier_cost: Tensor  # [J,N]
    shutdown_cost: Tensor


class Ramps(NamedTuple):
    """Limits on a unit's lift, its MW above that period's Pmin. [S,T,N], and infinite if absent.

    Before the first period the lift counts as zero: `rise` and `fall` hold the initial output.
    """

    rise: Tensor  # lift[t] + reserve[t] − lift[t−1], within a run
    fall: Tensor  # lift[t−1] − lift[t], within a run
    start_floor: Tensor  # in the first period of a run, the least lift
    start_ceiling: Tensor  # and the most lift plus reserve
    stop_floor: Tensor  # in the last period of a run, the least lift,
    stop_fall: Tensor  # the most from which the ramp-down limit allows a stop,
    stop_top: Tensor  # the most by any rule,
    stop_ceiling: Tensor  # and the most lift plus reserve
    first_stop_miss: Tensor  # [S,1,N] MW by which a stop in the first period breaks these limits


class Fleet(NamedTuple):
    p_min: Tensor  # [S,T,N]
    p_max: Tensor  # [S,T,N] of output plus reserve; never below p_min
    out: Tensor  # [S,T,N] where a unit gives nothing and burns nothing, even if committed
    must_run: Tensor  # [S,T,N]
    must_rest: Tensor  # [S,T,N]
    no_start: Tensor  # [S,T,N] switches that a window must do without, for the sake of other periods
    no_stop: Tensor
    rating: Tensor  # [N] nameplate MW
    shortest_run: Tensor  # [N] periods from a start to a stop that the ramps need
    switching: Switching
    ramps: Ramps | None
    curves: Curves  # as stated: what a schedule pays
    convex: Curves  # their convex hulls: what dispatch and bounds use
    period_hours: float

    @property
    def span(self) -> Tensor:
        """[S,T,N] the most lift."""
        return self.p_max - self.p_min


def some_units(fleet: Fleet, units: slice) -> Fleet:
    def of_curves(curves: Curves) -> Curves:
        by_segment = {name: getattr(curves, name)[..., units, :] for name in ("start", "width", "slope")}
        return map_tensors(lambda x: x[..., units], curves)._replace(**by_segment)

    some = map_tensors(lambda x: x[..., units], fleet)
    return some._replace(curves=of_curves(fleet.curves), convex=of_curves(fleet.convex))
