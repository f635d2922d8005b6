"""Reading a table as a spreadsheet or a person might save it."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

import pandas

_SEPARATORS = ",;\t|"
_TOTALS = ("total", "totals", "grand total")
_DECIMAL_COMMA = re.compile(r"[+-]?\d*,\d+([eE][+-]?\d+)?")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")


def read_table(
    path: Path,
    numbers: Sequence[str],
    texts: Sequence[str] = (),
    blanks: Sequence[str] = (),
    optional: Sequence[str] = (),
) -> pandas.DataFrame:
    """The named columns. A title above the header, and a row of units below it, are skipped.

    Args:
        blanks: The columns of numbers in which an empty cell is NaN.
        optional: Columns of text whose cells, or which as a whole, may be missing.

    Raises:
        ValueError: With one line that names the cause.
    """
    names, lines = [*texts, *numbers], _text_of(path).splitlines()
    start, separator = _header(lines, names)
    header, *body = csv.reader(lines[start:], delimiter=separator, skipinitialspace=True)
    header = [cell.strip().lower() for cell in header]
    names += [name for name in optional if name in header]
    columns = [header.index(name) for name in names]
    rows = {}
    for line, cells in enumerate(body, start + 2):
        if any(cell.strip() for cell in cells[len(header) :]):
            raise ValueError(
                f"Line {line} has more cells than the header. If its numbers have decimal commas, "
                "part the columns with semicolons."
            )
        if any(cell.strip() for cell in cells):
            cells += [""] * (len(header) - len(cells))
            rows[line] = [cells[column].strip() for column in columns]
    table = pandas.DataFrame.from_dict(rows, orient="index", columns=names)
    if len(table) and numbers and not any(map(_starts_as_number, table.iloc[0][list(numbers)])):
        table = table.iloc[1:]  # the units
    if table.empty:
        raise ValueError("It has no rows of data below its header.")
    for name in texts:
        table[name] = [_label(cell, name, line) for line, cell in table[name].items()]
    for name in optional:
        given = table[name].items() if name in table else dict.fromkeys(table.index, "").items()
        table[name] = [cell and _label(cell, name, line) for line, cell in given]
    commas = _has_decimal_commas(table[list(numbers)].to_numpy().ravel().tolist(), separator)
    for name in numbers:
        column = table[name].replace("", "nan") if name in blanks else table[name]
        table[name] = [_number(cell, commas, name, line) for line, cell in column.items()]
    return table.reset_index(drop=True)


def _text_of(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8-sig")
    except UnicodeDecodeError:
        raise ValueError(f"{path.name} is not UTF-8 text. Save it as CSV UTF-8.") from None


def _header(lines: list[str], names: list[str]) -> tuple[int, str]:
    """The first line that names all the columns, and its separator."""
    for number, line in enumerate(lines):
        for separator in _SEPARATORS:
            cells = {cell.strip().strip('"').strip().lower() for cell in line.split(separator)}
            if cells >= set(names):
                return number, separator
    first = next((line for line in lines if line.strip()), "")
    raise ValueError(f"A row must name the columns {', '.join(names)}; it begins {first[:60]!r}.")


def _starts_as_number(cell: str) -> bool:
    return bool(re.match(r"[+\-\N{MINUS SIGN}]?[.,]?\d+($|[.,eE\s])", cell))


def _has_decimal_commas(cells: list[str], separator: str) -> bool:
    """1,000 could be one or a thousand, so other cells or the separator must tell."""
    with_comma = [cell for cell in cells if _DECIMAL_COMMA.fullmatch(cell)]
    if any("." in cell for cell in cells):
        return False
    return separator == ";" or not all(map(_THOUSANDS.fullmatch, with_comma))


def _label(cell: str, name: str, line: object) -> str:
    """Spellings that look the same are one label."""
    label = " ".join(unicodedata.normalize("NFKC", cell).split())
    if not label:
        raise ValueError(f"Line {line} has no {name}. Give it one, or remove that line.")
    if label.lower() in _TOTALS:
        raise ValueError(f"Line {line} looks like a row of totals. Remove it, or rename {cell!r}.")
    return label


def _number(cell: str, commas: bool, name: str, line: object) -> float:
    text = cell.replace("\N{MINUS SIGN}", "-")
    try:
        return float(text.replace(",", ".") if commas else text)
    except ValueError:
        raise ValueError(
            f"Line {line} has {cell!r} for {name}, which is not a plain number. Correct it, or "
            "remove that line."
        ) from None
