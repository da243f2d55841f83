"""The solution in a moving frame, from the one at rest."""

from collections.abc import Callable
from fractions import Fraction

import gmpy2
import numpy as np

from sweep.inputs.exact import to_mpfr
from sweep.numeric import Doubles
from sweep.scattering.data import Motion, ScatteringData
from sweep.scattering.inverse.evaluation import Evaluation, distinct_points

_ROUNDING = 2.0**-52
_PHASE_BITS = 256


def carried(
    motion: Motion,
    at_rest: ScatteringData,
    on_grid: Callable[[Doubles, Doubles], Evaluation],
    x: Doubles,
    t: Doubles,
) -> Evaluation:
    """u over (t, x), from a function that gives the solution at rest on such a grid."""
    parts, eps, height = [], at_rest.eps, at_rest.size.height
    for times in t[:, None] if motion.velocity else [t]:
        time = Fraction(times[0])
        centre = motion.centre + motion.velocity * time
        # A far centre is subtracted in two doubles, so only the small difference is rounded.
        distances = (x - float(centre)) - float(centre - Fraction(float(centre)))
        points, columns = distinct_points(distances, even=at_rest.recipe.even)
        still = on_grid(points, times)
        with gmpy2.context(precision=_PHASE_BITS):
            phase = motion.offset + motion.velocity * (centre - motion.velocity * time / 2)
            angle = gmpy2.fmod(to_mpfr(phase) / at_rest.solitons.eps, 2 * gmpy2.const_pi())
        wavenumber = float(motion.velocity) / eps
        u = still.u[:, columns] * np.exp(1j * (float(angle) + wavenumber * distances))
        # What rounding the distances can do: a spike of height |u| is about eps / |u| wide.
        slopes = np.abs(u) * (2 * abs(wavenumber) + 2 * (np.abs(u) + height) / eps)
        error = _ROUNDING * float((slopes * np.abs(distances) + 8 * np.abs(u)).max())
        parts.append(Evaluation(u, still.error + error, still.limbs))
    return Evaluation.joined(parts)
