"""What inverse scattering takes, in seconds on one core.

These are all of its constants that were fitted to timings; `benchmarks/scattering_rates.py` fits
them again. They price and order the work, and no result depends on them.
"""

PRODUCT_SECONDS = 8.5e-11  # the unit of `inverse.work`


def wkb_seconds(N: float) -> float:
    return 0.02 + 2e-3 * N + 4e-6 * N**2 + 1.5e-8 * N**3


def bell_seconds(N: float) -> float:
    return 0.05 + 6e-3 * N + 2e-5 * N**2 + 6e-8 * N**3
