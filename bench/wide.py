"""Hold the default method's `success` against the truth, on a wide set of problems.

    python bench/wide.py [PATTERN]

Each model is solved from built-in terms and, if it is small, as a callable. The minima come from
Clarabel. The exit status is 1 if a success has an error above twice the tolerance, or a lower bound
is above the minimum.
"""

import re
import sys
from collections import Counter
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "tests"))

import cases
import classics

import osga

CLASSICS = [classics.maxq, classics.mxhilb, classics.l1hilb, classics.goffin, classics.chained_lq,
            classics.chained_cb3_1, classics.chained_cb3_2, classics.worst_smooth,
            classics.worst_nonsmooth]  # fmt: skip


def problems(pattern):
    """Yield (kind, name, fun, x0, domain, minimum)."""
    for name, model in cases.models():
        if re.search(pattern, name):
            rest = model.x0, model.domain, model.minimum()
            yield "terms", name, model.objective, *rest
            if model.n <= 200:
                yield "callable", name, model.objective.value_and_subgradient, *rest
    for make in CLASSICS:
        for n in 10, 50, 500:
            if re.search(pattern, name := f"{make.__name__}-{n}"):
                fun, x0, minimum = make(n)
                yield "classic", name, fun, x0, None, minimum


def verdict(result, minimum):
    rounding = 1e-10 * (minimum == 0)  # the classics with this minimum are of size 1
    accurate = result.fun - minimum <= 2e-6 * abs(minimum) + rounding
    if result.lower_bound > minimum + 1e-10 * abs(minimum) + rounding:
        return "WRONG"
    if result.success:
        return "success" if accurate else "WRONG"
    return "accurate, not certified" if accurate else "unfinished"


def main(pattern=""):
    counts = Counter()
    for kind, name, fun, x0, domain, minimum in problems(pattern):
        result = osga.minimize(fun, x0, domain=domain, max_time=10)
        counts[kind, word := verdict(result, minimum)] += 1
        error = (result.fun - minimum) / (abs(minimum) or 1)
        print(f"{kind:9}{name:28}{result.history.time[-1]:7.3f} s  error {error:8.1e}  {word}")
    for (kind, word), count in sorted(counts.items()):
        print(f"{kind:9}{word:24}{count:4}")
    return any(word == "WRONG" for _, word in counts)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
