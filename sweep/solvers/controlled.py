"""A split-step run to a tolerance, with an estimate of its own error.

Local error control is not enough, because errors made around breaking are amplified afterwards.
So the problem is solved on a ladder of ever finer settings. Successive solves share no domain,
mesh, step or rounding error, and their difference is taken as the error of the finer one. That
overstates it about tenfold, on purpose. When a rung fails to shrink the difference, rounding is
suspected and a limb is added.

On a period, a difference cannot be trusted to show rounding: both solves may lose the same faint
seed, or agree by chance. There the limbs follow from the bound in `growth`, and what it leaves is
part of the error. Where that would take many limbs, twins measure the growth, and the limbs are
doubled until it is harmless.

Data with a kink converge slowly at best, so their ladder ends at a small budget of work.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction

import numpy as np

from sweep.numeric import Doubles
from sweep.solvers import growth, rules
from sweep.solvers.adaptive import AdaptiveSolve, SolveState, TooFine
from sweep.solvers.data import InitialData
from sweep.solvers.exact_period import exact_period
from sweep.solvers.frames import Frame
from sweep.solvers.noise import TWINS, Noise
from sweep.solvers.probes import Sightings, separation
from sweep.solvers.settings import MAX_PDE_LIMBS, ToTolerance
from sweep.solvers.work import NEXT_SOLVE, foresee

_RUNG = 10.0  # the least ratio between successive aims
_LONGEST_RUNG = 1e3
_MAX_STALLS = 3
_SHORTER_STEPS = 0.75  # from one solve to the next, at order 6 and up

# The domain grows from one solve to the next. For a hump, the second need only differ.
_FIRST_STRETCH, _STRETCH, _STALLED_STRETCH = 1.01, 1.15, 1.4

# With a kink, a solve may be little better than the last, and the spectrum falls so slowly that
# as much lies past the mesh as on its upper half.
_KINK_DIFFERENCE_FACTOR, _KINK_TAIL_FACTOR = 3, 16
_HARMLESS_KINK = 100  # one whose error is this far below the tolerance sets no budget
_KINK_RUNG_COST = 8
_KINK_WORK = 6e8  # the most for one solve, at one limb: some seconds
_SAMPLING_WORK = 3000  # for each point of the mesh, in stages
_ROUNDINGS = 100  # the effect of every stage's rounding, against that of one at the start
_BOUND_MARGIN = 10  # on rounding amplified by its bound, for the steepness of a spike
_HARMLESS_SHARE = 0.1  # of the tolerance, for amplified rounding or a faint mismatch
_OUTPUT_ROUNDING = 4e-15  # of interpolating in double precision, relative to max |u|

# Rough data can need a mesh without end. A run gives up at this much work, or a multiple of what
# smooth data would take if that is more.
_LEAST_WORK_LIMIT, _WORK_LIMIT_FACTOR = 4e9, 60


@dataclass
class ControlledState:
    aim: float
    order: int
    limbs: int
    solve: SolveState | None = None
    rung: int = 0
    stalls: int = 0
    stretch: float = 1.0
    work: int = 0
    last_work: int = 0  # of the last solve
    difference: float = math.inf  # the worst between the last two solves
    frames: list[Frame] = field(default_factory=list)  # the best so far
    previous: list[Frame] = field(default_factory=list)  # from the last solve
    sightings: Sightings = field(default_factory=dict)  # likewise
    step_limits: list[float] = field(default_factory=list)  # for the next
    finished: bool = False
    first: SolveState | None = None  # the first solve, while its twins run
    noise: list[float] = field(default_factory=list)  # the data's own error at each time

    def noise_at(self, index: int) -> float:
        return self.noise[index] if self.noise else 0.0


class ControlledRun:
    """It gives a `Frame` at x for each of the rising times, once `advance` has finished a state."""

    def __init__(
        self,
        data: InitialData,
        settings: ToTolerance,
        times: Sequence[Fraction],
        x: Doubles,
    ) -> None:
        data = data.on(settings.domain)
        self.data, self._settings, self._times = data, settings, times
        self._window = (float(x.min()), float(x.max()))
        self._target, self._duration = rules.target(data, settings), float(times[-1])
        self._period: Fraction | None = None
        self._faint_mismatch, self.noise = 0.0, Noise(data)
        if data.domain:
            self._find_period()
        self._solver = AdaptiveSolve(data, times, x, self.noise)
        self._rough = rules.kink_floor(data, self._duration) > self._target / _HARMLESS_KINK
        forecast = foresee(data, settings, self._duration, len(times), self._window)
        self._expected_work = forecast.point_stages

    def _find_period(self) -> None:
        """To enough digits for the growth, and for the number of periods out to the furthest x."""
        data, digits = self.data, growth.digits_lost(self.data, self._duration)
        far = math.log10(1 + max(map(abs, self._window)))
        limbs = growth.limbs_to_withstand(digits + far, self._target / data.height) + 1
        self._period, mismatch = exact_period(data, limbs)
        if _BOUND_MARGIN * mismatch * 10**digits < _HARMLESS_SHARE * self._target:
            self._faint_mismatch = mismatch
        elif not self.noise.is_rounding:
            self.noise = Noise(data, mismatch)

    def start(self) -> ControlledState:
        aim, order, limbs = rules.first_settings(
            self.data, self._settings, self._duration, self.noise.is_rounding
        )
        return ControlledState(aim, order, limbs, step_limits=[math.inf] * len(self._times))

    def first_plan(self) -> rules.SolvePlan:
        return self._plan(self.start())

    def _plan(self, state: ControlledState) -> rules.SolvePlan:
        plan = rules.make_plan(
            self.data,
            float(self._times[len(state.step_limits) - 1]),
            self._window,
            aim=state.aim,
            stretch=state.stretch,
            step_limits=state.step_limits,
            order=state.order,
            limbs=state.limbs,
            rung=state.rung,
        )
        return replace(plan, length=self._period or plan.length)

    def finished(self, state: ControlledState) -> bool:
        return state.finished

    def fraction_done(self, state: ControlledState) -> float:
        work = state.work + (state.solve.work if state.solve else 0)
        expected = state.work + NEXT_SOLVE * state.last_work if state.rung else self._expected_work
        return min(work / expected, 0.95) if expected else 0.95

    def advance(self, state: ControlledState) -> None:
        limit = max(_LEAST_WORK_LIMIT / state.limbs**2, _WORK_LIMIT_FACTOR * self._expected_work)
        try:
            if state.solve is None:
                state.solve = self._solver.start(self._plan(state))
            elif self._solver.finished(state.solve):
                self._after_solve(state, state.solve)
            elif state.work + state.solve.work > limit:
                raise TooFine("the work passed its limit; is the initial data smooth?")
            else:
                self._solver.advance(state.solve)
        except TooFine as error:
            if state.solve and not state.solve.plan.twin:
                self._compare(state, state.solve)
            if len(state.frames) < len(self._times):
                raise
            self._finish(state, str(error))

    def _after_solve(self, state: ControlledState, solve: SolveState) -> None:
        if not state.rung and (self.noise or self._rounding_is_unbounded(state)):
            state.first = state.first or solve
            if solve.plan.twin:
                self._measure_noise(state, state.first, solve)
                if self._needs_more_limbs(state):
                    self._start_again(state)
                    return
            if solve.plan.twin < TWINS:
                state.solve = self._solver.start(self._next_twin(state, solve.plan))
                return
            solve, state.first = state.first, None
        self._compare(state, solve)
        self._climb(state, solve)

    def _next_twin(self, state: ControlledState, plan: rules.SolvePlan) -> rules.SolvePlan:
        rounding = _ROUNDINGS * self._rounding(state) if self._rounding_is_unbounded(state) else 0.0
        gain = self.noise.gain(self._target)
        return replace(plan, twin=plan.twin + 1, gain=gain, rounding=rounding)

    def _rounding(self, state: ControlledState) -> float:
        return self.data.height * growth.rounding_noise(state.limbs)

    def _rounding_is_unbounded(self, state: ControlledState) -> bool:
        return rules.must_measure_rounding(self.data, self._duration, self._target, state.limbs)

    def _rounding_leads(self, state: ControlledState) -> bool:
        """Whether it is the larger part of what the twins measure."""
        is_larger = self.noise.level <= _ROUNDINGS * self._rounding(state)
        return is_larger and self._rounding_is_unbounded(state)

    def _needs_more_limbs(self, state: ControlledState) -> bool:
        """Whether the twins may have strayed by rounding, and more limbs are to be had."""
        if self._settings.limbs or state.limbs == MAX_PDE_LIMBS:
            return False
        return self._rounding_leads(state) and max(state.noise) > _HARMLESS_SHARE * self._target

    def _start_again(self, state: ControlledState) -> None:
        digits = growth.digits_lost(self.data, self._duration)
        enough = growth.limbs_to_withstand(digits, self._target / self.data.height)
        state.limbs, state.work = min(2 * state.limbs, enough), 0
        state.solve, state.first, state.noise = None, None, []

    def noise_cause(self, state: ControlledState) -> str:
        """What the twins have found to break the tolerance."""
        if not self._rounding_leads(state):
            return self.noise.cause
        cure = "give more limbs, or none" if self._settings.limbs else "no run has more limbs"
        return f"the flow amplifies the rounding at limbs = {state.limbs}; {cure}"

    def _measure_noise(self, state: ControlledState, first: SolveState, twin: SolveState) -> None:
        errors = [
            self.noise.amplified(difference, twin.plan.gain)
            for difference in self._differences(twin, first.frames, first.sightings)
        ]
        state.noise = list(map(max, errors, state.noise or errors))
        state.work += twin.work

    def _differences(
        self, solve: SolveState, frames: list[Frame], sightings: Sightings
    ) -> list[float]:
        """Between a solve and an earlier one, at each output time that it has reached."""
        apart = separation(solve.sightings, sightings, self.data.height)
        return [
            max(float(np.abs(frame.u - other.u).max()), apart.get(t, 0.0))
            for frame, other, t in zip(solve.frames, frames, self._times, strict=False)
        ]

    def _compare(self, state: ControlledState, solve: SolveState) -> None:
        if not state.rung:
            state.frames = [replace(frame, error=math.inf) for frame in solve.frames]
            return
        differences = self._differences(solve, state.previous, state.sightings)
        for index, (frame, difference) in enumerate(zip(solve.frames, differences, strict=True)):
            # Two solves may end on like meshes, so each frame brings its own spectral tail.
            tail = frame.error
            if self.data.kinks:
                difference, tail = _KINK_DIFFERENCE_FACTOR * difference, _KINK_TAIL_FACTOR * tail
            error = difference + tail + self._shared_rounding(frame, self._times[index])
            error += self._bounded_rounding(state, self._times[index])
            # The later solve is the better judge, so its verdict stands even where it is worse.
            state.frames[index] = replace(frame, error=float(error) + state.noise_at(index))

    def _shared_rounding(self, frame: Frame, t: Fraction) -> float:
        """Rounding that two solves have in common, so that their difference hides it.

        Rounded twiddles scale u by the same tiny factor at every stage. The drift of mass measures
        that, and the nonlinear phase turns it into a larger error.
        """
        size = max(float(np.abs(frame.u).max()), self.data.height)
        turns = size * self.data.height * float(t) / self.data.rounded_eps
        drift = abs(frame.mass_drift) * (1 + turns) if frame.limbs == 1 else 0.0
        return size * (_OUTPUT_ROUNDING + drift)

    def _bounded_rounding(self, state: ControlledState, t: Fraction) -> float:
        """The most that rounding and a faint mismatch come to on a period, unless twins tell."""
        if not self.data.domain or self._rounding_is_unbounded(state):
            return 0.0
        level = self._rounding(state) + self._faint_mismatch
        return _BOUND_MARGIN * level * 10 ** growth.digits_lost(self.data, float(t))

    def _is_settled(self, state: ControlledState, index: int) -> bool:
        """Whether the time meets the tolerance, or is as good as the data allow."""
        noise = state.noise_at(index)
        return state.frames[index].error <= (self._target if noise < self._target else 2 * noise)

    def _climb(self, state: ControlledState, solve: SolveState) -> None:
        missing = [i for i in range(len(state.frames)) if not self._is_settled(state, i)]
        if not missing:
            self._finish(state, "the tolerance is below the rounding of a double")
            return
        difference = max(state.frames[index].error - state.noise_at(index) for index in missing)
        stretch = _STRETCH if state.rung or self.data.is_general else _FIRST_STRETCH
        if self._rough:
            work = solve.work * state.limbs**2 + _SAMPLING_WORK * solve.mesh.size
            if state.rung and _KINK_RUNG_COST * work > _KINK_WORK:
                self._finish(state, "finer meshes would take too long")
                return
        elif state.rung > 1 and not difference < state.difference / 2:
            state.stalls += 1
            if self.data.domain:  # rounding is accounted for
                can_add, patience = False, _MAX_STALLS
                cause = "the flow amplifies the errors of the step too much by then"
            else:
                can_add = not self._settings.limbs and state.limbs < MAX_PDE_LIMBS
                patience = _MAX_STALLS if can_add else 1
                cause = f"rounding at limbs = {state.limbs} is the likely cause"
            if state.stalls > patience:
                self._finish(state, f"finer settings stopped helping; {cause}")
                return
            if can_add:  # the next difference will still show this solve's rounding
                state.limbs, difference = state.limbs + 1, math.inf
            if self.data.is_general:  # or the domain or the first mesh may be at fault
                stretch = _STALLED_STRETCH
        state.aim /= self._next_rung(difference)
        state.stretch *= stretch
        if self.data.domain and not self._settings.order:  # the aim may have to fall a long way
            state.order = rules.order_for(self.data, self._duration, state.aim)
        # Shorter steps everywhere, even where the output times alone set their length.
        longest = [solve.longest_steps.get(index, math.inf) for index in range(missing[-1] + 1)]
        shorter = _SHORTER_STEPS ** (6 / min(solve.plan.order, 6))
        state.step_limits = [shorter * dt for dt in longest]
        state.difference, state.previous, state.solve = difference, solve.frames, None
        state.rung, state.work = state.rung + 1, state.work + solve.work
        state.last_work, state.sightings = solve.work, solve.sightings

    def _next_rung(self, difference: float) -> float:
        """Aim for the next solve to be within the tolerance, so that the one after confirms it."""
        shortfall = difference / self._target / _RUNG  # of the last solve, the better of the two
        if self._rough or not 1 < shortfall < math.inf:
            return _RUNG
        return min(max(_RUNG, 3 * shortfall), _LONGEST_RUNG)

    def _finish(self, state: ControlledState, reason: str) -> None:
        if self._rough:
            worst = min(self.data.kinks, key=lambda kink: (kink.power, -kink.strength))
            kind = "a jump" if worst.power <= 0 else "a kink"
            reason = f"the data are not smooth: they have {kind} at x = {worst.x:.4g}, and {reason}"
        for index, frame in enumerate(state.frames):
            if not frame.error <= self._settings.tolerance:
                noisy = state.noise_at(index) > min(frame.error, self._target) / 2
                cause = self.noise_cause(state) if noisy else reason
                state.frames[index] = replace(frame, shortfall=cause)
        state.finished, state.solve, state.previous = True, None, []
