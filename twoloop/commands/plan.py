"""Reinforce, regulate or run a market? Find each policy's cheapest measures, in money a year."""

import argparse
import sys
from pathlib import Path

from twoloop.cli import FAILED
from twoloop.commands.assess import names_in


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("study", nargs="?", type=Path, metavar="STUDY", help="default: the built-in week")
    add("--out", type=Path, metavar="DIR", required=True, help="what it holds is not run again")
    add("--policies", metavar="A,B", help="default: those of assess")
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=A,B,C",
        help="a plan for each value, such as prosumers.scale.ev=1,2,3 or feeder.source=a,b,c",
    )
    add("--days", type=int, metavar="N", help="instead of the study's time.days")
    add("--workers", type=int, metavar="N", help="processes on this machine; default: one a core")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def execute(args: argparse.Namespace) -> int:
    from scenarios.studies.batch.variants import parse_settings
    from scenarios.studies.plan.plan import PAGE, TABLE
    from twoloop import plan

    table = plan(
        args.study,
        args.out,
        policies=None if args.policies is None else names_in(args.policies),
        values=parse_settings(args.set),
        days=args.days,
        scheduler=args.scheduler,
        workers=args.workers,
        progress=sys.stderr.isatty(),
    )
    print(
        table.attrs["summary"], f"Table: {args.out / TABLE}", f"Page: {args.out / PAGE}", sep="\n"
    )
    return FAILED if table.attrs["failed_runs"] else 0
