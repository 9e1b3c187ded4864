"""Is a market worth it here? Run a study under the policies that an operator could choose."""

import argparse
import csv
import sys
from pathlib import Path

from scenarios.process import starting_up
from twoloop.cli import FAILED


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("study", nargs="?", type=Path, metavar="STUDY", help="default: the built-in week")
    add("--out", type=Path, metavar="DIR", required=True, help="what it holds is not run again")
    add(
        "--policies",
        metavar="A,B",
        help="default: unmanaged,wholesale,time-of-use,peak-charge,envelopes,market, the study's "
        "own, and where they can act volt-var,tap-changer,export-cap,dimming",
    )
    add("--capacity", metavar="KIND", help="also find how many more fit: ev, pv or heat_pump")
    add("--days", type=int, metavar="N", help="instead of the study's time.days")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster, not on this machine")


def execute(args: argparse.Namespace) -> int:
    with starting_up():
        import pandapower  # noqa: F401  (here, since it is quicker)

        from scenarios.studies.assess.assess import PAGE, TABLE, assess
        from scenarios.studies.assess.page import describe
        from scenarios.studies.measures import FINISHED

    findings = assess(
        args.study,
        args.out,
        overrides={} if args.days is None else {"time.days": args.days},
        policies=None if args.policies is None else names_in(args.policies),
        capacity=args.capacity,
        scheduler=args.scheduler,
        progress=sys.stderr.isatty(),
    )
    print(describe(findings), f"Table: {args.out / TABLE}", f"Page: {args.out / PAGE}", sep="\n")
    return 0 if findings.table["status"].isin(FINISHED).all() else FAILED


def names_in(text: str) -> list[str]:
    """A name may hold spaces, and commas if it stands in quotation marks."""
    rows = csv.reader(text.splitlines(), skipinitialspace=True)
    return [name.strip() for row in rows for name in row if name.strip()]
