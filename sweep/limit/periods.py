"""The period of formulas in which x appears only through sines and cosines of a + kx."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from sweep.initial.formula import Formula
from sweep.initial.tree import Tree, contains, split
from sweep.limit.derivative import derivative

_MOST_WAVES = 64  # of the longest one, in a period
_SAME = 1e-14


def period_of(trees: list[Tree]) -> float:
    """One that they share, or 0 if their form shows none."""
    wavenumbers = [k for tree in trees for k in _wavenumbers(tree) if k != 0]
    if not wavenumbers or any(map(math.isnan, wavenumbers)):
        return 0.0
    least, waves = min(wavenumbers), 1
    for k in wavenumbers:
        ratio = Fraction(k / least).limit_denominator(_MOST_WAVES)
        if not math.isclose(ratio, k / least, rel_tol=_SAME):
            return 0.0
        waves = math.lcm(waves, ratio.denominator)
    return 2 * math.pi * waves / least if waves <= _MOST_WAVES else 0.0


def _wavenumbers(tree: Tree) -> Iterator[float]:
    """NaN stands for an x that appears in any other way."""
    if tree == "x":
        yield math.nan
    elif contains(tree, "x"):
        name, operands = split(tree)
        if name in ("sin", "cos", "tan") and not contains(operands[0], "noise"):
            slope = derivative(operands[0])
            if not contains(slope, "x"):
                yield abs(float(Formula(slope).on_array(np.zeros(1))[0]))
                return
        for operand in operands:
            yield from _wavenumbers(operand)
