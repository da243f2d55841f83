"""The keys that several methods take."""

from sweep.errors import InputError
from sweep.inputs.text import shown
from sweep.inputs.values import domain_of, number, positive, whole
from sweep.methods.protocol import Key
from sweep.solvers.settings import MAX_PDE_LIMBS
from sweep.solvers.splittings import SPLITTINGS


def _order(value: object) -> int:
    if number(value) not in SPLITTINGS:
        raise InputError(f"must be 2, 4, 6 or 8, not {shown(value)}")
    return int(number(value))


TOLERANCE = Key(lambda value: float(positive(value)), falling=True)
DOMAIN = Key(domain_of, is_pair=True)
ORDER = Key(_order)
LIMBS = Key(lambda value: whole(value, 1, MAX_PDE_LIMBS))
