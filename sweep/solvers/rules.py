"""Rules of thumb that turn an aim for the error into the settings of an adaptive solve.

The constants come from runs on the Gaussian and sech. They decide only the cost, because
`controlled` measures the error.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from sweep.multifloat.limbs import resolution
from sweep.solvers.initial import InitialData
from sweep.solvers.settings import MAX_PDE_LIMBS
from sweep.solvers.splittings import SPLITTINGS

# At equal work, order 8 was no more accurate than this down to errors of 1e-8.
DEFAULT_ORDER = 6
_PLAIN_DOUBLE_FLOOR = 1e-9  # the bias of rounded twiddles adds up to about this over a long run
_COURANT = {2: 3.0, 4: 6.0, 6: 5.5, 8: 9.0}


@dataclass(frozen=True)
class Plan:
    start: Fraction
    length: Fraction
    least_wavenumber: float
    tail: float  # the most that the top of the spectrum may hold at the last time
    courant: float  # dt times the height times the largest wavenumber
    step_limits: tuple[float, ...]  # for each output time
    order: int
    limbs: int

    @property
    def frames(self) -> int:
        return len(self.step_limits)


def amplification(data: InitialData, t: float) -> float:
    """Digits lost to the modulational instability by time t; integrability caps them."""
    return min(0.5 * data.height**2 * t / float(data.eps()), 0.6 * data.source.N + 2)


def rounding_noise(limbs: int) -> float:
    """The rounding error of a run before amplification, relative to the height."""
    return 1e-15 if limbs == 1 else 100 * resolution(limbs)


def limbs_for(data: InitialData, duration: float, tolerance: float) -> int:
    allowed = math.log10(tolerance / data.height / 100) - amplification(data, duration)
    fewest = 1 if tolerance >= _PLAIN_DOUBLE_FLOOR * data.height else 2
    fits = (k for k in range(fewest, MAX_PDE_LIMBS) if math.log10(rounding_noise(k)) <= allowed)
    return next(fits, MAX_PDE_LIMBS)


def make_plan(
    data: InitialData,
    duration: float,
    window: tuple[float, float],
    *,
    aim: float,
    stretch: float,
    step_limits: Sequence[float],
    order: int,
    limbs: int,
) -> Plan:
    eps, height = float(data.eps()), data.height
    # An image's tail shifts the phase, which turns many times over the run.
    low, high = data.reach(aim / 100 / (1 + height**2 * duration / eps), duration)
    # The periodic images may overlap the solution, so long as none reaches the output window.
    least = max(window[1] - low, high - window[0], (high - low) / 2)
    length = Fraction(least * stretch)
    local = aim / height * 10 ** (-amplification(data, duration) / 10)
    return Plan(
        start=-length / 2 + (0 if data.even else Fraction((low + high) / 2)),
        length=length,
        least_wavenumber=(4 * height + 1.5 * data.speed) / eps,
        tail=0.3 * local * height,
        courant=_COURANT[order] * local ** (1 / min(8, 1.3 * order)),
        step_limits=tuple(step_limits),
        order=order,
        limbs=limbs,
    )


def expected_points(data: InitialData, plan: Plan, duration: float) -> float:
    """About how many points a solve of smooth data holds in the end."""
    broken = min(1.0, max(0.0, 10 * data.height * duration / data.width - 4))
    resolved = 9 * broken * math.log10(data.height / plan.tail) * data.height / float(data.eps())
    wavenumber = max(1.5 * plan.least_wavenumber, resolved)
    return wavenumber * float(plan.length) / math.pi / (2 if data.even else 1)


def expected_work(data: InitialData, plan: Plan, duration: float) -> float:
    """About how many stages times points the usual two solves take, given the first plan."""
    work = 0.0
    for moment in range(1, 21):
        points = expected_points(data, plan, duration * moment / 20)
        wavenumber = math.pi * points * (2 if data.even else 1) / float(plan.length)
        steps = duration / 20 * wavenumber * data.height / plan.courant
        work += 3 * (steps + plan.frames / 20) * SPLITTINGS[plan.order].stages * points
    return work
