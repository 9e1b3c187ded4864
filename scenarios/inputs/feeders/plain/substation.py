"""Which bus of a plain table feeds the others."""

import pandas as pd

from scenarios.inputs.feeders.advice import Advice
from scenarios.inputs.feeders.network import Network, listed
from scenarios.inputs.feeders.plain.cells import WHOLE_NUMBER, YES
from scenarios.inputs.tabular.table import fold

_MARKS = YES | {"slack", "substation", "source", "ref", "reference", "swing", "sw", "sl"}


def marked_substations(network: Network, buses: pd.DataFrame, advice: Advice) -> list[str]:
    """Those that a column of flags, words or codes marks, or else those with a set voltage."""
    words = buses.substation.fillna("").astype(str).map(fold)
    ones, threes = (buses.bus[words == code] for code in "13")
    marked = threes if len(threes) else buses.bus[words.isin(_MARKS)]
    # Authors number the types as they like, and no feeder is mostly substations.
    is_coded = len(marked) in (len(ones), len(threes)) and len(marked) < len(buses)
    if len(threes) > len(ones) == 1 or (is_coded and len(marked) > max(len(buses) / 2, 2)):
        code = (
            "3 was read as substation, as in MATPOWER"
            if len(threes)
            else "1 was read as substation"
        )
        others = ones if len(ones) == 1 else buses.bus[~buses.bus.isin(marked)]
        problem = f"type {code}, which would make substations of bus {listed(marked, len(marked))}."
        why = "the first bus of another type"
        return [advice.guess(f"{network.label}: {problem}", "substation", others.iloc[0], why)]
    if not 0 < len(marked) < len(buses):
        marked = buses.bus[buses.v_set_pu.notna()]
    return marked.tolist() if len(marked) < len(buses) else []


def note_held_voltages(network: Network, buses: pd.DataFrame) -> None:
    words = buses.substation.fillna("").astype(str).map(fold)
    is_code = words.isin(["2"]) & (words.nunique() > 2)
    if len(held := buses.bus[is_code | (words == "pv")]):
        network.notes.append(
            f"Bus {listed(held, len(held))} is marked as holding its voltage, but has the fixed "
            "powers of its row."
        )


def implied_substation(
    network: Network, buses: pd.DataFrame, lines: pd.DataFrame, advice: Advice
) -> str:
    """For a table of buses that marks none. Lines may run either way, so loads have a say."""
    starts, ends = set(lines.from_bus), set(lines.to_bus)
    idle = set(buses.bus[buses.load_kw == 0])
    first = buses.bus.iloc[0]
    head, tail = (next(iter(s)) if len(s) == 1 else None for s in (starts - ends, ends - starts))
    if head in (None, first):
        bus = first
    elif head in idle and not (first == tail and first in idle):
        bus = head
    elif head not in idle and {first, tail} & idle:
        bus = first if first in idle else tail
    else:
        return str(
            advice.guess(
                f"{network.label}: the substation is unclear. Bus {first} comes first, and bus "
                f"{head} is never a to_bus.",
                "substation",
                first,
                f"or {head}",
            )
        )
    network.notes.append(
        f"Bus {bus} is taken as the substation. feeder.substation can name another."
    )
    return str(bus)


def head_of_lines(network: Network, rows: pd.DataFrame, advice: Advice) -> str:
    """For lines that carry the loads: the one bus that is never a to_bus."""
    heads = rows.from_bus[~rows.from_bus.isin(rows.to_bus)].unique().tolist()
    tails = rows.to_bus[~rows.to_bus.isin(rows.from_bus)].unique().tolist()
    names = {*rows.from_bus, *rows.to_bus}
    lowest = min(names, key=int) if all(map(WHOLE_NUMBER.fullmatch, names)) else None
    runs_inward = tails == [lowest] if len(heads) == 1 else len(tails) == 1
    if len(heads) == 1 and not runs_inward:
        return str(heads[0])
    found = f"buses {listed(heads, len(heads))} are" if heads else "no bus is"
    if len(heads) == 1:
        found = f"the lines run towards bus {lowest}, and bus {heads[0]} is"
    return str(
        advice.guess(
            f"{network.label}: the substation is unclear: {found} never a to_bus.",
            "substation",
            tails[0] if runs_inward and rows.from_bus.is_unique else rows.from_bus.iloc[0],
            "check the bus names too",
        )
    )
