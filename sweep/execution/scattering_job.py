"""The job of one spectrum: to make it, and then every cell that follows from it."""

import functools
import pickle
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.execution.tasks import (
    Assignment,
    Failure,
    IstTask,
    OutlineTask,
    PartTask,
    Slab,
    Spectrum,
    SpectrumTask,
    Timed,
    restore,
)
from sweep.scattering.direct.spectrum import Scattering
from sweep.scattering.inverse.evaluation import Evaluation
from sweep.scattering.recipes import Part
from sweep.store.checkpoints import checkpoint_name
from sweep.store.recorder import Recorder
from sweep.study.problem import Case, described
from sweep.study.runs import Run
from sweep.study.scattering_work import Field, ScatteringWork

SHARED_SECONDS = 1.0  # a spectrum that takes longer is made in parts, which the store keeps


def cell_owner(run: Run | None, case: Case, t: float) -> tuple[object, ...]:
    """Whose checkpoints the slabs of a cell are."""
    return ("ist", *case.values(), t) if run is None else ("slab", run.label, *case.values(), t)


class ScatteringJob:
    serial = False

    def __init__(
        self,
        work: ScatteringWork,
        recorder: Recorder,
        points: tuple[NDArray[Any], NDArray[np.intp]],
    ) -> None:
        self.seconds, self.seconds_done = work.seconds, 0.0
        self._work, self._case, self._recorder = work, work.case, recorder
        self._checkpoints, (self._points, self._back) = recorder.writer.checkpoints, points
        self._label = f"spectrum {described(work.case, '=')}"
        self._outline: Any = None
        self._parts: dict[int, Part] = {}
        self._spectrum_seconds, self._failed = 0.0, False
        self._slabs: dict[tuple[Run | None, float], dict[int, Slab]] = {}
        if work.spectrum_seconds < SHARED_SECONDS:
            first = self._assembly(None)
        else:
            first = Assignment(OutlineTask(work.recipe), self._take_outline, self._label)
        self._ready: Iterator[Assignment] = iter([first])

    def next_assignment(self) -> Assignment | None:
        return next(self._ready, None)

    def _assembly(self, parts: list[Part] | None) -> Assignment:
        task = SpectrumTask(self._work.recipe, self._work.spectrum_wanted, self._outline, parts)
        return Assignment(task, self._take_spectrum, self._label)

    def _part_name(self, index: int) -> str:
        recipe = self._work.recipe
        scheme = recipe.digits if isinstance(recipe, Scattering) else "wkb"
        owner = ("spectrum", *self._case.values())
        # Another CPU could choose other grids, and a part belongs to the outline that it is from.
        return checkpoint_name(owner, scheme, self._outline.identity, index)

    def _take_outline(self, result: Timed | Failure) -> None:
        if isinstance(result, Failure):
            return self._fail(result)
        self._outline, self._spectrum_seconds, lacking = result.value, result.seconds, []
        for index in range(self._outline.parts):
            if saved := self._checkpoints.load(self._part_name(index)):
                self._add_part(index, restore(saved))
            else:
                task = PartTask(self._work.recipe, self._outline, index)
                accept = functools.partial(self._take_part, index)
                lacking.append(Assignment(task, accept, self._label))
        self._ready = iter(lacking)
        self._assemble_if_whole()

    def _take_part(self, index: int, result: Timed | Failure) -> None:
        if isinstance(result, Failure):
            return self._fail(result)
        self._checkpoints.save(self._part_name(index), pickle.dumps(result.value, protocol=4))
        self._spectrum_seconds += result.seconds
        self._add_part(index, result.value)
        self._assemble_if_whole()

    def _add_part(self, index: int, part: Part) -> None:
        self._parts[index] = part
        if not self._failed:
            self.seconds_done += self._work.spectrum_seconds / self._outline.parts

    def _assemble_if_whole(self) -> None:
        if len(self._parts) == self._outline.parts:
            self._ready = iter([self._assembly([part for _, part in sorted(self._parts.items())])])

    def _fail(self, failure: Failure) -> None:
        self.seconds_done, self._ready, self._failed = self.seconds, iter(()), True
        if self._work.spectrum_wanted:
            self._recorder.failure("spectrum", failure.message, self._case)
        for field in self._work.fields:
            for t in field.wanted.tolist():
                self._fail_cell(field, t, failure)

    def _fail_cell(self, field: Field, t: float, failure: Failure) -> None:
        cell = self._case | {"t": t} | ({"run": field.run.label} if field.run else {})
        self._recorder.failure("pde" if field.run else "ist", failure.message, cell)

    def _take_spectrum(self, result: Spectrum | Failure) -> None:
        if isinstance(result, Failure):
            return self._fail(result)
        self.seconds_done, self._parts = self._work.spectrum_seconds, {}
        self._spectrum_seconds += result.seconds
        if self._work.spectrum_wanted:
            seconds = self._spectrum_seconds
            self._recorder.spectrum(self._case, result.data, result.true, seconds, result.failure)
        self._ready = (
            assignment
            for field in self._work.fields
            for assignment in self._assignments(field, result.data)
        )

    def _assignments(self, field: Field, data: Any) -> Iterator[Assignment]:
        solution = field.method.solution(data)
        name = f"{field.run.label if field.run else 'ist'} {described(self._case, '=')}"
        for times in field.tasks():
            wanted, first = np.isin(times, field.wanted).tolist(), float(times[0])
            for number in range(field.slabs):
                if field.slabs > 1 and (
                    saved := self._checkpoints.load(self._slab_name(field, first, number))
                ):
                    self._add(field, first, number, restore(saved))
                    continue
                x = self._points[number * field.slab_points :][: field.slab_points]
                task = IstTask(solution, times, x, together=bool(field.traces))
                cells = [
                    t if keep else None for t, keep in zip(times.tolist(), wanted, strict=True)
                ]
                accept = functools.partial(self._take_slabs, field, cells, number)
                yield Assignment(task, accept, f"{name} t={first:g}")

    def _slab_name(self, field: Field, t: float, number: int) -> str:
        owner = cell_owner(field.run, self._case, t)
        return checkpoint_name(owner, field.method.tolerance, field.slab_points, number)

    def _take_slabs(
        self,
        field: Field,
        times: list[float | None],
        number: int,
        result: list[Slab | Failure] | Failure,
    ) -> None:
        """A time is None if it was evaluated only for the sake of the others in its trace."""
        slabs = [result] * len(times) if isinstance(result, Failure) else result
        for t, slab in zip(times, slabs, strict=True):
            if t is None:
                continue
            if isinstance(slab, Failure):
                self.seconds_done += field.cell_seconds / field.slabs
                self._fail_cell(field, t, slab)
            elif not self._add(field, t, number, slab):
                content = pickle.dumps(slab, protocol=4)
                self._checkpoints.save(self._slab_name(field, t, number), content)

    def _add(self, field: Field, t: float, number: int, slab: Slab) -> bool:
        """Return whether the slab completed its cell."""
        self.seconds_done += field.cell_seconds / field.slabs
        held = self._slabs.setdefault((field.run, t), {})
        held[number] = slab
        if len(held) < field.slabs:
            return False
        slabs = [slab for _, slab in sorted(self._slabs.pop((field.run, t)).items())]
        whole = Evaluation.joined([slab.evaluation for slab in slabs])
        whole, seconds = replace(whole, u=whole.u[self._back]), sum(s.seconds for s in slabs)
        if field.run:  # a run has no other place for the time of its spectrum
            seconds += self._spectrum_seconds / sum(len(f.wanted) for f in self._work.fields)
        self._recorder.scattered(field.run, self._case, t, whole, field.method.tolerance, seconds)
        self._checkpoints.release(cell_owner(field.run, self._case, t))
        return True
