"""A method that the package has never seen needs only its module and its place in the list."""

import numpy as np
import pytest
from support import reference_grid
from toy_method import Toy

import sweep
from sweep.cli.planning import plan_command
from sweep.methods import registry
from sweep.study.study import load

STUDY = {"profile": "gaussian", "N": [5, 6, 7, 8], "t": [0.1, 0.2]}
STUDY["x"] = {"start": -1, "stop": 1, "step": "1/512"}


@pytest.fixture(autouse=True)
def registered():
    registry.METHODS.append(Toy)
    yield
    registry.METHODS.remove(Toy)


def test_it_runs_through_a_study_to_its_rates(run):
    data = run(**STUDY, pde={"mine": {"method": "toy", "steps": [200, 20]}})
    assert data.run.values.tolist() == ["mine(steps=20)", "mine(steps=200)"]
    assert (data.method == "toy").all() and (data.pde_status == 1).all()
    expected = reference_grid("converged_rho_l2").sel(N=data.N, t=data.t)
    np.testing.assert_allclose(data.rho_l2.sel(run="mine(steps=200)"), expected, rtol=2e-3)
    alpha = np.polyfit(np.log(expected.N), np.log(expected), 1)[0]
    found = sweep.rates(data).alpha.sel(run="mine(steps=200)")
    np.testing.assert_allclose(found, alpha, atol=2e-3)


def test_a_store_knows_its_keys(run):
    keys = STUDY | {"N": 2, "x": 0}
    run(**keys, pde={"mine": {"method": "toy", "steps": 2}})
    with pytest.raises(sweep.InputError, match="steps is .2. there but .3."):
        run(**keys, pde={"mine": {"method": "toy", "steps": 3}})


def test_the_plan_prices_it(tmp_path, capsys):
    study = sweep.Study(**STUDY, pde={"mine": {"method": "toy", "steps": 10**9}})
    plan_command(load(study), tmp_path / "store.zarr", None)
    assert "The run mine is impractical from N = 5 up" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("keys", "table", "fault"),
    [
        ({}, {"steps": 0.5}, "steps: must be a whole number"),
        ({}, {"dx": 0.1}, "takes no dx"),
        ({}, {"method": "split-step", "tolerance": 1e-3, "steps": 5}, "tolerance or steps"),
        ({"t": -1}, {}, "negative t"),
        ({"profile": "sech"}, {}, "too wide for the toy"),
    ],
)
def test_its_keys_and_checks_are_applied_before_any_work(keys, table, fault):
    with pytest.raises(sweep.InputError, match=fault):
        sweep.Study(**STUDY | keys, pde={"mine": {"method": "toy"} | table})
