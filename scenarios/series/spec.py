"""What a study says about one series, and what comes back."""

from dataclasses import dataclass

from market.arrays import Floats

ROLES = ("price", "load", "pv")


@dataclass(frozen=True)
class SeriesSpec:
    """The keys of one entry of `[series]`. None leaves the matter to the file."""

    role: str
    file: str
    column: str | None = None
    select: str | None = None
    full_scale: float | None = None
    unit: str | None = None
    sheet: str | None = None
    time_column: str | None = None
    timezone: str | None = None
    date_order: str | None = None
    stamps: str | None = None
    decimal: str | None = None
    typical_year: bool | None = None

    def key(self, name: str) -> str:
        return f"series.{self.role}.{name}"


@dataclass(frozen=True, eq=False)
class Series:
    values: Floats  # per step of the study
    source: str
    unit: str
    currency: str
    notes: list[str]
