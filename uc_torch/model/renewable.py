"""A resource without commitment."""

from dataclasses import KW_ONLY, dataclass

import numpy as np

from .errors import InputError, located
from .series import common_shape, over_periods, same_series
from .values import Array, check_bus, series, text


@dataclass(frozen=True, eq=False)
class Renewable:
    """Any output between `minimum` and `maximum`, each [T] or [S,T] in MW. It holds no reserve.

    It is free, unless it has a `price` per MW and period: a number, [T] or [S,T]. Negative output
    draws power and earns the price. So this also states imports, exports and price-sensitive load.
    """

    name: str
    maximum: Array
    minimum: Array = None  # type: ignore[assignment]
    price: Array | None = None
    _: KW_ONLY
    bus: str | None = None

    def __post_init__(self) -> None:
        with located(f"renewable {text(self.name, 'the name of a renewable')}"):
            check_bus(self.bus)
            most = series(self.maximum, "power_output_maximum")
            least = series(0 * most[0] if self.minimum is None else self.minimum, "power_output_minimum")
            named = {"power_output_maximum": most, "power_output_minimum": least}
            if self.price is not None:
                named["price"] = over_periods(self.price, "price", most.shape[1])
            common_shape(named)
            if (above := np.argwhere(least > most + 1e-9)).size:
                raise InputError(f"its minimum is above its maximum in period {above[0, 1] + 1}; lower it")
        vars(self).update(maximum=most, minimum=least, price=named.get("price"))

    def _series(self) -> dict[str, Array]:
        named = {"maximum": self.maximum, "minimum": self.minimum}
        return named if self.price is None else {**named, "price": self.price}

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Renewable)
            and (self.name, self.bus) == (other.name, other.bus)
            and same_series(self.maximum, other.maximum)
            and same_series(self.minimum, other.minimum)
            and same_series(self.price, other.price)
        )
