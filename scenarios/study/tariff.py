"""The `[tariff]` table of a study, step by step."""

from typing import Any

import numpy as np

from market.arrays import Floats
from market.day import WITHOUT_MARKET
from market.devices.outlook import Tariff
from market.horizon import MINUTES_PER_DAY
from scenarios.series.steps import Steps
from scenarios.study.reading import Reading
from scenarios.study.resolve import Resolution
from scenarios.study.windows import minute_of


def read_tariff(keys: Resolution, steps: Steps, reading: Reading) -> Tariff:
    table, method = keys.tables["tariff"], keys.tables["market"]["method"]
    for name in ("energy_per_mwh", "feed_in_per_mwh"):
        if table[name] is not None and method not in WITHOUT_MARKET:
            reading.notes.append(
                f"tariff.{name} has no effect under the method {method}, whose market sets the "
                f"price. It holds under {', '.join(WITHOUT_MARKET)}."
            )
    charge = _by_step(table, steps, reading) if table["windows"] else table["network_per_mwh"]
    retail = table["energy_per_mwh"], table["feed_in_per_mwh"]
    return Tariff(charge, table["peak_per_kw_day"], *retail)


def _by_step(table: dict[str, Any], steps: Steps, reading: Reading) -> Floats:
    """The mean over each step's minutes on the local clock."""
    charge = np.full((13, MINUTES_PER_DAY), table["network_per_mwh"])  # by month, from 1
    covers = np.zeros(charge.shape, int)
    for window in table["windows"]:
        start, end = minute_of(window["from"]), minute_of(window["to"])
        length = (end - start) % MINUTES_PER_DAY or MINUTES_PER_DAY
        cells = np.ix_(window["months"], (start + np.arange(length)) % MINUTES_PER_DAY)
        charge[cells] = window["network_per_mwh"]
        covers[cells] += 1

    time, step_minutes = steps.index(), (steps.edges[1] - steps.edges[0]) // 60
    minutes = np.add.outer(np.asarray(time.hour * 60 + time.minute), np.arange(step_minutes))
    cells = np.asarray(time.month)[:, None], minutes % MINUTES_PER_DAY
    by_minute = charge[cells]
    is_mixed = np.ptp(by_minute, axis=1) > 0
    if (covers[cells] > 1).any():
        reading.notes.append("tariff.windows overlap. There, the later in the list holds.")
    if is_mixed.any():
        reading.notes.append("tariff.windows begin or end within a step, which pays their mean.")
    return np.where(is_mixed, by_minute.mean(axis=1), by_minute[:, 0])
