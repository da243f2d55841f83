"""The solution of the equation for given data, evaluated in the calling process."""

from typing import Literal, get_args

import xarray
from numpy.typing import ArrayLike

from sweep.api.arguments import Real, UserFunction, wave_of
from sweep.api.engines import Request, solved
from sweep.api.grids import checked_grid, labelled, names_of
from sweep.contexts import isolated
from sweep.inputs.choices import choice
from sweep.inputs.items import scalar
from sweep.inputs.text import at
from sweep.inputs.values import domain_of

MethodName = Literal["inverse-scattering", "split-step"]


@isolated
def solve(
    profile: str | UserFunction | xarray.DataArray,
    x: ArrayLike,
    t: ArrayLike,
    *,
    N: Real | None = None,
    eps: Real | None = None,
    amplitude: Real = 1,
    phase: str | UserFunction | None = None,
    domain: tuple[Real, Real] | None = None,
    tolerance: Real = 1e-8,
    method: MethodName | None = None,
) -> xarray.DataArray:
    """Solve  i ε u_t + (ε²/2) u_xx + |u|² u = 0  from u = amplitude · profile · exp(i phase / ε).

    Parameters
    ----------
    profile : str, function or DataArray
        "gaussian", "sech", a formula in x, a function, or samples on a uniform x. It may be
        complex, and must decay unless `domain` is given. A function of an mpmath number gives data
        to any precision; a NumPy function gives data good to a double. Samples are read at their
        coordinate `x`, and their shortest waves count as noise unless they have the attribute
        `exact=True`.
    x, t : number or 1-D array
        Where the solution is wanted, in any order. Times may be negative.
    N, eps : number
        Exactly one of them. For a bell-shaped profile A, any N > 0 means ε = ∫A dx / (πN).
    amplitude : number
        A positive factor on the profile.
    phase : str or function, optional
        A real formula in x, or a function.
    domain : (left, right), optional
        Makes the problem periodic.
    tolerance : number
        On max |u - exact|.
    method : "inverse-scattering" or "split-step", optional
        By default, the one that is priced lower, and the other if that cannot meet the tolerance.
        Inverse scattering takes smooth, decaying data, and is far faster at small ε or large t.

    Returns
    -------
    xarray.DataArray
        u over (t, x), less any dimension given as a scalar. Its attributes are `error`, an
        estimate of max |u - exact|, `eps` and `method`.

    Raises
    ------
    InputError
        For bad input, a tolerance that cannot be met, or time stepping that is priced at over six
        hours. The message gives the cause. A price of over five minutes gives a warning.

    Examples
    --------
    >>> u = sweep.solve("gaussian", x=[0, 0.25], t=0.5, N=5)
    >>> abs(u).values.round(6)
    array([2.411684, 0.812115])
    """
    x, t, tolerance = checked_grid(x, t, tolerance)
    wave = wave_of(profile, N, eps, amplitude, phase, x)
    with at("domain:"):
        period = None if domain is None else domain_of(domain)
    with at("method:"):
        name = None if method is None else choice(scalar(method), get_args(MethodName), "method")
    call = Request(wave, period, x, t, tolerance)
    name, result = solved(call, name)
    names = {} if period else names_of(wave)
    return labelled(result, x, t, eps=call.data.rounded_eps, method=name, **names)
