"""Times of day that stand in columns of their own: clock readings, or numbered periods."""

import numpy as np

from market.arrays import Bools, Floats
from market.errors import InputError
from scenarios.inputs.series.stamps import parse_clock
from scenarios.inputs.series.time_columns import clock_start
from scenarios.inputs.series.zones import DAY, HOUR, MINUTE
from scenarios.inputs.tabular.table import Table, quote


def read_clocks(table: Table, column: int) -> Floats:
    texts, index = table.distinct(column)
    clocks = [parse_clock(clock_start(text)) or (None, None) for text in texts]
    read = np.array(clocks, float)[index].T
    refuse_unread(table, np.isnan(read[0]), column, "time")
    return read


def read_hours(table: Table, parts: dict[str, int], stamps: str | None) -> tuple[Floats, bool]:
    """Seconds after midnight from a column of numbers, and whether these count the periods."""
    column = parts["hour"]
    # Markets mark the repeated hour as 3A and 3B, or 02X.
    hours = table.numbers(column, allows_unit=lambda unit: unit.lower() in "a b x * h").values
    refuse_unread(table, ~((hours >= 0) & (hours <= 2400)), column, "time")
    highest = hours.max()
    if "minute" in parts:
        minutes = table.numbers(parts["minute"]).values
        refuse_unread(table, ~((minutes >= 0) & (minutes <= 60)), parts["minute"], "time")
        if np.ptp(minutes) or (minutes.any() and stamps != "end"):
            is_ending = hours.min() == 1 and minutes[hours == 24].any()  # 24:15 is 23:15
            return (hours - is_ending) * HOUR + minutes * MINUTE, False
    if (hours % 1).any():  # a spreadsheet's fraction of a day, or decimal hours
        return np.round(hours * (DAY if highest <= 1 else HOUR)), False
    if highest >= 2300:
        return hours // 100 * HOUR + hours % 100 * MINUTE, False
    per_hour = next((n for n in (1, 2, 4, 12) if highest <= 25 * n), 0)
    if not per_hour or (per_hour > 1 and highest < 23 * per_hour - 1):
        refuse_unread(table, hours > 25, column, "time")
    if stamps == "end" if stamps else hours.min() > 0 and highest >= 23:
        distances = np.diff(np.unique(hours))
        hours = hours - (distances.min() if distances.size else 1)
    seconds = hours * (HOUR // per_hour)
    if "quarter" in parts and per_hour == 1:
        quarter = table.numbers(parts["quarter"]).values
        if np.isin(count := np.nan_to_num(quarter).max(), (2, 4, 6, 12)):
            refuse_unread(table, ~(quarter >= 1), parts["quarter"], "time")
            seconds += (quarter - 1) * HOUR / count
    return seconds, True


def refuse_unread(table: Table, unread: Bools, column: int, what: str) -> None:
    if unread.any():
        row = int(np.argmax(unread))
        example = {"date": "2024-07-08 13:00", "time": "13:00", "time zone": "UTC+01:00"}[what]
        others = f" ({unread.sum():,} rows are like it)" if unread.sum() > 1 else ""
        raise InputError(
            f"{table.place(row, column)}: {quote(table.cell(row, column))} is not a {what}"
            f"{others}. Write it like {example}, or delete the row."
        )
