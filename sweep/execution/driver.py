"""The submit-and-collect loop. It holds a bounded window of futures; the longest job goes first.

Dask counts a worker's death against every task that was assigned to it, started or not. So a task
that comes back as `KilledWorker` is only a suspect. Suspects are tried again one at a time, with
nothing else in flight, and fail only if their workers go on dying.
"""

import collections
import contextlib
import dataclasses
import heapq
import pickle
import queue
import signal
import threading
import time
import uuid
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import distributed

from sweep.errors import SweepError
from sweep.execution.clusters import Cluster, wrong_version
from sweep.execution.jobs import Assignment, Job
from sweep.execution.progress import Progress
from sweep.execution.tasks import Failure, PdeTask
from sweep.execution.worker import NOTICES, task_runner
from sweep.store.writer import Writer
from sweep.version import fingerprint

_TICK_SECONDS = 0.2
_FLUSH_SECONDS = 1.0
_CENSUS_SECONDS = 2.0
_PATIENCE_SECONDS = 10.0
_SUSPECT_SEGMENT_SECONDS = 1.0
_DEATHS = (
    "the workers that ran this task kept dying; it may need more memory than they have, "
    "or a longer walltime"
)


@dataclass
class _Flight:
    job: int
    assignment: Assignment
    suspect: bool = False


@contextlib.contextmanager
def _deferred_signals() -> Iterator[threading.Event]:
    """Turn an interrupt into a flag, so that it never lands in the middle of a result."""
    flag, previous = threading.Event(), {}
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGINT, signal.SIGTERM):
            if callable(signal.getsignal(number)):
                previous[number] = signal.signal(number, lambda *_: flag.set())
    try:
        yield flag
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


class Driver:
    def __init__(self, cluster: Cluster, writer: Writer, jobs: list[Job], progress: Progress):
        self._cluster, self._writer, self._jobs, self._progress = cluster, writer, jobs, progress
        self._runner = task_runner(fingerprint())
        self._ready = [(-job.seconds, number) for number, job in enumerate(jobs)]
        heapq.heapify(self._ready)
        self._waiting: set[int] = set()  # jobs that are not in the heap
        self._suspects: collections.deque[_Flight] = collections.deque()
        self._flights: dict[Any, _Flight] = {}
        self._landed: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._threads, self._seconds_done = 0, 0.0
        self._next_census = self._next_flush = 0.0
        self._next_complaint = time.monotonic() + _PATIENCE_SECONDS

    def run(self) -> None:
        client = self._cluster.client
        client.subscribe_topic(NOTICES, lambda event: self._progress.say(event[1], once=True))
        try:
            with _deferred_signals() as interrupted:
                while not interrupted.is_set():
                    self._take_census()
                    self._submit()
                    if not self._flights:
                        return
                    with contextlib.suppress(queue.Empty):
                        self._collect(*self._landed.get(timeout=_TICK_SECONDS))
                    self._progress.update(self._seconds_done)
                    if time.monotonic() > self._next_flush or self._writer.full:
                        self._writer.flush()
                        self._next_flush = time.monotonic() + _FLUSH_SECONDS
            raise KeyboardInterrupt
        finally:
            for future in self._flights:
                future.release()
            self._writer.flush()
            with contextlib.suppress(Exception):  # the scheduler may be what has gone
                client.unsubscribe_topic(NOTICES)

    def _take_census(self) -> None:
        if (now := time.monotonic()) < self._next_census:
            return
        self._next_census = now + _CENSUS_SECONDS
        try:
            self._threads = sum(self._cluster.client.nthreads().values())
        except (OSError, RuntimeError, AttributeError) as error:
            raise _lost(error) from error
        self._cluster.tend()
        if self._threads:
            self._next_complaint = now + _PATIENCE_SECONDS
        elif now > self._next_complaint:
            self._progress.say(f"Waiting for a worker: {self._cluster.awaited()}")
            self._next_complaint = now + 6 * _PATIENCE_SECONDS

    def _submit(self) -> None:
        if self._suspects and not self._flights:
            self._launch(self._suspects.popleft())
        if self._suspects or any(flight.suspect for flight in self._flights.values()):
            return
        window = 2 * max(self._threads, self._cluster.capacity, 1)
        while self._ready and len(self._flights) < window:
            number = self._ready[0][1]
            with self._counted(number) as job:
                assignment = job.next_assignment()
            if assignment:
                self._launch(_Flight(number, assignment))
            else:
                self._waiting.add(heapq.heappop(self._ready)[1])

    @contextlib.contextmanager
    def _counted(self, number: int) -> Iterator[Job]:
        job = self._jobs[number]
        before = job.seconds_done
        yield job
        self._seconds_done += job.seconds_done - before

    def _launch(self, flight: _Flight) -> None:
        task, job = flight.assignment.task, self._jobs[flight.job]
        if flight.suspect and isinstance(task, PdeTask):  # short enough for any walltime
            task = dataclasses.replace(task, wall_seconds=_SUSPECT_SEGMENT_SECONDS)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = self._cluster.client.submit(
                self._runner,
                pickle.dumps(task),
                key=f"{type(task).__name__}-{uuid.uuid4().hex}",
                priority=job.seconds - job.seconds_done,
            )
        self._flights[future] = flight
        future.add_done_callback(self._fetch)

    def _fetch(self, future: Any) -> None:
        """Off the loop, because a result that died with its worker is waited for all over again."""

        def fetch() -> None:
            try:
                self._landed.put((future, future.result()))
            except BaseException as error:
                self._landed.put((future, error))

        threading.Thread(target=fetch, daemon=True).start()

    def _collect(self, future: Any, result: Any) -> None:
        flight = self._flights.pop(future)
        future.release()
        if isinstance(result, distributed.KilledWorker):
            if not flight.suspect:
                self._suspects.append(dataclasses.replace(flight, suspect=True))
                return
            result = Failure(_DEATHS, transient=True)
        if isinstance(result, BaseException):  # a task's own errors come back as a Failure
            raise _lost(result) from result
        if isinstance(result, str):
            raise wrong_version("a worker", result)
        with self._counted(flight.job) as job:
            flight.assignment.accept(result)
        if flight.job in self._waiting:
            self._waiting.remove(flight.job)
            heapq.heappush(self._ready, (-job.seconds, flight.job))


def _lost(error: BaseException) -> SweepError:
    return SweepError(
        f"the cluster has failed ({type(error).__name__}: {error}). What was stored is safe; "
        "run the same command to carry on"
    )
