"""Write a stored run as one CSV file per table."""

import argparse
from pathlib import Path

from scenarios.present.text import one_line


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the results of a run")
    parser.add_argument(
        "--to", type=Path, required=True, metavar="FOLDER", help="where the CSV files go"
    )


def execute(args: argparse.Namespace) -> int:
    from scenarios.results.export import export

    files = export(args.folder, args.to)
    print(one_line(f"Wrote {', '.join(file.name for file in files)} to {args.to}"))
    return 0
