"""The LMO's list of who trades where, and of the keys that let them in."""

import re
from itertools import groupby
from pathlib import Path

from market.errors import InputError
from scenarios.parties.files import Table, keep_private
from simulators.parties.link import Member
from simulators.parties.lmo import Roster
from simulators.parties.protocol import DSO, LMO

ROSTER, DIGESTS = "prosumers.csv", "keys.csv"


def read_roster(folder: Path) -> Roster:
    table = Table(folder / ROSTER, ("prosumer", "party", "bus", "most_kw"), ("phase",))
    names, parties, most_kw = table.text("prosumer"), table.text("party"), table.numbers("most_kw")
    last = {name: row for row, name in enumerate(names)}
    twice = [not name or last[name] != row for row, name in enumerate(names)]
    table.refuse(twice, "prosumer", "must be a name that no other row has")
    table.refuse([party in ("", LMO, DSO) for party in parties], "party", "must name its party")
    table.refuse(most_kw <= 0, "most_kw", "must be above 0")
    members: dict[str, Member] = {}
    for party, group in groupby(range(len(names)), parties.__getitem__):
        first, *others = group
        if party in members:
            raise table.error(first, "party", "has earlier rows too. Put them together")
        own = slice(first, first + 1 + len(others))
        members[party] = Member(party, own, names[own], most_kw[own])
    places = list(zip(table.text("bus"), table.text("phase"), strict=True))
    return Roster(names, places, most_kw, list(members.values()))


def read_digests(folder: Path, parties: list[str]) -> dict[str, str]:
    keep_private(folder / DIGESTS)
    table = Table(folder / DIGESTS, ("party", "key_sha256"))
    digests = dict(zip(table.text("party"), table.text("key_sha256"), strict=True))
    for party in parties:
        # The cell is not shown, since it may be a key that was pasted in by mistake.
        if not re.fullmatch("[0-9a-f]{64}", digests.get(party, "")):
            raise InputError(
                f"{table.path}: {party} needs a row with the SHA-256 of its key, in hex."
            )
    if len({digests[party] for party in parties}) < len(parties):
        raise InputError(f"{table.path}: two parties have the same key. Give each its own.")
    return {party: digests[party] for party in parties}
