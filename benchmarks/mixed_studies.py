"""Run small seeded studies that mix every feature, from their files to their stored results.

Exits 1 if one ends with an error, has a day that did not converge, or takes too long.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.random_studies import write_study
from market.model.outcome import CLEARED, LIMITS_RELAXED, NOT_CONVERGED
from market.warm_up import warm_up
from scenarios.inputs.study.load import load_study
from scenarios.run import run_study

MOST_SECONDS = 20.0


class Outcome(NamedTuple):
    seed: int
    kind: str
    status: str  # of its worst day, or the error
    rounds: int
    seconds: float  # of CPU

    @property
    def passed(self) -> bool:
        return self.status in (CLEARED, LIMITS_RELAXED) and self.seconds <= MOST_SECONDS


def try_study(seed: int, folder: Path) -> Outcome:
    study, kind = write_study(seed, folder)
    started, rounds = time.process_time(), 0
    try:
        days = run_study(load_study(study), folder / "results", report=False).days
        status = max(days.status, key=(CLEARED, LIMITS_RELAXED, NOT_CONVERGED).index)
        rounds = int(days.outer_rounds.max())
    except Exception as error:  # the other studies still say something
        status = f"{type(error).__name__}: {error}"
    return Outcome(seed, kind, status, rounds, round(time.process_time() - started, 2))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--keep", type=Path, help="a new folder for the studies and their results")
    parser.add_argument("--verbose", action="store_true", help="a line for every study")
    args = parser.parse_args()
    warm_up()
    done = []
    for seed in range(args.first_seed, args.first_seed + args.studies):
        with tempfile.TemporaryDirectory() as scratch:
            done.append(outcome := try_study(seed, (args.keep or Path(scratch)) / str(seed)))
        if args.verbose or not outcome.passed:
            print("ok" if outcome.passed else "FAILED", *outcome, sep="\t", flush=True)

    def spread(values: list[float]) -> str:
        return ", ".join(f"{value:.3g}" for value in np.percentile(values, [50, 90, 99, 100]))

    statuses = [outcome.status for outcome in done]
    counts = {name: statuses.count(name) for name in (CLEARED, LIMITS_RELAXED, NOT_CONVERGED)}
    rows = {
        "studies": len(done),
        **counts,
        "errors": len(done) - sum(counts.values()),
        f"over {MOST_SECONDS:g} s": sum(outcome.seconds > MOST_SECONDS for outcome in done),
        "most rounds in a day: 50, 90, 99 %, most": spread([outcome.rounds for outcome in done]),
        "CPU seconds: 50, 90, 99 %, most": spread([outcome.seconds for outcome in done]),
    }
    print(*(f"{label:44}{value}" for label, value in rows.items()), sep="\n")
    return 0 if all(outcome.passed for outcome in done) else 1


if __name__ == "__main__":
    sys.exit(main())
