import mpmath
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sweep.multifloat.array import Array, limbs_of_sums
from sweep.multifloat.elementary import cis, exp, normalised, reciprocal
from sweep.multifloat.fft import fft_of
from sweep.multifloat.limbs import LANES, limb_bits, precision, resolution, spacing
from sweep.multifloat.number import abs2, conj, enlarge, narrowed, real, shrink, square

LIMBS = [1, 2, 3, 6]
seeds = st.integers(0, 2**32)


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workprec(1200):
        yield


def random_limbs(seed, size, limbs, scale=0.7, extreme=False):
    """Complex numbers with every bit in use; extreme ones have each limb at its bound."""
    rng = np.random.default_rng(seed)
    draws = rng.uniform(-1, 1, (size, 2, limbs))
    draws = np.sign(draws) * (1 - 1e-9 * np.abs(draws)) if extreme else draws
    sizes = [scale, *(spacing(limbs, index) / 2 for index in range(limbs - 1))]
    return limbs_of_sums(draws * sizes, limbs)


def exact(values):
    return np.array([mpmath.mpc(*map(mpmath.fsum, value)) for value in values.tolist()])


def worst(values, expected):
    return max(abs(a - b) for a, b in zip(exact(values), expected, strict=True))


def results(kernel, count, limbs, *inputs):
    out = Array.zeros(count * LANES, limbs)
    kernel(out, *(Array.from_limbs(x) if isinstance(x, np.ndarray) else x for x in inputs))
    return np.split(out.to_limbs(), count)


@numba.njit
def algebra(out, a, b):
    x, y = a[0], b[0]
    out[0], out[1], out[2], out[3] = x + y, x - conj(y), x * y, abs2(x)
    out[4], out[5], out[6] = x * real(y) - 0.3, shrink(x, 2.0**-20), enlarge(x, 4.0)
    out[7], out[8], out[9] = (x + y) * (x - y), square(x), square(real(x + y))


@pytest.mark.parametrize("limbs", [*LIMBS, 5, 9, 18])
@given(seed=seeds, extreme=st.booleans())
def test_arithmetic_is_within_the_stated_resolution(limbs, seed, extreme):
    a, b = (random_limbs(seed + i, LANES, limbs, extreme=extreme) for i in range(2))
    x, y = exact(a), exact(b)
    expected = [x + y, x - np.conj(y), x * y, abs(x) ** 2, x * [z.real for z in y] - 0.3]
    expected += [x / 2**20, 4 * x, x * x - y * y, x * x, [z.real**2 for z in x + y]]
    for values, truth in zip(results(algebra, 10, limbs, a, b), expected, strict=True):
        assert worst(values, truth) <= resolution(limbs)


@numba.njit
def functions(out, a, doublings):
    x = a[0]
    out[0], out[1] = cis(real(x), doublings), exp(shrink(x, 0.5))
    out[2] = reciprocal(2.0 + real(x) + real(x) * 1.5)


@pytest.mark.parametrize("limbs", LIMBS)
@given(seed=seeds, doublings=st.integers(0, 12), scale=st.sampled_from([0.7, 1e-3, 1e-12]))
def test_elementary_functions_agree_with_mpmath(limbs, seed, doublings, scale):
    a = random_limbs(seed, LANES, limbs, scale)
    x, gain = exact(a), 2**doublings
    turned, grown, inverse = results(functions, 3, limbs, a, doublings)
    assert worst(turned, [mpmath.expj(z.real * gain) for z in x]) <= 3 * gain * resolution(limbs)
    assert worst(grown, [mpmath.exp(z / 2) for z in x]) <= 3 * resolution(limbs)
    assert worst(inverse, [1 / (2 + 2.5 * z.real) for z in x]) <= 4 * resolution(limbs)


@numba.njit
def rescaling(out, a, b):
    x, y = normalised(a[0], b[0])
    out[0], out[1] = narrowed(x, out[0]), narrowed(y, out[0])


@pytest.mark.parametrize(("limbs", "fewer"), [(3, 2), (6, 5)])
@given(seed=seeds, lost=st.floats(0, 1))
def test_a_tiny_pair_is_brought_to_full_size_and_fewer_limbs(limbs, fewer, seed, lost):
    scale = 2.0 ** -round(lost * (precision(limbs) - limb_bits(limbs)))
    a, b = (limbs_of_sums(random_limbs(seed + i, LANES, limbs) * scale, limbs) for i in range(2))
    x, y = map(exact, results(rescaling, 2, fewer, a, b))
    assert all(0.5 <= max(abs(p), abs(q)) <= 1.5 for p, q in zip(x, y, strict=True))
    assert max(abs(x * exact(b) - y * exact(a))) <= 2 * scale * resolution(fewer)


@pytest.mark.parametrize("limbs", [1, 2, 3])
@pytest.mark.parametrize("size", [64, 128, 192, 320, 2880, 4096, 5, 37, 100])
def test_fft_agrees_with_the_sum_that_defines_it(size, limbs):
    values = random_limbs(size, size, limbs, 0.7 / size)
    x, u, plan = exact(values), Array.from_limbs(values), fft_of(size, limbs)
    roots = np.array([mpmath.expjpi(mpmath.mpf(-2 * j) / size) for j in range(size)])
    picks = np.random.default_rng(0).permutation(size)[:6]
    plan.forward(u)
    expected = [np.dot(x, roots[plan.modes[pick] * np.arange(size) % size]) for pick in picks]
    assert sorted(plan.modes) == list(range(size))
    assert worst(u.to_limbs()[picks], expected) <= 10 * size**0.5 * resolution(limbs)
    plan.inverse(u)
    assert worst(u.to_limbs(), size * x) <= 100 * size * resolution(limbs)
