"""The functions that Dask is given to run.

They are made inside functions, so that they travel by value and tasks travel as bytes. A scheduler
then needs no copy of this package, and a worker with the wrong one can say so.
"""

import functools
import logging
import pickle
from collections.abc import Callable
from typing import Any

import distributed

NOTICES = "sweep-notices"


def version_probe() -> Callable[[], str]:
    def installed_version() -> str:
        try:
            from sweep.version import fingerprint
        except ImportError:
            return "no version"
        return fingerprint()

    return installed_version


def task_runner(expected: str) -> Callable[[bytes], Any]:
    """The runner gives the task's result, or as a string the worker's version if that is wrong."""
    probe = version_probe()

    def run_task(task: bytes) -> Any:
        if (found := probe()) != expected:
            return found
        from sweep.execution.worker import execute

        return execute(task)

    return run_task


def execute(task: bytes) -> Any:
    from sweep.execution.tasks import Failure

    _forward_notices()
    try:
        return pickle.loads(task)()
    except Exception as error:
        return Failure.of(error)


class _ToDriver(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        try:
            distributed.get_worker().log_event(NOTICES, record.getMessage())
        except ValueError:  # a worker's thread may share its process with the user's own calls
            logging.lastResort.emit(record)  # type: ignore[union-attr]


@functools.cache
def _forward_notices() -> None:
    logging.getLogger("sweep.compiler").addHandler(_ToDriver())
