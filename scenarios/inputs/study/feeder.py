"""The `[feeder]` table of a study, with its files read."""

import os
from dataclasses import fields
from pathlib import Path
from typing import Any

from market.errors import InputError
from scenarios.inputs.feeders.advice import Unclear
from scenarios.inputs.feeders.formats.load import load_feeder
from scenarios.inputs.feeders.options import Ends, FeederOptions, Rating, Upgrade
from scenarios.inputs.feeders.source import FeederSource
from scenarios.inputs.feeders.tap_changers import with_tap_changers
from scenarios.inputs.study.feeder_advice import advised_table
from scenarios.inputs.study.feeder_notes import feeder_notes
from scenarios.inputs.study.reading import Reading
from scenarios.inputs.study.resolve import Resolution


def read_feeder(keys: Resolution, reading: Reading) -> FeederSource | None:
    table = keys.tables["feeder"]
    if not keys.is_sound("feeder.source"):
        return None
    name = table["source"]
    # A folder travels to another machine as the files in it.
    copies = (copy for place, copy in reading.copies.items() if Path(place).parent == Path(name))
    located = next((copy.parent for copy in copies), reading.locate(name))
    try:
        source = load_feeder(
            str(located.absolute())
            if located != reading.base / name and located.exists()
            else name,
            base=reading.base,
            **_options(keys, reading),
        )
    except Unclear as error:
        raise InputError(*error.problems, advised_table(table, error)) from None
    if source.files and os.path.exists(located):  # a built-in feeder is no input of the user's
        folder = name if located.is_dir() else os.path.dirname(name)
        for file in source.files:
            if file in reading.files.values():  # named by another key
                continue
            is_named = os.path.samefile(file, located)
            beside = os.path.relpath(file, located if located.is_dir() else located.parent)
            reading.files[name if is_named else Path(folder, beside).as_posix()] = file
    source = with_tap_changers(source, table["tap_changers"])
    reading.notes += source.notes
    reading.notes += feeder_notes(source, keys.tables)
    return source


def _options(keys: Resolution, reading: Reading) -> dict[str, Any]:
    table = keys.tables["feeder"]
    options = {key.name: table[key.name] for key in fields(FeederOptions)}
    options["ratings"] = [Rating(**rating) for rating in table["ratings"]]
    options["upgrades"] = [Upgrade(**upgrade) for upgrade in table["upgrades"]]
    options["open_lines"] = [Ends(**ends) for ends in table["open_lines"]]
    if table["profiles"] is None:
        options["profiles"] = keys.tables["series"]["load"] is None and table["generation"] is None
    if table["buses"] is not None and os.path.isfile(reading.locate(table["buses"])):
        options["buses"] = reading.file(table["buses"])
    if not keys.is_sound("feeder.v_"):
        options["v_min_pu"] = options["v_max_pu"] = None
    return {name: value for name, value in options.items() if value is not None}
