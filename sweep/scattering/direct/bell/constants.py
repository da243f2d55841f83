"""What the radiation does to the solitons' constants:

    log |gamma_k| = (1/2π) ∫ log(1 - b²) η_k / (κ² + η_k²) dκ,      η_k = eta_k / eps.

One rule, with nodes and weights in double, serves every k. Its sum is then an analytic function of
eta, and only that sum needs many digits.
"""

import math
from collections.abc import Sequence

import gmpy2
import numpy as np
from gmpy2 import mpfr

from sweep.errors import SweepError
from sweep.numeric import Doubles
from sweep.scattering.direct.bell.reflection import Reflection

_AGREEMENT = 1e-14
_NEGLIGIBLE = 1e-18
_MOST_NODES = 2**16


def _rule(b: Reflection, scale: float, count: int) -> tuple[Doubles, Doubles]:
    """The midpoint rule in s, where κ = scale · sinh(s), with the logarithm in its weights."""
    step = math.asinh(b.edges[-1] / scale) / count
    s = step * (np.arange(count) + 0.5)
    kappa = scale * np.sinh(s)
    weights = step * scale * np.cosh(s) * np.log1p(-(b(kappa) ** 2)) / np.pi
    kept = np.abs(weights) > _NEGLIGIBLE * kappa
    return kappa[kept], weights[kept]


def log_moduli(b: Reflection, scale: float, heights: Sequence[mpfr]) -> list[mpfr]:
    """From the η_k, at the context's precision. `scale` is that of the finest detail at κ = 0."""
    probes = np.geomspace(float(heights[-1]), float(heights[0]), 16)[:, None]
    count, last = 24, np.full(len(probes), np.inf)
    while count < _MOST_NODES:
        kappa, weights = _rule(b, scale, count)
        sums = (probes / (kappa**2 + probes**2)) @ weights
        peak = np.abs(b(kappa)).max(initial=0)
        if np.abs(sums - last).max() < _AGREEMENT + b.errors.max() * peak / (1 - peak**2):
            break
        count, last = math.ceil(1.4 * count), sums
    else:
        raise SweepError("the radiation's effect on the solitons did not converge")
    terms = list(zip(map(gmpy2.mpfr, weights), map(gmpy2.mpfr, kappa**2), strict=True))
    squares = (eta * eta for eta in heights)
    return [
        eta * gmpy2.fsum([weight / (node + square) for weight, node in terms])
        for eta, square in zip(heights, squares, strict=True)
    ]
