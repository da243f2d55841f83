"""Where on the real axis of λ the data lie: a wave exp(ikx) in them lies at λ = -k eps / 2."""

import functools
import math
from dataclasses import dataclass

import numpy as np
import scipy.fft

from sweep.errors import InputError
from sweep.initial.wave import Wave
from sweep.numeric import Doubles

MOST_POINTS = 2**20
_FAINTEST = 1e-11  # of the height: a Fourier transform in double is not trusted below it
_KINK_WAVES = 20  # over the width: the wavenumbers that count beside a kink, which holds them all
_WORTH_REMOVING = 0.05  # of half the band: a smaller mean velocity is left in the data


@dataclass(frozen=True, eq=False)
class LambdaBand:
    lam: Doubles  # rising
    moduli: Doubles  # of the Fourier coefficients, over the height
    floor: float  # the least share of the height that they resolve

    def ends(self, share: float) -> tuple[float, float]:
        """The range of λ outside which the data hold less than this share of their height."""
        level = min(max(share, self.floor), self.moduli.sum() / 4)
        below, above = (int((m.cumsum() < level).sum()) for m in (self.moduli, self.moduli[::-1]))
        return float(self.lam[max(below - 1, 0)]), float(self.lam[-max(above, 1)])

    @functools.cached_property
    def middle(self) -> float:
        """The λ about which the problem is solved. The data move at about -2 times that."""
        low, high = self.ends(1e-6)
        spacing = float(self.lam[1] - self.lam[0])
        is_central = abs(low + high) < _WORTH_REMOVING * (high - low) + 3 * spacing
        return 0.0 if is_central else (low + high) / 2

    def radius(self, share: float) -> float:
        low, high = self.ends(share)
        return max(high - self.middle, self.middle - low)


def highest_wavenumber(wave: Wave) -> float:
    """Of any that the data hold, or beside a kink of any that count."""
    survey, eps = wave.survey(), wave.rounded_eps
    if survey.all_kinks:
        return survey.speed(1e-6) / eps + _KINK_WAVES / survey.width
    highest = survey.bandwidth(1e-16, eps)
    if wave.samples:
        return min(highest, math.pi / float(wave.samples.spacing) + survey.speed(1e-16) / eps)
    return highest


def noise_of(wave: Wave, x: Doubles) -> Doubles:
    """How far data that are known only in double precision may be out at these points."""
    noise = wave.survey().rounding(x, wave.rounded_eps)
    if wave.samples:
        noise = noise + np.interp(x, wave.samples.x, wave.samples.noise, left=0, right=0)
    return float(wave.amplitude) * noise


def points_for(length: float, wavenumber: float) -> int:
    """Of a uniform grid that resolves it."""
    points = max(64, math.ceil(1.1 * length * wavenumber / math.pi))
    if points > MOST_POINTS:
        raise InputError(
            f"the data are {length:.3g} long and hold wavenumbers up to {wavenumber:.3g}, which "
            f"would take {points:,} points, past the limit of {MOST_POINTS:,}"
        )
    return scipy.fft.next_fast_len(points)


@functools.lru_cache(maxsize=64)
def band_of(wave: Wave) -> LambdaBand:
    survey, eps = wave.survey(), wave.rounded_eps
    left, right = survey.ends(_FAINTEST / 1000)
    margin, highest = (right - left) / 8, highest_wavenumber(wave)
    points = points_for(right - left + 2 * margin, highest)
    x = np.linspace(left - margin, right + margin, points, endpoint=False)
    height = wave.height
    moduli = np.abs(scipy.fft.fft(np.nan_to_num(wave.on_array(x)), norm="forward")) / height
    lam = -math.pi * eps * scipy.fft.fftfreq(points, x[1] - x[0])
    floor = _FAINTEST
    if survey.is_rounded:
        floor = max(floor, 2 * float(np.linalg.norm(noise_of(wave, x))) / height)
    order = lam.argsort()
    return LambdaBand(lam[order], moduli[order], floor)
