"""Devices that a user passes from Python."""

import copy
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from market.day import Day
from market.devices.columns import LARGEST
from market.devices.kinds import KINDS
from market.devices.own import Device, OwnDevices
from market.errors import InputError, RunError
from market.model.feeder import Feeder
from scenarios.inputs.prosumers.places import bus_finder, phase_choices, point_names, spell_phases
from scenarios.inputs.prosumers.population import Population, joined, populate
from scenarios.inputs.tabular.table import listing, quote


def copies_of(devices: Any) -> tuple[Device, ...]:
    """Checked copies, so that a run leaves the user's objects as they were."""
    listed = list(devices) if isinstance(devices, Iterable) else [devices] * (devices is not None)
    for number, device in enumerate([devices] if isinstance(devices, str) else listed, 1):
        where = f"devices, entry {number}"
        if not isinstance(device, Device):
            raise InputError(
                f"{where}: {quote(device)} is not an instance of a subclass of twoloop.Device. "
                "A device table goes into the study, as prosumers.devices."
            )
        if not all(hasattr(device, name) for name in ("name", "prosumer", "kw", "bus", "phase")):
            raise InputError(f"{where}: its __init__ must call that of twoloop.Device.")
        if not all(isinstance(text, str) and text for text in (device.name, device.prosumer)):
            raise InputError(f"{where}: its name and its prosumer must be text.")
        if not (isinstance(device.kw, numbers.Real) and 0 < device.kw <= LARGEST):
            raise InputError(f"{where}: kw must be above 0, the most that it draws or feeds in.")
    return tuple(map(copy.deepcopy, listed))


def with_own_devices(
    population: Population, devices: Sequence[Device], feeder: Feeder
) -> Population:
    if not devices:
        return population
    known = population.devices
    point_of = dict(zip(known.prosumer_names, known.prosumer_bus.tolist(), strict=True))
    for device in devices:
        if device.bus is not None:
            point = _point(device, _bus(device, feeder), feeder)
            had = point_of.setdefault(device.prosumer, point)
            _check_connection(device, point, had, feeder)
    for device in devices:
        if device.prosumer not in point_of:
            raise InputError(
                f"{_named(device)}: its prosumer is new, so it needs a bus. Give one, or name one "
                f"of the study's prosumers: {listing(map(quote, point_of), 5) or 'it has none'}."
            )
        if device.bus is None:
            had = point_of[device.prosumer]
            _check_connection(
                device, _point(device, int(feeder.point_bus[had]), feeder), had, feeder
            )
        if sum((d.prosumer, d.name) == (device.prosumer, device.name) for d in devices) > 1:
            raise InputError(f"{_named(device)} is given twice. Rename one.")

    models = np.fromiter(devices, object)
    prosumer = np.array([device.prosumer for device in devices], object)
    name = np.array([device.name for device in devices], object)
    points = np.array([point_of[owner] for owner in prosumer])
    given = {"kw": np.array([device.kw for device in devices], float), "model": models}
    kind = np.full(len(devices), KINDS.index(OwnDevices))
    return joined(population, populate(prosumer, points, name, kind, given))


def check_models(day: Day) -> None:
    """Raise what is wrong with the users' models, before anything is written."""
    shape = len(day.devices), len(day.horizon)
    try:
        for group in day.fleet().groups:
            if isinstance(group, OwnDevices):
                group.step(np.zeros(shape), np.ones(shape), np.empty(shape), np.empty(0, bool))
    except RunError as error:
        raise InputError(str(error)) from None


def _check_connection(device: Device, point: int, had: int, feeder: Feeder) -> None:
    """A device that names no phase takes its prosumer's."""
    if point != had and (device.phase or feeder.point_bus[point] != feeder.point_bus[had]):
        raise InputError(
            f"{_named(device)}: its prosumer is connected elsewhere, at "
            f"{point_names(feeder, np.array([had]))[0]}. Leave out bus and phase, or name a new "
            "prosumer."
        )


def _bus(device: Device, feeder: Feeder) -> int:
    bus = bus_finder(feeder.bus_ids)(str(device.bus))
    if bus < 0:
        raise InputError(
            f"{_named(device)}: {quote(device.bus)} is not a bus of the feeder. "
            f"Its buses are {listing(map(str, feeder.bus_ids), 5)}."
        )
    return bus


def _point(device: Device, bus: int, feeder: Feeder) -> int:
    phases = spell_phases(str(device.phase or ""))
    point = None if phases is None else feeder.point(bus, phases)
    if point is None:
        raise InputError(
            f"{_named(device)}: the phase {quote(device.phase)} is no way to connect to bus "
            f"{feeder.bus_ids[bus]}. {phase_choices(feeder, bus)}"
        )
    return point


def _named(device: Device) -> str:
    return f"The device {quote(device.name)} of {quote(device.prosumer)}"
