"""A first look at the spectrum, by a rough scheme: all the zeros of a, and how small a gets.

The winding of a round a box counts the zeros in it. The box reaches just below the real axis, so a
zero on or near the axis is like any other. That none lies outside it is checked by the mass.
"""

import math
from dataclasses import dataclass

import numpy as np

from sweep.errors import InputError, SweepError
from sweep.scattering.direct.general.contour import Box, Complexes, Contour, logs_of
from sweep.scattering.direct.general.pulse import Pulse
from sweep.scattering.direct.general.scheme import ROUGH_POINTS, Steps
from sweep.scattering.direct.general.transfer import Probe
from sweep.scattering.direct.general.zeros import NotFound, rough_zeros

MOST_EIGENVALUES = 500
_CLEARANCE = 16  # the data's ends lie below the least |a| on the real axis by exp(-this)
_MASS_ERROR = 2e-4  # relative: of the rough scheme, and of the radiation outside the box
_WIDENING, _MOST_TRIES = 1.5, 4


@dataclass(frozen=True)
class Search:
    zeros: tuple[complex, ...]
    drifts: tuple[complex, ...]  # g'/g at each; see `zeros`
    lost_bits: float  # the most, at any of them
    dip: float  # the largest -log |a| along the real axis

    def arrays(self) -> tuple[Complexes, Complexes]:
        return np.array(self.zeros, complex), np.array(self.drifts, complex)


def check_count(pulse: Pulse) -> None:
    if pulse.solitons > MOST_EIGENVALUES:
        raise InputError(
            f"the data may hold {pulse.solitons:,.0f} solitons, and the search for eigenvalues "
            f"takes at most {MOST_EIGENVALUES}"
        )


def spacing_of(pulse: Pulse) -> float:
    """The usual distance between two zeros."""
    left, right = pulse.unfaded_ends(3)
    return math.pi * pulse.eps / (right - left)


def box_of(pulse: Pulse, attempt: int = 0) -> Box:
    """No zero lies above the height, or far outside the band of any hump that can hold one."""
    left, right = pulse.unfaded_ends(_CLEARANCE)
    faintest = pulse.eps / (pulse.height * (right - left))
    low, high = pulse.band.ends(min(1e-3, faintest / 100))
    wider = _WIDENING**attempt
    margin = wider * pulse.height / 4 + (wider - 1) * (high - low) / 2
    top = 1.05 * pulse.height + spacing_of(pulse) / 2
    return Box(low - margin, high + margin, -pulse.eps / (right - left) / 2 / wider, top)


def radius_of(pulse: Pulse, box: Box) -> float:
    middle = pulse.band.middle
    return math.hypot(max(box.right - middle, middle - box.left), box.top)


def searched(pulse: Pulse, first_attempt: int = 0) -> Search:
    """Each attempt has a wider box and shorter steps."""
    for attempt in range(first_attempt, first_attempt + _MOST_TRIES):
        try:
            return _searched(pulse, box_of(pulse, attempt), _WIDENING ** (attempt / 2))
        except NotFound as error:
            cause = error
    raise SweepError(f"the eigenvalues could not be found: {cause}")


def _searched(pulse: Pulse, box: Box, fineness: float) -> Search:
    bottom = (np.linspace(box.left, box.right, 64) + 1j * box.bottom).astype(np.complex128)
    depth = _CLEARANCE + 8.0
    while True:
        probe = Probe(Steps.across(pulse, depth, fineness * radius_of(pulse, box), ROUGH_POINTS))
        dip = -logs_of(probe, bottom)[0].real.min()
        if dip + _CLEARANCE <= depth:
            break
        depth = 2 * dip + _CLEARANCE  # the ends themselves may have kept a from falling further
    contour = Contour.round(box, probe)
    if contour.count < 0:
        raise NotFound("a winds backwards round them")
    zeros, losses = np.zeros(0, complex), np.zeros(0)
    if contour.count:
        zeros, losses = rough_zeros(probe, contour, spacing_of(pulse))
    check_mass(probe.steps, contour, zeros)
    dip = -contour.logs[contour.on_bottom].real.min()
    drifts = contour.cauchy(zeros).tolist()
    return Search(tuple(zeros.tolist()), tuple(drifts), losses.max(initial=0), max(dip, 0))


def check_mass(steps: Steps, contour: Contour, zeros: Complexes) -> None:
    pulse, mass = steps.pulse, steps.mass()
    found, rule_error = contour.mass(zeros, pulse.eps)
    # A jump J puts about eps J² / (2π Λ) into the radiation past |λ| = Λ.
    of_kinks = len(pulse.breaks) * pulse.eps * pulse.height**2 / np.ptp(contour.points.real)
    if abs(found - mass) > _MASS_ERROR * mass + rule_error + of_kinks:
        raise NotFound(f"with {len(zeros)} of them the mass is {found:.6g}, and not {mass:.6g}")
