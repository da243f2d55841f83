"""How a sweep scales with workers and with cells, and how many workers one driver can feed."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import zarr
from harness import heading

COMPUTE_BOUND = 'profile = "sech"\nN = 500\nt = { start = 0, stop = 0.95, step = 0.0125 }\n'
COMPUTE_BOUND += 'x = { start = 0, stop = 1, step = "1/4096" }'
MANY_CELLS = 'profile = "sech"\nN = "1..20"\nt = {{ start = 0.001, stop = {}, step = 0.001 }}\n'
MANY_CELLS += 'x = {{ start = -1, stop = 1, step = "1/128" }}'

# Cells over three axes, as many for each mu. The mesh is tiny, so that the overheads show.
THREE_AXES = """profile = "sech"
phase = "mu*tanh(x)"
eps = {{ start = 1, stop = 1.9, step = 0.1 }}
amplitude = [0.1, 0.2, 0.3, 0.4]
t = {{ start = 0.01, stop = 0.1, step = 0.01 }}
x = {{ start = -1, stop = 1, step = "1/8" }}
parameters.mu = {{ start = 0.001, stop = {}, step = 0.001 }}
pde.a = {{ domain = [-16, 16], dx = "1/4", dt = 0.01 }}
"""
CELLS_FOR_EACH_MU = 400

# One cell to a task, so that the driver is what limits the rate.
UNBATCHED = "import sweep.execution.scattering_job as job; job._BATCH_VALUES = 1; "


def run(study, workers, setup=""):
    """Seconds in all and until the first cell is stored; the driver's peak bytes and CPU time.

    Last comes the CPU time of the cells themselves.
    """
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "study.toml").write_text(study)
        program = setup + "from sweep.cli.main import main; main()"
        command = [sys.executable, "-c", program, "run", "study.toml", f"--workers={workers}"]
        start, first, memory, cpu = time.perf_counter(), None, 0, 0.0
        driver = psutil.Popen(
            command, cwd=scratch, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        while driver.poll() is None:
            memory, cpu = (
                max(memory, driver.memory_info().rss),
                max(cpu, sum(driver.cpu_times()[:2])),
            )
            if first is None and any(Path(scratch, "study.zarr", "u_ist").glob("c.*")):
                first = time.perf_counter() - start
            time.sleep(0.1)
        seconds = time.perf_counter() - start
        store = zarr.open_group(Path(scratch, "study.zarr"), mode="r")
        kind = "ist" if "ist_status" in store else "pde"
        assert (store[f"{kind}_status"][:] == 1).all()
        return seconds, first, memory, cpu, store[f"{kind}_seconds"][:].sum()


def over_three_axes():
    run(THREE_AXES.format(0.001), 2)  # compiles
    for cells in (2000, 20000):
        study = THREE_AXES.format(cells // CELLS_FOR_EACH_MU / 1000)
        _, _, memory, driver, work = run(study, 2)
        print(
            f"{cells} cells over amplitude, mu and eps: CPU time for each cell "
            f"{driver / cells * 1e3:.2f} ms in the driver and {work / cells * 1e3:.2f} ms "
            f"in its task, driver {memory / 2**20:.0f} MiB"
        )


def main():
    heading("Scaling, whole `sweep run` commands")
    for study in (COMPUTE_BOUND.replace("0.95", "0"), MANY_CELLS.format(0.001)):
        run(study, 2)  # compiles
    one, two = (run(COMPUTE_BOUND, workers)[0] for workers in (1, 2))
    print(f"one worker {one:.0f} s, two {two:.0f} s: {one / two:.2f}x")

    for cells in (2000, 20000):
        seconds, first, memory, *_ = run(MANY_CELLS.format(cells / 20000), 2)
        print(
            f"{cells} cells: first stored after {first:.1f} s, "
            f"{seconds / cells * 1e3:.1f} ms a cell, driver {memory / 2**20:.0f} MiB"
        )

    over_three_axes()

    few, many = (run(MANY_CELLS.format(cells / 20000), 2, UNBATCHED)[3] for cells in (200, 2200))
    rate = 2000 / (many - few)
    print(f"the driver, with the scheduler in its process, sustains {rate:.0f} tasks a CPU second")
    print(f"that feeds {rate * 0.5:.0f} workers on 0.5 s batches, {rate * 3:.0f} on 3 s slabs")


if __name__ == "__main__":
    main()
