"""`sweep.solve` by inverse scattering."""

import itertools

import numpy as np
import pytest
from support import reference

import sweep
from sweep.initial.profile import bell_shape
from sweep.scattering.direct.bell import recipe, shooting
from sweep.scattering.inverse import solution
from sweep.scattering.inverse.real_axis import Axis

IST = {"method": "inverse-scattering"}
GROUPS = [
    list(rows)
    for _, rows in itertools.groupby(
        reference("solution_points"), lambda row: (row["profile"], row["N"], row["t"])
    )
]
# With a width and an amplitude: narrow, wide, flat-topped, slow tails, two scales.
PROFILES = {
    "gaussian": (1, 1),
    "sech": (1, 0.01),
    "1/cosh(30*x)": (0.03, 3),
    "exp(-(x/1000)^2)": (1000, 1),
    "exp(-x^4 - x^2)": (1, 2),
    "tanh(5*(x+1)) - tanh(5*(x-1))": (1, 0.5),
    "exp(-(1 + x^2)^(1/4))": (4, 1),
    "sech(x) + 2*sech(x/10)": (8, 0.3),
    "exp(-x^2) + 0.1*sech(30*x)": (1, 1),
}
slow = pytest.mark.slow


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


@pytest.mark.parametrize("rows", GROUPS, ids=lambda rows: "{profile}-{N}-{t}".format(**rows[0]))
def test_the_solution_matches_the_reference(rows):
    first = rows[0]
    u = sweep.solve(
        first["profile"], column(rows, "x"), first["t"], N=first["N"], tolerance=1e-10, **IST
    )
    assert np.abs(u - (column(rows, "re") + 1j * column(rows, "im"))).max() <= 1e-10


@pytest.mark.slow
@pytest.mark.parametrize("N", [0.3, 1, 2.75, 30, pytest.param(200.2, marks=slow)])
@pytest.mark.parametrize("profile", PROFILES)
def test_at_first_the_solution_is_the_profile(profile, N):
    width, amplitude = PROFILES[profile]
    x = width * np.array([0, 0.02, -0.3, 0.95, 2, 6, 1e9])
    u = sweep.solve(profile, x, 0, N=N, amplitude=amplitude, tolerance=1e-11, **IST)
    expected = amplitude * np.nan_to_num(bell_shape(profile).on_array(x))
    assert np.abs(u - expected).max() <= u.attrs["error"] <= 1e-11


@pytest.mark.slow
@pytest.mark.parametrize("profile", [p for p in PROFILES if "1/4" not in p])
def test_the_two_methods_agree_within_their_estimates(profile):
    width, amplitude = PROFILES[profile]
    x, t = width * np.linspace(-3, 3, 13), width / amplitude * np.array([0.05, -0.3])
    a, b = (
        sweep.solve(profile, x, t, N=2.2, amplitude=amplitude, tolerance=1e-7, method=method)
        for method in ("inverse-scattering", "split-step")
    )
    assert (a.attrs["eps"], b.attrs["method"]) == (pytest.approx(b.attrs["eps"]), "split-step")
    assert np.abs(a - b).max() <= a.attrs["error"] + b.attrs["error"]


def test_radiation_is_right_far_out_and_beyond_its_front():
    x = np.geomspace(1, 400, 40)
    a, b = (
        sweep.solve("gaussian", x, 3, N=1.3, tolerance=1e-9, method=method)
        for method in ("inverse-scattering", "split-step")
    )
    assert abs(a.sel(x=10, method="nearest")) > 1e-4
    assert np.abs(a - b).max() <= a.attrs["error"] + b.attrs["error"]


def test_the_mass_is_kept_long_after_breaking():
    x = np.arange(0, 30, 1 / 24)
    rho = abs(sweep.solve("gaussian", x, 6, N=3.3, tolerance=1e-6).values) ** 2
    assert 2 * np.trapezoid(rho, x) == pytest.approx(np.sqrt(np.pi / 2), abs=1e-5)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-6, 1e-8])
