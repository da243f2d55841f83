"""Formulas in x, parsed against a short list of functions and never executed."""

from __future__ import annotations

import ast
import difflib
import keyword
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import gmpy2
from numpy.typing import NDArray

from sweep.errors import InputError
from sweep.initial import evaluation
from sweep.initial.operations import FUNCTIONS, LARGEST_CONSTANT, Function
from sweep.initial.tree import Tree, contains, is_real, is_zero, parity, written
from sweep.inputs.exact import rational
from sweep.inputs.text import plain_text, shown

MAX_LENGTH = 500
MAX_DEPTH = 40

Parameters = Mapping[str, Fraction]

_ALIASES = {"ln": "log", "arctan": "atan"}
_SYMBOLS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "^"}
_TAKEN = {
    "x": "the variable x",
    **{name: f"the constant {name}" for name in ("pi", "e", "i")},
    **{name: f"the function {name}" for name in (*FUNCTIONS, *_ALIASES)},
}
_SPELLINGS = str.maketrans({"^": "**", "[": "(", "]": ")", "²": "**2"})
_NUMBER_THEN_KEYWORD = re.compile(r"(?<!\w)\d[\w.]*?(and|else|for|if|in|is|not|or)")
_IMAGINARY_NUMBER = re.compile(r"(?<![\w.])((?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)i\b")


@dataclass(frozen=True)
class Formula:
    """Two formulas are equal when they differ only in spelling."""

    tree: Tree
    text: str = field(compare=False)
    parameters: frozenset[str] = field(default=frozenset(), compare=False)  # those that it names

    @classmethod
    def parse(cls, text: str, parameters: Parameters | None = None) -> Formula:
        """The formula, with each parameter replaced by its exact value."""
        parameters = parameters or {}
        check_parameter_names(parameters)
        try:
            reader = Reader(source_of(text), parameters)
            tree = reader.tree(syntax_of(reader.source), 0)
        except InputError as error:
            raise InputError(f"the formula {shown(text)} {error}") from None
        return cls(tree, text.strip(), frozenset(reader.used))

    def function(self) -> Function:
        """The formula on gmpy2 numbers, its constants rounded to the context's precision."""
        return evaluation.on_numbers(self.tree, gmpy2.get_context().precision)

    def on_numbers(self, x: list[Any]) -> list[Any]:
        return list(map(self.function(), x))

    def on_array(self, x: NDArray[Any]) -> NDArray[Any]:
        """The formula in double precision, at real or complex points."""
        return evaluation.on_array(self.tree, x)

    @property
    def is_plainly_even(self) -> bool:
        """Whether the form alone proves f(-x) = f(x)."""
        return parity(self.tree) == 1

    @property
    def is_plainly_real(self) -> bool:
        return is_real(self.tree)

    @property
    def is_plainly_zero(self) -> bool:
        return is_zero(self.tree)

    def canonical(self) -> str:
        return written(self.tree)


def check_parameter_names(names: Iterable[Any]) -> None:
    """Refuse names that a formula could not tell from each other, or from its own."""
    seen: dict[str, str] = {}
    for name in names:
        if not isinstance(name, str) or not re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII):
            raise InputError(
                f"{shown(name)} cannot name a parameter; "
                "start with a letter a to z, and go on with letters, digits or _"
            )
        if clash := _TAKEN.get(name.lower()):
            raise InputError(f"the parameter {shown(name)} clashes with {clash}; rename it")
        if (other := seen.setdefault(name.lower(), name)) != name:
            raise InputError(
                f"the parameters {shown(other)} and {shown(name)} clash, "
                "because formulas ignore case; rename one"
            )


def source_of(text: str) -> str:
    """The text in Python's syntax."""
    if len(text) > MAX_LENGTH:
        raise InputError(f"is longer than {MAX_LENGTH} characters")
    source = " ".join(plain_text(text).lower().split()).translate(_SPELLINGS)
    if not source:
        raise InputError("is empty")
    if strange := re.search(r"[^\w .,()+*/-]", source, re.ASCII):
        raise InputError(f"cannot contain {strange[0]!r}")
    source = _IMAGINARY_NUMBER.sub(r"\1j", source)
    # In capitals, a word of Python's such as lambda is an ordinary name.
    return re.sub(r"\w+", lambda w: w[0].upper() if keyword.iskeyword(w[0]) else w[0], source)


