"""The orders in which jobs of several kinds can stand in a line, numbered, as tables of moves."""

from collections.abc import Iterator

import numpy as np

from qnbounds._methods.markov.clock import require_time
from qnbounds._support.arrays import Ints
from qnbounds._support.deadline import Deadline

Counts = tuple[int, ...]


class Words:
    """A word lists the kinds of the jobs in a line. Word 0 is the empty line.

    There is a word for every order of each row of ``counts``, and of anything less. Those of row k
    have the ``sizes[k]`` numbers from ``starts[k]``. ``first[word]`` is the kind at the head, or
    -1; ``popped[word]`` is the rest; ``pushed[word, kind]`` has one more job at the end.
    """

    def __init__(self, counts: Ints, deadline: Deadline) -> None:
        wanted = [tuple(row) for row in counts.tolist()]
        spans = _spans(wanted)
        self.starts = np.array([spans[row].start for row in wanted])
        self.sizes = np.array([spans[row].stop for row in wanted]) - self.starts
        words = max(span.stop for span in spans.values())
        self.first = np.full(words, -1, dtype=np.int32)
        self.popped = np.zeros(words, dtype=np.int32)
        self.pushed = np.full((words, counts.shape[1]), -1, dtype=np.int32)
        for row, span in spans.items():
            require_time(deadline)
            start = span.start
            for kind, shorter in _shorter(row):
                ahead = spans[shorter]
                longer = slice(start, start := start + ahead.stop - ahead.start)
                self.pushed[ahead, kind] = np.arange(longer.start, longer.stop)
                if any(shorter):
                    self.first[longer] = self.first[ahead]
                    self.popped[longer] = self.pushed[self.popped[ahead], kind]
                else:
                    self.first[longer] = kind


def _spans(wanted: list[Counts]) -> dict[Counts, slice]:
    """Return the numbers of the words with each vector of counts, shorter words first."""
    found, unvisited = set(wanted), list(wanted)
    while unvisited:
        new = {shorter for _, shorter in _shorter(unvisited.pop())} - found
        found |= new
        unvisited += new
    spans: dict[Counts, slice] = {}
    start = 0
    for row in sorted(found, key=lambda row: (sum(row), row)):
        size = sum(spans[less].stop - spans[less].start for _, less in _shorter(row)) or 1
        spans[row] = slice(start, start := start + size)
    return spans


def _shorter(row: Counts) -> Iterator[tuple[int, Counts]]:
    """Yield each kind that can be last, with the counts of the jobs ahead of it."""
    for kind, count in enumerate(row):
        if count:
            yield kind, (*row[:kind], count - 1, *row[kind + 1 :])
