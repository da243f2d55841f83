"""Stores that xarray has written from ours."""

import numpy as np
import pytest
import xarray
from support import snapshot

import sweep

pytestmark = pytest.mark.filterwarnings("ignore:warning. run coarse", "ignore:Consolidated")


def parts(data):
    return [data.sel(N=[4]), data.sel(N=[3], k=[0, 1, 2])]


COPIES = {
    "copy": lambda root: xarray.open_zarr(root),
    "subset": lambda root: xarray.open_zarr(root).sel(N=[3], run=["fine"], t=[0.2]).drop_encoding(),
    "rechunked": lambda root: xarray.open_zarr(root).drop_encoding().chunk(N=2, t=1, x=4),
    "transposed": lambda root: sweep.open(root).transpose("x", "k", "t", "N", "run"),
    "partly transposed": lambda root: sweep.open(root).transpose("t", ...).chunk(t=1, x=4),
    "joined, out of order": lambda root: xarray.concat(parts(sweep.open(root)), "N", join="outer"),
}


def assert_holds(data, earlier):
    """With its timings, which shows that nothing was computed again."""
    held = data.sel({dim: earlier[dim].values.tolist() for dim in earlier.dims})
    for name, values in earlier.variables.items():
        found = held[name].transpose(*values.dims)
        np.testing.assert_array_equal(found, np.array(values, found.dtype), name)


@pytest.mark.slow
@pytest.mark.parametrize("how", COPIES)
def test_a_run_carries_on_from_a_copy_with_all_its_values(how, original, run, status, tmp_path):
    COPIES[how](original.root).to_zarr(tmp_path / "store.zarr")
    earlier = xarray.open_zarr(tmp_path / "store.zarr").load()
    assert status(tmp_path / "store.zarr", "--verify")[0] == 0
    run(**original.study | {"N": 2, "pde": {}})
    data = xarray.open_zarr(tmp_path / "store.zarr").load()
    assert data.N.values.tolist() == sorted([2, *earlier.N.values.tolist()])
    assert (data.ist_status.sel(N=2) == 1).all()
    assert_holds(data, earlier)


def test_cells_that_a_copy_has_masked_or_lost_are_computed_again(released, run, tmp_path):
    data = sweep.open(released.root)
    data.assign(u_ist=data.u_ist.where(data.t < 0.2)).to_zarr(tmp_path / "copy.zarr")
    (tmp_path / "copy.zarr" / "u_pde" / "c" / "0" / "0" / "0" / "0").unlink()
    after = run("copy.zarr", **released.study)
    np.testing.assert_allclose(after.u_ist, data.u_ist, atol=1e-11)
    np.testing.assert_allclose(after.u_pde, data.u_pde, atol=2e-4)


def test_a_part_of_x_gets_its_own_means(released, run, tmp_path):
    xarray.open_zarr(released.root).isel(x=[8, 9, 10]).drop_encoding().to_zarr(tmp_path / "part")
    data = run("part", **released.study | {"x": [-0.2, -0.1, 0]})
    gap = abs(data.u_pde) ** 2 - abs(data.u_ist) ** 2
    np.testing.assert_allclose(data.rho_l2, np.sqrt((gap**2).mean("x")), rtol=1e-13)


def test_a_dropped_run_may_come_back_with_other_settings(original, run, tmp_path):
    sweep.open(original.root).drop_sel(run="fine").to_zarr(tmp_path / "store.zarr")
    data = run(**original.study | {"N": 3, "pde": {"fine": {"tolerance": 1e-3, "order": 4}}})
    assert (data.pde_order.sel(run="fine", N=3) == 4).all()


def test_stores_with_different_runs_merge(original, run, tmp_path):
    data = sweep.open(original.root)
    first, second = data.sel(run=["fine"], N=[3]), data.sel(run=["coarse"], N=[4])
    second.attrs = second.attrs | {"runs": "{}"}
    options = {"join": "outer", "compat": "no_conflicts", "combine_attrs": "drop_conflicts"}
    xarray.merge([first, second], **options).to_zarr(tmp_path / "store.zarr")
    other = {"coarse": original.study["pde"]["coarse"] | {"dt": 0.025}}
    with pytest.raises(sweep.InputError, match="dt is"):
        run(**original.study | {"pde": other})
    after = run(**original.study)
    assert (after.pde_status == 1).all()
    assert_holds(after, first.load())
    assert_holds(after, second.load())


def with_another(data, **factors):
    """As if N = 4 came from a store with other numbers, and N = 3 gave the join its attributes."""
    scaled = {name: data[name].where(data.N < 4, data[name] * f) for name, f in factors.items()}
    return data.assign(scaled)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "named"),
    [
        (lambda data: data.drop_vars("u_pde"), "lacks u_pde"),
        (lambda data: data.sel(N=3), "N is over"),
        (lambda data: data.isel(N=[0, 0, 1]), "N twice"),
        (lambda data: data.isel(x=slice(2)), "x grid"),
        (lambda data: data.assign(u_ist=data.u_ist.astype("complex64")), "plain complex128"),
        (lambda data: data.assign(mine=data.eps**2), "'mine' is not one"),
        (lambda data: with_another(data, eigenvalue=1.01), "eigenvalues at N = 4"),
        (lambda data: with_another(data, pde_steps=3), "pde_steps of run 'coarse'"),
    ],
)
def test_a_copy_that_cannot_be_carried_on_from_is_refused_untouched(
    change, named, original, run, tmp_path
):
    change(sweep.open(original.root)).to_zarr(tmp_path / "store.zarr")
    before = snapshot(tmp_path)
    with pytest.raises(sweep.InputError, match=named):
        run(**original.study | {"N": 2})
    assert snapshot(tmp_path) == before


def test_a_copy_of_a_store_with_no_runs_takes_one(run, tmp_path):
    study = {"profile": "sech", "N": 1, "t": 0.1, "x": 0}
    earlier = run(**study)
    earlier.to_zarr(tmp_path / "copy.zarr")
    data = run("copy.zarr", **study, pde={"a": {"tolerance": 1e-3}})
    assert data.rho_l2.item() < 1e-3 and data.ist_seconds.equals(earlier.ist_seconds)


def test_a_copy_in_zarr_format_2_is_refused_by_name(original, run, tmp_path):
    sweep.open(original.root).to_zarr(tmp_path / "store.zarr", zarr_format=2)
    with pytest.raises(sweep.InputError, match="zarr_format=3"):
        run(**original.study)


def test_a_copy_of_runs_by_inverse_scattering_is_not_taken_for_damaged(run, tmp_path):
    """Their mesh and drifts are all NaN, and xarray writes no such chunk."""
    keys = {"profile": "sech", "N": 2, "t": 0.1, "x": [0, 1]}
    keys["pde"] = {"exact": {"method": "inverse-scattering"}}
    first = run(**keys)
    xarray.open_zarr(tmp_path / "store.zarr").to_zarr(tmp_path / "copy.zarr")
    assert (sweep.open(tmp_path / "copy.zarr").pde_status == 1).all()
    assert run(out="copy.zarr", **keys).pde_seconds.item() == first.pde_seconds.item()
