"""What a study says about its feeder."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

BusId = int | str


class Rating(NamedTuple):
    from_bus: BusId
    to_bus: BusId
    kva: float


class Upgrade(NamedTuple):
    """It has one of `kva` and `parallel`."""

    from_bus: BusId
    to_bus: BusId
    kva: float | None = None
    parallel: int | None = None


class Ends(NamedTuple):
    from_bus: BusId
    to_bus: BusId


@dataclass(frozen=True)
class FeederOptions:
    """The keys of `[feeder]` that readers need. `study/keys/feeder.py` explains them."""

    load_scale: float = 1.0
    power_factor: float | None = None
    v_min_pu: float | None = None
    v_max_pu: float | None = None
    ratings: Sequence[Rating] = ()
    own_ratings: bool = True
    open_lines: Sequence[Ends] = ()
    upgrades: Sequence[Upgrade] = ()
    leave_out: bool = False
    profiles: bool = True  # follow the feeder's own series, if it has any
    generation: str = "constant"
    generator_kvar: float | None = None
    controls: str = "scheduled"
    substation: BusId | None = None
    base_kv: float | None = None
    base_mva: float | None = None
    buses: Path | str | None = None  # a file, or the name of a sheet
    columns: Mapping[str, str] = field(default_factory=dict)
