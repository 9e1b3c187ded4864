"""What a study says about one series, and what comes back."""

from dataclasses import dataclass
from typing import NamedTuple

from market.arrays import Floats

ROLES = ("price", "load", "pv")  # every study uses these
MOST_FILL_HOURS = 168


@dataclass(frozen=True)
class SeriesSpec:
    """The keys of one entry, such as `series.load`. None leaves the matter to the file."""

    role: str  # one of ROLES, "temperature", "profiles" or "sessions"
    file: str | list[str]
    column: str | None = None
    select: str | list[str] | None = None
    full_scale: float | None = None
    unit: str | None = None
    sheet: str | None = None
    time_column: str | list[str] | None = None
    timezone: str | None = None
    date_order: str | None = None
    stamps: str | None = None
    decimal: str | None = None
    typical_year: bool | None = None
    cumulative: bool | None = None
    fill_hours: float | None = None
    entry: str | None = None  # its dotted name, if it is not in `[series]`

    def key(self, name: str) -> str:
        return f"{self.entry or f'series.{self.role}'}.{name}"

    @property
    def filters(self) -> list[str]:
        return as_list(self.select)

    @property
    def files(self) -> str:
        """The files as the study names them, for people."""
        first, *others = as_list(self.file)
        return first + (f" and {len(others):,} more" if others else "")

    @property
    def decimal_advice(self) -> str:
        return f'Set {self.key("decimal")} to "." or ",".'

    def noted(self, notes: list[str]) -> list[str]:
        """The notes, each with what it is about."""
        subject = {"profiles": "The profiles", "sessions": "The charging sessions"}
        name = subject.get(self.role, f"The {self.role} series")
        if self.entry and self.entry.startswith("actuals."):
            name = name.replace("The", "The actual")
        return [f"{name} ({self.files}): {note}" for note in notes]


class Basis(NamedTuple):
    """What a load or PV series was divided by."""

    full_scale: float  # in the file's unit
    to_kw: float | None  # of that unit, if it is known


@dataclass(frozen=True, eq=False)
class Series:
    values: Floats  # per step of the study
    source: str
    unit: str
    currency: str
    notes: list[str]
    basis: Basis | None = None


def as_list(texts: str | list[str] | None) -> list[str]:
    return [texts] if isinstance(texts, str) else list(texts or ())
