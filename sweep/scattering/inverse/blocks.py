"""Several steps of the dressing at once, for eigenvalues λ = i eta, in half the operations.

Step n multiplies v_k by (eta_k + eta_n R_n) / (eta_k + eta_n), where R_n = 1 - 2 w wᴴ is a
reflection. So m steps multiply it by a polynomial in eta_k, whose coefficients serve every k:

    Σ_d T_kd M_d,       T_kd = eta_k^(m-d) e_d / Π_n (eta_k + eta_n).

Here e_d is the d-th elementary symmetric function of the eta_n, and M_d is a weighted mean of the
products of d of the reflections. The T_kd are positive and sum to one, so no error is magnified.
In floating point any multiple of them will do, and e_d / eta_k^d needs no table over k and blocks.
M_d is known from its first column (a, b): the second is (-1)^d (-conj b, conj a).
"""

from collections.abc import Sequence

import gmpy2
from gmpy2 import mpfr

from sweep.multifloat.compiler import kernel
from sweep.multifloat.number import Values, carry, conj, dot, real

MAX_STEPS = 8  # in fixed point, where a loose value can hold a sum of one more real product


def symmetric_functions(steps: Sequence[mpfr]) -> tuple[list[mpfr], list[mpfr]]:
    """From the eta_n: the e_d, and each new reflection's share in each M_d."""
    e, shares = [gmpy2.mpfr(1)], []
    for eta in steps:
        e.append(0)
        for d in range(len(e) - 1, 0, -1):
            e[d] += eta * e[d - 1]
            shares.append(eta * e[d - 1] / e[d])
    return e, shares


def by_parity(terms: Sequence[mpfr], half: int) -> list[mpfr]:
    """Those of even degree and then those of odd, each padded to the length `half`."""
    padded = [*terms, *[gmpy2.mpfr(0)] * (2 * half - len(terms))]
    return padded[::2] + padded[1::2]


@kernel
def apply_block(
    v1: Values,
    v2: Values,
    columns: Values,
    matrix: Values,
    share: Values,
    weight: Values,
    scale: Values,
    scaled: int,
    first: int,
    end: int,
    N: int,
    start: int,
    stop: int,
) -> None:
    """Take the later v_k through two or more steps, whose reflections `dress` has left.

    T_kd is weight[k, d], times scale[d] if `scaled`. The rows of `weight` end with that of the last
    k. They, and the two rows of `columns` (the a and the b of each M_d), are ordered `by_parity`.
    The loops over j keep few enough numbers in use at once to fit the registers.
    """
    m, size, half = end - first, len(columns) // 2, len(columns) // 4
    columns[0], columns[size] = 1.0, 0.0
    zero = columns[size]
    for here in range(0, (stop - start) * N, N):
        entry = 0
        for n in range(m):
            c, s = real(v1[here + first + n]), v2[here + first + n]
            newest = (n + 1) % 2 * half + (n + 1) // 2
            columns[newest], columns[size + newest] = zero, zero
            for d in range(n + 1, 0, -1):
                this, lower = d % 2 * half + d // 2, (d - 1) % 2 * half + (d - 1) // 2
                for j in (0, size):
                    reflected = c * columns[j + lower] + s * columns[size - j + lower]
                    mean = columns[j + this]
                    columns[j + this] = mean + share[entry] * (reflected - mean)
                    c, s = -c, conj(s)  # the other row
                entry += 1
        for d in range(1, m + 1 if scaled else 1):
            for j in (0, size):
                this = j + d % 2 * half + d // 2
                columns[this] = scale[d] * columns[this]
        row = len(weight) - (N - end) * size
        for k in range(here + end, here + N):
            for j in range(2):
                even = dot(weight, row + 1, columns, j * size + 1, m // 2)
                odd = dot(weight, row + half, columns, j * size + half, (m + 1) // 2)
                even_and_first = even + (real(zero) if j else weight[row])
                matrix[j], matrix[3 - j] = even_and_first + odd, conj(even_and_first - odd)
            new_v1 = carry(matrix[0] * v1[k] - matrix[2] * v2[k])
            v2[k] = matrix[1] * v1[k] + matrix[3] * v2[k]
            v1[k] = new_v1
            row += size
