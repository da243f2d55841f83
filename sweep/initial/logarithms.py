"""The logarithm of a positive formula, in a form that stays within the range of a double.

At x = 800, sech(x) underflows although sech(x)^0.02 is still 1e-7.
"""

from fractions import Fraction

from sweep.initial.tree import Tree, is_positive


def within_range(tree: Tree) -> Tree | None:
    """The same power, root or logarithm by way of its operand's logarithm, if that is positive."""
    match tree:
        case ("log", base) if is_positive(base):
            return _logarithm(base)
        case ("^" | "sqrt", base, *_) if is_positive(base):
            return ("exp", _logarithm(tree))
    return None


def _logarithm(tree: Tree) -> Tree:
    match tree:
        case ("exp", power):
            return power
        case ("cosh", angle):
            halved = ("/", ("+", ("exp", angle), ("exp", ("negative", angle))), Fraction(2))
            return _logarithm(halved)
        case ("sech", angle):
            return ("negative", _logarithm(("cosh", angle)))
        case ("sqrt", base) if is_positive(base):
            return ("/", _logarithm(base), Fraction(2))
        case ("^", base, power) if is_positive(base):
            return ("*", power, _logarithm(base))
        case ("*" | "/" | "+" as name, first, second) if is_positive(first) and is_positive(second):
            a, b = _logarithm(first), _logarithm(second)
            if name != "+":
                return ("+" if name == "*" else "-", a, b)
            smaller = ("exp", ("negative", ("abs", ("-", a, b))))
            return ("+", ("max", a, b), _plain(("+", Fraction(1), smaller)))
    return _plain(tree)


def _plain(tree: Tree) -> Tree:
    """With abs, which marks a logarithm that is not to be rewritten again."""
    return ("log", ("abs", tree))
