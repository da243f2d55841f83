"""Split-step's estimate of its error, on weakly seeded periodic problems with closed forms.

python benchmarks/weak_seeds.py [RUNS [FIRST]]
"""

import sys
import time
from pathlib import Path

import numpy as np

import sweep

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from breathers import drawn


def main(runs=250, first=0):
    ratios, missed, refused, start = [], 0, 0, time.process_time()
    for seed in range(first, first + runs):
        problem = drawn(seed)
        try:
            error, estimate = problem.solved()
        except sweep.SweepError as refusal:
            refused += 1
            print(f"seed {seed}: {refusal}", flush=True)
            continue
        ratios.append(error / estimate)
        missed += error > problem.tolerance
        if error > estimate:
            print(f"seed {seed}: the error is {error:.1e}, and its estimate {estimate:.1e}")
    print(f"{runs} runs in {time.process_time() - start:.0f} s of CPU time")
    print(f"{refused} were refused, and {missed} missed their tolerance")
    print(f"error over estimate: median {np.median(ratios):.2f}, largest {max(ratios):.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
