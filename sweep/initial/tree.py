"""The tree of a formula, and what its form alone proves."""

from fractions import Fraction
from typing import Any

from sweep.inputs.exact import fraction_text

# A leaf is a Fraction that is not negative, "x", "pi" or "i"; any other node is (name, *operands).
Tree = Any

_INFIX = ("+", "-", "*", "/", "^")
_EVEN = ("abs", "cos", "cosh", "sech")
_ODD = ("+", "-", "negative", "sin", "sinh", "tan", "tanh", "atan", "erf")


def contains(tree: Tree, *names: str) -> bool:
    """Whether any leaf or node has one of these names."""
    if not isinstance(tree, tuple):
        return isinstance(tree, str) and tree in names
    return tree[0] in names or any(contains(operand, *names) for operand in tree[1:])


def is_real(tree: Tree) -> bool:
    """Whether it is real on the real axis, wherever it is defined."""
    if not isinstance(tree, tuple):
        return tree != "i"
    return tree[0] == "abs" or all(map(is_real, tree[1:]))


def is_zero(tree: Tree) -> bool:
    if not isinstance(tree, tuple):
        return tree == 0
    name, zeros = tree[0], [is_zero(operand) for operand in tree[1:]]
    if name == "*":
        return any(zeros)
    return zeros[0] if name == "/" else name in _ODD and all(zeros)


def parity(tree: Tree) -> int:
    """1 if even, -1 if odd, 0 if not known."""
    if not isinstance(tree, tuple):
        return -1 if tree == "x" else 1
    name, parities = tree[0], [parity(operand) for operand in tree[1:]]
    if set(parities) == {1}:
        return 1
    if name in ("*", "/"):
        return parities[0] * parities[1]
    if name == "^" and isinstance(tree[2], Fraction) and tree[2].denominator == 1:
        return parities[0] if tree[2] % 2 else abs(parities[0])
    if set(parities) == {-1} and name in _ODD + _EVEN:
        return -1 if name in _ODD else 1
    return 0


def _is_positive(tree: Tree) -> bool:
    """Whether a real formula is surely above zero on the real axis."""
    if not isinstance(tree, tuple):
        return tree == "pi" or (isinstance(tree, Fraction) and tree > 0)
    name, *operands = tree
    if name == "+":
        return all(map(_is_not_negative, operands)) and any(map(_is_positive, operands))
    if name in ("*", "/", "sqrt"):
        return all(map(_is_positive, operands))
    return _is_positive(operands[0]) if name == "^" else name in ("exp", "cosh", "sech", "erfc")


def _is_not_negative(tree: Tree) -> bool:
    match tree:
        case ("^", _, Fraction() as power) if power % 2 == 0:
            return True
        case ("+" | "*" | "/", first, second):
            return _is_not_negative(first) and _is_not_negative(second)
        case ("abs" | "sqrt", _):
            return True
    return _is_positive(tree)


def may_be_singular(tree: Tree, *, on_axis: bool) -> bool:
    """Whether it may divide by zero, or take its logarithm, at a real or at any complex x."""
    match tree:
        case ("^", base, Fraction()):
            return may_be_singular(base, on_axis=on_axis)
        case ("/", _, operand) | ("log", operand) | ("^", operand, _) if contains(operand, "x"):
            if not (on_axis and is_real(operand) and _is_positive(operand)):
                return True
    operands = tree[1:] if isinstance(tree, tuple) else ()
    return any(may_be_singular(operand, on_axis=on_axis) for operand in operands)


def switches(tree: Tree) -> list[Tree]:
    """Formulas at whose zeros alone it can fail to be analytic on the real axis."""
    found: list[Tree] = []
    match tree:
        case ("max" | "min", first, second):
            found = [("-", first, second)]
        case ("^", _, Fraction() as power) if power.denominator == 1:
            pass
        case ("abs" | "sqrt" | "log", operand) | ("^", operand, _) | ("/", _, operand):
            found = [] if is_real(operand) and _is_positive(operand) else [operand]
        case ("tan", operand):
            found = [("cos", operand)]
    operands = tree[1:] if isinstance(tree, tuple) else ()
    deeper = [switch for operand in operands for switch in switches(operand)]
    return [switch for switch in found if contains(switch, "x")] + deeper


def written(tree: Tree) -> str:
    if not isinstance(tree, tuple):
        if isinstance(tree, str) or tree.denominator == 1:
            return str(tree)
        return f"({fraction_text(tree)})"
    name, operands = tree[0], [written(operand) for operand in tree[1:]]
    if name in _INFIX:
        return f"({name.join(operands)})"
    return f"(-{operands[0]})" if name == "negative" else f"{name}({', '.join(operands)})"
