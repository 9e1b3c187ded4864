"""The network and peak charges of a day that has happened."""

from typing import NamedTuple

import numpy as np

from market.arrays import KW_PER_MW, Floats
from market.devices.forecasts import Tariff
from market.model.horizon import Horizon


class Charges(NamedTuple):
    """Per customer."""

    network_charge: Floats
    peak_charge: Floats
    month_peak_kw: Floats  # its highest import of the month so far


class MonthPeaks(NamedTuple):
    """The `month_peak_kw` that the day before left."""

    prosumers: Floats | float = 0.0
    unmanaged: Floats | float = 0.0  # of the same, had they left their devices alone
    passive: Floats | float = 0.0  # per bus
    alone: Floats | float = 0.0  # of a community's members, had they gone alone


def charge(tariff: Tariff, horizon: Horizon, net_kw: Floats, before_kw: Floats | float) -> Charges:
    """From (customer, step) powers.

    The days of a month so far owe their share of the monthly charge on the peak so far. Each pays
    what the earlier ones have not, so no bill depends on how long the study goes on.
    """
    drawn_kw, month = np.maximum(net_kw, 0), tariff.month_of(horizon.date)
    peak_kw = drawn_kw.max(axis=1)
    month_peak_kw = np.maximum(peak_kw, before_kw if month.past else 0.0)
    owed_kw = ((month.past + 1) * month_peak_kw - month.past * before_kw) / month.length
    return Charges(
        (drawn_kw * tariff.network_per_mwh).sum(axis=1) * horizon.step_hours / KW_PER_MW,
        tariff.peak_per_kw_day * peak_kw + tariff.peak_per_kw_month * owed_kw,
        month_peak_kw,
    )
