"""Solve random small games of three levels, of two leaders and with pessimistic ties, beside brute force."""

import argparse
import statistics
import sys
from pathlib import Path

from common import machine

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))
from ordered_games import TRIALS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=150, help="of each kind")
    parser.add_argument("--first", type=int, default=10_000, help="the first seed")
    parser.add_argument("--only", default="", help="a part of the kinds' names")
    given, rows = parser.parse_args(), list[str]()
    print(machine())
    for kind, trial in TRIALS.items():
        results, wrong = [], 0
        for seed in range(given.first, given.first + given.count * (given.only in kind)):
            result, faults = trial(seed)
            results.append(result)
            wrong += bool(faults)
            if faults or (result.has_answer and not result.proven):
                print(
                    kind,
                    seed,
                    f"WRONG {faults}" if faults else "not proven",
                    result.proven,
                    result.warnings,
                    flush=True,
                )
        if results:
            answered, proven = (sum(getattr(result, name) for result in results) for name in ("has_answer", "proven"))
            seconds = statistics.median(result.seconds for result in results)
            rows.append(f"| {kind} | {len(results)} | {answered} | {proven} | {wrong} | {seconds:.2f} s |")
    print("| Games | Count | With an outcome | Proven | Wrong | Median |", "|---" + "|--:" * 5 + "|", *rows, sep="\n")


if __name__ == "__main__":
    main()
