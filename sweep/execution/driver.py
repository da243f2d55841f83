"""The submit-and-collect loop. It holds a bounded window of futures; the longest job goes first.

Dask counts a worker's death against every task that was assigned to it, started or not. So a task
that comes back as `KilledWorker` is only a suspect. Suspects are tried again one at a time, with
nothing else in flight, and fail only if their workers go on dying.
"""

import collections
import concurrent.futures
import contextlib
import dataclasses
import functools
import heapq
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import distributed

from sweep.errors import SweepError
from sweep.execution.clusters import Census, Cluster, Listener, Submit, Worker, wrong_version
from sweep.execution.jobs import Job
from sweep.execution.progress import Progress
from sweep.execution.signals import deferred_signals
from sweep.execution.tasks import Assignment, Failure
from sweep.store.writer import Writer

_TICK_SECONDS = 0.2
_FLUSH_SECONDS = 1.0
_CENSUS_SECONDS = 2.0
_PATIENCE_SECONDS = 10.0
_DEATHS = (
    "the workers that ran this task kept dying; it may need more memory than they have, "
    "or a longer walltime"
)
_PAUSED = (
    "has paused for want of memory, and starts no task. Restart it with a higher --memory-limit, "
    "or with DASK_DISTRIBUTED__WORKER__MEMORY__PAUSE=False"
)


@dataclass
class _Flight:
    job: int
    assignment: Assignment
    suspect: bool = False
    release: Callable[[], object] = lambda: None
    started: bool = False
    fraction: float = 0.0  # of its whole job, as the worker last reported


