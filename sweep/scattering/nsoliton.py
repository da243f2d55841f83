"""The N-soliton to a tolerance: choosing the precision, and checking it.

The order of the dressing is free, so let λ_k come last. It then adds -4 Im(λ_k) w₁ conj(w₂), with w
along M v_k, where M is a product of N - 1 Darboux factors that do not depend on v_k and whose
condition number is at most

    A_k = Π_{n≠k} |λ_k - conj λ_n| / |λ_k - λ_n|.

So an absolute error δ in v_k, made at any step, moves u by at most 4 Im(λ_k) A_k δ. Fixed-point
arithmetic makes only absolute errors, which gives a bound before any work is done. As a check, a
sample of the points is evaluated again with the eigenvalues in the opposite order.
"""

import dataclasses
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import gmpy2
import numpy as np
from numpy.typing import NDArray

from sweep.multifloat.array import (
    Doubles,
    limbs_of_doubles,
    limbs_of_numbers,
    round_to_doubles,
    split,
)
from sweep.multifloat.limbs import LANES, MAX_LIMBS, power_of_two_above, precision, resolution
from sweep.scattering.dressing import Dressing
from sweep.scattering.solitons import Solitons

# Each precision costs seconds to compile, so the high ones go in steps.
_COMPILED_LIMBS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 15, MAX_LIMBS)
_CHECK_EVERY = 64
_DOUBLE_ROUNDING = 2.0**-52
_UNDERFLOW = 750  # exp(-750) is zero in double precision


@dataclass(frozen=True)
class Evaluation:
    u: NDArray[np.complex128]
    error: float  # an estimate of max |u - exact|, on the safe side
    limbs: int  # past MAX_LIMBS, gmpy2 at the precision of this many


def lost_bits(log2_sensitivity: float, N: int, doublings: int) -> float:
    """log₂ of the bound on the error of u, in units of the error of one product."""
    # Each of N updates errs by at most 16 products' worth, the exponential by 6 · 2^doublings.
    return log2_sensitivity + float(np.logaddexp2(math.log2(16 * N), math.log2(6) + doublings))


def _log2_resolution(limbs: int) -> float:
    return math.log2(resolution(limbs)) if limbs <= MAX_LIMBS else 3 - precision(limbs)


def limbs_for(bits: float) -> int:
    """The fewest limbs on offer whose products err by at most 2^-bits."""
    fits = (limbs for limbs in _COMPILED_LIMBS if _log2_resolution(limbs) <= -bits)
    return next(
        fits, max(MAX_LIMBS + 1, math.ceil((bits + 3) / (precision(MAX_LIMBS) / MAX_LIMBS)))
    )


def _loss(dressing: Dressing) -> float:
    solitons = dressing.solitons
    return lost_bits(solitons.log2_sensitivity, len(solitons.eigenvalues), dressing.doublings)


def _refined(dressing: Dressing, limbs: int) -> Dressing:
    if dressing.solitons.bits >= precision(limbs) + 16:
        return dressing
    return dataclasses.replace(dressing, solitons=dressing.solitons.refined(precision(limbs) + 16))


def support(solitons: Solitons, t: float, depth: float) -> tuple[float, float]:
    """An interval outside which |u| < exp(-depth), by the same bound: u = 0 if every v_k = (1, 0)."""
    lines = list(zip(*Dressing(solitons, t, 1.0).exponents(), strict=True))
    margins = np.maximum(
        0, depth + math.log(len(lines)) + solitons.log2_sensitivities * math.log(2)
    )
    slack = [
        margin + 1e-12 * abs(p) for margin, (p, _) in zip(margins.tolist(), lines, strict=True)
    ]
    return (
        float(min((s - p.real) / q.real for (p, q), s in zip(lines, slack, strict=True))),
        float(max((-s - p.real) / q.real for (p, q), s in zip(lines, slack, strict=True))),
    )


def _at(dressing: Dressing, x: Doubles, limbs: int) -> NDArray[np.complex128]:
    if limbs <= MAX_LIMBS:
        scaled = round_to_doubles(dressing.in_limbs(limbs_of_doubles(x / dressing.span, limbs)))
    else:
        with gmpy2.context(precision=precision(limbs)):
            points = [gmpy2.mpfr(point) / dressing.span for point in x.tolist()]
            scaled = np.array([complex(value) for value in dressing.in_gmpy2(points)])
    return scaled * dressing.unit


def evaluate(solitons: Solitons, x: Doubles, t: float, tolerance: float) -> Evaluation:
    """u(x, t). The error passes the tolerance only if that is below the rounding of a double."""
    points, back = np.unique(np.abs(x) if solitons.even else x, return_inverse=True)
    low, high = support(solitons, t, _UNDERFLOW)
    inside = (low <= points) & (points <= high)
    u = np.zeros(len(points), complex)
    if not inside.any():
        return Evaluation(u[back], 0.0, 1)
    points = points[inside]
    dressing = Dressing(solitons, t, power_of_two_above(max(np.abs(points).max(), 2.0**-100)))
    aim, loss = max(tolerance / 2, 2.0**-64 * dressing.unit), _loss(dressing)
    limbs = limbs_for(loss - math.log2(aim))
    for _ in range(3):
        dressing = _refined(dressing, limbs)
        u[inside] = values = _at(dressing, points, limbs)
        count = max(LANES if limbs <= MAX_LIMBS else 1, len(points) // _CHECK_EVERY)
        sample = np.unique(np.linspace(0, len(points) - 1, count).astype(int))
        again = _at(dataclasses.replace(dressing, direction=-1), points[sample], limbs)
        rounding = _DOUBLE_ROUNDING * np.abs(values).max()
        bound = 2 ** (loss + _log2_resolution(limbs)) + rounding
        error = float(np.max([bound, np.abs(again - values[sample]).max()]))
        if error <= max(tolerance, 2 * bound):
            break
        limbs = limbs_for(1 - _log2_resolution(limbs))
    return Evaluation(u[back], error, limbs)


def initial_limbs(solitons: Solitons, x: Sequence[Any], limbs: int, unit: float) -> Doubles:
    """The limbs of u(x, 0) / unit, right to the last place, from gmpy2 numbers x."""
    dressing = Dressing(solitons, 0.0, power_of_two_above(max(float(abs(p)) for p in x) + 1e-9))
    working = limbs_for(_loss(dressing) + precision(limbs) + 4 - math.log2(unit))
    dressing = _refined(dressing, working)
    with gmpy2.context(precision=precision(working) + 64):
        points = [point / dressing.span for point in x]
        if working > MAX_LIMBS:
            values = dressing.in_gmpy2(points)
            return limbs_of_numbers((value * dressing.unit / unit for value in values), limbs)
    scaled = dressing.in_limbs(limbs_of_numbers(points, working, parts=1))
    return split(scaled * (dressing.unit / unit), limbs)
