"""Eigenvalues in many digits, and the warning for those that were rounded."""

import warnings

import mpmath
import numpy as np
import pytest

import sweep

X = np.linspace(-0.4, 0.4, 41)


def signs(N):
    return -((-1) ** np.arange(N))


def quietly(*arguments, **keywords):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        return sweep.nsoliton(*arguments, **keywords)


@pytest.fixture(scope="module")
def wkb():
    eps = sweep.ensemble("gaussian", 64, 0, 0).attrs["eps"]
    return sweep.wkb_eigenvalues("gaussian", 64, digits=80), eps


@pytest.mark.parametrize(
    "rounded",
    [
        complex,
        np.complex64,
        lambda value: repr(complex(value)),
        lambda value: mpmath.mpc(complex(value)),
    ],
)
def test_rounded_eigenvalues_warn_where_they_give_another_solution(wkb, rounded):
    poles, eps = wkb
    with pytest.warns(UserWarning, match=r"rounded to (double|single).*\d+ digits") as caught:
        u = sweep.nsoliton([rounded(pole) for pole in poles], signs(64), X, 0.5, eps=eps)
    assert caught[0].filename == __file__
    assert np.abs(u - sweep.ensemble("gaussian", 64, X, 0.5)).max() > 0.01


def test_the_warning_finds_the_solitons_in_a_wide_window_and_on_a_trace(wkb):
    doubles, eps = np.array(wkb[0], complex), wkb[1]
    for x, t in (
        (np.r_[-1e3, np.linspace(-900, -1, 2400), 0.01], 0.5),
        (0.02, np.linspace(0, 1, 9)),
    ):
        with pytest.warns(UserWarning, match="rounded to double"):
            sweep.nsoliton(doubles, signs(64), x, t, eps=eps, tolerance=1e-4)


def test_there_is_no_warning_where_rounding_does_no_harm(wkb):
    poles, eps = wkb
    exact = sweep.ensemble("gaussian", 64, X, 0.5)
    assert np.abs(quietly(poles, signs(64), X, 0.5, eps=eps) - exact).max() < 1e-11
    u = quietly(np.array(poles, complex), signs(64), X, 0, eps=eps)
    assert np.abs(u - sweep.ensemble("gaussian", 64, X, 0)).max() < 1e-3
    halves = 1j * (np.arange(64, 0, -1) - 0.5) / 64  # exact in doubles
    u = quietly(halves, signs(64), X, 0.6, eps=1 / 64)
    assert np.abs(u - sweep.ensemble("sech", 64, X, 0.6)).max() < 1e-11


def test_one_soliton_is_as_the_docstring_says():
    xi, eta, eps, x0, phi, x, t = 0.3, 0.7, 0.4, 1.2, 0.9, np.linspace(-2, 3, 11), 0.8
    gamma = np.exp(-2 * eta * x0 / eps + 1j * phi)
    envelope = -2 * eta / np.cosh(2 * eta * (x - x0 + 2 * xi * t) / eps)
    expected = envelope * np.exp(1j * phi - 2j * (xi * x + (xi**2 - eta**2) * t) / eps)
    assert np.abs(quietly([xi + 1j * eta], [gamma], x, t, eps=eps) - expected).max() < 1e-13


@pytest.mark.parametrize("N", ["0.4", "0.5", "2.5", "2.501", "7.3"])
def test_true_eigenvalues_take_any_N_and_give_their_digits(N):
    """This spelling of sech hides its closed form."""
    doubles, many = (sweep.true_eigenvalues("1/cosh(x)", N, digits=d) for d in (None, 30))
    with mpmath.workdps(50):
        count = mpmath.mpf(N)
        exact = [1j * (count - k - 0.5) / count for k in range(int(mpmath.ceil(count - 0.5)))]
        for found, error in ((doubles, 1e-12), (many, 1e-30)):
            assert all(abs(a - b) < error for a, b in zip(found, exact, strict=True))


@pytest.mark.slow
def test_true_eigenvalues_with_digits_are_fit_for_nsoliton(run):
    poles = sweep.true_eigenvalues("gaussian", 64, digits=16)
    bare = {"method": "inverse-scattering", "radiation": False, "tolerance": 1e-9}
    data = run(profile="gaussian", N=64, t=0.5, x=X.tolist(), pde={"bare": bare})
    u = quietly(poles, signs(64), data.x.values, 0.5, eps=data.eps.item())
    assert np.abs(u - data.u_pde.values.ravel()).max() < 1e-8


def test_a_study_of_rounded_eigenvalues_warns_too(wkb, run):
    doubles = [complex(pole) for pole in wkb[0]]
    keys = {"constants": signs(64).tolist(), "eps": wkb[1], "t": 0.5, "x": X.tolist()}
    with pytest.warns(UserWarning, match="rounded to double"):
        run(eigenvalues=doubles, **keys)
