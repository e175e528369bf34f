"""Read r and U from a text file; what is ambiguous or broken is an error that names the line."""

import math
import re
from collections.abc import Sequence
from itertools import islice, pairwise
from numbers import Integral
from os import PathLike
from pathlib import Path

import numpy as np

from pyscf_trap.files.table_text import Row, decimal_mark, decode, headers, split_rows, to_number
from pyscf_trap.model.messages import Doubt
from pyscf_trap.model.validation import is_flag, suggestion

#: The most rows of a table: fifty times what gives all digits of a smooth curve.
MOST_ROWS = 200_000
# Room for that many long rows, and for the titles and comments between them.
_MOST_BYTES, _MOST_LINES = 100_000_000, MOST_ROWS + 10_000
_SWAPPED_HEADER = re.compile(r"(u|v|e|pot\w*|energy)\b.*\|(r|dist\w*)\b.*", re.IGNORECASE)


def _text(path: str | PathLike) -> str:
    too_long = ValueError(
        f"{path} is too long: the limit is {MOST_ROWS:,} rows. A few thousand give all digits of "
        "a smooth curve, so keep every hundredth, say."
    )
    if not isinstance(path, str | PathLike):
        raise TypeError(f'A table is read from its path, such as "curve.csv", not from {path!r}.')
    if (file := Path(path).expanduser()).stat().st_size > _MOST_BYTES:
        raise too_long
    data = file.read_bytes()
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ValueError(f"{path} is a workbook or an archive, not text. Save the table as CSV.")
    text = decode(data)
    if any(islice(re.finditer(r"\S[^\r\n]*", text), _MOST_LINES, None)):
        raise too_long
    return text


def _has_numbered_header(rows: list[Row], mark: str) -> bool:
    """Tell the header `0,1` that pandas gives unnamed columns from the point U(0) = 1."""
    first = rows[0][1] if len(rows) > 2 else []
    indexed = first[:1] == [""]
    if len(first) < 2 + indexed or first[indexed:] != [*map(str, range(len(first) - indexed))]:
        return False
    if indexed:
        return True
    if any(field.lstrip("+-").isdigit() for _, row in rows[1:] for field in row[:2]):
        return False  # pandas never writes a real number without a decimal mark or an exponent.
    values = [to_number(field, mark) for _, row in rows[1:3] for field in row[:2]]
    if len(values) < 4 or None in values:
        return False
    r1, u1, r2, u2 = np.array(values, dtype=float)
    on_the_line = 0 < r1 < r2 and abs(u1 - r1 * (u2 - u1) / (r2 - r1) - 1) <= abs(u2 - u1)
    return not on_the_line


def _has_counter(rows: list[Row], mark: str) -> bool:
    """Tell whether the rows are numbered, as by LAMMPS and pandas, with r and U after that."""
    if len(rows) < 2 or any(len(row) < 3 or not row[0].isdecimal() for _, row in rows):
        return False
    second = np.array([to_number(row[1], mark) for _, row in rows], dtype=float)
    steps, counts = np.diff(second), np.abs(np.diff([int(row[0]) for _, row in rows]))
    like_distances = np.all(second >= 0) and (np.all(steps > 0) or np.all(steps < 0))
    return bool(np.all(counts == counts[0]) and like_distances)


def _position(column: int | str, names: list[list[str]], name: str) -> int:
    """Return the position of a column that is given by position, or by its name in a header."""
    if not isinstance(column, str):
        return int(column)
    for header in names:
        bare = [re.split(r"\s*[(\[/]", label)[0] for label in header]  # Without their units.
        lower = [label.lower() for label in bare]
        for labels, word in ((header, column), (bare, column), (lower, column.lower())):
            if labels.count(word) > 1:
                raise ValueError(f"{name} has several columns {column!r}. Count from 0 instead.")
            if word in labels:
                return labels.index(word)
    choices = suggestion(column, filter(None, names[0])) if names else "No header fits its rows."
    raise ValueError(f"{name} has no column {column!r}. {choices} Columns also count from 0.")


