"""The times of a problem's periods. They label results, and no rule reads them."""

from typing import TYPE_CHECKING, Any

from .errors import InputError, warn

if TYPE_CHECKING:
    import pandas as pd


def checked_timestamps(given: Any, periods: int) -> "pd.DatetimeIndex | None":
    """Times whose offsets from UTC differ are turned into UTC."""
    if given is None:
        return None
    import pandas as pd

    times = given if isinstance(given, pd.DatetimeIndex) else _parsed(given)
    if times is None or times.hasnans:
        raise InputError(
            "timestamps must be a list of times, such as '2030-01-07T06:00'; mend or remove them"
        )
    if len(times) == periods:
        return times
    # No error, since `dataclasses.replace` carries them over to a demand of another length.
    warn(f"there are {len(times):,} timestamps for {periods:,} periods, so they are left out")
    return None


def _parsed(given: Any) -> "pd.DatetimeIndex | None":
    import pandas as pd

    try:
        texts = [str(time) for time in given]
        offsets = {pd.Timestamp(text).utcoffset() for text in texts}
        if None in offsets and len(offsets) > 1:
            return None
        return pd.to_datetime(texts, format="ISO8601", utc=len(offsets) > 1)
    except (TypeError, ValueError, OverflowError):
        return None
