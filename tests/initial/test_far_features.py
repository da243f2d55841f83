"""Every engine sees all of the data: far humps, narrow ones, and small fast packets."""

from fractions import Fraction

import gmpy2
import mpmath
import numpy as np
import pytest

import sweep
from sweep.initial.kinks import located
from sweep.initial.wave import Wave


def surveyed(profile, phase=None, watched=None):
    return Wave.checked(profile, eps=Fraction(1), phase=phase, watched=watched).survey()


def soliton(x, t, height, centre, wavenumber=0):
    """From height · sech(height (x - centre)) · exp(i wavenumber x), at eps = 1."""
    angle = wavenumber * x + (height**2 - wavenumber**2) * t / 2
    return height / np.cosh(height * (x - centre - wavenumber * t)) * np.exp(1j * angle)


def test_a_second_hump_evolves_as_it_would_alone():
    u = sweep.solve("exp(-x^2)+exp(-(x-25)^2)", 25, 0.3, eps=0.2, tolerance=1e-6)
    assert u.item() == pytest.approx(0.060578 + 1.111271j, abs=2e-6)


@pytest.mark.parametrize(
    ("profile", "height", "centre"),
    [
        ("sech(x) + 30*sech(30*(x - 3000))", 30, 3000),
        ("sech(x) + sech(x + 10000)", 1, -10000),
        ("sech(x) + sech(x - 1e6)", 1, 1e6),
        (lambda s: 1 / np.cosh(s) + 30 / np.cosh(30 * (s - 3000)), 30, 3000),
    ],
)
def test_a_far_soliton_is_found_and_what_cannot_reach_it_is_left_out(profile, height, centre):
    x, t = centre + np.array([-1, 0, 0.5]) / height, 0.5 / height**2
    u = sweep.solve(profile, x, t, eps=1, tolerance=1e-6)
    assert np.abs(u.values - soliton(x, t, height, centre)).max() <= u.error + 1e-9


def test_a_small_fast_packet_arrives_from_afar():
    profile = "0.01*exp(-x^2) + 5e-5*exp(-(x-200)^2)*exp(-50i*x)"
    u = sweep.solve(profile, 10, 3.8, eps=1, tolerance=1e-6)
    spread = 1 + 2j * 3.8  # both are so weak that they move as free packets
    packet = 5e-5 * np.exp(-1j * (500 + 1250 * 3.8))
    free = (packet + 0.01 * np.exp(-100 / spread)) / np.sqrt(spread)
    assert abs(u.item() - free) < 1e-6 < abs(packet / np.sqrt(spread)) / 10


@pytest.mark.slow
def test_a_packet_is_not_taken_for_the_tail_of_a_hump():
    hump, packet = "exp(-x^2)", "0.005*exp(-(x-200)^2)*exp(-50i*x)"
    both, alone = (
        sweep.solve(p, 10, 3.8, eps=1, tolerance=1e-5) for p in (f"{hump}+{packet}", hump)
    )
    # The hump's radiation, which the packet has run through, turns its phase a little.
    assert (both - alone).item() == pytest.approx(-0.00079 + 0.00162j, abs=3e-5)


@pytest.mark.parametrize(
    ("profile", "centre", "wavenumber"),
    [
        ("exp(-x^2) + 0.005*exp(-(x-200)^2)*exp(-50i*x)", 200, 50),
        ("1/(1+x^2) + 1e-7*exp(-(x-900)^2)*exp(-500i*x)", 900, 500),
        ("sin(x)/x + 1e-5*sech(x+300)*cos(80*x)", -300, 80),
        ("sech(x) + 1e-3*exp(-(1e5*(x-0.7))^2)", 0.7, 6e5),
        ("exp(-x^2) + exp(-x^2 + 5000*x - 6250000)", 2500, 8),
        ("exp(-x^2) + exp(-(x^2 - 1e6)^2)", -1000, 17000),
        ("exp(x)/(1+exp(2*x)) + exp(-((x-2000)/50)^2)", 2000, 12),
        (lambda s: 1 / (1 + s**2) + 1e-6 * np.exp(-((s - 200) ** 2) - 50j * s), 200, 50),
        (lambda s: mpmath.exp(-(s**2)) + mpmath.exp(-((100 * (s - 3000)) ** 2)), 3000, 800),
    ],
)
def test_a_feature_is_seen_with_its_wavenumber(profile, centre, wavenumber):
    found = surveyed(profile)
    assert found.fault is None
    assert min(abs(probe - centre) for probe in found.probes) < 2
    assert wavenumber < found.bandwidth(1e-9, 1) < 1.3 * wavenumber


def test_a_narrow_feature_of_the_phase_is_seen_with_its_speed():
    steepest = 10 * np.sqrt(2 / np.e)
    found = surveyed("sech(x)", "1e-3*exp(-(1e4*(x-3))^2)")
    assert found.speed(1e-6) == pytest.approx(steepest, rel=0.02)


@pytest.mark.parametrize(
    "far",
    [
        "exp(-(x-25)^2)",
        "1e-30*exp(-(x^2-625)^2)",
        "exp(-(1e4*(x^2-9e6))^2)",
        "sech(x-1e9) + sech(x+1e9)",
        "1e-6*exp(-(1e6*(x^2-0.5))^2)",
    ],
)
def test_a_far_or_narrow_hump_is_no_part_of_a_bell(far):
    with pytest.raises(sweep.InputError, match="not even|not single-humped"):
        sweep.ensemble(f"exp(-x^2) + {far}", 4, 0, 0)


@pytest.mark.parametrize(
    ("profile", "slow"),
    [("exp(-x^2) + 1e-4*sech(x-900)", False), ("1/(1+x^4)", True), ("exp(-(1+x^2)^0.25)", True)],
)
def test_a_far_hump_is_no_slow_tail(profile, slow):
    assert surveyed(profile).has_slow_tail == slow


def test_a_step_beyond_the_grid_does_not_pass_for_a_hump():
    assert "does not decay" in surveyed("sech(x) + 1 + tanh(x - 2e4)").fault


def test_kinks_are_located_in_many_digits():
    found = surveyed("exp(-x^2) + max(0, 1 - 300*abs(x - 3000))")
    shape = Wave.checked("exp(-x^2) + max(0, 1 - 300*abs(x - 3000))", eps=Fraction(1)).shape
    with gmpy2.context(precision=150):
        places = sorted(300 * (located(shape, kink) - 3000) for kink in found.kinks)
        assert max(abs(place - n) for place, n in zip(places, (-1, 0, 1), strict=True)) < 1e-35
