"""A run's steps on the study's local clock, whatever the time zone of the browser."""

from typing import Any

import numpy as np
import pandas as pd

from market.arrays import Floats
from scenarios.present.report.packing import pack


def pack_timeline(times: pd.DatetimeIndex, step_minutes: int) -> dict[str, Any]:
    """Each step's clock time and UTC offset, and the edges of the steps on a chart's axis."""
    edges = times.append(times[-1:] + pd.Timedelta(minutes=step_minutes))
    clock, utc = _minutes(edges.tz_localize(None)), _minutes(edges.tz_convert(None))
    offsets, first = np.unique(clock - utc, return_index=True)
    return {
        "clock": pack(clock, 0),
        "offset": pack(clock - utc, 0),
        "edges": pack(axis_minutes(clock, utc), 1),
        "zones": {f"{o:.0f}": edges[at].tzname() for o, at in zip(offsets, first, strict=True)},
    }


def axis_minutes(clock: Floats, utc: Floats) -> Floats:
    """Clock times that always rise: both passes of an hour that repeats share that hour's width."""
    repeated = pd.Index(clock).duplicated(keep=False)
    anchored = ~(repeated & np.roll(repeated, 1))
    return np.interp(utc, utc[anchored], clock[anchored])


def _minutes(naive: pd.DatetimeIndex) -> Floats:
    return naive.to_numpy().astype("datetime64[m]").astype(float)
