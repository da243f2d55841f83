"""Putting results into their cells, with their status and what follows from them."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.limit.breaking import Breaking
from sweep.scattering.inverse.evaluation import Evaluation
from sweep.scattering.solitons import Solitons
from sweep.solvers.frames import Frame
from sweep.status import COMPUTED, Status
from sweep.store import means
from sweep.store.chunks import DamageError, Index
from sweep.store.layout import places
from sweep.store.schema import FIELDS, MEANS, OF_TIME_STEPS
from sweep.store.writer import Writer
from sweep.study.plan import Plan
from sweep.study.problem import Case
from sweep.study.runs import Run

_LONGEST_MESSAGE = 2000


def _missed(error: float, tolerance: float) -> str:
    return f"the estimated error {error:.1e} passes the tolerance {tolerance:g}"


class Recorder:
    def __init__(self, writer: Writer) -> None:
        self.writer, self._schema = writer, writer.layout.schema
        self._places = {
            dim: places(writer.layout.axes[dim]) for dim in self._schema.cell_dims("pde")
        }
        self._weights = means.uneven_weights(writer.layout.axes["x"])

    def _index(self, kind: str, labels: Case) -> Index:
        return tuple(self._places[dim][labels[dim]] for dim in self._schema.cell_dims(kind))

    def _put(self, index: Index, **values: Any) -> None:
        for name, value in values.items():
            self.writer.put(name, index, value)

    def judge_again(self, plan: Plan) -> None:
        """Bring the status of computed cells into line with the study's tolerances."""
        labels = plan.spec.labels
        for kind, cells in (("ist", plan.ist), ("pde", plan.pde)):
            if kind not in self._schema.kinds:
                continue
            dims, verdict = self._schema.cell_dims(kind), cells.verdict
            tolerance = np.broadcast_to(cells.tolerance, verdict.shape)
            for cell in map(tuple, np.argwhere(verdict != cells.status)):
                index = self._index(
                    kind, {d: labels[d][i] for d, i in zip(dims, cell, strict=True)}
                )
                if verdict[cell] == Status.DONE:
                    self._put(
                        index, **{f"{kind}_tolerance": tolerance[cell], f"{kind}_message": ""}
                    )
                else:
                    message = _missed(cells.error[cell], tolerance[cell])
                    self.writer.put(f"{kind}_message", index, message)
                self.writer.put(f"{kind}_status", index, verdict[cell])
        self.writer.flush()

    def breaking_time(self, case: Case, breaking: Breaking | float) -> None:
        time = breaking.time if isinstance(breaking, Breaking) else breaking
        status = Status.FAILED if math.isnan(time) else Status.DONE
        self._put(self._index("breaking", case), breaking_time=time, breaking_status=status)

    def spectrum(
        self,
        case: Case,
        solitons: Solitons,
        true: NDArray[np.complex128],
        seconds: float,
        failure: str,
    ) -> None:
        N = solitons.N
        padding = np.full(len(self.writer.layout.axes["k"]) - N, complex(np.nan, np.nan))
        self._put(
            self._index("spectrum", case),
            eps=float(solitons.eps),
            eigenvalue=np.concatenate([solitons.doubles(), padding]),
            true_eigenvalue=np.concatenate([true, padding]),
            spectrum_seconds=seconds,
            spectrum_message=failure,
            spectrum_status=Status.FAILED if failure else Status.DONE,
        )

    def scattered(
        self,
        run: Run | None,
        case: Case,
        t: float,
        result: Evaluation,
        tolerance: float,
        seconds: float,
    ) -> None:
        """A cell by inverse scattering: of a run, or with none, of the N-soliton."""
        kind, cell = "pde" if run else "ist", case | {"t": t} | ({"run": run.label} if run else {})
        index = self._index(kind, cell)
        if not np.isfinite(result.u).all():
            self.failure(kind, "the evaluation gave values that are not finite", cell)
            return
        done = result.error <= tolerance
        values = {
            "limbs": result.limbs,
            "seconds": seconds,
            "message": "" if done else _missed(result.error, tolerance),
            "error": result.error,
            "tolerance": tolerance,
            "status": Status.DONE if done else Status.INACCURATE,
        }
        self.writer.put(f"u_{kind}", index, result.u)
        self._put(index, **{f"{kind}_{name}": value for name, value in values.items()})
        if run:  # written all the same, so that a chunk of them that is absent has been lost
            self._put(index, pde_warning="", **dict.fromkeys(OF_TIME_STEPS, math.nan))
        self._take_means(kind, index)

    def pde(
        self, run: Run, case: Case, times: Sequence[float], frames: Sequence[Frame], seconds: float
    ) -> None:
        for t, frame in zip(times, frames, strict=False):
            cell = case | {"run": run.label, "t": t}
            if not np.isfinite(frame.u).all():
                self.failure("pde", "the run gave values that are not finite", cell)
                continue
            index = self._index("pde", cell)
            done = math.isnan(run.tolerance) or frame.error <= run.tolerance
            missed = "" if done else f"{_missed(frame.error, run.tolerance)}: {frame.shortfall}"
            self._put(
                index,
                u_pde=frame.u,
                mass_drift=frame.mass_drift,
                energy_drift=frame.energy_drift,
                pde_domain_start=frame.domain[0],
                pde_domain_stop=frame.domain[1],
                pde_points=frame.points,
                pde_steps=frame.steps,
                pde_order=frame.order,
                pde_limbs=frame.limbs,
                pde_seconds=seconds / len(frames),
                pde_warning=frame.warning,
                pde_message=missed,
                pde_error=frame.error,
                pde_tolerance=run.tolerance,
                pde_status=Status.DONE if done else Status.INACCURATE,
            )
            self._take_means("pde", index)

    def failure(self, kind: str, message: str, cell: Case) -> None:
        """A cell that already has values keeps them, and its status."""
        index = self._index(kind, cell)
        status = self.writer.get(f"{kind}_status", index)
        if status != Status.DONE:
            self.writer.put(f"{kind}_message", index, message[:_LONGEST_MESSAGE])
        if status not in COMPUTED:
            self.writer.put(f"{kind}_status", index, Status.FAILED)

    def _take_means(self, kind: str, index: Index) -> None:
        """Bring up to date every mean that this cell enters."""
        place = dict(zip(self._schema.cell_dims(kind), index, strict=True))
        for name in (name for name in self._schema.means if f"u_{kind}" in MEANS[name]):
            dims = self._schema.dims(name)
            ranges = ([place[d]] if d in place else self._places[d].values() for d in dims)
            for cell in itertools.product(*ranges):
                self._take_mean(name, cell)

    def _take_mean(self, name: str, index: Index) -> None:
        get, sources = self.writer.get, dict(means.sources_of(self._schema, name, index))
        if all(get(f"{FIELDS[field]}_status", cell) in COMPUTED for field, cell in sources.items()):
            self.writer.put(name, index, math.nan)  # in case a field cannot be read
            fields = [get(field, cell) for field, cell in sources.items()]
            for field, values in zip(sources, fields, strict=True):
                if not np.isfinite(values).all():
                    raise DamageError.of(self.writer.layout.root, field)
            self.writer.put(name, index, means.mean_of(name, fields, self._weights))

    def fill_in_means(self) -> None:
        """Take the means that were lost, or were dropped as out of date."""
        names = [*self._schema.means, *(f"{kind}_status" for kind in self._schema.kinds)]
        stored = {name: self.writer.layout.arrays[name].zarr[...] for name in names}
        for name in self._schema.means:
            for index in means.lacking(self._schema, name, stored):
                self._take_mean(name, index)
                if self.writer.full:
                    self.writer.flush()
        self.writer.flush()
