"""Runs of the event loop, each kept as a bounded number of batches with equal numbers of steps."""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager

import numpy as np

from qnbounds._methods.simulation.columns import Columns
from qnbounds._methods.simulation.state import JOB, SERVING, Advance, State, records
from qnbounds._support.arrays import Floats
from qnbounds._support.deadline import Deadline
from qnbounds._support.errors import ConvergenceError

_MOST_BATCHES = 96
_BATCHES_IN_A_ROUND = 12
_FIRST_BATCH = 2**12
_SLICE = 2**17  # steps between two looks at the time limit: a few milliseconds


class Stream:
    """``is_crowded`` says that the run has ended, because it held ``most_jobs`` jobs."""

    def __init__(self, advance: Advance, state: State, columns: Columns, most_jobs: int) -> None:
        self.state = state
        self.is_crowded = False
        self._advance, self._most_jobs = advance, most_jobs
        self._tallies = np.zeros((_MOST_BATCHES, columns.size))
        self._finished = 0
        self._batch_steps = _FIRST_BATCH

    @property
    def batches(self) -> Floats:
        """The tallies of the finished batches, in order."""
        return self._tallies[: self._finished]

    @property
    def events(self) -> int:
        return int(self.state.run["events"][0])

    def extend(self, count: int, must_stop: Callable[[], bool]) -> bool:
        """Finish ``count`` more batches; return False if the run was stopped before."""
        for _ in range(count):
            if self._finished == _MOST_BATCHES:
                self._merge_pairs()
            end = (self._finished + 1) * self._batch_steps
            while (steps := int(self.state.run["steps"][0])) < end:
                if must_stop() or not self._make_room():
                    return False
                self._keep_digits()
                self._advance(self.state, self._tallies[self._finished], min(end, steps + _SLICE))
            self._finished += 1
        return True

    def _merge_pairs(self) -> None:
        self._finished //= 2
        self._batch_steps *= 2
        for row in range(self._finished):
            self._tallies[row] = self._tallies[2 * row] + self._tallies[2 * row + 1]
        self._tallies[self._finished :] = 0

    def _make_room(self) -> bool:
        run, jobs, serving = self.state.run, self.state.jobs, self.state.serving
        if not run["spare"][0]:
            if len(jobs) > self._most_jobs:
                self.is_crowded = True
                return False
            size = min(max(2 * len(jobs), len(self.state.births) + 64), self._most_jobs + 1)
            following = np.append(np.arange(len(jobs) + 1, size), 0)
            added = records(JOB, len(following), next=following)
            run["spare"] = len(jobs)
            self.state = self.state._replace(jobs=np.concatenate([jobs, added], dtype=JOB))
        # In one event every station's heap may move to a new place of twice its size.
        if (needed := 3 * int(run["room"][0])) > len(serving):
            larger = records(SERVING, 2 * needed)
            larger[: run["room"][0]][: len(serving)] = serving[: run["room"][0]]
            self.state = self.state._replace(serving=larger)
        return True

    def _keep_digits(self) -> None:
        """Count time from the next event, if that lies so far off that short times would blur."""
        state = self.state
        origin = float(state.calendar["time"][1])
        if origin <= state.run["horizon"][0]:
            return
        if math.isinf(origin):
            raise ConvergenceError("the simulated network is deadlocked; raise a capacity")
        state.run["now"] -= origin
        state.calendar["time"] -= origin
        state.jobs["entered"] -= origin
        state.nodes["updated"] -= origin
        stations = state.stations
        stations["updated"] -= origin
        for station in stations[stations["serving"] > 0]:
            heap = state.serving[station["first_slot"] :][: station["serving"]]
            heap["due"] -= station["clock"] - station["updated"] * station["pace"]
        stations["clock"] = stations["updated"] * stations["pace"]


@contextmanager
def rounds(streams: Sequence[Stream], deadline: Deadline) -> Iterator[Callable[[], bool]]:
    """Yield a function that extends each run in a thread, and says if all went the whole way.

    Rounds are counted in steps, never in seconds, so the machine's load cannot change a result.
    """
    interrupted = threading.Event()

    def extend(stream: Stream) -> bool:
        count = _BATCHES_IN_A_ROUND if len(stream.batches) else _MOST_BATCHES // 2

        def must_stop() -> bool:
            return interrupted.is_set() or (deadline.passed and len(stream.batches) >= 2)

        return stream.extend(count, must_stop)

    def run_round() -> bool:
        running = [pool.submit(extend, stream) for stream in streams]
        while wait(running, timeout=0.1).not_done:  # on Windows, an endless wait ignores Ctrl-C
            pass
        return all([future.result() for future in running])  # noqa: C419

    with ThreadPoolExecutor(len(streams)) as pool:
        try:
            yield run_round
        finally:
            interrupted.set()
