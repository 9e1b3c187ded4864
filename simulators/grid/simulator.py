"""Solves the feeder in AC each step, for the schedule and for what happened."""

from typing import ClassVar

import numpy as np

from market.circuit import Complexes
from market.errors import InputError
from market.feeder import Feeder, NodalFeeder, RadialFeeder
from simulators.base import Behaviour, Model, Outputs, Simulator
from simulators.grid.flow import Engine, Flow, Flows
from simulators.grid.mesh_engine import MeshEngine
from simulators.grid.opendss.engine import OpenDssEngine
from simulators.grid.opendss.network import DssNetwork
from simulators.inputs import LocalDay, Network, Setup
from simulators.wire import Inputs

_ROUNDING_KVA = 1e-9
_OF_THE_ACTUAL_FLOW = ("converged", "import_kw", "loss_kw", "vm_pu", "loading_percent")


class GridSimulator(Simulator):
    models: ClassVar = {
        "Grid": Model(
            inputs=("bus_kw", "bus_kvar", "bus_schedule_kw", "bus_schedule_kvar"),
            outputs=(*_OF_THE_ACTUAL_FLOW, "flows"),
        )
    }

    def behaviour(self, model: str) -> Behaviour:
        self._solver = StepSolver(self.setup)
        return self._solve

    def _solve(self, day: LocalDay, step: int, inputs: Inputs) -> Outputs:
        points = self.setup.feeder.point_count
        bus_kw, has_schedule = inputs.total("bus_kw", points), inputs.has("bus_schedule_kw")
        cases = [bus_kw + 1j * inputs.total("bus_kvar", points)]
        if has_schedule:
            kw = inputs.total("bus_schedule_kw", len(day), points)[step]
            kvar = inputs.total("bus_schedule_kvar", len(day), points)[step]
            is_as_scheduled = np.abs(kw + 1j * kvar - cases[0]).max() <= _ROUNDING_KVA
            cases = [kw + 1j * kvar] if is_as_scheduled else [kw + 1j * kvar, *cases]
        solved = self._solver.solve(day, step, np.array(cases))
        flows = Flows(solved[0], solved[-1], bus_kw, has_schedule)
        return {"flows": flows} | {
            name: getattr(flows.actual, name) for name in _OF_THE_ACTUAL_FLOW
        }


class StepSolver:
    """An engine that goes through each day's steps in order, with their taps."""

    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._engine = start_engine(setup.feeder, setup.network, setup.ac_engine)

    def solve(self, day: LocalDay, step: int, demand_kva: Complexes) -> list[Flow]:
        if isinstance(self._engine, OpenDssEngine):
            if step == 0:
                self._engine.restart()
                self._settings = self._setup.controls(day).settings
            self._engine.setting = self._settings[step] if self._settings else None
        return self._engine.solve(demand_kva)


def start_engine(feeder: Feeder, network: Network, choice: str = "pandapower") -> Engine:
    """Only a radial feeder has a choice."""
    if isinstance(feeder, NodalFeeder):
        if isinstance(network.net, DssNetwork):
            return OpenDssEngine(feeder, network.net)
        return MeshEngine(feeder, network.net, network.buses)
    assert isinstance(feeder, RadialFeeder)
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
