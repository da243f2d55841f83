"""The recipe for the scattering data of any smooth, decaying data. See `rounds` for its work."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass, replace

from sweep.errors import InputError, Unsuited
from sweep.initial.wave import Wave
from sweep.inputs.text import shown
from sweep.scattering.data import Round, Size
from sweep.scattering.direct.general.cost import SpectrumForecast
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
        fault = wave.survey().fault
        if fault:
            raise InputError(fault)
        try:
            problem = cls._for_smooth_data(wave, tolerance, abs(t))
            obstacle = problem._obstacle(tolerance)
        except InputError as error:
            raise Unsuited(str(error), "; use split-step") from None
        if obstacle:
            raise Unsuited(obstacle, ", or else use split-step")
        return problem

    @classmethod
    def _for_smooth_data(cls, wave: Wave, tolerance: float, t: float) -> AnyData:
        kinks = wave.survey().all_kinks
        if kinks:
            raise InputError(
                "inverse scattering needs smooth data, but these have a "
                f"{'kink' if kinks[0].power else 'jump'} at x = {kinks[0].x:g}"
            )
        digits = math.ceil(math.log10(wave.height / tolerance) - 0.1)
        digits = min(max(digits, _DIGITS[0]), _DIGITS[-1])
        problem = cls(decaying(wave, 10.0**-digits / _SPARE), digits, t)
        check_count(problem.aims.pulse)
        return replace(problem, horizon=problem.forecast.rounded_horizon)

    def _obstacle(self, tolerance: float) -> str:
        """What keeps the tolerance out of reach, with the cure; "" if nothing does."""
        pulse, forecast = self.forecast.pulse, self.forecast
        if pulse.noise + pulse.cut > tolerance:
            flaw = "have not decayed below" if pulse.cut > pulse.noise else "are good only to"
            return (
                f"the data {flaw} {pulse.noise + pulse.cut:.0e}, so inverse scattering cannot meet "
                f"the tolerance {tolerance:g}; give a formula or a looser tolerance"
            )
        if forecast.solitons > MOST_SOLITONS:
            cause = f"up to |t| = {self.horizon:g}"
            if self.wave.survey().has_slow_tail:
                cause = f"for the slow tail of {shown(self.wave.shape.text)}"
            return (
                f"the radiation would need about {forecast.nodes:,.0f} nodes {cause}, past the "
                f"limit of {MOST_SOLITONS:,} solitons and nodes; ask for less"
            )
        return ""

    @property
    def aims(self) -> Aims:
        share = 10.0**-self.digits / _SPARE / _GAIN**self.refinement
        return Aims(self, Pulse(self.wave, share), self.horizon, self.refinement, self._finer)

    @property
    def _finer(self) -> AnyData:
        in_vain = self.refinement and self.wave.survey().is_rounded
        return self if in_vain else replace(self, refinement=self.refinement + 1)

    @functools.cached_property
    def forecast(self) -> SpectrumForecast:
        return SpectrumForecast(self.aims.pulse, self.horizon)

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
