"""Run the LMO from its own folder, for a DSO and prosumers that join it."""

import argparse
from pathlib import Path

from market.errors import InputError
from twoloop.cli import FAILED
from twoloop.commands.join import ADDRESS, say

_MOST_SECONDS = 1e7


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="the folder `lmo` that `twoloop split` wrote")
    add(
        "--listen",
        default=ADDRESS,
        metavar="HOST:PORT",
        help=f"default: {ADDRESS}; others need TLS",
    )
    add(
        "--wait",
        type=float,
        default=30,
        metavar="SECONDS",
        help="for all to join a day; default: 30",
    )
    add("--deadline", type=float, default=2, metavar="SECONDS", help="for an answer; default: 2")


def execute(args: argparse.Namespace) -> int:
    from scenarios.parties.files import Keys
    from scenarios.parties.lmo import LmoParty
    from simulators.parties.access import Address

    address, keys = Address.of(args.listen, "--listen"), Keys(args.folder)
    if not (0 <= args.wait < _MOST_SECONDS and 0 < args.deadline < _MOST_SECONDS):
        raise InputError("--wait must be 0 or more seconds, and --deadline more than 0.")
    if keys.role != "lmo":
        raise InputError(f"{args.folder} is not the LMO's folder. Run it with `twoloop join`.")
    return 0 if LmoParty(keys, args.wait, args.deadline, say).serve(address) else FAILED
