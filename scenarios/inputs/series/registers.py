"""Meter readings that count energy up, and the power between them."""

import re

import numpy as np

from market.arrays import Floats
from market.errors import InputError
from scenarios.inputs.series.resample import NO_ROW
from scenarios.inputs.series.timeline import Timeline
from scenarios.inputs.series.units import is_energy_unit, to_kw
from scenarios.inputs.series.zones import HOUR, show
from scenarios.inputs.tabular.table import fold, quote

_NAMED = re.compile(r"reading|register|cumul|kumul|counter|stand\b|\bindex|(?<!\d)[12]\.8\.\d")


def is_register(values: Floats, header: str, unit: str) -> bool:
    """Whether a column keeps rising, as no load does. A meter may be replaced now and then."""
    if unit and not is_energy_unit(unit):
        return False
    known = values[~np.isnan(values)]
    changes = np.diff(known)
    rises = changes[changes > 0]
    if len(rises) < 6 or (changes < 0).sum() > len(rises) / 20:
        return False
    is_far_up = unit and known[0] > max(50 * rises.mean(), 100 / (to_kw(unit, 1) or 1))
    if is_far_up or known[0] > 10_000 * rises.mean() or _NAMED.search(fold(header)):
        return True
    # An even ramp is somebody's trial, and a saw tooth falls often.
    is_uneven = np.ptp(changes[changes >= 0]) > rises.mean() / 4
    return bool(is_uneven and len(rises) >= 12 and (changes < 0).sum() <= len(rises) / 200)


def per_hour(readings: Floats, timeline: Timeline, column: int) -> Floats:
    """The rise of the readings in each interval, per hour."""
    start, end, row = timeline.intervals
    rise = np.where(start[1:] == end[:-1], np.diff(readings), np.nan)
    at_end = timeline.instants.stamped_after > 0
    rise = np.insert(rise, 0 if at_end else len(rise), np.nan)
    if (wrong := np.flatnonzero(timeline.used & ~(rise >= 0))).size:
        i, table, zone = wrong[0], timeline.table, timeline.steps.zone
        place = table.name if row[i] == NO_ROW else table.place(row[i])
        fault = (
            "fall. If the meter was replaced, add its last reading to the later ones"
            if rise[i] < 0
            else "need a reading at both ends. Add the missing one, or choose other days"
        )
        raise InputError(
            f"{place}, column {quote(table.headers[column])}: from {show(start[i], zone)} to "
            f"{show(end[i], zone)}, the cumulative readings {fault}."
        )
    return np.where(rise >= 0, rise, np.nan) * HOUR / (end - start)
