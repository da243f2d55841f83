"""The eigenvalues of a bell shape."""

import math

import mpmath
import numpy as np
from mpmath import libmp
from numpy.typing import NDArray

from sweep.api.arguments import Real, profile_of, soliton_count
from sweep.contexts import isolated
from sweep.inputs.text import at
from sweep.inputs.values import whole
from sweep.scattering.direct.shooting import true_heights
from sweep.scattering.direct.wkb import wkb_heights

MAX_DIGITS = 10_000


@isolated
def wkb_eigenvalues(
    profile: str, N: Real, *, amplitude: Real = 1, digits: Real = 50
) -> list[mpmath.mpc]:
    """The WKB eigenvalues of A(x) = amplitude · profile(x) at eps = ∫A dx / (πN).

    Parameters
    ----------
    profile : str
        "gaussian", "sech", or a bell-shaped formula in x.
    N : int
        The number of eigenvalues.
    amplitude : real, optional
        Multiplies the profile.
    digits : int, optional
        How many decimal digits are right.

    Returns
    -------
    list of mpmath.mpc
        The N eigenvalues, largest first. They keep all their digits whatever `mpmath.mp.dps` is,
        until arithmetic is done with them.

    Examples
    --------
    >>> [complex(value) for value in sweep.wkb_eigenvalues("sech", 2)]
    [0.75j, 0.25j]
    """
    with at("digits:"):
        bits = math.ceil(whole(digits, 1, MAX_DIGITS) * math.log2(10)) + 16
    heights = wkb_heights(profile_of(profile, amplitude), soliton_count(N), bits)
    # From raw parts, because mpmath's constructors round to a precision that all threads share.
    parts = (libmp.from_man_exp(*map(int, h.as_mantissa_exp()), bits, "n") for h in heights)
    return [mpmath.mp.make_mpc((libmp.fzero, part)) for part in parts]


@isolated
def true_eigenvalues(profile: str, N: Real, *, amplitude: Real = 1) -> NDArray[np.complex128]:
    """The Zakharov-Shabat eigenvalues of A(x) = amplitude · profile(x) at eps = ∫A dx / (πN).

    Parameters
    ----------
    profile : str
        "gaussian", "sech", or a bell-shaped formula in x.
    N : int
        The number of eigenvalues.
    amplitude : real, optional
        Multiplies the profile.

    Returns
    -------
    numpy.ndarray
        All N eigenvalues, largest first, to about 1e-13 of the height of A.

    Examples
    --------
    >>> sweep.true_eigenvalues("sech", 2)
    array([0.+0.75j, 0.+0.25j])
    """
    return 1j * true_heights(profile_of(profile, amplitude), soliton_count(N)).astype(complex)
