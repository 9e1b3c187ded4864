"""The series, profiles and charging sessions that a study names, with their files read."""

from collections.abc import Callable, Iterable
from functools import reduce
from pathlib import Path
from typing import Any, NamedTuple

from scenarios.inputs.series.profiles import Profiles, read_profiles
from scenarios.inputs.series.read import read_series
from scenarios.inputs.series.sessions import COLUMN_KEYS, Sessions, read_sessions
from scenarios.inputs.series.source import open_source
from scenarios.inputs.series.spec import ROLES, Series, SeriesSpec, as_list
from scenarios.inputs.series.steps import Steps
from scenarios.inputs.series.synthetic import synthetic_series, synthetic_temperature
from scenarios.inputs.study.reading import Reading
from scenarios.inputs.study.resolve import Resolution

COLUMNS = (*ROLES, "temperature")  # of `Study.series`


class _Entry(NamedTuple):
    paths: list[Path]
    spec: SeriesSpec
    steps: Steps
    keys: dict[str, Any]


def read_study_series(keys: Resolution, steps: Steps | None, reading: Reading) -> dict[str, Series]:
    """A series for each of COLUMNS, unless `reading` has a problem."""
    entries = keys.tables["series"]
    if made_up := [role for role in ROLES if entries[role] is None]:
        names = " and ".join(filter(None, [", ".join(made_up[:-1]), made_up[-1]]))
        verb = "is" if len(made_up) == 1 else "are"
        reading.notes.append(
            f"The {names.replace('pv', 'PV')} series {verb} synthetic, not measured."
        )
    series = synthetic_series(steps) if steps and made_up else {}
    if steps and entries["temperature"] is None:
        series["temperature"] = synthetic_temperature(steps)
    for role in COLUMNS:
        with reading.gathering():
            if read := read_entry(keys, f"series.{role}", role, steps, reading):
                series[role] = read
    return series


def note_synthetic_temperature(keys: Resolution, reading: Reading) -> None:
    """For a study in which the temperature matters."""
    if keys.tables["series"]["temperature"] is None:
        reading.notes.append(
            "The outdoor temperature series is synthetic, not measured. "
            "Name a file in series.temperature."
        )


def read_entry(
    keys: Resolution,
    path: str,
    role: str,
    steps: Steps | None,
    reading: Reading,
    like: Series | None = None,
) -> Series | None:
    """The series at a dotted key such as `actuals.load`, scaled as `like` is. None if unset."""
    if not (entry := _entry(keys, path, role, steps, reading)):
        return None
    series = read_series(entry.paths, entry.spec, entry.steps, like.basis if like else None)
    reading.notes += series.notes
    return series


def read_study_profiles(
    keys: Resolution,
    steps: Steps | None,
    reading: Reading,
    names: Iterable[str],
    path: str = "series.profiles",
) -> Profiles | None:
    if not (entry := _entry(keys, path, "profiles", steps, reading)):
        return None
    profiles = read_profiles(entry.paths, entry.spec, entry.steps, names)
    reading.notes += profiles.notes
    return profiles


def read_study_sessions(
    keys: Resolution,
    steps: Steps | None,
    reading: Reading,
    kw_of: Callable[[str, str], float | None] = lambda prosumer, device: None,
) -> Sessions | None:
    """`kw_of` gives the power of the charge points that the device table names."""
    if not (entry := _entry(keys, "prosumers.sessions", "sessions", steps, reading)):
        return None
    named, kw = {key: entry.keys[key] for key in COLUMN_KEYS}, entry.keys["kw"]
    sessions = read_sessions(
        entry.paths, entry.spec, entry.steps, named, lambda *point: kw_of(*point) or kw
    )
    reading.notes += sessions.notes
    return sessions


def _entry(
    keys: Resolution, path: str, role: str, steps: Steps | None, reading: Reading
) -> _Entry | None:
    """None if the key is unset, or another key's fault keeps its files from being read."""
    given = reduce(lambda table, name: table[name], path.split("."), keys.tables)
    if given is None or given["file"] is None:
        return None
    paths = [file for name in as_list(given["file"]) for file in reading.matching(name)]
    paths = list(dict.fromkeys(paths))
    common = {name: given[name] for name in given.keys() & SeriesSpec.__dataclass_fields__}
    spec = SeriesSpec(role, entry=path, **common)
    if steps is None or not keys.is_sound(f"{path}."):
        open_source(paths, spec)  # all that can be checked
        return None
    return _Entry(paths, spec, steps, given)
