"""Redraw docs/pictures from the code that the docs show: `python -m docs.redraw [page ...]`."""

import os
import shutil
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

from tests.promises import code_of, run

ROOT = Path(__file__).parent.parent
PICTURES = ROOT / "docs" / "pictures"
SOURCES = [
    "docs/tutorial.md",
    "docs/plots.md",
    "docs/arrays.md",
    "examples/12-paper_spectrum.py",
    "examples/51-root_swap_gate.py",
]

for source in [ROOT / name for name in sys.argv[1:] or SOURCES]:
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        print(*run(code_of(source), str(source)).values(), sep="", end="")
        for picture in Path(folder).glob("*.png"):
            shutil.copy(picture, PICTURES)
        os.chdir(ROOT)
    plt.close("all")
