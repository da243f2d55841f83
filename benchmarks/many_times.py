"""The cost of `sweep rates` and `sweep report` on a store of 20,001 times, against computing it.

The argument is the number of points in x; with one, the default, the store is at its cheapest.
Each command is a process of its own, and is charged the CPU time of that and of its workers.
"""

import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from harness import heading

STUDY = """
profile = "gaussian"
N = [4, 6, 8]
t = {{ start = 0, stop = 1, step = "1/{steps}" }}
x = {x}

[pde.exact]
method = "inverse-scattering"
"""


def cpu_seconds(directory, *words):
    def used():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before, command = used(), [sys.executable, "-m", "sweep", *words]
    subprocess.run(command, cwd=directory, check=True, capture_output=True)
    return used() - before


def main():
    points = int(sys.argv[1]) if sys.argv[1:] else 1
    x = f'{{ start = -1, stop = 1, step = "2/{points - 1}" }}' if points > 1 else 0
    heading(f"The Gaussian and its ensemble at N = 4, 6 and 8, at 20,001 times by {points} in x")
    with tempfile.TemporaryDirectory() as directory:
        for name, steps in (("warm", 200), ("many", 20_000)):  # the first compiles the kernels
            Path(directory, f"{name}.toml").write_text(STUDY.format(steps=steps, x=x))
            computing = cpu_seconds(directory, "run", f"{name}.toml", "--workers", "1")
        print(f"sweep run: {computing:.1f} s")
        for command in ("rates", "report"):
            seconds = cpu_seconds(directory, command, "many.zarr")
            print(f"sweep {command}: {seconds:.1f} s, {seconds / computing:.2f} of the computing")


if __name__ == "__main__":
    main()
