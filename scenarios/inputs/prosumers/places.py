"""Where prosumers connect: a bus as people write it, and the phases on it."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from market.arrays import Ints
from market.model.feeder import Feeder
from scenarios.inputs.tabular.table import fold, listing

_NUMBER_OF_PHASE = str.maketrans("abc", "123")


def bus_finder(bus_ids: Iterable[object]) -> Callable[[str], int]:
    """From a bus's text to its index, or to -1."""
    ids = list(enumerate(map(str, bus_ids)))
    index = {_loosely(bus): i for i, bus in ids} | {bus: i for i, bus in ids}
    return lambda text: index.get(text, index.get(_loosely(text), -1))


def _loosely(bus: str) -> str:
    """Spreadsheets turn bus 6 into 6.0, and people into 06."""
    return re.sub(r"^0*(\d+)([.,]0+)?$", r"\1", fold(bus))


def spell_phases(text: str) -> str | None:
    """`B`, `L2` and `2.0` give "2", `AB` gives "1.2", and all three give "". None: no phases."""
    digits = re.sub(r"[.,]0+$|(?<=.)[\s.,+/-]|l(?=\d)|(?<=.)n$", "", fold(text))
    digits = digits.translate(_NUMBER_OF_PHASE)
    if text and not (re.fullmatch("[123]+", digits) and len(set(digits)) == len(digits)):
        return None
    return "" if len(digits) == 3 else ".".join(sorted(digits))


def phase_choices(feeder: Feeder, bus: int) -> str:
    offered = sorted(set(feeder.point_phases[feeder.point_bus == bus]), key=lambda p: (len(p), p))
    plain = [phases for phases in offered if phases]
    return f"Write one of {listing(plain)}, or leave it empty." if plain else "Leave it empty."


def beside(feeder: Feeder, points: Ints) -> Ints:
    """Where a prosumer connects to be on the same phases as each of the feeder's own loads."""
    distinct, index = np.unique(points, return_inverse=True)
    buses, phases = feeder.point_bus[distinct].tolist(), feeder.point_phases[distinct]
    found = map(feeder.point, buses, phases)
    plain = [bus if point is None else point for bus, point in zip(buses, found, strict=True)]
    return np.array(plain, np.int64)[index]


def point_names(feeder: Feeder, points: Ints) -> list[str]:
    places = zip(feeder.bus_ids[feeder.point_bus[points]], feeder.point_phases[points], strict=True)
    return [f"bus {bus} phase {phases}" if phases else f"bus {bus}" for bus, phases in places]
