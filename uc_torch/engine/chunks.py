"""Cutting scenarios × runs into rectangles that fit in memory."""

import threading
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple


class Chunk(NamedTuple):
    scenarios: range
    runs: range

    @property
    def size(self) -> int:
        return len(self.scenarios) * len(self.runs)

    def split(self, most: int) -> Iterator["Chunk"]:
        """Even parts of at most `most` runs in all. A scenario's runs stay together where they fit."""
        for scenarios in _even_parts(self.scenarios, max(1, most // len(self.runs))):
            for runs in _even_parts(self.runs, most):
                yield Chunk(scenarios, runs)

    def count_parts(self, most: int) -> int:
        """How many parts `split` gives, without making them."""
        scenarios_in_one = max(1, most // len(self.runs))
        return -(-len(self.scenarios) // scenarios_in_one) * -(-len(self.runs) // most)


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
