import gmpy2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep.multifloat.array import Array, round_to_doubles
from sweep.multifloat.compiler import kernel, prepared
from sweep.multifloat.elementary import exp, normalised, reciprocal
from sweep.multifloat.long import LongArray
from sweep.multifloat.number import abs2, conj, dot, real, square, where


@kernel
def algebra(out, doubles, a, b, table):
    x, y = a[0], b[0]
    out[0], out[1], out[2], out[3] = x + y, x - conj(y), x * y, abs2(x)
    out[4], out[5], out[6] = (x + y) * (x - y), square(x) - 3.0, table[1] * x + table[0]
    out[7], out[8] = dot(table, 0, out, 2, 2), reciprocal(abs2(y))
    out[9], out[10] = where(real(x) > real(y), x, 1.0), exp(b[1])
    out[11], out[12] = normalised(x, x + x)
    out[13] = x - x
    doubles[0] = x


def drawn(rng, count, scale):
    def part():
        digits = gmpy2.mpz(int.from_bytes(rng.bytes(3200)))
        return (1 + gmpy2.frac(gmpy2.mul_2exp(gmpy2.mpfr(digits), -25600))) * rng.choice([-1, 1])

    return [gmpy2.mpc(part(), part()) * scale for _ in range(count)]


def check(x, y, small, table, bits, width):
    out, doubles = LongArray(14, bits, width=width), Array.zeros(8 * width, 1)
    a, b = (LongArray.of(values, bits, width=width, parts=2) for values in (x, y + small))
    prepared(algebra, out, doubles, a, b, LongArray.of(table, bits))()
    x, y, (s, t) = np.array(x, object), np.array(y, object), table
    size, other = max(abs(x)), max(abs(y))
    both, norms = max(size, other), np.array([gmpy2.norm(z) for z in x])
    expected = [
        (x + y, both),
        (x - np.conj(y), both),
        (x * y, size * other),
        (norms, size**2),
        (x * x - y * y, both**2),
        (x * x - 3, max(size**2, 3)),
        (t * x + s, max(abs(t) * size, abs(s))),
        (s * x * y + t * norms, max(abs(s) * size * other, abs(t) * size**2)),
        ([1 / gmpy2.norm(z) for z in y], 10 / other**2),
        ([p if p.real > q.real else 1 for p, q in zip(x, y, strict=True)], max(size, 1)),
        ([gmpy2.exp(z) for z in small], 4),
    ]
    for index, (values, scale) in enumerate(expected):
        error = max(abs(np.array(out.numbers(index)) - values))
        assert error <= 16 * gmpy2.mul_2exp(gmpy2.mpfr(scale), -bits), index
    for first, second, z in zip(out.numbers(11), out.numbers(12), x, strict=True):
        assert 0.99 < max(abs(second.real), abs(second.imag)) < 2.01
        assert abs(first / abs(first) - z / abs(z)) < gmpy2.exp2(6 - bits)
    assert out.numbers(13) == [0] * len(x)
    found = round_to_doubles(doubles.to_limbs())
    np.testing.assert_allclose(found, [complex(z) for z in x], rtol=1e-15, atol=1e-300)


@given(
    seed=st.integers(0, 2**32),
    bits=st.integers(60, 1500),
    width=st.integers(1, 3),
    powers=st.tuples(*[st.integers(-300, 300) | st.integers(-5000, 900)] * 3),
)
def test_results_are_right_to_the_bits_asked_at_any_magnitude(seed, bits, width, powers):
    rng = np.random.default_rng(seed)
    with gmpy2.context(precision=26000):
        x, y, table = (drawn(rng, 8 * width, gmpy2.exp2(power)) for power in powers)
        small = drawn(rng, 8 * width, 0.17 * 2.0 ** -rng.integers(30))
    with gmpy2.context(precision=bits + 200):
        check(x, y, small, [z.real for z in table[:2]], bits, width)


@pytest.mark.parametrize("denominator", [3, 5, 17])
def test_limbs_that_repeat_do_not_overflow_a_long_sum(denominator):
    with gmpy2.context(precision=21000):
        x = [gmpy2.mpc(n, n) / denominator for n in (7, 8, 11, 13, 7, 8, 11, 13)]
        check(x, x[::-1], [z / 16 for z in x], [x[0].real, x[1].real], 20000, 1)
