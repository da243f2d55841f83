"""Workers as batch jobs. dask-jobqueue writes their scripts, and a `Fleet` keeps them going."""

import contextlib
import functools
import os
import re
import shlex
import shutil
import sys
import tempfile
import threading
from collections.abc import Iterator
from typing import Any

import distributed
import platformdirs
import psutil

from sweep.errors import InputError
from sweep.execution import tls
from sweep.execution.cluster_file import SYSTEMS, ClusterFile
from sweep.execution.clusters import (
    LOOPBACK,
    WORKER_CONFIG,
    Census,
    Cluster,
    announce_dashboard,
    has_dashboard,
    quiet_dask,
)
from sweep.execution.fleet import Fleet
from sweep.execution.progress import say
from sweep.execution.queues import QUEUES
from sweep.execution.signals import deferred_signals

_TLS_PRELOAD = "nls_sweep_tls.py"


def _cluster_class(system: str) -> Any:
    try:
        import cryptography  # noqa: F401
        import dask_jobqueue
    except ImportError:
        raise InputError('--cluster needs the hpc extra: pip install ".[hpc]"') from None
    return getattr(dask_jobqueue, f"{SYSTEMS[system]}Cluster")


def _job_options(file: ClusterFile, logs: str | None) -> dict[str, Any]:
    exports = [
        f"export DASK_{key.upper().replace('.', '__')}={value}"
        for key, value in WORKER_CONFIG.items()
    ]
    # Without these a worker serves HTTP, and with no network named listens, on every interface.
    arguments = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    options: dict[str, Any] = {
        "cores": file.cores,
        "processes": 1,  # so that a job is one worker, of one name
        "memory": file.memory,
        "job_name": "nls-sweep",
        "walltime": file.walltime and file.walltime.text,
        "queue": file.queue,
        "project" if file.system in ("sge", "lsf") else "account": file.account,
        "resource_spec": file.resource_spec,
        "disk": file.disk,
        "interface": file.interface,
        "python": shlex.quote(os.path.expanduser(file.python or sys.executable)),
        "log_directory": logs,
        "job_extra_directives": list(file.directives),
        "job_script_prologue": [*exports, *file.prologue],
        "worker_extra_args": arguments
        + ([] if file.interface or file.host else ["--host", LOOPBACK]),
    }
    if file.system == "htcondor":  # its directives are keys and values
        pairs = (line.partition("=") for line in file.directives)
        options["job_extra_directives"] = {key.strip(): value.strip() for key, _, value in pairs}
    return {key: value for key, value in options.items() if value is not None}


def _script(file: ClusterFile, address: str, keys: str | None, logs: str | None, name: str) -> str:
    options = _job_options(file, logs)
    if keys:
        for flag, part in (("ca-file", "cert"), ("cert", "cert"), ("key", "key")):
            options["worker_extra_args"] += [f"--tls-{flag}", shlex.quote(f"{keys}/{part}.pem")]
        for flag in ("--preload", "--preload-nanny"):
            options["worker_extra_args"] += [flag, shlex.quote(f"{keys}/{_TLS_PRELOAD}")]
        options["protocol"] = "tls://"
    make = functools.partial(_cluster_class(file.system).job_cls, address, name=name)
    if file.drop_directives:
        options["job_directives_skip"] = _dropped(
            file, make(**options | {"job_extra_directives": []})
        )
    return str(make(**options).job_script())


def _dropped(file: ClusterFile, job: Any) -> list[str]:
    """The whole directives that the file names: dask-jobqueue would find -p in --cpus-per-task."""
    if file.system == "htcondor":
        written = {key: key for key in job.job_header_dict}
    else:
        written = {line: line.partition(" ")[2] for line in job.job_header.splitlines()}
    dropped = set(job.job_directives_skip)
    for option in file.drop_directives:
        start = re.compile(rf"{re.escape(option)}($|[ =])")
        if not (lines := {line for line, text in written.items() if start.match(text)}):
            known = dict.fromkeys(text.split("=")[0].split()[0] for text in written.values())
            raise InputError(
                f"drop_directives: the job script has no {option}; it has {', '.join(known)}"
            )
        dropped |= lines
    return sorted(dropped)


def _log_directory(file: ClusterFile) -> str | None:
    return file.log_directory and os.path.expanduser(file.log_directory)


