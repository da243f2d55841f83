"""The recipe for the scattering data of any smooth, decaying data. See `rounds` for its work."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

from sweep.errors import InputError
from sweep.initial.wave import Wave
from sweep.inputs.text import shown
from sweep.scattering.data import Round, Size
from sweep.scattering.direct.general.cost import Forecast
from sweep.scattering.direct.general.pulse import Pulse, decaying
from sweep.scattering.direct.general.rounds import Aims, Looking
from sweep.scattering.direct.general.search import check_count

MOST_SOLITONS = 4_000  # with the nodes, by the forecast
_DIGITS = range(5, 15)
_SPARE = 100  # each cause of error is held to this much under the tolerance
_GAIN = 30  # of a refinement


@dataclass(frozen=True)
class AnyData:
    """A `Recipe`. Its data serve every x, and every |t| up to the horizon."""

    wave: Wave  # with its eps given
    digits: int  # to which they should give u, relative to the height
    horizon: float
    refinement: int = 0

    @classmethod
    def checked(cls, wave: Wave, tolerance: float, t: float) -> AnyData:
        """For times up to |t|. Refuses what is out of reach, with the cause and the way on."""
        try:
            return cls._checked(wave, tolerance, abs(t))
        except InputError as error:
            if wave.survey().fault:
                raise
            joint = " " if str(error).endswith("or else") else "; "
            raise InputError(f"{error}{joint}use split-step") from None

    @classmethod
    def _checked(cls, wave: Wave, tolerance: float, t: float) -> AnyData:
        survey = wave.survey()
        if survey.fault:
            raise InputError(survey.fault)
        for kink in survey.kinks + survey.phase_kinks:
            raise InputError(
                f"inverse scattering needs smooth data, but these have a "
                f"{'kink' if kink.power else 'jump'} at x = {kink.x:g}"
            )
        digits = math.ceil(math.log10(float(wave.amplitude) * survey.height / tolerance) - 0.1)
        digits = min(max(digits, _DIGITS[0]), _DIGITS[-1])
        problem = cls(decaying(wave, 10.0**-digits / _SPARE), digits, t)
        check_count(problem.aims.pulse)
        problem = replace(problem, horizon=problem.forecast.rounded_horizon)
        problem._check_reach(tolerance)
        return problem

    def _check_reach(self, tolerance: float) -> None:
        pulse, forecast = self.forecast.pulse, self.forecast
        if pulse.noise + pulse.cut > tolerance:
            flaw = "have not decayed below" if pulse.cut > pulse.noise else "are good only to"
            raise InputError(
                f"the data {flaw} {pulse.noise + pulse.cut:.0e}, so inverse scattering cannot meet "
                f"the tolerance {tolerance:g}; give a formula or a looser tolerance, or else"
            )
        if forecast.solitons > MOST_SOLITONS:
            cause = f"up to |t| = {self.horizon:g}"
            if self.wave.survey().has_slow_tail:
                cause = f"for the slow tail of {shown(self.wave.shape.text)}"
            raise InputError(
                f"the radiation would need about {forecast.nodes:,.0f} nodes {cause}, past the "
                f"limit of {MOST_SOLITONS:,} solitons and nodes; ask for less, or else"
            )

    @property
    def aims(self) -> Aims:
        share = 10.0**-self.digits / _SPARE / _GAIN**self.refinement
        return Aims(self, Pulse(self.wave, share), self.horizon, self.refinement, self._finer)

    @property
    def _finer(self) -> AnyData:
        in_vain = self.refinement and self.wave.survey().is_rounded
        return self if in_vain else replace(self, refinement=self.refinement + 1)

    @functools.cached_property
    def forecast(self) -> Forecast:
        return Forecast(self.aims.pulse, self.horizon)

    @property
    def even(self) -> bool:
        return self.wave.is_plainly_even

    @property
    def size(self) -> Size:
        return self.forecast.size

    @property
    def seconds(self) -> float:
        return self.forecast.seconds

    def first(self) -> Round:
        return Looking(self.aims)
