"""Small helpers that write and read input files."""

import datetime as dt
from zoneinfo import ZoneInfo

import pandas as pd
import pytest

from market.errors import InputError
from scenarios.inputs.series.read import read_series
from scenarios.inputs.series.spec import SeriesSpec
from scenarios.inputs.series.steps import study_steps

BERLIN, NEW_YORK = "Europe/Berlin", "America/New_York"


def write(folder, lines, name="data.csv", encoding="utf-8"):
    path = folder / name
    path.write_bytes((lines if isinstance(lines, str) else "\n".join(lines)).encode(encoding))
    return path


def steps_of(start, days=1, step=60, zone=BERLIN):
    return study_steps(dt.date.fromisoformat(start), days, step, ZoneInfo(zone))


def read(path, start="2024-07-08", days=1, step=60, zone=BERLIN, role="price", **keys):
    """`path` may be a list."""
    names = [file.name for file in path] if isinstance(path, list) else path.name
    return read_series(path, SeriesSpec(role, names, **keys), steps_of(start, days, step, zone))


def times(start="2024-07-08", days=1, minutes=60, zone=BERLIN):
    """Whole local days, by pandas' own time zone rules."""
    end = pd.Timestamp(start) + pd.Timedelta(days=days)
    return pd.date_range(start, end, freq=f"{minutes}min", tz=zone, inclusive="left")


def counting(stamps, spelling="%Y-%m-%d %H:%M", header="time,price"):
    """Lines whose values count from 0."""
    return [header, *(f"{stamp:{spelling}},{i}" for i, stamp in enumerate(stamps))]


def refusal(function, *args, **keys):
    with pytest.raises(InputError) as caught:
        function(*args, **keys)
    return str(caught.value)
