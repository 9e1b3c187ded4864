"""Turn a file's numbers into prices per MWh, shares of full load, or output per kW."""

import re
from typing import NamedTuple

import numpy as np

from market.arrays import Bools, Floats, Labels
from market.errors import InputError
from scenarios.inputs.series.layouts import Layout, is_listed
from scenarios.inputs.series.resample import NO_ROW
from scenarios.inputs.series.spec import Basis, SeriesSpec
from scenarios.inputs.series.timeline import Timeline
from scenarios.inputs.series.titles import stated_number, titles
from scenarios.inputs.series.units import price_unit, quantity_unit, to_kw, unit_in_title
from scenarios.inputs.tabular.table import Table, fold, listing, quote

MAX_PRICE_PER_MWH = 1e8
MAX_LOAD = 10.0  # times full scale
MAX_PV = 1.5  # cold, bright hours pass 1
MAX_NIGHT_DRAW = 0.05  # inverters draw a little at night
STANDARD_IRRADIANCE = 1000.0  # W/m², at which panels are rated


class Column(NamedTuple):
    timeline: Timeline
    position: int
    values: Floats  # per interval
    cell_units: Labels  # per row
    peak: float  # of the whole file
    is_rate: bool = False  # the values are a register's rise per hour

    @property
    def table(self) -> Table:
        return self.timeline.table

    @property
    def used(self) -> Bools:
        return self.timeline.used

    @property
    def header(self) -> str:
        return self.table.headers[self.position]

    def refuse(self, wrong: Bools, problem: str) -> None:
        """Raise for the worst of the study's rows at which `wrong` holds."""
        rows = self.timeline.intervals.row
        if (found := np.flatnonzero(wrong & self.used)).size:
            row = rows[max(found, key=lambda i: (rows[i] != NO_ROW, abs(self.values[i])))]
            if row == NO_ROW:
                raise InputError(f"{self.table.name}: a value that was filled in {problem}")
            cell = ("the rise at " if self.is_rate else "") + quote(
                self.table.cell(row, self.position)
            )
            raise InputError(f"{self.table.place(row, self.position)}: {cell} {problem}")


class Scaled(NamedTuple):
    values: Floats
    unit: str  # for people
    currency: str
    notes: list[str]
    basis: Basis | None = None


def scale_price(column: Column, spec: SeriesSpec, layout: Layout) -> Scaled:
    said = [price_unit(text) for text in (*row_units(column), column.header)]
    factors = {unit.to_per_mwh for unit in said} - {None}
    if len(factors) > 1 and not spec.unit:
        raise InputError(
            f"{column.table.name}: the header {quote(column.header)} and its rows name different "
            f"units. Remove the wrong one, or set {spec.key('unit')}."
        )
    in_titles = {
        price_unit(t) for t in titles(column.table) if re.search(r"(/|per|pro) ?[kM]Wh", t)
    }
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


def scale_load(column: Column, spec: SeriesSpec, like: Basis | None) -> Scaled:
    column.refuse(
        column.values < 0,
        "is negative, and a load cannot be. Correct it, or choose another column.",
    )
    full_scale = spec.full_scale or _shared(column, like) or column.peak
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
    of_what = "" if spec.full_scale else ", as in the forecast" if like else ", the file's peak"
    unit = quantity(column) + (" per hour" if column.is_rate else "")
    shown = f"share of {full_scale:,.10g} {unit.strip()}".strip() + of_what
    return Scaled(column.values / full_scale, shown, "", [], Basis(full_scale, _to_kw(column)))


def scale_pv(column: Column, spec: SeriesSpec, layout: Layout, like: Basis | None) -> Scaled:
    unit, implied = quantity(column), None
    if layout.size_kw and is_listed(column.header, layout.size_kw[1]):
        implied, unit = 1000 * (stated_number(column.table, layout.size_kw[0]) or 0), "W"
    if is_listed(column.header, layout.irradiance) or re.fullmatch(r"wh?/m\^?2", fold(unit)):
        hours = column.timeline.step_hours if "h" in unit.lower() else 1
        implied, unit = STANDARD_IRRADIANCE * hours, "W/m²" if hours == 1 else unit
    implied = 100.0 if unit == "%" else implied
    full_scale = spec.full_scale or implied or _shared(column, like) or 1.0
    column.refuse(
        column.values > MAX_PV * full_scale,
        f"is far above the full scale of {full_scale:g}. Set {spec.key('full_scale')} to the value "
        "that stands for full output in the file's unit: the installed power, or one such as "
        f"{column.peak:g}, the file's peak.",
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
    is_share = unit == "%" or "/" in unit  # which says nothing about another file's numbers
    basis = None if is_share else Basis(full_scale, _to_kw(column, unit))
    return Scaled(np.maximum(column.values, 0) / full_scale + 0.0, shown, "", notes, basis)


def _shared(column: Column, like: Basis | None) -> float | None:
    """Another series' full scale, in this one's unit."""
    if like and like.to_kw and (own := _to_kw(column)):
        return like.full_scale * like.to_kw / own
    return like.full_scale if like else None


def _to_kw(column: Column, unit: str = "") -> float | None:
    return to_kw(unit or quantity(column), 1 if column.is_rate else column.timeline.step_hours)


def row_units(column: Column) -> list[str]:
    """Units beside the numbers, or in a column of their own. The study's rows must agree."""
    rows = column.timeline.within.row
    rows = rows[rows != NO_ROW]
    sources = [column.cell_units] if any(column.cell_units.tolist()) else []
    for names in (("unit", "units", "einheit", "uom"), ("currency",)):
        if (own := column.table.find(*names)) is not None:
            sources.append(column.table.text(own))
    units = []
    for source in sources:
        found = sorted(set(source[rows].tolist()) - {""})
        if len(set(map(fold, found))) > 1:
            raise InputError(
                f"{column.table.name}, column {quote(column.header)}: the rows have different "
                f"units, {listing(map(quote, found))}. Convert them to one."
            )
        units += found[:1]
    return units


def quantity(column: Column) -> str:
    """The unit of power, energy or irradiance that the rows, the header or a title name."""
    units = map(quantity_unit, (*row_units(column), column.header))
    in_titles = set(map(unit_in_title, titles(column.table))) - {""}
    return next(filter(None, units), in_titles.pop() if len(in_titles) == 1 else "")
