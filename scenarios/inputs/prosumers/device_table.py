"""Read and check a user's device table."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from market.arrays import Floats, Ints, Labels
from market.devices.columns import CONNECTION
from market.devices.group import Group
from market.devices.kinds import KINDS, LISTED, build_devices
from market.errors import InputError
from market.model.feeder import Feeder
from scenarios.inputs.prosumers.cells import find_blanks, has_column, read_values
from scenarios.inputs.prosumers.places import bus_finder, phase_choices, spell_phases
from scenarios.inputs.prosumers.population import NO_PROFILES, Population
from scenarios.inputs.prosumers.profiles import follow_profiles
from scenarios.inputs.prosumers.sheet import NAMES, Sheet, check_headers
from scenarios.inputs.series.profiles import Profiles
from scenarios.inputs.tabular.numbers import PLACEHOLDERS
from scenarios.inputs.tabular.read import read_table
from scenarios.inputs.tabular.table import Table, fold, listing, quote

MAX_DEVICES = 2_000_000


def read_devices(
    source: Path | Table,
    feeder: Feeder | None,
    find_profiles: Callable[[list[str]], Profiles | None] | None = None,
    stand_in: type[Group] | None = None,
    first_steps: int | None = None,
) -> tuple[Population, list[str]]:
    """The devices, and notes on what was ignored. With no `feeder`, buses go unchecked.

    `find_profiles` is None in a study that has no table of profiles. `stand_in` is the kind for
    rows of its name that lack what the listed kind of that name requires. `first_steps` are
    those that the study has whatever its length.
    """
    table = source if isinstance(source, Table) else read_table(source, names=NAMES)
    if len(table) > MAX_DEVICES:
        raise InputError(
            f"{table.name}: {len(table):,} devices, and the limit is {MAX_DEVICES:,}. "
            "Merge devices that are alike."
        )
    sheet = Sheet(table)
    check_headers(sheet, needs_bus=feeder is None or feeder.has_lines)
    if not len(table):
        sheet.notes.append(f"{table.path.name} lists no devices, so the study has no prosumers.")

    kind = _read_kinds(sheet)
    blanks = find_blanks(sheet, kind)
    if stand_in:
        kind = _with_stand_in(sheet, kind, stand_in, blanks)
    sheet.refuse(sheet.text("prosumer") == "", "prosumer", "is empty. Name the device's prosumer.")
    prosumer_names, prosumer = table.distinct(sheet.columns["prosumer"])
    point = _read_points(sheet, prosumer, feeder)
    name = _read_names(sheet, prosumer, kind)
    values = read_values(sheet, kind, blanks)
    _check_together(sheet, prosumer, kind, values)
    follows = sheet.filled("profile", blanks) & has_column(kind, "profile")
    profiles, columns = follow_profiles(sheet, follows, values["kw"], find_profiles, first_steps)
    if sheet.problems:
        raise InputError(*sheet.problems)

    # A default that `kw` caps, such as an inverter's, must not cap a profile that is the power.
    given = values | columns | {"kw": np.nan_to_num(values["kw"], nan=np.inf)}
    devices = build_devices(np.array(prosumer_names, object), point, prosumer, name, kind, given)
    devices = devices.with_values(kw=columns["kw"][np.argsort(prosumer, kind="stable")])
    if profiles is None:
        return Population(devices, NO_PROFILES), sheet.notes
    to_kw = dict(zip(profiles.names, profiles.to_kw.tolist(), strict=True))
    return Population(devices, profiles.values, profile_to_kw=to_kw), sheet.notes


def _read_kinds(sheet: Sheet) -> Ints:
    kind = sheet.by_text("kind", lambda text: LISTED.get(fold(text), -1))
    sheet.refuse(kind < 0, "kind", f"is not a kind of device. Write one of {listing(LISTED)}.")
    return kind.astype(np.int64)


def _with_stand_in(sheet: Sheet, kind: Ints, stand_in: type[Group], blanks: set[str]) -> Ints:
    listed, own = LISTED[stand_in.name], {column.name for column in stand_in.columns}
    required = [c.name for c in KINDS[listed].columns if c.default is None and c.name not in own]
    empty = blanks | {cell for n in required for cell in sheet.distinct(n)[0] if _is_blank(cell)}
    is_bare = ~np.any([sheet.filled(name, empty) for name in required], axis=0)
    return np.where((kind == listed) & is_bare, KINDS.index(stand_in), kind)


def _is_blank(cell: str) -> bool:
    return not cell or cell.lower() in PLACEHOLDERS


def _read_points(sheet: Sheet, prosumer: Ints, feeder: Feeder | None) -> Ints:
    """Each prosumer's point of connection. One of its rows is enough to give the bus or phase."""
    if feeder is not None and not feeder.has_lines:
        return np.zeros(prosumer.max(initial=-1) + 1, np.int64)
    text = sheet.text("bus")
    ids = list(map(str, pd.unique(text) if feeder is None else feeder.bus_ids))
    found, given = sheet.by_text("bus", bus_finder(ids)), text != ""
    fault = f"is not a bus of the feeder. Its buses are {listing(ids, 5)}."
    sheet.refuse(given & (found < 0), "bus", fault)
    has_any = np.bincount(prosumer, given) > 0
    sheet.refuse(~has_any[prosumer], "bus", "is empty. Give the prosumer's bus.")
    rule = "A prosumer has one bus: correct it, or name a second prosumer."
    bus = sheet.agreed("bus", prosumer, np.where(given & (found >= 0), found, np.nan), rule)
    point = np.nan_to_num(bus, nan=-1).astype(np.int64)
    return _on_phases(sheet, prosumer, point, feeder) if "phase" in sheet.columns else point


