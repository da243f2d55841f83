"""Reading TOML as people save and type it."""

import codecs
import re
import tomllib
from decimal import InvalidOperation
from pathlib import Path

from sweep.errors import InputError
from sweep.inputs.exact import TypedDecimal
from sweep.inputs.text import shown

MAX_FILE_BYTES = 2**20

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_PLAIN = str.maketrans(
    {"\u00a0": " ", "\u202f": " ", "\u2212": "-", "\ufeff": "", "\u200b": "", "\x1a": ""}
)
_LONG_KEY = re.compile(r"(?:\.[^.,=+*]++){200}")
_UNDECODED = "\ufffd"


def read_text(path: Path) -> str:
    """A file in UTF-8, or in UTF-16 or UTF-32 as editors on Windows save it."""
    try:
        with path.open("rb") as file:
            raw = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    if len(raw) > MAX_FILE_BYTES:
        raise InputError(f"is larger than the limit of {MAX_FILE_BYTES:,} bytes")
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), None)
    if encoding is None and 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    # A legacy code page does no harm in a comment; anywhere else `parse` refuses it.
    return raw.decode(encoding or "utf-8", errors="replace")


def tidied(text: str) -> str:
    return re.sub(r"\r+\n?", "\n", text).translate(_PLAIN)


def parse(text: str) -> dict[str, object]:
    """The table in a tidied text, its floats as exact decimals."""
    # tomllib's time and memory go as the square of the number of dots in a key.
    if any(_LONG_KEY.search(line.partition("#")[0]) for line in text.split("\n")):
        raise InputError("is nested too deeply")
    try:
        table = tomllib.loads(text, parse_float=TypedDecimal)
        undecoded = _UNDECODED in text and _holds_undecoded(table)
    except tomllib.TOMLDecodeError as error:
        raise InputError(_syntax_message(text, str(error))) from None
    except RecursionError:
        raise InputError("is nested too deeply") from None
    except (ValueError, InvalidOperation):
        raise InputError("has a number that is too long or too large") from None
    if undecoded:
        raise InputError("has characters that are not UTF-8; save the file as UTF-8")
    return table


def _holds_undecoded(value: object) -> bool:
    if isinstance(value, dict):
        value = [*value, *value.values()]
    if isinstance(value, list):
        return any(map(_holds_undecoded, value))
    return isinstance(value, str) and _UNDECODED in value


def _syntax_message(text: str, error: str) -> str:
    lines = text.rstrip("\n").split("\n")
    found = re.search(r"at line (\d+)", error)
    number = min(int(found[1]), len(lines)) if found else len(lines)
    line, hint = lines[number - 1].strip()[:1000], ""
    if re.search("[“”‘’]", line):
        hint = '; use straight quotes (")'
    elif line.startswith("```"):
        hint = "; remove the Markdown fence"
    elif _UNDECODED in line:
        hint = "; save the file as UTF-8"
    elif re.search(r"=[^\"'#]*(\d/\d|\d\.\.\d|=\s*[a-z]|^$)|=\s*[A-Za-z]", line):
        hint = '; text, fractions and ranges go in quotes, as in "1/4096"'
    elif re.search(r"=\s*-?\d+,\s*\d", line):
        hint = "; write decimals with a point, and lists in square brackets"
    elif re.search(r"(?<![\d.])\.\d|\d\.(?![\d.])", line):
        hint = "; a decimal point needs a digit on both sides, as in 0.5"
    return f"line {number}: {error.rpartition(' (at ')[0]} in {shown(line)}{hint}"
