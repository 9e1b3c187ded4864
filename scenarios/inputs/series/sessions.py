"""Read a charging log: a row per stay at a charge point."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from market.arrays import Bools, Floats, Ints, Labels
from market.errors import InputError
from scenarios.inputs.series.session_columns import SessionColumns, find_session_columns
from scenarios.inputs.series.session_times import Times, read_session_times
from scenarios.inputs.series.source import open_source
from scenarios.inputs.series.spec import SeriesSpec
from scenarios.inputs.series.steps import Steps
from scenarios.inputs.series.timeline import counted
from scenarios.inputs.series.titles import titles
from scenarios.inputs.series.units import is_energy_unit, quantity_unit, to_kw, unit_in_title
from scenarios.inputs.series.zones import DAY, HOUR, MINUTE
from scenarios.inputs.tabular.table import MOST_NAMED, Table, listing, quote

MAX_KWH = 2000.0  # more than a lorry takes, so more is likelier to be in Wh
_ABSURD_KWH = 1e6
_LONGEST_STAY = 3 * DAY
COLUMN_KEYS = SessionColumns._fields


@dataclass(frozen=True, eq=False)
class Sessions:
    """The whole log, by charge point and then time. A point's stays do not overlap."""

    prosumer: Labels
    device: Labels  # "" if the log has no such column
    arrive: Ints  # seconds since 1970
    depart: Ints  # later than `arrive`
    kwh: Floats  # drawn from the grid
    row: Ints  # as an editor shows it; of a merged stay, its first
    notes: list[str]


def read_sessions(
    paths: Sequence[Path],
    spec: SeriesSpec,
    steps: Steps,
    named: Mapping[str, str | None],
    kw_of: Callable[[str, str], float],
) -> Sessions:
    """`named` has the study's name for each of COLUMN_KEYS, and `kw_of` a charge point's power."""
    source = open_source(paths, spec)
    table = source.table
    columns = find_session_columns(table, spec, named)
    moments = columns.arrive, columns.depart
    arrivals, departures, notes = read_session_times(source, moments, spec, steps.zone)
    # In the hour that comes twice, the first is meant unless the stay would end before it began.
    arrive = arrivals.earlier
    depart = np.where(departures.earlier < arrive, departures.later, departures.earlier)
    kwh = _energy_kwh(table, columns.kwh, spec)
    prosumer = table.text(columns.prosumer)
    device = (
        np.full(len(table), "", object) if columns.device is None else table.text(columns.device)
    )

    is_doubtful = (kwh > MAX_KWH) & (spec.unit is None)
    for row in np.flatnonzero(is_doubtful):
        room_kwh = kw_of(prosumer[row], device[row]) * (depart[row] - arrive[row]) / HOUR
        is_doubtful[row] = not kwh[row] <= room_kwh

    faults = [
        (prosumer == "", columns.prosumer, "names no prosumer. Fill it in, or delete the row."),
        *_time_faults(arrivals, columns.arrive.stamp, spec, required=True),
        *_time_faults(departures, columns.depart.stamp, spec, required=False),
        (
            depart < arrive,
            columns.depart.stamp,
            "is before the arrival. Correct it, or leave it empty.",
        ),
        (~(kwh >= 0), columns.kwh, "is not an energy of 0 or more. Correct it, or delete the row."),
        (
            is_doubtful,
            columns.kwh,
            "is too much for one stay at its charge point. "
            f'Set {spec.key("unit")} = "Wh" if the column is in Wh, or else state its unit there.',
        ),
        (
            (kwh > _ABSURD_KWH) & ~is_doubtful,
            columns.kwh,
            "is more than any stay draws. Correct it.",
        ),
    ]
    # A row that lacks one end may reach this far from the other.
    earliest = np.where(np.isnan(arrive), depart - _LONGEST_STAY, arrive)
    latest = np.where(np.isnan(depart), arrive + _LONGEST_STAY, np.fmax(arrive, depart))
    is_elsewhere = (earliest >= steps.edges[-1]) | (latest < steps.edges[0])
    _refuse(table, [(rows & ~is_elsewhere, column, fault) for rows, column, fault in faults])
    sound = ~np.any([rows for rows, *_ in faults], axis=0)
    notes += _note(table, ~sound, "faulty row", "left out, outside the study's days")

    seen: dict[tuple[object, ...], int] = {}
    stays = zip(*map(table.text, range(len(table.headers))), strict=True)
    is_copy = sound & [seen.setdefault(stay, row) != row for row, stay in enumerate(stays)]
    notes += _note(table, is_copy, "exact repeat", "counted once")
    sound &= ~is_copy

    is_open = sound & ~(depart > arrive)
    for row in np.flatnonzero(is_open):
        hours = kwh[row] / kw_of(prosumer[row], device[row])
        depart[row] = arrive[row] + max(np.ceil(hours * HOUR / MINUTE), 1) * MINUTE
    rule = "given the time that the energy takes at full power, for want of an end"
    notes += _note(table, is_open, "session", rule)
    is_twice = sound & ((arrivals.later > arrive) | (departures.later > depart) & ~is_open)
    rule = "taken to lie in the first of the two equal hours at a clock change"
    notes += _note(table, is_twice, "time", rule)

    rows = np.array(
        sorted(np.flatnonzero(sound), key=lambda r: (prosumer[r], device[r], arrive[r])), np.int64
    )
    overlaps = _overlaps(
        list(zip(prosumer[rows], device[rows], strict=True)), arrive[rows], depart[rows]
    )
    rule = (
        "merged with an overlapping one at the same charge point, into one stay with their energy"
    )
    notes += _note(table, np.isin(np.arange(len(table)), rows[overlaps]), "session", rule)
    if not (sound & (arrive < steps.edges[-1]) & (depart > steps.edges[0])).any():
        notes.append("no session falls within the study's days. Check time.start.")

    starts = np.flatnonzero(~overlaps)
    first = rows[starts]
    return Sessions(
        prosumer[first],
        device[first],
        arrive[first].astype(np.int64),
        np.maximum.reduceat(depart[rows], starts).astype(np.int64),
        np.add.reduceat(kwh[rows], starts),
        table.row_numbers[first],
        table.notes + spec.noted(notes),
    )


