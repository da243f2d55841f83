"""Whether scattering data that were rounded to doubles still give the solution that was meant.

The numbers are taken exactly, so the error of u does not count their rounding. But the N-soliton
magnifies it by up to exp(cN), and not at every x and t. So it is measured, by rounding them again.
"""

import math
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from sweep.errors import InputError
from sweep.inputs.exact import ExactComplex
from sweep.numeric import Doubles
from sweep.scattering.discrete import Solitons
from sweep.scattering.inverse.evaluation import spread
from sweep.scattering.inverse.solution import Solution
from sweep.scattering.line import Line
from sweep.scattering.recipes import made, remembered
from sweep.scattering.solitons import GivenSolitons

_SHARE = 0.01  # of the height of u, past which a change is worth a warning
_SHORT = 2**13  # a numerator below this, as of 3/4 or 0.125, is taken as meant
_MOST_MEASURED = 300  # solitons. Past that the bound serves, as measuring would take minutes.
_LINES, _POINTS = 4, 2048  # on which the change is measured


def _last_place(parts: Sequence[Fraction]) -> float:
    """Relative, if the longest of the numbers are singles, doubles or printed doubles; else 0."""
    binary = [part for part in parts if part.denominator.bit_count() == 1]
    # Without the zeros that end a large whole number.
    length = max((len(f"{abs(part.numerator):b}".rstrip("0")) for part in binary), default=0)
    printed = any(
        10**13 < abs(part.numerator) < 10**17 and 10**40 % part.denominator == 0 for part in parts
    )
    if printed or 44 < length <= 53:
        return 2.0**-53
    return 2.0**-24 if 19 < length <= 24 else 0.0


def _rounded_again(
    numbers: Sequence[ExactComplex], random: np.random.Generator
) -> tuple[list[ExactComplex], float]:
    """The numbers, moved as rounding could have moved them, and by how much of themselves."""
    unit = _last_place([part for number in numbers for part in (number.real, number.imag)])

    def moved(part: Fraction) -> Fraction:
        is_short = abs(part.numerator) < _SHORT
        return part if is_short else part * (1 + Fraction(unit * random.uniform(-1, 1)))

    if not unit:
        return list(numbers), unit
    return [ExactComplex(moved(number.real), moved(number.imag)) for number in numbers], unit


def rounding_warning(given: GivenSolitons, x: Doubles, t: Doubles) -> str | None:
    """What to say, if rounding could move u at these x and t by 1% of its height."""
    random, data = np.random.default_rng(0), remembered(given)
    eigenvalues, unit = _rounded_again(given.eigenvalues, random)
    constants, other_unit = _rounded_again(given.constants, random)
    largest = float(np.abs(data.eigenvalues).max())
    phase = 2 * largest * (np.abs(x).max() + 2 * largest * np.abs(t).max()) / data.eps
    # The dressing's bound, for a change of each starting vector and of each eigenvalue.
    change = max(unit, other_unit) * (1 + phase)
    tolerance = _SHARE / 100 * data.size.height
    if not change or math.log2(change / tolerance) + data.solitons.log2_sensitivity < 0:
        return None
    effect = "could move u by more than 1% of its height"
    if given.N <= _MOST_MEASURED:
        try:
            other = GivenSolitons.checked(eigenvalues, constants, given.eps)
        except InputError:  # two eigenvalues, a last place apart, have met
            other = GivenSolitons.checked(given.eigenvalues, constants, given.eps)
        x, t = _sample(data.solitons, np.unique(x), np.unique(t))
        u, again = (Solution(each, tolerance).on_grid(x, t).u for each in (data, made(other)))
        moved = float(np.abs(u - again).max())
        if moved < _SHARE * max(float(np.abs(u).max()), data.size.height):
            return None
        effect = f"moves u by {moved:.2g} here"
    kind = "single" if max(unit, other_unit) > 2.0**-53 else "double"
    digits = math.ceil(data.solitons.log2_sensitivity * math.log10(2)) + 16
    return (
        f"the eigenvalues or constants seem rounded to {kind} precision, and a change in the last "
        f"place {effect}. The result and its error are for these very numbers. "
        f"If they stand for others, give them to {digits} digits, as mpmath numbers or as text: "
        "true_eigenvalues, wkb_eigenvalues and spectrum take `digits`"
    )


def _sample(solitons: Solitons, x: Doubles, t: Doubles) -> tuple[Doubles, Doubles]:
    """Rounding shows most among the solitons, which an even sample of a wide window could miss."""
    in_x, in_t = (_POINTS, _LINES) if len(x) >= len(t) else (_LINES, _POINTS)
    exponents = np.array(solitons.exponents(Line("x", 0.0)), complex).real
    centre = np.median(-exponents[:, 0] / exponents[:, 1])
    near = x[np.argsort(np.abs(x - centre))[: in_x // 2]]
    return np.union1d(x[spread(len(x), in_x // 2 + 1)], near), t[spread(len(t), in_t)]
