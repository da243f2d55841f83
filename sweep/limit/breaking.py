"""The time at which the dispersionless flow from a profile first breaks.

Gradients blow up at a critical point of t(ξ), and the first is where the front of `front.py` stops.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from sweep.errors import InputError, SweepError
from sweep.exact import shown
from sweep.initial.formula import Formula
from sweep.initial.profile import Profile
from sweep.initial.wave import Wave
from sweep.limit.characteristics import meeting_time
from sweep.limit.front import History, history
from sweep.limit.hodograph import meeting

_ARRIVED = 1e-7  # the most time, over that gone by, that is left to extrapolation
_SAME_TIME, _FLAT = 1e-6, 1e-2  # what the net of characteristics must confirm


class Breaking(NamedTuple):
    time: float
    x: float


def first_breaking(wave: Wave) -> Breaking:
    if not (profile := wave.bell):
        raise InputError("the limit needs a bell-shaped formula with no phase")
    time, saddle = first_breaking_time(profile), _saddle(history(profile.shape))
    assert saddle
    return Breaking(time, float(meeting(history(profile.shape).A, np.array([saddle[0]])).X[0]))


def breaking_or_nan(wave: Wave | None) -> Breaking:
    """NaN for no data, and for those whose breaking cannot be vouched for."""
    try:
        return first_breaking(wave) if wave else Breaking(math.nan, math.nan)
    except SweepError:
        return Breaking(math.nan, math.nan)


def first_breaking_time(profile: Profile) -> float:
    """Raises SweepError, with the cause, unless the time is both found and confirmed."""
    amplitude = float(profile.amplitude)
    past = history(profile.shape)
    if (time := _confirmed_time(profile.shape)) is not None:
        return time / amplitude
    raise SweepError(
        f"the breaking time of {shown(profile.shape.text)} cannot be vouched for: "
        + _cause(past, amplitude)
    )


@functools.lru_cache(maxsize=16)
def _confirmed_time(shape: Formula) -> float | None:
    past = history(shape)
    with np.errstate(all="ignore"):
        if (saddle := _saddle(past)) is None:
            return None
    xi, time, radius = saddle
    check, slope = meeting_time(past.A, xi, radius)
    if abs(check - time) <= _SAME_TIME * time and abs(slope) * xi.imag <= _FLAT * time:
        return float(f"{time:.12g}")  # the rest is rounding
    return None


def _saddle(past: History) -> tuple[complex, float, float] | None:
    """ξ, t and the scale of A at the critical point that stopped the front, if one did."""
    if not past.fronts:
        return None
    front = past.fronts[-1]
    xi, slope, clearance = front.xi, front.meeting.slope, front.clearance
    j = int(np.argmin(np.abs(slope) * clearance))
    is_near = abs(slope[j]) * clearance[j] <= _ARRIVED * front.time
    if not (is_near and clearance[j] < front.radius[j] / 4):
        return None
    # Near a saddle the slope is linear in ξ, and t is quadratic.
    beside = j - 1 if j else 1
    shift = -slope[j] * (xi[beside] - xi[j]) / (slope[beside] - slope[j])
    time = front.meeting.t[j] + (slope[j] * shift).real
    return complex(xi[j] + shift), float(time), float(front.radius[j])


def _cause(past: History, amplitude: float) -> str:
    place = f"x = {past.obstacle.real:.4g}"
    if not past.fronts:
        fault = "has too much fine detail" if past.crowded else "is not analytic, or overflows,"
        return f"its formula {fault} near {place}"
    smooth = f"the flow is smooth up to t = {past.fronts[-1].time / amplitude:.6g}"
    place += f" + {past.obstacle.imag:.4g}i"
    if past.crowded:
        return f"{smooth}, and then meets a branch cut of the formula, or too much fine detail"
    with np.errstate(all="ignore"):
        if _saddle(past):
            return f"{smooth}, but a second method does not confirm that it breaks then"
    return (
        f"{smooth}, when its characteristics reach {place}, where the formula is singular, "
        "has a branch cut or loses its digits"
    )
