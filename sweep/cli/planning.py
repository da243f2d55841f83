"""`sweep plan`"""

import math
from pathlib import Path

from dask.utils import format_bytes

from sweep.execution.sweeping import store_path
from sweep.initial.formula import Formula
from sweep.methods.protocol import Cost
from sweep.methods.timings import BREAKING_SECONDS, WORKER_BYTES, duration
from sweep.store.contents import merged_axes
from sweep.store.holdings import plan_for
from sweep.store.layout import read_layout
from sweep.store.schema import Schema
from sweep.study.problem import Case, described
from sweep.study.runs import Run
from sweep.study.spec import Spec


def _cure(spec: Spec, run: Run, case: Case) -> str:
    problem = spec.problem
    easier = f"{'Lower N or' if problem.has_ensemble else 'Raise eps, or lower'} the last time."
    if not problem.has_ensemble and (vars(run.method).get("domain") or not spec.source(case).bell):
        return easier
    if run.start.perturbation:
        return (
            f"{easier} Without the perturbation, "
            'method = "inverse-scattering" would take no time steps.'
        )
    if run.start.initial == "ensemble" or not isinstance(problem.data, Formula):
        return (
            "It starts from the N-soliton, which inverse scattering gives as u_ist: leave it out."
        )
    keys = " and a tolerance in place of the mesh" if math.isnan(run.tolerance) else ""
    return f'Put method = "inverse-scattering"{keys} in [pde.{run.name}]: it takes no time steps.'


def _where(cases: list[Case]) -> str:
    first = described(cases[0])
    if len(cases) == 1:
        return f"at {first}"
    return (
        f"from {first} up"
        if list(cases[0]) == ["N"]
        else f"in {len(cases):,} cases, such as {first}"
    )


def _impractical(spec: Spec, work: list[tuple[Run, Case, Cost]]) -> list[str]:
    """For each run that cannot be afforded: in which cases, why, and what to do."""
    hard: dict[Run, list[tuple[Case, Cost]]] = {}
    for run, case, cost in work:
        if cost.obstacle:
            hard.setdefault(run, []).append((case, cost))
    notes = []
    for run, found in hard.items():
        (first, cost), where = found[0], _where([case for case, _ in found])
        cause = f"The run {run.label} is impractical {where}: it needs {cost.obstacle}."
        notes.append(f"{cause}\n{_cure(spec, run, first)}")
    return notes


def plan_command(spec: Spec, out: Path | None, file: Path | None) -> None:
    script = ""
    if file is not None:
        from sweep.execution.batch import job_script
        from sweep.execution.cluster_file import read_cluster_file

        script = job_script(read_cluster_file(file))
    root = store_path(spec, out)
    layout = read_layout(root)
    axes, plan = merged_axes(spec, layout), plan_for(spec, layout)
    ist = sum(work.seconds for work in plan.scattering_work())
    breaking = BREAKING_SECONDS * len(plan.breaking_work())
    work = [(one.run, one.case, one.cost) for one in plan.stepping_work()]
    runs = [cost for *_, cost in work if not cost.obstacle]
    notes = _impractical(spec, work)
    rest = ", without the impractical runs" if notes else ""
    longest = duration(max((cost.seconds for cost in runs), default=0))
    sizes = {dim: len(axis) for dim, axis in axes.items()}
    size, files = Schema.of(plan.spec.identity()).footprint(sizes)
    memory = WORKER_BYTES + max([200 * len(spec.x), *(cost.bytes for cost in runs)])
    lines = {
        "Store": root,
        "IST cells": f"{plan.ist.outstanding.sum():,} of {plan.ist.status.size:,} to compute",
        "PDE cells": f"{plan.pde.outstanding.sum():,} of {plan.pde.status.size:,} to compute",
        "CPU time": duration(ist + breaking + sum(cost.seconds for cost in runs)) + rest,
        "Longest run": "impractical; see below" if notes else longest,
        "Memory": f"{format_bytes(int(memory))} for each worker{rest}",
        "Disk": f"at most {format_bytes(size)}",
        "Files": f"about {files:,}",
    }
    if not spec.problem.has_ensemble:
        del lines["IST cells"]
    for name, value in lines.items():
        print(f"{name + ':':<13}{value}")
    for note in notes:
        print(f"\n{note}")
    if script:
        print(f"\nJob script:\n{script}")
