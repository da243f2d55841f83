"""Tables of phase factors at working precision, and pointwise work with them."""

import math
from typing import Any

import gmpy2
import numpy as np
from numpy.typing import NDArray

from sweep.multifloat.array import Array, Doubles, constants, limbs_of_doubles, split
from sweep.multifloat.compiler import kernel
from sweep.multifloat.elementary import cis
from sweep.multifloat.limbs import power_of_two_above, precision
from sweep.multifloat.number import Values, carry, enlarge, shrink


def working_context(limbs: int) -> Any:
    """A gmpy2 context with bits to spare for making the constants of k-limb kernels."""
    return gmpy2.context(precision=precision(limbs + 1) + 64)


@kernel
def _phases(out: Values, counts: Values, angle: Values, doublings: int) -> None:
    for i in range(len(out)):
        out[i] = cis(angle[0] * counts[i], doublings)


def phase_factors(counts: NDArray[Any], angle: Any, limbs: int, scale: float = 1.0) -> Doubles:
    """The limbs of scale exp(i angle n) for whole numbers n; the scale is a power of two.

    They are worked out with one limb more, which pays for the doublings.
    """
    span = power_of_two_above(max(1, int(np.abs(counts).max())))
    doublings = max(0, math.ceil(math.log2(max(abs(float(angle)) * span, 1e-300))) + 3)
    with working_context(limbs):
        reduced = constants([angle * span / 2**doublings], limbs + 1, parts=1)
    fractions = Array.from_limbs(limbs_of_doubles(counts / span, limbs + 1), table=True)
    out = Array.zeros(len(counts), limbs + 1)
    _phases(out, fractions, reduced, doublings)
    return split(out.to_limbs() * scale, limbs)


def roots_of_unity(counts: NDArray[Any], order: int, limbs: int, scale: float = 1.0) -> Doubles:
    """The limbs of scale exp(-2πi n / order) for whole numbers n."""
    with working_context(limbs):
        angle = -2 * gmpy2.const_pi() / order
    return phase_factors((counts + order // 2) % order - order // 2, angle, limbs, scale)


@kernel
def multiply(out: Values, u: Values, table: Values) -> None:
    for i in range(len(table)):
        out[i] = u[i] * table[i]


@kernel
def multiply_by_constant(u: Values, factor: Values) -> None:
    for i in range(len(u)):
        u[i] = u[i] * factor[0]


@kernel
def rescale(u: Values, factor: float) -> None:
    """Multiply by a power of two in [2^-40, 2^40]."""
    for i in range(len(u)):
        u[i] = enlarge(u[i], factor) if factor > 1 else carry(shrink(u[i], factor))
