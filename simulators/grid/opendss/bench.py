"""What loads, generators and stores draw over time, by the engine's own rules.

The feeder is taken away and they are put on a stiff source at their rated voltage, so their powers
answer only to shapes, inverters and dispatch. This runs in the child process alone.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from market.model.circuit import Complexes
from simulators.grid.opendss.records import Consumer, Turn

_SOURCE = "new vsource.twoloop#bench bus1=bench basekv=1 r1=0 x1=1e-9 r0=0 x0=1e-9 frequency={hz!r}"
_HOLDS_VOLTAGE, _ZIP = 3, 8  # models of a generator, and of a load


def play(engine: Any, turns: Sequence[Turn]) -> list[Complexes]:
    """For each turn, the mean kVA by (step, consumer). The circuit is of no use afterwards."""
    circuit = engine.ActiveCircuit
    for name in circuit.AllElementNames:
        circuit.Disable(name)
    engine.Text.Command = _SOURCE.format(hz=circuit.Solution.Frequency)
    place = {name.lower(): index for index, name in enumerate(circuit.AllElementNames)}
    solution, found = circuit.Solution, []
    for consumers, mode, seconds, hours in turns:
        for consumer in consumers:
            engine.Text.Command = _moved(consumer)
        engine.Text.Command = f"set mode={mode} number=1 controlmode=off"
        solution.StepSize = seconds
        places = np.array([place[consumer.name] for consumer in consumers])
        kva = np.zeros((len(hours), len(consumers)), complex)
        for (step, _), hour in np.ndenumerate(hours):
            solution.dblHour = hour - seconds / 3600  # it solves for the end of its step
            solution.Solve()
            kva[step] += circuit.AllElementLosses.view(complex)[places]
        found.append(kva / hours.shape[1])
        for consumer in consumers:
            circuit.Disable(consumer.name)
    return found


def _moved(consumer: Consumer) -> str:
    count = len(consumer.nodes) if consumer.is_delta else consumer.phases
    bus = "bench" + "".join(f".{node % 3 + 1}" for node in range(count))
    kv = 1.0 if consumer.is_delta or consumer.phases > 1 else 3**-0.5
    model = {
        ("generator", _HOLDS_VOLTAGE): f"model=1 kvar={-consumer.kva.imag!r}",
        ("load", _ZIP): "model=1",  # its shares need not add up to one
    }.get((consumer.kind, consumer.model), "")
    return f'edit "{consumer.name}" bus1={bus} kv={kv!r} {model} enabled=yes'
