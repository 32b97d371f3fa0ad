"""What is open about a table, gathered so that one message can list it all."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...model.errors import InputError, listing, warn

MOST_LISTED = 200


class Questions:
    """A question stops the reading. A doubt alone is only a warning."""

    def __init__(self) -> None:
        self.open: dict[str, list[str]] = {}  # each with the rows that it is about
        self.doubts: list[str] = []

    def ask(self, question: str, *rows: str) -> None:
        self.open.setdefault(question, []).extend(rows)

    @contextmanager
    def gathering(self, *rows: str) -> Iterator[None]:
        """Keep an InputError as a question, and go on after the block."""
        try:
            yield
        except InputError as error:
            self.ask(str(error), *rows)

    def all(self) -> list[str]:
        asked = [f"{listing(rows, 3)}: {text}" if rows else text for text, rows in self.open.items()]
        return list(dict.fromkeys(asked + self.doubts))

    def settle(self, cure: str = "") -> None:
        """Refuse the table if any question is open, or else warn of the doubts."""
        if self.open:
            first, *others = listed = self.all()
            items = listing(listed, MOST_LISTED, "\n  - ")
            text = f"{len(listed)} questions are open:\n  - {items}" if others else first
            raise InputError(f"{text}\n{cure}".strip())
        for doubt in self.doubts:
            warn(doubt)
