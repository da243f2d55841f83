"""The parts of a formula that do not depend on x: giving them values, and checking those."""

from collections.abc import Iterator, Mapping
from fractions import Fraction

from sweep.errors import InputError
from sweep.initial.evaluation import constant
from sweep.initial.operations import LARGEST_CONSTANT
from sweep.initial.randomness import MAX_MODES, uniform
from sweep.initial.tree import (
    Computed,
    Tree,
    divisors,
    is_positive,
    is_real,
    leaf_of,
    names_in,
    split,
    whole_value,
    written,
)
from sweep.inputs.text import shown

_CLOSED = {"pi", "i"}


def substituted(tree: Tree, values: Mapping[str, Fraction | Computed]) -> Tree:
    """With these names replaced by their values, and `random` too wherever that settles it."""
    if not isinstance(tree, tuple):
        return leaf_of(values[tree]) if isinstance(tree, str) and tree in values else tree
    name, operands = tree[0], [substituted(operand, values) for operand in tree[1:]]
    if name == "random" and all(map(_is_constant, operands)):
        return uniform("random", *(_whole(one, "random the argument") for one in operands))
    if name == "noise":
        _check_noise(*operands[1:])
    return (name, *operands)


def check_constants(tree: Tree) -> None:
    """Refuse a constant that is undefined or too large, and more noise than is allowed."""
    modes = 0
    for part in _parts(tree):
        if _is_constant(part) and not _size(part) <= LARGEST_CONSTANT:
            raise InputError(f"has the constant {_shown(part)}, which is undefined or too large")
        match part:
            case ("noise", _, _, count, _) if _is_constant(count):
                modes += whole_value(count)
    if modes > MAX_MODES:
        raise InputError(f"has {modes:,} modes of noise, past the limit of {MAX_MODES:,} in all")


def is_regular_in(tree: Tree, name: str, values: Mapping[str, Fraction]) -> bool:
    """Whether the formula surely nears its value at these values, as that of `name` is neared."""
    at_values = (substituted(one, values) for one in divisors(tree) if name in names_in(one))
    return all(
        _size(one) > 0 if _is_constant(one) else is_real(one) and is_positive(one)
        for one in at_values
    )


def _parts(tree: Tree) -> Iterator[Tree]:
    """The innermost first, so that nothing is computed from a constant that is too large."""
    for operand in split(tree)[1]:
        yield from _parts(operand)
    yield tree


def _is_constant(tree: Tree) -> bool:
    return names_in(tree) <= _CLOSED


def _size(tree: Tree) -> float:
    """Of a constant; NaN if it is undefined."""
    return abs(complex(constant(tree, 53)))


def _shown(tree: Tree) -> str:
    text = written(tree)
    return shown(text[1:-1] if text.startswith("(") else text)


def _whole(tree: Tree, role: str) -> int:
    try:
        return whole_value(tree)
    except ArithmeticError:
        raise InputError(f"gives {role} {_shown(tree)}, which is not a whole number") from None


def _check_noise(period: Tree, modes: Tree, seed: Tree) -> None:
    """Each as soon as it is known."""
    if _is_constant(period) and not (is_real(period) and constant(period, 53) > 0):
        raise InputError(f"gives noise the period {_shown(period)}; it must be positive")
    if _is_constant(modes) and not 1 <= _whole(modes, "noise the modes") <= MAX_MODES:
        raise InputError(
            f"gives noise {_shown(modes)} modes; it takes from 1 to the limit of {MAX_MODES:,}"
        )
    if _is_constant(seed):
        _whole(seed, "noise the seed")
