from fractions import Fraction

import gmpy2
import mpmath
import numpy as np
import pytest

import sweep
from sweep.initial.formula import Formula
from sweep.initial.profile import Profile, bell_shape


@pytest.mark.parametrize(
    ("profile", "fault"),
    [
        ("exp(-(x-1)^2)", "not even"),
        ("exp(-x^2) * (1 + 1e-30*x)", "not even"),
        ("exp(-x^2) * cos(x)", "not positive"),
        ("-exp(-x^2)", "not positive"),
        ("max(0, 1 - x^2)", "not positive"),
        ("0", "not positive"),
        ("(1 + 3*x^2) * exp(-x^2)", "single-humped"),
        ("exp(-x^2) + 0.1*exp(-(x^2 - 25)^2)", "single-humped"),
        ("cosh(x)", "single-humped"),
        ("1/(1 + x^2)", "rapidly decaying"),
        ("1/(1 + x^2)^40", "rapidly decaying"),
        ("exp(-x^2) + 0.01", "rapidly decaying"),
        ("1", "rapidly decaying"),
        ("exp(-x^4)", "non-degenerate"),
        ("exp(-abs(x))", "non-degenerate"),
        ("min(sech(x), 2*exp(-x^2))", "not analytic"),
        ("sqrt(1 - x^2)", "not defined"),
        ("sech(x)/x^2", "not defined at x = 0"),
        ("sech(x)*abs(x)/x", "not defined at x = 0"),
        ("sech(x)*exp(i*x^2)", "not real.*give eps in place of N, and use split-step"),
        ("gausian", "did you mean 'gaussian'"),
    ],
)
def test_a_profile_is_refused_with_the_assumption_that_it_breaks(profile, fault):
    with pytest.raises(sweep.InputError, match=fault):
        sweep.wkb_eigenvalues(profile, 2)


@pytest.mark.parametrize(
    "profile", ["1 - tanh(x)^2", "exp(-sqrt(1 + x^2))", "exp(-cosh(x))", "exp(-(x/1000)^2)"]
)
def test_awkward_bell_shapes_are_accepted_and_near_their_true_spectrum(profile):
    wkb = [complex(value) for value in sweep.wkb_eigenvalues(profile, 10, digits=60)]
    assert wkb == pytest.approx(list(sweep.true_eigenvalues(profile, 10)), abs=0.01)


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("9^9^9^9", "too large"),
        ("exp(-x^2) * 1e999999999", "out of range"),
        ("sin(10^10^8)", "too large"),
        ("1/0", "undefined"),
        ("(" * 240 + "x" + ")" * 240, "nested"),
        ("-" * 400 + "x", "nested"),
        ("x+" * 300 + "x", "longer than"),
        ("__import__('os').getcwd()", "cannot contain"),
        ("x.real", "cannot contain"),
        ("2x", r"with \*"),
        ("exp(-y^2)", "unknown name 'y'"),
        ("sehc(x)", "did you mean sech"),
        ("max(x)", "takes 2"),
        ("", "is empty"),
    ],
)
def test_a_bad_formula_is_refused_with_its_cause(text, fault):
    with pytest.raises(sweep.InputError, match=fault):
        Formula.parse(text)


@pytest.mark.parametrize("text", ["exp(-x**2)", "Exp[-x^2]", "e^(−x²)", " exp( -x ^ 2.0 ) "])
def test_spellings_of_a_formula_are_the_same_formula(text):
    assert Formula.parse(text) == Formula.parse("exp(-x^2)")


@pytest.mark.parametrize(
    ("text", "even"),
    [
        ("max(0, 1 - abs(x)/3)", True),
        ("x*sin(x)^3", True),
        ("x^2 + 1e-40*x", False),
        ("2^x", False),
    ],
)
def test_only_a_formula_that_is_surely_even_counts_as_even(text, even):
    assert Formula.parse(text).is_plainly_even == even


@pytest.mark.parametrize(
    ("profile", "area"),
    [
        ("exp(-x^2)+0.01*sech(300*x)", lambda pi: mpmath.sqrt(pi) + pi / 30000),
        ("sech(x)+1e-6*exp(-(1e5*x)^2)", lambda pi: pi + mpmath.sqrt(pi) / 10**11),
        ("tanh(150*(x+1))-tanh(150*(x-1))", lambda pi: 4),
        ("x/sinh(x)", lambda pi: pi**2 / 2),
        ("x^2/(cosh(x)-1)", lambda pi: 4 * pi**2 / 3),
        ("exp(-abs(x)^2)", mpmath.sqrt),
    ],
)
def test_sharp_and_seemingly_singular_bell_shapes_have_their_exact_eps(profile, area):
    with gmpy2.context(precision=128), mpmath.workprec(200):
        eps = Profile(bell_shape(profile)).eps(Fraction(7, 2))
        assert abs(mpmath.mpf(eps) * mpmath.pi * 3.5 / area(+mpmath.pi) - 1) < 1e-36


def test_the_measures_of_a_profile_ignore_the_callers_context():
    with gmpy2.context(precision=5, round=gmpy2.RoundUp, trap_inexact=True):
        profile = Profile(bell_shape("1.1*exp(-(x/1.7)^2)"), Fraction(1, 3))
        measures = profile.height, profile.width
    assert measures == pytest.approx((1.1 / 3, 1.7 * float(mpmath.sqrt(mpmath.log(2)))), rel=1e-15)


@pytest.mark.parametrize("profile", ["sech(x)^0.02", "1/cosh(x)^0.02"])
def test_a_tail_outlasts_the_underflow_of_its_base(profile):
    x = np.array([0, 30, 720, 900])
    u = sweep.solve(profile, x, 0, N=3, method="inverse-scattering")
    exact = [float(mpmath.sech(point) ** 0.02) for point in x]
    assert np.abs(u.values - exact).max() <= u.error + 1e-13 <= 1e-8


def test_such_a_tail_is_continued_off_the_axis():
    z = np.array([3 + 1j, 800 + 1j, -900 + 0.5j])
    exact = [complex(mpmath.sech(point) ** 0.02) for point in z]
    np.testing.assert_allclose(Formula.parse("sech(x)^0.02").on_array(z), exact, rtol=1e-13)
    assert sweep.breaking_time("sech(x)^0.03") < sweep.breaking_time("sech(x)^0.02") < 1.5
