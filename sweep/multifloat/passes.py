"""The compiled passes of the FFT, in place and with no reordering.

A vector holds eight consecutive samples, so each lane holds every eighth. The lanes are first
transformed side by side; then a twiddle and a transposition turn the 8-point transform across the
lanes into one along the vectors. `fft` makes the schedule and the tables.

A row of the schedule is (radix, first vector, end vector, vectors in a block, first twiddle). A
radix of 8 has no twiddles, and `ACROSS` stands for that pass with the twiddle and transposition.
"""

import numpy as np

from sweep.multifloat.compiler import inlined, kernel
from sweep.multifloat.lanes import transpose
from sweep.multifloat.limbs import LANES
from sweep.multifloat.number import Value, Values, carry, conj, shrink, times_i

ACROSS = 0


# The small transforms. Their inverses are the same with the outputs after the first reversed.
# `c` holds sin(2π/3), the cosine and the sine of 2π/5 and of 4π/5, and √½.


@inlined
def _dft3(x0: Value, x1: Value, x2: Value, c: Values) -> tuple[Value, Value, Value]:
    total = x1 + x2
    even, odd = x0 - shrink(total, 0.5), times_i((x1 - x2) * c[0])
    return x0 + total, even - odd, even + odd


@inlined
def _dft4(x0: Value, x1: Value, x2: Value, x3: Value) -> tuple[Value, Value, Value, Value]:
    a, b, c, d = x0 + x2, x0 - x2, x1 + x3, times_i(x1 - x3)
    return a + c, b - d, a - c, b + d


@inlined
def _dft5(x0: Value, x1: Value, x2: Value, x3: Value, x4: Value, c: Values) -> tuple[Value, ...]:
    s1, s2, d1, d2 = carry(x1 + x4), carry(x2 + x3), carry(x1 - x4), carry(x2 - x3)
    even1, odd1 = x0 + s1 * c[1] + s2 * c[3], times_i(d1 * c[2] + d2 * c[4])
    even2, odd2 = x0 + s1 * c[3] + s2 * c[1], times_i(d1 * c[4] - d2 * c[2])
    return x0 + s1 + s2, even1 - odd1, even2 - odd2, even2 + odd2, even1 + odd1


@inlined
def _dft8(u: Values, n: int, c: Values) -> tuple[Value, ...]:
    """Of the vectors from u[n] on."""
    e0, e1, e2, e3 = _dft4(carry(u[n]), carry(u[n + 2]), carry(u[n + 4]), carry(u[n + 6]))
    o0, o1, o2, o3 = _dft4(carry(u[n + 1]), carry(u[n + 3]), carry(u[n + 5]), carry(u[n + 7]))
    o1, o2, o3 = (o1 - times_i(o1)) * c[5], times_i(o2), (o3 + times_i(o3)) * c[5]
    return e0 + o0, e1 + o1, e2 - o2, e3 - o3, e0 - o0, e1 - o1, e2 + o2, e3 + o3


