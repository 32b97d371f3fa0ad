"""Cutting scenarios × runs into rectangles that fit in memory."""

import threading
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple


class Chunk(NamedTuple):
    scenarios: range
    runs: range
    is_tied: bool = False  # whether its scenarios must stay together

    @property
    def size(self) -> int:
        return len(self.scenarios) * len(self.runs)

    def split(self, most: int) -> Iterator["Chunk"]:
        """Even parts of at most `most` runs in all. A scenario's runs stay together where they fit."""
        scenarios_in_one, runs_in_one = self._most_in_one(most)
        for scenarios in _even_parts(self.scenarios, scenarios_in_one):
            for runs in _even_parts(self.runs, runs_in_one):
                yield self._replace(scenarios=scenarios, runs=runs)

    def count_parts(self, most: int) -> int:
        """How many parts `split` gives, without making them."""
        scenarios_in_one, runs_in_one = self._most_in_one(most)
        return -(-len(self.scenarios) // scenarios_in_one) * -(-len(self.runs) // runs_in_one)

    def _most_in_one(self, most: int) -> tuple[int, int]:
        if self.is_tied:
            return len(self.scenarios), max(1, most // len(self.scenarios))
        return max(1, most // len(self.runs)), most


def _even_parts(whole: range, most: int) -> list[range]:
    count = -(-len(whole) // most)
    return [whole[len(whole) * part // count : len(whole) * (part + 1) // count] for part in range(count)]


class Queue:
    """The chunks still to do, shared by one thread a device."""

    def __init__(self, whole: Chunk, most: int) -> None:
        self._chunks, self._waiting, self._lock = deque(whole.split(most)), whole.size, threading.Lock()

    def take(self) -> tuple[Chunk, float] | None:
        """The next chunk, and its share of the runs that were waiting."""
        with self._lock:
            if not self._chunks:
                return None
            chunk = self._chunks.popleft()
            share, self._waiting = chunk.size / self._waiting, self._waiting - chunk.size
            return chunk, share

    def halve(self, failed: Chunk) -> None:
        """Put back a chunk that ran out of memory, and cut all to half its size."""
        with self._lock:
            self._waiting += failed.size
            self._chunks = deque(
                part for chunk in (failed, *self._chunks) for part in chunk.split(failed.size // 2)
            )
