"""Workers as batch jobs, through dask-jobqueue."""

import contextlib
import functools
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import distributed
import platformdirs
import psutil

from sweep.errors import InputError, SweepError
from sweep.execution.cluster_file import SYSTEMS, ClusterFile
from sweep.execution.clusters import (
    LOOPBACK,
    WORKER_CONFIG,
    Cluster,
    announce_dashboard,
    has_dashboard,
    quiet_dask,
)

_POLL_SECONDS = 20.0

# Each prints the job's id for as long as the job is in the queue.
_QUERIES = {
    "slurm": "squeue --noheader --format=%i --jobs",
    "pbs": "qstat",
    "sge": "qstat -j",
    "lsf": "bjobs -noheader -p -r",
    "htcondor": "condor_q -nobatch",
}


def _cluster_class(system: str) -> Any:
    try:
        import cryptography  # noqa: F401
        import dask_jobqueue
    except ImportError:
        raise InputError('--cluster needs the hpc extra: pip install ".[hpc]"') from None
    return getattr(dask_jobqueue, f"{SYSTEMS[system]}Cluster")


def _job_options(file: ClusterFile) -> dict[str, Any]:
    exports = [
        f"export DASK_{key.upper().replace('.', '__')}={value}"
        for key, value in WORKER_CONFIG.items()
    ]
    # Without these a worker serves HTTP, and with no network named listens, on every interface.
    arguments = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    options: dict[str, Any] = {
        "cores": file.cores,
        "processes": 1,  # only then is a cancelled job replaced
        "memory": file.memory,
        "job_name": "nls-sweep",
        "walltime": file.walltime,
        "queue": file.queue,
        "project" if file.system in ("sge", "lsf") else "account": file.account,
        "resource_spec": file.resource_spec,
        "disk": file.disk,
        "interface": file.interface,
        "python": shlex.quote(os.path.expanduser(file.python or sys.executable)),
        "log_directory": file.log_directory and os.path.expanduser(file.log_directory),
        "job_extra_directives": list(file.directives),
        "job_script_prologue": [*exports, *file.prologue],
        "worker_extra_args": arguments
        + ([] if file.interface or file.host else ["--host", LOOPBACK]),
    }
    if file.system == "htcondor":  # its directives are keys and values
        pairs = (line.partition("=") for line in file.directives)
        options["job_extra_directives"] = {key.strip(): value.strip() for key, _, value in pairs}
    if file.system == "lsf":
        options["use_stdin"] = True  # saves asking an LSF that may not be here for its version
    return {key: value for key, value in options.items() if value is not None}


def job_script(file: ClusterFile) -> str:
    """The script as it will be submitted, with stand-ins for what only a run knows."""
    options = _job_options(file)
    if file.tls:
        keys = ("ca-file", "cert", "key")
        options["worker_extra_args"] += [w for k in keys for w in (f"--tls-{k}", f"KEYS/{k}.pem")]
    address = f"{'tls' if file.tls else 'tcp'}://SCHEDULER:PORT"
    logs = options.get("log_directory")
    # A job makes its log directory, which a plan must not.
    with tempfile.TemporaryDirectory() as scratch:
        options |= {"log_directory": scratch} if logs else {}
        job = _cluster_class(file.system).job_cls(address, name="WORKER", **options)
        return str(job.job_script()).replace(scratch, logs or "")


def check_usable(file: ClusterFile) -> None:
    command = _cluster_class(file.system).job_cls.submit_command.split()[0]
    if not shutil.which(command):
        raise InputError(f"{command} was not found; run this on a node that can submit jobs")
    if file.interface and file.interface not in (known := psutil.net_if_addrs()):
        raise InputError(
            f"this machine has no interface {file.interface}; it has {', '.join(known)}"
        )


