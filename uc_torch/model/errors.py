"""The package's exceptions and its warning."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class UCError(Exception):
    """Base of every error that uc-torch raises on purpose."""


class InputError(UCError, ValueError):
    """A file, problem or setting is wrong. The message names the place and the cure."""


class ImpossibleError(UCError):
    """The problem is shown to have no feasible schedule."""


class UCWarning(UserWarning):
    """Something the user should know that does not stop the work."""


def warn(message: str) -> None:
    warnings.warn(message, UCWarning, stacklevel=3)


@contextmanager
def located(place: object) -> Iterator[None]:
    """Prefix any InputError raised inside with the file, unit or cell that it concerns."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def suggestion(word: object, known: Iterable[str]) -> str:
    """Offer the known word that is closest to a misspelt one, or else list them."""
    known = list(known)
    close = difflib.get_close_matches(str(word)[:100], known[:5000], n=1)
    return f"did you mean '{close[0]}'?" if close else f"expected one of: {listing(known, 30)}"


def listing(items: Iterable[object], most: int = 5, separator: str = ", ") -> str:
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return separator.join(names[:most]) + rest
