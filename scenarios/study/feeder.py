"""The `[feeder]` table of a study, with its files read."""

import os
from pathlib import Path

from scenarios.feeders.load import load_feeder
from scenarios.feeders.source import FeederSource, Rating
from scenarios.study.reading import Reading
from scenarios.study.resolve import Resolution


def read_feeder(keys: Resolution, reading: Reading) -> FeederSource | None:
    table = keys.tables["feeder"]
    if not keys.is_sound("feeder.source"):
        return None
    name = table["source"]
    located = reading.locate(name)
    limits_fit = keys.is_sound("feeder.v_")
    source = load_feeder(
        str(located.absolute()) if located != reading.base / name and located.exists() else name,
        base=reading.base,
        load_scale=table["load_scale"],
        power_factor=table["power_factor"],
        v_min_pu=table["v_min_pu"] if limits_fit else None,
        v_max_pu=table["v_max_pu"] if limits_fit else None,
        ratings=[Rating(**rating) for rating in table["ratings"]],
    )
    if source.files and os.path.exists(located):  # a built-in feeder is no input of the user's
        folder = name if located.is_dir() else os.path.dirname(name)
        for file in source.files:
            is_named = os.path.samefile(file, located)
            reading.files[name if is_named else Path(folder, file.name).as_posix()] = file
    reading.notes += source.notes
    generation_kw = source.feeder.generation_kw.clip(min=0).sum()
    if generation_kw and table["generation"] == "constant":
        reading.notes.append(
            f"The feeder's own generators feed in {generation_kw:,.1f} kW day and night. "
            'If they are solar, set feeder.generation = "pv".'
        )
    return source
