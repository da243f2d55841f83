"""The size of the largest study that is accepted."""

from sweep.errors import InputError

MAX_FILE_BYTES = 2**20
MAX_POINTS = 2**22 + 1
MAX_TIMES = 100_000
MAX_RUNS = 500
MAX_CELLS = 2_000_000
MAX_STORE_BYTES = 10**12
MAX_RUN_OUTPUT = 2**25  # times × points of one PDE run, which holds them until it ends
MAX_STEPS = 10**9
MAX_COORDINATE = 10**12


def check_size(N: int, times: int, points: int, runs: int) -> None:
    """Refuse a grid with these lengths if it passes a limit."""
    cells = N * times * (1 + runs)
    for amount, limit, what in (
        (times, MAX_TIMES, "times"),
        (runs, MAX_RUNS, "runs"),
        (cells, MAX_CELLS, "cells"),
        (cells * points * 16, MAX_STORE_BYTES, "bytes in the store"),
        (times * points if runs else 0, MAX_RUN_OUTPUT, "values (times × points) in a PDE run"),
    ):
        if amount > limit:
            raise InputError(
                f"the grid has {amount:,} {what}, past the limit of {limit:,}; split the study"
            )
