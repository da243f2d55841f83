"""What is left of a study to compute, and what that will cost."""

import collections
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.initial.formula import Formula
from sweep.methods import timings
from sweep.methods.inverse_scattering import OfSolitons
from sweep.methods.protocol import Cost, Stepping, Transform
from sweep.scattering.inverse.evaluation import distinct_points
from sweep.status import COMPUTED, Status
from sweep.study.problem import Case
from sweep.study.runs import Run
from sweep.study.scattering_work import Field, ScatteringWork
from sweep.study.spec import Spec


@dataclass(frozen=True)
class Cells:
    """What a store says of the cells that a study asks for."""

    status: NDArray[np.int8]
    error: NDArray[np.float64]
    tried: NDArray[np.float64]  # the tolerance that each was computed to
    tolerance: Any  # the one asked for now; NaN where there is none

    @property
    def verdict(self) -> NDArray[np.int8]:
        """The status against the tolerance asked for now."""
        computed = np.isin(self.status, COMPUTED)
        judged = np.where(self.error <= self.tolerance, Status.DONE, Status.INACCURATE)
        return np.where(computed & ~np.isnan(self.tolerance), judged, self.status)

    @property
    def outstanding(self) -> NDArray[np.bool_]:
        """A cell that missed this very tolerance would only miss it again, and is left."""
        verdict = self.verdict
        in_vain = (verdict == Status.INACCURATE) & (self.tried <= self.tolerance)
        return (verdict != Status.DONE) & ~in_vain


@dataclass(frozen=True)
class Plan:
    spec: Spec
    spectra: Cells  # over the axes of a case; this and the next are empty in a study over eps
    ist: Cells  # over those and t
    pde: Cells  # over run, those and t
    unsought: NDArray[np.bool_]  # breaking times, over their axes; empty if there is but one

    def ist_points(self) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
        """The points that the IST evaluates, and which of them serves each x."""
        even = isinstance(self.spec.problem.data, Formula)
        return distinct_points(self.spec.x, even=even)

    def scattering_work(self) -> Iterator[ScatteringWork]:
        """For each spectrum that anything is left of: the ensembles', and then the true ones."""
        spec, points = self.spec, self.ist_points()[0]
        spectra, cells = self.spectra.outstanding, self.ist.outstanding
        of_solitons = OfSolitons(spec.ist_tolerance)
        for index in map(tuple, np.argwhere(spectra | cells.any(axis=-1))):
            source = spec.source(case := spec.problem.case(index))
            field = Field.of(source, None, of_solitons, points, spec.t, spec.t[cells[index]])
            yield ScatteringWork(case, source, [field], bool(spectra[index]))
        shared: dict[tuple[object, ...], ScatteringWork] = {}
        for run, case, times in self._runs_left():
            if isinstance(run.method, Transform):
                problem = run.method.recipe(spec.data(run, case))
                work = shared.setdefault(
                    (problem, *case.values()), ScatteringWork(case, problem, [])
                )
                work.fields.append(Field.of(problem, run, run.method, points, spec.t, times))
        yield from shared.values()

    def pde_work(self) -> Iterator[tuple[Run, Case, NDArray[np.float64], Cost]]:
        """The runs that take time steps."""
        for run, case, times in self._runs_left():
            if isinstance(run.method, Stepping):
                data = self.spec.data(run, case)
                yield run, case, times, timings.bounded(run.method, data, times, self.spec.x)

    def _runs_left(self) -> Iterator[tuple[Run, Case, NDArray[np.float64]]]:
        spec = self.spec
        for run, cells in zip(spec.runs, self.pde.outstanding, strict=True):
            for index in map(tuple, np.argwhere(cells.any(axis=-1))):
                yield run, spec.problem.case(index), spec.t[cells[index]]

    def breaking_work(self) -> list[list[Case]]:
        """The cases whose breaking time is to be sought, in groups of one shape."""
        problem, groups = self.spec.problem, collections.defaultdict(list)
        shaping = problem.axes_of(problem.data, problem.phase)
        for case, wanted in zip(
            problem.cases(problem.breaking_axes), self.unsought.flat, strict=False
        ):
            if wanted:
                groups[tuple(case[name] for name in shaping)].append(case)
        return list(groups.values())

    @property
    def empty(self) -> bool:
        kinds = (self.spectra, self.ist, self.pde)
        return not (self.unsought.any() or any(cells.outstanding.any() for cells in kinds))
