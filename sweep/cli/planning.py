"""`sweep plan`"""

import math
from pathlib import Path

from dask.utils import format_bytes

from sweep.execution.sweeping import store_path
from sweep.store.contents import merged_axes
from sweep.store.holdings import plan_for
from sweep.store.layout import read_layout
from sweep.store.schema import footprint
from sweep.study.cost import WORKER_BYTES
from sweep.study.spec import Spec


def _duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{math.ceil(seconds)} s"


def plan_command(spec: Spec, out: Path | None, file: Path | None) -> None:
    script = ""
    if file is not None:
        from sweep.execution.batch import job_script
        from sweep.execution.cluster_file import read_cluster_file

        script = job_script(read_cluster_file(file))
    root = store_path(spec, out)
    layout = read_layout(root)
    axes, plan = merged_axes(spec, layout), plan_for(spec, layout)
    ist = sum(seconds for *_, seconds in plan.ist_work())
    runs = [cost for *_, cost in plan.pde_work()]
    size, files = footprint({dim: len(axis) for dim, axis in axes.items()})
    memory = WORKER_BYTES + max([200 * len(spec.x), *(cost.bytes for cost in runs)])
    lines = {
        "Store": root,
        "IST cells": f"{plan.ist.outstanding.sum():,} of {plan.ist.status.size:,} to compute",
        "PDE cells": f"{plan.pde.outstanding.sum():,} of {plan.pde.status.size:,} to compute",
        "CPU time": _duration(ist + sum(cost.seconds for cost in runs)),
        "Longest run": _duration(max((cost.seconds for cost in runs), default=0)),
        "Memory": f"{format_bytes(int(memory))} for each worker",
        "Disk": f"at most {format_bytes(size)}",
        "Files": f"about {files:,}",
    }
    for name, value in lines.items():
        print(f"{name + ':':<13}{value}")
    if script:
        print(f"\nJob script:\n{script}")
