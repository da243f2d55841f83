"""The period that a domain stands for.

exp(ix) on a domain of twice the double nearest to π misses itself by 2e-16, and the instability
makes 1e-8 of that by t = 21 at eps = 1, at any precision. So a length that is off only by
rounding is corrected to the data's own period.
"""

import math
from fractions import Fraction
from typing import NamedTuple

import gmpy2
import numpy as np

from sweep.inputs.exact import to_mpfr
from sweep.inputs.rounding import ROUNDING
from sweep.multifloat.limbs import precision
from sweep.solvers.data import InitialData

# Where the two ends are compared, in widths of the seam. No harmonic vanishes at all of them.
_OFFSETS = np.sinh(np.linspace(-2.4, 2.5, 16)).tolist()
_GUARD_BITS = 32
_BITS_PER_STEP = 40  # the least that a step gains, from a slope taken within rounding of the root


class Period(NamedTuple):
    length: Fraction
    mismatch: float  # by which the data still fail to join across the ends


def exact_period(data: InitialData, limbs: int) -> Period:
    """To the precision of these limbs, for data that have a domain."""
    assert data.domain
    left, right = data.domain
    if data.kind.solitons or data.rounded:
        at_the_end = abs(data.on_array(np.array([float(left)]))[0])
        return Period(right - left, 2.0**-52 * float(at_the_end))
    bits = precision(limbs) + _GUARD_BITS
    with gmpy2.context(precision=bits):
        x = [to_mpfr(left) + offset * data.seam.width for offset in _OFFSETS]
        first = np.array(data.on_numbers(x, limbs))

        def gaps_at(length: gmpy2.mpfr) -> np.ndarray:
            return np.array(data.on_numbers([point + length for point in x], limbs)) - first

        length = given = to_mpfr(right - left)
        gaps = given_gaps = gaps_at(given)
        negligible = data.height * gmpy2.exp2(-precision(limbs))
        slack = ROUNDING * float(max(abs(left), abs(right)))
        slopes = (gaps_at(given + slack) - gaps) / slack
        for _ in range(bits // _BITS_PER_STEP + 1):  # least squares, by the chord method
            if max(map(abs, gaps)) <= negligible:
                break
            length -= np.vdot(slopes, gaps).real / np.vdot(slopes, slopes).real
            if not abs(length - given) <= slack:
                length, gaps = given, given_gaps
                break
            gaps = gaps_at(length)
        # What joining the ends changes; see `initial.seam`.
        changes = (abs(gap) * math.erfc(abs(s)) / 2 for gap, s in zip(gaps, _OFFSETS, strict=True))
        correction = Fraction(*map(int, (length - given).as_integer_ratio()))
        return Period(right - left + correction, float(max(changes)))
