"""The true solution by inverse scattering, which takes no time steps; and the N-soliton."""

from dataclasses import dataclass
from fractions import Fraction

from sweep.errors import InputError
from sweep.initial.wave import Wave
from sweep.inputs.choices import truth
from sweep.methods.keys import TOLERANCE
from sweep.methods.protocol import Key, Transform
from sweep.multifloat.array import Doubles
from sweep.scattering.data import Recipe
from sweep.scattering.direct.spectrum import Scattering
from sweep.scattering.solitons import Ensemble, GivenSolitons
from sweep.solvers.initial import InitialData
from sweep.solvers.settings import Start

WAY_ON = "; use split-step"  # how its refusals end


@dataclass(frozen=True)
class ByScattering(Transform):
    tolerance: float = 1e-8
    radiation: bool = True  # without it, the true eigenvalues with the constants ±1
    method: str = "inverse-scattering"

    names = ("inverse-scattering",)
    keys = {
        "tolerance": TOLERANCE,
        "radiation": Key(
            truth,
            falling=True,
            idle=True,
            refusal='only method = "inverse-scattering" can leave the radiation out',
        ),
    }
    refusal = (
        "inverse scattering solves from the profile itself, on the whole line and with no mesh; "
        "remove {}, or use split-step"
    )

    def check_data(self, data: InitialData, t: Doubles) -> None:
        changed = [key for key, value in vars(data.start).items() if value != vars(Start())[key]]
        if changed:
            raise InputError(self.refusal.format(", ".join(changed)))
        if not isinstance(data.source, Ensemble):  # which is a bell shape with a whole N
            self.recipe(data, t)

    def scales_to_check(self, start: Start, has_phase: bool) -> dict[str, slice]:
        return {"amplitude": slice(None), "eps": slice(None)}

    def recipe(self, data: InitialData, t: Doubles) -> Recipe:
        source = data.source
        if isinstance(source, GivenSolitons):
            raise InputError("u_ist is the solution by inverse scattering already; remove this run")
        if isinstance(source, Ensemble):
            source = Wave(source.profile.shape, source.profile.amplitude, N=Fraction(source.N))
        return Scattering.checked(source, self.tolerance)


@dataclass(frozen=True)
class OfSolitons(Transform):
    """The method of `u_ist`, which every study over N has without naming it."""

    tolerance: float

    def check_data(self, data: InitialData, t: Doubles) -> None:
        pass

    def recipe(self, data: InitialData, t: Doubles) -> Recipe:
        assert not isinstance(data.source, Wave)
        return data.source
