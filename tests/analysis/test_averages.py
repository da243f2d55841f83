import json

import numpy as np
import pytest
import xarray
from scipy.ndimage import gaussian_filter1d
from typer.testing import CliRunner

import sweep
from sweep import difference, rates
from sweep.cli.main import app

pytestmark = pytest.mark.filterwarnings("error")
EVEN = np.arange(-512, 513) / 512


@pytest.fixture
def pair(made_up):
    """rho = 4 + f(x)/N beside the ensemble's 4."""

    def pair(f, x=EVEN):
        N, x = xarray.DataArray([1, 2], {"N": [1, 2]}), xarray.DataArray(x, {"x": x})
        u = np.sqrt(4 + 1 / N * f(x)).expand_dims(run=["a"]).expand_dims(t=[0.5], axis=2)
        return made_up(u, xarray.full_like(u.isel(run=0, drop=True), 2))

    return pair


@pytest.mark.parametrize("x", [EVEN, np.sinh(2 * EVEN) / np.sinh(2)], ids=["even", "stretched"])
@pytest.mark.parametrize("window", [(-0.1, 0.1), (0, 0)])
def test_an_average_damps_a_wave_as_a_gaussian_does_up_to_the_windows_ends(pair, x, window):
    data = pair(lambda x: np.cos(40 * x) + np.cos(300 * x), x)
    result = rates(data, average=0.05, norm="max", window=window).sel(N=1)
    assert result.rho_max.item() == pytest.approx(np.exp(-2), rel=1e-9)
    assert not result.flagged and result.average == 0.05
    assert result.window == pytest.approx(window, abs=0.002)


def test_the_average_of_u_is_of_the_complex_field(made_up):
    u = np.exp(40j * xarray.DataArray(EVEN, {"x": EVEN})).expand_dims(run=["a"], N=[1])
    found = difference(made_up(u, 0 * u[0]), quantity="u", average="1/20", window=(-0.5, 0.5))
    assert found.item() == pytest.approx(np.exp(-2), rel=1e-9)


def test_an_average_far_narrower_than_the_step_changes_nothing(pair):
    data = pair(np.cos)
    np.testing.assert_allclose(difference(data, average=1e-9), difference(data), rtol=1e-12)


@pytest.mark.parametrize("norm", ["rms", "mean", "max"])
def test_the_error_covers_what_lies_past_the_ends_and_in_a_hole(pair, norm):
    whole = pair(lambda x: 0.01 * x + np.cos(200 * x + 1), 2 * EVEN)
    for inside in (abs(whole.x) <= 1, (abs(whole.x) <= 1) & (abs(whole.x) > 0.3)):
        cut = rates(whole.where(inside), average=0.05, norm=norm).sel(N=1)
        name = difference(whole, norm=norm).name
        true = difference(pair(lambda x: 0.01 * x, 2 * EVEN).where(inside), norm=norm).sel(N=1)
        assert abs(cut[name] - true) <= cut[f"{name}_error"] and cut.flag_reason == "ends"
    assert not rates(whole, average=0.05, norm=norm, window=(-1, 1)).flagged.any()


def test_a_difference_that_is_smooth_at_the_ends_is_not_flagged(pair):
    result = rates(pair(lambda x: 1 + x / 10), average=0.05)
    assert not result.flagged.any() and result.alpha == pytest.approx(-1)


def test_the_errors_of_averaged_spikes_cover_coarse_grids_and_cut_ones(made_up):
    x = np.arange(-2048, 2049) / 1024
    u, other = (sweep.ensemble("gaussian", N, x, [0.5, 1]) for N in (12, 17))
    eps = {"eps": ("N", [other.eps])}
    data = made_up(u.expand_dims(run=["a"], N=[12]), other.expand_dims(N=[12])).assign_coords(eps)
    smooth = gaussian_filter1d(abs(u) ** 2 - abs(other) ** 2, 0.05 * 1024, truncate=8)
    true = np.sqrt((smooth[:, abs(x) <= 0.5] ** 2).mean(axis=1))
    fine = rates(data, average=0.05, window=(-0.5, 0.5)).squeeze()
    np.testing.assert_allclose(fine.rho_l2, true, rtol=1e-9)
    assert (fine.rho_l2_error < 0.01 * true).all()
    for part in (*(data.thin(x=s) for s in (8, 16, 32, 64)), data.sel(x=slice(-0.5, 0.5))):
        found = rates(part, average=0.05, window=(-0.5, 0.5)).squeeze()
        assert (abs(found.rho_l2 - true) < found.rho_l2_error).all()


def test_a_reference_need_cover_only_the_window(pair):
    data = pair(lambda x: 1 + 0 * x)
    rho = xarray.full_like(data.x.sel(x=slice(-0.5, 0.5)), 4).rename("rho")
    found = difference(data, "a", rho, average=0.1, window=(-0.5, 0.5))
    np.testing.assert_allclose(found.squeeze(), [1, 0.5])


def test_the_commands_and_the_plot_take_an_average_and_name_it(quick_store, ax):
    def output(*words):
        options = ["--average", "1/8", "--window", "-0.25..0.25"]
        return CliRunner().invoke(app, [words[0], str(quick_store), *words[1:], *options]).stdout

    expected = difference(quick_store, average=0.125, window=(-0.25, 0.25))
    rows = json.loads(output("diff", "converged", "--format", "json"))
    assert [row["rho_l2"] for row in rows] == expected.values.ravel().tolist()
    assert "averaged over a width of 0.125" in output("rates")
    assert r"\rangle_{0.125}" in sweep.plot.convergence(expected, ax).get_ylabel()


@pytest.mark.parametrize("width", [0, -1, np.nan, np.inf, "wide", [1, 2], True, 1.5])
def test_an_unfit_width_is_refused(pair, width):
    with pytest.raises(sweep.InputError, match="average"):
        difference(pair(np.cos), average=width)
