"""Makes a folder ready for more days. Each step may be cut short and done again."""

import itertools
from collections.abc import Sequence
from datetime import date
from pathlib import Path

from simulators.stores import layout, reading
from simulators.stores.parquet import store_days
from simulators.stores.schema import TABLES


def keep_whole_days(folder: Path, dates: Sequence[date]) -> int:
    """Keep the first days as far as they are sound, in today's form, and give their number.

    Days after a damaged one go too, since they follow from it.
    """
    spans = reading.spans_of(folder, dates)
    whole = list(itertools.takewhile(lambda span: reading.is_whole(folder, span.first), spans))
    _remove_all_but(folder, set(whole))
    for span in whole:
        tables = reading.tables_of(folder, span.first)
        if not all(_is_current(folder, table, span.first) for table in tables):
            # Or `pd.read_parquet` would give all days the columns of the first.
            days = {d: {t: reading.read_table(folder, t, d) for t in tables} for d in span.days}
            store_days(folder, days)
    return sum(len(span.days) for span in whole)


def _is_current(folder: Path, table: str, day: date) -> bool:
    with reading.opened(folder, table, day) as file:
        if file is None or not reading.has_checksum(file):
            return False
        return {column.name for column in TABLES[table]} <= set(file.schema_arrow.names)


def _remove_all_but(folder: Path, kept: set[layout.Span]) -> None:
    """A day first loses its mark as finished, and then looks like one that a killed run left."""
    for span in reversed(layout.spans_in(folder / "days")):
        if span not in kept:
            file = span.file(folder, "days")
            file.replace(layout.draft_of(file))
    for table in sorted(TABLES, key=lambda name: name == "days"):
        others = (s.file(folder, table) for s in layout.spans_in(folder / table) if s not in kept)
        for file in (*others, *(folder / table).glob(layout.DRAFTS)):
            file.unlink()
