"""Give each stay of a charging log its charge point, and its place among the study's steps."""

from collections import defaultdict

import numpy as np
import pandas as pd

from market.arrays import Floats, Ints
from market.devices.charge_point import ChargePoints
from market.devices.forecasts import Events
from market.devices.kinds import KINDS, build_devices, kind_names
from market.devices.table import Devices
from market.errors import InputError
from market.model.feeder import Feeder
from scenarios.inputs.prosumers.places import beside
from scenarios.inputs.prosumers.population import Population, in_order, joined, owners, populate
from scenarios.inputs.series.sessions import Sessions
from scenarios.inputs.series.steps import Steps
from scenarios.inputs.series.timeline import counted
from scenarios.inputs.series.zones import HOUR
from scenarios.inputs.tabular.table import listing, quote

CHARGE_POINT = KINDS.index(ChargePoints)
_UNNAMED = "charger"
_LEAST_SHORTFALL_KWH = 1e-3
_STREAM = 3


def stays_in_steps(row: Ints, arrive: Ints, depart: Ints, kwh: Floats, steps: Steps) -> Events:
    """Those that touch the study. One that began before it keeps its even share of the energy."""
    first, length = steps.edges[0], steps.edges[1] - steps.edges[0]
    stays = Events(row, (arrive - first) / length, (depart - first) / length, kwh)
    stays = stays.during(0, len(steps.edges) - 1)
    share = np.minimum(stays.end / (stays.end - stays.start), 1)
    return stays._replace(start=np.maximum(stays.start, 0), kwh=stays.kwh * share)


class ChargerFinder:
    """The device row that a log means by a prosumer and a device."""

    def __init__(self, devices: Devices) -> None:
        self.devices, self.charges = devices, kind_names(devices) == ChargePoints.name
        self.rows: dict[str, list[int]] = defaultdict(list)
        for row, prosumer in enumerate(owners(devices)):
            self.rows[prosumer].append(row)

    def __call__(self, prosumer: str, device: str) -> int | None:
        own, devices = self.rows.get(prosumer, []), self.devices
        if device:
            found = [row for row in own if devices.name[row] == device]
        else:
            found = [row for row in own if devices.kind[row] == CHARGE_POINT]
            found = found or [row for row in own if self.charges[row]]
        if len(found) > 1:
            raise InputError(
                f"prosumers.sessions: the log names no device for {quote(prosumer)}, who has "
                f"{listing(map(quote, devices.name[found]))}. Add a column that does, and give "
                "its header in prosumers.sessions.device."
            )
        if found and not self.charges[found[0]]:
            raise InputError(
                f"prosumers.sessions: the log charges at {quote(devices.label(found[0]))}, whose "
                f"kind is not {ChargePoints.name}. Correct its kind, or the name in the log."
            )
        return found[0] if found else None

    def kw_of(self, prosumer: str, device: str) -> float | None:
        row = self(prosumer, device)
        return None if row is None else np.fmin(self.devices.kw[row], self.devices.kva[row])


def with_sessions(
    population: Population, log: Sessions, feeder: Feeder, steps: Steps, kw: float, seed: int
) -> tuple[Population, list[str]]:
    """Add a log, with notes. Charge points that are new get `kw`, beside the feeder's loads."""
    find, notes = ChargerFinder(population.devices), list[str]()
    of_stay, points = pd.MultiIndex.from_arrays([log.prosumer, log.device]).factorize()
    if unnamed := [point for point in points if find(*point) is None]:
        new, notes = _placed(unnamed, population.devices, feeder, kw, seed)
        population = joined(population, new)
        find = ChargerFinder(population.devices)
    devices, rows = population.devices, np.array([find(*point) for point in points], np.int64)
    _check_distinct(devices, rows)

    if len(cars := rows[devices.kind[rows] != CHARGE_POINT]):
        devices = _as_charge_points(devices, cars)
        notes.append(
            f"the log stands for the battery and trips of {_some(devices, cars)}, which only "
            "charge. Their other columns are not used."
        )
    others = population.events.where(~np.isin(population.events.row, rows))
    used = np.concatenate([rows, others.row])
    if len(idle := np.setdiff1d(np.flatnonzero(devices.kind == CHARGE_POINT), used)):
        notes.append(
            f"{counted(len(idle), 'charge point')} in no row of the log, so left idle: "
            f"{_some(devices, idle)}."
        )
    stays = stays_in_steps(rows[of_stay], log.arrive, log.depart, log.kwh, steps)
    notes += _notes(devices, log, stays, steps)
    population = population._replace(devices=devices, events=in_order(others, stays))
    return population, [f"prosumers.sessions: {note}" for note in notes]


