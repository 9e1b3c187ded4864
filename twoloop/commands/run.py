"""Run a study: clear the market each day, simulate the devices and check the grid in AC."""

import argparse
import contextlib
import os
import shlex
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from pathlib import Path

from market.errors import InputError, RunError
from scenarios.present.text import one_line
from scenarios.process import keep_freed_memory, starting_up
from twoloop.cli import FAILED, INTERRUPTED


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("study", nargs="?", type=Path, metavar="STUDY", help="default: the built-in week")
    add("--out", type=Path, metavar="DIR", help="default: a new folder under results/")
    add("--days", type=int, metavar="N", help="instead of the study's time.days")
    add("--method", metavar="M", help="instead of the study's market.method")
    add("--resume", action="store_true", help="go on with the run in DIR, or extend it")
    add("--scheduler", metavar="ADDRESS", help="run the agents on this Dask cluster")


def execute(args: argparse.Namespace) -> int:
    if args.resume and args.out is None:
        raise InputError("--resume needs --out, with the folder of the run to go on with.")
    with _leaving_on_interrupt(args):
        with starting_up():
            from market.warm_up import begin_compiling

            begin_compiling()  # after installing, while the rest is imported and the study read

            from market.model.outcome import NOT_CONVERGED
            from scenarios.results.folder import fresh_folder
            from scenarios.run import run_study
            from simulators.stores.layout import finished_days
            from twoloop._api import open_study

            study = open_study(args.study, args.days, args.method)
        keep_freed_memory()
        args.out = args.out or fresh_folder(study)
        try:
            results = run_study(
                study,
                args.out,
                resume=args.resume,
                scheduler=args.scheduler,
                progress=sys.stderr.isatty(),
            )
        except RunError as error:
            if not (kept := len(finished_days(args.out))):
                raise
            raise RunError(
                f"{error}\n{kept} of {len(study.dates)} days are stored. "
                f"Resume with: {_resume_command(args)}"
            ) from error
        summary = results.summary()
        has_failed = (results.days["status"] == NOT_CONVERGED).any()
    print(summary)
    return FAILED if has_failed else 0


@contextlib.contextmanager
def _leaving_on_interrupt(args: argparse.Namespace) -> Iterator[None]:
    """End the process at once on Ctrl-C, which the results folder is built to survive.

    A KeyboardInterrupt would be swallowed or garbled by some of the libraries that it may hit.
    """

    def leave(*_: object) -> None:
        over_the_bar = "\r\x1b[K" if sys.stderr.isatty() else ""
        line = f"{over_the_bar}Interrupted. Resume with: {one_line(_resume_command(args))}\n"
        try:
            os.write(2, os.fsencode(line))  # `print` may be what was interrupted
        finally:
            os._exit(INTERRUPTED)

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, leave)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


def _resume_command(args: argparse.Namespace) -> str:
    script = Path(sys.executable).with_name("twoloop")
    found = shutil.which("twoloop")
    if found and Path(found).parent == script.parent:
        words = ["twoloop", "run"]
    else:
        words = (
            [str(script), "run"] if script.exists() else [sys.executable, "-m", "twoloop", "run"]
        )
    if args.study:
        words.append(_as_argument(args.study))
    for option in ("out", "days", "method", "scheduler"):
        if (value := getattr(args, option)) is not None:
            words += [f"--{option}", _as_argument(value)]
    if args.out:
        words.append("--resume")
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def _as_argument(value: object) -> str:
    looks_like_option = isinstance(value, Path) and str(value).startswith("-")
    return os.path.join(os.curdir, str(value)) if looks_like_option else str(value)
