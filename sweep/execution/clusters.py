"""Getting a Dask client: on this machine's cores, or from a scheduler that already runs."""

import contextlib
import importlib.util
import logging
import multiprocessing.resource_tracker
import multiprocessing.spawn
import signal
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import dask
import distributed
from dask.system import CPU_COUNT

from sweep.errors import InputError
from sweep.execution.worker import version_probe
from sweep.version import fingerprint

LOOPBACK = "127.0.0.1"
MAX_WORKERS = 1024
_CONNECT_SECONDS = 15

# Workers keep no results, so there is nothing to spill, and one that paused would never resume.
WORKER_CONFIG = {f"distributed.worker.memory.{key}": False for key in ("target", "spill", "pause")}


@dataclass
class Cluster:
    client: Any
    capacity: int = 0  # threads that may yet arrive

    def awaited(self) -> str:
        address = self.client.scheduler.address
        return f"none is connected to {address}; start one with `dask worker {address}`"

    def tend(self) -> None:
        """Called every few seconds while a run goes on."""


class _LocalCluster(Cluster):
    def awaited(self) -> str:
        return "one is being started on this machine"

    def tend(self) -> None:
        # Dask drops for good a worker that is absent 15 s after any of its deaths.
        if len(self.client.cluster.workers) < self.capacity:
            self.client.cluster.scale(self.capacity)


def wrong_version(worker: str, found: str) -> InputError:
    return InputError(
        f"{worker} runs {found} of nls-sweep, but this is version {fingerprint()}; "
        "install the same version everywhere"
    )


def given_client(client: Any) -> Cluster:
    if not isinstance(client, distributed.Client) or client.status != "running":
        raise InputError("client must be a running distributed.Client")
    for address, found in client.run(version_probe(), on_error="ignore").items():
        if found != fingerprint():
            raise wrong_version(f"the worker {address}", found)
    return Cluster(client)


@contextlib.contextmanager
def quiet_dask() -> Iterator[None]:
    """Dask logs each lost worker at length; the driver says what matters."""
    logger = logging.getLogger("distributed")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        logger.setLevel(level)


@contextlib.contextmanager
def remote_cluster(address: str) -> Iterator[Cluster]:
    with quiet_dask():
        try:
            distributed.comm.get_address_host_port(address)
            client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError, NotImplementedError) as error:
            raise InputError(f"cannot reach a Dask scheduler at {address}: {error}") from None
        with client:
            yield given_client(client)


@contextlib.contextmanager
def _workers_without_main() -> Iterator[None]:
    """A spawned process reruns the user's script, which without a guard spawns without end."""
    prepare = multiprocessing.spawn.get_preparation_data

    def without_main(name: str) -> dict[str, Any]:
        ours = name.startswith("Dask Worker process")
        return {k: v for k, v in prepare(name).items() if not (ours and k.startswith("init_main"))}

    multiprocessing.spawn.get_preparation_data = without_main
    try:
        yield
    finally:
        multiprocessing.spawn.get_preparation_data = prepare


@contextlib.contextmanager
def _deaf_to_ctrl_c() -> Iterator[None]:
    """Threads started here, and their processes, leave a terminal's Ctrl-C to the driver."""
    multiprocessing.resource_tracker.ensure_running()  # its start would lift the block
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def has_dashboard() -> bool:
    return importlib.util.find_spec("bokeh") is not None


def announce_dashboard(client: Any) -> None:
    if has_dashboard():
        print(f"Dashboard: {client.dashboard_link}", file=sys.stderr)


@contextlib.contextmanager
def local_cluster(workers: int | None) -> Iterator[Cluster]:
    count = workers or CPU_COUNT
    with contextlib.ExitStack() as stack:
        for context in (dask.config.set(WORKER_CONFIG), _workers_without_main(), quiet_dask()):
            stack.enter_context(context)
        with _deaf_to_ctrl_c():
            cluster = distributed.LocalCluster(
                n_workers=0,
                threads_per_worker=1,
                processes=True,
                memory_limit=distributed.system.MEMORY_LIMIT // min(count, 2),
                host=LOOPBACK,
                dashboard_address=f"{LOOPBACK}:0",
                worker_dashboard_address=f"{LOOPBACK}:0",
                scheduler_kwargs={"dashboard": has_dashboard()},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            cluster.scale(count)
            client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        announce_dashboard(client)
        yield _LocalCluster(client, count)
