import math

import mpmath
import numpy as np
import pytest
import scipy.optimize
from support import solve

import sweep
from sweep.initial.formula import Formula
from sweep.limit import breaking


def clarke_miller(A, low, high):
    """The greatest time on the imaginary axis between two heights, by their formula."""
    mp = mpmath.MPContext()

    def time(y):
        top = A(1j * y).real
        integral = mp.quad(lambda h: mp.ellipe(1 - (A(1j * float(h)).real / top) ** 2), [0, y])
        return float(2 / (mp.pi * top) * integral)

    options = {"xatol": 1e-9 * high}
    found = scipy.optimize.minimize_scalar(lambda y: -time(y), bounds=(low, high), options=options)
    return -found.fun


def times_above(A, x, top, n):
    """t at x + iy for y = top · (0, 1, ..., n) / n, by finite differences along characteristics."""
    X = 1j * top * np.linspace(-1, 1, 2 * n + 1)[:, None] + np.atleast_1d(x)
    with np.errstate(all="ignore"):
        a = A(X)
        t, rows = np.zeros_like(X), [np.zeros(X.shape[1])]
        v, c = np.zeros_like(X), a
        for apart in range(1, 2 * n + 1):
            new_v, new_c = -1j * (a[apart:] - a[:-apart]), (a[apart:] + a[:-apart]) / 2
            first = (new_v + v[:-1] + 1j * (new_c + c[:-1])) / 2
            second = (new_v + v[1:] - 1j * (new_c + c[1:])) / 2
            new_t = (X[1:] - X[:-1] + first * t[:-1] - second * t[1:]) / (first - second)
            X, t, v, c = X[:-1] + first * (new_t - t[:-1]), new_t, new_v, new_c
            if apart % 2 == 0:
                rows.append(t[len(t) // 2].real)
    return np.where(np.logical_and.accumulate(a[n:].real > 0), rows, np.nan)


def earliest_saddle(A, centre, size, n=48):
    """By brute force, over |x - centre| < 2 size and 0 < y < size; infinite if there is none."""
    step = size / n
    x = centre + step * (np.arange(-2 * n, 2 * n) + 0.5)
    x = x[x > -2 * step]
    t = times_above(A, x, size, n)
    t[~np.logical_and.accumulate(t >= 0)] = np.nan
    t_y, t_x = np.gradient(t)
    g = t_x - 1j * t_y
    ring = [g[:-1, :-1], g[:-1, 1:], g[1:, 1:], g[1:, :-1]]
    with np.errstate(all="ignore"):
        winding = sum(np.angle(b / a) for a, b in zip(ring, ring[1:] + ring[:1], strict=True))
    cells = sorted(np.argwhere(winding > np.pi).tolist(), key=lambda cell: t[tuple(cell)])
    times = [_polished(A, x[j] + step / 2, (i + 0.5) * step, step) for i, j in cells[:4]]
    return min(times, default=np.inf)


def _polished(A, x, y, step):
    def time(xs, height):
        coarse, middle, fine = (times_above(A, xs, height, n)[-1] for n in (32, 64, 128))
        return (64 * fine - 20 * middle + coarse) / 45

    h = step / 100
    for _ in range(8):
        t = np.array([time(x + h * np.arange(-1, 2), y + h * k) for k in (-1, 0, 1)])
        gradient = np.array([t[1, 2] - t[1, 0], t[2, 1] - t[0, 1]]) / 2
        mixed = (t[2, 2] - t[2, 0] - t[0, 2] + t[0, 0]) / 4
        hessian = [[np.diff(t[1], 2)[0], mixed], [mixed, np.diff(t[:, 1], 2)[0]]]
        move = -np.linalg.solve(hessian, gradient)
        if np.abs(move).max() < 1:
            return t[1, 1] + gradient @ move / 2
        x, y = np.array([x, y]) + h * move / max(1, np.abs(move).max() / 100)
    return np.inf


@pytest.mark.parametrize(
    ("profile", "amplitude", "expected", "within"),
    [
        ("gaussian", 1, 0.377417, 1e-6),
        ("sech", 1, 0.5, 1e-12),
        ("sech", 2, 0.25, 1e-12),
        ("3/cosh(2*x)", 1, 1 / 12, 1e-12),
        ("exp(-abs(x)^2)", 1, 0.377417, 1e-6),
        ("sech(x/1e5)", 1e5, 0.5, 1e-12),
        ("1e-5*sech(1e5*x)", 1, 0.5, 1e-12),
    ],
)
def test_breaking_times_are_the_published_ones(profile, amplitude, expected, within):
    assert sweep.breaking_time(profile, amplitude=amplitude) == pytest.approx(expected, abs=within)


@pytest.mark.parametrize(
    ("profile", "low", "high"),
    [
        ("sech(x)+2*sech(x/10)", 0.5, 1.5),
        ("exp(-x^2)+0.1*sech(30*x)", 0.01, 0.052),
        ("exp(-x^2)+0.01*sech(10*x)", 0.1, 0.157),
        ("exp(-x^2)+0.01*sech(300*x)", 0.001, 0.00523),
        ("exp(-x^2)+1e-6*sech(10*x)", 0.15, 0.15707),
        ("exp(-x^2)+1e-20*exp(-10000*x^2)", 0.05, 0.07),
        ("exp(-sqrt(0.01+x^2))", 0.05, 0.09999),
        ("x/sinh(x)", 0.5, 3),
        # It has a lower critical point too, at 0.2537, but beyond this one, and so never reached.
        ("exp(-x^2)*(1+0.5*exp(-x^8))", 0.5, 0.75),
    ],
)
def test_a_feature_at_the_centre_breaks_when_clarke_and_miller_say(profile, low, high):
    formula = Formula.parse(profile)
    expected = clarke_miller(lambda z: formula.on_array(np.array([z]))[0], low, high)
    assert sweep.breaking_time(profile) == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("profile", "centre", "size"),
    [
        ("tanh(20*(x+1))-tanh(20*(x-1))", 1, 0.075),
        ("exp(-x^2)*(atan(20*(x+1))-atan(20*(x-1)))", 1, 0.06),
        ("exp(-x^2-x^20)", 1, 0.15),
        ("sech(x-0.8)+sech(x+0.8)", 0, 1.5),
        ("sech(x)*(1+0.0001*cos(40*x))", 0, 0.25),
        ("sech(x)+0.005*(sech(50*(x-1))+sech(50*(x+1)))", 1, 0.031),
        ("sech(x)+1e-5*(exp(-(1000*(x-2))^2)+exp(-(1000*(x+2))^2))", 2, 0.0035),
        ("sech(x)*(1+0.3*(tanh(100*(x+4))-tanh(100*(x-4))))", 4, 0.0156),
    ],
)
def test_a_feature_anywhere_breaks_at_the_saddle_that_brute_force_finds(profile, centre, size):
    expected = earliest_saddle(Formula.parse(profile).on_array, centre, size)
    assert sweep.breaking_time(profile) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    ("profile", "place"),
    [("exp(-x^2-(0.01+x^2)^1.5)", r"0\.1i"), ("exp(-x^2)+1e-30*sech(10*x)", r"0\.1571i")],
)
def test_a_flow_that_ends_at_a_singularity_of_the_formula_is_refused(profile, place):
    with pytest.raises(sweep.SweepError, match=f"smooth up to t = .*{place}.* singular"):
        sweep.breaking_time(profile)


def test_a_time_that_the_second_method_does_not_confirm_is_refused(monkeypatch):
    true = breaking.meeting_on_net
    monkeypatch.setattr(breaking, "meeting_on_net", lambda data, xi, s: true(data, 0.95 * xi, s))
    with pytest.raises(sweep.SweepError, match="does not confirm"):
        sweep.breaking_time("sech(1.0625*x)")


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
