"""What every reader gives: a network as tables in pandapower's layout."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from market.errors import InputError
from scenarios.inputs.feeders.advice import Advice, Unclear

MAX_BUSES = 100_000
MAX_ELEMENTS = 1_000_000
_MOST_NAMED = 8

BUS_COLUMNS = {
    "line": ("from_bus", "to_bus"),
    "trafo": ("hv_bus", "lv_bus"),
    "impedance": ("from_bus", "to_bus"),
}
_WORDS = {"trafo": "transformer"}


class NotRadial(Exception):
    """The network is one for the nodal model."""


@dataclass(eq=False)
class Network:
    """Readers may add three columns to pandapower's own.

    `bus.id` is the bus's id in the file, where that is not its index. `place` says where in the
    file an element stands. `rating_kva` replaces the current rating of a line or transformer.
    """

    label: str  # the file or source, for messages
    tables: dict[str, pd.DataFrame]
    f_hz: float = 50.0
    options: dict[str, Any] = field(default_factory=dict)  # pandapower's user_pf_options
    # The series that `p_profile` and `q_profile` of loads and generators name, by clock time.
    profiles: pd.DataFrame | None = None
    files: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    radial_notes: set[str] = field(default_factory=set)  # those untrue of the nodal model
    problems: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)  # tables and columns, for notes and refusals
    advice: Advice = field(default_factory=Advice)
    leave_out: bool = False  # what cannot be modelled, in place of refusing it
    needs_lines: bool = True
    is_radial: bool = True  # until something is found that only the nodal model can take

    def refuse(self, problem: str) -> None:
        self.problems.append(f"{self.label}: {problem}")

    def refuse_rows(self, table: str, rows: Any, problem: str) -> None:
        """Record a problem with the rows that a mask selects, if there are any."""
        if rows.any():
            self.refuse(f"{self.name_rows(table, rows)}: {problem}")

    def refuse_or_leave_out(self, table: str, rows: Any, why: str) -> None:
        if not self.leave_out:
            fix = "Set feeder.leave_out = true to study the feeder without it."
            self.refuse_rows(table, rows, f"{why}. {fix}")
            if rows.any():
                self.advice.guess(self.problems[-1], "leave_out", True, "its power is then lost")
        elif rows.any():
            self.notes.append(f"Left out with its power: {self.name_rows(table, rows)}; {why}.")

    def raise_problems(self) -> None:
        """Whatever was not read may be their cause."""
        if self.problems:
            problems = dict.fromkeys([*self.advice.problems, *self.problems])
            error = (Unclear if self.advice.guesses else InputError)(*problems, *self.unread)
            if isinstance(error, Unclear):
                error.guesses = self.advice.guesses
            raise error from None

    def bus_id(self, bus: Any) -> Any:
        buses = self.tables["bus"]
        return buses.at[bus, "id"] if "id" in buses and bus in buses.index else bus

    def name_rows(self, table: str, rows: Any) -> str:
        index = self.tables[table].index[rows]
        return listed((self.name(table, i) for i in index), len(index))

    def name(self, table: str, index: Any) -> str:
        """An element as its user knows it, such as "line 9-53 (index 51)"."""
        if table == "bus":
            return f"bus {self.bus_id(index)}"
        row = self.tables[table].loc[[index]].to_dict("records")[0]
        place = row.get("place") or f"index {index}"
        if isinstance(row.get("name"), str) and row["name"]:
            place += f", {row['name'][:40]!r}"
        ends = ("bus", "element") if row.get("et") == "b" else BUS_COLUMNS.get(table, ())
        word = _WORDS.get(table, table)
        if ends:
            return f"{word} {'-'.join(str(self.bus_id(row.get(end))) for end in ends)} ({place})"
        at = f" at bus {self.bus_id(row['bus'])}" if "bus" in row else ""
        return f"{word}{at} ({place})"


def listed(names: Iterable[Any], count: int, most: int = _MOST_NAMED) -> str:
    shown = ", ".join(str(name) for name, _ in zip(names, range(most), strict=False))
    return shown if count <= most else f"{shown} and {count - most:,} more"


def near_lines(lines: list[tuple[str, str]], a: str, b: str) -> str:
    near = [line for line in lines if a in line or b in line]
    lead = "Lines at these buses" if near else "Neither bus has a line. The lines are"
    return f"{lead}: {listed(map('-'.join, near or lines), len(near or lines))}."


def check_size(label: str, table: str, rows: int) -> None:
    most, what = (MAX_BUSES, "buses") if table == "bus" else (MAX_ELEMENTS, f"rows of {table}")
    if rows > most:
        raise InputError(
            f"{label}: {rows:,} {what} are more than the limit of {most:,}. "
            "Study one part of the grid at a time."
        )
