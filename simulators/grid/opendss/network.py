"""An OpenDSS circuit as the simulators hold it: its statements, and what its results mean."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from market.arrays import Floats, Ints
from market.model.circuit import EARTH, Complexes, Position
from market.model.feeder import Feeder, NodalFeeder
from simulators.grid.opendss.process import EngineError, Remote
from simulators.grid.opendss.records import Part, Setting, Stand, State

_LEAST_IMPEDANCE_PU = 1e-8
_STAND_IN = (
    'new load.{name} phases=1 bus1="{bus}" kv={kv!r} kw=0 kvar=0 model={model} cvrwatts={p!r} '
    "cvrvars={q!r} vminpu=0 vmaxpu=1000 vlowpu=0"
)


class Slots:
    """Every conductor of every terminal of the lines, transformers and shunts, in turn."""

    def __init__(
        self, parts: Sequence[Part], kept: Ints, base_kv: Floats, carried: Any, entering: Any
    ) -> None:
        self.parts, self.described = [part.name for part in parts], parts
        self.node = kept[np.concatenate([part.nodes.ravel() for part in parts])]
        self.base_kv = base_kv  # per node
        self.carried = carried  # (conductor, slot): sums currents
        self.entering = entering  # (line, slot): sums powers to what enters the line
        sizes = np.array([part.nodes.size for part in parts])
        self.first_slot = np.cumsum(sizes) - sizes  # per part
        self._entries = np.concatenate([_eased(part, kept, base_kv).ravel() for part in parts])
        self._first_entry = dict(zip(self.parts, np.cumsum(sizes**2) - sizes**2, strict=True))
        widths, firsts = np.repeat(sizes, sizes), np.repeat(self.first_slot, sizes)
        self._starts = np.append(0, np.cumsum(widths))
        self._columns = np.arange(self._starts[-1]) + np.repeat(firsts - self._starts[:-1], widths)

    def parts_at(self, slots: Ints) -> Ints:
        return np.searchsorted(self.first_slot, slots, side="right") - 1

    def position(self, changed: Sequence[Part]) -> Position:
        """The circuit's matrices, with these parts in place of the file's."""
        entries, count = self._entries.copy(), len(self.node)
        for part in changed:
            first = self._first_entry[part.name]
            entries[first : first + part.admittance.size] = part.admittance.ravel()
        siemens = sparse.csr_array((entries, self._columns, self._starts), shape=(count, count))
        slots = np.flatnonzero(self.node != EARTH)
        base_kv = self.base_kv[self.node[slots]]
        at = sparse.csr_array((base_kv, (slots, self.node[slots])), (count, len(self.base_kv)))
        currents = siemens @ at
        in_per_unit = sparse.diags_array(at.sum(axis=1)) @ currents
        return Position((at.T @ currents).tocsr(), (self.carried @ in_per_unit).tocsr())


def _eased(part: Part, kept: Ints, base_kv: Floats) -> Complexes:
    """A switch gets a trace of reactance, or rounding in the summed matrix would count as loss."""
    node, count = kept[part.nodes[0, 0]], part.nodes.shape[1]
    if node == EARTH or not part.name.startswith("line"):
        return part.admittance
    series, ohm = -part.admittance[:count, count:], _LEAST_IMPEDANCE_PU * base_kv[node] ** 2
    if np.abs(series).max() * ohm < 1:
        return part.admittance
    eased = np.linalg.solve(np.eye(count) + 1j * ohm * series, series)
    across = np.array([[1, -1], [-1, 1]])
    return part.admittance - np.kron(across, series) + np.kron(across, eased)


class Controls(NamedTuple):
    """Taps and capacitors over a day."""

    feeder: Feeder  # with a position for each step
    settings: list[Setting]  # empty if nothing moves
    restless_steps: list[int]  # in which they did not come to rest


@dataclass(eq=False)
class DssNetwork:
    statements: list[str]  # as the reader passed them
    node_names: list[str]
    slots: Slots
    driven: dict[str, int]  # the point of each load that stays in the circuit as the file has it
    is_scheduled: bool  # taps and capacitors move from step to step
    load_scale: float
    power_factor: float | None
    _settled: dict[bytes, Controls] = field(default_factory=dict, repr=False)

    def start(self) -> Remote:
        session = Remote()
        if refused := session("run", self.statements):
            raise EngineError(f"OpenDSS refuses what it took before: {refused[1]}")
        return session

    def settle(self, feeder: NodalFeeder, kva: Complexes, hours: Floats) -> Controls:
        """Let the controls act on (step, point) powers. The market and the grid both ask."""
        key = kva.tobytes() + hours.tobytes()
        if key not in self._settled:
            running = Running(self, feeder)
            found = running.session("settle", running.load_kva(kva), hours)
            settings = [setting for setting, _ in found]
            distinct = list(dict.fromkeys(settings))
            parts = (running.session("controlled_parts", setting) for setting in distinct)
            circuit = feeder.circuit._replace(positions=tuple(map(self.slots.position, parts)))
            steps = np.array([distinct.index(setting) for setting in settings])
            restless = [step for step, (_, is_settled) in enumerate(found) if not is_settled]
            settled = replace(feeder, circuit=circuit, position_of_step=steps)
            # The market may be a day ahead of the recorder.
            self._settled = dict(list(self._settled.items())[-1:])
            self._settled[key] = Controls(settled, settings, restless)
        return self._settled[key]


class Running:
    """The circuit in the engine, with a load for every point that has drawn power so far.

    The file's loads are set directly. Prosumers and generators get a stand-in for each leg.
    """

    def __init__(self, network: DssNetwork, feeder: NodalFeeder) -> None:
        self._network, self._legs = network, feeder.circuit.legs
        self.session = network.start()
        self.own_setting: Setting = self.session("hold", list(network.driven))
        self._names = list(network.driven)
        self.load_point = np.array(list(network.driven.values()), dtype=np.int64)
        self._shares = np.ones((2, len(self._names)))
        self._is_served = np.isin(np.arange(feeder.point_count), self.load_point)
        self._arrange([])
        self._stands: dict[str, Stand] = {}

    def as_written(self, name: str) -> Stand:
        """A transformer's taps. Ask before they are first moved."""
        if name not in self._stands:
            self._stands[name] = self.session("stand", name)
        return self._stands[name]

    def load_kva(self, kva: Complexes) -> Complexes:
        """From (case, point) powers to the engine's loads."""
        if (new := kva.any(axis=0) & ~self._is_served).any():
            self._is_served |= new
            self._stand_in(np.flatnonzero(new[self._legs.point]))
        kva = kva[:, self.load_point]
        return kva.real * self._shares[0] + 1j * kva.imag * self._shares[1]

    def solve(self, kva: Complexes, setting: Setting | None) -> State | None:
        loads = self.load_kva(kva[None])[0]
        return self.session("solve", loads, self.own_setting if setting is None else setting)

    def _stand_in(self, chosen: Ints) -> None:
        legs, names, statements = self._legs, self._network.node_names, []
        for leg in chosen.tolist():
            node, back = legs.node[leg], legs.return_node[leg]
            p, q = float(legs.kw_exponent[leg]), float(legs.kvar_exponent[leg])
            bus = f"{names[node]}.{0 if back == EARTH else names[back].rpartition('.')[2]}"
            kv = float(legs.rated_pu[leg] * self._network.slots.base_kv[node])
            name, model = f"twoloop#{leg}", 4 if p or q else 1
            statements.append(_STAND_IN.format(name=name, bus=bus, kv=kv, model=model, p=p, q=q))
            self._names.append(f"load.{name}")
        self.load_point = np.append(self.load_point, legs.point[chosen])
        self._shares = np.hstack([self._shares, [legs.kw_share[chosen], legs.kvar_share[chosen]]])
        self._arrange(statements)

    def _arrange(self, statements: list[str]) -> None:
        network = self._network
        self.session("arrange", statements, self._names, network.node_names, network.slots.parts)
