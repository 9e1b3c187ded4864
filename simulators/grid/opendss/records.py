"""What the engine's process tells its parent, in volts, amperes, siemens and kW.

Nodes count from 0 in the engine's order, and -1 is earth.
"""

from typing import NamedTuple

from market.arrays import Floats, Ints
from market.model.circuit import Complexes


class Stand(NamedTuple):
    """Where one controlled transformer or capacitor stands."""

    name: str
    values: tuple[float, ...]  # each winding's tap, or 1 for each step of a bank that is on
    is_open: bool

    @property
    def is_capacitor(self) -> bool:
        return self.name.startswith("capacitor")

    @property
    def position(self) -> float:
        if self.is_capacitor:
            return sum(self.values) * (not self.is_open)
        return self.values[1] / self.values[0]


Setting = tuple[Stand, ...]


class Winding(NamedTuple):
    kv: float
    kva: float  # its rating
    is_delta: bool
    is_earthed: bool  # through the impedance of its star point


class Part(NamedTuple):
    """A line, transformer, reactor, capacitor or source."""

    name: str  # such as "line.l1"
    nodes: Ints  # (terminal, conductor)
    phases: int
    admittance: Complexes  # over the conductors of all terminals
    amperes: float  # its rating
    windings: tuple[Winding, ...] = ()


CONSTANT_POWER = ((1.0, 1.0, 0.0, 0.0),)  # as `Consumer.terms`


class Consumer(NamedTuple):
    """A load, or a generator, PV system or store. Power drawn is positive."""

    name: str
    nodes: Ints  # per conductor
    phases: int
    is_delta: bool
    kv: float
    kva: complex
    # Per term: the shares of kW and kvar, and the powers of the voltage that they follow.
    terms: tuple[tuple[float, float, float, float], ...]
    band_pu: tuple[float, float]  # outside it, OpenDSS switches to another model
    mode: str  # the solution in which its power varies, "daily" or "yearly"; else empty
    shape: str  # in that solution
    ratings: dict[str, float]  # named as in `scenarios.inputs.feeders.elements`
    is_fixed: bool = False  # ignores multipliers and shapes
    is_plain: bool = False  # a shape of factors just multiplies its power
    model: int = 1

    @property
    def kind(self) -> str:
        return self.name.partition(".")[0]


class Turn(NamedTuple):
    """Consumers that are solved together through a study's steps."""

    consumers: list[Consumer]
    mode: str
    seconds: float  # for which each solution holds
    hours: Floats  # (step, sample): the engine's clock


class Shape(NamedTuple):
    interval_hours: float  # 0: `hours` says when each value holds
    hours: Floats
    p: Floats
    q: Floats | None
    is_actual: bool  # in kW and kvar, not as factors
    is_stepped: bool = False  # not linear between its `hours`


class Solved(NamedTuple):
    converged: bool
    is_settled: bool  # the controls came to rest
    loss_kw: float
    node_names: list[str]  # such as "632.1"
    volts: Complexes


class Survey(NamedTuple):
    """The circuit, as solved at the file's own loads."""

    solved: Solved
    base_kv: dict[str, float]  # per bus, from phase to earth; 0 where the file sets none
    parts: list[Part]
    sources: list[Part]
    source_volts: list[Complexes]  # behind their impedance
    source_kv: list[float]  # rated, from phase to neutral
    consumers: list[Consumer]
    shapes: dict[str, Shape]
    controls: list[str]  # those that act, such as "regcontrol.reg1"
    band_pu: tuple[float, float]  # the normal voltages
    shaped_sources: list[str]
    unfollowed: list[str]  # shapes of other kinds, such as "load.a (duty)"
    idle_volts: Complexes  # per node, without any load


class State(NamedTuple):
    """One power flow."""

    volts: Complexes  # per node, and 0 at the end for earth
    amperes: Complexes  # into each conductor of each part
    import_kw: float
    loss_kw: float
    load_kw: Floats  # what each driven load drew
