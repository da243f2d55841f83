"""Power laws along one dimension, by least squares in log-log."""

import numpy as np
import xarray

# A value that is left out contradicts a fit if it is off the line by this many times its error,
# and beyond that by more than this factor, and by more than this many times any fitted value is.
_MANY_ERRORS, _LEAST_FACTOR, _MANY_RESIDUALS = 2.0, 1.1, 1.5


def logarithm(values: xarray.DataArray) -> xarray.DataArray:
    """NaN where a value is not positive and finite."""
    return xarray.DataArray(np.log(values.where((values > 0) & (values < np.inf))))


def power_law(values: xarray.DataArray, axis: str) -> xarray.Dataset:
    """C axis^alpha through the positive values, with standard errors from three or more."""
    x, y = logarithm(values[axis].reset_coords(drop=True)), logarithm(values)
    y = y.where(x.notnull())
    x = x.where(y.notnull()).transpose(*y.dims)
    count = y.count(axis)
    n = count.where(count > 1)
    x_mean, y_mean = x.sum(axis) / n, y.sum(axis) / n
    spread = ((x - x_mean) ** 2).sum(axis).where(count > 1)
    alpha = ((x - x_mean) * (y - y_mean)).sum(axis) / spread
    residual = y - y_mean - alpha * (x - x_mean)
    variance = (residual**2).sum(axis) / (count - 2).where(count > 2)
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


def local_exponents(values: xarray.DataArray, axis: str) -> xarray.DataArray:
    """The slope in log-log from the point before to each point."""
    x, y = logarithm(values[axis].reset_coords(drop=True)), logarithm(values)
    return (y - y.shift({axis: 1})) / (x - x.shift({axis: 1}))


def off_the_line(
    fit: xarray.Dataset,
    values: xarray.DataArray,
    errors: xarray.DataArray,
    fitted: xarray.DataArray,
    axis: str,
) -> xarray.DataArray:
    """The values, of those not fitted, that neither their errors nor the scatter explain."""
    line = fit["C"] * values[axis].reset_coords(drop=True).astype(float) ** fit["alpha"]
    scatter = abs(logarithm(values.where(fitted) / line)).fillna(0).max(axis)
    factor = np.maximum(_LEAST_FACTOR, np.exp(_MANY_RESIDUALS * scatter))
    low, high = values - _MANY_ERRORS * errors, values + _MANY_ERRORS * errors
    return ~fitted & ((low > line * factor) | (high < line / factor))
