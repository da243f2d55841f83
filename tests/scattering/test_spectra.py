import math

import mpmath
import numpy as np
import pytest
from support import reference, solve

import sweep


@pytest.mark.parametrize("profile", ["gaussian", "exp(-x^2)"])
@pytest.mark.parametrize("N", [1, 5, 20])
def test_wkb_eigenvalues_match_the_reference_to_248_digits(profile, N):
    found = sweep.wkb_eigenvalues(profile, N, digits=250)
    with mpmath.workdps(300):
        rows = [row for row in reference("wkb_gaussian") if int(row["N"]) == N]
        for value, row in zip(found, rows, strict=True):
            assert abs(value - 1j * mpmath.mpf(row["eta"])) < mpmath.mpf(10) ** -248


@pytest.mark.parametrize("profile", ["sech", "1/cosh(2*x)", "2*exp(x)/(1 + exp(2*x))"])
def test_sech_eigenvalues_are_evenly_spaced_and_a_tenth_is_exact(profile):
    found = sweep.wkb_eigenvalues(profile, 7, amplitude=0.1, digits=60)
    with mpmath.workdps(80):
        for k, value in enumerate(found):
            assert abs(value - 1j * mpmath.mpf(13 - 2 * k) / 140) < 1e-61


def test_wkb_eigenvalues_of_a_formula_meet_the_quantisation_condition():
    found = sweep.wkb_eigenvalues("exp(-x^4 - 0.1*x^2)", 4, digits=40)
    with mpmath.workdps(50):

        def A(x):
            return mpmath.exp(-(x**4) - x**2 / 10)

        eps = 2 * mpmath.quad(A, [0, 1, 2, 5]) / (4 * mpmath.pi)
        for k, value in enumerate(found):
            a = mpmath.findroot(lambda x, eta=value.imag: A(x) - eta, (0.01, 2), solver="anderson")
            action = mpmath.quad(lambda x, a=a: mpmath.sqrt(A(x) ** 2 - A(a) ** 2), [0, a])
            assert abs(action - mpmath.pi * eps / 2 * (k + 0.5)) < 1e-38


def test_true_gaussian_eigenvalues_match_the_reference():
    expected = [1j * float(row["eta"]) for row in reference("true_eigenvalues_gaussian")]
    np.testing.assert_allclose(sweep.true_eigenvalues("gaussian", 10), expected, atol=1e-12, rtol=0)


@pytest.mark.parametrize("N", [1, 2, 100])
def test_true_eigenvalues_by_shooting_are_those_of_satsuma_and_yajima(N):
    found = sweep.true_eigenvalues("1/cosh(3*x)", N, amplitude=2)
    np.testing.assert_allclose(found, 2j * (1 - (np.arange(N) + 0.5) / N), atol=1e-12, rtol=0)


@pytest.mark.parametrize(
    ("profile", "amplitude", "expected", "within"),
    [
        ("gaussian", 1, 0.377417, 1e-6),
        ("sech", 1, 0.5, 1e-12),
        ("sech", 2, 0.25, 1e-12),
        ("3/cosh(2*x)", 1, 1 / 12, 1e-12),
    ],
)
def test_breaking_times_are_the_published_ones(profile, amplitude, expected, within):
    assert sweep.breaking_time(profile, amplitude=amplitude) == pytest.approx(expected, abs=within)


def test_a_flat_top_breaks_off_centre_where_the_pde_first_spikes():
    """The first spike follows the catastrophe by a multiple of eps^(4/5) (Bertola and Tovbis)."""
    profile, spikes = "exp(-x^4 - x^2)", []
    t = np.arange(380, 490, 2) / 1000
    for N in (12, 24):
        x, frames = solve({"tolerance": 1e-3}, profile=profile, N=N, t=t, x=np.arange(400) / 500)
        peaks = np.array([np.abs(frame.u).max() for frame in frames])
        first = int(np.argmax(peaks > 2))
        spikes.append(np.interp(2, peaks[first - 1 : first + 1], t[first - 1 : first + 1]))
    assert x[np.abs(frames[first].u).argmax()] > 0.1
    limit = spikes[1] - (spikes[0] - spikes[1]) / (math.pow(2, 0.8) - 1)
    assert sweep.breaking_time(profile) == pytest.approx(limit, abs=0.015)
