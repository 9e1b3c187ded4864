"""The `[tariff]` table of a study, step by step."""

from typing import Any

import numpy as np

from market.arrays import Floats
from market.devices.forecasts import Tariff
from market.methods.registry import METHODS
from market.model.horizon import MINUTES_PER_DAY
from scenarios.inputs.series.steps import Steps
from scenarios.inputs.study.reading import Reading
from scenarios.inputs.study.resolve import Resolution
from scenarios.inputs.study.windows import minute_of


def read_tariff(keys: Resolution, steps: Steps, reading: Reading) -> Tariff:
    table, method = keys.tables["tariff"], METHODS[keys.tables["market"]["method"]]
    others = [name for name, other in METHODS.items() if not other.sets_local_prices]
    for name in ("energy_per_mwh", "feed_in_per_mwh"):
        if table[name] is not None and method.sets_local_prices and not keys.tables["community"]:
            reading.notes.append(
                f"tariff.{name} has no effect under the method {method.name}, whose market sets "
                f"the price. It holds under {', '.join(others)}."
            )
    charge = _by_step(table, steps, reading) if table["windows"] else table["network_per_mwh"]
    retail = table["energy_per_mwh"], table["feed_in_per_mwh"]
    return Tariff(
        charge, table["peak_per_kw_day"], *retail, table["peak_per_kw_month"], steps.dates[0]
    )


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