@dataclass
class _BatchCluster(Cluster):
    file: ClusterFile = field(kw_only=True)
    refusals: list[str] = field(kw_only=True)
    next_poll: float = 0.0
    unlisted: set[str] = field(default_factory=set)

    def awaited(self) -> str:
        jobs = [job.job_id for job in list(self.client.cluster.workers.values()) if job.job_id]
        loopback = not (self.file.interface or self.file.host)
        return (
            f"the {self.file.system} jobs [{', '.join(jobs)}] are on their way, and must reach "
            f"{self.client.scheduler.address}. Their logs are in {self.file.log_directory or '.'}"
            + (". Other nodes cannot reach loopback: set interface in the cluster file" * loopback)
        )

    def tend(self) -> None:
        if self.refusals:
            raise SweepError(f"{self.file.system} refused a job: {self.refusals[0]}")
        if time.monotonic() < self.next_poll:
            return
        self.next_poll = time.monotonic() + _POLL_SECONDS
        # Dask notices a job that ends only if its worker had connected.
        cluster = self.client.cluster
        absent = {n: j for n, j in list(cluster.workers.items()) if n not in cluster.observed}
        unlisted = {name for name, job in absent.items() if not self._queued(job.job_id)}
        if gone := unlisted & self.unlisted:  # twice running, in case a query failed
            cluster.sync(cluster.scale_down, gone)
        self.unlisted = unlisted - gone

    def _queued(self, job_id: str | None) -> bool:
        if not job_id:
            return True
        try:
            query = [*_QUERIES[self.file.system].split(), job_id]
            return (
                job_id in subprocess.run(query, capture_output=True, text=True, timeout=30).stdout
            )
        except (OSError, subprocess.TimeoutExpired):
            return True


@contextlib.contextmanager
def _tls_keys() -> Iterator[Any]:
    """A key for one run. Compute nodes must read it, so it goes under the home directory."""
    made, home = distributed.Security.temporary(), platformdirs.user_cache_path("nls-sweep")
    home.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix="tls-", dir=home) as private:
        paths = {part: os.path.join(private, f"{part}.pem") for part in ("cert", "key")}
        for part, path in paths.items():
            with open(path, "w", opener=functools.partial(os.open, mode=0o600)) as pem:
                pem.write(getattr(made, f"tls_worker_{part}"))
        roles = ("client", "scheduler", "worker")
        files = {f"tls_{role}_{part}": path for role in roles for part, path in paths.items()}
        yield distributed.Security(require_encryption=True, tls_ca_file=paths["cert"], **files)


def _close(cluster: Any) -> None:
    # Having cancelled its jobs, Dask asserts that none is left unstarted; a refused one may be.
    with contextlib.suppress(AssertionError):
        cluster.close()


@contextlib.contextmanager
def batch_cluster(file: ClusterFile) -> Iterator[Cluster]:
    kind, refusals = _cluster_class(file.system), list[str]()

    class Job(kind.job_cls):  # type: ignore[name-defined]
        async def start(self) -> None:
            try:
                await super().start()
            except (RuntimeError, OSError, ValueError) as error:  # Dask would only log it
                self.status = distributed.core.Status.failed
                refusals.append(str(error).strip().rpartition("stderr:")[2].strip())

    listen = {"interface": file.interface} if file.interface else {"host": file.host or LOOPBACK}
    with contextlib.ExitStack() as stack:
        stack.enter_context(quiet_dask())
        cluster = kind(
            job_cls=Job,
            security=stack.enter_context(_tls_keys()) if file.tls else None,
            silence_logs="critical",
            scheduler_options=listen
            | {"dashboard_address": f"{LOOPBACK}:0", "dashboard": has_dashboard()},
            **_job_options(file),
        )
        stack.callback(_close, cluster)
        # Tasks are long, so each deserves a worker, and one is kept through a short lull.
        cluster.adapt(maximum_jobs=file.max_jobs, target_duration="100ms", wait_count=30)
        client = stack.enter_context(distributed.Client(cluster, set_as_default=False))
        announce_dashboard(client)
        yield _BatchCluster(client, file.max_jobs * file.cores, file=file, refusals=refusals)