class Driver:
    _send: Submit
    _interrupted: threading.Event

    def __init__(self, cluster: Cluster, writer: Writer, jobs: list[Job], progress: Progress):
        self._cluster, self._writer, self._jobs, self._progress = cluster, writer, jobs, progress
        self._ready = [(-job.priority, number) for number, job in enumerate(jobs)]
        heapq.heapify(self._ready)
        self._waiting: set[int] = set()  # jobs that are not in the heap
        self._suspects: collections.deque[_Flight] = collections.deque()
        self._flights: dict[str, _Flight] = {}
        self._landed: queue.SimpleQueue[tuple[str, object]] = queue.SimpleQueue()
        self._present: set[str] = set()
        self._threads, self._results, self._seconds_done = 0, 0, 0.0
        self._next_census = self._next_flush = 0.0
        self._next_complaint = time.monotonic() + _PATIENCE_SECONDS

    def run(self) -> None:
        listener = Listener(
            notice=functools.partial(self._progress.say, once=True),
            fraction=self._hear,
            result=lambda key, result: self._landed.put((key, result)),
        )
        with (
            deferred_signals() as self._interrupted,
            self._cluster.submitting(listener) as self._send,
        ):
            try:
                while not self._interrupted.is_set():
                    if not self._step():
                        return
            finally:
                for flight in self._flights.values():
                    flight.release()
                self._writer.flush()
        raise KeyboardInterrupt

    def _step(self) -> bool:
        """Return whether there was anything left to do."""
        self._submit()
        if not self._flights:
            return False
        if time.monotonic() >= self._next_census:
            self._take_census()
            self._submit()  # the window may have grown
        self._show_progress()
        with contextlib.suppress(queue.Empty):
            self._collect(*self._landed.get(timeout=_TICK_SECONDS))
        if time.monotonic() > self._next_flush or self._writer.full:
            self._writer.flush()
            self._next_flush = time.monotonic() + _FLUSH_SECONDS
        return True

    def _hear(self, key: str, fraction: float) -> None:
        if flight := self._flights.get(key):
            flight.started, flight.fraction = True, fraction

    def _show_progress(self) -> None:
        done, serial = self._seconds_done, 0.0
        for flight in self._flights.values():
            job = self._jobs[flight.job]
            if job.serial:
                reached = max(flight.fraction * job.seconds, job.seconds_done)
                done += reached - job.seconds_done
                serial = max(serial, job.seconds - reached)
        running = [flight.assignment.label for flight in self._flights.values() if flight.started]
        cores = self._threads or self._cluster.capacity
        self._progress.update(done, running, cores=cores, serial=serial, idle=not self._threads)

    def _take_census(self) -> None:
        now = time.monotonic()
        self._next_census = now + _CENSUS_SECONDS
        workers = self._ask_for_workers()
        self._threads = sum(worker.threads for worker in workers if not worker.paused)
        present = {worker.name for worker in workers}
        if self._present - present:  # a task that has lost its worker is not running
            assigned = {key for worker in workers for key in worker.assigned}
            for key in self._flights.keys() - assigned:
                self._flights[key].started = False
        self._present = present
        for worker in workers:
            if worker.paused:
                self._relieve(worker)
        self._cluster.tend(Census(workers, len(self._flights), self._results))
        if self._threads:
            self._next_complaint = now + _PATIENCE_SECONDS
        elif now > self._next_complaint:
            awaited = f"each one {_PAUSED}" if workers else self._cluster.awaited()
            self._progress.say(f"Waiting for a worker: {awaited}")
            self._next_complaint = now + 6 * _PATIENCE_SECONDS

    def _ask_for_workers(self) -> list[Worker]:
        """In a thread: over a cut link the answer takes minutes, and Ctrl-C should not."""
        answer: concurrent.futures.Future[list[Worker]] = concurrent.futures.Future()

        def ask() -> None:
            try:
                answer.set_result(self._cluster.workers())
            except BaseException as error:
                answer.set_exception(error)

        threading.Thread(target=ask, daemon=True).start()
        complaint = time.monotonic() + _PATIENCE_SECONDS
        while not concurrent.futures.wait([answer], _TICK_SECONDS).done:
            if self._interrupted.is_set():
                raise KeyboardInterrupt
            if time.monotonic() > complaint:
                self._writer.flush()
                self._progress.say("Waiting for the scheduler, which does not answer")
                complaint += 6 * _PATIENCE_SECONDS
        if error := answer.exception():
            raise _lost(error) from error
        return answer.result()

    def _relieve(self, paused: Worker) -> None:
        """A paused worker keeps the tasks that it has not started. Dask gives it no new ones."""
        self._progress.say(f"The worker {paused.name} {_PAUSED}", once=True)
        for key in self._flights.keys() & paused.assigned:
            if not self._flights[key].started:
                flight = self._flights.pop(key)
                flight.release()
                self._launch(flight)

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
        if flight.suspect:
            task = flight.assignment.brief or task
        key = f"{type(task).__name__}-{uuid.uuid4().hex}"
        self._flights[key], flight.started = flight, False
        try:
            flight.release = self._send(key, pickle.dumps(task), job.priority - job.seconds_done)
        except Exception as error:
            if self._cluster.connected:
                raise
            raise _lost(error) from error

    def _collect(self, key: str, result: object) -> None:
        flight = self._flights.pop(key, None)
        if flight is None:  # it was taken from a paused worker
            return
        flight.release()
        if isinstance(result, distributed.KilledWorker):
            if not flight.suspect:
                self._suspects.append(dataclasses.replace(flight, suspect=True))
                return
            result = Failure(_DEATHS, transient=True)
        if isinstance(result, BaseException):  # a task's own errors come back as a Failure
            raise _lost(result) from result
        if isinstance(result, str):
            raise wrong_version("a worker", result)
        self._results += 1
        with self._counted(flight.job) as job:
            flight.assignment.accept(result)
        if flight.job in self._waiting:
            self._waiting.remove(flight.job)
            heapq.heappush(self._ready, (-job.priority, flight.job))


def _lost(error: BaseException) -> SweepError:
    return SweepError(
        f"the cluster has failed ({type(error).__name__}: {error}). What was stored is safe; "
        "run the same command to carry on"
    )
