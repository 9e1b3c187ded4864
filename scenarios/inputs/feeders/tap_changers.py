"""`feeder.tap_changers`: where each sits in the market's model, and in the AC engine's."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from market.errors import InputError
from market.model.controls import TapChanger
from market.model.feeder import NodalFeeder
from market.network.nodal.equations import picking
from scenarios.inputs.feeders.network import listed
from scenarios.inputs.feeders.source import FeederSource
from simulators.grid.mesh_engine import MeshNetwork
from simulators.grid.opendss.network import DssNetwork, Running


def with_tap_changers(source: FeederSource, entries: Sequence[Mapping[str, Any]]) -> FeederSource:
    changers = [_placed(source, **entry) for entry in entries]
    lines = [changer.line for changer in changers]
    for line in {line for line in lines if lines.count(line) > 1}:
        raise _fault(f"{source.feeder.lines.names[line]} has two. Keep one")
    if not changers:
        return source
    return replace(source, feeder=replace(source.feeder, tap_changers=tuple(changers)))


def _placed(source: FeederSource, from_bus: Any, to_bus: Any, **keys: Any) -> TapChanger:
    feeder, lines = source.feeder, source.feeder.lines
    spelled = str.lower if isinstance(source.net, DssNetwork) else str
    a, b = (spelled(str(bus).strip()) for bus in (from_bus, to_bus))
    ids, known = feeder.bus_ids.astype(str), np.flatnonzero(lines.is_transformer).tolist()
    ends = {(ids[lines.from_bus[line]], ids[lines.to_bus[line]]): line for line in known}
    if (b, a) in ends:
        raise _fault(f"{b} feeds {a}, and the voltage is kept at to_bus. Exchange the two buses")
    if (a, b) not in ends:
        others = listed((f"from {up} to {down}" for up, down in ends), len(ends))
        found = f"Transformers go {others}" if ends else "The feeder has none"
        raise _fault(f"no transformer in service joins buses {a} and {b}. {found}")
    changer = TapChanger(line := ends[a, b], int(lines.to_bus[line]), **keys)
    if isinstance(source.net, DssNetwork):
        assert isinstance(feeder, NodalFeeder)
        return _in_circuit(changer, feeder, source.net)
    if isinstance(source.net, MeshNetwork):
        return _in_mesh(changer, source, source.net)
    branch = np.flatnonzero(feeder.parent >= 0)[line]  # type: ignore[attr-defined]
    own = [terminal for terminal in source.terminals if terminal.branch == branch]
    if any(terminal.table != "trafo" for terminal in own):
        raise _fault(f"a line runs beside the transformer {a}-{b}. Take it out")
    return changer._replace(windings=tuple((t.element, t.up_side) for t in own))


def _in_mesh(changer: TapChanger, source: FeederSource, network: MeshNetwork) -> TapChanger:
    wiring, name = network.wiring, source.feeder.lines.names[changer.line]
    entering = wiring.entering[[changer.line]].indices
    if any(wiring.slots[slot][0] != "trafo" for slot in entering):
        raise _fault(f"{name} is no plain two-winding transformer. Fix its tap in the file")
    windings = tuple(wiring.slots[slot][1:3] for slot in entering)
    elements = {("trafo", element) for element, _ in windings}
    own = [slot for slot, end in enumerate(wiring.slots) if end[:2] in elements]
    admittance = picking(wiring.node[own], wiring.currents.shape[1]).T @ wiring.currents[own]
    return changer._replace(windings=windings, nodes=wiring.node[entering], admittance=admittance)


def _in_circuit(changer: TapChanger, feeder: NodalFeeder, network: DssNetwork) -> TapChanger:
    slots, name = network.slots, feeder.lines.names[changer.line]
    entering = slots.entering[[changer.line]]
    firsts, places = slots.first_slot, slots.parts_at(entering.indices)
    parts = [slots.described[place] for place in np.unique(places)]
    if (entering.data < 0).any() or not all(p.name.startswith("transformer") for p in parts):
        raise _fault(f"{name} is no plain transformer between two buses. Fix its taps in the file")
    regulated = Running(network, feeder).own_setting if network.is_scheduled else ()
    if {stand.name for stand in regulated} & {part.name for part in parts}:
        raise _fault(f'{name} has a regulator. Remove this entry, or set feeder.controls = "fixed"')
    windings = {
        (slots.parts[place], int(slot - firsts[place]) // slots.described[place].nodes.shape[1])
        for slot, place in zip(entering.indices, places, strict=True)
    }
    without = slots.position([part._replace(admittance=0 * part.admittance) for part in parts])
    admittance = slots.position([]).admittance - without.admittance
    nodes = slots.node[entering.indices]
    return changer._replace(windings=tuple(sorted(windings)), nodes=nodes, admittance=admittance)


def _fault(problem: str) -> InputError:
    return InputError(f"feeder.tap_changers: {problem}.")
