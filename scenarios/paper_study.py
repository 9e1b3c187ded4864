"""The paper's Table I, Table II and result figures, and whether its claims hold for a study."""

import argparse
import sys
from pathlib import Path

from market.errors import InputError, RunError
from scenarios.present.text import printable
from twoloop.cli import BAD_INPUT, FAILED, INTERRUPTED


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    add("study", nargs="?", type=Path, metavar="STUDY", help="default: the built-in week")
    add("--days", type=int, metavar="N", help="instead of the study's time.days")
    add("--out", type=Path, metavar="DIR", default="results/paper", help="default: results/paper")
    args = parser.parse_args(argv)
    overrides = {} if args.days is None else {"time.days": args.days}
    try:
        from scenarios.studies.paper.paper import PAGE, run_paper_study

        result = run_paper_study(
            args.study, args.out, overrides=overrides, progress=sys.stderr.isatty()
        )
    except (InputError, RunError, OSError) as error:
        print(printable(str(error)), file=sys.stderr)
        return BAD_INPUT if isinstance(error, InputError) else FAILED
    except KeyboardInterrupt:
        print("Interrupted. The same command goes on from here.", file=sys.stderr)
        return INTERRUPTED
    print(result.describe(), f"Tables and figures: {args.out / PAGE}", sep="\n")
    return 0 if result.is_finished else FAILED


if __name__ == "__main__":
    sys.exit(main())
