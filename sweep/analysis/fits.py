"""Power laws in N, by least squares in log-log."""

import numpy as np
import xarray


def logarithm(values: xarray.DataArray) -> xarray.DataArray:
    """NaN where a value is not positive and finite."""
    return xarray.DataArray(np.log(values.where((values > 0) & (values < np.inf))))


def power_law(values: xarray.DataArray) -> xarray.Dataset:
    """C N^alpha through the positive values, with standard errors where there are three or more."""
    y = logarithm(values)
    x = logarithm(values["N"]).where(y.notnull())
    count = y.count("N")
    n = count.where(count > 1)
    x_mean, y_mean = x.sum("N") / n, y.sum("N") / n
    spread = ((x - x_mean) ** 2).sum("N").where(count > 1)
    alpha = ((x - x_mean) * (y - y_mean)).sum("N") / spread
    residual = y - y_mean - alpha * (x - x_mean)
    variance = (residual**2).sum("N") / (count - 2).where(count > 2)
    C = np.exp(y_mean - alpha * x_mean)
    return xarray.Dataset(
        {
            "alpha": alpha,
            "alpha_stderr": np.sqrt(variance / spread),
            "C": C,
            "C_stderr": C * np.sqrt(variance * (1 / n + x_mean**2 / spread)),
            "count": count,
        }
    )


def local_exponents(values: xarray.DataArray) -> xarray.DataArray:
    """The slope in log-log from the N before to each N."""
    x, y = logarithm(values["N"]), logarithm(values)
    return (y - y.shift(N=1)) / (x - x.shift(N=1))