@pytest.mark.parametrize(("profile", "N"), [("gaussian", 20), ("exp(-x^4 - x^2)", 7.6)])
def test_the_estimate_covers_the_error_at_every_point(profile, N, tolerance):
    x, t = np.linspace(0, 3, 100), [0.5, 2]
    fine = sweep.solve(profile, x, t, N=N, tolerance=1e-11, **IST)
    u = sweep.solve(profile, x, t, N=N, tolerance=tolerance, **IST)
    assert np.abs(u - fine).max() <= u.attrs["error"] <= tolerance


def test_a_very_late_time_gets_a_finer_scheme():
    """At whole N, sech is periodic in time. This spelling hides its closed form."""
    x, period = np.array([0, 0.4]), 4 * 2 * np.pi
    u = sweep.solve("1/cosh(x)", x, 10**5 * period, N=4, tolerance=1e-7)
    assert np.abs(abs(u) - 1 / np.cosh(x)).max() <= u.attrs["error"] <= 1e-7


def test_a_scheme_that_falls_short_is_refined(monkeypatch):
    x = np.linspace(0, 1, 9)
    expected = sweep.solve("gaussian", x, 1, N=9, tolerance=1e-11, **IST)
    problems = []

    def careless(profile, eps, count, aim, refinement):
        problems.append(refinement)
        return shooting.shoot(profile, eps, count, 1e-4, refinement)

    monkeypatch.setattr(recipe, "shoot", careless)
    u = sweep.solve("gaussian", x, 1, N=9, tolerance=1e-6, **IST)
    assert problems[-1] > 0
    assert np.abs(u - expected).max() <= u.attrs["error"] <= 1e-6


def test_the_mirror_check_sees_constants_that_do_not_fit_the_radiation(monkeypatch):
    honest = recipe.log_moduli
    monkeypatch.setattr(recipe, "log_moduli", lambda *given: [1.01 * v for v in honest(*given)])
    monkeypatch.setattr(solution, "_MOST_REFINEMENTS", 0)
    with pytest.raises(sweep.InputError, match="cannot be met"):
        sweep.solve("gaussian", [0.1, 0.4], 0.5, N=4.1, **IST)


def test_a_time_trace_agrees_with_slabs():
    t = np.linspace(-1, 3, 201)
    trace = sweep.solve("gaussian", 0.2, t, N=12.25, tolerance=1e-10)
    slabs = sweep.solve("gaussian", [0.2, 0.3, 0.4, 0.5, 0.6], t[::50], N=12.25, tolerance=1e-10)
    assert np.abs(trace[::50] - slabs[:, 0]).max() <= 2e-10
    assert trace[25].item() == pytest.approx(np.conj(trace[75].item()), abs=2e-10)


@pytest.mark.parametrize("N", [0.49, 2.51])
def test_it_works_up_to_the_edge_of_a_half_integer(N):
    x = np.array([0, 0.7, 2])
    u = sweep.solve("gaussian", x, 0, N=N, **IST)
    assert np.abs(u - np.exp(-(x**2))).max() <= u.attrs["error"]


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        ({"N": 3}, "exactly one of eps and N"),
        ({"eps": None}, "exactly one of eps and N"),
        ({"eps": -1}, "^eps:"),
        ({"eps": 1e-6}, "past the limit of 2,000"),
        ({"method": "magic"}, "^method:"),
        ({"domain": [3, 1]}, "^domain:"),
        ({"tolerance": 1e-16}, "^tolerance:"),
        ({"profile": [1, 2, 3]}, "DataArray"),
    ],
)
def test_bad_arguments_are_refused_with_the_cause(change, fault):
    with pytest.raises(sweep.InputError, match=fault):
        sweep.solve(**{"profile": "gaussian", "x": 0, "t": 0.1, "eps": 0.2} | change)


@pytest.mark.parametrize(("density", "scale"), [(3, 0.05), (200, 0.001), (201.3, 0.01), (300, 5)])
def test_the_hilbert_transform_of_a_gaussian_is_dawsons_integral(density, scale):
    import scipy.special

    axis = Axis(9, density + 3, 7, scale)
    found = axis.hilbert(np.exp(-((axis.kappa - 1) ** 2)) * axis.roots) / axis.roots
    expected = 2 / np.sqrt(np.pi) * scipy.special.dawsn(axis.kappa - 1)
    np.testing.assert_allclose(found, expected, atol=1e-11, rtol=0)
