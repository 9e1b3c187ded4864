"""Turn a file's numbers into prices per MWh, shares of full load, or output per kW."""

import re
from typing import NamedTuple

import numpy as np

from market.arrays import Floats, Ints, Labels
from market.errors import InputError
from scenarios.series.layouts import Layout
from scenarios.series.spec import SeriesSpec
from scenarios.series.units import price_unit, quantity_unit
from scenarios.tabular.table import Table, fold, listing, quote

MAX_PRICE_PER_MWH = 1e8
MAX_LOAD = 10.0  # times full scale
MAX_PV = 1.5  # cold, bright hours pass 1
MAX_NIGHT_DRAW = 0.05  # inverters draw a little at night
STANDARD_IRRADIANCE = 1000.0  # W/m², at which panels are rated


class Column(NamedTuple):
    table: Table
    position: int
    values: Floats  # per row
    cell_units: Labels
    used: Ints  # the rows within the study

    @property
    def header(self) -> str:
        return self.table.headers[self.position]

    def refuse(self, wrong: np.ndarray, problem: str) -> None:
        """Raise for the worst of the study's rows at which `wrong` holds."""
        rows = self.used[wrong[self.used]]
        if rows.size:
            row = rows[np.argmax(np.abs(self.values[rows]))]
            cell = quote(self.table.cell(row, self.position))
            raise InputError(f"{self.table.place(row, self.position)}: {cell} {problem}")


class Scaled(NamedTuple):
    values: Floats
    unit: str  # for people
    currency: str
    notes: list[str]


def scale(column: Column, spec: SeriesSpec, layout: Layout) -> Scaled:
    return {"price": _price, "load": _load, "pv": _pv}[spec.role](column, spec, layout)


def _price(column: Column, spec: SeriesSpec, layout: Layout) -> Scaled:
    said = [price_unit(text) for text in (*_row_units(column), column.header)]
    factors = {unit.to_per_mwh for unit in said} - {None}
    if len(factors) > 1 and not spec.unit:
        raise InputError(
            f"{column.table.name}: the header {quote(column.header)} and its rows name different "
            f"units. Remove the wrong one, or set {spec.key('unit')}."
        )
    titles = [" ".join(row) for row in column.table.preamble]
    titles = [title for title in titles if re.search(r"(/|per|pro) ?[kM]Wh", title)]
    in_titles = set(map(price_unit, titles))
    said = [price_unit(spec.unit or ""), *said, *(in_titles if len(in_titles) == 1 else [])]
    factor = next((unit.to_per_mwh for unit in said if unit.to_per_mwh), None)
    if factor is None and any(unit.in_cents for unit in said):
        raise InputError(
            f"{column.table.name}: the column {quote(column.header)} is in cents, but does not say "
            f'of what energy. Set {spec.key("unit")}, for example to "ct/kWh".'
        )
    currencies = [name for name in (*(unit.currency for unit in said), layout.currency) if name]
    currency = next((name for name in currencies if name.isalpha()), "".join(currencies[:1]))

    with np.errstate(over="ignore"):
        values = column.values * (factor or 1)
    column.refuse(np.abs(values) > MAX_PRICE_PER_MWH, "is too large for a price. Correct it.")
    notes = []
    if factor is None and not layout.publisher and 0 < np.abs(values[column.used]).max() < 2:
        notes.append(
            "the prices name no unit and were read per MWh, though they are small enough to be "
            f'per kWh. If they are, set {spec.key("unit")} = "per kWh".'
        )
    unit = f"{currency} per MWh".strip()
    return Scaled(
        values, unit + (f" (file x {factor:g})" if factor not in (None, 1) else ""), currency, notes
    )


def _load(column: Column, spec: SeriesSpec, layout: Layout) -> Scaled:
    column.refuse(
        column.values < 0,
        "is negative, and a load cannot be. Correct it, or choose another column.",
    )
    full_scale = spec.full_scale or float(np.nanmax(column.values))
    if full_scale == 0:
        raise InputError(
            f"{column.table.name}: the column {quote(column.header)} is zero throughout, so it has "
            f"no peak to divide by. Choose another, or set {spec.key('full_scale')}."
        )
    column.refuse(
        column.values > MAX_LOAD * full_scale,
        f"is far above the full scale of {full_scale:g}. Set {spec.key('full_scale')} to the value "
        "that stands for the feeder's nominal load, or remove the key to use the file's peak.",
    )
    of_what = "" if spec.full_scale else ", the file's peak"
    unit = f"share of {full_scale:,.10g} {_quantity(column)}".strip() + of_what
    return Scaled(column.values / full_scale, unit, "", [])


def _pv(column: Column, spec: SeriesSpec, layout: Layout) -> Scaled:
    unit, name = _quantity(column), fold(column.header)
    implied = layout.system_watts.get(name)
    if name in layout.irradiance or re.fullmatch(r"w/m\^?2", fold(unit)):
        implied, unit = STANDARD_IRRADIANCE, "W/m²"
    full_scale = spec.full_scale or implied or (100.0 if unit == "%" else 1.0)
    column.refuse(
        column.values > MAX_PV * full_scale,
        f"is far above the full scale of {full_scale:g}. Set {spec.key('full_scale')} to the value "
        "that stands for full output, such as the installed power in the file's unit.",
    )
    column.refuse(
        column.values < -MAX_NIGHT_DRAW * full_scale,
        "is negative. Give PV output as a positive number.",
    )
    below_zero = int((column.values[column.used] < 0).sum())
    notes = [f"{below_zero:,} slightly negative values were read as zero."] if below_zero else []
    shown = "kW per kW installed"
    if full_scale != 1:
        shown += f" (file / {full_scale:,.10g} {unit}".rstrip() + ")"
    return Scaled(np.maximum(column.values, 0) / full_scale + 0.0, shown, "", notes)


def _row_units(column: Column) -> list[str]:
    """Units beside the numbers, or in a column of their own. The study's rows must agree."""
    sources = [column.cell_units]
    for names in (("unit", "units", "einheit"), ("currency",)):
        if (own := column.table.find(*names)) is not None:
            sources.append(column.table.text(own))
    units = []
    for source in sources:
        found = sorted(set(source[column.used]) - {""})
        if len(set(map(fold, found))) > 1:
            raise InputError(
                f"{column.table.name}, column {quote(column.header)}: the rows have different "
                f"units, {listing(map(quote, found))}. Convert them to one."
            )
        units += found[:1]
    return units


def _quantity(column: Column) -> str:
    units = map(quantity_unit, (*_row_units(column), column.header))
    return next(filter(None, units), "")
