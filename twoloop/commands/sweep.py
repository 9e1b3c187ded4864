"""Run a study for each value of some keys, in parallel, and gather one table and page."""

import argparse
import sys
from pathlib import Path

from twoloop.cli import FAILED


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("study", nargs="?", type=Path, metavar="STUDY", help="default: the built-in week")
    add(
        "--set",
        action="append",
        required=True,
        metavar="KEY=A,B,C",
        help="such as prosumers.share=0.3,0.6; several make a grid",
    )
    add("--out", type=Path, metavar="DIR", required=True, help="what it holds is not run again")
    add("--days", type=int, metavar="N", help="instead of the study's time.days")
    add("--workers", type=int, metavar="N", help="processes on this machine; default: one a core")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")


def execute(args: argparse.Namespace) -> int:
    from scenarios.studies.batch.variants import parse_settings
    from scenarios.studies.measures import FINISHED
    from scenarios.studies.sweep.page import describe
    from scenarios.studies.sweep.sweep import PAGE, TABLE
    from twoloop import sweep

    table = sweep(
        args.study,
        parse_settings(args.set),
        args.out,
        days=args.days,
        scheduler=args.scheduler,
        workers=args.workers,
        progress=sys.stderr.isatty(),
    )
    print(describe(table), f"Table: {args.out / TABLE}", f"Page: {args.out / PAGE}", sep="\n")
    return 0 if table["status"].isin(FINISHED).all() else FAILED