@kernel
def forward_passes(u: Values, schedule: np.ndarray, w: Values, across: Values, c: Values) -> None:
    """Decimation in frequency: a small transform, then its twiddles, which are 1 for j = 0."""
    for row in range(len(schedule)):
        radix, start, stop = schedule[row, 0], schedule[row, 1], schedule[row, 2]
        block, first = schedule[row, 3], schedule[row, 4]
        if radix in (8, ACROSS):
            for n in range(start, stop, 8):
                if radix == ACROSS:
                    for i in range(n, n + LANES):
                        u[i] = u[i] * across[i]
                    transpose(u, n)
                y = _dft8(u, n, c)
                u[n], u[n + 1], u[n + 2], u[n + 3], u[n + 4], u[n + 5], u[n + 6], u[n + 7] = y
            continue
        s = block // radix
        if radix == 4:
            for i in range(start, stop, block):
                y0, y1, y2, y3 = _dft4(u[i], u[i + s], u[i + 2 * s], u[i + 3 * s])
                u[i], u[i + s] = carry(y0), carry(y1)
                u[i + 2 * s], u[i + 3 * s] = carry(y2), carry(y3)
                for j in range(1, s):
                    n, k = i + j, first + 3 * j
                    y0, y1, y2, y3 = _dft4(u[n], u[n + s], u[n + 2 * s], u[n + 3 * s])
                    u[n], u[n + s] = carry(y0), y1 * w[k]
                    u[n + 2 * s], u[n + 3 * s] = y2 * w[k + 1], y3 * w[k + 2]
        elif radix == 3:
            for i in range(start, stop, block):
                for j in range(s):
                    n, k = i + j, first + 2 * j
                    y0, y1, y2 = _dft3(u[n], u[n + s], u[n + 2 * s], c)
                    u[n], u[n + s], u[n + 2 * s] = carry(y0), y1 * w[k], y2 * w[k + 1]
        else:
            for i in range(start, stop, block):
                for j in range(s):
                    n, k = i + j, first + 4 * j
                    y0, y1, y2, y3, y4 = _dft5(
                        u[n], u[n + s], u[n + 2 * s], u[n + 3 * s], u[n + 4 * s], c
                    )
                    u[n], u[n + s], u[n + 2 * s] = carry(y0), y1 * w[k], y2 * w[k + 1]
                    u[n + 3 * s], u[n + 4 * s] = y3 * w[k + 2], y4 * w[k + 3]


@kernel
def inverse_passes(u: Values, schedule: np.ndarray, w: Values, across: Values, c: Values) -> None:
    """The forward passes undone, last first, without the division by the length."""
    for row in range(len(schedule) - 1, -1, -1):
        radix, start, stop = schedule[row, 0], schedule[row, 1], schedule[row, 2]
        block, first = schedule[row, 3], schedule[row, 4]
        if radix in (8, ACROSS):
            for n in range(start, stop, 8):
                y = _dft8(u, n, c)
                u[n], u[n + 7], u[n + 6], u[n + 5], u[n + 4], u[n + 3], u[n + 2], u[n + 1] = y
                if radix == ACROSS:
                    transpose(u, n)
                    for i in range(n, n + LANES):
                        u[i] = u[i] * conj(across[i])
            continue
        s = block // radix
        if radix == 4:
            for i in range(start, stop, block):
                u[i], u[i + 3 * s], u[i + 2 * s], u[i + s] = _dft4(
                    carry(u[i]), carry(u[i + s]), carry(u[i + 2 * s]), carry(u[i + 3 * s])
                )
                for j in range(1, s):
                    n, k = i + j, first + 3 * j
                    u[n], u[n + 3 * s], u[n + 2 * s], u[n + s] = _dft4(
                        carry(u[n]),
                        u[n + s] * conj(w[k]),
                        u[n + 2 * s] * conj(w[k + 1]),
                        u[n + 3 * s] * conj(w[k + 2]),
                    )
        elif radix == 3:
            for i in range(start, stop, block):
                for j in range(s):
                    n, k = i + j, first + 2 * j
                    u[n], u[n + 2 * s], u[n + s] = _dft3(
                        carry(u[n]), u[n + s] * conj(w[k]), u[n + 2 * s] * conj(w[k + 1]), c
                    )
        else:
            for i in range(start, stop, block):
                for j in range(s):
                    n, k = i + j, first + 4 * j
                    u[n], u[n + 4 * s], u[n + 3 * s], u[n + 2 * s], u[n + s] = _dft5(
                        carry(u[n]),
                        u[n + s] * conj(w[k]),
                        u[n + 2 * s] * conj(w[k + 1]),
                        u[n + 3 * s] * conj(w[k + 2]),
                        u[n + 4 * s] * conj(w[k + 3]),
                        c,
                    )
