"""A run on a fixed mesh, exactly as given.

The steps stay on the lattice n dt. An output time between two of them is reached by a shorter step
to the side, so but for rounding no value depends on which other times are asked for.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np

from sweep.errors import InputError, SweepError
from sweep.inputs.rounding import ROUNDING
from sweep.multifloat.array import round_to_doubles
from sweep.multifloat.tables import working_context
from sweep.numeric import Doubles
from sweep.solvers.data import InitialData
from sweep.solvers.extent import first_arrival
from sweep.solvers.frames import Frame, Invariants, drifts
from sweep.solvers.lattice import Lattice
from sweep.solvers.mesh import Mesh, Snapshot
from sweep.solvers.sampling import fills_its_domain, misfit_between_points, sampled
from sweep.solvers.settings import FixedMesh
from sweep.solvers.spectral import Spectral
from sweep.solvers.split_step import SplitStep
from sweep.solvers.splittings import SPLITTINGS

_BLOCK_WORK = 2**25  # points times stages times limbs²: a fraction of a second
_MISFIT_WARNING = 1e-4
_RINGING = 3  # data cut off at the ends are misfitted by up to this many times their size there


@dataclass(frozen=True)
class _Symptom:
    """A sign that the mesh is unfit, which can show at any time."""

    measure: Callable[[Snapshot], float]
    limit: float
    fault: str
    reading: str


_SYMPTOMS = {
    "edge": _Symptom(
        Snapshot.edge, 1e-5, "the domain is too small", "|u| at its ends is {:.0e} of its peak"
    ),
    "tail": _Symptom(
        Snapshot.spectral_tail,
        1e-6,
        "the mesh is too coarse",
        "its shortest waves hold {:.0e} of the spectrum's peak",
    ),
}


@dataclass
class FixedState:
    values: Doubles
    unit: float
    invariants: Invariants
    steps: int = 0
    frames: list[Frame] = field(default_factory=list)
    worst: dict[str, tuple[float, float]] = field(default_factory=dict)  # each symptom, and its t
    periodic: bool = False  # the data are, so it is no fault that they reach the ends
    misfit: float = 0.0  # of the initial samples, between their points
    arrival: tuple[float, float] = (math.inf, 0.0)  # when and whence data outside could come in


class FixedRun:
    """It gives a `Frame` at x for each of the rising times, as `advance` reaches them."""

    def __init__(
        self,
        data: InitialData,
        settings: FixedMesh,
        times: Sequence[Fraction],
        x: Doubles,
    ) -> None:
        if data.given_wave:
            data = data.on(settings.domain)
        self._data, self._settings, self._times, self._x = data, settings, times, x
        low, high = settings.domain
        self._mesh, self._eps = Mesh(low, high - low, settings.points), data.rounded_eps
        work = settings.points * SPLITTINGS[settings.order].stages * settings.limbs**2
        self._block = min(max(1, _BLOCK_WORK // work), 256)
        self._stepper = functools.cache(self._make_stepper)

    def _make_stepper(self, unit: float, role: str) -> Lattice | SplitStep:
        """One for the main steps and one for those to the side, so that each keeps its tables."""
        run, mesh = self._settings, self._mesh
        if run.iteration_tolerance is not None:
            tolerance = run.iteration_tolerance
            return Lattice(mesh, self._eps, unit=unit, tolerance=tolerance, krasny=run.krasny)
        with working_context(run.limbs):
            eps = self._data.eps()
        spectral = Spectral(mesh, run.limbs)
        return SplitStep(spectral, eps, unit=unit, order=run.order, krasny=run.krasny)

    def start(self) -> FixedState:
        values, unit = sampled(self._data, self._mesh, self._settings.limbs, periodise=False)
        snapshot = Snapshot(self._mesh, round_to_doubles(values) * unit)
        state = FixedState(values, unit, snapshot.invariants(self._eps))
        edge = snapshot.edge()
        if self._data.domain and fills_its_domain(self._data):
            state.periodic, edge = True, 0.0
        self._inspect(state, values, Fraction(0))
        if not (state.periodic or "edge" in state.worst):
            with contextlib.suppress(InputError):  # the data need be fit only on the domain
                limit = _SYMPTOMS["edge"].limit
                state.arrival = first_arrival(self._data, self._settings.domain, limit)
        misfit = misfit_between_points(self._data, snapshot)
        if misfit > _MISFIT_WARNING + _RINGING * edge:
            state.misfit = misfit
        return state

    def finished(self, state: FixedState) -> bool:
        return len(state.frames) == len(self._times)

    def fraction_done(self, state: FixedState) -> float:
        return float(state.steps * self._settings.dt / (self._times[-1] or 1))

    def advance(self, state: FixedState) -> None:
        """One block of steps, or one output."""
        run, t = self._settings, self._times[len(state.frames)]
        whole, rest = divmod(t, run.dt)
        if min(rest, run.dt - rest) <= ROUNDING * t:  # a computed t or dt, such as 0.1 * 3
            whole, rest = round(t / run.dt), Fraction(0)
        if state.steps < whole:
            steps = min(self._block, whole - state.steps)
            state.values = self._stepper(state.unit, "main").advance(state.values, run.dt, steps)
            state.steps += steps
            self._inspect(state, state.values, state.steps * run.dt)
            return
        values = state.values
        if rest:
            values = self._stepper(state.unit, "side").advance(values, rest, 1)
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
                warning=self._warning(state, snapshot, t),
            )
        )

    def _inspect(self, state: FixedState, values: Doubles, t: Fraction) -> Snapshot:
        u = round_to_doubles(values) * state.unit
        if not np.abs(u).max() < 1e50:
            raise SweepError(f"the solution diverged at t = {float(t):.4g}")
        snapshot = Snapshot(self._mesh, u)
        for name, symptom in _SYMPTOMS.items():
            figure = 0.0 if name == "edge" and state.periodic else symptom.measure(snapshot)
            worst, _ = state.worst.get(name, (symptom.limit, None))
            if figure > worst:
                state.worst[name] = figure, float(t)
        return snapshot

    def _warning(self, state: FixedState, snapshot: Snapshot, t: Fraction) -> str:
        """This time's figure for each symptom seen so far, since the harm stays once it is done."""
        warnings = []
        for name, (worst, when) in state.worst.items():
            symptom = _SYMPTOMS[name]
            figure = symptom.measure(snapshot)
            earlier = f" ({worst:.0e} at t = {when:.4g})" if worst > 2 * figure else ""
            reading = symptom.reading.format(figure)
            warnings.append(f"{symptom.fault}: at t = {float(t):.4g}, {reading}{earlier}")
        if t >= state.arrival[0]:
            warnings.append(
                f"the domain is too small: it leaves out data at x = {state.arrival[1]:.4g}, "
                f"which can enter it from t = {state.arrival[0]:.3g}"
            )
        if state.misfit:
            warnings.append(
                "the mesh is too coarse: between its points, the initial data are missed by "
                f"{state.misfit:.0e} of their peak"
            )
        return "; ".join(warnings)
