"""The runs of a sweep: every combination of its values, loaded and checked."""

import datetime as dt
import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from market.devices.own import Device
from market.errors import InputError
from scenarios.inputs.prosumers.fingerprint import fingerprints, method_fingerprint
from scenarios.inputs.study.load import Packed, load_study, pack, parse_value
from scenarios.inputs.study.model import Study
from scenarios.inputs.study.origin import StudySource

MAX_RUNS = 10_000
# One value: anything up to a comma that is outside quotes and a list's brackets.
_VALUE = re.compile(r"""(?:"[^"]*"|'[^']*'|\[[^\]]*\]|[^,])+""")


@dataclass(frozen=True, eq=False)
class Variant:
    values: dict[str, Any]  # of the swept keys, as the study resolved them
    name: str  # of its folder; any change to an input gives another
    packed: Packed
    dates: list[dt.date]
    currency: str
    notes: list[str]


def parse_settings(settings: Iterable[str]) -> dict[str, list[Any]]:
    """The values of each `--set KEY=A,B,C`."""
    values: dict[str, list[Any]] = {}
    problems = []
    for setting in settings:
        key, _, listed = (part.strip() for part in setting.partition("="))
        if not (key and (texts := _VALUE.findall(listed))):
            problems.append(f"--set {setting}: write a key and values, as in prosumers.seed=1,2,3")
            continue
        if key in values:
            problems.append(f"--set {key} is given twice. List all its values in one.")
        values[key] = []
        for text in texts:
            try:
                values[key].append(parse_value(key, text))
            except InputError as error:
                problems += [f"--set {problem}" for problem in error.problems]
    if problems:
        raise InputError(*dict.fromkeys(problems))
    return values


def variants(
    source: StudySource,
    values: Mapping[str, Iterable[Any]],
    overrides: Mapping[str, Any],
    devices: Sequence[Device] = (),
) -> list[Variant]:
    """Raises InputError with the problems of all combinations, each problem once."""
    combinations = combinations_of(values)
    found = []
    contents: dict[bytes, bytes] = {}
    problems: dict[str, list[dict[str, Any]]] = {}
    for combination in combinations:
        try:
            study = load_study(source, {**overrides, **combination}, devices)
            found.append(variant_of(study, list(values), contents))
        except InputError as error:
            for problem in error.problems:
                problems.setdefault(problem, []).append(combination)
    if problems:
        raise InputError(
            *(
                problem if len(where) == len(combinations) else f"With {label(where[0])}: {problem}"
                for problem, where in problems.items()
            )
        )
    return found


def combinations_of(values: Mapping[str, Iterable[Any]]) -> list[dict[str, Any]]:
    lists = _as_lists(values)
    return [dict(zip(lists, each, strict=True)) for each in itertools.product(*lists.values())]


def label(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{key}={value}" for key, value in values.items())


def _as_lists(values: Mapping[str, Iterable[Any]]) -> dict[str, list[Any]]:
    if not values:
        raise InputError('A sweep needs a key to vary, as in {"prosumers.seed": [1, 2, 3]}.')
    lists = {}
    for key, given in values.items():
        is_list = isinstance(given, Iterable) and not isinstance(given, str | Mapping)
        lists[key] = (
            [_plain(value) for value in itertools.islice(given, MAX_RUNS + 1)] if is_list else []
        )
        if not lists[key]:
            raise InputError(f"{key} needs a list of one or more values, not {given!r}.")
    if (runs := math.prod(map(len, lists.values()))) > MAX_RUNS:
        raise InputError(f"The sweep has {runs:,} runs, and the limit is {MAX_RUNS:,}. Split it.")
    return lists


def _plain(value: Any) -> Any:
    if isinstance(value, Path):
        return str(value)
    return value.item() if isinstance(value, np.generic) else value


def variant_of(study: Study, keys: list[str], contents: dict[bytes, bytes]) -> Variant:
    """`contents` makes the variants share one copy of each file."""
    packed = pack(study)
    for name, (place, content) in packed.files.items():
        packed.files[name] = place, contents.setdefault(content, content)
    values = {}
    for key in keys:
        value = reduce(lambda table, name: table and table[name], key.split("."), study.resolved)
        values[key] = json.dumps(value) if isinstance(value, list | dict) else value
    if study.own_method and "market.method" in values:
        values["market.method"] = study.own_method.name
    inputs = [metadata.version("twoloop"), study.resolved | {"influxdb": None}, study.input_hashes]
    if study.from_python:
        inputs += [fingerprints(study.own_devices), method_fingerprint(study.own_method)]
    digest = hashlib.sha256(json.dumps(inputs, sort_keys=True).encode()).hexdigest()[:12]
    return Variant(values, f"run-{digest}", packed, study.dates, study.currency, study.notes)