def _on_phases(sheet: Sheet, prosumer: Ints, bus: Ints, feeder: Feeder | None) -> Ints:
    cells, index = sheet.distinct("phase")
    spelled = ["" if _is_blank(cell) else spell_phases(cell) for cell in cells]
    fault = "is not a phase. Write 1, 2 or 3 (or A, B, C), 1.2 between two, or nothing for all."
    sheet.refuse(np.array([phases is None for phases in spelled], bool)[index], "phase", fault)
    given = np.array([not _is_blank(cell) for cell in cells], bool)[index]
    choice = np.array([np.nan if p is None else spelled.index(p) for p in spelled], float)[index]
    rule = "A prosumer has one connection: correct it, or name a second prosumer."
    chosen = sheet.agreed("phase", prosumer, np.where(given, choice, np.nan), rule)
    if feeder is None:
        return bus
    if any(spelled) and not feeder.has_phases:
        name = sheet.table.path.name
        sheet.notes.append(f"{name}: the column phase has no effect, since the feeder is balanced.")

    point = bus.copy()
    for owner in np.flatnonzero(~np.isnan(chosen) & (bus >= 0)):
        found = feeder.point(int(bus[owner]), spelled[int(chosen[owner])] or "")
        point[owner] = -1 if found is None else found
    sheet.refuse(
        given & ((point < 0) & (bus >= 0))[prosumer],
        "phase",
        lambda row: (
            f"is no way to connect to bus {feeder.bus_ids[bus[prosumer[row]]]}. "
            + phase_choices(feeder, bus[prosumer[row]])
        ),
    )
    return point


def _read_names(sheet: Sheet, prosumer: Ints, kind: Ints) -> Labels:
    """Unnamed devices are called after their kind: `pv`, `pv 2` and so on."""
    name = sheet.text("device")
    rows = pd.DataFrame({"prosumer": prosumer, "name": name})
    sheet.refuse(
        rows.duplicated().to_numpy() & (name != ""),
        "device",
        lambda row: (
            f"is a duplicate: {quote(sheet.table.cell(row, sheet.columns['prosumer']))} has an "
            "earlier device of this name. Rename or delete one."
        ),
    )
    taken = set(zip(prosumer.tolist(), name, strict=True)) if (name == "").any() else set()
    counts: dict[tuple[int, str], int] = {}
    for row in np.flatnonzero(name == "").tolist():
        owner, word = int(prosumer[row]), KINDS[kind[row]].name
        while not name[row] or (owner, name[row]) in taken:
            counts[owner, word] = number = counts.get((owner, word), 0) + 1
            name[row] = word if number == 1 else f"{word} {number}"
    return name


def _check_together(sheet: Sheet, prosumer: Ints, kind: Ints, values: dict[str, Floats]) -> None:
    for index in np.unique(kind[kind >= 0]).tolist():
        for rows, column, message in KINDS[index].faults(values):
            sheet.refuse(rows & (kind == index) & ~sheet.faulty, column, message)
    rule = "It bounds the prosumer's net power: give it once, or the same in each row."
    for name in sorted(sheet.columns.keys() & {column.name for column in CONNECTION}):
        sheet.agreed(name, prosumer, values[name], rule)
