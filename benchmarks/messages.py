"""Clear seeded stress days in step, then with late and lost messages, and compare their rounds.

Exits 1 if a day converges in step and not otherwise.
"""

import argparse
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.random_days import stress_day
from market.admm.roles import ThisProcess
from market.day import Messages
from market.methods.admm import TwoLoopAdmm
from market.model.feeder import RadialFeeder
from scenarios.inputs.feeders.formats.load import load_feeder

FAULTS = {
    "in step": Messages(),
    "10 % lost": Messages(loss=0.1),
    "20 % lost, late by 0 to 2": Messages(loss=0.2, delay_rounds=2),
}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=200)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--homes", action="store_true", help="draw heat pumps, tariffs and more")
    parser.add_argument("--dropout", type=float, default=0.0, help="added to the last faults")
    args = parser.parse_args()
    faults = dict(FAULTS)
    if args.dropout:
        faults[f"and {args.dropout:g} drop out"] = Messages(0.2, 2, args.dropout)
    ieee69 = load_feeder("ieee69", base=Path()).feeder
    assert isinstance(ieee69, RadialFeeder)

    rounds, converged, is_soft = np.zeros((3, len(faults), args.days))
    for index, seed in enumerate(range(args.first_seed, args.first_seed + args.days)):
        day, settings = stress_day(seed, ieee69, args.homes)
        for row, (name, messages) in enumerate(faults.items()):
            faulty = replace(settings, messages=messages._replace(seed=seed))
            solution = TwoLoopAdmm().clear(day, faulty, ThisProcess())[1]
            rounds[row, index], converged[row, index] = len(solution.rounds), solution.converged
            is_soft[row, index] = solution.soft_limits
            if not solution.converged:
                print(f"Seed {seed}, {name}: not converged in {len(solution.rounds)}", flush=True)

    for name, own, done, soft in zip(faults, rounds, converged, is_soft, strict=True):
        ratios = ", ".join(
            f"{ratio:.2f}" for ratio in np.percentile(own / rounds[0], [50, 90, 100])
        )
        print(f"{name}: {done.sum():.0f} converged, {soft.sum():.0f} with soft limits")
        print(f"  rounds: median {np.median(own):.0f}, most {own.max():.0f}")
        print(f"  times those in step (median, 90 %, most): {ratios}")
    return int((converged < converged[0]).any())


if __name__ == "__main__":
    sys.exit(main())
