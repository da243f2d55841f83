"""Weakly seeded periodic problems that have closed forms, drawn at random.

Each is exact as typed: its numbers are fractions, and its domain is the period in doubles.
"""

import math
from dataclasses import dataclass
from fractions import Fraction

import mpmath
import numpy as np

import sweep


@dataclass
class Problem:
    profile: str
    eps: Fraction
    domain: tuple[float, float]
    x: np.ndarray
    t: float
    tolerance: float
    exact: np.ndarray

    def solved(self):
        """The true error and its estimate."""
        keys = {"eps": self.eps, "domain": self.domain, "tolerance": self.tolerance}
        u = sweep.solve(self.profile, self.x, self.t, **keys)
        return float(np.abs(u.values - self.exact).max()), u.attrs["error"]


def akhmediev(k, x, s):
    """At eps = 1 on a wave of height 1, with the wavenumber k < 2, at a time s from its peak."""
    c = mpmath.sqrt(1 - k**2 / 4)
    rate = k * c
    rise = k**2 / 2 * mpmath.cosh(rate * s) + 1j * rate * mpmath.sinh(rate * s)
    return 1 + rise / (c * mpmath.cos(k * x) - mpmath.cosh(rate * s))


def seeded(k, peak, t, *, eps=Fraction(1), carrier=0, periods=1, x=(0.0,), tolerance=1e-8):
    """A breather that peaks at the time `peak`, or with none a plane wave. Times are in eps.

    The carrier is a whole number of waves to the domain, and moves the breather along.
    """
    speed = k * Fraction(carrier, periods)
    profile = f"exp(i*({speed})*x/({eps}))"
    if peak is not None:
        c = f"sqrt({1 - k**2 / 4})"
        grown = f"({k * peak})*{c}"
        rise = f"{k**2 / 2} - i*({k})*{c}*tanh({grown})"
        profile += f"*(1 + ({rise})/({c}*cos(({k / eps})*x)*sech({grown}) - 1))"
    half, time = periods * math.pi * float(eps / k), float(t * eps)
    with mpmath.workdps(60):
        k, v, t, scale = (mpmath.mpf(n.numerator) / n.denominator for n in (k, speed, t, eps))
        exact = [
            mpmath.expj(v * s + (1 - v**2 / 2) * t)
            * (1 if peak is None else akhmediev(k, s - v * t, t - peak))
            for s in (mpmath.mpf(point) / scale for point in x)
        ]
    return Problem(
        profile, eps, (-half, half), np.array(x), time, tolerance, np.array(exact, complex)
    )


def drawn(seed):
    """Seeds from 1e-3 to 1e-24, seen from well before their eruption to well after it."""
    random = np.random.default_rng(seed)
    k = Fraction(int(random.integers(8, 19)), 10)
    rate = float(k) * math.sqrt(1 - float(k) ** 2 / 4)
    peak = round(random.uniform(7, 55) / rate)
    t = Fraction(round(4 * max(1, peak + random.uniform(-8, 8) / rate)), 4)
    return seeded(
        k,
        peak if random.random() < 0.8 else None,
        t,
        eps=Fraction(1, int(random.choice([1, 2, 10]))),
        carrier=int(random.choice([0, 0, 1, -2])),
        x=random.uniform(-3, 3, random.choice([1, 9])).tolist(),
        tolerance=10.0 ** -int(random.integers(2, 11)),
    )
