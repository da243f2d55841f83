"""The N-soliton by Darboux dressing, in O(N²) operations a point.

Start from u = 0 and v_k = (1, exp(2i(λ_k x + λ_k² t)/eps) / gamma_k). For each n, with
w = v_n/|v_n|,

    u   += -4 Im(λ_n) w₁ conj(w₂)
    v_k -= (λ_n - conj λ_n) / (λ_k - conj λ_n) · (wᴴ v_k) w        for k > n.

Only the direction of each v_k matters. These kernels run compiled, eight points at a time, or past
`MAX_LIMBS` as plain Python on gmpy2 numbers. Point i has its v_k at index i N + k.
"""

from sweep.multifloat.compiler import inlined, kernel
from sweep.multifloat.elementary import exp, normalised, rsqrt
from sweep.multifloat.number import (
    Value,
    Values,
    abs2,
    carry,
    conj,
    narrowed,
    real,
    rounded,
    where,
)


@kernel
def starting_vectors(
    v1: Values, v2: Values, x: Values, offset: Values, rate: Values, phase: Values, doublings: int
) -> None:
    """v_k along (1, phase_k exp(2^doublings (offset_k + rate_k x))), its larger part of size 1."""
    N = len(offset)
    for i in range(len(x)):
        for k in range(N):
            exponent = carry(offset[k] + rate[k] * x[i])
            grows = real(exponent) > 0.0
            decay = exp(where(grows, -exponent, exponent), doublings)
            v1[i * N + k] = where(grows, decay, 1.0)
            v2[i * N + k] = where(grows, phase[k], phase[k] * decay)


@inlined
def _exchanged(mask: Value, a: Value, b: Value) -> tuple[Value, Value]:
    return where(mask, b, a), where(mask, a, b)


@kernel
def dress(
    u: Values, v1: Values, v2: Values, strength: Values, coupling: Values, first: int, N: int
) -> None:
    """The steps n from `first` on, one for each strength; the couplings come in the order used."""
    for i in range(len(u)):
        pair = 0
        for step in range(len(strength)):
            # With the components exchanged where need be, w is (1, z) √weight and |z| <= 1.
            n = i * N + first + step
            a, b = normalised(v1[n], v2[n])
            exchange = abs2(rounded(b)) > abs2(rounded(a))
            a, b = _exchanged(exchange, a, b)
            size = carry(abs2(a))
            scale, inverse_norm = rsqrt(size), rsqrt(size + abs2(b))
            z = carry(b * conj(a) * scale * scale)
            weight = carry(size * inverse_norm * inverse_norm)
            u[i] = carry(u[i] + strength[step] * weight * where(exchange, z, conj(z)))
            for k in range(n + 1, (i + 1) * N):
                p, q = _exchanged(exchange, carry(v1[k]), carry(v2[k]))
                removed = carry(coupling[pair] * weight * (p + conj(z) * q))
                v1[k], v2[k] = _exchanged(exchange, p - removed, q - removed * z)
                pair += 1


@kernel
def drop_limbs(
    to_u: Values,
    to_v1: Values,
    to_v2: Values,
    u: Values,
    v1: Values,
    v2: Values,
    first: int,
    N: int,
) -> None:
    """Copy u, and each v_k from `first` on at full size again, into arrays of fewer limbs."""
    for i in range(len(u)):
        to_u[i] = narrowed(u[i], to_u[i])
        for k in range(i * N + first, (i + 1) * N):
            a, b = normalised(v1[k], v2[k])
            to_v1[k], to_v2[k] = narrowed(a, to_u[i]), narrowed(b, to_u[i])
