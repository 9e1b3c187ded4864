"""Broken and binding limits, in words."""

from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from scenarios.present import wording
from scenarios.results.strain import on_phase

_DECIMALS_BY_UNIT = {"p.u.": 4, "kVA": 1}


class Words(NamedTuple):
    label: str
    name: str
    broken: str


_WORDS = {
    "line_rating": Words(
        "Rating", "the rating of {where}", "{where} carried {value} against a rating of {limit}"
    ),
    "voltage_low": Words(
        "Voltage floor",
        "the voltage floor at bus {where}",
        "Bus {where} fell to {value} against a floor of {limit}",
    ),
    "voltage_high": Words(
        "Voltage ceiling",
        "the voltage ceiling at bus {where}",
        "Bus {where} rose to {value} against a ceiling of {limit}",
    ),
    "ev_shortfall": Words("EV's energy", "", "EV {where} left {excess} short"),
    "comfort": Words("Comfort", "", "The house of {where} cooled to {value} against {limit}"),
    "connection_limit": Words(
        "Connection", "", "The connection of {where} carried {value} against a limit of {limit}"
    ),
}


def words_for(kind: str) -> Words:
    return _WORDS.get(kind) or Words(kind, "{where}", "{where} reached {value} against {limit}")


def decimals_of(unit: str, excess: float) -> int:
    return wording.decimals_to_show(excess, _DECIMALS_BY_UNIT.get(unit, 2))


def located(limits: pd.DataFrame, branch_names: Mapping[str, str]) -> pd.DataFrame:
    """With a column `where`: the element, its phase, and whether a branch is a transformer."""
    places = zip(limits["kind"], limits["element"], limits["phase"], strict=True)
    return limits.assign(
        where=[
            (branch_names.get(at, f"line {at}") if kind == "line_rating" else at)
            + (f" ({on_phase(phase).lstrip(', ')})" if on_phase(phase) else "")
            for kind, at, phase in places
        ]
    )


def names_of(binding: pd.DataFrame) -> list[str]:
    return [words_for(row.kind).name.format(where=row.where) for row in binding.itertuples()]


def worst_of_each_kind(violations: pd.DataFrame) -> str:
    sentences = []
    for row in violations.drop_duplicates("kind").to_dict("records"):
        decimals = decimals_of(row["unit"], row["excess"])
        amounts = {
            name: f"{wording.number(row[name], decimals)} {row['unit']}"
            for name in ("value", "limit", "excess")
        }
        what = words_for(row["kind"]).broken.format(where=row["where"], **amounts)
        sentences.append(f"{wording.capital(what)} on {wording.moment(row['time'])}.")
    return " ".join(sentences)
