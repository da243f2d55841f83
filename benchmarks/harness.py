"""Timing on a shared machine: the contestants take turns, and each keeps its best time."""

import math
import platform
import time
from pathlib import Path

import numpy as np

# The C library returns large blocks to the system until one this size has been freed. That would
# charge NumPy for page faults on every temporary, which a long run does not pay.
np.ones(2**21)


def best_times(*contestants, rounds=9, warm=True):
    """The CPU seconds that each function takes, warm."""
    best = [math.inf] * len(contestants)
    for function in contestants if warm else ():
        function()
    for _ in range(rounds):
        for index, function in enumerate(contestants):
            start = time.process_time()
            function()
            best[index] = min(best[index], time.process_time() - start)
    return best


def heading(title):
    cpuinfo, name = Path("/proc/cpuinfo"), platform.processor()
    if cpuinfo.exists():
        lines = [line for line in cpuinfo.read_text().splitlines() if "model name" in line]
        name = lines[0].partition(": ")[2] if lines else name
    print(f"\n{title} ({name}, Python {platform.python_version()})")
