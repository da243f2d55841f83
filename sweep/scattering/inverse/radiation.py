"""The radiation's part of u, from the reflections that the dressing leaves. It is all in double.

Let T(λ) be the product of the dressing's factors λ + i eta_n R_n, scaled to be unitary on the real
axis, and ρ = r exp(2i(λx + λ²t)/eps), where r = b exp(-C₊ log(1 - b²)). With

    W = T [[|r|², conj ρ], [ρ, 0]] Tᴴ,

the row μ solves μ = (1, 0) + C₋[μW], and u gains (1/π) ∫ (μW)₂ dλ. Here C± = (iH ± 1)/2, with H
the Hilbert transform. Since 1 + W is positive definite and T unitary, nothing is magnified.
"""

import math

import numpy as np

from sweep.multifloat.array import Array
from sweep.multifloat.compiler import kernel, prepared
from sweep.multifloat.limbs import LANES
from sweep.multifloat.number import Values, conj, from_parts, real, times_i
from sweep.numeric import Complexes, Doubles
from sweep.scattering.direct.bell.reflection import Reflection
from sweep.scattering.inverse.gmres import solve_all
from sweep.scattering.inverse.real_axis import Axis

_BATCH_VALUES = 2**13  # points × nodes, to stay in the second-level cache


@kernel
def _first_rows(out: Values, reflections: Values, cosines: Doubles, sines: Doubles) -> None:
    """The first row (α, β) of T, whose second is (-conj β, conj α), over (vector, node, 2)."""
    nodes, N = cosines.shape
    for vector in range(len(out) // (2 * nodes)):
        for j in range(nodes):
            here = 2 * (vector * nodes + j)
            out[here], out[here + 1] = 1.0, 0.0
            alpha, beta = out[here], out[here + 1]
            for n in range(N):
                entry = 2 * (vector * N + n)
                turn = real(reflections[entry]) * sines[j, n]
                diagonal = from_parts(turn * 0.0 + cosines[j, n], turn)
                corner = times_i(reflections[entry + 1]) * sines[j, n]
                alpha, beta = (
                    diagonal * alpha - corner * conj(beta),
                    diagonal * beta + corner * conj(alpha),
                )
            out[here], out[here + 1] = alpha, beta


@kernel
def _jumps(rows: Doubles, r: Complexes, kappa: Doubles, x: Doubles, eps_t: Doubles) -> Doubles:
    """W₁₁, W₂₂ and the two parts of W₁₂, over (point, 4, node)."""
    W = np.empty((len(x), 4, len(kappa)))
    for p in range(len(x)):
        for j in range(len(kappa)):
            row, lane = 2 * (p // LANES * len(kappa) + j), p % LANES
            alpha = complex(rows[row, 0, 0, lane], rows[row, 1, 0, lane])
            beta = complex(rows[row + 1, 0, 0, lane], rows[row + 1, 1, 0, lane])
            angle = 2 * kappa[j] * (x[p] + kappa[j] * eps_t[p])
            rho = r[j] * complex(math.cos(angle), math.sin(angle))
            size = r[j].real ** 2 + r[j].imag ** 2
            first = ((size * alpha + 2 * rho * beta) * alpha.conjugate()).real
            corner = (rho.conjugate() * alpha - size * beta) * alpha - rho * beta * beta
            W[p, 0, j], W[p, 1, j] = first, size - first
            W[p, 2, j], W[p, 3, j] = corner.real, corner.imag
    return W


@kernel
def _times_jump(m: Doubles, W: Doubles) -> Doubles:
    """Rows times W. A row is the real and imaginary parts of its entries, over (point, 4, node)."""
    f = np.empty_like(m)
    for p in range(len(m)):
        for j in range(m.shape[2]):
            a, b, c, d = m[p, 0, j], m[p, 1, j], m[p, 2, j], m[p, 3, j]
            first, second, re, im = W[p, 0, j], W[p, 1, j], W[p, 2, j], W[p, 3, j]
            f[p, 0, j], f[p, 1, j] = a * first + c * re + d * im, b * first + d * re - c * im
            f[p, 2, j], f[p, 3, j] = c * second + a * re - b * im, d * second + b * re + a * im
    return f


@kernel
def _less_minus_part(m: Doubles, f: Doubles, transform: Doubles) -> None:
    """Replace the Hilbert transform of f by m - C₋f."""
    for p in range(len(m)):
        for re in (0, 2):
            for j in range(m.shape[2]):
                a, b = transform[p, re, j], transform[p, re + 1, j]
                transform[p, re, j] = m[p, re, j] + (f[p, re, j] + b) / 2
                transform[p, re + 1, j] = m[p, re + 1, j] + (f[p, re + 1, j] - a) / 2


class Radiation:
    """On one grid, for solitons with these heights, in the order of the dressing."""

    def __init__(self, axis: Axis, b: Reflection, heights: Doubles, eps: float) -> None:
        self._axis, self._eps, self._heights = axis, eps, heights / eps
        values = b(axis.kappa)
        log = np.log1p(-(values**2))
        # The dressing's second component has the other sign from that of the scattering problem.
        self._r = -values * np.exp(-(log + 1j * axis.hilbert(log * axis.roots) / axis.roots) / 2)
        peak = float(np.abs(self._r).max())
        # u errs by at most this times the residual: the norms of W and of the inverse of 1 + W.
        norm = float(np.linalg.norm(self._r * axis.roots)) * (1 + peak)
        self._sensitivity = eps / math.pi * norm * (1 + peak * (1 + peak))

    def _rows(self, reflections: Complexes) -> Doubles:
        points, N, _ = reflections.shape
        vectors, kappa = -(-points // LANES), self._axis.kappa
        padded = np.zeros((vectors * LANES, 2 * N), complex)
        padded[:points] = reflections.reshape(points, -1)
        lanes = Array.zeros(vectors * 2 * N * LANES, 1)
        by_vector = padded.view(float).reshape(vectors, LANES, 2 * N, 2).transpose(0, 2, 3, 1)
        lanes.data[:, :, 0] = by_vector.reshape(-1, 2, LANES)
        pieces = []
        for some in np.array_split(kappa, 1 + len(kappa) * N // 2**20):
            lengths = np.sqrt(np.add.outer(some**2, self._heights**2))
            out = Array.zeros(vectors * len(some) * 2 * LANES, 1)
            prepared(_first_rows, out, lanes, some[:, None] / lengths, self._heights / lengths)()
            pieces.append(out.data.reshape(vectors, -1))
        return np.concatenate(pieces, axis=1).reshape(-1, 2, 1, LANES)

    def at(
        self, reflections: Complexes, x: Doubles, t: Doubles, aim: float, probes: Complexes
    ) -> tuple[Complexes, Complexes, float]:
        """Its part of u at each point, and a bound on the error that the iteration leaves.

        Between them comes the first row of the matrix E by which the radiation multiplies T,
        (1, 0) + (1/2πi) ∫ μW ds / (s - λ), over (point, 2, probe), for probes λ off the grid.
        """
        roots = self._axis.roots[:, None]
        cauchy = roots / (self._axis.kappa[:, None] - probes / self._eps) / (2j * math.pi)
        first_rows = np.empty((len(x), 2, len(probes)), complex)
        nodes = len(self._axis.kappa)
        batch = max(1, _BATCH_VALUES // nodes)
        together = LANES * max(1, 2**18 // nodes // LANES)
        u, error = np.empty(len(x), complex), 0.0
        for start in range(0, len(x), together):
            some = slice(start, start + together)
            rows = self._rows(reflections[some])
            W = _jumps(rows, self._r, self._axis.kappa, x[some].copy(), self._eps * t[some])
            for first in range(0, len(W), batch):
                f, residual = self._solved(W[first : first + batch], aim)
                these = slice(start + first, start + first + len(f))
                re, im = (f[:, 2:] @ self._axis.roots).T
                u[these] = self._eps / math.pi * (re + 1j * im)
                if len(probes):
                    first_rows[these] = (f[:, ::2] + 1j * f[:, 1::2]) @ cauchy + [[1], [0]]
                error = max(residual * self._sensitivity, error)
        return u, first_rows, error

    def _solved(self, W: Doubles, aim: float) -> tuple[Doubles, float]:
        """The row μW · roots, and the residual. The unknown is m = (μ - (1, 0)) · roots."""
        axis = self._axis

        def operator(m: Doubles, jump: Doubles) -> Doubles:
            f = _times_jump(m, jump)
            result = axis.hilbert(f)
            _less_minus_part(m, f, result)
            return result

        unit = np.zeros(W.shape)
        unit[:, 0] = axis.roots
        # The same operator for the inverse of 1 + W is nearly its inverse, however large r is.
        inverse = np.stack([W[:, 1], W[:, 0], -W[:, 2], -W[:, 3]], axis=1)
        solution, residual = solve_all(
            lambda y: operator(operator(y, inverse), W),
            unit - operator(unit, W),
            aim / max(self._sensitivity, 1e-300),
        )
        m = operator(solution, inverse)
        return _times_jump(m + unit, W), residual
