"""Count the verdicts on disguised regressions of built-in terms.

    python bench/disguised.py [COUNT [FIRST]]

The exit status is 1 if any success or bound is wrong.
"""

import sys
from collections import Counter
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from regressions import case


def main(count="3000", first="0"):
    counts = Counter()
    for seed in range(int(first), int(first) + int(count)):
        problem = case(seed)
        result = problem.solve(max_time=2)
        counts[word := problem.verdict(result)] += 1
        if word != "proved":
            error, gap = (
                v / abs(problem.minimum) for v in (result.fun - problem.minimum, result.gap)
            )
            print(f"{seed:5} {problem.name:50}{word:10}error {error:8.1e}  gap {gap:8.1e}")
    print(dict(counts))
    return bool(counts["WRONG"])


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
