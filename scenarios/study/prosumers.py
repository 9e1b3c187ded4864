"""The `[prosumers]` table of a study, with its files read."""

from dataclasses import replace

from market.devices.table import Devices
from scenarios.feeders.source import FeederSource
from scenarios.study.device_table import read_devices
from scenarios.study.households import generate_households
from scenarios.study.reading import Reading
from scenarios.study.resolve import Resolution
from scenarios.study.schema import SCHEMA


def read_prosumers(
    keys: Resolution, source: FeederSource | None, reading: Reading
) -> tuple[FeederSource | None, Devices | None]:
    table = keys.tables["prosumers"]
    if table["devices"] is not None:
        bus_ids = source.feeder.bus_ids if source else None
        devices, notes = read_devices(reading.file(table["devices"]), bus_ids)
        reading.notes += notes
        if table["share"] not in (0, SCHEMA["prosumers"]["share"].default):
            reading.notes.append("prosumers.share has no effect, since a device table is given.")
        return source, devices
    if source is None:
        return None, None
    passive, devices = generate_households(
        source.feeder, table["share"], table["seed"], aggregate=table["aggregate"]
    )
    return replace(source, feeder=passive), devices
