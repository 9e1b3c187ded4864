"""Run a study with each method, and set costs, losses and violations side by side."""

import argparse
import sys
from pathlib import Path

from twoloop.cli import FAILED


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("study", nargs="?", type=Path, metavar="STUDY", help="default: the built-in week")
    add("--out", type=Path, metavar="DIR", required=True, help="what it holds is not run again")
    add("--days", type=int, metavar="N", help="instead of the study's time.days")
    add("--methods", metavar="A,B", help="default: admm,independent,operator,bilevel,central,paper")


def execute(args: argparse.Namespace) -> int:
    from market.methods.admm import TwoLoopAdmm
    from scenarios.studies.compare.compare import PAGE, TABLE
    from scenarios.studies.compare.page import describe
    from scenarios.studies.measures import FINISHED
    from twoloop import compare

    methods = None if args.methods is None else args.methods.replace(",", " ").split()
    table = compare(
        args.study, args.out, days=args.days, methods=methods, progress=sys.stderr.isatty()
    )
    print(describe(table), f"Table: {args.out / TABLE}", f"Page: {args.out / PAGE}", sep="\n")
    market = table[table["method"] == TwoLoopAdmm.name]
    deciding = table if market.empty else market
    return 0 if deciding["status"].isin(FINISHED).all() else FAILED
