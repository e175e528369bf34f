"""Run the main job, every example, and the code on every page of the docs."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.promises import broken_promises, code_of, promises, run

ROOT = Path(__file__).parent.parent
EXAMPLES = sorted(ROOT.glob("examples/*.py"))
PAGES = [page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if code_of(page)]

pytestmark = pytest.mark.usefixtures("elsewhere")


def test_the_main_job():
    output = subprocess.run(
        [sys.executable, "-m", "pyscf_trap"], capture_output=True, text=True, check=True
    ).stdout
    rows = [line.split() for line in output.splitlines()[3:7]]
    assert [row[0] for row in rows] == ["3", "5", "10", "13"]
    # Our errors begin with the paper's digits.
    assert all(row[-2].startswith(row[-1]) for row in rows)


def check(path):
    code = code_of(path)
    assert promises(code), "Promise a key number, as in: print(energy)  # 2.4845…"
    printed = run(code, str(path))
    complaints = broken_promises(code, printed)
    assert not complaints, "\n".join(complaints)
    return "".join(printed.values())


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.stem)
def test_example(script):
    assert not re.search(r"\bnan\b", check(script))


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_page(page):
    check(page)


@pytest.mark.parametrize(
    ("code", "kept"),
    [
        ("print(2.4845)  # 2.48…", True),
        ("print(\n    'E =',\n    -2.4845,\n)  # E = −2.48…", True),
        ("for k in (1, 2):\n    print(k / 3)  # 0.33…, then 0.66…", True),
        ("print(1.25e-7)  # 1.2…e-7", True),
        ("print(0.9999999999999993)  # 1.0…", True),
        ("print(0.5, -1e-17)  # 0.500…, 0.00…", True),
        ("print(9.99e-5)  # 0.00009…", True),
        ("print(0.99)  # 1.0…", False),
        ("print(2.4902)  # 2.48…", False),
        ("print(-2.4798)  # -2.48…", False),
        ("print(230)  # 23…", False),
        ("print(1.25e-7)  # 1.2…", False),
        ("print(12.4845)  # 2.48…", False),
        ("print(-2.4845)  # 2.48…", False),
        ("print(2.4845)\nprint(3.0)  # 2.48…", False),
        ("energy = 2.4845  # 2.48…\nprint(energy)", False),
    ],
)
def test_a_figure_must_be_printed_by_its_own_line(code, kept):
    assert promises(code)
    assert (not broken_promises(code, run(code, "script"))) == kept
