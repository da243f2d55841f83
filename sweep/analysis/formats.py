"""A table as plain text, CSV or LaTeX. Users' text stays text in each."""

import csv
import io
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]


def printable(text: str) -> str:
    """Text that cannot steer a terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def as_text(table: Table) -> str:
    lines = [table.header, *table.rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    body = ("  ".join(map(str.rjust, line, widths)).rstrip() for line in lines)
    return printable("\n".join([table.title, *body]))


_LATEX = {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "±": r"$\pm$"}
_LATEX |= {character: f"\\{character}" for character in "&%$#_{}"}
_LATEX |= {character: f"{{{character}}}" for character in "[]*"}  # special after a line break


def _latex(text: str) -> str:
    if number := re.fullmatch(r"(-?\d[\d.]*)(?:e([+-]\d+))?(\*?)", text):
        power = rf"\times10^{{{int(number[2])}}}" if number[2] else ""
        return f"${number[1]}{power}${number[3]}"
    return "".join(_LATEX.get(character, character) for character in text)


def as_latex(table: Table) -> str:
    header, *rows = (" & ".join(map(_latex, line)) + r" \\" for line in [table.header, *table.rows])
    return "\n".join(
        [
            r"\begin{table}",
            r"\centering",
            rf"\caption{{{_latex(table.title)}}}",
            rf"\begin{{tabular}}{{{'r' * len(table.header)}}}",
            *(r"\hline", header, r"\hline", *rows, r"\hline"),
            r"\end{tabular}",
            r"\end{table}",
        ]
    )


def _inert(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@") else value


def as_csv(columns: Sequence[str], records: list[dict[str, Any]]) -> str:
    output = io.StringIO()
    writer = csv.writer(output, lineterminator="\n")
    writer.writerows([columns, *([_inert(record[key]) for key in columns] for record in records)])
    return output.getvalue().removesuffix("\n")
