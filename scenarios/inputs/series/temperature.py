"""Outdoor temperatures in °C, whatever the file's unit."""

import re

import numpy as np

from market.arrays import Bools, Floats
from scenarios.inputs.series.scale import Column, Scaled, row_units
from scenarios.inputs.series.spec import SeriesSpec
from scenarios.inputs.series.titles import stated, titles
from scenarios.inputs.series.units import temperature_unit

COLDEST_C, HOTTEST_C = -70.0, 57.0  # where people live
_SUSPECT_C = 42.0
_NO_VALUE = (99, 99.9, 99.99, 777, 999, 999.9, 9900, 9999, 9999.9, 99999, 32767, 32768)


def without_codes(values: Floats) -> Floats:
    """Weather services write -999 and the like for no value. But 99 °F is a temperature."""
    is_code = np.isin(np.abs(values), _NO_VALUE)
    is_warm = (values > 0) & (values < 100) & ((values > 80) & ~is_code).any()
    return np.where(is_code & ~is_warm, np.nan, values)


def in_celsius(column: Column, spec: SeriesSpec) -> Scaled:
    table = column.table
    in_titles = {temperature_unit(t) for t in titles(table) if _is_about(t, column.header)} - {""}
    said = (spec.unit or "", *row_units(column), column.header, stated(table, "temperature_units"))
    unit = next(filter(None, map(temperature_unit, said)), "")
    unit = unit or (in_titles.pop() if len(in_titles) == 1 else "")
    values = column.values
    readings = {"C": values, "F": (values - 32) / 1.8, "K": values - 273.15}
    values = readings.pop(unit.lstrip("°") or "C")
    fits = [u for u, c in readings.items() if not _is_impossible(c[column.used]).any()]
    fix = f' If the unit is {fits[0]}, set {spec.key("unit")} = "{fits[0]}".' if fits else ""
    column.refuse(
        _is_impossible(values),
        f"is no outdoor temperature in {unit or '°C'}. Correct it.{fix}",
    )
    notes = []
    if not unit and (highest := np.nanmax(values[column.used])) > _SUSPECT_C:
        notes.append(f"the values name no unit and were read as °C, up to {highest:g}.{fix}")
    return Scaled(values, "°C" + (f" (file in {unit})" if unit in ("°F", "K") else ""), "", notes)


def _is_impossible(celsius: Floats) -> Bools:
    return (celsius < COLDEST_C) | (celsius > HOTTEST_C)


def _is_about(title: str, header: str) -> bool:
    return bool(
        re.search(rf"(?i)temp|unit|einheit|°|fahrenheit|kelvin|^{re.escape(header)}\b", title)
    )
