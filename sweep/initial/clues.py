"""Places at which a feature may hide between the points of a grid, or beyond its ends.

A narrow or far feature of a formula sits where some part of the formula vanishes or turns, as
x - 25 does in sech(1000*(x - 25)). Such parts vary slowly, so a coarse grid finds those places.

A function has no parts. But the tail of a hump still makes a peak in log |f| long after it is too
faint for a double, and each peak is climbed.
"""

from collections.abc import Callable, Iterator

import numpy as np

from sweep.initial.doubles import Shape
from sweep.initial.formula import Formula
from sweep.initial.python_function import PythonFunction
from sweep.initial.tree import Tree, contains, switches
from sweep.initial.work import limited_work
from sweep.inputs.values import Domain
from sweep.numeric import Doubles, Indices

FURTHEST = 1e4  # the reach of sampling
_FURTHEST_PART = 1e15  # the reach of a formula's parts; past it, a double holds no x to within 1

_PART_POINTS = 2**12
_SLOW_POINTS, _FAST_POINTS = 2**13, 2**20  # for a function of one number, and of an array
_MOST_OF_A_PART, _MOST_PEAKS = 16, 16
_ZOOM_POINTS, _ZOOMS = 17, 16  # each narrows a bracket at least eightfold, so to a last place

# A product or a power vanishes only where an operand does, so it gives no clue of its own.
_TELLING = ("+", "-", "sin", "cos", "tan", "log")

_Score = Callable[[Doubles], Doubles]


def grid(domain: Domain | None, points: int, reach: float = FURTHEST) -> Doubles:
    """Uniform over the domain, or else over the line, at a spacing that grows as √(1 + x²)."""
    if domain:
        return np.linspace(float(domain[0]), float(domain[1]), points)
    return np.sinh(np.linspace(-1, 1, points) * np.arcsinh(reach))


@np.errstate(all="ignore")
@limited_work()
def clues(shape: Shape, domain: Domain | None) -> Doubles:
    """In rising order. Samples hide nothing."""
    match shape:
        case Formula():
            return _of_formula(shape, domain)
        case PythonFunction():
            return _of_function(shape, domain)
    return np.empty(0)


def _of_formula(formula: Formula, domain: Domain | None) -> Doubles:
    x, found = grid(domain, _PART_POINTS, _FURTHEST_PART), np.zeros(1)
    for tree in dict.fromkeys([*_parts(formula.tree), *switches(formula.tree)]):
        part = _real_part(tree)
        # The clues so far are points of the grid, so that two zeros beside a turn both show.
        found = np.union1d(found, _turns(part, np.union1d(x, found)))
        found = np.union1d(found, _zeros(part, np.union1d(x, found)))
    distinct = np.diff(found, prepend=-np.inf) > 1e-13 * (1 + np.abs(found))
    return found[distinct & (x[0] <= found) & (found <= x[-1])]


def _parts(tree: Tree) -> Iterator[Tree]:
    """The inner ones first."""
    if isinstance(tree, tuple) and contains(tree, "x"):
        for operand in tree[1:]:
            yield from _parts(operand)
        if tree[0] in _TELLING:
            yield tree


def _real_part(tree: Tree) -> _Score:
    formula = Formula(tree)
    return lambda x: formula.on_array(x).real


def _zeros(part: _Score, x: Doubles) -> Doubles:
    signs = np.sign(part(x))
    x, signs = x[np.abs(signs) == 1], signs[np.abs(signs) == 1]
    changes = _nearest_to_origin(np.flatnonzero(signs[:-1] != signs[1:]), x)
    return _climbed(lambda points: -np.abs(part(points)), x[changes], x[changes + 1])


def _turns(part: _Score, x: Doubles) -> Doubles:
    values = part(x)
    tops, bottoms = (_nearest_to_origin(_peaks(sign * values), x) for sign in (1, -1))
    highest = _climbed(part, x[tops - 1], x[tops + 1])
    return np.append(highest, _climbed(lambda at: -part(at), x[bottoms - 1], x[bottoms + 1]))


def _nearest_to_origin(indices: Indices, x: Doubles) -> Indices:
    """A part such as sin(x) has no end of zeros."""
    return indices[np.argsort(np.abs(x[indices]), kind="stable")[:_MOST_OF_A_PART]]


def _of_function(function: PythonFunction, domain: Domain | None) -> Doubles:
    x = grid(domain, _FAST_POINTS if function.takes_arrays else _SLOW_POINTS)
    if len(function.watched) and not domain:
        centre = (function.watched.min() + function.watched.max()) / 2
        x = np.union1d(x, function.watched)
        if abs(centre) > 1:
            x = np.union1d(x, centre + grid(None, _SLOW_POINTS))
    sizes = function.log_sizes(x)
    peaks = _peaks(sizes)
    sharpness = 2 * sizes[peaks] - sizes[peaks - 1] - sizes[peaks + 1]
    peaks = peaks[np.argsort(-sharpness, kind="stable")[:_MOST_PEAKS]]
    climbed = _climbed(function.log_sizes, x[peaks - 1], x[peaks + 1])
    # The climb loses a hump that only its first point had hit.
    return np.unique(np.where(function.log_sizes(climbed) < sizes[peaks], x[peaks], climbed))


def _peaks(values: Doubles) -> Indices:
    """The indices of local maxima; for a level one, that of its first point."""
    changes = np.flatnonzero(values[1:] != values[:-1])
    rises, falls = values[changes + 1] > values[changes], values[changes + 1] < values[changes]
    return changes[:-1][rises[:-1] & falls[1:]] + 1


def _climbed(score: _Score, low: Doubles, high: Doubles) -> Doubles:
    """The place of the highest score in each bracket."""
    rows, best = np.arange(len(low)), low
    for _ in range(_ZOOMS if len(low) else 0):
        x = np.linspace(low, high, _ZOOM_POINTS, axis=1)
        top = np.nan_to_num(score(x.ravel()), nan=-np.inf).reshape(x.shape).argmax(axis=1)
        low, best, high = (x[rows, np.clip(top + j, 0, _ZOOM_POINTS - 1)] for j in (-1, 0, 1))
    return best
