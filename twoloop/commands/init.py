"""Write a commented study with sample files, or an example, ready to run and edit."""

import argparse
import shlex
from pathlib import Path

from scenarios.inputs.study.examples import EXAMPLES
from scenarios.present.text import printable


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="made if it does not exist")
    choices = "; ".join(f"{name}: {subject}" for name, subject in EXAMPLES.items())
    parser.add_argument("--example", choices=EXAMPLES, metavar="NAME", help=choices)


def execute(args: argparse.Namespace) -> int:
    from scenarios.inputs.study.template import write_sample_study

    study, *samples = write_sample_study(args.folder, args.example)
    name, out, assessed = (
        shlex.quote(str(path)) for path in (study, args.folder / "results", args.folder / "assess")
    )
    files = ", ".join(sample.name for sample in samples)
    if args.example:
        opening = f"Wrote {study} with {files}: {EXAMPLES[args.example]}.\nTry:"
    else:
        opening = f"Wrote {study} and the samples {files}.\nEdit the study, then:"
    commands = [f"check {name}", f"run {name} --out {out}", f"assess {name} --out {assessed}"]
    print(printable("\n  twoloop ".join([opening, *commands])))
    return 0
