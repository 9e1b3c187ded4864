"""Run the DSO or a prosumer from its own folder, in a market that `twoloop serve` runs."""

import argparse
from pathlib import Path
from typing import Any

from market.errors import InputError
from scenarios.present.text import one_line

ADDRESS = "127.0.0.1:8750"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("folder", type=Path, metavar="DIR", help="a party's folder that `twoloop split` wrote")
    add("--market", default=ADDRESS, metavar="HOST:PORT", help=f"of the LMO; default: {ADDRESS}")


def execute(args: argparse.Namespace) -> int:
    from scenarios.parties.files import Keys, read_key
    from simulators.parties.access import Address
    from simulators.parties.client import take_part

    address, keys = Address.of(args.market, "--market"), Keys(args.folder)
    if keys.role == "lmo":
        raise InputError(f"{args.folder} is the LMO's folder. Run it with `twoloop serve`.")
    key = read_key(args.folder)
    with _opener(keys.role)(keys, say) as party:
        take_part(party, address, key, say)
    say(f"Results: {args.folder / 'results'}")
    return 0


def _opener(role: str) -> Any:
    """A prosumer never imports what the DSO needs."""
    if role == "dso":
        from scenarios.parties.dso import open_dso

        return open_dso
    from scenarios.parties.prosumer import open_prosumer

    return open_prosumer


def say(line: str) -> None:
    """At once, also into a file or a pipe."""
    print(one_line(line), flush=True)
