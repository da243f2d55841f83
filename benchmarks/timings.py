"""Fit the rates in sweep/methods/timings.py to this machine, and print them beside those in use."""

import itertools
import statistics
import time

import numpy as np
import scipy.optimize
from harness import heading

import sweep
from sweep.methods import timings
from sweep.solvers.settings import exact_time
from sweep.solvers.splittings import SPLITTINGS
from sweep.study.study import load

SECH = {"profile": "sech", "N": 4}
SOLITON = {"eps": 1, "eigenvalues": ["0.5i"], "constants": [1]}
DT, ORDER = 2**-14, 4


def cpu_seconds(work, *arguments):
    start = time.process_time()
    result = work(*arguments)
    return time.process_time() - start, result


def timed_run(table, data=SECH, t=0, outputs=1):
    """The least seconds, of three tries, to start a run and to finish it."""
    spec = load(sweep.Study(**data, t=t, x=np.linspace(-1, 1, outputs), pde={"a": table}))
    (run,), (case,) = spec.runs, spec.problem.cases(())

    def finish(solver, state):
        while not solver.finished(state):
            solver.advance(state)

    tries = []
    for _ in range(3):
        solver = run.method.solver(spec.data(run, case), [exact_time(t)], spec.x)
        starting, state = cpu_seconds(solver.start)
        tries.append((starting, cpu_seconds(finish, solver, state)[0]))
    return np.min(tries, axis=0)


def mesh(points, **keys):
    return {"domain": [-16, 16], "dx": f"32/{points}", "dt": DT, **keys}


def step_seconds(points, **keys):
    """Over enough steps that the tables and the one output hardly count."""
    steps = max(1024, 2**20 // points)
    return timed_run(mesh(points, **keys), t=steps * DT)[1] / steps


def stage_seconds(points, limbs=1):
    return step_seconds(points, order=ORDER, limbs=limbs) / SPLITTINGS[ORDER].stages


def fitted(rows):
    """For rows of (counts..., seconds): the seconds for a call and for each count."""
    *counts, seconds = np.array(rows, float).T
    relative = np.column_stack([np.ones(len(rows)), *counts]) / seconds[:, None]
    return scipy.optimize.nnls(relative, np.ones(len(rows)))[0]


def sample_seconds(data):
    few, many = (timed_run(mesh(points), data)[0] for points in (1024, 9216))
    return (many - few) / 8192


def rates():
    sizes = (128, 1024, 4096)
    stages = [(n * k**2, stage_seconds(n, k)) for n, k in itertools.product(sizes, (1, 2))]
    yield "STAGE", fitted(stages)
    yield "SLOW_STAGE", fitted([(n, stage_seconds(n)) for n in (127, 1022, 4094)])
    yield "LATTICE", fitted([(n, step_seconds(n, method="finite-difference")) for n in sizes])
    yield "FILTER_CALL", step_seconds(128, krasny=1e-13) - step_seconds(128) - stage_seconds(128)
    grids = itertools.product((2, 8193), sizes)
    output = fitted([(m, n, timed_run(mesh(n), outputs=m)[1]) for m, n in grids])
    yield "OUTPUT", output[:2]
    yield "OUTPUT_MESH_POINT", output[2]
    yield "FORMULA_SAMPLE", sample_seconds({"profile": "exp(-x^2 - x^4/9)", "N": 4})
    yield "SOLITON_SAMPLE", sample_seconds(SOLITON)
    yield "SETUP", sum(timed_run({"tolerance": 1e-3}))
    shapes = [f"exp(-x^2 - x^4/{n})" for n in (3, 5, 7)]
    yield (
        "BREAKING_SECONDS",
        statistics.median(cpu_seconds(sweep.breaking_time, s)[0] for s in shapes),
    )


if __name__ == "__main__":
    heading("CPU seconds for the parts of time stepping")
    print(f"{'':<20}{'fitted here':<22}in use")
    for name, found in rates():
        here, used = (
            ", ".join(f"{v:.1e}" for v in np.ravel(r)) for r in (found, getattr(timings, name))
        )
        print(f"{name:<20}{here:<22}{used}")
