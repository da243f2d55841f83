"""Split-step that chooses its own domain, mesh, step and precision, and estimates its error."""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from sweep.methods import timings
from sweep.methods.keys import DOMAIN, LIMBS, ORDER, TOLERANCE
from sweep.methods.protocol import Cost, Stepping
from sweep.multifloat.array import Doubles
from sweep.scattering.solitons import Ensemble, GivenSolitons, solitons_of
from sweep.solvers import rules
from sweep.solvers.checks import check_data
from sweep.solvers.controlled import ControlledRun
from sweep.solvers.initial import InitialData
from sweep.solvers.settings import MAX_MESH_POINTS, MAX_PDE_LIMBS, Start, ToTolerance
from sweep.solvers.splittings import SPLITTINGS

_IMAGES = 4  # values for each point of periodised data, counting the meshes tried and dropped
_SECOND_SOLVE = 1.7  # its work against that of the first
_ORDER_2_SHORTFALL = 1 / 2 - 1 / 2.6  # dt must go as √tolerance; `rules` first tries the 2.6th root
_HALF_BROKEN_N = 2.5  # N solitons reach N / (N + this) of the wavenumber of a fully broken wave


@dataclass(frozen=True)
class SplitStepToTolerance(ToTolerance, Stepping):
    method: str = "split-step"

    names = ("split-step",)
    keys = {"tolerance": TOLERANCE, "domain": DOMAIN, "order": ORDER, "limbs": LIMBS}
    refusal = (
        "with a tolerance the run chooses its own mesh and is not filtered; "
        "remove either tolerance or {}"
    )
    frames_are_final = False  # each solve is judged by the next

    def check_data(self, data: InitialData) -> None:
        check_data(data, self)

    def scales_to_check(self, start: Start, has_phase: bool) -> dict[str, slice]:
        """Those that decide whether the data join across the ends of a period."""
        if not self.domain:
            return {}
        # With nothing added, any mismatch is worst at the largest amplitude.
        scales = {"amplitude": slice(None if start.perturbation else -1, None)}
        if has_phase:
            scales["eps"] = slice(None)
        if start.initial == "ensemble":
            scales["N"] = slice(None)
        return scales

    def solver(self, data: InitialData, t: Sequence[Fraction], x: Doubles) -> ControlledRun:
        return ControlledRun(data, self, t, x)

    def cost(self, data: InitialData, t: Doubles, x: Doubles) -> Cost:
        """The usual two solves, each of which samples the data, steps, and gives every output."""
        data, end = data.on(self.domain), float(t[-1])
        if isinstance(data.source, Ensemble):
            data = _Sketch(data.source, data.start, data.domain)
        plan = ControlledRun(data, self, [Fraction(end)], np.array([-1.0, 1.0])).first_plan()
        per_wavenumber = float(plan.length) / math.pi / (2 if data.even else 1)

        stepping, moments = 0.0, np.linspace(0, end, 21)[1:].tolist()
        for wavenumber in (_wavenumber(data, plan, moment) for moment in moments):
            dt = min(plan.longest_step(wavenumber, data.height), plan.step_limits[-1])
            stages = (end / dt + len(t)) / len(moments) * SPLITTINGS[plan.order].stages
            stepping += stages * timings.stage_seconds(wavenumber * per_wavenumber, plan.limbs)
        if plan.order == 2:
            stepping *= max(1.0, (data.height / max(self.tolerance, 1e-13)) ** _ORDER_2_SHORTFALL)
        first, last = (_wavenumber(data, plan, moment) * per_wavenumber for moment in (0, end))
        sampling = first * _IMAGES * timings.sample_seconds(data, plan.limbs)
        outputs = len(t) * timings.output_seconds(len(x), last)
        seconds = (1 + _SECOND_SOLVE) * stepping + 2 * (sampling + outputs)

        obstacle = ""
        if last * (2 if data.even else 1) > MAX_MESH_POINTS:
            obstacle = f"a mesh past the limit of {MAX_MESH_POINTS:,} points"
        elif _digits_short(data, end, self.tolerance) > 0:
            obstacle = f"more digits than the limit of {MAX_PDE_LIMBS} limbs holds"
        return Cost(seconds, 1.5 * timings.mesh_bytes(last, plan.limbs, 30), obstacle)


class _Sketch(InitialData):
    """Data whose extent is guessed from the profile, so that pricing them needs no eigenvalues."""

    def reach(self, level: float, duration: float) -> tuple[float, float]:
        start = dataclasses.replace(self.start, initial="profile")
        low, high = InitialData(self.source, start).reach(level, duration)
        # An ensemble's tail is exponential even where its profile's falls faster.
        tail = self.rippled * self.width * (1.5 + math.log(self.height / level) / 2.8)
        return min(low, -tail), max(high, tail)


def _wavenumber(data: InitialData, plan: rules.Plan, t: float) -> float:
    """About the largest wavenumber of the mesh at time t."""
    source = data.source
    if not isinstance(source, GivenSolitons):
        broken = min(1.0, max(0.0, 10 * data.height * t / data.width - 4))
        unbroken = plan.broken_wavenumber / 4 if data.rippled else 1.5 * plan.least_wavenumber
        share = data.N / (data.N + _HALF_BROKEN_N)
        return max(unbroken, broken * share * plan.broken_wavenumber)
    # Given solitons are sharp from the start. Only the tall ones count, and those that pass
    # through each other make fringes.
    poles = solitons_of(source).doubles()
    N = 2 * poles.imag.sum() / poles.imag.max() - 1
    share = min(0.5, N / (N + _HALF_BROKEN_N))
    fringes = 2 * np.ptp(poles.real) / float(source.eps)
    return float(max(plan.least_wavenumber, share * plan.broken_wavenumber + fringes))


def _digits_short(data: InitialData, end: float, tolerance: float) -> float:
    """By how many digits rounding, at the most limbs and once amplified, passes the tolerance."""
    noise = math.log10(rules.rounding_noise(MAX_PDE_LIMBS)) + rules.amplification(data, end)
    return noise - math.log10(max(tolerance / data.height, 1e-16))
