"""The uniform grid that the x of some samples stand for, though a text file may have rounded them.

Rounded x leave two readings: the values were taken on the uniform grid and x was rounded later, or
they were taken at the rounded x. Under the wrong reading they are ragged, which tells them apart.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.numeric import Complexes, Doubles

UNEVENNESS = 1e-6  # of the spacing: the most that x may stray for any reason but rounding
_COARSEST_ROUNDING = 1 / 10  # of the spacing
_CHANCE = 1e-2  # that a simple number lies within rounding of an end by accident
_RAGGED_ORDER, _CLEARLY = 24, 4  # of the difference that shows raggedness; the least telling ratio
_SPLINE_DEGREE = 9


class UniformGrid(NamedTuple):
    start: Fraction
    spacing: Fraction
    values: Complexes
    jitter: float  # how far from its point a value may have been taken


def last_place(array: NDArray[np.number]) -> float:
    """The rounding of the array's type, relative to a value; at least that of a double."""
    own = np.finfo(array.dtype.name).eps if array.dtype.kind in "fc" else 0
    return max(2.0**-52, float(own))


def uniform_grid(x: NDArray[np.number], values: Complexes, *, exact: bool) -> UniformGrid:
    """From rising x. Values that are `exact` belong to the uniform grid, however ragged."""
    first, last = Fraction(float(x[0])), Fraction(float(x[-1]))
    spacing = (last - first) / (len(x) - 1)
    stray = float(np.abs(x - np.linspace(float(first), float(last), len(x))).max())
    rounding = last_place(x) * float(max(abs(first), abs(last)))
    if spacing and stray <= _COARSEST_ROUNDING * spacing:
        if stray > 4 * rounding:
            points = x.astype(float)
            unit = _printed_unit(points)
            if stray <= unit + 4 * rounding:
                return _from_text(points, values, unit, exact=exact)
        if stray <= UNEVENNESS * spacing + 4 * rounding:
            return UniformGrid(first, spacing, values, stray + rounding / 2)
    raise InputError("the x of the samples is not uniform; give equally spaced points")


def _printed_unit(x: Doubles) -> float:
    """That of the last decimal place of the largest x, whether places or digits were kept."""
    largest = np.abs(x).max()
    leading = x[np.abs(x) >= 10.0 ** math.floor(math.log10(largest))]
    # An end such as 10 can stand alone in its decade, and shows nothing.
    if len(leading) <= 2:
        leading = x[np.abs(x) >= 10.0 ** (math.floor(math.log10(largest)) - 1)]
    for places in range(16):
        if np.abs(leading - leading.round(places)).max() <= 2.0**-51 * largest:
            return 10.0**-places
    return 0.0


def _from_text(x: Doubles, values: Complexes, unit: float, *, exact: bool) -> UniformGrid:
    start, spacing, doubt = _line_through(x, unit)
    uniform = float(start) + float(spacing) * np.arange(len(x))
    rounding = 2.0**-52 * float(np.abs(x).max())
    if exact:
        return UniformGrid(start, spacing, values, doubt + rounding)
    moved, rougher = (_moved(x, values, uniform, _SPLINE_DEGREE - less) for less in (0, 2))
    order = min(_RAGGED_ORDER, len(x) // 2)
    as_given, as_moved = (np.linalg.norm(np.diff(u, order)) for u in (values, moved))
    if _CLEARLY * as_given < as_moved:
        return UniformGrid(start, spacing, values, doubt + rounding)
    if _CLEARLY * as_moved < as_given:
        slope = np.abs(np.diff(values)).max() / float(spacing)
        return UniformGrid(start, spacing, moved, np.abs(moved - rougher).max() / slope + rounding)
    return UniformGrid(start, spacing, values, doubt + float(np.abs(x - uniform).max()))


def _line_through(x: Doubles, unit: float) -> tuple[Fraction, Fraction, float]:
    """The start and the spacing that x was rounded from, and how far off the ends may be.

    People choose simple numbers, or simple multiples of π, for the ends or for the step.
    """
    count, most = len(x), max(1, math.isqrt(int(_CHANCE / unit)))
    slope, offset = np.polyfit(np.arange(count), x, 1)
    for factor in (Fraction(1), Fraction(math.pi)):
        start = (Fraction(x[0]) / factor).limit_denominator(most) * factor
        for steps in (count - 1, count, 1):
            length = (Fraction(slope * steps) / factor).limit_denominator(most) * factor
            uniform = float(start) + float(length / steps) * np.arange(count)
            if np.abs(x - uniform).max() <= 0.501 * unit:
                return start, length / steps, 0.0
    return Fraction(offset), Fraction(slope), unit / 2


def _moved(x: Doubles, values: Complexes, uniform: Doubles, degree: int) -> Complexes:
    import scipy.interpolate

    return scipy.interpolate.make_interp_spline(x, values, k=degree)(uniform)
