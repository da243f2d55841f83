"""Running a study from end to end."""

import contextlib
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sweep.execution.clusters import Cluster
from sweep.execution.driver import Driver
from sweep.execution.jobs import jobs_for, release_stale_checkpoints
from sweep.execution.progress import shown_progress
from sweep.store.contents import merged_axes
from sweep.store.holdings import plan_for
from sweep.store.layout import read_layout
from sweep.store.lock import check_writable
from sweep.store.recorder import Recorder
from sweep.store.writer import open_writer
from sweep.study.spec import Spec

ClusterSource = Callable[[], contextlib.AbstractContextManager[Cluster]]


def store_path(spec: Spec, out: str | os.PathLike[str] | None) -> Path:
    return Path(f"{spec.name}.zarr" if out is None else out).expanduser().absolute()


def run_study(spec: Spec, root: Path, open_cluster: ClusterSource) -> bool:
    """Compute what the store lacks, and return whether that was anything."""
    layout = read_layout(root)
    merged_axes(spec, layout)  # refuses a store of a different problem
    idle = plan_for(spec, layout).empty
    check_writable(root)
    with contextlib.ExitStack() as stack:
        # The cluster comes first, so that a bad one leaves the store untouched.
        cluster = None if idle else stack.enter_context(open_cluster())
        writer = stack.enter_context(open_writer(root, spec))
        plan, recorder = plan_for(spec, writer.layout), Recorder(writer)
        release_stale_checkpoints(plan, writer)
        recorder.judge_again(plan)
        if not plan.empty:
            cluster = cluster or stack.enter_context(open_cluster())
            jobs = jobs_for(plan, recorder)
            with shown_progress(sum(job.seconds for job in jobs)) as progress:
                Driver(cluster, writer, jobs, progress).run()
        return not plan.empty


def study_cells(spec: Spec, dataset: Any) -> Any:
    """The part of a store's dataset that the study asks for."""
    return dataset.sel(spec.labels)
