"""Default runs of random problems across all the features, against the implicit scheme.

    python benchmarks/feature_draws.py [FIRST] [COUNT]

tests/across.py states the problems and the rules. The exit status is 1 if a run is wrong without a
warning, stops, or is slow.
"""

import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from across import CHOICES, draw, judge


def main(first: int = 0, count: int = 1000) -> bool:
    """Print each draw's verdict, and return whether any falls short."""
    words: Counter[str] = Counter()
    for number in range(first, first + count):
        word, error, slowness = judge(number, timed=True)
        words[word] += 1
        choices = " ".join(str(draw(number)[name]) for name in CHOICES)
        print(f"{number} {word} error {error:.2%} time {slowness:.2f}: {choices}", flush=True)
    print(dict(words))
    return bool(words["wrong"] + words["stopped"] + words["slow"])


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
