"""Eight levels of random interacting systems from every solver, each held against the others.

python -m benchmarks.cross_checks FILE SEED FIRST STOP   solves the draws that FILE lacks
python -m benchmarks.cross_checks FILE SEED              the same for the draws 0 to 299

FILE gets one line of JSON for each draw, so a run can be stopped and taken up again. Two runs may
share it if their ranges do not overlap. The summary is of all that it holds for the seed.
"""

import json
import sys
from collections import Counter, defaultdict
from pathlib import Path

from benchmarks.measure import heading, row
from reference.cases.cross_checks import VERDICTS, draw, judge, solve_by_all


def stored(path, seed):
    lines = path.read_text("utf-8").splitlines() if path.exists() else []
    # A killed run may leave half a line.
    records = [json.loads(line) for line in lines if line.endswith("}}}")]
    return {record["draw"]: record["results"] for record in records if record["seed"] == seed}


def run(path, seed, draws):
    for index in sorted(set(draws) - stored(path, seed).keys()):
        case = draw(seed, index)
        results = solve_by_all(case)
        record = {"seed": seed, "draw": index, "system": repr(case), "results": results}
        with path.open("a", encoding="utf-8") as file:
            file.write(json.dumps(record) + "\n")
        print(index, case.family, judge(results)[0], flush=True)


def summarize(path, seed):
    families, solvers = defaultdict(Counter), defaultdict(Counter)
    for index, results in sorted(stored(path, seed).items()):
        case, (verdict, findings, needless) = draw(seed, index), judge(results)
        for family in (case.family, "all"):
            families[family][verdict] += 1
        for name, result in results.items():
            solvers[name].update(result.keys() & {"levels", "refused", "crashed"})
            solvers[name].update(warned=bool(result["warnings"]), needless=name in needless)
            solvers[name]["seconds"] += result["seconds"]
        if verdict in VERDICTS[:3]:
            print(f"\nDraw {index}: {case}\n{findings}")
    heading(f"Draws of seed {seed}, by their worst outcome", "trap", *reversed(VERDICTS))
    for family in sorted(families, key=lambda name: name == "all"):
        row(family, *(families[family][verdict] for verdict in reversed(VERDICTS)))
    columns = "levels", "refused", "crashed", "warned", "needless", "seconds"
    heading("The solvers", "solver", "solved", *columns[1:-1], "CPU seconds")
    for name, counts in solvers.items():
        row(name, *(round(counts[column]) for column in columns))


if __name__ == "__main__":
    path, (seed, *span) = Path(sys.argv[1]), map(int, sys.argv[2:])
    run(path, seed, range(*span or [300]))
    summarize(path, seed)
