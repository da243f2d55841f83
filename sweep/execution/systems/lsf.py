"""IBM's LSF."""

import math
import os
import re
from pathlib import Path

import dask

from sweep.execution.cluster_file import ClusterFile
from sweep.execution.queues import (
    Entry,
    Header,
    OneByOneQueue,
    State,
    Ticket,
    call,
    call_about_job,
    state_of,
)

_STATES = {State.WAITING: "PEND", State.HELD: "PSUSP", State.RUNNING: "RUN"}
_STATES |= {State.ENDED: "DONE EXIT"}
_ROW = re.compile(r"^(\d+) +\S+ +([A-Z]{3,5})\b(.*)", re.MULTILINE)  # id, state, and the rest


def _mebibytes_in_unit() -> float:
    """Of memory in rusage: a megabyte, unless the site has set another unit for limits."""
    unit = dask.config.get("jobqueue.lsf.lsf-units", None)
    settings = Path(os.environ.get("LSF_ENVDIR", os.environ.get("LSF_CONFDIR", "/etc")), "lsf.conf")
    if not unit and os.access(settings, os.R_OK):
        text = settings.read_text(errors="replace")
        units = re.findall(r"(?im)^\s*LSF_UNIT_FOR_LIMITS\s*=\s*\"?([KMGTPE])", text)
        unit = units[-1] if units else None
    return 1024.0 ** ("kmgtpe".index((unit or "m")[0].lower()) - 1)


class Lsf(OneByOneQueue):
    submit_command, cancel_command = "bsub", "bkill"
    receipt = r"Job <(?P<id>\d+)> is submitted"

    def header(self, file: ClusterFile) -> Header:
        """Its -M only limits a job's memory. This reserves it."""
        if any(re.search(r"rusage\[[^]]*\bmem\b", line) for line in file.directives):
            return Header()
        return Header([f'-R "rusage[mem={math.ceil(file.mebibytes / _mebibytes_in_unit())}]"'])

    def _hand_in(self, name: str, script: str) -> str:
        return call([self.submit_command], script)  # only so does it read the directives

    def ids_of(self, name: str) -> list[str]:
        rows = _ROW.findall(call_about_job(["bjobs", "-noheader", "-w", "-J", name]))
        return [job for job, _, rest in rows if name in rest.split()]

    def entry(self, ticket: Ticket) -> Entry:
        for job, word, _ in _ROW.findall(call_about_job(["bjobs", "-noheader", ticket.id])):
            if job == ticket.id:
                return Entry(state_of(word, _STATES), word)
        return Entry(State.ENDED)
