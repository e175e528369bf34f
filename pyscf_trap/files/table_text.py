"""From the bytes of a table, in the forms in which people save them, to rows of fields."""

import codecs
import re
import unicodedata
from collections.abc import Callable

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_COMMENT = re.compile(r"(#|!|//|```|(^|\s)%).*")
# These begin like comments, but stand for lost numbers.
_SPREADSHEET_ERROR = re.compile(r"#(DIV/0!|N/A\b|NAME\?|NULL!|NUM!|REF!|VALUE!)")
_MISSING = re.compile(r"[+-]?(nan|inf|infinity|n/?a|null|none|[*?]*)", re.IGNORECASE)
# Fortran writes D for E, and leaves the letter out before an exponent of three digits.
_NUMBER = re.compile(r"([+-]?(?:\d+\.?\d*|\.\d+))(?:[eEdD]([+-]?\d+)|(?<=\.\d|\d\d)([+-]\d{3}))?")
_STARTS_WITH_NUMBER = re.compile(r"""["']?[+-]?[.,]?\d""")
_MAYBE_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a"), "") | dict.fromkeys(map(ord, "−–"), "-")

#: A line's number and its fields.
Row = tuple[int, list[str]]


def decode(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, errors="replace")
    if data.count(0) > len(data) // 4:
        little_endian = data[1::2].count(0) > data[::2].count(0)
        return data.decode("utf-16-le" if little_endian else "utf-16-be", errors="replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Numbers are spelt alike in every code page; the rest is titles and comments.
        return data.decode("cp1252", errors="replace")


def numbered_lines(text: str) -> list[tuple[int, str]]:
    """Return the numbered lines that are not empty, without their comments."""
    lines = []
    for number, line in enumerate(re.split(r"\r*\n|\r", text), 1):
        line = unicodedata.normalize("NFKC", line).translate(_INVISIBLE)
        line = _COMMENT.sub("", _SPREADSHEET_ERROR.sub("nan", line))
        if line.strip(" \t,;|\"'"):
            lines.append((number, line.strip()))
    return lines


def _splitter(lines: list[str], decimal: str | None) -> Callable[[str], list[str]]:
    """Choose the separator that most of the data lines have."""

    def most(test: Callable[[str], object]) -> bool:
        return 2 * sum(bool(test(line)) for line in lines) > len(lines)

    separator = next((mark for mark in ";|" if most(re.compile(f"[{mark}]").search)), None)
    if separator is None:
        # Two numbers with only blanks between them leave any commas to be decimal marks.
        blank_separated = most(lambda line: re.search(r"""[\d."']\s+["']?[-+.(\d]""", line))
        separator = r"\s" if blank_separated else ","
    if separator == r"\s" and most(re.compile(r"^\S+ *\t").search):
        return lambda line: re.split(r"\s*\t\s*" if "\t" in line else r"\s+", line)
    if separator == r"\s":
        return str.split
    if separator == "," and (decimal == "," or most(lambda line: re.search(r"\d,\d.*,\s", line))):
        return lambda line: re.split(r"""(?<=["']),|,(?=["'\s])""", line)
    # Separators inside double quotes belong to the field.
    return lambda line: re.split(rf'[{separator}](?=(?:[^"]*"[^"]*")*[^"]*$)', line)


def to_number(field: str, decimal: str) -> float | None:
    if ("," if decimal == "." else ".") in field:
        return None
    match = _NUMBER.fullmatch(field.replace(",", "."))
    return float(f"{match[1]}e{match[2] or match[3] or 0}") if match else None


def decimal_mark(rows: list[Row], name: str) -> str:
    fields = [(number, field) for number, row in rows for field in row]
    with_comma = [(number, field) for number, field in fields if "," in field]
    if sum("." in field for _, field in fields) >= len(with_comma):
        return "."
    if all(_MAYBE_GROUPED.fullmatch(field) for _, field in with_comma):
        number, field = with_comma[0]
        raise ValueError(
            f"{name}, line {number}: in {field!r} the comma may mark decimals or thousands. "
            'Pass decimal="," or remove the thousands separators.'
        )
    return ","


def _is_title(fields: list[str]) -> bool:
    """Tell a line above the table from a damaged first row, which must not be skipped."""
    numeric = [bool(_NUMBER.fullmatch(field.replace(",", "."))) for field in fields]
    if numeric[0]:
        return len(fields) > 2 and not any(numeric[1:3])
    if len(fields) == 1 or not all(numeric[1:]) or re.search("[=:]", fields[0]):
        return True
    return not (re.search(r"\d", fields[0]) or _MISSING.fullmatch(fields[0]))


def split_rows(text: str, decimal: str | None) -> tuple[list[Row], list[Row]]:
    """Return the lines above the table, and its rows."""
    lines = numbered_lines(text)
    split = _splitter(
        [line for _, line in lines if _STARTS_WITH_NUMBER.match(line.lstrip(",;| "))], decimal
    )
    rows = []
    for number, line in lines:
        fields = [field.strip().strip("\"'").strip() for field in split(line)]
        while not fields[-1]:
            fields.pop()
        rows.append((number, fields))
    # Spreadsheets leave empty columns on the left.
    margin = min(
        (next(k for k, field in enumerate(row) if field) for _, row in rows[-3:]), default=0
    )
    rows = [(number, row[margin:] if not any(row[:margin]) else row) for number, row in rows]
    first = next((k for k, (_, row) in enumerate(rows) if not _is_title(row)), len(rows))
    if first < len(rows) and rows[first][1] == [str(len(rows) - first - 1)]:
        first += 1  # Fortran programs put the number of points first.
    return rows[:first], rows[first:]


def headers(text: str, titles: list[Row], first: int) -> list[list[str]]:
    """Return the lines above the line `first` that may name columns, the nearest first."""
    found = dict(titles)
    for number, line in enumerate(re.split(r"\r*\n|\r", text, maxsplit=first)[: first - 1], 1):
        if number not in found and (comment := line.lstrip("#!%/ \t\ufeff").strip()):
            fields = re.split(r"[,;|\t]" if re.search(r"[,;|\t]", comment) else r"\s+", comment)
            found[number] = [field.strip().strip("\"'") for field in fields]
    # A unit in brackets belongs to the name before it.
    joined = (re.sub(r"\n(?=[(\[])", " ", "\n".join(found[number])) for number in sorted(found))
    return [header.split("\n") for header in joined][::-1]
