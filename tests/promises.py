"""Run a script, and hold each line `print(...)  # 2.4845…` to the figures in its comment."""

import ast
import inspect
import io
import re
import tokenize
from collections import defaultdict
from contextlib import redirect_stdout
from decimal import Decimal

_BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
_FIGURE = re.compile(r"([-−]?\d+\.?\d*)…(e[-+]?\d+)?")
_NUMBER = re.compile(r"(?<![\d.])-?\d+\.?\d*(?:e[-+]?\d+)?")
# As a share of the figure's last place. It lets 0.9999999999999993 keep the promise 1.0….
_SLACK = Decimal("0.01")


def code_of(path):
    """Return a script's text, or a page's Python blocks, each on the line that it has there."""
    text = path.read_text("utf-8")
    if path.suffix == ".py":
        return text
    code = ""
    for block in _BLOCK.finditer(text):
        code += "\n" * (text.count("\n", 0, block.start(1)) - code.count("\n")) + block[1]
    return code


class _Transcript(io.TextIOBase):
    """A stream that files what is written under the script's line that caused it."""

    def __init__(self, filename):
        self.filename, self.by_line = filename, defaultdict(str)

    def write(self, text):
        frame = inspect.currentframe()
        while frame and frame.f_code.co_filename != self.filename:
            frame = frame.f_back
        self.by_line[frame and frame.f_lineno] += text
        return len(text)


def run(code, filename):
    """Run the code, and return what each line printed."""
    with redirect_stdout(_Transcript(filename)) as transcript:
        exec(compile(code, filename, "exec"), {"__name__": "__main__", "__file__": filename})
    return transcript.by_line


def promises(code):
    """Return the lines of a statement, and its figure, for each promise."""
    statements = [
        range(node.lineno, node.end_lineno + 1)
        for node in ast.walk(ast.parse(code))
        if isinstance(node, ast.Expr)
    ]
    return [
        (
            next((lines for lines in statements if token.start[0] in lines), [token.start[0]]),
            Decimal(digits.replace("−", "-") + exponent),
        )
        for token in tokenize.generate_tokens(io.StringIO(code).readline)
        if token.type == tokenize.COMMENT
        for digits, exponent in _FIGURE.findall(token.string)
    ]


def _begins_with(number, figure):
    """Whether the digits of `number` begin with those of `figure`, but for rounding errors."""
    last_place = Decimal(1).scaleb(figure.as_tuple().exponent)
    rest = (figure - number if figure.is_signed() else number - figure) / last_place
    return -_SLACK <= rest < 1 + _SLACK


def broken_promises(code, printed):
    """Return a complaint for each figure with which none of its line's numbers begins."""
    complaints = []
    for lines, figure in promises(code):
        output = "".join(printed[line] for line in lines)
        numbers = map(Decimal, _NUMBER.findall(output.replace("−", "-")))
        if not any(_begins_with(number, figure) for number in numbers):
            complaints.append(f"line {lines[0]} promises {figure}… but prints {output!r}")
    return complaints