def _points(rows: list[Row], chosen: Sequence[int], mark: str, name: str) -> np.ndarray:
    points = []
    for number, fields in rows:
        point = [to_number(fields[column], mark) for column in chosen]
        for column, value in zip(chosen, point, strict=True):
            if value is None or not math.isfinite(value):
                raise ValueError(
                    f"{name}, line {number}: {fields[column]!r} is not a finite number with the "
                    f"decimal mark {mark!r}. Mend the line or start it with #."
                )
            if column == chosen[0] and value < 0:
                raise ValueError(
                    f"{name}, line {number}: the distance {value:g} is negative. r must come first."
                )
        points.append(point)
    return np.array(points)


def _require_order(r: np.ndarray, rows: list[Row], name: str) -> None:
    direction = np.sign(np.median(np.diff(r)))
    for (number, _), (before, after) in zip(rows[1:], pairwise(r), strict=True):
        if (after - before) * direction <= 0:
            raise ValueError(
                f"{name}, line {number}: r = {after:g} repeats or turns back after {before:g}. "
                "Sort the rows, and keep one for each r."
            )


def read_table(
    path: str | PathLike, columns: Sequence[int | str] | None = None, decimal: str | None = None
) -> tuple[np.ndarray, np.ndarray, list[Doubt]]:
    """Return r, u, and any doubt that these are the right columns."""
    if decimal not in (None, ".", ","):
        raise ValueError(f'decimal must be "." or ",", not {decimal!r}.')
    if columns is not None and not (
        np.shape(columns) == (2,)
        and all(isinstance(c, Integral | str) and not is_flag(c) for c in columns)
    ):
        raise TypeError(
            f'columns must be two positions or names, as (0, 2) or ("r", "U"), not {columns!r}.'
        )
    name, text = str(path), _text(path)
    titles, rows = split_rows(text, decimal)
    if columns is None and titles and _SWAPPED_HEADER.fullmatch("|".join(titles[-1][1])):
        raise ValueError(
            f"{name}, line {titles[-1][0]}: the header puts the potential before the distance. "
            "Pass columns=(1, 0), or columns=(0, 1) if it misleads."
        )
    mark = decimal or decimal_mark(rows, name)
    if not titles and _has_numbered_header(rows, mark):
        titles, rows = rows[:1], rows[1:]
    if not rows:
        raise ValueError(f"{name} has 0 rows of numbers, but a table needs at least 4.")

    counted, width = _has_counter(rows, mark), len(rows[0][1])
    # R and pandas' `to_string` give the column that numbers the rows no name.
    names = [
        [""] * (counted and len(each) < width) + each for each in headers(text, titles, rows[0][0])
    ]
    names = [header for header in names if len(header) == width]
    chosen = [_position(each, names, name) for each in ((0, 1) if columns is None else columns)]
    width = 2 if columns is None else max(width, max(chosen) + 1, -min(chosen))
    if (chosen[0] - chosen[1]) % width == 0:
        raise ValueError(f"columns={columns!r} takes r and U from the same column. Choose two.")
    advice = (
        "The first column numbers the rows: to take the next two, pass columns=(1, 2)."
        if counted
        else "Mend the line or start it with #. To pick two of more columns, pass columns=(0, 1)."
    )
    for number, fields in rows:
        if len(fields) != width:
            raise ValueError(
                f"{name}, line {number}: expected {width} columns, but found {len(fields)}: "
                f"{fields}. {advice}"
            )
    r, u = _points(rows, chosen, mark, name).T
    if len(r) < 4:
        raise ValueError(f"{name} has {len(r)} rows of numbers, but a table needs at least 4.")
    _require_order(r, rows, name)
    if counted and chosen == [0, 1] and u[-1] > u[0]:
        cause = f"{name}: what is read as U rises like a distance."
    elif np.array_equal(u - u[0], np.arange(len(u))) and u[0] in (0, 1) and np.any(u != r):
        cause, advice = f"{name}: what is read as U only numbers the rows.", "Check `columns`."
    else:
        return r, u, []
    return r, u, [Doubt("table-columns", cause, advice)]
