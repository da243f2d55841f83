"""Each kernel's share of the core's peak floating-point rate.

The peak is measured, on independent fused multiply-adds with and without additions beside them.
A kernel's operations are counted from its formula, an FMA as two.
"""

import functools
import math
from fractions import Fraction

import numba
import numpy as np
from harness import best_times, heading

from sweep.multifloat.array import Array
from sweep.multifloat.fft import transform
from sweep.multifloat.lanes import primitive
from sweep.multifloat.limbs import LANES
from sweep.multifloat.llvm import Number
from sweep.scattering.dressing import dress
from sweep.solvers.lattice import Lattice
from sweep.solvers.mesh import Mesh
from sweep.solvers.split_step import _rotate

CHAINS, SIZE = 12, 16384


@primitive
def fused(a):
    return Number([[limb.call("fma", 0.5, 0.5) for limb in a.parts[0]]])


@primitive
def added(a):
    return Number([[limb + 0.5 for limb in a.parts[0]]])


@numba.njit
def saturate(u, rounds, with_additions):
    a, b = fused(u[0]), added(u[1])
    if with_additions:
        for _ in range(rounds):
            a, b = fused(a), added(b)
    else:
        for _ in range(rounds):
            a = fused(a)
    u[0], u[1] = a, b


def peak_flops():
    u, rounds = Array.zeros(2 * LANES, CHAINS, parts=1), 10**6
    alone, mixed = best_times(lambda: saturate(u, rounds, False), lambda: saturate(u, rounds, True))
    return rounds * CHAINS * LANES * max(2 / alone, 3 / mixed)


def costs(k):
    """Operations in a real sum, carry and product, and in a complex product."""
    product = 3 * k * (k - 1) + 2 * k + (k - 1) if k > 1 else 1
    return k, 4 * (k - 1), product, 4 * product - 2 * (k - 1) + 2 * (k == 1)


def fft(k):
    add, carry, _, times = costs(k)
    u, plan = Array.zeros(SIZE, k), transform(SIZE, k)
    # Seven radix-4 passes' worth; a quarter of a pass's twiddles and all in the last are skipped.
    each = math.log2(SIZE) / 2 * (4 * add + 2 * carry) + 5.6 * 0.75 * times + 0.25 * times
    return lambda: (plan.forward(u), plan.inverse(u)), 2 * SIZE * each


def rotation(k):
    """At zero angle, where the series has its fewest terms, two each for cosine and sine."""
    add, carry, product, times = costs(k)
    u, rate = Array.zeros(SIZE, k), Array.zeros(1, k, parts=1, wide=False, table=True)
    each = 7 * product + times + 14 * carry + 5 * add
    return functools.partial(_rotate, u, u, rate, 1.0, 1.0), SIZE * each


def dressing(k, N=200):
    """Its inner loop, which is nearly all of it at this N."""
    add, carry, product, times = costs(k)
    u, v1, v2, removed = (Array.zeros(n * LANES, k, table=True) for n in (1, N, N, N))
    v1.data[:, 0, 0] = 1
    tables = [Array.zeros(n, k, parts=1, wide=False, table=True) for n in (N, N * N)]
    each = 2 * times + 3 * product + 9 * carry + 6 * add
    return functools.partial(dress, u, v1, v2, removed, *tables, 0, N, 0, 1), LANES * N * (
        N - 1
    ) / 2 * each


def lattice(_, steps=50):
    """On zero data, where a step is two iterations."""
    stepper = Lattice(Mesh(Fraction(0), Fraction(12), SIZE), 0.03, unit=1.0, tolerance=1e-12)
    values = np.zeros((SIZE, 2, 1))
    return lambda: stepper.advance(values, Fraction(1, 10000), steps), steps * 2 * SIZE * 51


def main():
    peak = peak_flops()
    heading(f"Share of the peak of {peak / 1e9:.0f} Gflop/s")
    for kernel, limbs in (
        (fft, (1, 2, 4)),
        (rotation, (1, 2, 4)),
        (dressing, (2, 4, 8)),
        (lattice, (1,)),
    ):
        for k in limbs:
            call, flops = kernel(k)
            print(f"{kernel.__name__}, {k} limbs: {flops / best_times(call)[0] / peak:.0%}")


if __name__ == "__main__":
    main()
