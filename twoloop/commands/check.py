"""Show what was read from a study, or every problem, without running it."""

import argparse
from pathlib import Path

from scenarios.present.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "study", nargs="?", type=Path, metavar="STUDY", help="default: the built-in week"
    )


def execute(args: argparse.Namespace) -> int:
    from scenarios.inputs.study.check import check_study

    print(printable(check_study(args.study).text))
    return 0
