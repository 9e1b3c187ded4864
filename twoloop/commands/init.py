"""Write a commented study with sample files, ready to edit."""

import argparse
import shlex
from pathlib import Path

from scenarios.runs.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="made if it does not exist")


def execute(args: argparse.Namespace) -> int:
    from scenarios.study.template import write_sample_study

    study, *samples = write_sample_study(args.folder)
    name, out = shlex.quote(str(study)), shlex.quote(str(args.folder / "results"))
    message = (
        f"Wrote {study} and the samples {', '.join(sample.name for sample in samples)}.\n"
        f"Edit the study, then:\n  twoloop check {name}\n  twoloop run {name} --out {out}"
    )
    print(printable(message))
    return 0
