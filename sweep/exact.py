"""Reading numbers without rounding them: "0.1" is one tenth."""

import math
import numbers
import re
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from typing import Any

import gmpy2

from sweep.errors import InputError

MAX_DIGITS = 20_000
_MAX_EXPONENT = 100_000

_PLAIN = {ord(sign): "-" for sign in "\u2212\u2013"} | {0xA0: " "}
_PLAIN |= {code + 0xFEE0: chr(code) for code in range(0x21, 0x7F)}

_DECIMAL = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_UNSIGNED = rf"{_DECIMAL}(?:/{_DECIMAL})?"
_REAL = re.compile(rf"[+-]?{_UNSIGNED}", re.ASCII)
_IMAGINARY = re.compile(
    rf"(?P<re>[+-]?{_UNSIGNED}(?=[+-]))?(?P<sign>[+-]?)"
    rf"(?:(?P<im>{_UNSIGNED})\*?)?[ij](?:/(?P<over>{_DECIMAL}))?",
    re.ASCII,
)


def shown(value: Any) -> str:
    """A user's value, short enough for a message."""
    try:
        text = repr(value) if isinstance(value, str) else str(value)
    except ValueError:  # Python will not print an integer this long
        return "a huge number"
    return text if len(text) <= 60 else f"{text[:57]}..."


def plain_text(text: str) -> str:
    """Text with the minus signs, spaces and full-width letters of word processors made plain."""
    return text.translate(_PLAIN).strip()


def _squeezed(text: str) -> str:
    if len(text) > MAX_DIGITS:
        raise InputError(f"{shown(text)} is longer than {MAX_DIGITS:,} characters")
    return re.sub(r" ?([-+*/ij]) ?", r"\1", " ".join(plain_text(text).lower().split()))


def _ratio(text: str) -> Fraction:
    terms = []
    for term in text.split("/"):
        mantissa, _, exponent = term.partition("e")
        if len(exponent.lstrip("+-0")) > 6 or abs(int(gmpy2.mpz(exponent or 0))) > _MAX_EXPONENT:
            raise InputError(f"the exponent of {shown(term)} is out of range")
        terms.append(Fraction(Decimal(mantissa)) * Fraction(10) ** int(gmpy2.mpz(exponent or 0)))
    if terms[1:] == [0]:
        raise InputError(f"{shown(text)} divides by zero")
    return terms[0] / terms[1] if terms[1:] else terms[0]


def rational(value: Any, *, as_typed: bool = False) -> Fraction:
    """The exact value of a real Python, NumPy, mpmath or gmpy2 number, or of a string.

    With `as_typed`, a float stands for its shortest decimal form rather than its binary value.
    """
    if isinstance(value, Decimal) or (as_typed and isinstance(value, float)):
        value = str(value)
    if isinstance(value, str):
        text = _squeezed(value)
        if _REAL.fullmatch(text):
            return _ratio(text)
        hint = "; write decimals with a point" if re.fullmatch(r"[-\d.]+,[\d,.]+", text) else ""
        raise InputError(f"{shown(value)} is not a finite real number{hint}")
    if isinstance(value, bool) or not (isinstance(value, numbers.Real) or hasattr(value, "_mpf_")):
        raise InputError(f"{shown(value)} is not a real number")
    if isinstance(value, numbers.Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if value != value or abs(value) == math.inf:
        raise InputError(f"{shown(value)} is not a finite real number")
    if not hasattr(value, "_mpf_"):
        return Fraction(*value.as_integer_ratio())
    sign, mantissa, exponent, _ = value._mpf_
    if mantissa and abs(exponent) > 4 * _MAX_EXPONENT:
        raise InputError(f"the exponent of {shown(value)} is out of range")
    return (-1) ** sign * int(mantissa) * Fraction(2) ** (int(exponent) if mantissa else 0)


def to_mpfr(value: Fraction) -> Any:
    """A fraction, rounded to the precision of the gmpy2 context."""
    return gmpy2.mpfr(gmpy2.mpq(value.numerator, value.denominator))


def fraction_text(value: Fraction) -> str:
    return str(gmpy2.mpq(value.numerator, value.denominator))


@dataclass(frozen=True)
class ExactComplex:
    real: Fraction
    imag: Fraction

    def to_mpc(self) -> Any:
        return gmpy2.mpc(to_mpfr(self.real), to_mpfr(self.imag))

    def __str__(self) -> str:
        sign = "-" if self.imag < 0 else "+"
        return f"{fraction_text(self.real)}{sign}{fraction_text(abs(self.imag))}i"


def exact_complex(value: Any) -> ExactComplex:
    """The exact value of a number, or of a string such as "1+0.5i", "1+0.5j" or "i/2"."""
    if isinstance(value, ExactComplex):
        return value
    if isinstance(value, str):
        text = _squeezed(value).removeprefix("(").removesuffix(")")
        if _REAL.fullmatch(text):
            return ExactComplex(_ratio(text), Fraction(0))
        if not (match := _IMAGINARY.fullmatch(text)):
            raise InputError(f'{shown(value)} is not a complex number such as "1+0.5i"')
        imag = _ratio(match["sign"] + (match["im"] or "1")) * _ratio(f"1/{match['over'] or 1}")
        return ExactComplex(_ratio(match["re"] or "0"), imag)
    if isinstance(value, bool) or not hasattr(value, "imag"):
        raise InputError(f"{shown(value)} is not a number")
    return ExactComplex(rational(value.real), rational(value.imag))
