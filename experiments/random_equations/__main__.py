"""python -m experiments.random_equations [DRAWS [FIRST_SEED]]"""

import sys
from collections import Counter

from experiments.random_equations.draws import RIGHT, draw, verdict_on


def main(draws: int = 200, first_seed: int = 0) -> None:
    counts: Counter[str] = Counter()
    for seed in range(first_seed, first_seed + draws):
        drawn = draw(seed)
        verdict, reason = verdict_on(drawn)
        counts[verdict] += 1
        if verdict != RIGHT:
            print(f"{drawn}\n  {verdict}: {reason}", flush=True)
    for verdict, count in counts.most_common():
        print(f"{count:4}  {verdict}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
