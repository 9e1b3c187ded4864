"""Solves the feeder in AC in every step, for the schedule and for what happened."""

from collections.abc import Sequence
from itertools import islice
from typing import ClassVar

import mosaik_api_v3
import numpy as np

from market.arrays import Floats
from market.errors import InputError
from market.model.circuit import Complexes
from market.model.feeder import Feeder, NodalFeeder, RadialFeeder
from simulators.base import Behaviour, Model, Outputs, Simulator
from simulators.grid.flow import Engine, Flow, Flows, NoGrid
from simulators.grid.mesh_engine import MeshEngine
from simulators.grid.opendss.engine import OpenDssEngine
from simulators.grid.opendss.network import DssNetwork
from simulators.inputs import LocalDay, Network, Setup
from simulators.wire import Inputs

_ROUNDING_KVA = 1e-9
_OF_THE_ACTUAL_FLOW = ("converged", "import_kw", "loss_kw", "vm_pu", "loading_percent")


class GridSimulator(Simulator):
    """Solving many steps together is far quicker, so each waits until its flow is asked for."""

    models: ClassVar = {
        "Grid": Model(
            inputs=("bus_kw", "bus_kvar", "bus_schedule_kw", "bus_schedule_kvar"),
            outputs=(*_OF_THE_ACTUAL_FLOW, "flows"),
        )
    }

    def behaviour(self, model: str) -> Behaviour:
        self._solver = StepSolver(self.setup)
        return self._take

    def get_data(self, outputs: mosaik_api_v3.OutputRequest) -> mosaik_api_v3.OutputData:
        if not set(outputs.get("Grid", ())).isdisjoint(_OF_THE_ACTUAL_FLOW):
            self._catch_up()
            actual = self._solved[-1][-1]
            self._outputs["Grid"] |= {name: getattr(actual, name) for name in _OF_THE_ACTUAL_FLOW}
        return super().get_data(outputs)

    def _take(self, day: LocalDay, step: int, inputs: Inputs) -> Outputs:
        if step == 0:
            self._today, self._has_schedule = day, True
            self._cases: list[Complexes] = []  # per step: the schedule first, the actual last
            self._bus_kw: list[Floats] = []
            self._solved: list[list[Flow]] = []
        points = self.setup.feeder.point_count
        self._bus_kw.append(inputs.total("bus_kw", points))
        cases = [self._bus_kw[-1] + 1j * inputs.total("bus_kvar", points)]
        self._has_schedule &= inputs.has("bus_schedule_kw")
        if self._has_schedule:
            kw = inputs.total("bus_schedule_kw", len(day), points)[step]
            kvar = inputs.total("bus_schedule_kvar", len(day), points)[step]
            is_as_scheduled = np.abs(kw + 1j * kvar - cases[0]).max() <= _ROUNDING_KVA
            cases = [kw + 1j * kvar] if is_as_scheduled else [kw + 1j * kvar, *cases]
        self._cases.append(np.array(cases))
        return {"flows": self._flows() if step == len(day) - 1 else None}

    def _flows(self) -> Flows:
        self._catch_up()
        return Flows(
            scheduled=[flows[0] for flows in self._solved if self._has_schedule],
            actual=[flows[-1] for flows in self._solved],
            bus_kw=np.array(self._bus_kw),
        )

    def _catch_up(self) -> None:
        if (first := len(self._solved)) < len(self._cases):
            self._solved += self._solver.solve(self._today, first, self._cases[first:])


class StepSolver:
    """An engine that goes through each day's steps in order, with their taps."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._engine = start_engine(setup.feeder, setup.network, setup.ac_engine)

    def solve(self, day: LocalDay, first: int, demand_kva: Sequence[Complexes]) -> list[list[Flow]]:
        """For each step from `first` on, the flows of its (case, point) demands."""
        if not isinstance(self._engine, OpenDssEngine):
            flows = iter(self._engine.solve(np.concatenate(demand_kva)))
            return [list(islice(flows, len(cases))) for cases in demand_kva]
        if first == 0:
            self._engine.restart()
            self._settings = self._setup.controls(day).settings
        solved = []
        for step, cases in enumerate(demand_kva, first):
            self._engine.setting = self._settings[step] if self._settings else None
            solved.append(self._engine.solve(cases))
        return solved


def start_engine(feeder: Feeder, network: Network, choice: str = "pandapower") -> Engine:
    """Only a radial feeder has a choice."""
    if isinstance(feeder, NodalFeeder):
        if isinstance(network.net, DssNetwork):
            return OpenDssEngine(feeder, network.net)
        return MeshEngine(feeder, network.net, network.buses)
    assert isinstance(feeder, RadialFeeder)
    if not feeder.has_lines:
        return NoGrid()
    if choice == "pandapower":
        from simulators.grid.pandapower_engine import PandapowerEngine

        return PandapowerEngine(feeder, network)
    try:
        from simulators.grid.pgm_engine import PowerGridModelEngine
    except ModuleNotFoundError as error:
        raise InputError(
            'The study asks for the AC engine "power-grid-model", which is not installed. '
            "Run: pip install power-grid-model"
        ) from error
    return PowerGridModelEngine(feeder)
