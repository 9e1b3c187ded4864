"""The command line: finds the command, and turns failures into messages and exit codes."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import twoloop
from market.errors import InputError, RunError
from scenarios.present.text import printable

_COMMANDS = (
    "init", "check", "run", "report", "export", "assess", "plan", "compare", "sweep", "publish",
    "dashboards", "split", "serve", "join",
)  # fmt: skip
FAILED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # any name prints in any locale
    try:
        args = _parser().parse_args(argv)
        code: int = args.execute(args)
        sys.stdout.flush()
        return code
    except InputError as error:
        return _fail(str(error), BAD_INPUT)
    except BrokenPipeError:  # as in `twoloop run | head -1`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except (RunError, OSError) as error:
        return _fail(str(error), FAILED)
    except MemoryError:
        return _fail("Out of memory. Use fewer devices, or longer steps.", FAILED)
    except KeyboardInterrupt:
        return _fail("Interrupted.", INTERRUPTED)


def _fail(message: str, code: int) -> int:
    print(printable(message), file=sys.stderr)
    return code


class _Version(argparse.Action):
    """Looks the version up only when asked."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print(f"twoloop {twoloop.__version__}")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="twoloop",
        description="Co-simulate a local energy market on a feeder. Try: twoloop run",
        epilog="Exit codes: 0 done, 1 the run failed or a day did not converge, 2 bad input.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in _COMMANDS:
        module = import_module(f"twoloop.commands.{name}")
        purpose = (module.__doc__ or "").partition("\n")[0]
        command = commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)
        module.add_arguments(command)
        command.set_defaults(execute=module.execute)
    return parser
