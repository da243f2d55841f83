"""What the cells of a dataset were computed from."""

import xarray

from sweep.errors import InputError
from sweep.store.schema import FORMAT_NAME


def check_one_problem(data: xarray.Dataset | xarray.DataArray) -> None:
    """Refuse a join of stores of different problems."""
    if data.attrs.get("format") == FORMAT_NAME and "problem" not in data.attrs:
        raise InputError("it lacks the attribute `problem`, as a join of different problems does")
