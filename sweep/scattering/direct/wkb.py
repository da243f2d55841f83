"""WKB eigenvalues to any precision.

The k-th eigenvalue is i A(a), where the turning point a solves

    ∫₀ᵃ √(A(x)² - A(a)²) dx = (π eps_N / 2) (k + 1/2).

With x = a sin θ the integrand and its derivative in a are smooth and periodic, so the trapezoid
rule converges geometrically. Newton's method then doubles the precision at each step.
"""

import functools
from fractions import Fraction
from typing import Any

import gmpy2

from sweep.errors import SweepError
from sweep.initial.formula import Function
from sweep.initial.profile import Profile
from sweep.inputs.exact import to_mpfr
from sweep.inputs.text import shown

_FIRST_BITS = 48
_GUARD_BITS = 64  # for the cancellation under the root, near the turning point
_MAX_NODES = 2**17


def wkb_heights(profile: Profile, N: int, bits: int, chosen: range | None = None) -> list[Any]:
    """The imaginary parts of the N eigenvalues or those chosen, largest first, to `bits` bits."""
    chosen = range(N) if chosen is None else chosen
    with gmpy2.context(precision=bits + _GUARD_BITS):
        if profile.is_sech:
            return [to_mpfr(profile.amplitude * Fraction(2 * (N - k) - 1, 2 * N)) for k in chosen]
        quantum, A = gmpy2.const_pi() * profile.eps(N) / 2, profile.function()
        heights, a = [], gmpy2.mpfr(profile.width / N**0.5)
        for k in chosen:
            a = _turning_point(profile, quantum * (k + 0.5), a, bits + 8)
            heights.append(A(a))
        return heights


def _turning_point(profile: Profile, action: Any, a: Any, bits: int) -> Any:
    if bits > _FIRST_BITS:
        a = _turning_point(profile, action, a, bits // 2 + 16)
    with gmpy2.context(precision=bits + _GUARD_BITS):
        A, low, high = profile.function(), gmpy2.mpfr(0), gmpy2.inf()
        for _ in range(200):
            if not (integrals := _action(A, a, bits)):
                break
            value, slope = integrals
            step = (action - value) / slope
            if abs(step) < gmpy2.mul_2exp(a, -(bits // 2) - 8):
                return a + step
            low, high = (a, high) if step > 0 else (low, a)
            a = a + step if low < a + step < min(high, 2 * a) else min((low + high) / 2, 2 * a)
    raise SweepError(
        f"the WKB integral of {shown(profile.shape.text)} does not converge to {bits} bits; "
        "the profile must be analytic"
    )


def _action(A: Function, a: Any, bits: int) -> tuple[Any, Any] | None:
    """The action and its derivative in a, once two successive rules agree to `bits` bits."""
    floor, h = A(a) ** 2, gmpy2.mul_2exp(a, -(bits + _GUARD_BITS) // 3)
    fall = (A(a - h) ** 2 - A(a + h) ** 2) / (4 * h)  # -A(a) A'(a)
    peak = gmpy2.sqrt(A(gmpy2.mpfr(0)) ** 2 - floor)
    action, period = peak / 2, (1 / peak + 1 / gmpy2.sqrt(fall * a)) / 2
    nodes = 1
    while nodes < _MAX_NODES:
        previous = action
        for sin, cos in _midpoints(nodes, gmpy2.get_context().precision):
            root = gmpy2.sqrt(A(a * sin) ** 2 - floor)
            action += cos * root
            period += cos / root
        nodes *= 2
        if nodes >= 8 and abs(action - 2 * previous) < gmpy2.mul_2exp(action, -bits):
            weight = a * gmpy2.const_pi() / (2 * nodes)
            return weight * action, weight * period * fall
    return None


@functools.lru_cache(maxsize=128)
def _midpoints(count: int, precision: int) -> list[tuple[Any, Any]]:
    return [gmpy2.sin_cos(gmpy2.const_pi() * (2 * j + 1) / (4 * count)) for j in range(count)]
