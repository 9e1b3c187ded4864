"""Makes a folder ready for more days. Each step may be cut short and done again."""

import itertools
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from simulators.stores import layout, reading
from simulators.stores.parquet import store_day
from simulators.stores.schema import TABLES


def keep_whole_days(folder: Path, dates: Sequence[date]) -> int:
    """Keep the first days as far as they are sound, in today's form, and give their number.

    Days after a damaged one go too, since they follow from it.
    """
    whole = list(itertools.takewhile(lambda day: reading.is_whole(folder, day), dates))
    _remove_all_but(folder, whole)
    for day in whole:
        tables = reading.tables_of(folder, day)
        if not all(_is_current(folder, table, day) for table in tables):
            # Or `pd.read_parquet` would give all days the columns of the first.
            store_day(folder, day, {t: reading.read_table(folder, t, day) for t in tables})
    return len(whole)


def _is_current(folder: Path, table: str, day: date) -> bool:
    with reading.opened(folder, table, day) as file:
        if file is None or not reading.has_checksum(file):
            return False
        return {column.name for column in TABLES[table]} <= set(file.schema_arrow.names)


def _remove_all_but(folder: Path, days: Sequence[date]) -> None:
    """A day first loses its mark as finished, and then looks like one that a killed run left."""
    kept = {day.isoformat() for day in days}
    for day in reversed(layout.finished_days(folder)):
        if day.isoformat() not in kept:
            file = layout.day_file(folder, "days", day)
            file.replace(layout.draft_of(file))
    for table in sorted(TABLES, key=lambda name: name == "days"):
        others = (file for file in (folder / table).glob(layout.DAY_FILES) if file.stem not in kept)
        for file in (*others, *(folder / table).glob(layout.DRAFTS)):
            file.unlink()
