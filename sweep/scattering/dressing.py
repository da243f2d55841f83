"""The N-soliton by Darboux dressing, in O(N²) operations a point.

Start from u = 0 and v_k = (1, exp(2i(λ_k x + λ_k² t)/eps) / gamma_k). For each n, with w = v_n/|v_n|,

    u   += -4 Im(λ_n) w₁ conj(w₂)
    v_k -= (λ_n - conj λ_n) / (λ_k - conj λ_n) · (wᴴ v_k) w        for k > n.

Only the direction of each v_k matters. The one kernel runs compiled, eight points at a time, or
past `MAX_LIMBS` as plain Python on gmpy2 numbers.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import gmpy2
import numpy as np

from sweep.multifloat.array import Array, Doubles, constants, limbs_of_numbers
from sweep.multifloat.compiler import inlined, kernel
from sweep.multifloat.elementary import exp, normalised, rsqrt
from sweep.multifloat.limbs import LANES, power_of_two_above
from sweep.multifloat.number import Value, Values, abs2, carry, conj, real, rounded, where
from sweep.multifloat.tables import working_context
from sweep.scattering.solitons import Solitons


@inlined
def _exchanged(mask: Value, a: Value, b: Value) -> tuple[Value, Value]:
    return where(mask, b, a), where(mask, a, b)


@kernel
def _dress(
    u: Values,
    x: Values,
    offset: Values,
    rate: Values,
    phase: Values,
    strength: Values,
    coupling: Values,
    doublings: int,
    v1: Values,
    v2: Values,
) -> None:
    N = len(offset)
    for i in range(len(x)):
        for k in range(N):
            # The larger component of v_k is given modulus 1, so nothing overflows.
            exponent = carry(offset[k] + rate[k] * x[i])
            grows = real(exponent) > 0.0
            decay = exp(where(grows, -exponent, exponent), doublings)
            v1[k], v2[k] = where(grows, decay, 1.0), where(grows, phase[k], phase[k] * decay)
        for n in range(N):
            # With the components exchanged where need be, w is (1, z) √weight and |z| <= 1.
            a, b = normalised(v1[n], v2[n])
            exchange = abs2(rounded(b)) > abs2(rounded(a))
            a, b = _exchanged(exchange, a, b)
            size = carry(abs2(a))
            scale, inverse_norm = rsqrt(size), rsqrt(size + abs2(b))
            z = carry(b * conj(a) * scale * scale)
            weight = carry(size * inverse_norm * inverse_norm)
            u[i] = carry(u[i] + strength[n] * weight * where(exchange, z, conj(z)))
            for k in range(n + 1, N):
                p, q = _exchanged(exchange, carry(v1[k]), carry(v2[k]))
                removed = carry(coupling[n * N + k] * weight * (p + conj(z) * q))
                v1[k], v2[k] = _exchanged(exchange, p - removed, q - removed * z)


def _coupling(pivot: Any, other: Any, on_axis: bool) -> Any:
    if on_axis:
        return 2 * pivot.imag / (other.imag + pivot.imag)
    return (pivot - pivot.conjugate()) / (other - pivot.conjugate())


def _on_axis(eigenvalues: Sequence[Any]) -> bool:
    return not any(value.real for value in eigenvalues)


@functools.lru_cache(maxsize=4)
def _coupling_table(solitons: Solitons, limbs: int, direction: int) -> Array:
    poles = solitons.eigenvalues[::direction]
    N, on_axis = len(poles), _on_axis(poles)
    table = np.zeros((N, N, 1 if on_axis else 2, limbs))
    with working_context(limbs):
        for n, pivot in enumerate(poles[:-1]):
            row = (_coupling(pivot, other, on_axis) for other in poles[n + 1 :])
            table[n, n + 1 :] = limbs_of_numbers(row, limbs, parts=table.shape[2])
    return Array.from_limbs(table.reshape(N * N, -1, limbs), wide=False, table=True)


class _CouplingsOnDemand:
    """At thousands of bits the table would take gigabytes."""

    def __init__(self, poles: Sequence[Any]) -> None:
        self._poles, self._on_axis = poles, _on_axis(poles)

    def __getitem__(self, index: int) -> Any:
        n, k = divmod(index, len(self._poles))
        return _coupling(self._poles[n], self._poles[k], self._on_axis)


@dataclass(frozen=True)
class Dressing:
    """The evaluation of u at one time, for |x| up to `span`, a power of two.

    Arguments are x / span and results are u / unit, which keeps both within fixed point.
    """

    solitons: Solitons
    t: float
    span: float
    direction: int = 1  # -1 takes the eigenvalues last first, with quite different rounding

    @functools.cached_property
    def unit(self) -> float:
        return power_of_two_above(2 * self.solitons.doubles().imag.sum())

    def exponents(self) -> tuple[list[Any], list[Any]]:
        """P_k and Q_k in v_k = (1, exp(P_k + Q_k x)), at the precision of the gmpy2 context."""
        poles, logs = self.solitons.eigenvalues, self.solitons.log_constants
        rates = [pole * 2j / self.solitons.eps for pole in poles]
        offsets = [q * pole * self.t - log for q, pole, log in zip(rates, poles, logs, strict=True)]
        return offsets[:: self.direction], rates[:: self.direction]

    @functools.cached_property
    def doublings(self) -> int:
        """Enough to bring every exponent within 1/32, where the Taylor series is short."""
        largest = max(abs(p) + abs(q) * self.span for p, q in zip(*self.exponents(), strict=True))
        return max(0, math.ceil(float(gmpy2.log2(largest))) + 5)

    def _tables(self) -> tuple[list[Any], ...]:
        offsets, rates = self.exponents()
        poles, reduction = self.solitons.eigenvalues[:: self.direction], 2**self.doublings
        return (
            [p.real / reduction for p in offsets],
            [(q.real if _on_axis(poles) else q) * self.span / reduction for q in rates],
            [gmpy2.exp(gmpy2.mpc(0, p.imag)) for p in offsets],
            [-4 * pole.imag / self.unit for pole in poles],
        )

    def in_limbs(self, x: Doubles) -> Doubles:
        """Limbs from limbs, both in the shape of `Array.to_limbs`."""
        limbs, N = x.shape[-1], len(self.solitons.eigenvalues)
        with working_context(limbs):
            tables = [
                constants(table, limbs, parts=2 if isinstance(table[0], gmpy2.mpc) else 1)
                for table in self._tables()
            ]
        u, v1, v2 = (Array.zeros(size, limbs) for size in (len(x), N * LANES, N * LANES))
        coupling = _coupling_table(self.solitons, limbs, self.direction)
        _dress(u, Array.from_limbs(x, table=True), *tables, coupling, self.doublings, v1, v2)
        return u.to_limbs()

    def in_gmpy2(self, x: Sequence[Any]) -> list[Any]:
        """Numbers from numbers, at the precision of the gmpy2 context."""
        poles = self.solitons.eigenvalues[:: self.direction]
        u, v1, v2 = ([gmpy2.mpc(0)] * size for size in (len(x), len(poles), len(poles)))
        _dress.py_func(u, x, *self._tables(), _CouplingsOnDemand(poles), self.doublings, v1, v2)
        return u
