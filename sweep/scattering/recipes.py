"""Following a recipe in this process."""

import functools
from collections.abc import Callable, Iterable

import gmpy2
from gmpy2 import mpfr

from sweep.scattering.data import Part, Recipe, ScatteringData

ReportShare = Callable[[float], None]


def part_of(numbers: Iterable[mpfr]) -> Part:
    return [(int(m), int(e)) for m, e in (number.as_mantissa_exp() for number in numbers)]


def numbers_of(part: Part) -> list[mpfr]:
    """At the precision of the gmpy2 context."""
    return [gmpy2.mul_2exp(mpfr(mantissa), exponent) for mantissa, exponent in part]


def made(recipe: Recipe, report: ReportShare | None = None) -> ScatteringData:
    """The data. `report` is told what share of the present round is done."""
    step = recipe.first()
    while not isinstance(step, ScatteringData):
        parts = []
        for index in range(step.parts):
            if report:
                report(index / step.parts)
            parts.append(step.part(index))
        step = step.then(parts)
    return step


@functools.lru_cache(maxsize=16)
def _slot(recipe: Recipe) -> list[ScatteringData]:
    """A place for its data. `made` itself cannot be cached, since a report is no part of a key."""
    return []


def remembered(recipe: Recipe, report: ReportShare | None = None) -> ScatteringData:
    """As `made`, but the last few results are kept."""
    slot = _slot(recipe)
    if not slot:
        slot.append(made(recipe, report))
    return slot[0]


def forget() -> None:
    _slot.cache_clear()
