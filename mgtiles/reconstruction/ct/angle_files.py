"""Read a list of angles as people, instruments and spreadsheets write it."""

from __future__ import annotations

import codecs
import io
import re
import unicodedata
from collections.abc import Sequence
from itertools import dropwhile
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mgtiles.errors import InputError

NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)\s*(?:°|deg\w*)?", re.IGNORECASE)
ANGLE_HEADING = re.compile(r"angle|theta|θ|deg|°", re.IGNORECASE)
SPOILT_NUMBER = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|null|#\S+|[\W\d]*\d\W*", re.IGNORECASE)
FILE_NAME = re.compile(r".+\.(tiff?|png|edf|cbf|fits?|dcm|raw|img|npy)|[a-z]\S*_\d+", re.IGNORECASE)
COMMENT = re.compile(r"(^|\s)#(?!N/A|[A-Z/0]+[!?]).*")  # but not a spreadsheet's error value
NO_DATA = re.compile(r"```|\W*(total|sum|mean|average)\W+\d", re.IGNORECASE)
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it starts with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Row(NamedTuple):
    line: int
    cells: list[str]


def read_angles(raw: bytes, name: str, files: Sequence[str] = ()) -> NDArray[Any]:
    """Return the numbers in a text or .npy file's bytes. `name` is for messages.

    Of a table with several columns, the one headed "angle", "theta" or "degrees" is taken; file
    names and a first column that only counts the rows are left out; otherwise the cells are read
    row by row. A table that names the projections' `files` is put in their order.
    """
    if raw.startswith(np.lib.format.MAGIC_PREFIX):
        try:
            return np.load(io.BytesIO(raw))
        except (ValueError, EOFError) as error:
            raise InputError(f"{name} is not a readable array of angles: {error}") from None
    text = unicodedata.normalize("NFKC", _decode(raw).replace("\xba", "°"))
    text = text.replace("\N{MINUS SIGN}", "-").translate(
        dict.fromkeys(map(ord, "\ufeff\u200b\x1a"))
    )
    lines = [COMMENT.sub("", line).strip(" []") for line in text.splitlines()]
    lines = ["" if NO_DATA.match(line) else line for line in lines]
    if lines[:1] == [",0"]:  # how pandas heads an unnamed series
        lines[0] = "index,angle"
    separator = _separator(lines)
    rows = [Row(number, _cells(line, separator)) for number, line in enumerate(lines, 1)]
    rows = [row for row in rows if any(row.cells)]
    named = {row.line: cell for row in rows for cell in row.cells if FILE_NAME.fullmatch(cell)}
    chosen = _named_column(rows) or _beside_names(rows, named, name) or _all_cells(rows)
    chosen = _in_order_of(files, chosen, named, name)
    angles = [_number(cell, row.line, name) for row in chosen for cell in row.cells]
    if not angles:
        raise InputError(f"{name} holds no angles: write them in degrees, one to a line")
    return np.array(angles)


def _decode(raw: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding, "replace")
    if 0 in raw[:2]:
        return raw.decode("utf-16-be" if raw[0] == 0 else "utf-16-le", "replace")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return raw.decode("latin-1")  # every code page agrees on the digits


def _separator(lines: list[str]) -> str:
    """Return a regular expression for what stands between cells."""
    numeric = [
        line for line in lines if re.search(r"^\W*\d|\d\W*$|[,;\t|] *[+-]?[\d.]+[,;\t|]", line)
    ]
    body = "\n".join(numeric).strip()
    for mark in ";\t|":
        if mark in body:
            return re.escape(mark)
    headings = [line for line in lines if line and line not in numeric]
    has_columns = bool(headings) and re.search(r"[^\W\d]\W?,\W?[^\W\d]", headings[-1]) is not None
    has_columns = has_columns and all("," in line for line in numeric)
    if "," in body and (has_columns or not _has_decimal_commas(body)):
        return ","
    return r"\s+(?![\s°(\[]|deg)"


def _has_decimal_commas(body: str) -> bool:
    words = body.split()
    if len(words) < 2 or any("," in word and not NUMBER.fullmatch(word) for word in words):
        return False
    if re.search(r"\d\.\d|,(?!\d)", body):
        return False
    # Decimals are padded to one width or lose their trailing zeros; "1,5" above "2,10" is neither.
    fractions = re.findall(r",(\d+)", body)
    padded = any(len(digits) > 1 and digits.endswith("0") for digits in fractions)
    return not padded or len(set(map(len, fractions))) == 1


