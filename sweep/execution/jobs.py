"""A plan as jobs: each hands out tasks as they become ready, and records what comes back."""

from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from sweep.execution.scattering_job import ScatteringJob, cell_owner
from sweep.execution.tasks import Assignment, BreakingTask, Failure, PdeTask, Segment
from sweep.methods.protocol import Cost, Stepping
from sweep.methods.timings import BREAKING_SECONDS
from sweep.store.checkpoints import checkpoint_name
from sweep.store.recorder import Recorder
from sweep.store.writer import Writer
from sweep.study.plan import Plan
from sweep.study.problem import Case, described
from sweep.study.runs import Run

SEGMENT_SECONDS = 20.0


class Job(Protocol):
    seconds: float  # estimated, in all
    seconds_done: float
    serial: bool  # whether its tasks run one after another

    def next_assignment(self) -> Assignment | None:
        """None if nothing is ready until a result comes back."""


def _pde_owner(run: Run, case: Case) -> tuple[object, ...]:
    return ("pde", run.label, *case.values())


def release_stale_checkpoints(plan: Plan, writer: Writer) -> None:
    """A kill can fall between the writing of a cell and the removal of its checkpoints."""
    spec, case = plan.spec, plan.spec.problem.case
    if writer.checkpoints:
        for *index, j in np.argwhere(~plan.ist.outstanding):
            writer.checkpoints.release(cell_owner(None, case(index), float(spec.t[j])))
        for run, left in zip(spec.runs, plan.pde.outstanding, strict=True):
            for *index, j in np.argwhere(~left):
                writer.checkpoints.release(cell_owner(run, case(index), float(spec.t[j])))
        for r, *index in np.argwhere(~plan.pde.outstanding.any(axis=-1)):
            writer.checkpoints.release(_pde_owner(spec.runs[r], case(index)))


def jobs_for(plan: Plan, recorder: Recorder) -> list[Job]:
    points = plan.ist_points()
    return [
        *(PdeJob(plan, recorder, *work) for work in plan.pde_work()),
        *(ScatteringJob(work, recorder, points) for work in plan.scattering_work()),
        *(BreakingJob(plan, recorder, cases) for cases in plan.breaking_work()),
    ]


class BreakingJob:
    """The breaking times of the cases that have one shape."""

    serial = False

    def __init__(self, plan: Plan, recorder: Recorder, cases: list[Case]) -> None:
        self.seconds, self.seconds_done = BREAKING_SECONDS, 0.0
        self._problem, self._recorder, self._cases = plan.spec.problem, recorder, cases
        self._ready = True

    def next_assignment(self) -> Assignment | None:
        if not self._ready:
            return None
        self._ready = False
        task = BreakingTask(tuple(map(self._problem.profile, self._cases)))
        return Assignment(task, self._take_times, "breaking time")

    def _take_times(self, result: list[float] | Failure) -> None:
        self.seconds_done = self.seconds
        if not isinstance(result, Failure):  # or else the next run tries again
            for case, time in zip(self._cases, result, strict=True):
                self._recorder.breaking_time(case, time)


class PdeJob:
    """One run for one case, as a chain of segments. Its cells are all recorded at the end."""

    serial = True

    def __init__(
        self,
        plan: Plan,
        recorder: Recorder,
        run: Run,
        case: Case,
        times: NDArray[np.float64],
        estimate: Cost,
    ) -> None:
        self.seconds, self.seconds_done = estimate.seconds, 0.0
        self._spec, self._recorder, self._run, self._case = plan.spec, recorder, run, case
        self._times, self._ready = times, True

    def _name(self) -> str:
        owner = _pde_owner(self._run, self._case)
        return checkpoint_name(owner, self._run.tolerance, self._times.tolist())

    def next_assignment(self) -> Assignment | None:
        if not self._ready:
            return None
        self._ready, run = False, self._run
        data = self._spec.data(run, self._case)
        checkpoint = self._recorder.writer.checkpoints.load(self._name())
        times = tuple(self._times.tolist())
        assert isinstance(run.method, Stepping)
        task = PdeTask(data, run.method, times, self._spec.x, checkpoint, SEGMENT_SECONDS)
        return Assignment(task, self._take_segment, f"{run.label} {described(self._case, '=')}")

    def _take_segment(self, result: Segment | Failure) -> None:
        segment = Segment(None, 1.0, [], 0.0, result) if isinstance(result, Failure) else result
        self.seconds_done = self.seconds * segment.fraction_done
        checkpoints, label = self._recorder.writer.checkpoints, self._run.label
        if segment.checkpoint:
            checkpoints.save(self._name(), segment.checkpoint)
            self._ready = True
            return
        times, failure = self._times.tolist(), segment.failure
        self._recorder.pde(self._run, self._case, times, segment.frames, segment.seconds)
        for t in times[len(segment.frames) :]:
            assert failure
            self._recorder.failure("pde", failure.message, self._case | {"run": label, "t": t})
        if not (failure and failure.transient):
            checkpoints.release(_pde_owner(self._run, self._case))
