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


def usual_step(times: "pd.DatetimeIndex | None") -> float | None:
    """The hours from one time to the next, if there are two."""
    if times is None or len(times) < 2:
        return None
    return (times[1:] - times[:-1]).median().total_seconds() / 3600


def evenly_spaced(times: "pd.DatetimeIndex", hours: float) -> "pd.DatetimeIndex":
    """Times so many hours apart. The given ones are kept if that is their usual step."""
    import pandas as pd

    if (usual := usual_step(times)) is None or abs(usual - hours) < 1 / 3600:
        return times
    step = pd.Timedelta(seconds=round(3600 * hours, 3))
    return pd.date_range(times[0], periods=len(times), freq=step, name=times.name)


def periods_at(times: "pd.DatetimeIndex", time: Any) -> list[int]:
    """The periods, from 0, that have this time. One without a time zone is read on the problem's clock."""
    import pandas as pd

    stamp = pd.to_datetime(str(time), format="ISO8601", errors="coerce")
    if pd.isna(stamp):
        return []
    if stamp.tzinfo is None and str(times.tz) == "UTC":  # as are saved times that cross a change of clocks
        warn(f"start is read as {stamp} UTC, like the problem's times; for local time, give its offset")
    if stamp.tzinfo is None or times.tz is None:
        times = times.tz_localize(None)
        stamp = stamp.tz_localize(None)
    return (times == stamp).nonzero()[0].tolist()