def _energy_kwh(table: Table, column: int, spec: SeriesSpec) -> Floats:
    values, _, cell_units = table.numbers(
        column, decimal=spec.decimal, allows_unit=is_energy_unit, advice=spec.decimal_advice
    )
    header = re.sub(r"(?<=[a-z]{2})(?=[kM]?Wh)|(?<=Wh)(?=[A-Z])", " ", table.headers[column])
    said = (spec.unit or "", quantity_unit(header), *map(unit_in_title, titles(table)))
    unit = next(filter(is_energy_unit, said), "kWh")
    if (own := table.find("unit", "units", "einheit", "uom")) is not None:
        cell_units = np.where(cell_units == "", table.text(own), cell_units)
    factors = {text: to_kw(text if is_energy_unit(text) else unit, 1) for text in set(cell_units)}
    return values * np.array([factors[text] for text in cell_units], float)


def _time_faults(
    times: Times, column: int, spec: SeriesSpec, *, required: bool
) -> list[tuple[Bools, int, str]]:
    unread = np.isnan(times.earlier) & (required | ~times.is_empty)
    skipped = (
        f"is a time that the clock in {times.zone} skips. If the log ignores daylight saving, "
        f'set {spec.key("timezone")} to "UTC" or an offset such as "UTC+1".'
    )
    return [
        (unread, column, "is not a date and time. Write it like 2024-07-08 13:00."),
        (times.is_skipped, column, skipped),
    ]


def _refuse(table: Table, faults: list[tuple[Bools, int, str]]) -> None:
    problems = []
    for wrong, column, fault in faults:
        rows = np.flatnonzero(wrong)
        for row in rows[:MOST_NAMED]:
            cell = quote(text) if (text := table.cell(row, column)) else "the empty cell"
            problems.append(f"{table.place(row, column)}: {cell} {fault}")
        if len(rows) > MOST_NAMED:
            problems[-1] += f" {len(rows) - MOST_NAMED:,} more rows are like it."
    if problems:
        raise InputError(*problems)


def _overlaps(points: list[tuple[str, str]], arrive: Floats, depart: Floats) -> Bools:
    """Of sorted stays, those that begin before an earlier one at their charge point has ended."""
    overlaps, until = np.zeros(len(points), bool), -np.inf
    for i, point in enumerate(points):
        overlaps[i] = i > 0 and point == points[i - 1] and arrive[i] < until
        until = max(until, depart[i]) if overlaps[i] else depart[i]
    return overlaps


def _note(table: Table, which: Bools, thing: str, rule: str) -> list[str]:
    if not (rows := np.flatnonzero(which)).size:
        return []
    named = ("row " if len(rows) == 1 else "rows ") + listing(map(table.number, rows.tolist()), 3)
    return [f"{counted(len(rows), thing)} {rule} ({named})."]
