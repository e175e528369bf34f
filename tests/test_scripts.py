"""Run the main job, every example, and the code on every page of the docs."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parent.parent
CODE = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = [
    page
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
    if CODE.search(page.read_text("utf-8"))
]


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    plt.close("all")


def test_the_main_job():
    output = subprocess.run(
        [sys.executable, "-m", "pyscf_trap"], capture_output=True, text=True, check=True
    ).stdout
    rows = [line.split() for line in output.splitlines()[3:7]]
    assert [row[0] for row in rows] == ["3", "5", "10", "13"]
    assert all(
        row[-2].startswith(row[-1]) for row in rows
    )  # Our errors begin with the paper's digits.


@pytest.mark.parametrize("script", sorted(ROOT.glob("examples/*.py")), ids=lambda path: path.stem)
def test_example(script, tmp_path, capsys):
    runpy.run_path(str(script), run_name="__main__")
    printed = capsys.readouterr().out
    assert "nan" not in printed.split() and (printed or list(tmp_path.glob("*.png")))


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.stem)
def test_page(page, capsys):
    """A line `print(...)  # 2.4845…` must print what its comment says."""
    code = "".join(CODE.findall(page.read_text("utf-8")))
    exec(compile(code, str(page), "exec"), {"__name__": "__main__"})
    printed = capsys.readouterr().out
    promised = re.findall(r"(-?[\d.]+)…", code)
    assert promised and [value for value in promised if value not in printed] == []
