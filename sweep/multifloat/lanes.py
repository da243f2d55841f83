"""Operations across the lanes of a vector. They exist only inside compiled kernels."""

from collections.abc import Callable
from typing import Any

from sweep.multifloat.limbs import LANES
from sweep.multifloat.llvm import Lanes, Memory, Number, operation


def primitive(rule: Callable[..., Any]) -> Any:
    """An operation that has no meaning outside a kernel."""

    def target(*arguments: Any) -> Any:
        raise TypeError(f"{rule.__name__} exists only inside compiled kernels")

    operation(target)(rule)
    return target


@primitive
def any_lane(mask: Number) -> Any:
    """Whether a comparison holds in any lane, as one bool."""
    return mask.parts[0][0].any_positive()


@primitive
def largest(a: Number) -> Any:
    """The largest lane of a real one-limb number, as a float."""
    value = a.parts[0][0]
    for distance in (4, 2, 1):
        other = value.shuffle(value, [lane ^ distance for lane in range(LANES)])
        value = value.if_above(other, value, other)
    return value.first()


@primitive
def gather(array: Memory, positions: Any, index: Any) -> Number:
    """Vector `index` of the array reordered by `positions`, an int64 NumPy array."""
    return Number(array.gather(positions, index), loose=not array.type.table)


@primitive
def backwards(a: Number) -> Number:
    """The lanes in reverse order."""
    order = range(LANES - 1, -1, -1)
    return Number([[limb.shuffle(limb, order) for limb in part] for part in a.parts], a.loose)


@primitive
def transpose(array: Memory, index: Any) -> None:
    """Exchange vectors with lanes in the square block that starts at vector `index`."""
    block = [array.load(index, row) for row in range(LANES)]
    for part in range(array.type.parts):
        for limb in range(array.type.limbs):
            rows = _transposed([vector[part][limb] for vector in block])
            for vector, row in zip(block, rows, strict=True):
                vector[part][limb] = row
    for offset, vector in enumerate(block):
        array.store(index, vector, offset)


def _transposed(rows: list[Lanes]) -> list[Lanes]:
    for bit in (1, 2, 4):
        low = [LANES + lane - bit if lane & bit else lane for lane in range(LANES)]
        high = [LANES + lane if lane & bit else lane + bit for lane in range(LANES)]
        rows = [
            rows[row - bit].shuffle(rows[row], high)
            if row & bit
            else rows[row].shuffle(rows[row + bit], low)
            for row in range(LANES)
        ]
    return rows
