"""The dressing's couplings (λ_n - conj λ_n) / (λ_k - conj λ_n) .

Off the imaginary axis every pair has one. In gmpy2 they would cost as much as a hundred points.
"""

import math
from collections.abc import Sequence

import gmpy2
import numpy as np
from gmpy2 import mpc

from sweep.multifloat.array import limbs_of_sums
from sweep.multifloat.compiler import kernel, prepared
from sweep.multifloat.elementary import reciprocal
from sweep.multifloat.limbs import LANES
from sweep.multifloat.long import LongArray
from sweep.multifloat.number import Values, abs2, carry, conj
from sweep.numeric import Doubles

_WIDTH = 8
_PAIRS_AT_ONCE = 2**13  # so that NumPy works within the cache


@kernel
def _couple(out: Values, poles: Values, pivots: Values, n: int, vector: int) -> None:
    """`pivots` holds conj λ_n and λ_n - conj λ_n, for each n."""
    gap = carry(poles[vector] - pivots[2 * n])
    out[0] = pivots[2 * n + 1] * conj(gap) * reciprocal(abs2(gap))


class Couplings:
    def __init__(self, poles: Sequence[mpc], bits: int) -> None:
        rough = np.array(poles, complex)
        # Lanes share an exponent, so the square of a small gap and its reciprocal both lose bits.
        self._bits = bits + 16 + 4 * math.ceil(math.log2(np.abs(rough).max() / rough.imag.min()))
        self._count, self._out = len(poles), LongArray(1, self._bits, width=_WIDTH)
        with gmpy2.context(precision=self._bits):
            pivots = [value for pole in poles for value in (pole.conjugate(), 2j * pole.imag)]
        wide, narrow = (
            LongArray.of(values, self._bits, width=width, parts=2)
            for values, width in ((poles, _WIDTH), (pivots, 0))
        )
        self._couple = prepared(_couple, self._out, wide, narrow, integers=2)

    def table(self, first: int, stop: int) -> LongArray:
        """For each n in range(first, stop), those with every k > n."""
        lanes, filled = _WIDTH * LANES, 0
        length = sum(self._count - 1 - n for n in range(first, stop))
        table = LongArray(max(length, 1), self._bits, width=0)
        for n in range(first, stop):
            for vector in range((n + 1) // lanes, -(-self._count // lanes)):
                start = vector * lanes
                chosen = range(max(n + 1 - start, 0), min(self._count - start, lanes))
                self._couple(n, vector)
                self._out.spread(table, 2 * filled, chosen)
                filled += len(chosen)
        return table

    def in_limbs(self, steps: int, limbs: int) -> Doubles:
        """Those of the first steps in fixed point, over (pair, part, limb)."""
        run = 1 + _PAIRS_AT_ONCE // self._count
        tables = (self.table(n, min(n + run, steps)) for n in range(0, steps, run))
        return np.concatenate([limbs_of_sums(table.terms(), limbs) for table in tables])