def job_script(file: ClusterFile) -> str:
    """The script as it will be submitted, with stand-ins for what only a run knows."""
    address, logs = f"{'tls' if file.tls else 'tcp'}://SCHEDULER:PORT", _log_directory(file)
    # A job makes its log directory, which a plan must not.
    with tempfile.TemporaryDirectory() as scratch:
        script = _script(file, address, "KEYS" if file.tls else None, logs and scratch, "WORKER")
        return script.replace(scratch, logs or "")


def check_usable(file: ClusterFile) -> None:
    job_script(file)
    command = QUEUES[file.system].submit_command
    if not shutil.which(command):
        raise InputError(f"{command} was not found; run this on a node that can submit jobs")
    if file.interface and file.interface not in (known := psutil.net_if_addrs()):
        raise InputError(
            f"this machine has no interface {file.interface}; it has {', '.join(known)}"
        )


class _BatchCluster(Cluster):
    """Its fleet works in a thread, because a busy queue takes a minute over a command."""

    def __init__(self, client: Any, capacity: int, fleet: Fleet) -> None:
        super().__init__(client, capacity)
        self._fleet, self._census = fleet, Census()
        self._error: Exception | None = None
        self._news, self._closing = threading.Event(), False
        self._thread = threading.Thread(target=self._keep_fleet, daemon=True)
        self._thread.start()

    def _keep_fleet(self) -> None:
        try:
            while not self._closing:
                self._news.wait()
                self._news.clear()
                while not self._closing and self._fleet.tend(self._census):
                    pass
        except Exception as error:
            self._error = error

    def awaited(self) -> str:
        return self._fleet.awaited(self.client.scheduler.address)

    def tend(self, census: Census) -> None:
        if self._error:
            raise self._error
        self._census = census
        self._news.set()

    def close(self) -> None:
        with deferred_signals():  # a second interrupt would leave jobs in the queue
            self._closing = True
            self._news.set()
            self._thread.join()
            self._fleet.disband()


@contextlib.contextmanager
def _tls_keys() -> Iterator[Any]:
    """A key for one run. Compute nodes must read it, so it goes under the home directory."""
    tls.tls_mender()()
    made, home = distributed.Security.temporary(), platformdirs.user_cache_path("nls-sweep")
    home.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="tls-", dir=home) as private:
        paths = {part: os.path.join(private, f"{part}.pem") for part in ("cert", "key")}
        for part, path in paths.items():
            with open(path, "w", opener=functools.partial(os.open, mode=0o600)) as pem:
                pem.write(getattr(made, f"tls_worker_{part}"))
        shutil.copyfile(tls.__file__, os.path.join(private, _TLS_PRELOAD))
        roles = ("client", "scheduler", "worker")
        files = {f"tls_{role}_{part}": path for role in roles for part, path in paths.items()}
        yield distributed.Security(require_encryption=True, tls_ca_file=paths["cert"], **files)


@contextlib.contextmanager
def batch_cluster(file: ClusterFile) -> Iterator[Cluster]:
    if logs := _log_directory(file):
        try:
            os.makedirs(logs, exist_ok=True)
        except OSError as error:
            raise InputError(f"log_directory: cannot make {logs}: {error.strerror}") from None
    listen = {"interface": file.interface} if file.interface else {"host": file.host or LOOPBACK}
    with contextlib.ExitStack() as stack:
        stack.enter_context(quiet_dask())
        security = stack.enter_context(_tls_keys()) if file.tls else None
        options = listen | {
            "protocol": "tls://" if security else "tcp://",
            "security": security,
            "dashboard_address": f"{LOOPBACK}:0",
            "dashboard": has_dashboard(),
        }
        try:
            scheduler = distributed.SpecCluster(
                scheduler={"cls": distributed.Scheduler, "options": options},
                security=security,
                silence_logs="critical",
            )
        except RuntimeError as error:
            raise InputError(
                f"cannot listen on {file.interface or listen['host']}: {error}"
            ) from None
        stack.enter_context(scheduler)
        client = stack.enter_context(distributed.Client(scheduler, set_as_default=False))
        announce_dashboard(client)
        keys = security and os.path.dirname(security.tls_worker_key)
        script = functools.partial(_script, file, scheduler.scheduler_address, keys, logs)
        cluster = _BatchCluster(client, file.max_jobs * file.cores, Fleet(file, script, say))
        yield stack.enter_context(contextlib.closing(cluster))
