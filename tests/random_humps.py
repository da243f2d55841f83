"""Seeded problems for inverse scattering and split-step to agree on."""

from typing import NamedTuple

import numpy as np

X = np.linspace(-2.5, 2.5, 81)


class Problem(NamedTuple):
    profile: str
    phase: str | None
    eps: float
    t: float


_AREA = np.sqrt(np.pi)  # of exp(-x^2)
HARD = {
    "two like humps": Problem("exp(-3*(x-1.5)^2) + exp(-3*(x+1.5)^2)", None, 0.07, 0.5),
    "two like humps, moved": Problem("exp(-3*(x-1.75)^2) + exp(-3*(x+1)^2)", "0.2*x", 0.1, -0.6),
    "three like humps": Problem("exp(-6*(x-2)^2) + exp(-6*x^2) + exp(-6*(x+2)^2)", None, 0.1, 0.4),
    # The upper two eigenvalues meet on the imaginary axis at this height of the phase.
    "a collision": Problem("exp(-x^2)", "0.9014978516171209*exp(-x^2)", 0.2, 0.7),
    "a zero at the origin": Problem("exp(-x^2)", None, float(_AREA / np.pi / 4.5), -0.5),
    "a zero on the axis": Problem("exp(-(x-0.3)^2)", "0.4*x", float(_AREA / np.pi / 2.5), 0.8),
    "a zero just off it": Problem("exp(-x^2)", None, float(_AREA / np.pi / 3.500001), 0.6),
    "a chirp with a zero on it": Problem("sech(x)", "-1.2*log(cosh(x))", 0.32, 0.5),
}


def problem(seed):
    """One to three humps of either sign, half of them with a phase, at eps from 0.3 to 0.05."""
    random = np.random.default_rng(seed).uniform
    humps = []
    for n in range(1 + seed % 3):
        height = random(0.4, 1) * (-1 if n and random() < 0.4 else 1)
        y = f"({random(0.9, 2):.3f}*(x{random(-1.3, 1.3):+.3f}))"
        shapes = [f"exp(-{y}^2)", f"sech({y})^2", f"exp(-{y}^2)*(1{random(-1, 1):+.3f}*{y})"]
        humps.append(f"{height:+.3f}*{shapes[int(random(0, 3))]}")
    size, y = random(-0.6, 0.6), f"(x{random(-0.5, 0.5):+.3f})"
    phases = [f"exp(-{y}^2)", f"tanh({y})", f"log(cosh({y}))", f"{y}^2/4", f"sin({y})", y]
    phase = f"{size:.3f}*{phases[int(random(0, 6))]}" if seed % 2 else None
    eps, t = 0.3 * 6 ** -random(), random(0.2, 0.8) * (-1 if random() < 0.35 else 1)
    return Problem("".join(humps).lstrip("+"), phase, round(eps, 3), round(t, 2))
