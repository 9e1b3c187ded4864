"""Write a stored run's report, one page that works offline."""

import argparse
from pathlib import Path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="the results of a run")
    parser.add_argument(
        "--household",
        action="append",
        default=[],
        metavar="NAME",
        help="a prosumer whose days the page must hold, however large the run; may be repeated",
    )


def execute(args: argparse.Namespace) -> int:
    from scenarios.present.report.run_page import write_report

    print(f"Report: {write_report(args.folder, args.household)}")
    return 0
