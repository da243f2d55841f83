"""Whether a run can start from its data."""

import numpy as np

from sweep.errors import InputError
from sweep.exact import shown
from sweep.initial.outline import COARSE, fault_of
from sweep.initial.samples import Domain, Samples
from sweep.initial.seam import seam_of
from sweep.initial.survey import FURTHEST, survey
from sweep.initial.wave import Wave
from sweep.solvers.initial import InitialData
from sweep.solvers.settings import FixedMesh, ToTolerance

_MARGIN = 10  # a flaw in the data must be this far inside the tolerance
_WORST_MISMATCH = 1e-6  # of the height, between the ends of periodic data
_LARGEST_PERTURBATION = 1e6


@np.errstate(all="ignore")
def check_data(data: InitialData, settings: FixedMesh | ToTolerance) -> None:
    """Refuse data that the run cannot take. For formulas it costs a millisecond or less.

    A run with a tolerance needs data that decay, or that are periodic on its domain. A fixed mesh
    takes any that are finite on it, and warns if they are neither.
    """
    data, domain = data.on(settings.domain), settings.domain
    if isinstance(wave := data.source, Wave):
        if data.start.initial == "ensemble":
            raise InputError('initial = "ensemble" needs a bell-shaped profile and a whole N')
        if fault := fault_of(wave.shape, wave.phase, domain):
            raise InputError(fault)
    _check_perturbation(data, domain)
    if isinstance(settings, FixedMesh):
        return
    if isinstance(wave, Wave) and isinstance(wave.shape, Samples):
        _check_samples(wave.shape, settings.tolerance / float(wave.amplitude), domain)
    if domain:
        mismatch = seam_of(data.on_array, domain, COARSE).mismatch
        height = float(
            np.abs(data.on_array(np.linspace(float(domain[0]), float(domain[1]), 257))).max()
        )
        if not mismatch <= min(settings.tolerance / _MARGIN, _WORST_MISMATCH * height):
            by = f"{mismatch:.0e}" if mismatch < 1e30 else "being undefined there"
            phase = isinstance(wave, Wave) and wave.phase
            raise InputError(
                f"the data are not periodic on the domain [{float(domain[0]):.12g}, "
                f"{float(domain[1]):.12g}]: across its ends they fail to join smoothly, by {by}. "
                + "The phase must change by a multiple of 2π eps. " * bool(phase)
                + "Give a whole number of periods, or for data that decay leave the domain out"
            )


def _check_perturbation(data: InitialData, domain: Domain | None) -> None:
    if not (added := data.start.perturbation):
        return
    found, name = survey(added, domain, COARSE), f"the perturbation {shown(added.text)}"
    if found.undefined is not None or found.height > _LARGEST_PERTURBATION:
        where = found.landmarks[0] if found.undefined is None else found.undefined
        raise InputError(f"{name} is undefined or past 1e6 at x = {where:g}")
    if not domain and max(np.abs([0, *found.ends(1e-20)])) > FURTHEST / 10:
        raise InputError(f"{name} does not decay rapidly; give a domain, or a fixed mesh")


def _check_samples(samples: Samples, tolerance: float, domain: Domain | None) -> None:
    rounding = 1e3 * samples.rounding * np.abs(samples.values).max()
    if samples.cut > max(tolerance / _MARGIN, rounding):
        cure = "they must span the domain" if domain else "for periodic data, give a domain"
        raise InputError(
            f"the samples do not decay enough for the tolerance: near their ends they are "
            f"{samples.cut:.0e}; sample a wider x, or {cure}"
        )
    if (noise := samples.noise.max()) > max(tolerance, rounding):
        faults = "not periodic, too coarse or noisy" if samples.periodic else "too coarse or noisy"
        raise InputError(
            f"the samples are {faults}, or have a kink: near x = "
            f"{samples.x[samples.noise.argmax()]:.4g} they are uncertain by {noise:.0e}, "
            "which passes the tolerance. If the values are meant as they are, as for white noise, "
            "declare that with samples.assign_attrs(exact=True)"
        )
