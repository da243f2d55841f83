"""A run on a fixed mesh, exactly as given.

The steps stay on the lattice n dt. An output time between two of them is reached by a shorter step
to the side, so but for rounding no value depends on which other times are asked for.
"""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from sweep.errors import SweepError
from sweep.multifloat.array import Doubles, round_to_doubles
from sweep.multifloat.tables import working_context
from sweep.solvers.frames import Frame, Invariants, drifts
from sweep.solvers.initial import InitialData
from sweep.solvers.lattice import Lattice
from sweep.solvers.mesh import Mesh, Snapshot
from sweep.solvers.settings import FixedMesh
from sweep.solvers.spectral import Spectral
from sweep.solvers.split_step import SplitStep
from sweep.solvers.splittings import SPLITTINGS

_BLOCK_WORK = 2**25  # points times stages times limbs²: a fraction of a second
_EDGE_WARNING = 1e-5
_TAIL_WARNING = 1e-6


@dataclass
class FixedState:
    values: Doubles
    unit: float
    invariants: Invariants
    steps: int = 0
    frames: list[Frame] = field(default_factory=list)
    warnings: dict[str, str] = field(default_factory=dict)  # the first of each kind


class FixedRun:
    def __init__(
        self,
        data: InitialData,
        settings: FixedMesh,
        times: Sequence[Fraction],
        x: NDArray[np.float64],
    ) -> None:
        self._data, self._settings, self._times, self._x = data, settings, times, x
        low, high = settings.domain
        self._mesh, self._eps = Mesh(low, high - low, settings.points), float(data.eps())
        work = settings.points * SPLITTINGS[settings.order].stages * settings.limbs**2
        self._block = min(max(1, _BLOCK_WORK // work), 256)
        self._stepper = functools.cache(self._make_stepper)

    def _make_stepper(self, unit: float, sideways: bool) -> Lattice | SplitStep:
        """One for the main steps and one for those to the side, so that each keeps its tables."""
        run, mesh = self._settings, self._mesh
        if run.iteration_tolerance is not None:
            tolerance = run.iteration_tolerance
            return Lattice(mesh, self._eps, unit=unit, tolerance=tolerance, krasny=run.krasny)
        with working_context(run.limbs):
            eps = self._data.eps()
        return SplitStep(
            Spectral(mesh, run.limbs), eps, unit=unit, order=run.order, krasny=run.krasny
        )

    def start(self) -> FixedState:
        values, unit = self._data.sample(self._mesh, self._settings.limbs, periodise=False)
        snapshot = Snapshot(self._mesh, round_to_doubles(values) * unit)
        state = FixedState(values, unit, snapshot.invariants(self._eps))
        self._inspect(state, values, Fraction(0))
        return state

    def finished(self, state: FixedState) -> bool:
        return len(state.frames) == len(self._times)

    def fraction_done(self, state: FixedState) -> float:
        return float(state.steps * self._settings.dt / (self._times[-1] or 1))

    def advance(self, state: FixedState) -> None:
        """One block of steps, or one output."""
        run, t = self._settings, self._times[len(state.frames)]
        whole, rest = divmod(t, run.dt)
        if state.steps < whole:
            steps = min(self._block, whole - state.steps)
            state.values = self._stepper(state.unit, False).advance(state.values, run.dt, steps)
            state.steps += steps
            self._inspect(state, state.values, state.steps * run.dt)
            return
        values = state.values
        if rest:
            values = self._stepper(state.unit, True).advance(values, rest, 1)
        snapshot = self._inspect(state, values, t)
        state.frames.append(
            Frame(
                snapshot.at(self._x),
                *drifts(snapshot, self._eps, state.invariants),
                domain=(float(run.domain[0]), float(run.domain[1])),
                points=run.points,
                steps=whole + bool(rest),
                order=run.order,
                limbs=run.limbs,
                warning="; ".join(state.warnings.values()),
            )
        )

    def _inspect(self, state: FixedState, values: Doubles, t: Fraction) -> Snapshot:
        u, when = round_to_doubles(values) * state.unit, f"at t = {float(t):.4g}"
        if not np.abs(u).max() < 1e50:
            raise SweepError(f"the solution diverged {when}")
        snapshot = Snapshot(self._mesh, u)
        if (edge := snapshot.edge()) > _EDGE_WARNING:
            state.warnings.setdefault(
                "domain",
                f"the domain is too small: {when}, |u| at its ends is {edge:.0e} of its peak",
            )
        if (tail := snapshot.spectral_tail()) > _TAIL_WARNING:
            state.warnings.setdefault(
                "mesh",
                f"the mesh is too coarse: {when}, its shortest waves hold {tail:.0e} of the "
                "spectrum's peak",
            )
        return snapshot
