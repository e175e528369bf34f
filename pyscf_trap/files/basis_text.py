"""Shells of Gaussians from text in NWChem's or Gaussian's format.

PySCF's own reader takes only a symbol's first block, and cannot tell the centre X1 from X2.
"""

import re

from pyscf_trap.files.table_text import numbered_lines, to_number

_LETTERS = "SPDFGHIKLMNORTU"
_SHELL = rf"(?P<shell>SP|[{_LETTERS}]|L=\d+)"
_LABEL = r"-?(?P<label>[A-Z][\w@-]*)"
# NWChem's two headings of a shell; Gaussian's, with its rows and scale; and Gaussian's of a centre.
_HEADINGS = (
    _SHELL,
    rf"{_LABEL} {_SHELL}( .*)?",
    rf"{_SHELL} (?P<rows>\d+) (?P<scale>\S+)( 0\S*)?",
    rf"{_LABEL} 0",
)


def read_shells(text: str, name: str) -> dict[str, list[list]]:
    """Return each label's shells in PySCF's form, or nothing if no line heads a shell.

    A heading without a label continues the one before. If there is none, its shell is everyone's,
    or is under "default". `name` stands for the text in errors.
    """
    lines = [(number, " ".join(line.split())) for number, line in numbered_lines(text)]
    headings = {
        number: match.groupdict()
        for number, line in lines
        for pattern in _HEADINGS
        if (match := re.fullmatch(pattern, line.upper()))
    }
    if not any("shell" in heading for heading in headings.values()):
        return {}
    blocks: list[tuple[int, dict[str, str], list[list[float]]]] = []
    label = "default"
    for number, line in lines:
        if heading := headings.get(number):
            label = heading.get("label") or label
            if "shell" in heading:
                blocks.append((number, heading | {"label": label}, []))
        elif line.upper().startswith(("BASIS", "END", "****")):
            label = "default"
        elif blocks or re.match(r"[-+.\d]+(\s|$)", line):  # Anything else above is a title.
            row = _row(line, f"{name}, line {number}", is_headed=bool(blocks))
            blocks[-1][2].append(row)
    shells: dict[str, list[list]] = {}
    for number, heading, rows in blocks:
        own = shells.setdefault(heading["label"], [])
        own += _shells(heading, rows, f"{name}, line {number}")
    shared = shells.pop("default", []) if len(shells) > 1 else []
    return {
        label: sorted(shared + own, key=lambda shell: shell[0]) for label, own in shells.items()
    }


def _number(field: str) -> float | None:
    """Read a number or a fraction, such as 1/3, which PySCF's reader takes too."""
    above, slash, below = field.partition("/")
    value, divisor = to_number(above, "."), to_number(below, ".") if slash else 1.0
    return value / divisor if value is not None and divisor else None


def _row(line: str, place: str, is_headed: bool) -> list[float]:
    if re.search(r"(^|[ ;])[-+]?\d+,\d+([ ;eEdD]|$)", line):
        raise ValueError(f"{place}: write {line!r} with decimal points.")
    fields = re.split("[ ,;]+", line.strip(",;"))
    numbers = [x for field in fields if (x := _number(field)) is not None]
    if not is_headed or len(numbers) < max(len(fields), 2):
        raise ValueError(
            f"{place}: {line!r} is neither the heading of a shell, as 'X S' in NWChem's format or "
            "'S 3 1.00' in Gaussian's, nor an exponent with its coefficients below one."
        )
    return numbers


def _shells(heading: dict[str, str], rows: list[list[float]], place: str) -> list[list]:
    """Return the shell under one heading, or the two of "SP", without rows that are all zero."""
    letter, scale = heading["shell"], to_number(heading.get("scale", "1"), ".")
    widths = {len(row) for row in rows}
    if len(widths) != 1 or (letter == "SP" and widths != {3}):
        raise ValueError(
            f"{place}: this shell needs rows of equal length, each with an exponent and its "
            "coefficients; for SP, two of them."
        )
    if int(heading.get("rows", len(rows))) != len(rows) or scale is None:
        raise ValueError(
            f"{place}: in Gaussian's format, a heading gives the number of rows, which is "
            f"{len(rows)} here, and a scale, such as 1.00."
        )
    rows = [[exponent * (scale or 1) ** 2, *rest] for exponent, *rest in rows]
    if letter == "SP":
        parts = {degree: [[row[0], row[1 + degree]] for row in rows] for degree in (0, 1)}
    else:
        parts = {int(letter[2:]) if "=" in letter else _LETTERS.index(letter): rows}
    return [[degree, *([r for r in own if any(r[1:])] or own)] for degree, own in parts.items()]
