"""What is open about a problem's tables, gathered so that one message can list it all."""

from collections.abc import Iterator
from contextlib import contextmanager

from ...model.errors import InputError, listing, warn

MOST_LISTED = 200


class Questions:
    """What is open about a table, or about several. A *question* refuses, and a *doubt* only warns."""

    def __init__(self, place: str = "") -> None:
        self.place = place  # the file or sheet
        self.open: dict[str, list[str]] = {}  # each question, with the rows that it is about
        self.doubts: list[str] = []
        self.cure = ""  # how any of them may be answered
        self.parts: list[Questions] = []

    def about(self, place: str) -> "Questions":
        """Begin the part that is about one table. It is settled with the whole."""
        self.parts.append(Questions(place))
        return self.parts[-1]

    def ask(self, question: str, *rows: str) -> None:
        self.open.setdefault(question, []).extend(rows)

    @contextmanager
    def gathering(self, *rows: str) -> Iterator["Questions"]:
        """Keep an InputError as a question, and go on after the block."""
        try:
            yield self
        except InputError as error:
            self.ask(str(error), *rows)

    @property
    def refused(self) -> list["Questions"]:
        """The parts that have an open question."""
        return [part for part in (self, *self.parts) if part.open]

    def all(self) -> list[str]:
        asked = [f"{listing(rows, 3)}: {text}" if rows else text for text, rows in self.open.items()]
        return list(dict.fromkeys(asked + self.doubts))

    def message(self) -> str:
        first, *others = listed = self.all()
        items = listing(listed, MOST_LISTED, "\n  - ")
        text = f"{len(listed)} questions are open:\n  - {items}" if others else first
        return f"{self.place}: " * bool(self.place) + f"{text}\n{self.cure}".strip()

    def settle(self) -> None:
        """Raise one error with every open question, or else warn of the doubts."""
        if self.refused:
            raise InputError("\n".join(part.message() for part in self.refused))
        for part in (self, *self.parts):
            for doubt in part.doubts:
                warn(doubt)
