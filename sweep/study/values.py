"""Numbers, lists and ranges as a study gives them."""

import math
import re
from decimal import Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.exact import plain_text, rational, shown
from sweep.study.limits import MAX_COORDINATE
from sweep.study.toml_file import keyed, required


def number(value: Any) -> Fraction:
    exact = rational(value, as_typed=True)
    if exact and not 1e-300 < abs(exact) < 1e300:
        raise InputError(f"{shown(value)} is out of range")
    return exact


def positive(value: Any) -> Fraction:
    if (exact := number(value)) <= 0:
        raise InputError(f"must be positive, not {shown(value)}")
    return exact


def whole(value: Any, low: int, high: int) -> int:
    exact = number(value)
    if exact.denominator != 1 or not low <= exact <= high:
        limits = f"from {low} to the limit of {high:,}"
        raise InputError(f"must be a whole number {limits}, not {shown(value)}")
    return int(exact)


def listed(value: Any) -> list[Any]:
    if isinstance(value, list) and not value:
        raise InputError("is an empty list; give at least one value")
    return value if isinstance(value, list) else [value]


def readable(value: Fraction) -> str:
    """The shorter of the decimal and the fraction; either reads back exactly."""
    if value.denominator == 1:
        return str(value)
    decimal = repr(float(value))
    exact = Fraction(Decimal(decimal)) == value
    halving = value.numerator == 1 and value.denominator % 5 != 0
    return decimal if exact and not halving and len(decimal) <= len(str(value)) + 1 else str(value)


def _progression(start: Fraction, stop: Fraction, step: Fraction, limit: int) -> NDArray[Any]:
    if step == 0 or (stop - start) / step < 0:
        raise InputError(f"a step of {readable(step)} does not lead from start to stop")
    count = (stop - start) / step
    if count >= limit:
        raise InputError(f"has more values than the limit of {limit:,}")
    if count.denominator != 1:
        nearest = readable(start + math.floor(count) * step)
        raise InputError(
            f"step = {readable(step)} does not divide the range from {readable(start)} to "
            f'{readable(stop)}; stop = "{nearest}" would'
        )
    # One division of exact integers, so that three steps of 0.1 give the double 0.3.
    scale = math.lcm(start.denominator, step.denominator)
    small = max(abs(start), abs(stop), abs(step), Fraction(1)) * scale < 2**52
    index = np.arange(int(count) + 1, dtype=np.int64 if small else object)
    return ((int(start * scale) + int(step * scale) * index) / scale).astype(float)


def _stretch(item: Any, limit: int, default_step: int | None) -> NDArray[Any]:
    if isinstance(item, str) and len(ends := re.split(r"\.{2,3}|…", plain_text(item))) == 2:
        if default_step is None:
            raise InputError(f"{shown(item)} has no step; write {{ start, stop, step }}")
        item = dict(zip(("start", "stop"), ends, strict=True))
    if not isinstance(item, dict):
        return np.array([float(number(item))])
    table = ({"step": default_step} if default_step else {}) | keyed(
        item, ("start", "stop", "step")
    )
    required(table, "start", "stop", "step")
    return _progression(number(table["start"]), number(table["stop"]), number(table["step"]), limit)


def axis(value: Any, limit: int, default_step: int | None = None) -> NDArray[np.float64]:
    """The sorted, distinct values of a number, a range, or a list of those."""
    parts, total = [], 0
    for item in listed(value):
        parts.append(_stretch(item, limit, default_step))
        if (total := total + len(parts[-1])) > limit:
            raise InputError(f"has more values than the limit of {limit:,}")
    values = np.unique(np.concatenate(parts))
    if np.abs(values).max() > MAX_COORDINATE:
        raise InputError(f"has values past the limit of ±{MAX_COORDINATE:.0e}")
    return values
