"""Solves the feeder in AC each step, for the schedule and for what happened."""

from typing import ClassVar

import numpy as np

from market.errors import InputError
from market.feeder import AnyFeeder, NodalFeeder, RadialFeeder
from simulators.base import Behaviour, Model, Outputs, Simulator
from simulators.grid.flow import Engine, Flows
from simulators.grid.mesh_engine import MeshEngine
from simulators.grid.opendss.engine import OpenDssEngine
from simulators.grid.opendss.network import DssNetwork
from simulators.inputs import LocalDay, Network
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
        setup = self.setup
        self._engine = start_engine(setup.feeder, setup.network, setup.ac_engine)
        return self._solve

    def _solve(self, day: LocalDay, step: int, inputs: Inputs) -> Outputs:
        points = self.setup.feeder.point_count
        cases = [inputs.total("bus_kw", points) + 1j * inputs.total("bus_kvar", points)]
        if inputs.has("bus_schedule_kw"):
            kw = inputs.total("bus_schedule_kw", len(day), points)[step]
            kvar = inputs.total("bus_schedule_kvar", len(day), points)[step]
            is_as_scheduled = np.abs(kw + 1j * kvar - cases[0]).max() <= _ROUNDING_KVA
            cases = [kw + 1j * kvar] if is_as_scheduled else [kw + 1j * kvar, *cases]
        if isinstance(self._engine, OpenDssEngine):
            if step == 0:
                self._engine.restart()
                self._settings = self.setup.controls(day).settings
            self._engine.setting = self._settings[step] if self._settings else None
        solved = self._engine.solve(np.array(cases))
        flows = Flows(scheduled=solved[0], actual=solved[-1])
        return {"flows": flows} | {
            name: getattr(flows.actual, name) for name in _OF_THE_ACTUAL_FLOW
        }


def start_engine(feeder: AnyFeeder, network: Network, choice: str = "pandapower") -> Engine:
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
