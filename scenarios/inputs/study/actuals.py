"""What really happened, from the files of `[actuals]`, and the keys that would have no effect."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from market.arrays import Floats
from market.errors import InputError
from market.methods.base import ClearingMethod
from scenarios.inputs.feeders.source import FeederSource
from scenarios.inputs.prosumers.population import Population
from scenarios.inputs.series.spec import Series
from scenarios.inputs.series.steps import Steps
from scenarios.inputs.study.reading import Reading
from scenarios.inputs.study.resolve import Resolution
from scenarios.inputs.study.series import read_entry, read_study_profiles
from scenarios.inputs.tabular.table import listing, quote
from simulators.inputs import Measured

_FOLLOW_PV = ' and feeder.generation = "pv"'


def read_measured(
    keys: Resolution,
    steps: Steps,
    forecasts: dict[str, Series],
    population: Population,
    reading: Reading,
) -> Measured | None:
    """Each in the scale of its forecast. None if the study names no such file."""
    if all(keys.tables["actuals"][name] is None for name in ("load", "pv", "profiles")):
        return None
    unknown = np.full(len(steps.edges) - 1, np.nan)
    values = {"load": unknown, "pv": unknown}
    profiles = np.tile(unknown[:, None], population.profiles.shape[1])
    for role in values:
        with reading.gathering():
            if series := read_entry(keys, f"actuals.{role}", role, steps, reading, forecasts[role]):
                values[role] = series.values
    if keys.tables["actuals"]["profiles"] is not None:
        with reading.gathering():
            _fill_profiles(keys, steps, population.profile_to_kw, profiles, reading)
    follows_pv = keys.tables["feeder"]["generation"] == "pv"
    return Measured(values["load"], values["pv"], values["pv"] if follows_pv else unknown, profiles)


def _fill_profiles(
    keys: Resolution, steps: Steps, to_kw: Mapping[str, float], values: Floats, reading: Reading
) -> None:
    """`to_kw` has the forecast's profiles, in the order of the columns of `values`."""
    if not (names := list(to_kw)):
        raise InputError(
            "actuals.profiles has no forecast to replace, since no device names a `profile` of "
            "series.profiles. Remove the key, or name the measured series in actuals.load."
        )
    measured = read_study_profiles(keys, steps, reading, names, "actuals.profiles")
    assert measured
    if not measured.names:
        raise InputError(
            f"actuals.profiles has none of the profiles that devices follow, such as "
            f"{quote(names[0])}. {measured.unknown[names[0]]}"
        )
    if measured.unknown:
        reading.notes.append(
            f"actuals.profiles lacks {listing([quote(name) for name in measured.unknown])}. "
            "Those follow their forecast, with any random errors."
        )
    position = {name: at for at, name in enumerate(names)}
    columns = [position[name] for name in measured.names]
    # Two files may state one power in two units. A share has none.
    scale = np.nan_to_num(measured.to_kw / [to_kw[name] for name in measured.names], nan=1.0)
    values[:, columns] = measured.values * scale


def unmeasured(tables: dict[str, Any], source: FeederSource) -> Iterator[str]:
    """A note for each measured series that the feeder's own series keep from its elements."""
    if source.profiles is None:
        return
    for role, elements, also in (("load", "loads", ""), ("pv", "generators", _FOLLOW_PV)):
        if tables["actuals"][role] is not None:
            yield (
                f"actuals.{role} does not hold for {elements} that follow the feeder's own series. "
                f"Set feeder.profiles = false{also} to have them follow the study's."
            )


def idle_keys(tables: dict[str, Any], method: ClearingMethod) -> list[str]:
    """A note for each key of operation that cannot do what it says."""
    market, operation, actuals = (tables[name] for name in ("market", "operation", "actuals"))
    has_errors = actuals["load_error"] or actuals["pv_error"]
    needs_errors = "has no effect without actuals.load_error or actuals.pv_error."
    notes = {
        f"market.risk has no effect with the method {method.name}: only admm keeps margins.": (
            market["risk"] and not method.runs_on_agents
        ),
        f"[messages] has no effect with the method {method.name}: only admm sends any.": (
            any(tables["messages"][key] for key in ("loss", "delay_rounds", "dropout"))
            and not method.runs_on_agents
        ),
        f"market.risk {needs_errors}": market["risk"] and not has_errors,
        f"actuals.persistence_hours {needs_errors}": actuals["persistence_hours"]
        and not has_errors,
        f"The method {method.name} has no market to clear again, so the guard only curtails.": (
            operation["guard"] == "market" and not method.can_clear_again
        ),
        "operation.floor_kw has no effect without operation.guard.": (
            operation["floor_kw"] and operation["guard"] == "none"
        ),
    }
    return [note for note, applies in notes.items() if applies]