def _placed(
    points: list[tuple[str, str]], devices: Devices, feeder: Feeder, kw: float, seed: int
) -> tuple[Population, list[str]]:
    """New prosumers are dealt out over the loads, the larger ones likelier to come first."""
    place = dict(zip(devices.prosumer_names, devices.prosumer_bus.tolist(), strict=True))
    new = [name for name in dict.fromkeys(name for name, _ in points) if name not in place]
    loaded = np.flatnonzero((feeder.load_kw > 0) | (not feeder.has_lines))
    if new and not len(loaded):
        raise InputError(
            f"prosumers.sessions: no device row names {listing(map(quote, new), 3)}, and the "
            "feeder has no load to place them beside. Give each an ev row in prosumers.devices."
        )
    if new:
        stream = np.random.default_rng([seed, 0, _STREAM])
        waits = stream.exponential(size=(-(-len(new) // len(loaded)), len(loaded)))
        dealt = loaded[np.argsort(waits / feeder.load_kw[loaded].clip(1e-12), axis=1)].ravel()[
            : len(new)
        ]
        place |= dict(zip(new, beside(feeder, dealt).tolist(), strict=True))

    prosumer = np.array([name for name, _ in points], object)
    name = np.array([device or _UNNAMED for _, device in points], object)
    kind, given = np.full(len(points), CHARGE_POINT), {"kw": np.full(len(points), kw)}
    placed = populate(prosumer, np.array([place[p] for p in prosumer]), name, kind, given)
    is_new, notes = np.isin(owners(placed.devices), new), []
    for chosen, where in (
        (is_new, "at loaded buses by the seed"),
        (~is_new, "with their prosumer"),
    ):
        if chosen.any():
            notes.append(
                f"{counted(int(chosen.sum()), 'charge point')} named by no device row, so placed "
                f"{where}, with {kw:g} kW each: {_some(placed.devices, np.flatnonzero(chosen))}."
            )
    return placed, notes


def _check_distinct(devices: Devices, rows: Ints) -> None:
    for row in np.flatnonzero(np.bincount(rows) > 1)[:1]:
        raise InputError(
            f"prosumers.sessions: some stays at {quote(devices.label(row))} name the device, and "
            "others leave it empty. Fill it in for each."
        )


def _as_charge_points(devices: Devices, cars: Ints) -> Devices:
    kind = devices.kind.copy()
    kind[cars] = CHARGE_POINT
    places = devices.prosumer_names, devices.prosumer_bus, devices.prosumer
    return build_devices(*places, devices.name, kind, devices.values)


def _notes(devices: Devices, log: Sessions, stays: Events, steps: Steps) -> list[str]:
    """`stays` are those of the log that lie within the study, in its order."""
    if not len(stays.row):
        return []
    first, last = steps.edges[[0, -1]]
    within = (log.arrive < last) & (log.depart > first)
    step_hours = (steps.edges[1] - first) / HOUR
    room_kwh = np.fmin(devices.kw, devices.kva)[stays.row] * (stays.end - stays.start) * step_hours
    short_kwh = stays.kwh - room_kwh
    cases = {
        "under way at the study's start, so the even share of {} kWh counts as drawn before": (
            log.arrive[within] < first,
            log.kwh[within] - stays.kwh,
        ),
        "too short for the energy, so charged at full power: {} kWh will be lacking": (
            short_kwh > _LEAST_SHORTFALL_KWH,
            short_kwh,
        ),
        "still plugged in at the study's end, so some of {} kWh may be left to draw": (
            log.depart[within] > last,
            stays.kwh,
        ),
    }
    notes = [f"{counted(len(stays.row), 'session')} in the study, for {stays.kwh.sum():,.1f} kWh."]
    for words, (chosen, kwh) in cases.items():
        if count := int(chosen.sum()):
            rows = ("row " if count == 1 else "rows ") + listing(
                map(str, np.sort(log.row[within][chosen])), 3
            )
            what = words.format(f"{kwh[chosen].sum():,.1f}")
            notes.append(f"{counted(count, 'session')} {what} ({rows}).")
    return notes


def _some(devices: Devices, rows: Ints) -> str:
    return listing((quote(devices.label(row)) for row in rows), 3)
