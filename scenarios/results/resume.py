"""What the stored days of a run pass on to the next one, beyond the devices' states."""

from pathlib import Path

from market.arrays import Floats
from market.settlement.charges import MonthPeaks
from scenarios.inputs.study.model import Study
from simulators.stores.reading import read_day


def billed_peaks(study: Study, folder: Path, done: int) -> MonthPeaks:
    """A day of an earlier release has none, and had no monthly charge."""
    if not done:
        return MonthPeaks()

    def stored(table: str, column: str) -> Floats | float:
        values = read_day(folder, table, study.dates[done - 1], [column])[column]
        return values.fillna(0.0).to_numpy() if len(values) else 0.0

    return MonthPeaks(
        stored("bills", "month_peak_kw"),
        stored("bills", "unmanaged_month_peak_kw"),
        stored("passive_charges", "month_peak_kw"),
        stored("members", "alone_month_peak_kw"),
    )
