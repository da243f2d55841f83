"""The plan against the work that runs really do, counted rather than timed."""

import math

import pytest

import sweep
from sweep.cli.planning import plan_command
from sweep.methods import timings
from sweep.solvers.controlled import ControlledRun
from sweep.solvers.initial import InitialData
from sweep.solvers.settings import exact_time
from sweep.study import cost
from sweep.study.study import load

RUN = {"a": {"tolerance": 1e-6}}


def solitons(*eigenvalues, eps=1):
    return {"eps": eps, "eigenvalues": eigenvalues, "constants": [1] * len(eigenvalues)}


@pytest.mark.parametrize(
    "keys",
    [
        {"profile": "sech", "N": 1, "t": 40},
        {"profile": "sech", "N": 2, "t": 10},
        solitons("0.5i", "1.5i") | {"t": 10},
        solitons("0.5i", "8+0.1i") | {"t": 0.05},
    ],
)
def test_the_plan_foresees_the_steps_and_samples_of_a_run(keys, monkeypatch):
    spec = load(sweep.Study(**keys, x=[-1, 1], pde=RUN))
    data, settings = InitialData(spec.source(spec.N[0]), spec.runs[0].start), spec.runs[0].settings
    planned = cost.pde_cost(data, settings, keys["t"], 1, 2).seconds

    samples, sample = [], InitialData.sample

    def counted(self, mesh, *args, **keywords):
        samples.append(mesh.size)
        return sample(self, mesh, *args, **keywords)

    monkeypatch.setattr(InitialData, "sample", counted)
    run = ControlledRun(data, settings, [exact_time(keys["t"])], spec.x)
    state, work = run.start(), {}
    while not run.finished(state):
        run.advance(state)
        if state.solve:
            work[state.rung] = state.solve.work * state.solve.plan.limbs**2
    stepping = sum(work.values()) * timings.STAGE.each
    sampling = sum(samples) * 3 * timings.sample_seconds(data, 1)  # with an image on either side
    assert 1 / 3 < planned / (stepping + sampling) < 3


@pytest.fixture
def planned(tmp_path, capsys):
    def planned(**keys):
        plan_command(load(sweep.Study(**keys)), tmp_path / "store.zarr", None)
        return capsys.readouterr().out

    return planned


def test_a_run_at_large_N_is_called_impractical_and_the_cure_is_named(planned):
    text = planned(profile="gaussian", N=[20, 300, 2000], t=0.5, x=0, pde=RUN)
    assert "The run a is impractical from N = 300 up" in text
    assert 'method = "inverse-scattering" in [pde.a]' in text
    assert "years" not in text and "days" not in text and "TiB" not in text
    assert "impractical" not in planned(profile="gaussian", N=100, t=0.5, x=0, pde=RUN)


def test_inverse_scattering_is_not_offered_for_a_run_that_it_cannot_replace(planned):
    text = planned(profile="sech", N=400, t=1, x=0, pde={"a": RUN["a"] | {"initial": "ensemble"}})
    assert "impractical at N = 400" in text and "u_ist" in text and "method =" not in text


@pytest.mark.parametrize(
    "keys",
    [
        {"profile": "sech", "N": 2000, "amplitude": 1e6},
        solitons("1e30+1e-30i", eps=1e-30),
        solitons("1e30i", eps=1e-30),
    ],
)
def test_the_largest_runs_that_are_accepted_are_priced_without_overflow(keys):
    spec = load(sweep.Study(**keys, t=1e12, pde={"a": {"tolerance": 1e-299}}))
    data = InitialData(spec.source(spec.N[0]), spec.runs[0].start)
    price = cost.pde_cost(data, spec.runs[0].settings, 1e12, 1, 1)
    assert price.obstacle and math.isfinite(price.seconds) and math.isfinite(price.bytes)