def syntax_of(source: str) -> ast.expr:
    try:
        if _NUMBER_THEN_KEYWORD.search(source):  # Python would warn of it
            raise SyntaxError
        return ast.parse(source, mode="eval").body
    except (SyntaxError, MemoryError, RecursionError) as error:
        if "too many nested" in str(error) or not isinstance(error, SyntaxError):
            raise InputError(f"is nested more than {MAX_DEPTH} deep") from None
        raise InputError(
            'is not well formed; check its brackets, and write products with *, as in "2*x"'
        ) from None


class Reader:
    def __init__(self, source: str, parameters: Parameters) -> None:
        self.source, self._parameters = source, parameters
        self._spellings = {name.lower(): name for name in parameters}
        self.used: set[str] = set()

    def tree(self, node: ast.expr, depth: int) -> Tree:
        if depth > MAX_DEPTH:
            raise InputError(f"is nested more than {MAX_DEPTH} deep")

        def below(*nodes: ast.expr) -> list[Tree]:
            return [self.tree(child, depth + 1) for child in nodes]

        segment = self.source[node.col_offset : node.end_col_offset].lower()
        tree: Tree
        match node:
            case ast.Constant(value=int() | float()):
                tree = _number(segment)
            case ast.Constant(value=complex()):
                tree = ("*", _number(segment[:-1]), "i")
            case ast.Name(id=name):
                tree = self._named(name.lower())
            case ast.BinOp(left=ast.Name(id="e"), op=ast.Pow(), right=power):
                tree = ("exp", *below(power))
            case ast.UnaryOp(op=ast.UAdd(), operand=operand):
                (tree,) = below(operand)
            case ast.UnaryOp(op=ast.USub(), operand=operand):
                tree = ("negative", *below(operand))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _SYMBOLS:
                tree = (_SYMBOLS[type(op)], *below(left, right))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                tree = (self._function(name.lower(), len(arguments)), *below(*arguments))
                if name in ("max", "min") and not is_real(tree):
                    raise InputError(f"gives {name} a complex argument")
            case _:
                raise InputError(f"cannot contain {shown(segment)}")
        if not contains(tree, "x") and not _is_moderate(tree):
            raise InputError(f"has the constant {shown(segment)}, which is undefined or too large")
        return tree

    def _named(self, name: str) -> Tree:
        if name in ("x", "pi", "i"):
            return name
        if name == "e":
            return ("exp", Fraction(1))
        if name in self._spellings:
            self.used.add(self._spellings[name])
            value = rational(self._parameters[self._spellings[name]])
            return value if value >= 0 else ("negative", -value)
        if name in FUNCTIONS:
            raise InputError(f'needs an argument for {name}, as in "{name}(x)^2"')
        known = ", ".join(["x", *self._parameters, "pi", "e"])
        raise InputError(f"has the unknown name {name!r}; the names are {known} and i")

    def _function(self, name: str, arguments: int) -> str:
        name = _ALIASES.get(name, name)
        if name in (*self._spellings, "x", "pi", "e", "i"):
            raise InputError(f'uses {name} as a function; write products with *, as "{name}*(...)"')
        if name not in FUNCTIONS:
            nearest = difflib.get_close_matches(name, FUNCTIONS, 1)
            cure = f"did you mean {nearest[0]}?" if nearest else f"use {', '.join(FUNCTIONS)}"
            raise InputError(f"has the unknown function {name!r}; {cure}")
        if arguments != (expected := 2 if name in ("max", "min") else 1):
            raise InputError(f"gives {name} {arguments} arguments; it takes {expected}")
        return name


def _number(text: str) -> Fraction:
    try:
        return rational(text)
    except InputError as error:
        raise InputError(f"has a bad number: {error}") from None


def _is_moderate(constant: Tree) -> bool:
    with gmpy2.context(precision=128):
        return bool(abs(evaluation.constant_value(constant)) <= LARGEST_CONSTANT)
