"""One atom's four lowest levels in random traps, against grids in one and two dimensions.

Usage, from the project's folder: python -m benchmarks.random_traps [draws] [first seed]
"""

import sys
import time
from collections import Counter

from reference.cases.random_traps import draw, outcome

OUTCOMES = ("right", "needless warning", "warned", "refused", "silently wrong")


def main(draws: int = 1000, first: int = 0) -> None:
    counts: dict[str, Counter] = {}
    for seed in range(first, first + draws):
        start, case = time.process_time(), draw(seed)
        result, error, words = outcome(case)
        for family in (case.family, "all"):
            counts.setdefault(family, Counter())[result] += 1
        seconds = time.process_time() - start
        print(
            f"{seed:5} {case.family:10} {seconds:5.1f} s  {error:5.2f}  {result}  {words}",
            flush=True,
        )

    print("\n| Family |", " | ".join(OUTCOMES), "|")
    for family in sorted(counts, key=lambda name: name == "all"):
        print(f"| {family} |", " | ".join(str(counts[family][each]) for each in OUTCOMES), "|")
    print(f"{time.process_time():.0f} s of processor time")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
