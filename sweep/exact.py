"""Moved to `sweep.inputs`."""

from sweep.inputs.exact import MAX_DIGITS as MAX_DIGITS
from sweep.inputs.exact import ExactComplex as ExactComplex
from sweep.inputs.exact import TypedDecimal as TypedDecimal
from sweep.inputs.exact import exact_complex as exact_complex
from sweep.inputs.exact import fraction_text as fraction_text
from sweep.inputs.exact import rational as rational
from sweep.inputs.exact import to_mpfr as to_mpfr
from sweep.inputs.items import is_sequence as is_sequence
from sweep.inputs.items import items_of as items_of
from sweep.inputs.items import scalar as scalar
from sweep.inputs.rounding import ROUNDING as ROUNDING
from sweep.inputs.rounding import distinct as distinct
from sweep.inputs.rounding import same_but_for_rounding as same_but_for_rounding
from sweep.inputs.rounding import snapped as snapped
from sweep.inputs.text import plain_text as plain_text
from sweep.inputs.text import shown as shown
