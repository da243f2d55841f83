"""A job's time limit. The batch systems read the same text differently: 01:30 is 90 minutes to LSF,
and 90 seconds to Slurm and PBS.
"""

import math
import re
from dataclasses import dataclass

from sweep.errors import InputError

_UNITS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
_WITH_UNITS = r"(?:(?P<d>\d+)d)?(?:(?P<h>\d+)h)?(?:(?P<m>\d+)m(?:in)?)?(?:(?P<s>\d+)s)?"
_IN_FULL = r"(?P<h>\d+):(?P<m>\d+):(?P<s>\d+)"
_WITH_DAYS = r"(?P<d>\d+)-(?P<h>\d+)(?::(?P<m>\d+)(?::(?P<s>\d+))?)?"
_UNAMBIGUOUS = [_IN_FULL, r"(?P<d>\d+):" + _IN_FULL, _WITH_DAYS, _WITH_UNITS]
_NATIVE = {
    "slurm": [_IN_FULL, _WITH_DAYS, r"(?P<m>\d+)(?::(?P<s>\d+))?"],
    "pbs": [_IN_FULL, r"(?:(?P<m>\d+):)?(?P<s>\d+)"],
    "sge": [r"(?P<h>\d*):(?P<m>\d*):(?P<s>\d*)", r"(?P<s>\d+)"],
    "lsf": [r"(?:(?P<h>\d+):)?(?P<m>\d+)(?:/[\w.-]+)?"],
}
_NO_LIMIT = {"slurm": {"0", "infinite", "unlimited"}, "sge": {"infinity"}}


@dataclass(frozen=True)
class Walltime:
    text: str  # as the system takes it
    seconds: float


def read_walltime(text: str, system: str) -> Walltime:
    """Keep what the system takes as it is, and convert any form that has only one meaning."""
    if text.lower() in _NO_LIMIT.get(system, ()):
        return Walltime(text, math.inf)
    native = _seconds(text, _NATIVE[system])
    seconds = native or _seconds(text, _UNAMBIGUOUS)
    if not seconds:
        raise InputError(f'must be a time such as "01:30:00" or "90m", not "{text}"')
    if native:
        if seconds < 60 and text.count(":") < 2:  # minutes or hours were meant
            raise InputError(
                f'{system} reads "{text}" as {seconds} seconds; write it as "01:30:00" or "90m"'
            )
        return Walltime(text, seconds)
    if system == "lsf":
        minutes = math.ceil(seconds / 60)
        return Walltime(f"{minutes // 60:02}:{minutes % 60:02}", 60 * minutes)
    return Walltime(f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}", seconds)


def _seconds(text: str, forms: list[str]) -> int:
    for form in forms:
        if match := re.fullmatch(form, text, re.ASCII):
            return sum(_UNITS[unit] * int(count or 0) for unit, count in match.groupdict().items())
    return 0
