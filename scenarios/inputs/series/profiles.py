"""Read a table with a column per profile, as smart meters' exports come."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

import numpy as np

from market.arrays import Floats
from market.errors import InputError
from scenarios.inputs.series import selection
from scenarios.inputs.series.clock import read_clock_times
from scenarios.inputs.series.columns import label_columns
from scenarios.inputs.series.registers import is_register, per_hour
from scenarios.inputs.series.resample import averager
from scenarios.inputs.series.scale import Column, quantity
from scenarios.inputs.series.source import Source, open_source
from scenarios.inputs.series.spec import SeriesSpec
from scenarios.inputs.series.steps import Steps
from scenarios.inputs.series.time_columns import TimeColumns, find_time_columns
from scenarios.inputs.series.timeline import Timeline, build_timeline, counted, filled_note
from scenarios.inputs.series.units import is_energy_unit, is_quantity_unit, to_kw, without_unit
from scenarios.inputs.tabular.table import MOST_NAMED, Numbers, Table, fold, listing, quote

_NO_VALUE = (-999, -999.9, -9999, -99999, -999999)
_NO_POWER = re.compile(r"(?i)[(\[_ ]([km]?varh?)[)\]]?$|[(\[](v|a|°?c|hz)[)\]]$")


@dataclass(frozen=True, eq=False)
class Profiles:
    names: list[str]  # as they were asked for
    values: Floats  # (step, profile), not rescaled; of a register, its rise per hour
    to_kw: Floats  # per profile; NaN if its unit is no power or energy
    unknown: dict[str, str]  # for each name that was not found: why, and the choices
    source: str
    notes: list[str]


def read_profiles(
    paths: Sequence[Path], spec: SeriesSpec, steps: Steps, names: Iterable[str]
) -> Profiles:
    """The named columns at the study's steps. What the others hold does not matter."""
    source = open_source(paths, spec)
    time_columns = find_time_columns(source.table, spec, source.layout)
    found, unknown = _look_up(source.table, names, time_columns.every)
    values = np.empty((len(steps.edges) - 1, len(found)), order="F")  # filled column by column
    factors = np.ones(len(found))
    if not found:
        return Profiles([], values, factors, unknown, spec.files, [])
    timeline = _timeline(source, time_columns, list(found.values()), spec, steps)
    average = averager(timeline.within, steps) if timeline.used.any() else None

    problems = timeline.cover_problems()
    filled, kinds = 0, Counter[str]()
    for i, position in enumerate(found.values()):
        by_row, _, cell_units = _numbers(timeline.table, position, spec)
        along, count = timeline.along(by_row)
        problems += timeline.column_problems(position, by_row, along)
        if len(problems) >= MOST_NAMED:
            break
        if average and not problems:
            column = Column(timeline, position, along, cell_units, np.nan)
            along, factors[i], kind = _as_power(column, spec)
            values[:, i] = average(along[timeline.used])
            filled += count
            kinds[kind] += 1
    if problems:
        raise InputError(*dict.fromkeys(problems))

    notes = timeline.notes + filled_note(filled, spec)
    notes += [f"{counted(n, 'column')} read as {kind}." for kind, n in kinds.items() if kind]
    if idle := [quote(name) for i, name in enumerate(found) if not values[:, i].any()]:
        notes.append(f"zero throughout the study: {listing(idle)}.")
    described = f"{spec.files}, {len(found):,} columns, {timeline.description}"
    notes = timeline.table.notes[:3] + spec.noted(notes)
    return Profiles(list(found), values, factors, unknown, described, notes)


def _look_up(
    table: Table, names: Iterable[str], time_columns: set[int]
) -> tuple[dict[str, int], dict[str, str]]:
    """A name is a whole header: exactly, in any letter case, or without the unit."""
    offered = {c: header for c, header in enumerate(table.headers) if c not in time_columns}
    spellings: list[Callable[[str], str]] = [str, fold, lambda text: fold(without_unit(text))]
    indexes: list[dict[str, list[int]]] = [defaultdict(list) for _ in spellings]
    for column, header in offered.items():
        for index, spelled in zip(indexes, spellings, strict=True):
            index[spelled(header)].append(column)
    found, unknown = {}, {}
    for name in dict.fromkeys(names):
        # A name with a unit fits a header with none, but not one with another unit.
        bare = indexes[1][fold(without_unit(name))]
        fitting = indexes[0][name] or indexes[1][fold(name)] or indexes[2][fold(name)] or bare
        if len(fitting) == 1:
            found[name] = fitting[0]
        elif fitting:
            unknown[name] = (
                f"{quote(name)} fits several columns of {table.name}: "
                f"{listing(quote(offered[c]) for c in fitting)}. Give one header in full, or "
                "rename columns that have the same one."
            )
        else:
            close = get_close_matches(name, offered.values(), 1) if len(unknown) < 20 else []
            unknown[name] = (
                f"{table.name} has no column {quote(name)}."
                + "".join(f" Did you mean {quote(header)}?" for header in close)
                + f" Choose from {listing(map(quote, offered.values()))}."
            )
    return found, unknown


def _timeline(
    source: Source, time_columns: TimeColumns, wanted: list[int], spec: SeriesSpec, steps: Steps
) -> Timeline:
    labels = label_columns(source.table, time_columns.every | set(wanted))
    table = selection.select_rows(source.table, spec, source.layout, labels)
    times = read_clock_times(source._replace(table=table), time_columns, wanted[0], spec)
    selection.require_one_node(times.table, spec, labels, times.clock)
    first = _numbers(times.table, wanted[0], spec).values
    return build_timeline(times, first, spec, source.layout, steps)


def _numbers(table: Table, column: int, spec: SeriesSpec) -> Numbers:
    numbers = table.numbers(
        column, decimal=spec.decimal, allows_unit=is_quantity_unit, advice=spec.decimal_advice
    )
    numbers.values[np.isin(numbers.values, _NO_VALUE)] = np.nan
    return numbers


def _as_power(column: Column, spec: SeriesSpec) -> tuple[Floats, float, str]:
    """The values, their factor to kW, and how they were read if that is not plain."""
    timeline, unit = column.timeline, spec.unit or quantity(column)
    cumulative = spec.cumulative
    if cumulative or (cumulative is None and is_register(column.values, column.header, unit)):
        kind = f"cumulative meter readings in {unit or 'kWh'}, by their rise from row to row"
        power = per_hour(column.values, timeline, column.position)
        return power, to_kw(unit or "kWh", 1) or np.nan, kind
    if not unit:
        return column.values, np.nan if _NO_POWER.search(column.header) else 1.0, ""
    if (factor := to_kw(unit, timeline.step_hours)) is None:
        return column.values, np.nan, ""
    if is_energy_unit(unit):
        timeline.require_one_step(column.position)
        return column.values, factor, f"{unit} per {timeline.step_hours * 60:g} minutes"
    return column.values, factor, "" if factor == 1 else unit