def _cells(line: str, separator: str) -> list[str]:
    outside_quotes = r'(?=(?:[^"]*"[^"]*")*[^"]*$)' if '"' in line else ""
    return [
        cell.strip().strip("\"'").strip() for cell in re.split(separator + outside_quotes, line)
    ]


def _beside_names(rows: list[Row], named: dict[int, str], name: str) -> list[Row]:
    """Return the one number in each row, if most rows hold a file's name."""
    body = [Row(line, list(filter(_is_value, cells))) for line, cells in rows if line in named]
    if body and not body[0].cells and not _are_alike(named[body[0].line], named[body[-1].line]):
        del body[0]  # a title that names a file
    if 2 * len(body) <= len(rows):
        return []
    body = _without_row_numbers(body)
    for line, cells in body:
        if len(cells) != 1:
            raise InputError(
                f"{name}, line {line}: there are {len(cells)} numbers beside {named[line]}: "
                'write just its angle, or head the right column "angle"'
            )
    return body


def _in_order_of(
    files: Sequence[str], rows: list[Row], named: dict[int, str], name: str
) -> list[Row]:
    """Return the row of each of `files`; `rows` as they are, if they name none of them."""
    by_stem = {_stem(named[row.line]): row for row in rows if row.line in named}
    missing = [file for file in files if _stem(file) not in by_stem]
    if len(missing) == len(files) or len(set(map(_stem, files))) < len(files):
        return rows
    if missing:
        raise InputError(f"{name} has no angle for {missing[0]}: add it, or move that file away")
    return [by_stem[_stem(file)] for file in files]


def _are_alike(first: str, second: str) -> bool:
    return re.sub(r"\d+", "", first) == re.sub(r"\d+", "", second)


def _stem(path: str) -> str:
    return re.sub(r"^.*[/\\]|\.[a-z]\w*$", "", path.lower())


def _all_cells(rows: list[Row]) -> list[Row]:
    """Return the cells below any title, each of which must hold an angle."""
    body = [Row(line, [cell for cell in cells if cell]) for line, cells in rows]
    # A title may hold a number, as in "Scan 12".
    body = list(dropwhile(lambda row: 2 * _count_numbers(row) <= len(row.cells), body))
    if (
        len(body) == 1
        and not re.search(r"\d", body[0].cells[0])
        and not _is_value(body[0].cells[0])
    ):
        return [Row(body[0].line, body[0].cells[1:])]  # a heading at the start of its row
    return _without_row_numbers(body)


def _without_row_numbers(body: list[Row]) -> list[Row]:
    if len(body) > 2 and all(len(row.cells) == 2 for row in body):
        first = [row.cells[0] for row in body]
        if any(first == [str(base + at) for at in range(len(body))] for base in (0, 1)):
            return [Row(line, cells[1:]) for line, cells in body]
    return body


def _named_column(rows: list[Row]) -> list[Row]:
    """Return the one column of a table that is headed like an angle, if there is one."""
    for at, heading in enumerate(rows):
        named = [column for column, cell in enumerate(heading.cells) if ANGLE_HEADING.search(cell)]
        if len(named) != 1 or len(heading.cells) < 2 or _count_numbers(heading):
            continue
        body = list(dropwhile(lambda row: not _count_numbers(row), rows[at + 1 :]))  # units
        if len(body) > 1 and all(len(row.cells) == len(heading.cells) for row in body):
            return [Row(line, [cells[named[0]]]) for line, cells in body]
    return []


def _is_value(cell: str) -> bool:
    return bool(NUMBER.fullmatch(cell) or SPOILT_NUMBER.fullmatch(cell))


def _count_numbers(row: Row) -> int:
    return sum(map(_is_value, row.cells))


def _number(cell: str, line: int, name: str) -> float:
    match = NUMBER.fullmatch(cell)
    if match is None:
        raise InputError(
            f"{name}, line {line}: {cell[:30]!r} is not an angle: write plain numbers, in degrees"
        )
    return float(match[1].replace(",", "."))
