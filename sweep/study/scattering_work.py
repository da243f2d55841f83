"""The cells that one spectrum serves, and how they are cut into tasks."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from sweep.methods.protocol import Transform
from sweep.multifloat.array import Doubles
from sweep.scattering.direct.spectrum import Scattering
from sweep.scattering.solitons import Source
from sweep.study import scattering_cost
from sweep.study.problem import Case
from sweep.study.runs import Run

_BATCH_SECONDS = 0.5
_BATCH_VALUES = 2**17
_SHORTEST_TRACE, _LONGEST_TRACE = 16, 2048


@dataclass(frozen=True)
class Field:
    """One solution over the study's x and t: the N-soliton, or that of a run.

    How it is cut depends only on the study, never on what is left to do, since a value's last bits
    depend on the points that are evaluated with it.
    """

    run: Run | None
    method: Transform
    wanted: Doubles  # the times that are left
    cell_seconds: float
    slab_points: int
    slabs: int  # in a cell
    traces: list[Doubles]  # the times that are evaluated together, if x is short; or none
    batch: int  # otherwise, the times in a task

    @classmethod
    def of(
        cls,
        recipe: Source | Scattering,
        run: Run | None,
        method: Transform,
        points: Doubles,
        t: Doubles,
        wanted: Doubles,
    ) -> "Field":
        point = method.point_seconds(recipe, t, points)
        width = scattering_cost.slab_points(recipe, method.tolerance, point)
        line, slabs = scattering_cost.line_seconds(recipe, point), math.ceil(len(points) / width)
        room = _BATCH_VALUES // (2 * len(points))
        length = min(len(t), width // len(points), room, _LONGEST_TRACE)
        if length >= max(_SHORTEST_TRACE, 2 * len(points)):
            traces = np.array_split(t, math.ceil(len(t) / length))
            cell = len(points) * (2 * point + line / length)
        else:
            traces, cell = [], len(points) * point + slabs * line
        batch = max(1, min(int(_BATCH_SECONDS / cell), room)) if slabs == 1 else 1
        return cls(run, method, wanted, cell, width, slabs, traces, batch)

    def tasks(self) -> Iterator[Doubles]:
        """The times of each task, or of each set of slabs."""
        if self.traces:
            return (times for times in self.traces if np.isin(times, self.wanted).any())
        return (self.wanted[i : i + self.batch] for i in range(0, len(self.wanted), self.batch))


@dataclass(frozen=True)
class ScatteringWork:
    case: Case
    recipe: Source | Scattering
    fields: list[Field]
    spectrum_wanted: bool = False  # whether the store lacks the case's eigenvalues

    @property
    def spectrum_seconds(self) -> float:
        return scattering_cost.spectrum_seconds(self.recipe)

    @property
    def seconds(self) -> float:
        cells = sum(field.cell_seconds * len(field.wanted) for field in self.fields)
        return self.spectrum_seconds + cells
