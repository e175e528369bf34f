"""Count the outcomes of random sequences of edit, copy, build and solve, against a fresh `M`.

Run it from the project's root: python -m benchmarks.edits [number of sequences]
"""

import sys
import time
from collections import Counter, defaultdict

from reference.cases.random_edits import outcomes

if __name__ == "__main__":
    sequences = int(sys.argv[1]) if len(sys.argv) > 1 else 1000
    counts, seeds = Counter(), defaultdict(list)
    for seed in range(sequences):
        for outcome in outcomes(seed):
            counts[outcome] += 1
            seeds[outcome].append(seed)
    print(f"{sequences} sequences, {counts.total()} solves, {time.process_time():.0f} CPU seconds")
    for outcome, count in counts.most_common():
        print(f"{count:6} {outcome}, as with the seeds {seeds[outcome][:5]}")
